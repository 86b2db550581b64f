package storage

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"hash"

	"golang.org/x/crypto/chacha20poly1305"
)

const keySize = 32

// A keyring holds the master key of each compartment that an operator may open.
type keyring map[Compartment][]byte

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // crypto/rand.Read never fails
	return b
}

// frame joins parts, each after its length, so that no two lists give the same bytes.
func frame(parts ...[]byte) []byte {
	size := 0
	for _, p := range parts {
		size += binary.MaxVarintLen32 + len(p)
	}
	out := make([]byte, 0, size)
	for _, p := range parts {
		out = append(binary.AppendUvarint(out, uint64(len(p))), p...)
	}
	return out
}

func unframe(b []byte) (parts [][]byte, ok bool) {
	for len(b) > 0 {
		size, n := binary.Uvarint(b)
		if n <= 0 || size > uint64(len(b[n:])) {
			return nil, false
		}
		parts, b = append(parts, b[n:][:size]), b[n:][size:]
	}
	return parts, true
}

// A prf is HMAC-SHA-256 under one key. It is not safe for concurrent use.
type prf struct{ hash.Hash }

func newPRF(key []byte) prf { return prf{hmac.New(sha256.New, key)} }

func (p prf) of(purpose string, parts ...[]byte) []byte {
	p.Reset()
	_, _ = p.Write(frame([]byte(purpose))) // a hash never fails to write
	_, _ = p.Write(frame(parts...))
	return p.Sum(nil)
}

// A sealKey seals values with XChaCha20-Poly1305 under random nonces.
type sealKey []byte

// seal encrypts plain and binds it to place.
func (k sealKey) seal(plain, place []byte) ([]byte, error) {
	aead, err := chacha20poly1305.NewX(k)
	if err != nil {
		return nil, err
	}
	nonce := random(aead.NonceSize())
	return aead.Seal(nonce, nonce, plain, place), nil
}

func (k sealKey) open(sealed, place []byte) (plain []byte, ok bool) {
	aead, err := chacha20poly1305.NewX(k)
	if err != nil || len(sealed) < aead.NonceSize() {
		return nil, false
	}
	plain, err = aead.Open(nil, sealed[:aead.NonceSize()], sealed[aead.NonceSize():], place)
	return plain, err == nil
}

func checksum(b []byte) []byte {
	sum := sha256.Sum256(b)
	return sum[:]
}
