package storage

import (
	"bytes"
	"crypto/ecdh"
	"crypto/hmac"
	"crypto/hpke"
	"encoding/json"
	"slices"
)

const (
	grantInfo = "samdesk grant"
	grantSize = 1024 // grants are padded, so their length shows neither name nor role
)

// A slot lets one operator, or the recovery code, in.
//
// The passphrase seals only a private key, and the compartment keys are encrypted to its public half. An administrator
// can therefore hand out new compartment keys without knowing anyone's passphrase. Since anybody could encrypt to a
// public key, the slot also carries a MAC under a token that only its owner and the administrators know.
type slot struct {
	Salt   []byte `json:"salt"`
	Secret []byte `json:"secret"` // private key and token, under the passphrase
	Grant  []byte `json:"grant"`  // a grant, under HPKE (RFC 9180)
	MAC    []byte `json:"mac"`
}

// A grant is what an open slot gives.
type grant struct {
	Name string  `json:"name"`
	Role Role    `json:"role"`
	Keys keyring `json:"keys"`
}

// A member is the administrators' record of a slot. The recovery code is the member without a name.
type member struct {
	Name   string `json:"name"`
	Role   Role   `json:"role"`
	Public []byte `json:"public"`
	Token  []byte `json:"token"`
}

func kem() hpke.KEM { return hpke.DHKEM(ecdh.X25519()) }

// enrol makes a member and its slot, which has no grant yet.
func enrol(k kdf, name, passphrase string, role Role) (member, slot, error) {
	private, err := ecdh.X25519().GenerateKey(nil)
	if err != nil {
		return member{}, slot{}, err
	}
	m := member{name, role, private.PublicKey().Bytes(), random(keySize)}
	s, err := lockSlot(k.stretch(name, passphrase), slices.Concat(private.Bytes(), m.Token))
	return m, s, err
}

func lockSlot(stretched, secret []byte) (s slot, err error) {
	s.Salt = random(saltSize)
	s.Secret, err = s.key(stretched).seal(secret, nil)
	return s, err
}

func (s slot) key(stretched []byte) sealKey { return newPRF(stretched).of("slot", s.Salt) }

func (s slot) mac(token []byte) []byte { return newPRF(token).of("slot", s.Salt, s.Secret, s.Grant) }

func (m member) owns(s slot) bool { return hmac.Equal(s.MAC, s.mac(m.Token)) }

// granted returns the slot with those of keys that the member's role may have.
func (s slot) granted(m member, keys keyring) (slot, error) {
	g := grant{m.Name, m.Role, keyring{}}
	for _, c := range m.Role.Compartments() {
		g.Keys[c] = keys[c]
	}
	plain, err := json.Marshal(g)
	if err != nil {
		return slot{}, err
	}
	plain = append(plain, bytes.Repeat([]byte(" "), max(0, grantSize-len(plain)))...)
	public, err := kem().NewPublicKey(m.Public)
	if err != nil {
		return slot{}, err
	}
	if s.Grant, err = hpke.Seal(public, hpke.HKDFSHA256(), hpke.ChaCha20Poly1305(), []byte(grantInfo), plain); err != nil {
		return slot{}, err
	}
	s.MAC = s.mac(m.Token)
	return s, nil
}

// An openSlot is a slot that a passphrase has opened.
type openSlot struct {
	grant
	index  int
	secret []byte
	member member
}

// unlock tries a stretched passphrase on every slot.
func (h header) unlock(stretched []byte) (openSlot, error) {
	for i, s := range h.Slots {
		if secret, ok := s.key(stretched).open(s.Secret, nil); ok {
			opened, ok := s.read(secret)
			if !ok {
				return openSlot{}, damaged("the operator's slot was changed")
			}
			opened.index = i
			return opened, nil
		}
	}
	return openSlot{}, ErrPassphrase
}

func (s slot) read(secret []byte) (openSlot, bool) {
	if len(secret) != 2*keySize || !hmac.Equal(s.MAC, s.mac(secret[keySize:])) {
		return openSlot{}, false
	}
	private, err := kem().NewPrivateKey(secret[:keySize])
	if err != nil {
		return openSlot{}, false
	}
	plain, err := hpke.Open(private, hpke.HKDFSHA256(), hpke.ChaCha20Poly1305(), []byte(grantInfo), s.Grant)
	var g grant
	if err != nil || json.Unmarshal(plain, &g) != nil || g.Role.Compartments() == nil {
		return openSlot{}, false
	}
	m := member{g.Name, g.Role, private.PublicKey().Bytes(), secret[keySize:]}
	return openSlot{grant: g, secret: secret, member: m}, true
}
