// Package profile reads a product's TOML file strictly, and gives every fault
// its line.
//
// A place in a profile is a path: keys and array indexes from 0, joined by
// dots, as in "application.0.dgi.2.tlv.1".
package profile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/BurntSushi/toml"

	"samdesk/app/internal/textfile"
)

// MaxSize is the largest profile, in bytes.
const MaxSize = 1 << 20

// Document is a profile that is valid TOML.
type Document struct {
	// Source names it in errors: a file, or a saved product.
	Source string
	// Text is the profile in UTF-8.
	Text string
	// Kind and Name are the two keys that every profile has. Name defaults to the file's.
	Kind, Name string

	meta  toml.MetaData
	root  toml.Primitive
	lines map[string]int
}

// Error is a fault at one place in a profile.
type Error struct {
	Source string
	Line   int
	Path   string
	Err    error
}

func (e *Error) Error() string { return fmt.Sprintf("%s, line %d: %s", e.Source, e.Line, e.Cause()) }

// Cause is the key and what is wrong with it.
func (e *Error) Cause() string {
	var names []string
	for part := range strings.SplitSeq(e.Path, ".") {
		if _, err := strconv.Atoi(part); err != nil && part != "" {
			names = append(names, part)
		}
	}
	if len(names) == 0 {
		return e.Err.Error()
	}
	return strings.Join(names, ".") + ": " + e.Err.Error()
}

// Faults returns the faults that err joins, or nil if anything else is among them.
func Faults(err error) []*Error {
	switch err := err.(type) { //nolint:errorlint // A wrapper's own words must not be dropped.
	case *Error:
		return []*Error{err}
	case interface{ Unwrap() []error }:
		var all []*Error
		for _, part := range err.Unwrap() {
			faults := Faults(part)
			if faults == nil {
				return nil
			}
			all = append(all, faults...)
		}
		return all
	}
	return nil
}

func (e *Error) Unwrap() error { return e.Err }

// Read parses the profile in a file.
func Read(path string) (*Document, error) {
	// A profile is read more than once, which a pipe cannot be.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("the profile %s is not a plain file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read the profile: %w", err)
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err != nil {
		return nil, fmt.Errorf("read the profile: %w", err)
	}
	return Parse(path, data)
}

// Parse parses a profile in UTF-8 or UTF-16.
func Parse(source string, data []byte) (*Document, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%s is larger than the %d KiB that a profile may be", source, MaxSize>>10)
	}
	text, err := textfile.Unicode(data)
	if err != nil {
		return nil, fmt.Errorf("%s, %w: save the profile as UTF-8", source, err)
	}
	d := &Document{Source: source, Text: text}
	if d.lines, err = locate(text); err != nil {
		return nil, fmt.Errorf("%s, %w", source, err)
	}
	if d.meta, err = toml.Decode(text, &d.root); err != nil {
		var syntax toml.ParseError
		if errors.As(err, &syntax) {
			return nil, &Error{Source: source, Line: syntax.Position.Line, Err: errors.New(syntax.Message)}
		}
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	return d, d.readHead()
}

func (d *Document) readHead() error {
	top, _ := d.table(d.root)
	text := func(key string, into *string) error {
		value, given := top[key]
		if (given && d.meta.PrimitiveDecode(value, into) != nil) || strings.TrimSpace(*into) == "" {
			return d.Fault(key, errors.New("a profile needs this, as text in quotes"))
		}
		if strings.ContainsFunc(*into, unicode.IsControl) {
			return d.Fault(key, errors.New("this must be one line of plain text"))
		}
		return nil
	}
	d.Name = strings.TrimSuffix(filepath.Base(d.Source), ".toml")
	return errors.Join(text("kind", &d.Kind), text("name", &d.Name))
}

// Path joins keys and indexes: Path("application", "0", "aid").
func Path(parts ...string) string { return strings.Join(parts, ".") }

// Index is the path of an array's element.
func Index(path string, i int) string { return path + "." + strconv.Itoa(i) }

// Has reports whether the profile gives the path.
func (d *Document) Has(path string) bool { return d.lines[path] > 0 }

// Line is the line of a path or, if it is absent, of the table that lacks it.
func (d *Document) Line(path string) int {
	for path != "" {
		if line, ok := d.lines[path]; ok {
			return line
		}
		path = path[:max(strings.LastIndex(path, "."), 0)]
	}
	return 1
}

// Order returns the keys of the table at path in the order in which the
// profile gives them, which a Go map forgets.
func (d *Document) Order(path string) []string {
	var names []string
	for full := range d.lines {
		if name, ok := strings.CutPrefix(full, path+"."); ok && !strings.Contains(name, ".") {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	slices.SortStableFunc(names, func(a, b string) int { return d.Line(path+"."+a) - d.Line(path+"."+b) })
	return names
}

// Fault returns err as an [Error] at a path, or nil if err is nil. Join several
// with errors.Join.
func (d *Document) Fault(path string, err error) error {
	if err == nil {
		return nil
	}
	return &Error{Source: d.Source, Line: d.Line(path), Path: path, Err: err}
}

// Decode fills a struct with `toml` tags. Every unknown key and every value of
// the wrong type is reported, each with its line. The struct need not have
// fields for kind and name. Types that implement encoding.TextUnmarshaler or
// toml.Unmarshaler check their own values.
func Decode[T any](d *Document, into *T) error {
	faults := d.decode("", d.root, reflect.ValueOf(into).Elem())
	slices.SortStableFunc(faults, func(a, b *Error) int { return a.Line - b.Line })
	errs := make([]error, len(faults))
	for i, fault := range faults {
		errs[i] = fault
	}
	return errors.Join(errs...)
}
