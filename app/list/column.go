// Package list reads a list of cardholders from CSV, TSV or xlsx, as people
// save them, and checks every cell. It refuses what a spreadsheet has damaged
// and what could be read in two ways; it never repairs or guesses.
package list

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Type is what a column holds, and the form in which [Row.Get] returns it.
type Type string

// The types of column.
const (
	// PAN is a card number of 12 to 19 digits that passes the Luhn check.
	PAN Type = "pan"
	// Digits keeps its leading zeros.
	Digits Type = "digits"
	// Number is a whole number in decimal, returned without leading zeros.
	Number Type = "number"
	// Text is transliterated to printable ASCII.
	Text Type = "text"
	// Hex is returned in upper case without spaces.
	Hex Type = "hex"
	// Date is returned as 2029-11-30; a month alone means its last day.
	Date Type = "date"
	// PIN has 4 to 12 digits, and is always secret.
	PIN Type = "pin"
)

// Types lists the types of column.
func Types() []Type { return []Type{PAN, Digits, Number, Text, Hex, Date, PIN} }

// Column is a column that a product expects. Its tags let a profile declare it.
type Column struct {
	// Name matches a header in any case, and with spaces or dashes for underscores.
	Name string `toml:"-"`
	Type Type   `toml:"type"`
	// Length is exact; Min and Max are bounds. They count characters, or
	// bytes for Hex, and for Number bound the value. Zero is no rule.
	Length int   `toml:"length,omitzero"`
	Min    int64 `toml:"min,omitzero"`
	Max    int64 `toml:"max,omitzero"`
	// Default stands in for an empty cell or a missing column.
	Default string `toml:"default,omitempty"`
	// Optional allows an empty cell or a missing column.
	Optional bool `toml:"optional,omitempty"`
	// Secret keeps the values out of previews and messages.
	Secret bool `toml:"secret,omitempty"`
}

// Check returns what is wrong with the column's own declaration.
func (c Column) Check() error {
	switch {
	case !slices.Contains(Types(), c.Type):
		return fmt.Errorf("the type %q is not one of: pan, digits, number, text, hex, date, pin", c.Type)
	case c.Length < 0 || c.Min < 0 || c.Max < 0:
		return errors.New("length, min and max cannot be negative")
	case c.Max > 0 && c.Min > c.Max:
		return errors.New("min is greater than max")
	case c.Default != "":
		if _, err := c.Parse(c.Default); err != nil {
			return fmt.Errorf("the default does not fit the column: %w", err)
		}
	}
	return nil
}

// Parse checks one cell and returns it in its type's form.
func (c Column) Parse(cell string) (string, error) { return c.parse(cleanCell(cell), Options{}) }

// Mask returns a value as it may be shown.
func (c Column) Mask(value string) string {
	switch {
	case value == "":
		return ""
	case c.Type == PIN || c.Secret:
		return "****"
	case c.Type == PAN:
		return MaskPAN(value)
	case (c.Type == Text || c.Type == Hex) && strings.ContainsAny(value, "0123456789"):
		return longNumber.ReplaceAllStringFunc(value, maskIfPAN)
	}
	return value
}

// longNumber finds what may be a card number in another column, such as track data.
var longNumber = regexp.MustCompile(`\d{4}([ -]\d{4}){3}|\d{13,}`)

var groupMarks = strings.NewReplacer(" ", "", "-", "")

func maskIfPAN(number string) string {
	const longest = 19
	if digits := groupMarks.Replace(number); len(digits) <= longest && Luhn(digits) {
		return MaskPAN(digits)
	}
	return number
}

// MaskPAN shows a card number's first six and last four digits.
func MaskPAN(pan string) string {
	if len(pan) <= 10 {
		return strings.Repeat("*", len(pan))
	}
	return pan[:6] + strings.Repeat("*", len(pan)-10) + pan[len(pan)-4:]
}

// Row is one checked row. It prints with its secrets masked.
type Row struct {
	// Number is the row's number as a spreadsheet shows it.
	Number int

	columns []Column
	values  []string
}

// NewRow checks cells, given by column name, as if they came from a file.
func NewRow(columns []Column, cells map[string]string) (Row, error) {
	row := Row{Number: 1, columns: columns, values: make([]string, len(columns))}
	var errs []error
	for i, column := range columns {
		var err error
		if row.values[i], err = column.Parse(cells[column.Name]); err != nil {
			errs = append(errs, &CellError{Column: column.Name, Err: err})
		}
	}
	return row, errors.Join(errs...)
}

// Get returns a column's value, which is empty if the row has none.
func (r Row) Get(column string) string {
	for i := range r.columns {
		if r.columns[i].Name == column {
			return r.values[i]
		}
	}
	return ""
}

// Masked returns the values as they may be shown, in the columns' order.
func (r Row) Masked() []string {
	masked := make([]string, len(r.values))
	for i, value := range r.values {
		masked[i] = r.columns[i].Mask(value)
	}
	return masked
}

func (r Row) String() string { return strings.Join(r.Masked(), ", ") }

// CellError is a fault that a product finds in one column of a row.
type CellError struct {
	Column string
	Err    error
}

func (e *CellError) Error() string { return "column " + e.Column + ": " + e.Err.Error() }
func (e *CellError) Unwrap() error { return e.Err }
