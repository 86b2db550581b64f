// Package tlv reads and writes BER-TLV as ISO 7816-4 and EMV use it.
package tlv

import (
	"encoding/hex"
	"errors"
	"fmt"
)

// MaxDepth is how deep [Parse] follows templates within templates.
const MaxDepth = 16

// Tag is a tag of one to four bytes, written as in the specifications: 0x5F24.
type Tag uint32

// ParseTag reads a tag written in hex.
func ParseTag(text string) (Tag, error) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) == 0 || raw[0] == 0 {
		return 0, fmt.Errorf("%q is not a tag in hex", text)
	}
	tag, rest, err := ReadTag(raw)
	if err != nil || len(rest) > 0 {
		return 0, fmt.Errorf("%q is not one whole BER-TLV tag", text)
	}
	return tag, nil
}

// Bytes returns the tag's encoding.
func (t Tag) Bytes() []byte { return t.appendTo(nil) }

func (t Tag) appendTo(dst []byte) []byte {
	for shift := 24; shift > 0; shift -= 8 {
		if t>>shift != 0 {
			dst = append(dst, byte(t>>shift))
		}
	}
	return append(dst, byte(t))
}

// Constructed reports whether the tag is a template, whose value is more objects.
func (t Tag) Constructed() bool { return t.Bytes()[0]&0x20 != 0 }

func (t Tag) String() string { return fmt.Sprintf("%X", t.Bytes()) }

// Object is one data object.
type Object struct {
	Tag   Tag
	Value []byte
	// Children is Value parsed, for a template read by [Parse].
	Children List
}

// List is a series of objects.
type List []Object

// Find returns the first object with the tag, searching depth first.
func (l List) Find(tag Tag) (Object, bool) {
	for _, object := range l {
		if object.Tag == tag {
			return object, true
		}
		if child, ok := object.Children.Find(tag); ok {
			return child, true
		}
	}
	return Object{}, false
}

// Encode returns an object whose value is the parts, joined.
func Encode(tag Tag, parts ...[]byte) []byte { return Append(nil, tag, parts...) }

// Append appends to dst an object whose value is the parts, joined.
func Append(dst []byte, tag Tag, parts ...[]byte) []byte {
	length := 0
	for _, part := range parts {
		length += len(part)
	}
	dst = AppendLength(tag.appendTo(dst), length)
	for _, part := range parts {
		dst = append(dst, part...)
	}
	return dst
}

// AppendLength appends a length in its shortest BER form.
func AppendLength(dst []byte, length int) []byte {
	if length < 0x80 {
		return append(dst, byte(length))
	}
	digits := Tag(length).Bytes()
	return append(append(dst, 0x80|byte(len(digits))), digits...)
}

// ReadTag takes one tag from the front of data.
func ReadTag(data []byte) (Tag, []byte, error) {
	var tag Tag
	for i, b := range data {
		if i == 4 {
			return 0, nil, errors.New("a tag is longer than 4 bytes")
		}
		tag = tag<<8 | Tag(b)
		if (i == 0 && b&0x1F != 0x1F) || (i > 0 && b&0x80 == 0) {
			return tag, data[i+1:], nil
		}
	}
	return 0, nil, errors.New("a tag is cut short")
}

// Read takes one object from the front of data, without looking inside it.
// The object's Value points into data.
func Read(data []byte) (Object, []byte, error) {
	tag, rest, err := ReadTag(data)
	if err != nil {
		return Object{}, nil, err
	}
	if len(rest) == 0 {
		return Object{}, nil, fmt.Errorf("tag %s has no length", tag)
	}
	length, rest := int(rest[0]), rest[1:]
	if length >= 0x80 {
		digits := length & 0x7F
		if digits == 0 || digits > 3 || digits > len(rest) {
			return Object{}, nil, fmt.Errorf("tag %s has an invalid length", tag)
		}
		length = 0
		for _, b := range rest[:digits] {
			length = length<<8 | int(b)
		}
		rest = rest[digits:]
	}
	if length > len(rest) {
		return Object{}, nil, fmt.Errorf("tag %s announces %d bytes but %d follow", tag, length, len(rest))
	}
	return Object{Tag: tag, Value: rest[:length:length]}, rest[length:], nil
}

// Parse reads all of data, templates included. It skips the 00 bytes that EMV
// allows between objects. An error names the offset at which it arose.
func Parse(data []byte) (List, error) { return parse(data, 0, 0) }

func parse(data []byte, offset, depth int) (List, error) {
	if depth > MaxDepth {
		return nil, fmt.Errorf("offset %d: templates are nested more than %d deep", offset, MaxDepth)
	}
	var list List
	end := offset + len(data)
	for len(data) > 0 {
		if data[0] == 0 {
			data = data[1:]
			continue
		}
		object, rest, err := Read(data)
		if err != nil {
			return nil, fmt.Errorf("offset %d: %w", end-len(data), err)
		}
		if object.Tag.Constructed() {
			if object.Children, err = parse(object.Value, end-len(rest)-len(object.Value), depth+1); err != nil {
				return nil, err
			}
		}
		list, data = append(list, object), rest
	}
	return list, nil
}
