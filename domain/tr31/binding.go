package tr31

import (
	"bytes"
	"errors"
	"fmt"

	"samdesk/domain/keys"
)

// Version is how a block's two working keys come from the KBPK.
type Version byte

// The versions. A and C differ only in name.
const (
	A Version = 'A' // 3DES key variants
	B Version = 'B' // 3DES key derivation
	C Version = 'C' // 3DES key variants
	D Version = 'D' // AES key derivation
)

func (v Version) usesVariants() bool { return v == A || v == C }

func (v Version) cipher() keys.Algorithm {
	if v == D {
		return keys.AES
	}
	return keys.TDES
}

func (v Version) macSize() int {
	if v.usesVariants() {
		return 4
	}
	return v.cipher().BlockSize()
}

// ErrNeedsValue means that a block of version A or C met a KBPK in an HSM.
var ErrNeedsValue = errors.New("versions A and C need the protection key's value, which its HSM does not give: ask for version B")

const desSize = 8

// binding is the pair of keys that protect a block: KBEK and KBAK.
type binding struct{ encryption, authentication keys.Secret }

func bind(kbpk keys.Key, version Version) (binding, error) {
	if kbpk.Algorithm() != version.cipher() {
		return binding{}, fmt.Errorf("a version %c key block needs a protection key for %s, not %s", version, version.cipher(), kbpk.Algorithm())
	}
	if kbpk.Size() <= desSize {
		return binding{}, errors.New("a single DES key cannot protect a key block")
	}
	if !version.usesVariants() {
		encryption, err1 := derive(kbpk, 0)
		authentication, err2 := derive(kbpk, 1)
		return binding{encryption, authentication}, errors.Join(err1, err2)
	}
	secret, ok := kbpk.(keys.Secret)
	if !ok {
		return binding{}, ErrNeedsValue
	}
	variant := func(with byte) keys.Secret {
		return keys.Must(keys.TDES, keys.XOR(secret.Bytes(), bytes.Repeat([]byte{with}, secret.Size())))
	}
	return binding{variant('E'), variant('M')}, nil
}

// derive is CMAC in counter mode (NIST SP 800-108), for a key of the KBPK's
// own kind. Its use is 0 for encryption and 1 for the MAC.
func derive(kbpk keys.Key, use byte) (keys.Secret, error) {
	// 0 and 1 are two-key and three-key 3DES; 2 to 4 are AES-128 to AES-256.
	kind := byte(kbpk.Size()/desSize - 2)
	if kbpk.Algorithm() == keys.AES {
		kind += 2
	}
	bits := 8 * kbpk.Size()
	var value []byte
	for counter := byte(1); len(value) < kbpk.Size(); counter++ {
		part, err := keys.CMAC(kbpk, []byte{counter, 0, use, 0, 0, kind, byte(bits >> 8), byte(bits)})
		if err != nil {
			return keys.Secret{}, err
		}
		value = append(value, part...)
	}
	return keys.New(kbpk.Algorithm(), value[:kbpk.Size()])
}

// Strength is a key's security in bits (NIST SP 800-57 part 1). A 3DES key in
// memory whose parts repeat counts as the shorter key that it amounts to.
func Strength(key keys.Key) int {
	const singleDES, twoKeys, threeKeys = 56, 80, 112
	if key.Algorithm() == keys.AES {
		return 8 * key.Size()
	}
	parts := key.Size() / desSize
	same := func(int, int) bool { return false }
	if secret, ok := key.(keys.Secret); ok {
		value := keys.OddParity(secret.Bytes())
		same = func(i, j int) bool { return bytes.Equal(value[i*desSize:][:desSize], value[j*desSize:][:desSize]) }
	}
	switch {
	case parts < 2 || same(0, 1) || parts == 3 && same(1, 2):
		return singleDES
	case parts == 2 || same(0, 2):
		return twoKeys
	}
	return threeKeys
}
