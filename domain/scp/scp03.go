package scp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

const aesBlock = 16

// SCP03's derivation constants (CPS 4.3.2.9, 4.3.2.10, 4.3.3.7, Table 6-1).
const (
	deriveCardCryptogram = 0x00
	deriveHostCryptogram = 0x01
	deriveChallenge      = 0x02
	deriveENC            = 0x04
	deriveMAC            = 0x06
	deriveRMAC           = 0x07
)

// session03 is SCP03, S8 or S16.
type session03 struct {
	context        []byte
	macSize        int
	enc, mac, rmac keys.Secret
	dek            keys.Key
	chain          []byte
	counter        uint64
	countDataOnly  bool
}

func newSession03(h Hello, static Keys, countDataOnly bool) (*session03, error) {
	s := &session03{
		context: slices.Concat(h.HostChallenge, h.CardChallenge), macSize: len(h.HostChallenge),
		dek: static.DEK, chain: make([]byte, aesBlock), countDataOnly: countDataOnly,
	}
	if s.macSize != 8 && s.macSize != 16 {
		return nil, fmt.Errorf("an SCP03 challenge has 8 or 16 bytes, not %d", s.macSize)
	}
	var errs [3]error
	s.enc, errs[0] = asAES(kdf(static.ENC, deriveENC, static.ENC.Size(), s.context))
	s.mac, errs[1] = asAES(kdf(static.MAC, deriveMAC, static.MAC.Size(), s.context))
	s.rmac, errs[2] = asAES(kdf(static.MAC, deriveRMAC, static.MAC.Size(), s.context))
	return s, errors.Join(errs[:]...)
}

func (s *session03) cryptograms() (card, host []byte, err error) {
	card, cardErr := kdf(s.mac, deriveCardCryptogram, s.macSize, s.context)
	host, hostErr := kdf(s.mac, deriveHostCryptogram, s.macSize, s.context)
	return card, host, errors.Join(cardErr, hostErr)
}

// authenticate signs a command behind the whole of the previous CMAC (CPS 6.4.2.2).
func (s *session03) authenticate(c apdu.Command) (_ apdu.Command, err error) {
	lc := len(c.Data) + s.macSize
	if s.chain, err = keys.CMAC(s.mac, slices.Concat(s.chain, macHeader(c, lc, lc), c.Data)); err != nil {
		return c, err
	}
	c.CLA, c.Data = c.CLA|claSecure, slices.Concat(c.Data, s.chain[:s.macSize])
	return c, nil
}

// wrap encrypts the data and then signs the command (CPS 4.3.4.15).
func (s *session03) wrap(c apdu.Command, level Level) (apdu.Command, error) {
	if len(c.Data) > 0 || !s.countDataOnly {
		s.counter++
	}
	if level.has(commandEncryption) && len(c.Data) > 0 {
		iv, err := s.iv(0x00)
		if err == nil {
			c.Data, err = keys.EncryptCBC(s.enc, iv, keys.Pad80(c.Data, aesBlock))
		}
		if err != nil {
			return c, err
		}
	}
	return s.authenticate(c)
}

// iv is the encrypted counter (CPS 6.5.3.2), whose first byte is 80 for answers.
func (s *session03) iv(direction byte) ([]byte, error) {
	return s.enc.Encrypt(binary.BigEndian.AppendUint64([]byte{direction, 7: 0}, s.counter))
}

// unwrap checks the R-MAC and then decrypts the data (CPS 6.4.3).
func (s *session03) unwrap(_ apdu.Command, r apdu.Response, level Level) (apdu.Response, error) {
	if bareError(r) {
		return apdu.Response{Status: r.Status}, nil
	}
	r, received, err := cutMAC(r, s.macSize)
	if err != nil {
		return r, err
	}
	computed, err := keys.CMAC(s.rmac, slices.Concat(s.chain, r.Encode()))
	if err != nil {
		return r, err
	}
	if err := checkMAC(received, computed[:s.macSize]); err != nil || !level.has(responseEncryption) || len(r.Data) == 0 {
		return r, err
	}
	if r.Data, err = s.decrypt(r.Data); err != nil {
		return r, fmt.Errorf("%w: %w", apdu.ErrMalformed, err)
	}
	return r, nil
}

func (s *session03) decrypt(data []byte) ([]byte, error) {
	iv, err := s.iv(0x80)
	if err != nil {
		return nil, err
	}
	padded, err := keys.DecryptCBC(s.enc, iv, data)
	if err != nil {
		return nil, err
	}
	return keys.Unpad80(padded)
}

func (s *session03) encryptSecret(padded []byte) ([]byte, error) {
	return keys.EncryptCBC(s.dek, nil, padded)
}

func (s *session03) responseKey() keys.Secret { return s.rmac }
