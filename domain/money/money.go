// Package money counts in minor units, and reads amounts as people type them.
package money

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/moov-io/iso4217"
)

// Amount is a number of minor units, such as cents.
type Amount int64

// maxDigits keeps sums of amounts far from overflow.
const maxDigits = 12

// Currency is an ISO 4217 currency.
type Currency struct {
	Code   string `json:"code"`
	Number int    `json:"number"`
	// Decimals is the number of digits after the decimal mark.
	Decimals int `json:"decimals"`
}

// LookupCurrency finds a currency by its letters or its three digits.
func LookupCurrency(code string) (Currency, error) {
	found, ok := iso4217.Lookup(code)
	number, err := strconv.Atoi(found.NumericCode)
	if !ok || err != nil {
		return Currency{}, fmt.Errorf("%q is not an ISO 4217 currency, such as EUR", code)
	}
	return Currency{Code: found.Code, Number: number, Decimals: int(found.DecimalPlaces)}, nil
}

// Format writes an amount with a decimal point and no grouping: "12.50".
func (c Currency) Format(amount Amount) string {
	digits, negative := strings.CutPrefix(strconv.FormatInt(int64(amount), 10), "-")
	if c.Decimals > 0 {
		digits = strings.Repeat("0", max(0, c.Decimals+1-len(digits))) + digits
		digits = digits[:len(digits)-c.Decimals] + "." + digits[len(digits)-c.Decimals:]
	}
	if negative {
		return "-" + digits
	}
	return digits
}

// Display writes an amount with its currency: "12.50 EUR".
func (c Currency) Display(amount Amount) string { return c.Format(amount) + " " + c.Code }

// Parse reads an amount of zero or more, with a point or a comma as its
// decimal mark. It refuses signs, grouping, and anything that could be read
// in two ways.
func (c Currency) Parse(text string) (Amount, error) {
	text = strings.TrimSpace(text)
	if text == "" {
		return 0, errors.New("type an amount")
	}
	whole, fraction, _ := strings.Cut(strings.Replace(text, ",", ".", 1), ".")
	if whole+fraction == "" || strings.Trim(whole+fraction, "0123456789") != "" {
		return 0, fmt.Errorf("%q is not an amount: type digits with at most one point or comma, such as %s",
			text, c.Format(1999))
	}
	mayBeGrouped := len(fraction) == 3 && len(whole) >= 1 && len(whole) <= 3 && whole[0] != '0'
	if mayBeGrouped && (c.Decimals < 3 || strings.Contains(text, ",")) {
		return 0, fmt.Errorf("%q is doubtful, since the mark could separate thousands or decimals: type %s for the larger amount%s",
			text, whole+fraction, c.decimalsHint())
	}
	if len(fraction) > c.Decimals {
		return 0, fmt.Errorf("%q has too many decimals: %s has %d", text, c.Code, c.Decimals)
	}
	digits := strings.TrimLeft(whole+fraction+strings.Repeat("0", c.Decimals-len(fraction)), "0")
	if len(digits) > maxDigits {
		return 0, fmt.Errorf("%q is too large an amount", text)
	}
	amount, err := strconv.ParseInt("0"+digits, 10, 64)
	return Amount(amount), err
}

func (c Currency) decimalsHint() string {
	switch {
	case c.Decimals == 0:
		return ""
	case c.Decimals < 3:
		return fmt.Sprintf(", or at most %d decimals", c.Decimals)
	default:
		return ", or use a point for decimals"
	}
}
