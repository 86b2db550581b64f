package emvprofile

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math/bits"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"samdesk/app/list"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
)

// value is hex, 'text' and {column}s in a row, compiled for one data element.
type value struct {
	element emv.Element
	parts   []part
	// fixed is the encoded value, if no part depends on the card.
	fixed []byte
}

// part is a literal that is already spelt for its element, a column, or the
// public half of an ECC key.
type part struct {
	literal string
	column  list.Column
	public  cps.ID
}

// scope is what a value may draw on.
type scope struct {
	// secret says that the value travels encrypted; masked, that card numbers
	// in it are masked.
	secret, masked bool
	eccKeys        []cps.ID
}

const (
	publicKeyPrefix = "public_key_"
	// maxParts is the most pieces of hex, texts and columns in one value.
	maxParts = 32
)

var nextPart = regexp.MustCompile(`^\s*(?:'((?:[^']|'')*)'|\{([^{}]*)\}|([0-9A-Fa-f][0-9A-Fa-f\s]*))\s*`)

// value compiles text, or notes why it cannot and returns nil. It never quotes
// the text, which may be a key.
func (l *loader) value(path, text string, element emv.Element, in scope) *value {
	v := &value{element: element}
	raw := ""
	for rest := strings.TrimSpace(text); rest != ""; {
		match := nextPart.FindStringSubmatch(rest)
		if match == nil {
			l.refuse(path, fmt.Sprintf("%s is not hex, 'text' or {column} from character %d on", v.subject(), len(text)-len(rest)+1))
			return nil
		}
		p, err := l.part(match, element, in)
		if !l.ok(path, err) || !l.within(path, len(v.parts)+1, maxParts, "parts or more") {
			return nil
		}
		v.parts, raw, rest = append(v.parts, p), strings.Join(strings.Fields(match[3]), ""), rest[len(match[0]):]
	}
	if slices.ContainsFunc(v.parts, func(p part) bool { return p.column.Name != "" || p.public != 0 }) {
		return v
	}
	if len(v.parts) == 1 && raw != "" {
		v.fixed, _ = hex.DecodeString(raw) // The pattern matched hex; an odd digit is refused next.
		if len(raw)%2 != 0 {
			l.refuse(path, v.subject()+" has an odd number of hex digits")
			return nil
		}
		if !l.ok(path, element.Check(v.fixed)) {
			return nil
		}
		return v
	}
	fixed, err := v.bytes(&build{})
	if v.fixed = append([]byte{}, fixed...); !l.ok(path, err) {
		return nil
	}
	return v
}

func (v *value) subject() string {
	if v.element.Tag == 0 {
		return "the value"
	}
	return "the value of tag " + v.element.String()
}

func (l *loader) part(match []string, element emv.Element, in scope) (part, error) {
	text, name, digits := strings.ReplaceAll(match[1], "''", "'"), strings.TrimSpace(match[2]), strings.Join(strings.Fields(match[3]), "")
	switch opening := strings.TrimSpace(match[0])[0]; {
	case opening == '{':
		return l.columnPart(name, in)
	case opening == '\'' && strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }):
		return part{}, errors.New("'text' takes ASCII only: write other characters in hex, in the card's code table")
	case opening == '\'':
		return part{literal: spellText(text, element.Format)}, nil
	case element.Format.IsText() && len(digits)%2 != 0:
		return part{}, errors.New("the value has an odd number of hex digits; text goes in 'single quotes'")
	}
	return part{literal: spellHex(digits, element.Format)}, nil
}

func (l *loader) columnPart(name string, in scope) (part, error) {
	column, ok := l.column(name)
	if i := slices.IndexFunc(in.eccKeys, func(id cps.ID) bool { return publicKeyPrefix+id.String() == name }); i >= 0 && !ok {
		return part{public: in.eccKeys[i]}, nil
	}
	switch {
	case !ok:
		return part{}, fmt.Errorf("there is no column %.40q in [columns]", name)
	case column.Type == list.PIN:
		return part{}, fmt.Errorf("the column %s holds PINs, which go only in a pin_block", name)
	case column.Secret && !in.secret:
		return part{}, fmt.Errorf("the column %s is secret, so it may go only in an encrypted DGI", name)
	case column.Type == list.PAN && in.masked:
		column.Secret = true
	}
	return part{column: column}, nil
}

