package emv

import (
	"encoding/hex"
	"fmt"
	"strings"
	"time"
)

// The years that two digits can mean (Book 4 6.7.3).
const (
	firstYear = 1950
	lastYear  = 2049
)

const decimal = "0123456789"

// Encode returns the value that text stands for in the element's format:
// characters for a, an and ans; digits for n and cn; digits and D for track 2;
// hex for the rest. Its errors never quote text.
func (e Element) Encode(text string) ([]byte, error) {
	if e.Format.IsText() {
		return []byte(text), e.Check([]byte(text))
	}
	switch e.Format {
	case Numeric, Compressed:
		if text == "" || strings.Trim(text, decimal) != "" {
			return nil, fmt.Errorf("%s takes digits only", e.subject())
		}
		if e.Format == Numeric {
			text = strings.Repeat("0", max(2*e.Min-len(text), len(text)%2)) + text
		} else {
			text += "F"[:len(text)%2]
		}
	case Track2:
		text += "F"[:len(text)%2]
	default:
	}
	value, err := hex.DecodeString(text)
	if err != nil {
		return nil, fmt.Errorf("%s takes whole bytes in hex", e.subject())
	}
	return value, e.Check(value)
}

// DateDigits spells a day as YYMMDD.
func DateDigits(day time.Time) (string, error) {
	if day.Year() < firstYear || day.Year() > lastYear {
		return "", fmt.Errorf("a card's dates lie between %d and %d, not in %d", firstYear, lastYear, day.Year())
	}
	return day.Format("060102"), nil
}

// ParseDate reads a value of format YYMMDD.
func ParseDate(value []byte) (time.Time, error) {
	digits := hex.EncodeToString(value)
	century := "20"
	if digits >= "50" {
		century = "19"
	}
	day, err := time.Parse("20060102", century+digits)
	if err != nil {
		return time.Time{}, fmt.Errorf("%X is not a date as YYMMDD", value)
	}
	return day, nil
}

// Digits reads a value of format cn, without its padding.
func Digits(value []byte) string {
	return strings.TrimRight(strings.ToUpper(hex.EncodeToString(value)), "F")
}

// Check reports why an encoded value does not have the element's length or
// format.
func (e Element) Check(value []byte) error {
	err := e.checkLength(len(value))
	if err == nil {
		err = e.checkFormat(value)
	}
	if err != nil {
		return fmt.Errorf("%s %w", e.subject(), err)
	}
	return nil
}

// subject names the element in a message. One without a tag is a bare value.
func (e Element) subject() string {
	if e.Tag == 0 {
		return "the value"
	}
	return "tag " + e.String()
}

func (e Element) checkLength(n int) error {
	unit := "bytes"
	if e.Format.IsText() {
		unit = "characters"
	}
	switch {
	case n >= e.Min && (e.Max == 0 || n <= e.Max):
		return nil
	case e.Min == e.Max:
		return fmt.Errorf("must have a length of %d, not %d", e.Min, n)
	case e.Max == 0:
		return fmt.Errorf("takes at least %d %s, not %d", e.Min, unit, n)
	}
	return fmt.Errorf("takes %d to %d %s, not %d", e.Min, e.Max, unit, n)
}

func (e Element) checkFormat(value []byte) error {
	var wanted string
	switch e.Format {
	case Numeric:
		wanted = unless(strings.Trim(hex.EncodeToString(value), decimal) == "", "digits only")
	case Compressed:
		wanted = unless(strings.Trim(Digits(value), decimal) == "", "digits, padded with F")
	case Track2:
		pan, rest, ok := strings.Cut(Digits(value), "D")
		wanted = unless(ok && strings.Trim(pan+rest, decimal) == "" && len(rest) >= len("YYMMSSS"),
			"a card number, D, the expiry as YYMM and a service code")
	case Date:
		_, err := ParseDate(value)
		wanted = unless(err == nil, "a date as YYMMDD")
	case ObjectList:
		_, err := ParseDOL(value)
		wanted = unless(err == nil, "a list of tags, each with a length")
	case Alphabetic:
		wanted = unless(all(value, isLetter), "letters only")
	case Alphanumeric:
		wanted = unless(all(value, func(b byte) bool { return isLetter(b) || b >= '0' && b <= '9' }), "letters and digits only")
	case Text:
		// The preferred name may use the ISO 8859 part that tag 9F11 names.
		wanted = unless(all(value, func(b byte) bool { return isPrintable(b) || b >= 0xA0 }), "printable characters only")
	case Binary, Template:
	}
	if wanted != "" {
		return fmt.Errorf("takes %s", wanted)
	}
	return nil
}

func unless(ok bool, wanted string) string {
	if ok {
		return ""
	}
	return wanted
}

func all(value []byte, ok func(byte) bool) bool {
	for _, b := range value {
		if !ok(b) {
			return false
		}
	}
	return true
}

func isLetter(b byte) bool    { return b|0x20 >= 'a' && b|0x20 <= 'z' }
func isPrintable(b byte) bool { return b >= ' ' && b <= '~' }
