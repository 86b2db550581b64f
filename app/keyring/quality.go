package keyring

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/domain/keys"
	"samdesk/domain/tr31"
)

func parseKCV(text string) ([]byte, error) {
	kcv, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil || len(kcv) < 2 || len(kcv) > 5 {
		return nil, errors.New("a check value is 4, 6, 8 or 10 hex digits")
	}
	return kcv, nil
}

// ExpectKCV compares a key with a check value, if one is given. For AES the
// sender may have used a block of 01s, a block of zeros, or the CMAC of zeros.
func ExpectKCV(key keys.Key, expected string) error {
	if expected == "" {
		return nil
	}
	want, err := parseKCV(expected)
	if err != nil {
		return err
	}
	zeros := make([]byte, key.Algorithm().BlockSize())
	ours, err := key.Encrypt(zeros)
	known := [][]byte{ours}
	if err == nil && key.Algorithm() == keys.AES {
		ones, err1 := key.Encrypt(bytes.Repeat([]byte{1}, len(zeros)))
		mac, err2 := keys.CMAC(key, zeros)
		ours, known, err = ones, append(known, ones, mac), errors.Join(err1, err2)
	}
	if err != nil || slices.ContainsFunc(known, func(kcv []byte) bool { return bytes.HasPrefix(kcv, want) }) {
		return err
	}
	return fmt.Errorf("the check value is %X, not %X", ours[:3], want)
}

// published holds the starts of keys that manuals and test cards use, beyond
// those that a pattern gives away.
var published = []string{
	"0123456789ABCDEF", "FEDCBA9876543210", "89ABCDEF01234567", "1234567812345678", "1234567890ABCDEF",
	"8CA64DE9C1B123A7", "89B07B35A1B3F47E", // ACOS6-SAM manual, 10.3
	"2B7E151628AED2A6", "8E73B0F7DA0E6452", "603DEB1015CA71BE", // NIST SP 800-38A
}

// Flaw completes "the key …" with what makes a key or a component unfit for
// real cards, and is empty if nothing is known against it.
func Flaw(key keys.Secret) string {
	const singleDES, desSize, fewestValues = 56, 8, 4
	value := key.Bytes()
	isDES := key.Algorithm() == keys.TDES
	distinct := len(slices.Compact(slices.Sorted(slices.Values(value))))
	switch {
	case isDES && slices.ContainsFunc(slices.Collect(slices.Chunk(value, desSize)), isWeakDES):
		return "contains one of the weak keys of DES"
	case isPublished(value) || isCounting(value[:desSize]):
		return "is a well-known test key"
	case isDES && len(value) > desSize && tr31.Strength(key) == singleDES:
		return "repeats a part of itself, which makes it single DES"
	case distinct < fewestValues:
		return "is a simple pattern"
	case len(value) > desSize && !slices.ContainsFunc(value, func(b byte) bool { return b < ' ' || b > '~' }):
		return "is readable text, as factory keys are"
	}
	return ""
}

func isPublished(value []byte) bool {
	return slices.ContainsFunc(published, func(start string) bool {
		known, _ := hex.DecodeString(start) // The list is hex.
		return bytes.HasPrefix(keys.OddParity(value), keys.OddParity(known))
	})
}

// isCounting finds 404142…, 001122… and the like, with or without DES parity.
func isCounting(value []byte) bool {
	return slices.ContainsFunc([]byte{0x00, 0x01, 0x10, 0x11, 0xEF, 0xFF}, func(step byte) bool {
		for _, first := range []byte{value[0], value[0] ^ 1} {
			counted := make([]byte, len(value))
			for i := range counted {
				counted[i] = first + byte(i)*step
			}
			if bytes.Equal(keys.OddParity(counted), keys.OddParity(value)) {
				return true
			}
		}
		return false
	})
}

// isWeakDES finds the 4 weak and 12 semi-weak keys (NIST SP 800-67): two
// of the bytes 01, 1F, E0 and FE alternate, with 1F as 0E and E0 as F1 in the
// second half.
func isWeakDES(part []byte) bool {
	later := map[byte]byte{0x01: 0x01, 0x1F: 0x0E, 0xE0: 0xF1, 0xFE: 0xFE}
	part = keys.OddParity(part)
	a, b := part[0], part[1]
	return bytes.Equal(part, []byte{a, b, a, b, later[a], later[b], later[a], later[b]})
}