// uses reports whether one of the value's columns matches.
func (v *value) uses(match func(list.Column) bool) bool {
	return slices.ContainsFunc(v.parts, func(p part) bool { return p.column.Name != "" && match(p.column) })
}

// absent reports whether the value has columns, and the row leaves all empty.
func (v *value) absent(b *build) bool {
	return v.uses(func(c list.Column) bool { return c.Optional }) && !v.uses(func(c list.Column) bool { return b.row.Get(c.Name) != "" })
}

// bytes encodes the value for a card. A fault names the value's first column.
func (v *value) bytes(b *build) ([]byte, error) {
	if v.fixed != nil {
		return v.fixed, nil
	}
	text := ""
	for _, p := range v.parts {
		spelt, err := p.spell(b, v.element)
		if err != nil {
			return nil, &list.CellError{Column: p.column.Name, Err: err}
		}
		text += spelt
	}
	encoded, err := v.element.Encode(text)
	if err != nil {
		return nil, v.blame(err)
	}
	return encoded, nil
}

func (v *value) blame(err error) error {
	for _, p := range v.parts {
		if p.column.Name != "" {
			return &list.CellError{Column: p.column.Name, Err: err}
		}
	}
	return err
}

// spell returns the part as [emv.Element.Encode] takes it.
func (p part) spell(b *build, element emv.Element) (string, error) {
	format, cell := element.Format, b.row.Get(p.column.Name)
	switch {
	case p.public != 0:
		return fmt.Sprintf("%X", b.eccPublic[p.public]), nil
	case cell == "":
		return p.literal, nil
	}
	switch p.column.Type {
	case list.Text:
		return spellText(cell, format), nil
	case list.Hex:
		return spellHex(cell, format), nil
	case list.Date:
		return spellDate(cell, format)
	case list.Number:
		if isBytes(format) {
			return spellBinary(cell, p.column, element)
		}
	case list.PAN:
		if p.column.Secret && format.IsText() {
			return list.MaskPAN(cell), nil
		}
		if isBytes(format) {
			return cell + "F"[:len(cell)%2], nil
		}
	default:
		if isBytes(format) {
			return "0"[:len(cell)%2] + cell, nil
		}
	}
	return cell, nil
}

// isBytes reports whether the format is spelt in hex, rather than as characters
// or digits.
func isBytes(format emv.Format) bool {
	return format == emv.Binary || format == emv.Template || format == emv.ObjectList
}

func spellText(text string, format emv.Format) string {
	if isBytes(format) {
		return hex.EncodeToString([]byte(text))
	}
	return text
}

func spellHex(digits string, format emv.Format) string {
	if format.IsText() {
		raw, _ := hex.DecodeString(digits) // Both the profile's hex and a list's were checked.
		return string(raw)
	}
	return digits
}

func spellDate(cell string, format emv.Format) (string, error) {
	day, err := time.Parse(time.DateOnly, cell)
	if err != nil {
		return "", err
	}
	digits, err := emv.DateDigits(day)
	if err == nil && format == emv.Track2 {
		digits = digits[:len("YYMM")]
	}
	return digits, err
}

// spellBinary writes a number high byte first, as wide as the element's least
// length and the column's greatest value need.
func spellBinary(cell string, column list.Column, element emv.Element) (string, error) {
	n, err := strconv.ParseUint(cell, 10, 64)
	size := max(1, element.Min, (bits.Len64(max(n, uint64(column.Max)))+7)/8)
	return fmt.Sprintf("%0*X", 2*size, n), err
}
