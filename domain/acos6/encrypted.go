package acos6

import (
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// The data objects of SM-ENC (Table 22). Their lengths are one plain byte,
// also above 127.
const (
	smCryptogram = 0x87
	smHeader     = 0x89
	smChecksum   = 0x8E
	smLength     = 0x97
	smStatus     = 0x99

	maxEncryptedData = 240
)

// Encrypted returns card under SM-ENC (5.6). It suits ACOS3 too; with a SAM's
// session it is the first method of 9.7.
func (s *Session) Encrypted(card apdu.Card) apdu.Card { return encryptedCard{card, s} }

type encryptedCard struct {
	apdu.Card
	session *Session
}

func (c encryptedCard) Transmit(raw []byte) ([]byte, error) {
	command, err := apdu.ParseCommand(raw)
	if err != nil {
		return nil, err
	}
	command.CLA |= classEncrypted
	header := []byte{command.CLA, command.INS, command.P1, command.P2}
	if command.Data, err = c.wrap(header, command); err != nil {
		return nil, err
	}
	command.Ne = 0
	response, err := apdu.Exchange(c.Card, command)
	if err != nil || response.Status != apdu.OK {
		return bareRefusal(response, err)
	}
	return c.unwrap(header, response.Data)
}

// bareRefusal passes on a status that came without protection. Any but 9000
// may, so none that reads as success is accepted.
func bareRefusal(response apdu.Response, err error) ([]byte, error) {
	if err == nil && response.Status.SW1()&0xF0 != 0x60 {
		err = fmt.Errorf("%w: status %s came without a MAC", apdu.ErrMalformed, response.Status.Hex())
	}
	if err != nil {
		return nil, err
	}
	return apdu.Response{Status: response.Status}.Encode(), nil
}

// nextIV steps the sequence number (5.6.3).
func (c encryptedCard) nextIV() []byte {
	c.session.sequence++
	return binary.BigEndian.AppendUint64(nil, uint64(c.session.sequence))
}

// wholeBlocks pads only data that needs it (5.6.6).
func wholeBlocks(data []byte) []byte {
	if len(data)%BlockSize == 0 {
		return data
	}
	return keys.Pad80(data, BlockSize)
}

// wrap is 5.6.8.
func (c encryptedCard) wrap(header []byte, command apdu.Command) ([]byte, error) {
	if size := max(len(command.Data), command.Ne%noData); size > maxEncryptedData {
		return nil, fmt.Errorf("SM-ENC carries at most %d bytes, not %d", maxEncryptedData, size)
	}
	iv, body := c.nextIV(), []byte{smLength, 1, byte(command.Ne & 0xFF)}
	if len(command.Data) > 0 {
		cryptogram, err := c.session.cipher(EncryptCBC, iv, wholeBlocks(command.Data))
		if err != nil {
			return nil, err
		}
		padding := len(cryptogram) - len(command.Data)
		body = slices.Concat([]byte{smCryptogram, byte((len(cryptogram) + 1) & 0xFF), byte(padding & 0xFF)}, cryptogram)
	}
	mac, err := c.mac(iv, header, body)
	return slices.Concat(body, []byte{smChecksum, MACSize}, mac), err
}

func (c encryptedCard) mac(iv, header, body []byte) ([]byte, error) {
	mac, err := c.session.cipher(MAC, iv, wholeBlocks(slices.Concat([]byte{smHeader, 4}, header, body)))
	if err != nil {
		return nil, err
	}
	return mac[:MACSize], nil
}

func (c encryptedCard) unwrap(header, raw []byte) ([]byte, error) {
	answer, err := parseSecureAnswer(raw)
	if err != nil {
		return nil, err
	}
	iv := c.nextIV()
	mac, err := c.mac(iv, header, answer.signed)
	if err != nil {
		return nil, err
	}
	if subtle.ConstantTimeCompare(mac, answer.mac) != 1 {
		return nil, ErrNotGenuine
	}
	data, err := c.session.cipher(DecryptCBC, iv, answer.cryptogram)
	if err != nil {
		return nil, err
	}
	return slices.Concat(data[:answer.size], answer.status), nil
}

// secureAnswer is an answer under SM-ENC. size is that of its plain data.
type secureAnswer struct {
	signed, cryptogram, status, mac []byte
	size                            int
}

// parseSecureAnswer reads at most 255 bytes. 5.6.8.1 announces two bytes more
// than its objects have, so a trailing 9000 is ignored.
func parseSecureAnswer(raw []byte) (secureAnswer, error) {
	const tail = 10
	var a secureAnswer
	rest := raw
	if len(rest) > 2 && rest[0] == smCryptogram {
		end, padding := 2+int(rest[1]), int(rest[2])
		if end > len(rest) || end < 3+BlockSize || (end-3)%BlockSize != 0 || padding >= BlockSize {
			return a, fmt.Errorf("%w: its cryptogram has a wrong length", apdu.ErrMalformed)
		}
		a.cryptogram, a.size, rest = rest[3:end], end-3-padding, rest[end:]
	}
	ends := len(rest) == tail || (len(rest) == tail+2 && rest[tail] == 0x90 && rest[tail+1] == 0)
	if !ends || rest[0] != smStatus || rest[1] != 2 || rest[4] != smChecksum || rest[5] != MACSize {
		return a, fmt.Errorf("%w: it lacks its status or its MAC", apdu.ErrMalformed)
	}
	a.signed, a.status, a.mac = raw[:len(raw)-len(rest)+4], rest[2:4], rest[6:tail]
	return a, nil
}

// Secure returns an ACOS3 card whose commands the SAM wraps and whose answers
// it checks: the second method, of 9.8. The two must have authenticated.
func (s SAM) Secure(card apdu.Card) apdu.Card { return wrappedCard{card, s} }

type wrappedCard struct {
	apdu.Card
	sam SAM
}

func (c wrappedCard) Transmit(raw []byte) ([]byte, error) {
	const modeACOS3 = 0x08
	command := c.sam.command(InsEncrypt, modeACOS3|c.sam.des(), byte(SessionKey), raw)
	wrapped, err := wire.Ask(c.sam, command, wire.AnySize)
	if err != nil {
		return nil, err
	}
	secure, err := apdu.ParseCommand(wrapped)
	if err != nil {
		return nil, fmt.Errorf("%w: the SAM built no command", apdu.ErrMalformed)
	}
	response, err := apdu.Exchange(c.Card, secure)
	if err != nil || response.Status != apdu.OK {
		return bareRefusal(response, err)
	}
	answer, err := parseSecureAnswer(response.Data)
	if err != nil {
		return nil, err
	}
	// Whether the SAM appends the status is not documented, so it is taken
	// from the answer that the SAM has vouched for.
	command.INS, command.Data = InsDecrypt, response.Data
	data, err := wire.Ask(c.sam, command, wire.AnySize)
	if _, refused := apdu.StatusOf(err); refused || (err == nil && len(data) < answer.size) {
		return nil, errors.Join(ErrNotGenuine, err)
	}
	if err != nil {
		return nil, err
	}
	return slices.Concat(data[:answer.size], answer.status), nil
}
