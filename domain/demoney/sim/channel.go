package sim

import (
	"crypto/subtle"
	"encoding/binary"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

const (
	macSize   = 8
	blockSize = 8
	keySize   = 16
	levelCMAC = 0x01
	levelRMAC = 0x11
)

// access is an access level (4.3).
type access int

const (
	public access = iota
	debitAccess
	creditAccess
	identifiedAccess
	adminAccess
)

// keySet is three static keys (A.2.2), with SCP02's sequence counter.
type keySet struct {
	ENC, MAC, DEK [keySize]byte
	Sequence      uint16
}

func newKeySet(three []byte) *keySet {
	return &keySet{ENC: [keySize]byte(three), MAC: [keySize]byte(three[keySize:]), DEK: [keySize]byte(three[2*keySize:])}
}

// channel is the card's side of a secure channel.
type channel struct {
	scp02  bool
	static *keySet
	access access
	// signsAnswers is the security level C-MAC and R-MAC.
	signsAnswers    bool
	enc, cmac, rmac keys.Secret
	sessionDEK      keys.Secret
	hostCryptogram  []byte
	lastMAC         []byte
}

// initializeUpdate starts a mutual authentication with a key set (5.8, A.2.3).
func (c *Card) initializeUpdate(set *keySet, level access, number byte, host []byte) apdu.Response {
	c.session.channel = nil
	ch := &channel{scp02: c.memory.Variant == OP21, static: set, access: level}
	var challenge, information []byte
	if ch.scp02 {
		counter := binary.BigEndian.AppendUint16(nil, set.Sequence)
		challenge, information = slices.Concat(counter, c.draw(6)), []byte{number, 0x02}
		derive := func(key [keySize]byte, constant byte) keys.Secret {
			data := slices.Concat([]byte{0x01, constant}, counter, make([]byte, 12))
			return keys.Must(keys.TDES, sure(keys.EncryptCBC(secret(key), nil, data)))
		}
		ch.enc, ch.cmac, ch.rmac = derive(set.ENC, 0x82), derive(set.MAC, 0x01), derive(set.MAC, 0x02)
		ch.sessionDEK = derive(set.DEK, 0x81)
	} else {
		challenge, information = c.draw(8), []byte{number, 0x01}
		data := slices.Concat(challenge[4:], host[:4], challenge[:4], host[4:])
		ch.enc = keys.Must(keys.TDES, sure(secret(set.ENC).Encrypt(data)))
		ch.cmac = keys.Must(keys.TDES, sure(secret(set.MAC).Encrypt(data)))
		ch.rmac = ch.cmac
	}
	ch.hostCryptogram = fullMAC(ch.enc, nil, challenge, host)
	c.session.next.handshake = ch
	return answer(c.memory.Serial[:], information, challenge, fullMAC(ch.enc, nil, host, challenge))
}

// externalAuthenticate opens the channel (5.9).
func (c *Card) externalAuthenticate(command apdu.Command) apdu.Response {
	ch := c.session.previous.handshake
	switch {
	case ch == nil:
		return refuse(apdu.WrongState)
	case command.CLA&secureMessaging == 0:
		return refuse(apdu.NotAuthorised)
	case subtle.ConstantTimeCompare(command.Data, ch.hostCryptogram) != 1:
		return refuse(apdu.AuthFailed)
	}
	// OP 2.0 has no level for signed answers: there the application signs
	// them unasked (A.2.5).
	ch.signsAnswers = command.P1 == levelRMAC || c.memory.Variant == OP20
	if ch.scp02 {
		ch.static.Sequence++
	}
	c.session.channel = ch
	return answer()
}

// verify checks a C-MAC and chains it to the next (A.2.4).
func (ch *channel) verify(message, mac []byte) bool {
	var want []byte
	if ch.scp02 {
		var icv []byte
		if ch.lastMAC != nil {
			icv = sure(ch.cmac.Left().Encrypt(ch.lastMAC))
		}
		want = sure(keys.RetailMAC(ch.cmac, icv, keys.Pad80(message, blockSize)))
	} else {
		want = fullMAC(ch.cmac, ch.lastMAC, message)
	}
	ch.lastMAC = want
	return subtle.ConstantTimeCompare(mac, want) == 1
}

// sign answers an unwrapped command with data and its R-MAC (A.2.5).
func (ch *channel) sign(command apdu.Command, data []byte) apdu.Response {
	header := []byte{command.CLA &^ secureMessaging, command.INS, command.P1, command.P2, byte(len(command.Data))}
	return answer(data, fullMAC(ch.rmac, nil, header, command.Data, []byte{byte(len(data))}, data, []byte{0x90, 0x00}))
}

// dek is the key for secrets. Under SCP01 it is the static key as it is now,
// so replacing the channel's own key set changes it at once.
func (ch *channel) dek() keys.Secret {
	if ch.scp02 {
		return ch.sessionDEK
	}
	return secret(ch.static.DEK)
}

// readKeys decrypts and checks the three key data fields of PUT KEY (Table
// 19), and returns the set with its check values.
func (ch *channel) readKeys(fields []byte, keyType byte) (*keySet, []byte, apdu.Status) {
	var values, checks []byte
	for field := range slices.Chunk(fields, 22) {
		if field[0] != keyType || field[1] != keySize || field[18] != 3 {
			return nil, nil, apdu.WrongData
		}
		value, check := sure(ch.dek().Decrypt(field[2:18])), field[19:]
		if !slices.Equal(sure(keys.KCV(keys.Must(keys.TDES, value))), check) {
			return nil, nil, apdu.NotAuthorised
		}
		values, checks = append(values, value...), append(checks, check...)
	}
	return newKeySet(values), checks, apdu.OK
}

func secret(key [keySize]byte) keys.Secret { return keys.Must(keys.TDES, key[:]) }

func fullMAC(key keys.Secret, icv []byte, parts ...[]byte) []byte {
	return sure(keys.CBCMAC(key, icv, keys.Pad80(slices.Concat(parts...), blockSize)))
}

// sure drops the error of a cipher that was given a key in memory and whole
// blocks, which is all that it can refuse.
func sure(result []byte, _ error) []byte { return result }
