// Package tr31 wraps and unwraps symmetric keys in the key blocks of ASC X9
// TR-31 (now ANSI X9.143), which bind a key to its permitted use.
//
// [Unwrap] reads versions A to D. [Wrap] writes B under a 3DES key and D under
// an AES key; the key variants of A and C are deprecated. For B and D the key
// block protection key (KBPK) may be in an HSM.
package tr31

import (
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/keys"
)

var (
	// ErrMalformed means that text is not a key block.
	ErrMalformed = errors.New("the key block is malformed")
	// ErrAuthentication means that a block's MAC is wrong.
	ErrAuthentication = errors.New("the key block was changed, or made under another protection key")
	// ErrWeakerKey means that a key would be only as safe as a weaker one.
	ErrWeakerKey = errors.New("the protection key is weaker than the key")
)

// lengthSize is the size of the key's length in bits, which precedes it.
const lengthSize = 2

// Unwrap authenticates a key block and returns its key. It is for the caller
// to honour the header.
func Unwrap(kbpk keys.Key, block string) (Header, keys.Secret, error) {
	header, size, err := parseHeader(block)
	if err != nil {
		return Header{}, keys.Secret{}, err
	}
	payload, err := open(kbpk, header.Version, []byte(block[:size]), block[size:])
	if err != nil {
		return Header{}, keys.Secret{}, err
	}
	defer clear(payload)
	bits := int(binary.BigEndian.Uint16(payload))
	if bits%8 != 0 || bits/8 > len(payload)-lengthSize {
		return Header{}, keys.Secret{}, fmt.Errorf("%w: its key cannot have %d bits", ErrMalformed, bits)
	}
	algorithm, err := header.cipher()
	if err != nil {
		return Header{}, keys.Secret{}, err
	}
	key, err := keys.New(algorithm, payload[lengthSize:][:bits/8])
	if err != nil {
		return Header{}, keys.Secret{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return header, key, nil
}

// open returns the clear payload, of at least one cipher block.
func open(kbpk keys.Key, version Version, header []byte, rest string) ([]byte, error) {
	blockSize, macSize := version.cipher().BlockSize(), version.macSize()
	body, err := hex.DecodeString(rest)
	n := len(body) - macSize
	if err != nil || n < blockSize || n%blockSize != 0 {
		return nil, fmt.Errorf("%w: after the header must come whole cipher blocks and a MAC, in hex", ErrMalformed)
	}
	encrypted, mac := body[:n], body[n:]
	b, err := bind(kbpk, version)
	if err != nil {
		return nil, err
	}
	iv := mac
	if version.usesVariants() {
		iv = header[:blockSize]
	}
	payload, err := keys.DecryptCBC(b.encryption, iv, encrypted)
	if err != nil {
		return nil, err
	}
	var want []byte
	if version.usesVariants() {
		want, err = keys.CBCMAC(b.authentication, nil, slices.Concat(header, encrypted))
	} else {
		want, err = keys.CMAC(b.authentication, slices.Concat(header, payload))
	}
	if err != nil {
		return nil, err
	}
	if subtle.ConstantTimeCompare(mac, want[:macSize]) != 1 {
		return nil, ErrAuthentication
	}
	return payload, nil
}

// Wrap returns a key block. It sets the header's version and algorithm from
// the two keys, and pads the key so that the block does not show its length.
func Wrap(random io.Reader, kbpk keys.Key, header Header, key keys.Secret) (string, error) {
	if have, need := Strength(kbpk), Strength(key); have < need {
		return "", fmt.Errorf("%w: it has %d bits of strength, and the key %d", ErrWeakerKey, have, need)
	}
	header.Version = B
	if kbpk.Algorithm() == keys.AES {
		header.Version = D
	}
	longest := 24
	switch {
	case key.Algorithm() == keys.AES:
		header.Algorithm, longest = 'A', 32
	case key.Size() == 8:
		header.Algorithm = 'D'
	default:
		header.Algorithm = 'T'
	}
	blockSize := kbpk.Algorithm().BlockSize()
	padding := make([]byte, (lengthSize+longest+blockSize-1)/blockSize*blockSize-lengthSize-key.Size())
	if _, err := io.ReadFull(random, padding); err != nil {
		return "", fmt.Errorf("pad the key: %w", err)
	}
	return seal(kbpk, header, key, padding)
}

// seal is the key derivation binding method: the MAC of the clear key is also
// the IV under which it is encrypted.
func seal(kbpk keys.Key, header Header, key keys.Secret, padding []byte) (string, error) {
	payload := slices.Concat(binary.BigEndian.AppendUint16(nil, uint16(8*key.Size())), key.Bytes(), padding)
	defer clear(payload)
	text, err := header.encode(2 * (len(payload) + header.Version.macSize()))
	if err != nil {
		return "", err
	}
	b, err := bind(kbpk, header.Version)
	if err != nil {
		return "", err
	}
	mac, err := keys.CMAC(b.authentication, slices.Concat([]byte(text), payload))
	if err != nil {
		return "", err
	}
	encrypted, err := keys.EncryptCBC(b.encryption, mac, payload)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%s%X%X", text, encrypted, mac), nil
}
