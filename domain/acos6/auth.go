package acos6

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// Derive returns a card's key from a master key and 8 bytes of deviation data,
// such as the card's serial number (7.2).
func Derive(master keys.Key, deviation []byte) (keys.Secret, error) {
	if len(deviation) != BlockSize || master.Algorithm() != keys.TDES {
		return keys.Secret{}, errors.New("deriving a key takes a 3DES key and 8 bytes")
	}
	value, err := master.Encrypt(slices.Concat(deviation, complement(deviation)))
	if err != nil {
		return keys.Secret{}, fmt.Errorf("derive a key: %w", err)
	}
	return keys.New(keys.TDES, value)
}

func complement(data []byte) []byte {
	out := make([]byte, len(data))
	for i, b := range data {
		out[i] = ^b
	}
	return out
}

// Verify submits a PIN (6.16). A wrong one gives [apdu.TriesLeft] its count.
// An encrypted PIN comes from [Session.HideCode].
func (c Card) Verify(pin Reference, value []byte) error {
	return wire.Do(c, apdu.Command{INS: 0x20, P2: byte(pin), Data: value})
}

// ChangeCode replaces a PIN that has been verified (6.17). An encrypted PIN
// comes from [Session.HideNewCode].
func (c Card) ChangeCode(pin Reference, value []byte) error {
	return wire.Do(c, apdu.Command{INS: 0x24, P2: byte(pin), Data: value})
}

// Challenge returns the card's 8 random bytes (6.14). It puts the secure
// channels of an earlier [Session] out of step.
func (c Card) Challenge() ([]byte, error) {
	return wire.Ask(c, apdu.Command{INS: 0x84, Ne: BlockSize}, BlockSize)
}

// AuthenticateShort proves to the card that the terminal has a key (5.4).
func (c Card) AuthenticateShort(reference Reference, key keys.Key) error {
	challenge, err := wire.Ask(c, apdu.Command{INS: 0x84, Ne: MACSize}, MACSize)
	if err != nil {
		return err
	}
	answer, err := key.Encrypt(slices.Concat(make([]byte, MACSize), challenge))
	if err != nil {
		return err
	}
	return wire.Do(c, apdu.Command{INS: 0x82, P2: byte(reference), Data: answer[:MACSize]})
}

// Pair names the two keys of a mutual authentication.
type Pair struct{ Card, Terminal Reference }

// Partner is the card's side of a mutual authentication (5.3.1).
type Partner interface {
	// Challenge returns 8 bytes.
	Challenge() ([]byte, error)
	// Answer takes the terminal's cryptogram and random, and returns the
	// card's 8-byte cryptogram.
	Answer(token []byte) ([]byte, error)
}

// Partner returns the card as it authenticates with a pair of its keys (6.15).
func (c Card) Partner(pair Pair) Partner { return partner{c, pair} }

type partner struct {
	Card
	pair Pair
}

func (p partner) Answer(token []byte) ([]byte, error) {
	proof, err := wire.Ask(p, apdu.Command{INS: 0x82, P1: byte(p.pair.Card), P2: byte(p.pair.Terminal), Data: token}, BlockSize)
	return proof, TerminalKey.Check(err)
}

// Authenticate plays the terminal with keys that the host has (5.3.1). Both
// have 8 bytes, or both 16. It makes one attempt.
func Authenticate(card Partner, cardKey, terminalKey keys.Secret, random io.Reader) (*Session, error) {
	if size := terminalKey.Size(); size != cardKey.Size() || (size != BlockSize && size != KeySize) {
		return nil, errors.New("the card key and the terminal key must both have 8 bytes, or both 16")
	}
	ours, err := wire.Draw(random, BlockSize)
	if err != nil {
		return nil, err
	}
	challenge, err := card.Challenge()
	if err != nil {
		return nil, err
	}
	key, err := sessionKey(cardKey, terminalKey, challenge, ours)
	if err != nil {
		return nil, err
	}
	cryptogram, err := terminalKey.Encrypt(challenge)
	if err != nil {
		return nil, err
	}
	proof, err := card.Answer(slices.Concat(cryptogram, ours))
	if err != nil {
		return nil, err
	}
	if expected, err := key.Encrypt(ours); err != nil || subtle.ConstantTimeCompare(proof, expected) != 1 {
		return nil, errors.Join(ErrNotGenuine, err)
	}
	return newSession(localCipher(key), challenge), nil
}

// sessionKey is 5.3.2.
func sessionKey(cardKey, terminalKey keys.Secret, cardRandom, terminalRandom []byte) (keys.Secret, error) {
	inner, err := cardKey.Encrypt(cardRandom)
	if err != nil {
		return keys.Secret{}, err
	}
	if terminalKey.Size() == BlockSize {
		value, err := terminalKey.Encrypt(keys.XOR(inner, terminalRandom))
		if err != nil {
			return keys.Secret{}, err
		}
		return keys.New(keys.TDES, value)
	}
	halves := terminalKey.Bytes()
	reversed := keys.Must(keys.TDES, slices.Concat(halves[BlockSize:], halves[:BlockSize]))
	left, leftErr := terminalKey.Encrypt(inner)
	right, rightErr := reversed.Encrypt(terminalRandom)
	if err := errors.Join(leftErr, rightErr); err != nil {
		return keys.Secret{}, err
	}
	return keys.New(keys.TDES, slices.Concat(left, right))
}

// Impersonate returns a partner that the host plays itself, with a pair of
// 3DES keys. It lets a SAM be tried without a card.
func Impersonate(cardKey, terminalKey keys.Secret, challenge [BlockSize]byte) Partner {
	return impersonation{cardKey, terminalKey, challenge}
}

type impersonation struct {
	cardKey, terminalKey keys.Secret
	challenge            [BlockSize]byte
}

func (i impersonation) Challenge() ([]byte, error) { return i.challenge[:], nil }

func (i impersonation) Answer(token []byte) ([]byte, error) {
	expected, err := i.terminalKey.Encrypt(i.challenge[:])
	if err != nil || len(token) != 2*BlockSize || subtle.ConstantTimeCompare(token[:BlockSize], expected) != 1 {
		return nil, errors.Join(ErrNotGenuine, err)
	}
	key, err := sessionKey(i.cardKey, i.terminalKey, i.challenge[:], token[BlockSize:])
	if err != nil {
		return nil, err
	}
	return key.Encrypt(token[BlockSize:])
}
