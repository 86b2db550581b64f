// Package keyset is how Samdesk lays keys out on ACOS6-SAMs and their cards.
//
// A key set has one transport root, which opens its SAMs, and one root for each
// generation, from which that generation's master keys derive. A SAM holds two
// generations side by side, and only the masters that its [Template] needs.
// Every SAM and card carries a label that names its set and generation, and
// says how far an interrupted job came.
package keyset

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/keys"
)

// ID identifies a key set on its SAMs and cards.
type ID [4]byte

func (id ID) String() string { return fmt.Sprintf("%X", id[:]) }

// Generation counts a set's keys from 1. Zero is none.
type Generation byte

// Purpose is what a master key is for.
type Purpose string

// The purposes.
const (
	CardKey       Purpose = "card"
	TerminalKey   Purpose = "terminal"
	IssuerCode    Purpose = "issuer-code"
	AccessCodes   Purpose = "access-codes"
	DebitKey      Purpose = "debit"
	CreditKey     Purpose = "credit"
	CertifyKey    Purpose = "certify"
	RevokeKey     Purpose = "revoke"
	UltralightKey Purpose = "ultralight"
	// ManageKey is the terminal key of ACOS6 cards, which no till has.
	ManageKey    Purpose = "manage"
	Application1 Purpose = "application-1"
	Application2 Purpose = "application-2"
)

// Purposes lists the master keys of a generation. Their order fixes both their
// derivation and their numbers in a SAM.
func Purposes() []Purpose {
	return []Purpose{
		CardKey, TerminalKey, IssuerCode, AccessCodes, DebitKey, CreditKey, CertifyKey, RevokeKey,
		UltralightKey, ManageKey, Application1, Application2,
	}
}

func (p Purpose) index() acos6.Reference {
	return acos6.Reference(slices.Index(Purposes(), p) & 0x1F)
}

// The keys of a SAM that belong to no generation.
const (
	// Its own transport keys, diversified by its serial number.
	ownCardKey acos6.Reference = acos6.Local + 1 + iota
	ownTerminalKey
	// The masters of those, and a key that nobody knows, in a master SAM.
	transportCardMaster
	transportTerminalMaster
	fillerKey
	// The two keys that are free for injection, on ACOS6 cards too.
	firstSpare
	secondSpare
	firstMaster
)

// bank is 0 for odd generations and 1 for even ones.
func (g Generation) bank() int { return int(g-1) % 2 }

func slot(p Purpose, bank int) acos6.Reference {
	if bank == 0 {
		return firstMaster + p.index()
	}
	return firstMaster + acos6.Reference(len(Purposes())&0x1F) + p.index()
}

// Roots are a key set's keys in the vault. They are only asked to encrypt.
type Roots struct {
	Transport keys.Key
	// Live holds one generation, or two that follow each other.
	Live map[Generation]keys.Key
}

// derive gives each name a key of its own.
func derive(root keys.Key, name string) (keys.Secret, error) {
	if root == nil || root.Algorithm() != keys.TDES || root.Size() < acos6.KeySize {
		return keys.Secret{}, errors.New("a key set's root must be a 3DES key of 16 or 24 bytes")
	}
	return acos6.Derive(root, []byte(name))
}

// fingerprint names a root without helping anyone to find it.
func fingerprint(root keys.Key) ([]byte, error) {
	key, err := derive(root, "SD-PRINT")
	if err != nil {
		return nil, err
	}
	return key.Encrypt(make([]byte, acos6.BlockSize))
}

// ID derives from the transport root, so that any vault with it agrees.
func (r Roots) ID() (ID, error) {
	mark, err := fingerprint(r.Transport)
	if err != nil {
		return ID{}, err
	}
	return ID(mark), nil
}

func (r Roots) master(p Purpose, g Generation) (keys.Secret, error) {
	root, live := r.Live[g]
	if !live {
		return keys.Secret{}, fmt.Errorf("generation %d is not in use", g)
	}
	return derive(root, fmt.Sprintf("SD-KEY%02d", p.index()+1))
}

func draw(random io.Reader, n int) ([]byte, error) {
	out := make([]byte, n)
	if _, err := io.ReadFull(random, out); err != nil {
		return nil, fmt.Errorf("draw random bytes: %w", err)
	}
	return out, nil
}

// pair is a card key and a terminal key.
type pair struct{ card, terminal keys.Secret }

func (p pair) diversified(deviation []byte) (pair, error) {
	card, cardErr := acos6.Derive(p.card, deviation)
	terminal, terminalErr := acos6.Derive(p.terminal, deviation)
	return pair{card, terminal}, errors.Join(cardErr, terminalErr)
}

func (r Roots) transportMasters() (pair, error) {
	card, err := derive(r.Transport, "SD-TRN-C")
	if err != nil {
		return pair{}, err
	}
	terminal, err := derive(r.Transport, "SD-TRN-T")
	return pair{card, terminal}, err
}

func (r Roots) transportKeys(serial []byte) (pair, error) {
	masters, err := r.transportMasters()
	if err != nil {
		return pair{}, err
	}
	return masters.diversified(serial)
}

// Banks is what a SAM that is up to date holds.
func (r Roots) Banks() (banks [2]Bank, err error) {
	for g, root := range r.Live {
		mark, err := fingerprint(root)
		if err != nil {
			return banks, err
		}
		if g == 0 || banks[g.bank()].Generation != 0 {
			return banks, errors.New("a SAM holds at most two generations, one after the other")
		}
		banks[g.bank()] = Bank{Generation: g, Ready: true, mark: [3]byte(mark)}
	}
	return banks, nil
}
