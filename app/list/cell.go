package list

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

const formatAsText = "format the column as Text in the spreadsheet and enter the values again"

var (
	scientific = regexp.MustCompile(`^\d([.,]\d+)?[eE][+-]?\d+$`)
	marked     = regexp.MustCompile(`^\d+([.,']\d+)+$`)
)

// cleanCell drops what surrounds a value: white space, invisible marks, and
// the ="…" with which exports keep a spreadsheet from touching it.
func cleanCell(cell string) string {
	cell = strings.TrimFunc(cell, invisible)
	if len(cell) >= 3 && strings.HasPrefix(cell, `="`) && strings.HasSuffix(cell, `"`) {
		cell = strings.TrimFunc(strings.ReplaceAll(cell[2:len(cell)-1], `""`, `"`), invisible)
	}
	return cell
}

func invisible(r rune) bool {
	return unicode.IsSpace(r) || (r > unicode.MaxASCII && unicode.Is(unicode.Cf, r))
}

func (c Column) parse(cell string, options Options) (string, error) {
	switch {
	case cell == "" && c.Default != "":
		cell = c.Default
	case cell == "" && c.Optional:
		return "", nil
	case cell == "":
		return "", errors.New("the cell is empty")
	case len(cell) > MaxCell:
		return "", fmt.Errorf("the cell is longer than %d bytes", MaxCell)
	}
	switch c.Type {
	case Text:
		return c.parseText(cell)
	case Date:
		day, err := parseDate(cell, options.DateOrder)
		if err != nil && c.Secret {
			return "", errors.New("the value is not one certain date: write it as 2029-11-30")
		}
		return day, err
	}
	// A leading apostrophe is how a spreadsheet is told that digits are text.
	cell = strings.TrimPrefix(cell, "'")
	if c.Type == Hex {
		return c.parseHex(cell)
	}
	digits, err := c.digits(cell)
	if err != nil {
		return "", err
	}
	switch c.Type {
	case PAN:
		return digits, c.checkPAN(digits)
	case Number:
		return c.parseNumber(digits)
	case PIN:
		return digits, c.checkDigitCount(digits, 4, 12)
	}
	return digits, c.checkDigitCount(digits, 1, MaxCell)
}

// quote shows a bad cell unless it may be a secret or a card number, which a
// shifted column can put anywhere.
func (c Column) quote(cell string) string {
	if c.Secret || c.Type == PIN || c.Type == PAN {
		return "the value"
	}
	return quote(cell)
}

func quote(cell string) string {
	count := 0
	for _, r := range cell {
		if unicode.IsDigit(r) {
			count++
		}
	}
	if count >= 12 || (count >= 4 && count == len(cell)) {
		return fmt.Sprintf("a value with %d digits", count)
	}
	return fmt.Sprintf("%.40q", cell)
}

