// Package keys holds symmetric keys and the cipher modes that card protocols
// build on. It is all that a virtual card shares with the host's side.
//
// A [Key] may live in an HSM, so code that uses a master key takes a Key and
// handles its errors. A [Secret] is a key whose bytes are in memory.
package keys

import (
	"crypto/aes"
	"crypto/des"
	"errors"
	"fmt"
)

// Algorithm is a key's cipher.
type Algorithm string

const (
	// TDES is DES with a key of 8, 16 or 24 bytes.
	TDES Algorithm = "tdes"
	// AES has a key of 16, 24 or 32 bytes.
	AES Algorithm = "aes"
)

// BlockSize is the cipher's block size in bytes.
func (a Algorithm) BlockSize() int {
	if a == AES {
		return aes.BlockSize
	}
	return des.BlockSize
}

// Key encrypts and decrypts without giving its bytes away. Its methods are
// safe for concurrent use and return new slices.
type Key interface {
	Algorithm() Algorithm
	// Size is the key's length in bytes.
	Size() int
	// Encrypt and Decrypt work in ECB mode. They fail when the input is not
	// whole blocks, or when the device that holds the key does.
	Encrypt(plain []byte) ([]byte, error)
	Decrypt(encrypted []byte) ([]byte, error)
}

// ErrNotWholeBlocks means that data was not padded to the cipher's block size.
var ErrNotWholeBlocks = errors.New("the data is not a whole number of cipher blocks")

// KCV is a key's check value: the first three bytes of a block of zeros under
// DES, or of a block of 01 bytes under AES (CPS 3.2).
func KCV(key Key) ([]byte, error) {
	block := make([]byte, key.Algorithm().BlockSize())
	if key.Algorithm() == AES {
		for i := range block {
			block[i] = 0x01
		}
	}
	encrypted, err := key.Encrypt(block)
	if err != nil {
		return nil, fmt.Errorf("compute the check value: %w", err)
	}
	return encrypted[:3], nil
}
