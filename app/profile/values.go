package profile

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// Hex is bytes that a profile spells in hex, with or without spaces.
type Hex []byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hex) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	if err != nil {
		return fmt.Errorf("%.40q is not hex: it needs pairs of the digits 0-9 and A-F", text)
	}
	*h = raw
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (h Hex) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%X", []byte(h)), nil }

// Byte is one byte that a profile spells as two hex digits.
type Byte byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Byte) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(string(text))
	if err != nil || len(raw) != 1 {
		return fmt.Errorf("%.40q is not one byte in hex, such as \"01\"", text)
	}
	*b = Byte(raw[0])
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (b Byte) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%02X", byte(b)), nil }
