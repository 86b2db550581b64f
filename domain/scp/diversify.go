package scp

import (
	"fmt"
	"slices"

	"samdesk/domain/keys"
)

// KeyDataSize is the length of the diversification data that a card returns.
const KeyDataSize = 10

// Keys is one card's static key set.
type Keys struct{ ENC, MAC, DEK keys.Key }

// Diversification is how a card's keys come from the master key.
type Diversification string

// The diversifications.
const (
	// EMVCPS is the scheme of CPS 5.1.1.6 to 5.1.1.8, for 3DES and for AES.
	EMVCPS Diversification = "emv-cps"
	// VISA2 is for 3DES only.
	VISA2 Diversification = "visa2"
	// KDF3 is for AES only.
	KDF3 Diversification = "kdf3"
	// None uses the master key itself as all three keys.
	None Diversification = "none"
)

// Diversifications lists the diversifications.
func Diversifications() []Diversification { return []Diversification{EMVCPS, VISA2, KDF3, None} }

// UnmarshalText refuses a name that is not one of [Diversifications].
func (d *Diversification) UnmarshalText(text []byte) error {
	if !slices.Contains(Diversifications(), Diversification(text)) {
		return fmt.Errorf("%q is not a diversification: use emv-cps, visa2, kdf3 or none", text)
	}
	*d = Diversification(text)
	return nil
}

// Suits reports whether the diversification is defined for the cipher.
func (d Diversification) Suits(algorithm keys.Algorithm) bool {
	return d == EMVCPS || d == None || (d == VISA2 && algorithm == keys.TDES) || (d == KDF3 && algorithm == keys.AES)
}

// Scheme is a diversification with its parameters.
type Scheme struct {
	Diversification Diversification
	// AESConstants are the derivation constants of K-ENC, K-MAC and K-DEK for
	// [EMVCPS] with an AES master key. All zero means 04, 06 and 05.
	AESConstants [3]byte
}

// assumedAESConstants holds an assumption: 04 for K-ENC is not legible in our
// copy of CPS 5.1.1.6, and no outside vector covers the AES scheme.
var assumedAESConstants = [3]byte{0x04, 0x06, 0x05}

// Derive returns the static keys of the card that reports keyData.
func (s Scheme) Derive(kmc keys.Key, keyData []byte) (Keys, error) {
	switch {
	case !s.Diversification.Suits(kmc.Algorithm()):
		return Keys{}, fmt.Errorf("the diversification %q is not defined for a %s master key", s.Diversification, kmc.Algorithm())
	case s.Diversification == None:
		return Keys{kmc, kmc, kmc}, nil
	case len(keyData) != KeyDataSize:
		return Keys{}, fmt.Errorf("the diversification data has %d bytes, not %d", len(keyData), KeyDataSize)
	}
	var set [3]keys.Key
	for i := range set {
		key, err := s.derive(kmc, keyData, i)
		if err != nil {
			return Keys{}, fmt.Errorf("derive the card's keys: %w", err)
		}
		set[i] = key
	}
	return Keys{set[0], set[1], set[2]}, nil
}

func (s Scheme) derive(kmc keys.Key, keyData []byte, index int) (keys.Secret, error) {
	number := byte(index + 1)
	switch {
	case s.Diversification == VISA2:
		return deriveDES(kmc, slices.Concat(keyData[:2], keyData[4:8]), number)
	case s.Diversification == KDF3:
		return asAES(counterMode(kmc, kmc.Size(), func(counter byte) []byte {
			return append([]byte{counter, 0, 0, 0, number, 0}, keyData...)
		}))
	case kmc.Algorithm() == keys.TDES:
		return deriveDES(kmc, keyData[4:], number)
	case s.AESConstants == [3]byte{}:
		return asAES(kdf(kmc, assumedAESConstants[index], kmc.Size(), keyData))
	}
	return asAES(kdf(kmc, s.AESConstants[index], kmc.Size(), keyData))
}

func deriveDES(kmc keys.Key, serial []byte, number byte) (keys.Secret, error) {
	return asDES(kmc.Encrypt(slices.Concat(serial, []byte{0xF0, number}, serial, []byte{0x0F, number})))
}

// kdf is SCP03's data derivation (CPS 6.3): 11 zero bytes, the constant, 00,
// the length in bits, a counter and the context.
func kdf(key keys.Key, constant byte, size int, context []byte) ([]byte, error) {
	return counterMode(key, size, func(counter byte) []byte {
		return append([]byte{11: constant, 13: byte(size * 8 >> 8), byte(size * 8), counter}, context...)
	})
}

// counterMode is the KDF of NIST SP 800-108 with CMAC.
func counterMode(key keys.Key, size int, input func(counter byte) []byte) ([]byte, error) {
	var out []byte
	for counter := byte(1); len(out) < size; counter++ {
		block, err := keys.CMAC(key, input(counter))
		if err != nil {
			return nil, err
		}
		out = append(out, block...)
	}
	return out[:size], nil
}

func asDES(value []byte, err error) (keys.Secret, error) {
	if err != nil {
		return keys.Secret{}, err
	}
	return keys.New(keys.TDES, value)
}

func asAES(value []byte, err error) (keys.Secret, error) {
	if err != nil {
		return keys.Secret{}, err
	}
	return keys.New(keys.AES, value)
}
