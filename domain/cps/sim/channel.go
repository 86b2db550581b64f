package sim

import (
	"bytes"
	"encoding/binary"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// The bits of a security level (Table 4-7).
const (
	levelDecrypt     = 0x02
	levelRMAC        = 0x10
	levelREncryption = 0x20
)

const maxAttempts = 10

// channel is a secure channel session, from INITIALIZE UPDATE on.
type channel struct {
	set                 *keySet
	enc, mac, rmac, dek keys.Secret
	hostCryptogram      []byte
	open                bool
	level               byte
	chain               []byte
	commands            uint64

	// target is the application that STORE DATA reaches.
	target []byte
	// partial is the start of groupings that span commands.
	partial  []byte
	sequence byte
	started  bool
	newKeys  map[uint16][]byte
}

func (s *channel) aes() bool { return s.set.Algorithm == keys.AES }

// sure takes the result of a cipher whose key and lengths the card has checked.
func sure(data []byte, _ error) []byte { return data }

func cmac(key keys.Secret, parts ...[]byte) []byte {
	return sure(keys.CMAC(key, slices.Concat(parts...)))
}

// derive is SCP03's KDF (6.3).
func derive(key keys.Secret, constant byte, size int, context ...[]byte) (out []byte) {
	label := binary.BigEndian.AppendUint16(append(make([]byte, 11), constant, 0), uint16(8*size))
	for i := byte(1); len(out) < size; i++ {
		out = append(out, cmac(key, label, []byte{i}, slices.Concat(context...))...)
	}
	return out[:size]
}

// initializeUpdate is 4.3.2.
func (c *Card) initializeUpdate(command apdu.Command) apdu.Response {
	c.channel = nil
	set, size := c.keySet(command.P1), 8
	if set != nil && set.Algorithm == keys.AES && c.Config.S16 {
		size = 16
	}
	switch {
	case command.CLA != 0x80:
		return status(apdu.UnknownClass)
	case c.Attempts >= maxAttempts:
		return status(apdu.Blocked)
	case c.instance(c.selected).Personalised && !c.Config.Reopens:
		return status(apdu.WrongState)
	case set == nil:
		return status(apdu.DataNotFound)
	case len(command.Data) != size:
		return status(apdu.WrongLength)
	}
	if c.selected == nil {
		c.selected = []byte(SecurityDomain)
	}
	c.Attempts++
	if set.Algorithm == keys.AES {
		return c.start03(set, command.Data)
	}
	return c.start02(set, command.Data)
}

func (c *Card) start02(set *keySet, host []byte) apdu.Response {
	counter := binary.BigEndian.AppendUint16(nil, uint16(set.Counter))
	session := func(index int, constant byte) keys.Secret {
		data := append([]byte{0x01, constant, counter[0], counter[1]}, make([]byte, 12)...)
		return keys.Must(keys.TDES, sure(keys.EncryptCBC(set.key(index), nil, data)))
	}
	s := &channel{set: set, target: c.selected, enc: session(0, 0x82), mac: session(1, 0x01), rmac: session(1, 0x02), dek: session(2, 0x81)}
	challenge := sure(keys.RetailMAC(s.mac, nil, keys.Pad80(c.selected, 8)))[:6]
	if c.Config.RandomChallenge {
		challenge = c.draw(6)
	}
	card := slices.Concat(counter, challenge)
	if bytes.Equal(card, host) {
		return status(apdu.NotAuthorised)
	}
	sign := func(a, b []byte) []byte { return sure(keys.CBCMAC(s.enc, nil, keys.Pad80(slices.Concat(a, b), 8))) }
	s.hostCryptogram, c.channel = sign(card, host), s
	return answer(c.KeyData, []byte{set.Version, 0x02}, card, sign(host, card))
}

func (c *Card) start03(set *keySet, host []byte) apdu.Response {
	size, options := len(host), byte(len(host)/16)
	if !c.Config.NoRMAC {
		options |= 0x60
	}
	var challenge, counter []byte
	if c.Config.RandomChallenge {
		challenge = c.draw(size)
	} else {
		set.Counter++
		options, counter = options|0x10, binary.BigEndian.AppendUint32(nil, set.Counter)[1:]
		challenge = derive(set.key(0), 0x02, size, counter, c.selected)
	}
	session := func(index int, constant byte) keys.Secret {
		return keys.Must(keys.AES, derive(set.key(index), constant, len(set.Keys[index]), host, challenge))
	}
	s := &channel{set: set, target: c.selected, enc: session(0, 0x04), mac: session(1, 0x06), rmac: session(1, 0x07), dek: set.key(2)}
	s.chain, s.hostCryptogram, c.channel = make([]byte, 16), derive(s.mac, 0x01, size, host, challenge), s
	return answer(c.KeyData, []byte{set.Version, 0x03, options}, challenge, derive(s.mac, 0x00, size, host, challenge), counter)
}

// externalAuthenticate is 4.3.3.
func (c *Card) externalAuthenticate(command apdu.Command) apdu.Response {
	s := c.channel
	c.channel = nil
	levels := []byte{0x00, 0x01, 0x03}
	if s != nil && s.aes() && !c.Config.NoRMAC {
		levels = append(levels, 0x11, 0x13, 0x33)
	}
	switch {
	case command.CLA != 0x84:
		return status(apdu.UnknownClass)
	case s == nil || s.open:
		return status(apdu.WrongState)
	case !slices.Contains(levels, command.P1) || command.P2 != 0:
		return status(apdu.WrongParameters)
	case len(command.Data) != 2*len(s.hostCryptogram):
		return status(apdu.WrongLength)
	}
	cryptogram, mac := command.Data[:len(s.hostCryptogram)], command.Data[len(s.hostCryptogram):]
	if !s.verify(command, cryptogram, mac, false) {
		return status(apdu.NotAuthorised)
	}
	if !bytes.Equal(cryptogram, s.hostCryptogram) {
		return status(apdu.AuthFailed)
	}
	if !s.aes() {
		s.set.Counter++
	}
	s.open, s.level, c.channel, c.Attempts = true, command.P1, s, 0
	return answer()
}

// verify checks a C-MAC over the header and data, and keeps it for the next
// command (5.4.3.3, 6.4.2).
func (s *channel) verify(command apdu.Command, data, mac []byte, extended bool) bool {
	lc := binary.BigEndian.AppendUint32(nil, uint32(len(data)+len(mac)))[1:]
	if !extended {
		lc = lc[2:]
	}
	input := slices.Concat(s.chain, []byte{command.CLA, command.INS, command.P1, command.P2}, lc, data)
	if s.aes() {
		s.chain = cmac(s.mac, input)
	} else {
		s.chain = sure(keys.RetailMAC(s.mac, nil, keys.Pad80(input, 8)))
	}
	return bytes.Equal(s.chain[:len(mac)], mac)
}

// unwrap returns a command's plain data, if its protection is that of the
// security level (4.3.4.1, 4.3.4.15).
func (s *channel) unwrap(command apdu.Command, extended, countDataOnly bool) (data []byte, ok bool) {
	if s.level == 0 {
		return command.Data, command.CLA&0x04 == 0
	}
	n := len(command.Data) - len(s.hostCryptogram)
	if command.CLA&0x04 == 0 || n < 0 {
		return nil, false
	}
	data, mac := command.Data[:n], command.Data[n:]
	if n > 0 || !countDataOnly {
		s.commands++
	}
	if s.aes() && !s.verify(command, data, mac, extended) {
		return nil, false
	}
	if s.level&levelDecrypt != 0 && n > 0 {
		padded, err := keys.DecryptCBC(s.enc, s.iv(0x00), data)
		if err != nil {
			return nil, false
		}
		if data, err = keys.Unpad80(padded); err != nil {
			return nil, false
		}
	}
	return data, s.aes() || s.verify(command, data, mac, extended)
}

func (s *channel) iv(first byte) []byte {
	if !s.aes() {
		return nil
	}
	block := make([]byte, 16)
	binary.BigEndian.PutUint64(block[8:], s.commands)
	block[0] = first
	return sure(s.enc.Encrypt(block))
}

// protect encrypts and signs an answer that is not an error (6.4.3).
func (s *channel) protect(r apdu.Response) apdu.Response {
	if s.level&levelRMAC == 0 || (r.Status != apdu.OK && !r.Status.Warning()) {
		return r
	}
	if s.level&levelREncryption != 0 && len(r.Data) > 0 {
		r.Data = sure(keys.EncryptCBC(s.enc, s.iv(0x80), keys.Pad80(r.Data, 16)))
	}
	r.Data = slices.Concat(r.Data, cmac(s.rmac, s.chain, r.Encode())[:len(s.hostCryptogram)])
	return r
}

// reveal decrypts a secret that is under the DEK (6.6).
func (s *channel) reveal(data []byte) ([]byte, error) {
	if s.aes() {
		return keys.DecryptCBC(s.dek, nil, data)
	}
	return s.dek.Decrypt(data)
}

// secured runs a command that needs an open channel, which any fault in its
// protection ends (4.3.2.1).
func (c *Card) secured(command apdu.Command, extended bool) apdu.Response {
	s := c.channel
	if command.CLA&0x80 == 0 {
		return status(apdu.UnknownClass)
	}
	if s == nil {
		return status(apdu.NotAuthorised)
	}
	var ok bool
	if command.Data, ok = s.unwrap(command, extended, c.Config.CountDataOnly); !ok {
		c.channel = nil
		return status(apdu.NotAuthorised)
	}
	switch command.INS {
	case 0xE6:
		return s.protect(c.install(command))
	case 0xD8:
		return s.protect(c.putKey(command))
	}
	return s.protect(status(c.storeData(command)))
}
