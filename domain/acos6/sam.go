package acos6

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// The instructions that a SAM's rules are usually about.
const (
	InsGenerateKey = 0x88
	InsDiversify   = 0x72
	InsEncrypt     = 0x74
	InsDecrypt     = 0x76
	InsReadRecord  = 0xB2

	maxCipherData = 128
)

// SAM is an ACOS6-SAM.
type SAM struct {
	Card
	// SingleDES is for client cards whose 3DES option is off.
	SingleDES bool
}

func (s SAM) des() byte {
	if s.SingleDES {
		return 0x01
	}
	return 0x00
}

func (SAM) command(ins, p1, p2 byte, data ...[]byte) apdu.Command {
	return apdu.Command{CLA: classACOS, INS: ins, P1: p1, P2: p2, Data: slices.Concat(data...)}
}

// GenerateCode returns the left half of a diversified key (7.1).
func (s SAM) GenerateCode(master Reference, deviation []byte) ([]byte, error) {
	return wire.Ask(s, s.command(InsGenerateKey, 0, byte(master), deviation), BlockSize)
}

// GenerateKey returns a diversified key (7.1). It asks for each half by
// itself, which SAMs of every revision can do.
func (s SAM) GenerateKey(master Reference, deviation []byte) (keys.Secret, error) {
	left, err := s.GenerateCode(master, deviation)
	if err != nil {
		return keys.Secret{}, err
	}
	right, err := s.GenerateCode(master, complement(deviation))
	if err != nil {
		return keys.Secret{}, err
	}
	return keys.New(keys.TDES, slices.Concat(left, right))
}

// Target is a place in the SAM's memory for a diversified key (7.2).
type Target byte

// The targets.
const (
	TargetCode     Target = 1
	TargetAccount  Target = 2
	TargetTerminal Target = 3
	TargetCard     Target = 4
)

// Diversify derives a key that stays in the SAM (7.2).
func (s SAM) Diversify(target Target, master Reference, deviation []byte) error {
	return wire.Do(s, s.command(InsDiversify, byte(target), byte(master), deviation))
}

// LoadBulkKey makes a key ready as it is (7.2).
func (s SAM) LoadBulkKey(key Reference) error {
	return wire.Do(s, s.command(InsDiversify, 5, byte(key)))
}

// LoadIV sets the vector for the next CBC or MAC operation (7.2).
func (s SAM) LoadIV(iv []byte) error { return wire.Do(s, s.command(InsDiversify, 6, 0, iv)) }

// Operation is a mode of Encrypt or Decrypt: its INS and P1 (7.3, 7.4).
type Operation uint16

// The operations.
const (
	EncryptECB Operation = InsEncrypt << 8
	EncryptCBC Operation = InsEncrypt<<8 | 0x02
	RetailMAC  Operation = InsEncrypt<<8 | 0x04
	MAC        Operation = InsEncrypt<<8 | 0x06
	DecryptECB Operation = InsDecrypt << 8
	DecryptCBC Operation = InsDecrypt<<8 | 0x02
)

// Source is the key that Encrypt or Decrypt uses.
type Source byte

// The sources.
const (
	// CodeUnderSession takes no data: it works on the diversified code, with
	// the session key (9.5).
	CodeUnderSession Source = 0
	SessionKey       Source = 1
	CodeKey          Source = 2
	BulkKey          Source = 3
)

// Cipher runs one Encrypt or Decrypt on whole blocks, at most 128 bytes. CBC
// goes on from the last call; a MAC is returned as one whole block.
func (s SAM) Cipher(op Operation, key Source, data []byte) ([]byte, error) {
	size := len(data)
	if key == CodeUnderSession || op == MAC || op == RetailMAC {
		size = BlockSize
	}
	return wire.Ask(s, s.command(byte(op>>8), byte(op&0xFF)|s.des(), byte(key), data), size)
}

// sessionCipher takes data of any length, and loads each piece's IV itself.
func (s SAM) sessionCipher(op Operation, iv, data []byte) ([]byte, error) {
	if op == RetailMAC && len(data) > maxCipherData {
		head := len(data) - BlockSize
		chain, err := SAM{s.Card, true}.sessionCipher(MAC, iv, data[:head])
		if err != nil {
			return nil, err
		}
		return s.sessionCipher(MAC, chain, data[head:])
	}
	var out []byte
	for piece := range slices.Chunk(data, maxCipherData) {
		if iv != nil {
			if err := s.LoadIV(iv); err != nil {
				return nil, err
			}
		}
		result, err := s.Cipher(op, SessionKey, piece)
		if err != nil {
			return nil, err
		}
		switch op {
		case EncryptCBC:
			iv = result[len(result)-BlockSize:]
		case DecryptCBC:
			iv = piece[len(piece)-BlockSize:]
		case MAC, RetailMAC:
			iv, out = result, nil
		case EncryptECB, DecryptECB:
		}
		out = append(out, result...)
	}
	return out, nil
}

