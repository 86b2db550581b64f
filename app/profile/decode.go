package profile

import (
	"encoding"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"
)

// The TOML library ignores the case of keys, stops at the first fault, and
// knows one line for all tables of an array. So tables and arrays are walked
// here, and the library decodes only the leaves.

var (
	textUnmarshaler = reflect.TypeFor[encoding.TextUnmarshaler]()
	tomlUnmarshaler = reflect.TypeFor[toml.Unmarshaler]()
	libraryPrefix   = regexp.MustCompile(`^toml: (line \d+ )?(\(last key "[^"]*"\))?:? ?`)
)

func (d *Document) decode(path string, from toml.Primitive, into reflect.Value) []*Error {
	pointer := into.Addr().Type()
	switch {
	case pointer.Implements(tomlUnmarshaler):
		return d.decodeLeaf(path, from, into)
	case pointer.Implements(textUnmarshaler):
		var text string
		if d.meta.PrimitiveDecode(from, &text) != nil {
			return d.faults(path, errors.New("this must be text in quotes"))
		}
		return d.decodeLeaf(path, from, into)
	case into.Kind() == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		return d.decode(path, from, into.Elem())
	case into.Kind() == reflect.Struct, into.Kind() == reflect.Map:
		return d.decodeTable(path, from, into)
	case into.Kind() == reflect.Slice:
		return d.decodeArray(path, from, into)
	}
	return d.decodeLeaf(path, from, into)
}

func (d *Document) faults(path string, err error) []*Error {
	return []*Error{{Source: d.Source, Line: d.Line(path), Path: path, Err: err}}
}

func (d *Document) table(from toml.Primitive) (map[string]toml.Primitive, bool) {
	var table map[string]toml.Primitive
	err := d.meta.PrimitiveDecode(from, &table)
	return table, err == nil && table != nil
}

func (d *Document) decodeTable(path string, from toml.Primitive, into reflect.Value) []*Error {
	table, ok := d.table(from)
	if !ok {
		return d.faults(path, errors.New("this must be a single table of keys and values"))
	}
	var fields map[string]reflect.Value
	if into.Kind() == reflect.Map {
		into.Set(reflect.MakeMap(into.Type()))
	} else {
		fields = fieldsOf(into)
	}
	var faults []*Error
	for _, key := range slices.Sorted(maps.Keys(table)) {
		at := strings.TrimPrefix(path+"."+key, ".")
		switch field, known := fields[key]; {
		case into.Kind() == reflect.Map:
			value := reflect.New(into.Type().Elem()).Elem()
			faults = append(faults, d.decode(at, table[key], value)...)
			into.SetMapIndex(reflect.ValueOf(key).Convert(into.Type().Key()), value)
		case known:
			faults = append(faults, d.decode(at, table[key], field)...)
		case at != "kind" && at != "name":
			names := strings.Join(slices.Sorted(maps.Keys(fields)), ", ")
			faults = append(faults, d.faults(at, fmt.Errorf("unknown key %q; the keys here are %s", key, names))...)
		}
	}
	return faults
}

func fieldsOf(value reflect.Value) map[string]reflect.Value {
	fields := map[string]reflect.Value{}
	for _, field := range reflect.VisibleFields(value.Type()) {
		name, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
		if name != "" && name != "-" {
			fields[name] = value.FieldByIndex(field.Index)
		}
	}
	return fields
}

func (d *Document) decodeArray(path string, from toml.Primitive, into reflect.Value) []*Error {
	var elements []toml.Primitive
	if d.meta.PrimitiveDecode(from, &elements) != nil {
		return d.faults(path, errors.New("this must be a list in [ ], or tables headed with [[ ]]"))
	}
	into.Set(reflect.MakeSlice(into.Type(), len(elements), len(elements)))
	var faults []*Error
	for i, element := range elements {
		faults = append(faults, d.decode(Index(path, i), element, into.Index(i))...)
	}
	return faults
}

func (d *Document) decodeLeaf(path string, from toml.Primitive, into reflect.Value) []*Error {
	err := d.meta.PrimitiveDecode(from, into.Addr().Interface())
	if err == nil {
		return nil
	}
	message := libraryPrefix.ReplaceAllString(err.Error(), "")
	if strings.HasPrefix(message, "incompatible types") {
		switch {
		case into.Kind() == reflect.String:
			message = "this must be text in quotes"
		case into.Kind() == reflect.Bool:
			message = "this must be true or false"
		case into.CanInt(), into.CanUint():
			message = "this must be a whole number, without quotes"
		}
	}
	return d.faults(path, errors.New(message))
}
