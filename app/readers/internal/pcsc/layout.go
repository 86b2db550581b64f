package pcsc

import (
	"bytes"
	"encoding/binary"
	"unsafe"
)

// layout is the shape of SCARD_READERSTATE on a platform, in bytes. Go has no
// packed structures, so the fields are placed by hand:
//
//	name, user data pointer
//	known, event, ATR length DWORD
//	ATR bytes
type layout struct {
	pointer, dword, atr int
	packed              bool
}

var native = layout{
	pointer: int(unsafe.Sizeof(uintptr(0))),
	dword:   int(unsafe.Sizeof(dword(0))),
	atr:     atrRoom,
	packed:  packed,
}

// The DWORDs of the structure, and the ATR after them.
const (
	knownField = iota
	eventField
	atrLengthField
	atrField
)

func (l layout) offset(field int) int { return 2*l.pointer + field*l.dword }

func (l layout) size() int {
	size := l.offset(atrField) + l.atr
	if l.packed {
		return size
	}
	return (size + l.pointer - 1) / l.pointer * l.pointer
}

func (l layout) put(raw []byte, name uintptr, known Flags) {
	putWord(raw[:l.pointer], uint64(name))
	putWord(raw[l.offset(knownField):][:l.dword], uint64(known))
}

func (l layout) get(raw []byte) (event Flags, atr []byte) {
	event = Flags(word(raw[l.offset(eventField):][:l.dword]))
	n := min(word(raw[l.offset(atrLengthField):][:l.dword]), uint64(l.atr))
	return event, bytes.Clone(raw[l.offset(atrField):][:n])
}

func putWord(field []byte, value uint64) {
	if len(field) == 8 {
		binary.NativeEndian.PutUint64(field, value)
		return
	}
	binary.NativeEndian.PutUint32(field, uint32(value))
}

func word(field []byte) uint64 {
	if len(field) == 8 {
		return binary.NativeEndian.Uint64(field)
	}
	return uint64(binary.NativeEndian.Uint32(field))
}
