package tr31

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"samdesk/domain/keys"
)

const (
	// MaxLength is the most characters that a block's length field can count.
	MaxLength = 9999

	fixedSize    = 16
	maxOptional  = 99
	optionalHead = 4 // An optional block's identifier and length.
	paddingID    = "PB"
)

// Exportability is whether a key may be passed on.
type Exportability byte

// The degrees of exportability.
const (
	Exportable    Exportability = 'E' // In a key block only.
	NotExportable Exportability = 'N'
	Sensitive     Exportability = 'S' // Also in forms that do not bind its use.
)

// Header is the clear, authenticated part of a key block.
type Header struct {
	Version Version
	// Usage is two characters, such as E0 for an EMV application cryptogram master key.
	Usage string
	// Algorithm is A for AES, T for 3DES or D for single DES.
	Algorithm byte
	// Mode narrows the usage: B both ways, D decrypt only, E encrypt only,
	// X derive keys, N no restriction, and others.
	Mode byte
	// KeyVersion is two characters: 00 for none, or c and a number for a component.
	KeyVersion    string
	Exportability Exportability
	// Optional leaves out the padding block.
	Optional []Optional
}

// Optional is an optional block, such as KC with the key's check value.
type Optional struct {
	ID   string `json:"id"`
	Data string `json:"data"`
}

// IsComponent reports whether the block holds one component of a key.
func (h Header) IsComponent() bool { return strings.HasPrefix(h.KeyVersion, "c") }

func (h Header) cipher() (keys.Algorithm, error) {
	switch h.Algorithm {
	case 'A':
		return keys.AES, nil
	case 'T', 'D':
		return keys.TDES, nil
	}
	return "", fmt.Errorf("the key block holds a key for algorithm %c, and only AES (A), 3DES (T) and DES (D) are supported", h.Algorithm)
}

// ParseHeader reads a block's header without a key, and so without proof that
// it is genuine.
func ParseHeader(block string) (Header, error) {
	header, _, err := parseHeader(block)
	return header, err
}

// parseHeader's errors quote none of the text, which may be a clear key that
// was pasted in the wrong place.
func parseHeader(block string) (h Header, size int, err error) {
	if len(block) < fixedSize || len(block) > MaxLength || !printable(block) {
		return h, 0, fmt.Errorf("%w: it must be %d to %d printable ASCII characters", ErrMalformed, fixedSize, MaxLength)
	}
	h = Header{
		Version: Version(block[0]), Usage: block[5:7], Algorithm: block[7], Mode: block[8],
		KeyVersion: block[9:11], Exportability: Exportability(block[11]),
	}
	if h.Version < A || h.Version > D {
		return h, 0, fmt.Errorf("%w: it must start with its version, A, B, C or D", ErrMalformed)
	}
	if n, ok := number(block[1:5], 10); !ok || n != len(block) {
		return h, 0, fmt.Errorf("%w: its %d characters are not the length that its header gives; was all of it copied?", ErrMalformed, len(block))
	}
	count, ok := number(block[12:14], 10)
	if !ok || !h.wellFormed() {
		return h, 0, fmt.Errorf("%w: its first %d characters are not a header", ErrMalformed, fixedSize)
	}
	size = fixedSize
	for i := range count {
		optional, n, ok := parseOptional(block[size:])
		if !ok || h.has(optional.ID) {
			return h, 0, fmt.Errorf("%w: optional block %d is damaged or repeats another", ErrMalformed, i+1)
		}
		if size += n; optional.ID != paddingID {
			h.Optional = append(h.Optional, optional)
		}
	}
	if size%h.Version.cipher().BlockSize() != 0 {
		return h, 0, fmt.Errorf("%w: its optional blocks are not padded to whole cipher blocks", ErrMalformed)
	}
	return h, size, nil
}

// parseOptional reads an identifier, the whole optional block's length, and
// its data. A length of 00 is followed by a count of digits and the real length.
func parseOptional(text string) (o Optional, size int, ok bool) {
	start := optionalHead
	if len(text) < start || !alphanumeric(text[:2]) {
		return o, 0, false
	}
	size, ok = number(text[2:start], 16)
	if ok && size == 0 && len(text) >= start+2 {
		digits, _ := number(text[start:start+2], 16)
		// Some libraries count bytes here, and so write 02 for four digits.
		digits = max(digits, 4)
		if start += 2 + digits; len(text) < start {
			return o, 0, false
		}
		size, ok = number(text[start-digits:start], 16)
	}
	if !ok || size < start || size > len(text) {
		return o, 0, false
	}
	return Optional{ID: text[:2], Data: text[start:size]}, size, true
}

// encode returns the header of a block in which bodySize characters follow it.
func (h Header) encode(bodySize int) (string, error) {
	if !h.wellFormed() {
		return "", fmt.Errorf("%w: its usage, mode, key version or exportability is not valid", ErrMalformed)
	}
	var optional strings.Builder
	for i, o := range h.Optional {
		before := Header{Optional: h.Optional[:i]}
		if len(o.ID) != 2 || !alphanumeric(o.ID) || !printable(o.Data) || o.ID == paddingID || before.has(o.ID) {
			return "", fmt.Errorf("optional block %d needs two letters or digits of its own as a name, not PB, and printable ASCII data", i+1)
		}
		optional.WriteString(o.encode())
	}
	count, blockSize := len(h.Optional), h.Version.cipher().BlockSize()
	if optional.Len()%blockSize != 0 {
		fill := (blockSize - (optional.Len()+optionalHead)%blockSize) % blockSize
		optional.WriteString(Optional{ID: paddingID, Data: strings.Repeat("0", fill)}.encode())
		count++
	}
	length := fixedSize + optional.Len() + bodySize
	if length > MaxLength || count > maxOptional {
		return "", fmt.Errorf("a key block has room for %d characters and %d optional blocks", MaxLength, maxOptional)
	}
	return fmt.Sprintf("%c%04d%s%c%c%s%c%02d00%s",
		h.Version, length, h.Usage, h.Algorithm, h.Mode, h.KeyVersion, h.Exportability, count, optional.String()), nil
}

func (o Optional) encode() string {
	const longHead = optionalHead + 2 + 4
	if size := optionalHead + len(o.Data); size <= 0xFF {
		return fmt.Sprintf("%s%02X%s", o.ID, size, o.Data)
	}
	return fmt.Sprintf("%s0004%04X%s", o.ID, longHead+len(o.Data), o.Data)
}

func (h Header) wellFormed() bool {
	return len(h.Usage) == 2 && len(h.KeyVersion) == 2 &&
		alphanumeric(h.Usage+h.KeyVersion+string([]byte{h.Algorithm, h.Mode, byte(h.Exportability)}))
}

func (h Header) has(id string) bool {
	return slices.ContainsFunc(h.Optional, func(o Optional) bool { return o.ID == id })
}

func number(digits string, base int) (int, bool) {
	n, err := strconv.ParseUint(digits, base, 16)
	return int(n), err == nil
}

func printable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
}

func alphanumeric(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool {
		return (r < '0' || r > '9') && (r < 'A' || r > 'Z') && (r < 'a' || r > 'z')
	})
}