// Dialogue is the kind of authentication that a SAM conducts (7.5).
type Dialogue byte

// The dialogues.
const (
	WithACOS Dialogue = 0x00
	// WithUltralight uses the diversified terminal key, and
	// WithUltralightStatic the bulk key.
	WithUltralight       Dialogue = 0x01
	WithUltralightStatic Dialogue = 0x05
)

// PrepareAuthentication answers a card's challenge with 16 bytes (7.5).
func (s SAM) PrepareAuthentication(dialogue Dialogue, challenge []byte) ([]byte, error) {
	return wire.Ask(s, s.command(0x78, s.des(), byte(dialogue), challenge), 2*BlockSize)
}

// VerifyAuthentication checks the card's cryptogram (7.6).
func (s SAM) VerifyAuthentication(dialogue Dialogue, proof []byte) error {
	return notGenuineOn(apdu.NotAuthorised, wire.Do(s, s.command(0x7A, s.des(), byte(dialogue&WithUltralight), proof)))
}

func notGenuineOn(status apdu.Status, err error) error {
	if errors.Is(err, status) {
		return fmt.Errorf("%w (the SAM's status %s)", ErrNotGenuine, status.Hex())
	}
	return err
}

// Authenticate has the SAM play the terminal with keys diversified from a pair
// of its masters (9.2). It makes one attempt. The session key stays in the SAM.
func (s SAM) Authenticate(card Partner, masters Pair, deviation []byte) (*Session, error) {
	if err := s.diversifyPair(masters, deviation); err != nil {
		return nil, err
	}
	challenge, err := card.Challenge()
	if err != nil {
		return nil, err
	}
	token, err := s.PrepareAuthentication(WithACOS, challenge)
	if err != nil {
		return nil, err
	}
	proof, err := card.Answer(token)
	if err != nil {
		return nil, err
	}
	if err := s.VerifyAuthentication(WithACOS, proof); err != nil {
		return nil, err
	}
	return newSession(s.sessionCipher, challenge), nil
}

func (s SAM) diversifyPair(masters Pair, deviation []byte) error {
	if err := s.Diversify(TargetTerminal, masters.Terminal, deviation); err != nil {
		return err
	}
	return s.Diversify(TargetCard, masters.Card, deviation)
}

// Exercise makes the SAM use a master key without giving a key away: it
// returns challenge encrypted with the key diversified by deviation. It ends
// the SAM's session.
func (s SAM) Exercise(master Reference, deviation, challenge []byte) ([]byte, error) {
	if err := s.diversifyPair(Pair{master, master}, deviation); err != nil {
		return nil, err
	}
	token, err := s.PrepareAuthentication(WithACOS, challenge)
	if err != nil {
		return nil, err
	}
	return token[:BlockSize], nil
}

// GetKey returns a key sealed for the card that gave the challenge, diversified
// if there is deviation data (7.10).
func (s SAM) GetKey(key Reference, challenge, deviation []byte) ([]byte, error) {
	var diversified byte
	if deviation != nil {
		diversified = 1
	}
	return wire.Ask(s, s.command(0xCA, diversified, byte(key), challenge, deviation), BlockSize+KeySize+MACSize)
}

// SetKey replaces a key's value with one sealed by [SAM.GetKey] (6.21).
func (c Card) SetKey(key Reference, sealed []byte) error {
	return wire.Do(c, apdu.Command{CLA: classACOS, INS: 0xDA, P2: byte(key), Data: sealed})
}

// Inject moves one of the SAM's keys into a card with which it has
// authenticated (9.12). The host only relays.
func (s SAM) Inject(from Reference, deviation []byte, target Card, to Reference) error {
	challenge, err := target.Challenge()
	if err != nil {
		return err
	}
	sealed, err := s.GetKey(from, challenge, deviation)
	if err != nil {
		return err
	}
	return target.SetKey(to, sealed)
}
