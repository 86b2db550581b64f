// Package cps personalises cards by the EMV Card Personalisation Specification
// 2.0, whose sections and tables its comments cite.
//
// Data preparation describes a [Card] as applications made of data groupings.
// The package turns that into the steps of the indirect or the direct method,
// writes and reads them as a Table 3-8 file, and runs them on a card.
package cps

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"samdesk/domain/keys"
)

// ID is a data grouping identifier.
type ID uint16

// The identifiers that the personalisation device itself knows (3.2, 3.3, A.4).
const (
	// Completion is sent in the last STORE DATA unless an Order places it.
	Completion ID = 0x7FFF

	idCPLC        ID = 0x9F66
	idChannelKeys ID = 0x8F01
	idKeyInfo     ID = 0x7F01
	idKeyData     ID = 0x00CF
	idFCI         ID = 0x9102
)

// MaxDGISize is the most data that a data grouping can hold (3.2).
const MaxDGISize = 0xFFFE

func (id ID) String() string { return fmt.Sprintf("%04X", uint16(id)) }

// MarshalText implements encoding.TextMarshaler.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads an identifier as four hex digits.
func (id *ID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 16)
	if err != nil || len(text) != 4 {
		return fmt.Errorf("%q is not a DGI: write four hex digits, such as 0101", text)
	}
	*id = ID(n)
	return nil
}

// Record returns the file and record in which the grouping is stored, if it is
// a record (3.2 rule 4).
func (id ID) Record() (sfi, number byte, ok bool) {
	sfi, number = byte(id>>8), byte(id)
	return sfi, number, sfi >= 0x01 && sfi <= 0x1E && number != 0
}

// AlwaysSecret reports whether the grouping must be encrypted (3.2 rule 17).
func (id ID) AlwaysSecret() bool { return id>>12 == 0x8 }

// Reserved reports whether applications may not use the identifier (3.2 rules
// 9 and 10).
func (id ID) Reserved() bool { return id>>4 == 0x9F6 || (id>>4 == 0x7FF && id != Completion) }

// Encryption says whether a grouping is listed in ENC, and how it is padded
// before encryption (3.2 rule 14).
type Encryption byte

// The encryptions.
const (
	// Clear is not encrypted.
	Clear Encryption = iota
	// KeysOrPIN is symmetric keys or a PIN block. It is a multiple of 8 bytes,
	// and gets 8 random ones where AES needs them.
	KeysOrPIN
	// Secret is any other secret. It gets 80 and zeros.
	Secret
	// Padded is a secret that has its padding already, as in a batch file.
	Padded
)

// DGI is a data grouping in clear. It prints without its data.
type DGI struct {
	ID         ID
	Data       []byte
	Encryption Encryption
}

// Format prints the identifier and length, whatever the verb.
func (d DGI) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "DGI %s (%d bytes)", d.ID, len(d.Data))
}

// Pad returns the grouping as it goes into a cipher (3.2 rule 14).
func (d DGI) Pad(blockSize int, random io.Reader) (DGI, error) {
	const filler = 8
	switch {
	case d.Encryption == Clear:
		return d, nil
	case d.Encryption == Secret:
		d.Data = keys.Pad80(d.Data, blockSize)
	case d.Encryption == KeysOrPIN && len(d.Data)%blockSize == filler:
		d.Data = slices.Concat(d.Data, make([]byte, filler))
		if _, err := io.ReadFull(random, d.Data[len(d.Data)-filler:]); err != nil {
			return DGI{}, fmt.Errorf("pad DGI %s: %w", d.ID, err)
		}
	}
	if len(d.Data)%blockSize != 0 || len(d.Data) > MaxDGISize {
		return DGI{}, fmt.Errorf("DGI %s has %d bytes, which cannot be encrypted in blocks of %d", d.ID, len(d.Data), blockSize)
	}
	d.Encryption = Padded
	return d, nil
}

const longLength = 0xFF

// appendDGI appends an identifier, a length of one or three bytes and data (3.2).
func appendDGI(dst []byte, id ID, data []byte) []byte {
	dst = binary.BigEndian.AppendUint16(dst, uint16(id))
	if len(data) < longLength {
		return append(append(dst, byte(len(data))), data...)
	}
	return append(binary.BigEndian.AppendUint16(append(dst, longLength), uint16(len(data))), data...)
}

// readDGI takes one grouping from the front of data, into which it points.
func readDGI(data []byte) (DGI, []byte, error) {
	if len(data) < 3 {
		return DGI{}, nil, errors.New("a DGI is cut short")
	}
	id, length, rest := ID(binary.BigEndian.Uint16(data)), int(data[2]), data[3:]
	if length == longLength {
		if len(rest) < 2 {
			return DGI{}, nil, fmt.Errorf("the length of DGI %s is cut short", id)
		}
		length, rest = int(binary.BigEndian.Uint16(rest)), rest[2:]
	}
	if length > len(rest) || length > MaxDGISize {
		return DGI{}, nil, fmt.Errorf("DGI %s announces %d bytes but %d follow", id, length, len(rest))
	}
	return DGI{ID: id, Data: rest[:length:length]}, rest[length:], nil
}
