package acos6

import (
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

const (
	classSigned    = 0x04
	classEncrypted = 0x0C
	maxSignedData  = 128
)

// cipher computes with a session key, in the host or in a SAM.
type cipher func(op Operation, iv, data []byte) ([]byte, error)

func localCipher(key keys.Secret) cipher {
	return func(op Operation, iv, data []byte) ([]byte, error) {
		switch op {
		case EncryptECB:
			return key.Encrypt(data)
		case DecryptECB:
			return key.Decrypt(data)
		case EncryptCBC:
			return keys.EncryptCBC(key, iv, data)
		case DecryptCBC:
			return keys.DecryptCBC(key, iv, data)
		case RetailMAC:
			return keys.RetailMAC(key, iv, data)
		default:
			return keys.CBCMAC(key, iv, data)
		}
	}
}

// Session is the result of a mutual authentication. It lasts until the card,
// or the SAM that holds its key, is reset or authenticates again.
type Session struct {
	cipher    cipher
	challenge []byte
	// signed counts SM-MAC commands; sequence is SM-ENC's number.
	signed, sequence uint16
}

func newSession(c cipher, challenge []byte) *Session {
	return &Session{cipher: c, challenge: challenge, sequence: binary.BigEndian.Uint16(challenge[BlockSize-2:])}
}

// HideCode encrypts an 8-byte PIN or code for submission (5.8.1).
func (s *Session) HideCode(code []byte) ([]byte, error) { return s.cipher(EncryptECB, nil, code) }

// HideNewCode prepares a new 8-byte PIN, which travels decrypted (5.8.2, 9.6).
func (s *Session) HideNewCode(code []byte) ([]byte, error) { return s.cipher(DecryptECB, nil, code) }

// Signed returns card under SM-MAC (5.5), for the commands of Table 21.
func (s *Session) Signed(card apdu.Card) apdu.Card { return signedCard{card, s} }

type signedCard struct {
	apdu.Card
	session *Session
}

func (c signedCard) Transmit(raw []byte) ([]byte, error) {
	command, err := apdu.ParseCommand(raw)
	if err != nil {
		return nil, err
	}
	wanted := command.Ne % noData
	size := max(len(command.Data), wanted)
	if size > maxSignedData {
		return nil, fmt.Errorf("SM-MAC carries at most %d bytes, not %d", maxSignedData, size)
	}
	header := []byte{command.CLA | classSigned, command.INS, command.P1, command.P2, byte((size + MACSize) & 0xFF)}
	if len(command.Data) == 0 && wanted > 0 {
		return c.fetch(header)
	}
	mac, err := c.mac(header, command.Data)
	if err != nil {
		return nil, err
	}
	return c.Card.Transmit(slices.Concat(header, command.Data, mac))
}

// fetch is 5.5.2.
func (c signedCard) fetch(header []byte) ([]byte, error) {
	answer, err := c.Card.Transmit(header)
	if err != nil {
		return nil, err
	}
	response, err := apdu.ParseResponse(answer)
	if err != nil || response.Status != apdu.OK {
		return answer, err
	}
	end := len(response.Data) - MACSize
	if end < 0 {
		return nil, fmt.Errorf("%w: it has no MAC", apdu.ErrMalformed)
	}
	mac, err := c.mac(header, response.Data[:end])
	if err != nil {
		return nil, err
	}
	if subtle.ConstantTimeCompare(mac, response.Data[end:]) != 1 {
		return nil, ErrNotGenuine
	}
	return apdu.Response{Data: response.Data[:end], Status: apdu.OK}.Encode(), nil
}

// mac is 5.5.3.
func (c signedCard) mac(header, data []byte) ([]byte, error) {
	s := c.session
	iv := binary.BigEndian.AppendUint32(slices.Clone(s.challenge[:MACSize]), uint32(s.signed))
	s.signed++
	mac, err := s.cipher(RetailMAC, iv, keys.Pad80(slices.Concat(header, data), BlockSize))
	if err != nil {
		return nil, err
	}
	return mac[:MACSize], nil
}
