package pki

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"fmt"
	"slices"
)

// The frame of a signed block (Book 2 A2.1).
const (
	header    = 0x6A
	trailer   = 0xBC
	padding   = 0xBB
	frameSize = 1 + sha1.Size + 1

	hashSHA1     = 0x01
	algorithmRSA = 0x01
)

// The formats of signed data.
const (
	formatIssuerCertificate = 0x02
	formatStaticData        = 0x03
	formatCardCertificate   = 0x04
	formatDynamicData       = 0x05
)

var (
	// ErrWrongKey means that a signature does not open to EMV's frame: another
	// key made it, or it is damaged.
	ErrWrongKey = errors.New("it was not signed with that key, or is damaged")
	// ErrWrongData means that a signature is the key's, but over other data.
	ErrWrongData = errors.New("it was signed over other data")
)

// seal signs body, padded to fill the block, and the data that stays outside it.
func (k PrivateKey) seal(body []byte, outside ...[]byte) ([]byte, error) {
	body = slices.Concat(body, bytes.Repeat([]byte{padding}, len(k.Public().Modulus)-frameSize-len(body)))
	return k.sign(slices.Concat([]byte{header}, body, digest(body, outside), []byte{trailer}))
}

// open returns a signature's body, which has the given format. When only the
// hash differs it returns the body with [ErrWrongData].
func (k PublicKey) open(format byte, signature []byte, outside ...[]byte) ([]byte, error) {
	block, err := k.Recover(signature)
	if err != nil {
		return nil, err
	}
	end := len(block) - 1
	if block[0] != header || block[end] != trailer {
		return nil, ErrWrongKey
	}
	body := block[1 : end-sha1.Size]
	if body[0] != format {
		return nil, fmt.Errorf("it has format %02X, not %02X", body[0], format)
	}
	if !bytes.Equal(digest(body, outside), block[end-sha1.Size:end]) {
		return body, ErrWrongData
	}
	return body, nil
}

func digest(body []byte, outside [][]byte) []byte {
	hash := sha1.Sum(slices.Concat(body, slices.Concat(outside...)))
	return hash[:]
}

// SignStaticData returns tag 93 for SDA, with the issuer's data authentication
// code (Book 2 5.1).
func SignStaticData(issuer PrivateKey, code [2]byte, static []byte) ([]byte, error) {
	return issuer.seal([]byte{formatStaticData, hashSHA1, code[0], code[1]}, static)
}

// VerifyStaticData checks tag 93 and returns its data authentication code
// (Book 2 5.4).
func VerifyStaticData(issuer PublicKey, signature, static []byte) ([]byte, error) {
	body, err := issuer.open(formatStaticData, signature, static)
	if err != nil {
		return nil, fmt.Errorf("the signed static data is wrong: %w", err)
	}
	return body[2:4], nil
}

// VerifyDynamicData checks a card's signature over the terminal's data and
// returns the card's own dynamic data (Book 2 6.5.2).
func VerifyDynamicData(card PublicKey, signature, terminal []byte) ([]byte, error) {
	body, err := card.open(formatDynamicData, signature, terminal)
	if err == nil && int(body[2]) > len(body)-3 {
		err = errors.New("its dynamic data is longer than the signature")
	}
	if err != nil {
		return nil, fmt.Errorf("the card's dynamic signature is wrong: %w", err)
	}
	return body[3:][:body[2]], nil
}
