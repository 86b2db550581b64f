package demoney

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

const (
	accountSize = 16
	// packedMark is set in the first byte of an account that is packed as a
	// number, and never in one that is stored as ASCII.
	packedMark = 0x80
	// maxPackedDigits is what fits after a packed account's country code.
	maxPackedDigits = 2 * (accountSize - 2)
)

// Account is the bank information of Table 1, whose format the specification
// leaves open. Up to 16 characters are stored as ASCII, padded with spaces. A
// longer IBAN of two letters and up to 28 digits is stored as those letters,
// the first with its high bit set, and the digits in BCD, padded with F. The
// empty Account is none.
type Account []byte

// ParseAccount reads a bank account, which may be empty. Spaces are dropped.
func ParseAccount(text string) (Account, error) {
	text = strings.Join(strings.Fields(text), "")
	switch {
	case text == "":
		return nil, nil
	case !isPrintable(text):
		return nil, errors.New("a bank account has only digits, unaccented letters and punctuation")
	case len(text) <= accountSize:
		return fmt.Appendf(nil, "%-*s", accountSize, text), nil
	}
	country, digits := strings.ToUpper(text[:2]), text[2:]
	if !isNumericIBAN(country, digits) {
		return nil, fmt.Errorf("the card holds an account of up to %d characters, or an IBAN with only digits after its country, "+
			"but this one has %d characters: use a shorter reference", accountSize, len(text))
	}
	if !checksOut(country, digits) {
		return nil, errors.New("the IBAN's check digits are wrong: look for a typing mistake")
	}
	packed, err := hex.DecodeString(digits + strings.Repeat("f", maxPackedDigits-len(digits)))
	return append(Account{country[0] | packedMark, country[1]}, packed...), err
}

// Text spells the account. One that another issuer's format wrote comes out in hex.
func (a Account) Text() string {
	if text := string(bytes.TrimRight(a, " \x00")); isPrintable(text) {
		return text
	}
	if len(a) == accountSize {
		country := string([]byte{a[0] &^ packedMark, a[1]})
		if digits := strings.TrimRight(hex.EncodeToString(a[2:]), "f"); isNumericIBAN(country, digits) {
			return country + digits
		}
	}
	return fmt.Sprintf("%X", []byte(a))
}

// String shows only the account's last four characters.
func (a Account) String() string {
	text := a.Text()
	if text == "" {
		return ""
	}
	return "****" + text[max(len(text)-4, len(text)/2):]
}

func isPrintable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
}

func isNumericIBAN(country, digits string) bool {
	return strings.Trim(country, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") == "" && strings.Trim(digits, "0123456789") == "" &&
		len(digits) > 2 && len(digits) <= maxPackedDigits
}

// checksOut is the MOD 97-10 test of ISO 13616.
func checksOut(country, digits string) bool {
	remainder := 0
	for _, digit := range fmt.Sprintf("%s%d%d%s", digits[2:], country[0]-'A'+10, country[1]-'A'+10, digits[:2]) {
		remainder = (remainder*10 + int(digit-'0')) % 97
	}
	return remainder == 1
}
