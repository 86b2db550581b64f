package scp

import (
	"errors"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// The second byte of SCP02's derivation constants (CPS Table 6-1).
const (
	sessionCMAC = 0x01
	sessionRMAC = 0x02
	sessionDEK  = 0x81
	sessionENC  = 0x82
)

// session02 is SCP02 with implementation option 15 or 55.
type session02 struct {
	hello               Hello
	enc, mac, rmac, dek keys.Secret
	chain, answerChain  []byte
}

func newSession02(h Hello, static Keys) (*session02, error) {
	enc, encErr := sessionKey02(static.ENC, sessionENC, h.Counter)
	mac, macErr := sessionKey02(static.MAC, sessionCMAC, h.Counter)
	rmac, rmacErr := sessionKey02(static.MAC, sessionRMAC, h.Counter)
	dek, dekErr := sessionKey02(static.DEK, sessionDEK, h.Counter)
	return &session02{hello: h, enc: enc, mac: mac, rmac: rmac, dek: dek}, errors.Join(encErr, macErr, rmacErr, dekErr)
}

func sessionKey02(static keys.Key, constant byte, counter []byte) (keys.Secret, error) {
	return asDES(keys.EncryptCBC(static, nil, slices.Concat([]byte{0x01, constant}, counter, make([]byte, 12))))
}

// challenge02 is the pseudo-random card challenge (CPS 4.3.2.9).
func challenge02(static Keys, counter, aid []byte) ([]byte, error) {
	key, err := sessionKey02(static.MAC, sessionCMAC, counter)
	if err != nil {
		return nil, err
	}
	mac, err := keys.RetailMAC(key, nil, keys.Pad80(aid, desBlock))
	if err != nil {
		return nil, err
	}
	return mac[:6], nil
}

func (s *session02) cryptograms() (card, host []byte, err error) {
	return desCryptograms(s.enc, s.hello.HostChallenge, slices.Concat(s.hello.Counter, s.hello.CardChallenge))
}

func (s *session02) authenticate(c apdu.Command) (apdu.Command, error) {
	c, err := s.wrap(c, MAC)
	s.answerChain = s.chain
	return c, err
}

// wrap signs the plain command behind the previous C-MAC, then encrypts its
// data (CPS 6.4.2.2). Nothing precedes EXTERNAL AUTHENTICATE: real cards do
// not use the eight zero bytes that the text puts there.
func (s *session02) wrap(c apdu.Command, level Level) (_ apdu.Command, err error) {
	body := c.Data
	if level.has(commandEncryption) && len(body) > 0 {
		if body, err = keys.EncryptCBC(s.enc, nil, keys.Pad80(body, desBlock)); err != nil {
			return c, err
		}
	}
	signed := slices.Concat(s.chain, macHeader(c, len(c.Data)+desBlock, len(body)+desBlock), c.Data)
	s.chain, err = keys.RetailMAC(s.mac, nil, keys.Pad80(signed, desBlock))
	c.CLA, c.Data = c.CLA|claSecure, slices.Concat(body, s.chain)
	return c, err
}

// unwrap checks an R-MAC, which covers the plain command and the answer
// (GlobalPlatform Card Specification E.4.5). The card's chain takes in its
// refusals too, whether or not it sends their R-MAC.
func (s *session02) unwrap(c apdu.Command, r apdu.Response, _ Level) (_ apdu.Response, err error) {
	var received []byte
	if bareError(r) {
		r.Data = nil
	} else if r, received, err = cutMAC(r, desBlock); err != nil {
		return r, err
	}
	header := []byte{c.CLA &^ 0x07, c.INS, c.P1, c.P2, byte(len(c.Data))}
	signed := slices.Concat(header, c.Data, []byte{byte(len(r.Data))}, r.Encode())
	if s.answerChain, err = keys.RetailMAC(s.rmac, s.answerChain, keys.Pad80(signed, desBlock)); err != nil || bareError(r) {
		return r, err
	}
	return r, checkMAC(received, s.answerChain)
}

func (s *session02) encryptSecret(padded []byte) ([]byte, error) { return s.dek.Encrypt(padded) }

func (s *session02) responseKey() keys.Secret { return s.rmac }
