// Package pin holds a cardholder's PIN and the ISO 9564-1 blocks that carry it.
package pin

import (
	"errors"
	"fmt"
	"io"
	"strings"
)

// The lengths that ISO 9564-1 allows.
const (
	minLength = 4
	maxLength = 12
)

// ErrInvalid means that text is not a PIN. It never quotes the text.
var ErrInvalid = errors.New("a PIN has 4 to 12 digits and nothing else")

// PIN is a cardholder's PIN. It prints as four stars under every verb, and
// encodes to no JSON. The zero PIN is no PIN.
type PIN struct {
	// The digits lie behind a pointer so that printing a struct with an
	// unexported PIN shows an address.
	digits *string
}

// Parse returns the PIN that digits spell, leading zeros included.
func Parse(digits string) (PIN, error) {
	if len(digits) < minLength || len(digits) > maxLength || !allDigits(digits) {
		return PIN{}, ErrInvalid
	}
	return PIN{&digits}, nil
}

// Must is [Parse] for digits that are fixed in the code. It panics on any
// that are not a PIN.
func Must(digits string) PIN {
	p, err := Parse(digits)
	if err != nil {
		panic(err)
	}
	return p
}

// IsZero reports whether p is no PIN.
func (p PIN) IsZero() bool { return p.digits == nil }

// Digits reveals the PIN, for a card that takes it in a layout of its own.
func (p PIN) Digits() string {
	if p.IsZero() {
		return ""
	}
	return *p.digits
}

func (p PIN) String() string { return "****" }

// Format prints four stars, whatever the verb.
func (p PIN) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, p.String()) }

func allDigits(text string) bool { return strings.Trim(text, "0123456789") == "" }
