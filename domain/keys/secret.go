package keys

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"
	"sync"
)

// Secret is a [Key] held in memory. It prints as its check value under every
// verb, and encodes to no JSON. The zero Secret is no key.
type Secret struct{ m *material }

// material lies behind a pointer so that printing a struct with an unexported
// Secret shows an address. The key schedule waits for the first use, since
// many derived keys are only passed on.
type material struct {
	algorithm Algorithm
	value     []byte
	once      sync.Once
	block     cipher.Block
	leftOnce  sync.Once
	left      Secret
}

var errNoKey = errors.New("no key was given")

// New returns a key with a copy of value.
func New(algorithm Algorithm, value []byte) (Secret, error) {
	switch n := len(value); {
	case algorithm != TDES && algorithm != AES:
		return Secret{}, fmt.Errorf("unknown algorithm %q: use tdes or aes", algorithm)
	case algorithm == TDES && n != 8 && n != 16 && n != 24:
		return Secret{}, fmt.Errorf("a DES key has 8, 16 or 24 bytes, not %d", n)
	case algorithm == AES && n != 16 && n != 24 && n != 32:
		return Secret{}, fmt.Errorf("an AES key has 16, 24 or 32 bytes, not %d", n)
	}
	return Secret{&material{algorithm: algorithm, value: bytes.Clone(value)}}, nil
}

// Must is [New] for a value whose length is fixed by the code around it. It
// panics on any other.
func Must(algorithm Algorithm, value []byte) Secret {
	secret, err := New(algorithm, value)
	if err != nil {
		panic(err)
	}
	return secret
}

// Generate returns a random key, with odd parity if it is a DES key.
func Generate(random io.Reader, algorithm Algorithm, size int) (Secret, error) {
	value := make([]byte, size)
	if _, err := io.ReadFull(random, value); err != nil {
		return Secret{}, fmt.Errorf("generate a key: %w", err)
	}
	if algorithm == TDES {
		value = OddParity(value)
	}
	return New(algorithm, value)
}

// IsZero reports whether s is no key.
func (s Secret) IsZero() bool { return s.m == nil }

// Algorithm implements [Key].
func (s Secret) Algorithm() Algorithm {
	if s.IsZero() {
		return ""
	}
	return s.m.algorithm
}

// Size implements [Key].
func (s Secret) Size() int {
	if s.IsZero() {
		return 0
	}
	return len(s.m.value)
}

// Bytes returns a copy of the key's value.
func (s Secret) Bytes() []byte {
	if s.IsZero() {
		return nil
	}
	return bytes.Clone(s.m.value)
}

// Equal compares two keys in constant time.
func (s Secret) Equal(other Secret) bool {
	return s.Algorithm() == other.Algorithm() && subtle.ConstantTimeCompare(s.Bytes(), other.Bytes()) == 1
}

// Block returns the key's cipher. s must not be the zero Secret.
func (s Secret) Block() cipher.Block {
	m := s.m
	m.once.Do(func() {
		// New checked the length, which is all that these constructors refuse.
		switch {
		case m.algorithm == AES:
			m.block, _ = aes.NewCipher(m.value)
		case len(m.value) == 8:
			m.block, _ = des.NewCipher(m.value)
		default:
			m.block, _ = des.NewTripleDESCipher(slices.Concat(m.value, m.value[:8])[:24])
		}
	})
	return m.block
}

// Left returns the first eight bytes as a single DES key. s must not be the
// zero Secret.
func (s Secret) Left() Secret {
	s.m.leftOnce.Do(func() { s.m.left = Must(TDES, s.m.value[:8]) })
	return s.m.left
}

// Encrypt implements [Key].
func (s Secret) Encrypt(plain []byte) ([]byte, error) { return s.ecb(plain, cipher.Block.Encrypt) }

// Decrypt implements [Key].
func (s Secret) Decrypt(encrypted []byte) ([]byte, error) {
	return s.ecb(encrypted, cipher.Block.Decrypt)
}

func (s Secret) ecb(in []byte, crypt func(block cipher.Block, dst, src []byte)) ([]byte, error) {
	if s.IsZero() {
		return nil, errNoKey
	}
	block := s.Block()
	size := block.BlockSize()
	if len(in)%size != 0 {
		return nil, ErrNotWholeBlocks
	}
	out := make([]byte, len(in))
	for i := 0; i < len(in); i += size {
		crypt(block, out[i:], in[i:])
	}
	return out, nil
}

func (s Secret) String() string {
	kcv, err := KCV(s)
	if err != nil {
		return "no key"
	}
	return fmt.Sprintf("%s key with KCV %X", s.Algorithm(), kcv)
}

// Format prints the check value, whatever the verb.
func (s Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, s.String()) }

// OddParity returns value with each byte's low bit set to make its parity odd.
func OddParity(value []byte) []byte {
	out := make([]byte, len(value))
	for i, b := range value {
		out[i] = b ^ byte(1-bits.OnesCount8(b)%2)
	}
	return out
}

// HasOddParity reports whether every byte has odd parity, as DES keys should.
func HasOddParity(value []byte) bool { return bytes.Equal(value, OddParity(value)) }
