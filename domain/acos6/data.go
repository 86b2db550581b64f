package acos6

import (
	"slices"

	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
)

// ReadBinary reads from the current transparent file (6.3).
func (c Card) ReadBinary(offset, size int) ([]byte, error) {
	var data []byte
	err := wire.EachChunk(offset, size, func(p1, p2 byte, from, to int) error {
		piece, err := wire.Ask(c, apdu.Command{INS: 0xB0, P1: p1, P2: p2, Ne: to - from}, to-from)
		data = append(data, piece...)
		return err
	})
	return data, err
}

// UpdateBinary writes to the current transparent file (6.4).
func (c Card) UpdateBinary(offset int, data []byte) error {
	return wire.EachChunk(offset, len(data), func(p1, p2 byte, from, to int) error {
		return wire.Do(c, apdu.Command{INS: 0xD6, P1: p1, P2: p2, Data: data[from:to]})
	})
}

// Record names a record of the current file (6.5).
type Record struct{ number, mode byte }

// First is a linear file's first record, and a cyclic file's newest.
func First() Record { return Record{mode: 0} }

// Last is a linear file's last record, and a cyclic file's oldest.
func Last() Record { return Record{mode: 1} }

// Next follows the record last used.
func Next() Record { return Record{mode: 2} }

// Previous precedes the record last used.
func Previous() Record { return Record{mode: 3} }

// Numbered counts from 1, unless the header block says otherwise.
func Numbered(number byte) Record { return Record{number, 4} }

// ReadRecord reads the first size bytes of a record (6.5).
func (c Card) ReadRecord(r Record, size int) ([]byte, error) {
	return wire.Ask(c, apdu.Command{INS: 0xB2, P1: r.number, P2: r.mode, Ne: size}, size)
}

// UpdateRecord writes a record (6.6, and 6.7, which does the same).
func (c Card) UpdateRecord(r Record, data []byte) error {
	return wire.Do(c, apdu.Command{INS: 0xDC, P1: r.number, P2: r.mode, Data: data})
}

// AppendRecord fills the first empty record of a linear variable file (6.8).
func (c Card) AppendRecord(data []byte) error { return wire.Do(c, apdu.Command{INS: 0xE2, Data: data}) }

// PINOptions are the high bits of a PIN's identifier byte (Table 10).
type PINOptions byte

// The options.
const (
	PINAlterable PINOptions = 0x80
	PINEncrypted PINOptions = 0x40
)

const numberMask = 0x1F

// errorCounter is Table 11. It allows 1 to 14 tries, or with 15 any number.
func errorCounter(tries byte) byte { return tries<<4 | tries&0x0F }

// PINRecord is a record of the PIN file (4.3.1).
func PINRecord(pin Reference, options PINOptions, tries byte, value []byte) []byte {
	return slices.Concat([]byte{byte(options) | byte(pin)&numberMask, errorCounter(tries)}, value)
}

// KeyType is what a key can do (Table 13).
type KeyType byte

// The abilities.
const (
	// KeyExternal lets the card authenticate a terminal.
	KeyExternal KeyType = 0x01
	// KeyInternal lets the card prove itself, and a SAM derive card keys.
	KeyInternal KeyType = 0x02
	// KeyBulk lets a SAM encrypt with the key as it is.
	KeyBulk KeyType = 0x04
	// KeyShort is for short-key external authentication.
	KeyShort KeyType = 0x08
)

// Unlimited as a key's uses turns its usage counter off.
const Unlimited = 0xFFFF

// KeyRecord is a record of the key file (4.3.2). A value of 8 bytes is a DES
// key. uses and tries are stored only for the types that have them.
func KeyRecord(key Reference, kind KeyType, uses uint16, tries byte, value []byte) []byte {
	const valid, tripleDES, singleDES = 0x80, 0x00, 0x01
	record := []byte{valid | byte(key)&numberMask, byte(kind)}
	if kind&KeyInternal != 0 {
		record = append(record, byte(uses>>8), byte(uses&0xFF))
	}
	if kind&(KeyExternal|KeyShort) != 0 {
		record = append(record, errorCounter(tries))
	}
	if len(value) == BlockSize {
		return slices.Concat(record, []byte{singleDES}, value)
	}
	return slices.Concat(record, []byte{tripleDES}, value)
}
