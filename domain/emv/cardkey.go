package emv

import (
	"bytes"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/domain/keys"
)

// Option is a way to derive a card's key from an issuer master key (Book 2 A1.4).
type Option string

const (
	// OptionA uses the last 16 digits of the PAN and its sequence number.
	OptionA Option = "A"
	// OptionB hashes a PAN of more than 16 digits, and is option A otherwise.
	OptionB Option = "B"
	// OptionC is for AES.
	OptionC Option = "C"
)

const (
	maxPANDigits  = 19
	optionADigits = 16
	optionCDigits = 32
	desKeySize    = 16
)

// OptionFor is the option that suits a master key for any length of PAN.
func OptionFor(master keys.Key) Option {
	if master.Algorithm() == keys.AES {
		return OptionC
	}
	return OptionB
}

// Check reports why the option cannot be used with a master key.
func (o Option) Check(master keys.Key) error {
	switch {
	case o != OptionA && o != OptionB && o != OptionC:
		return fmt.Errorf("unknown option %q: use A, B or C", string(o))
	case (o == OptionC) != (master.Algorithm() == keys.AES):
		return fmt.Errorf("option %s does not work with a %s key: A and B are for tdes, C for aes", o, master.Algorithm())
	case master.Size() < desKeySize:
		return errors.New("an issuer master key cannot be a single DES key")
	}
	return nil
}

// CardKey derives a card's key from an issuer master key, the card's number and
// its sequence number of two digits, which is "00" for a card without one.
func CardKey(master keys.Key, option Option, pan, psn string) (keys.Secret, error) {
	if err := option.Check(master); err != nil {
		return keys.Secret{}, err
	}
	digits := pan + psn
	if pan == "" || len(pan) > maxPANDigits || len(psn) != 2 || strings.Trim(digits, decimal) != "" {
		return keys.Secret{}, errors.New("a card key needs a card number of up to 19 digits and a sequence number of 2")
	}
	y, size := bcd(digits, optionADigits), desKeySize
	switch {
	case option == OptionC:
		y, size = bcd(digits, optionCDigits), master.Size()
	case option == OptionB && len(pan) > optionADigits:
		hash := sha1.Sum(bcd(digits, len(digits)+len(digits)%2))
		y = bcd(decimalise(hash[:])[:optionADigits], optionADigits)
	}
	value, err := master.Encrypt(slices.Concat(y, keys.XOR(y, bytes.Repeat([]byte{0xFF}, len(y)))))
	if err != nil {
		return keys.Secret{}, fmt.Errorf("derive a card key: %w", err)
	}
	if option != OptionC {
		value = keys.OddParity(value)
	}
	return keys.New(master.Algorithm(), value[:size])
}

// bcd packs the last n digits, with leading zeros where there are fewer.
func bcd(digits string, n int) []byte {
	packed := make([]byte, n/2)
	for i := range min(n, len(digits)) {
		packed[len(packed)-1-i/2] |= (digits[len(digits)-1-i] - '0') << (4 * (i % 2))
	}
	return packed
}

// decimalise returns a hash's decimal digits, then its others less ten.
func decimalise(hash []byte) string {
	var first, second []byte
	for _, digit := range hex.AppendEncode(nil, hash) {
		if digit <= '9' {
			first = append(first, digit)
		} else {
			second = append(second, digit-'a'+'0')
		}
	}
	return string(first) + string(second)
}
