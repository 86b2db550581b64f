// Package emv is what an EMV payment application holds: its data elements and
// their formats (EMV Book 3), the data groupings of CPS Annex A, and its
// symmetric keys and cryptograms (EMV Book 2).
//
// Certificates are in [samdesk/domain/emv/pki], and the terminal that proves
// and inspects a card in [samdesk/domain/emv/terminal].
package emv

import (
	"cmp"
	"maps"
	"slices"

	"samdesk/domain/tlv"
)

// Format is how a data element's value is spelt (Book 3 4.3).
type Format string

// The formats of Book 3, with dates, track 2 and lists of tags told apart.
const (
	Binary       Format = "b"
	Numeric      Format = "n"  // BCD, padded with leading zeros
	Compressed   Format = "cn" // BCD, padded with trailing F
	Alphabetic   Format = "a"
	Alphanumeric Format = "an"
	Text         Format = "ans"
	Date         Format = "n 6 YYMMDD"
	Track2       Format = "track 2" // digits and the separator D, padded with F
	ObjectList   Format = "DOL"     // tags and lengths
	Template     Format = "template"
)

// IsText reports whether values of the format are characters.
func (f Format) IsText() bool { return f == Alphabetic || f == Alphanumeric || f == Text }

// Sensitivity says how much of a value a screen or a log may show.
type Sensitivity int

const (
	// Public values are shown whole.
	Public Sensitivity = iota
	// CardNumber values are shown as their first six and last four digits.
	CardNumber
	// Hidden values hold a card number in a form that cannot be masked, or a
	// cryptogram. Only their length is shown.
	Hidden
)

// Element describes a data element.
type Element struct {
	Tag    tlv.Tag
	Name   string
	Format Format
	// Min and Max bound the value's length in bytes. A Max of 0 is no bound.
	Min, Max    int
	Sensitivity Sensitivity
}

// Lookup describes a tag. One that EMV does not define is binary, or a
// template, and has no name.
func Lookup(tag tlv.Tag) Element {
	if element, ok := byTag[tag]; ok {
		return element
	}
	if tag.Constructed() {
		return Element{Tag: tag, Format: Template}
	}
	return Element{Tag: tag, Format: Binary}
}

// Elements lists the dictionary by name.
func Elements() []Element {
	return slices.SortedFunc(maps.Values(byTag), func(a, b Element) int { return cmp.Compare(a.Name, b.Name) })
}

// String names the element for a message, as in "5F20 (Cardholder Name)".
func (e Element) String() string {
	if e.Name == "" {
		return e.Tag.String()
	}
	return e.Tag.String() + " (" + e.Name + ")"
}

var byTag = func() map[tlv.Tag]Element {
	index := make(map[tlv.Tag]Element, len(dictionary))
	for _, element := range dictionary {
		index[element.Tag] = element
	}
	return index
}()
