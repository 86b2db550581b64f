package wdcmc

import (
	"slices"

	"samdesk/domain/keys"
	"samdesk/domain/pin"
)

// This file holds the four things that the host computes. The manual gives the
// first two in words, and left the others to figures that are lost.

const (
	blockSize = 8
	macSize   = 4
)

// authenticationCryptogram is D1 of "External Authentication (Perso)". The
// manual's example reproduces.
func authenticationCryptogram(key keys.Key, challenge []byte) ([]byte, error) {
	return key.Encrypt(challenge)
}

// pinCryptogram is the data of "Verify PIN": the PIN, padded with zeros, under
// DES with itself as the key. Samdesk's PINs are ASCII digits.
func pinCryptogram(p pin.PIN) ([]byte, error) {
	padded := padZeros([]byte(p.Digits()))
	key, err := keys.New(keys.TDES, padded)
	if err != nil {
		return nil, err
	}
	return key.Encrypt(padded)
}

// sealPINBlock is the data of "PIN Change / Un-Block". ASSUMED: the block is
// padded with zeros and encrypted in 3DES-CBC with a zero IV; the MAC is the
// start of the last CBC block over the result, padded with 80 00….
func sealPINBlock(key keys.Key, block []byte) ([]byte, error) {
	encrypted, err := keys.EncryptCBC(key, nil, padZeros(block))
	if err != nil {
		return nil, err
	}
	mac, err := keys.CBCMAC(key, nil, keys.Pad80(encrypted, blockSize))
	if err != nil {
		return nil, err
	}
	return append(encrypted, mac[:macSize]...), nil
}

// sealKeyData is the data of "Write Key" with CLA 84. ASSUMED, as in the
// related FMCOS: length, data and 80 00… in ECB; then the start of a retail MAC
// over the header, Lc and that, with the card's challenge as IV.
func sealKeyData(key keys.Secret, challenge, header, data []byte) ([]byte, error) {
	plain := append([]byte{byte(len(data))}, data...)
	if len(plain)%blockSize != 0 {
		plain = keys.Pad80(plain, blockSize)
	}
	encrypted, err := key.Encrypt(plain)
	if err != nil {
		return nil, err
	}
	covered := slices.Concat(header, []byte{byte(len(encrypted) + macSize)}, encrypted)
	mac, err := keys.RetailMAC(key, challenge, keys.Pad80(covered, blockSize))
	if err != nil {
		return nil, err
	}
	return append(encrypted, mac[:macSize]...), nil
}

func padZeros(data []byte) []byte {
	return slices.Concat(data, make([]byte, -len(data)&(blockSize-1)))
}
