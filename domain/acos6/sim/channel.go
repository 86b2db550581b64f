package sim

import (
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// The data objects of SM-ENC (Table 22).
const (
	tagCryptogram = 0x87
	tagHeader     = 0x89
	tagChecksum   = 0x8E
	tagLength     = 0x97
	tagStatus     = 0x99

	maxENCData = 240
	maxMACData = 128
)

// channel is one end of secure messaging.
type channel struct {
	key desKey
	// seed and count make SM-MAC's IV; sequence is SM-ENC's.
	seed            []byte
	count, sequence int
	// header is that of the last command that a SAM wrapped.
	header []byte
}

type handler func(command) ([]byte, apdu.Status)

func (s *channel) restart(challenge []byte) {
	s.seed, s.count, s.sequence = challenge[:macSize], 0, number(challenge[block-2:])
}

// retailMAC is 5.5.3.
func (s *channel) retailMAC(cmd command, data []byte) []byte {
	iv := slices.Concat(s.seed, []byte{0, 0}, digits(s.count, 2))
	s.count++
	input := slices.Concat([]byte{cmd.cla, cmd.ins, cmd.p1, cmd.p2}, digits(cmd.p3, 1), data)
	return s.key.retailMAC(iv, keys.Pad80(input, block))[:macSize]
}

// serveMAC runs a command under SM-MAC (5.5.1, 5.5.2).
func (s *channel) serveMAC(cmd command, out bool, run handler) ([]byte, apdu.Status) {
	plain := command{cla: cmd.cla & classACOS, ins: cmd.ins, p1: cmd.p1, p2: cmd.p2, p3: cmd.p3 - macSize, protection: classSMMAC}
	switch {
	case s.key == nil:
		return nil, apdu.WrongState
	case plain.p3 < 0 || plain.p3 > maxMACData, out && (plain.p3 == 0 || len(cmd.data) > 0), !out && len(cmd.data) == 0:
		return nil, apdu.WrongLength
	case out:
		data, status := run(plain)
		if status != apdu.OK {
			return nil, status
		}
		return slices.Concat(data, s.retailMAC(cmd, data)), apdu.OK
	}
	plain.data = slices.Clip(cmd.data[:plain.p3])
	if !same(cmd.data[plain.p3:], s.retailMAC(cmd, plain.data)) {
		return nil, swSMWrong
	}
	return run(plain)
}

func (s *channel) step()      { s.sequence = (s.sequence + 1) & 0xFFFF }
func (s *channel) iv() []byte { return digits(s.sequence, block) }

// aligned pads only what is not whole blocks already (5.6.6).
func aligned(data []byte) []byte {
	if len(data)%block == 0 {
		return data
	}
	return keys.Pad80(data, block)
}

// signed appends the checksum object to body.
func (s *channel) signed(header, body []byte) []byte {
	mac := s.key.cbcMAC(s.iv(), aligned(slices.Concat(object(tagHeader, header), body)))
	return slices.Concat(body, object(tagChecksum, mac[:macSize]))
}

// checked returns the objects of a message whose checksum is right.
func (s *channel) checked(header, message []byte) ([]tagged, apdu.Status) {
	objects, ok := split(message)
	if !ok || len(objects) == 0 || objects[len(objects)-1].tag != tagChecksum || len(message) < 2+macSize {
		return nil, swSMMissing
	}
	if !same(message, s.signed(header, message[:len(message)-2-macSize])) {
		return nil, swSMWrong
	}
	return objects, apdu.OK
}

func (s *channel) hidden(data []byte) []byte {
	if len(data) == 0 {
		return nil
	}
	whole := aligned(data)
	return object(tagCryptogram, slices.Concat(digits(len(whole)-len(data), 1), s.key.encryptCBC(s.iv(), whole)))
}

func (s *channel) shown(objects []tagged) ([]byte, bool) {
	value := valueOf(objects, tagCryptogram)
	if value == nil {
		return nil, true
	}
	if len(value) <= block || len(value)%block != 1 || value[0] >= block {
		return nil, false
	}
	data := s.key.decryptCBC(s.iv(), value[1:])
	return slices.Clip(data[:len(data)-int(value[0])]), true
}

// serveENC runs a command under SM-ENC (5.6.8).
func (s *channel) serveENC(cmd command, run handler) ([]byte, apdu.Status) {
	if s.key == nil {
		return nil, apdu.WrongState
	}
	s.step()
	header := []byte{cmd.cla, cmd.ins, cmd.p1, cmd.p2}
	objects, status := s.checked(header, cmd.data)
	if status != apdu.OK {
		return nil, status
	}
	data, ok := s.shown(objects)
	length := valueOf(objects, tagLength)
	if !ok || len(length) > 1 {
		return nil, swSMMissing
	}
	plain := command{cla: cmd.cla & classACOS, ins: cmd.ins, p1: cmd.p1, p2: cmd.p2, data: data, protection: classSMENC}
	if plain.p3 = max(len(data), number(length)); plain.p3 > maxENCData {
		return nil, apdu.WrongLength
	}
	s.step()
	// The command may end the session that its answer still needs.
	session := *s
	data, status = run(plain)
	if len(data) > maxENCData {
		data, status = nil, apdu.WrongLength
	}
	return session.signed(header, slices.Concat(session.hidden(data), object(tagStatus, digits(int(status), 2)))), apdu.OK
}

// wrap turns a plain ACOS3 command into a secure one, for a SAM (9.8).
func (s *channel) wrap(raw []byte) ([]byte, apdu.Status) {
	cmd, ok := parseT0(raw)
	if !ok {
		return nil, apdu.WrongLength
	}
	s.step()
	s.header = []byte{cmd.cla | classSMENC, cmd.ins, cmd.p1, cmd.p2}
	body := s.hidden(cmd.data)
	if body == nil {
		body = object(tagLength, digits(cmd.p3, 1))
	}
	body = s.signed(s.header, body)
	return slices.Concat(s.header, digits(len(body), 1), body), apdu.OK
}

// unwrap checks the answer to the last wrapped command, and returns its data
// and status word (9.8).
func (s *channel) unwrap(message []byte) ([]byte, apdu.Status) {
	if s.header == nil {
		return nil, apdu.WrongState
	}
	s.step()
	objects, status := s.checked(s.header, message)
	s.header = nil
	if status != apdu.OK {
		return nil, status
	}
	data, ok := s.shown(objects)
	if !ok {
		return nil, swSMMissing
	}
	return slices.Concat(data, valueOf(objects, tagStatus)), apdu.OK
}
