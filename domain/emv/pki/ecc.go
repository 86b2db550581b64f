package pki

import (
	"crypto/ecdh"
	"errors"
	"fmt"
	"io"
)

const eccKeySize = 32

// GenerateECC returns a P-256 secret key, for DGI 8105 or 8106.
func GenerateECC(random io.Reader) ([]byte, error) {
	// One draw in four thousand million is not below the curve's order.
	const draws = 8
	secret := make([]byte, eccKeySize)
	for range draws {
		if _, err := io.ReadFull(random, secret); err != nil {
			return nil, fmt.Errorf("generate an ECC key: %w", err)
		}
		if _, err := ECCPublicKey(secret); err == nil {
			return secret, nil
		}
	}
	return nil, errors.New("generate an ECC key: the random source yields no key")
}

// ECCPublicKey returns the x and y of a P-256 secret key's public point.
func ECCPublicKey(secret []byte) ([]byte, error) {
	key, err := ecdh.P256().NewPrivateKey(secret)
	if err != nil {
		return nil, errors.New("a P-256 secret key has 32 bytes, is not zero, and is below the curve's order")
	}
	return key.PublicKey().Bytes()[1:], nil
}
