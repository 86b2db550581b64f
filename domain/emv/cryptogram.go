package emv

import (
	"fmt"
	"slices"

	"samdesk/domain/keys"
)

const (
	cryptogramSize = 8
	arpc2Size      = 4
)

// SessionKey derives a transaction's key from a card key by the common method
// (Book 2 A1.3.1). r is the ATC, or another value of up to one block.
func SessionKey(card keys.Key, r []byte) (keys.Secret, error) {
	size := card.Algorithm().BlockSize()
	blocks := make([]byte, size, 2*size)
	copy(blocks, r)
	if card.Size() > size {
		blocks = append(blocks, blocks...)
		blocks[2], blocks[size+2] = 0xF0, 0x0F
	}
	value, err := card.Encrypt(blocks)
	if err != nil {
		return keys.Secret{}, fmt.Errorf("derive a session key: %w", err)
	}
	if card.Algorithm() == keys.TDES {
		return keys.New(keys.TDES, keys.OddParity(value))
	}
	return keys.New(keys.AES, value[:card.Size()])
}

// Cryptogram is the ARQC, TC or AAC over a transaction's data (Book 2 8.1.2).
func Cryptogram(session keys.Secret, data []byte) ([]byte, error) {
	if session.Algorithm() == keys.TDES {
		return keys.RetailMAC(session, nil, keys.Pad80(data, keys.TDES.BlockSize()))
	}
	mac, err := keys.CMAC(session, data)
	if err != nil {
		return nil, err
	}
	return mac[:cryptogramSize], nil
}

// ZeroPaddedCryptogram is the cryptogram of older DES applications, which pad
// the data with zeros alone (ISO 9797-1 method 1).
func ZeroPaddedCryptogram(key keys.Secret, data []byte) ([]byte, error) {
	size := keys.TDES.BlockSize()
	return keys.RetailMAC(key, nil, slices.Concat(data, make([]byte, (size-len(data)%size)%size)))
}

// ARPC1 is the issuer's answer to an ARQC by method 1, over the authorisation
// response code (Book 2 8.2.1).
func ARPC1(key keys.Key, arqc, arc []byte) ([]byte, error) {
	block := make([]byte, key.Algorithm().BlockSize())
	copy(block, arqc)
	copy(block, keys.XOR(arqc, arc))
	arpc, err := key.Encrypt(block)
	if err != nil {
		return nil, fmt.Errorf("compute an ARPC: %w", err)
	}
	return arpc[:cryptogramSize], nil
}

// ARPC2 is the issuer's answer by method 2, over the card status update and
// any proprietary data (Book 2 8.2.2).
func ARPC2(session keys.Secret, arqc, csu, proprietary []byte) ([]byte, error) {
	mac, err := Cryptogram(session, slices.Concat(arqc, csu, proprietary))
	if err != nil {
		return nil, err
	}
	return mac[:arpc2Size], nil
}
