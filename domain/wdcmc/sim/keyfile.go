package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

const (
	maintenanceKey = 0x36
	externalKey    = 0x39
	// directoryPIN is TimeCOS's own PIN, which "Security mechanism" uses and
	// "Write Key" does not list.
	directoryPIN = 0x3A

	masterKeyID    = 0x00
	keyHeaderSize  = 5
	keyFileReserve = 5
)

// keyFile is a directory's TimeCOS key file.
type keyFile struct {
	// Space is what is still free.
	Space  int
	Append byte
	Keys   []cosKey
}

type cosKey struct {
	ID, Type, Use, Modify, Following byte
	// Tries has the maximum in its high half and what is left in its low one.
	Tries byte
	Value []byte
}

func (k *cosKey) left() byte { return k.Tries & 0x0F }

// attempt counts a use of the key, and returns the answer to it.
func (k *cosKey) attempt(right bool) reply {
	if !right {
		k.Tries--
		return triesLeft(k.left())
	}
	k.Tries = k.Tries&0xF0 | k.Tries>>4
	return answer(nil)
}

func fitsKeyType(keyType byte, length int) bool {
	switch keyType {
	case maintenanceKey:
		return length == 8 || length == 16
	case externalKey:
		return length == 16
	}
	return keyType == directoryPIN && length >= 2 && length <= 8
}

func (s *SAM) cosKey(keyType, id byte) *cosKey {
	if s.current().KeyFile == nil {
		return nil
	}
	return find(s.current().KeyFile.Keys, func(k cosKey) bool { return k.Type == keyType && k.ID == id })
}

// getChallenge leaves AUTHENTICATED, but keeps a verified PIN, since each
// transaction command needs both that and a challenge.
func (s *SAM) getChallenge(c apdu.Command) reply {
	s.masterKey, s.mutual, s.channel = false, false, nil
	return getChallenge(&s.challenge, s.random, c)
}

// usableKey finds the key with which a command authenticates.
func (s *SAM) usableKey(keyType, id byte) (*cosKey, apdu.Status) {
	key := s.cosKey(keyType, id)
	switch {
	case s.current().KeyFile == nil:
		return nil, apdu.NotFound
	case key == nil && s.cosKey(maintenanceKey, id) != nil:
		return nil, wrongFileType
	case key == nil:
		return nil, keyNotFound
	case !s.allows(key.Use):
		return nil, apdu.NotAuthorised
	case key.left() == 0:
		return nil, apdu.Blocked
	}
	return key, apdu.OK
}

// externalAuthentication is "External Authentication (Perso)". Of its statuses,
// only 9302 can stand for a missing challenge, as it does in "Write Key".
func (s *SAM) externalAuthentication(c apdu.Command) reply {
	if status := format(c.P1 == 0, len(c.Data) == blockSize); status != apdu.OK {
		return refuse(status)
	}
	key, status := s.usableKey(externalKey, c.P2)
	if status != apdu.OK {
		return refuse(status)
	}
	challenge, ok := s.challenge.take()
	if !ok {
		return refuse(secureMessaging)
	}
	r := key.attempt(equal(decrypt(key.Value, c.Data), challenge))
	if r.Status == apdu.OK {
		s.setRegister(key.Following)
		s.masterKey = key.ID == masterKeyID
	}
	return r
}

func (s *SAM) verifyDirectoryPIN(c apdu.Command) reply {
	if status := format(c.P1 == 0, len(c.Data) > 0); status != apdu.OK {
		return refuse(status)
	}
	key, status := s.usableKey(directoryPIN, c.P2)
	if status != apdu.OK {
		return refuse(status)
	}
	r := key.attempt(equal(key.Value, c.Data))
	if r.Status == apdu.OK {
		s.setRegister(key.Following)
	}
	return r
}

// writeKey is "Write Key". With CLA 84 its data is protected under key 00.
func (s *SAM) writeKey(c apdu.Command) reply {
	const upload = 0x01
	switch {
	case c.P1 != upload && c.P1&0xF0 != 0x30 || c.P2 == 0xFF:
		return refuse(apdu.WrongParameters)
	case s.current().KeyFile == nil:
		return refuse(apdu.NotFound)
	}
	data := c.Data
	if c.CLA == claSecure {
		master := s.cosKey(externalKey, masterKeyID)
		challenge, ok := s.challenge.take()
		if !ok || master == nil {
			return refuse(secureMessaging)
		}
		if data, ok = unwrapKey(master.Value, challenge, []byte{c.CLA, c.INS, c.P1, c.P2}, data); !ok {
			return refuse(secureMessaging)
		}
	}
	if c.P1 == upload {
		return s.uploadKey(c.P2, data)
	}
	return s.renewKey(c.P1, c.P2, data)
}

func (s *SAM) uploadKey(id byte, data []byte) reply {
	const tagAndLength, maxMaintenanceID = 2, 3
	target := s.current().KeyFile
	if len(data) == 1 && s.directory != 0 {
		data = s.keyUnderMF(data[0], id)
	}
	switch {
	case len(data) < keyHeaderSize || !fitsKeyType(data[0], len(data)-keyHeaderSize):
		return refuse(apdu.WrongLength)
	case !s.allows(target.Append):
		return refuse(apdu.NotAuthorised)
	case s.cosKey(data[0], id) != nil || data[0] == maintenanceKey && id > maxMaintenanceID:
		return refuse(apdu.WrongParameters)
	case len(data)+tagAndLength > target.Space:
		return refuse(apdu.NoSpace)
	}
	target.Space -= len(data) + tagAndLength
	target.Keys = append(target.Keys, cosKey{
		ID: id, Type: data[0], Use: data[1], Modify: data[2], Following: data[3], Tries: data[4],
		Value: slices.Clone(data[keyHeaderSize:]),
	})
	return answer(nil)
}

// keyUnderMF is the upload data of the MF's key with that type and number.
func (s *SAM) keyUnderMF(keyType, id byte) []byte {
	if mf := s.memory.Directories[0].KeyFile; mf != nil {
		if k := find(mf.Keys, func(k cosKey) bool { return k.Type == keyType && k.ID == id }); k != nil {
			return append([]byte{k.Type, k.Use, k.Modify, k.Following, k.Tries}, k.Value...)
		}
	}
	return nil
}

func (s *SAM) renewKey(keyType, id byte, value []byte) reply {
	key := s.cosKey(keyType, id)
	switch {
	case key == nil:
		return refuse(apdu.RecordNotFound)
	case len(value) != len(key.Value):
		return refuse(apdu.WrongLength)
	case key.left() == 0:
		return refuse(apdu.Blocked)
	case !s.allows(key.Modify):
		return refuse(apdu.NotAuthorised)
	}
	key.Value = slices.Clone(value)
	return answer(nil)
}
