package scp

import (
	"errors"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

const desBlock = 8

// session01 is SCP01 with implementation option 05: full triple DES MACs,
// each the next one's ICV.
type session01 struct {
	hello    Hello
	enc, mac keys.Secret
	dek      keys.Key
	chain    []byte
}

func newSession01(h Hello, static Keys) (*session01, error) {
	card, host := h.CardChallenge, h.HostChallenge
	if len(card) != desBlock || len(host) != desBlock {
		return nil, apdu.ErrMalformed
	}
	data := slices.Concat(card[4:], host[:4], card[:4], host[4:])
	enc, encErr := asDES(static.ENC.Encrypt(data))
	mac, macErr := asDES(static.MAC.Encrypt(data))
	return &session01{hello: h, enc: enc, mac: mac, dek: static.DEK}, errors.Join(encErr, macErr)
}

func (s *session01) cryptograms() (card, host []byte, err error) {
	return desCryptograms(s.enc, s.hello.HostChallenge, s.hello.CardChallenge)
}

// desCryptograms are the cryptograms of SCP01 and SCP02 (CPS 6.4.1.1).
func desCryptograms(enc keys.Secret, fromHost, fromCard []byte) (card, host []byte, err error) {
	card, cardErr := keys.CBCMAC(enc, nil, keys.Pad80(slices.Concat(fromHost, fromCard), desBlock))
	host, hostErr := keys.CBCMAC(enc, nil, keys.Pad80(slices.Concat(fromCard, fromHost), desBlock))
	return card, host, errors.Join(cardErr, hostErr)
}

func (s *session01) authenticate(c apdu.Command) (apdu.Command, error) { return s.wrap(c, MAC) }

func (s *session01) wrap(c apdu.Command, level Level) (_ apdu.Command, err error) {
	body := c.Data
	if level.has(commandEncryption) && len(body) > 0 {
		// The length goes inside, and whole blocks get no padding.
		if body = append([]byte{byte(len(body))}, body...); len(body)%desBlock != 0 {
			body = keys.Pad80(body, desBlock)
		}
		if body, err = keys.EncryptCBC(s.enc, nil, body); err != nil {
			return c, err
		}
	}
	if len(body)+desBlock > maxShort {
		return c, errors.New("SCP01 has no extended lengths")
	}
	signed := append(macHeader(c, len(c.Data)+desBlock, 0), c.Data...)
	s.chain, err = keys.CBCMAC(s.mac, s.chain, keys.Pad80(signed, desBlock))
	c.CLA, c.Data = c.CLA|claSecure, slices.Concat(body, s.chain)
	return c, err
}

func (s *session01) unwrap(apdu.Command, apdu.Response, Level) (apdu.Response, error) {
	return apdu.Response{}, ErrLevel
}

func (s *session01) encryptSecret(padded []byte) ([]byte, error) { return s.dek.Encrypt(padded) }

func (s *session01) responseKey() keys.Secret { return s.mac }