func isDigits(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

func (c Column) digits(cell string) (string, error) {
	if isDigits(cell) {
		return cell, nil
	}
	if scientific.MatchString(cell) {
		return "", errors.New("a spreadsheet has turned the number into scientific notation and lost its digits: " + formatAsText)
	}
	digits := strings.Map(func(r rune) rune {
		if c.Type != PIN && (invisible(r) || (c.Type == PAN && r == '-')) {
			return -1
		}
		return r
	}, width.Narrow.String(cell))
	if marked.MatchString(digits) {
		return "", fmt.Errorf("%s has a decimal or thousands mark, probably from a spreadsheet: %s", c.quote(cell), formatAsText)
	}
	if !isDigits(digits) {
		return "", fmt.Errorf("%s must have only the digits 0 to 9", c.quote(cell))
	}
	return digits, nil
}

// spreadsheetDigits is how many digits of a number a spreadsheet keeps.
const spreadsheetDigits = 15

func (c Column) checkPAN(pan string) error {
	if least, most := c.bounds(12, 19); len(pan) < least || len(pan) > most {
		return fmt.Errorf("the card number has %d digits but needs %s", len(pan), span(least, most))
	}
	switch {
	case Luhn(pan):
		return nil
	case len(pan) > spreadsheetDigits && strings.Trim(pan[spreadsheetDigits:], "0") == "":
		return fmt.Errorf("%s fails the Luhn check and has only zeros after its 15th digit, which is what a spreadsheet does to long numbers: %s",
			MaskPAN(pan), formatAsText)
	}
	return fmt.Errorf("%s fails the Luhn check, so a digit is mistyped", MaskPAN(pan))
}

// Luhn reports whether a card number's last digit is its check digit.
func Luhn(digits string) bool {
	sum := 0
	for i := range len(digits) {
		digit := int(digits[len(digits)-1-i] - '0')
		if i%2 == 1 {
			digit = digit*2%10 + digit/5
		}
		sum += digit
	}
	return sum%10 == 0
}

func (c Column) bounds(least, most int) (int, int) {
	if c.Length > 0 {
		return c.Length, c.Length
	}
	if c.Max > 0 {
		most = int(min(c.Max, int64(most)))
	}
	return max(least, int(min(c.Min, MaxCell))), most
}

func span(least, most int) string {
	switch {
	case least == most:
		return strconv.Itoa(least)
	case most == MaxCell:
		return fmt.Sprintf("at least %d", least)
	case least <= 1:
		return fmt.Sprintf("at most %d", most)
	}
	return fmt.Sprintf("%d to %d", least, most)
}

func (c Column) checkDigitCount(digits string, least, most int) error {
	least, most = c.bounds(least, most)
	what := "the value"
	if c.Type == PIN {
		what = "the PIN"
	}
	switch {
	case len(digits) < least:
		return fmt.Errorf("%s is too short: it needs %s digits and has %d. A spreadsheet may have dropped a leading zero: %s",
			what, span(least, most), len(digits), formatAsText)
	case len(digits) > most:
		return fmt.Errorf("%s is too long: it needs %s digits and has %d", what, span(least, most), len(digits))
	}
	return nil
}

func (c Column) parseNumber(digits string) (string, error) {
	n, err := strconv.ParseInt(digits, 10, 64)
	switch {
	case err != nil:
		return "", errors.New("the number is too large")
	case c.Max > 0 && n > c.Max:
		return "", fmt.Errorf("the number is greater than %d", c.Max)
	case n < c.Min:
		return "", fmt.Errorf("the number is less than %d", c.Min)
	}
	return strconv.FormatInt(n, 10), nil
}

var errScientific = errors.New("a spreadsheet has turned the value into scientific notation: " + formatAsText)

// isScientific tells 1E+05, which a spreadsheet wrote, from 1E05, which may be meant.
func isScientific(cell string) bool {
	return strings.Contains(cell, "+") && scientific.MatchString(cell)
}

func (c Column) parseHex(cell string) (string, error) {
	if isScientific(cell) {
		return "", errScientific
	}
	text := strings.ToUpper(strings.Join(strings.FieldsFunc(cell, invisible), ""))
	raw, err := hex.DecodeString(text)
	if err != nil {
		return "", fmt.Errorf("%s is not hex: it needs pairs of the digits 0-9 and A-F", c.quote(cell))
	}
	if least, most := c.bounds(1, MaxCell); len(raw) < least || len(raw) > most {
		return "", fmt.Errorf("the value has %d bytes but needs %s", len(raw), span(least, most))
	}
	return text, nil
}

var spreadsheetErrors = regexp.MustCompile(`^#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|#{2,})$`)

func (c Column) parseText(cell string) (string, error) {
	if spreadsheetErrors.MatchString(cell) {
		return "", fmt.Errorf("%s is a spreadsheet's error, not a value", cell)
	}
	if isScientific(cell) {
		return "", errScientific
	}
	text, err := transliterate(cell)
	if err != nil {
		return "", err
	}
	if least, most := c.bounds(1, MaxCell); len(text) < least || len(text) > most {
		return "", fmt.Errorf("%s has %d characters but needs %s", c.quote(text), len(text), span(least, most))
	}
	return text, nil
}
