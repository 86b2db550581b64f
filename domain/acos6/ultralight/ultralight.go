// Package ultralight is the host's side of MIFARE Ultralight C, behind either
// of the two ways in which PC/SC readers pass native commands on.
package ultralight

import (
	"bytes"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// The memory map.
const (
	PageSize      = 4
	FirstUserPage = 0x04
	LastUserPage  = 0x27
	// KeyPages is the number of writes that a key takes.
	KeyPages = 4

	pageFirstProtected = 0x2A
	pageProtection     = 0x2B
	pageKey            = 0x2C
	readSize           = 4 * PageSize
)

// ErrRefused means that the card said no, or nothing, to a native command. It
// then stays silent until [Card.Restart]. It keeps no count of refusals.
var ErrRefused = errors.New("the card refused the command, or left the field")

// FactoryKey returns the key of a new card.
func FactoryKey() keys.Secret { return keys.Must(keys.TDES, []byte("IEMKAERB!NACUOYF")) }

// MatchesATR reports whether atr is what PC/SC part 3 makes up for an
// Ultralight C, or for any Ultralight: some readers do not tell them apart.
func MatchesATR(atr []byte) bool {
	prefix := []byte{0x3B, 0x8F, 0x80, 0x01, 0x80, 0x4F, 0x0C, 0xA0, 0, 0, 0x03, 0x06, 0x03, 0x00}
	return len(atr) == 20 && bytes.HasPrefix(atr, prefix) && (atr[14] == 0x3A || atr[14] == 0x03)
}

// Card is an opened Ultralight C.
type Card struct {
	Framing Framing
	UID     []byte

	reader apdu.Card
}

// Open starts talking to the card. With [Detect] it finds out what the reader
// knows. Close the card when done.
func Open(reader apdu.Card, framing Framing) (*Card, error) {
	if framing == Detect {
		card, err := Open(reader, ACR122)
		if _, unknown := apdu.StatusOf(err); !unknown {
			return card, err
		}
		framing = PCSC
	}
	c := &Card{Framing: framing, reader: reader}
	if err := c.manageSession(startSession); err != nil {
		return nil, err
	}
	head, err := c.Read(0, 2*PageSize)
	if err != nil {
		return nil, err
	}
	c.UID = slices.Concat(head[:3], head[PageSize:])
	return c, nil
}

// Close gives the reader its own mode back.
func (c *Card) Close() error { return c.manageSession(endSession) }

// Restart wakes the card after a refusal, and ends its authentication.
func (c *Card) Restart() error {
	if err := c.Close(); err != nil {
		return err
	}
	if err := c.reader.Reset(); err != nil {
		return err
	}
	return c.manageSession(startSession)
}

// Deviation is the data that diversifies the card's key: the UID and a check
// byte (10.3.3), here the XOR of its bytes.
func (c *Card) Deviation() []byte {
	var check byte
	for _, b := range c.UID {
		check ^= b
	}
	return append(slices.Clone(c.UID), check)
}

// Read returns size bytes from a page on.
func (c *Card) Read(page byte, size int) ([]byte, error) {
	var data []byte
	for ; len(data) < size; page += readSize / PageSize {
		piece, err := c.exchange([]byte{0x30, page}, readSize)
		if err != nil {
			return nil, fmt.Errorf("read page %d: %w", page, err)
		}
		data = append(data, piece...)
	}
	return data[:size], nil
}

// Write writes data from a page on, and fills the last page with zeros.
func (c *Card) Write(page byte, data []byte) error {
	for piece := range slices.Chunk(data, PageSize) {
		command := make([]byte, 2+PageSize)
		copy(command, slices.Concat([]byte{nativeWrite, page}, piece))
		if _, err := c.exchange(command, 0); err != nil {
			return fmt.Errorf("write page %d: %w", page, err)
		}
		page++
	}
	return nil
}

// reverseHalves turns a key into its four pages, and back.
func reverseHalves(value []byte) []byte {
	slices.Reverse(value[:acos6.BlockSize])
	slices.Reverse(value[acos6.BlockSize:])
	return value
}

// WriteKey replaces the key, in four writes. A card pulled in between holds
// one of the keys that [TornKey] gives.
func (c *Card) WriteKey(key keys.Secret) error {
	if key.Size() != acos6.KeySize {
		return fmt.Errorf("an Ultralight C key has %d bytes, not %d", acos6.KeySize, key.Size())
	}
	return c.Write(pageKey, reverseHalves(key.Bytes()))
}

// TornKey is what a card holds once the first pages of the next key, 0 to
// [KeyPages] of them, have replaced those of the old. Both keys have 16 bytes.
func TornKey(old, next keys.Secret, pages int) keys.Secret {
	stored := reverseHalves(old.Bytes())
	copy(stored, reverseHalves(next.Bytes())[:pages*PageSize])
	return keys.Must(keys.TDES, reverseHalves(stored))
}

// Protect demands authentication from a page on: for writing, and for reading
// too if reads is set.
func (c *Card) Protect(from byte, reads bool) error {
	var writesOnly byte = 1
	if reads {
		writesOnly = 0
	}
	if err := c.Write(pageProtection, []byte{writesOnly}); err != nil {
		return err
	}
	return c.Write(pageFirstProtected, []byte{from})
}

// Protection reads back what [Card.Protect] set.
func (c *Card) Protection() (from byte, reads bool, err error) {
	settings, err := c.Read(pageFirstProtected, 2*PageSize)
	if err != nil {
		return 0, false, err
	}
	return settings[0], settings[PageSize]&1 == 0, nil
}

// threePass is the authentication, with the terminal's two steps left open.
func (c *Card) threePass(prepare func(challenge []byte) ([]byte, error), verify func(proof []byte) error) error {
	const more = 0xAF
	first, err := c.exchange([]byte{0x1A, 0x00}, 1+acos6.BlockSize)
	if err != nil {
		return fmt.Errorf("start the authentication: %w", err)
	}
	token, err := prepare(first[1:])
	if err != nil {
		return err
	}
	second, err := c.exchange(slices.Concat([]byte{more}, token), 1+acos6.BlockSize)
	if errors.Is(err, ErrRefused) {
		return fmt.Errorf("%w: %w", acos6.ErrNotGenuine, err)
	}
	if err != nil {
		return err
	}
	return verify(second[1:])
}

// AuthenticateWith has a SAM play the terminal with the card's diversified key (9.4).
func (c *Card) AuthenticateWith(sam acos6.SAM, master acos6.Reference) error {
	if err := sam.Diversify(acos6.TargetTerminal, master, c.Deviation()); err != nil {
		return err
	}
	return c.relay(sam, acos6.WithUltralight)
}

// AuthenticateStatic has a SAM play the terminal with one of its keys as it is (9.3).
func (c *Card) AuthenticateStatic(sam acos6.SAM, key acos6.Reference) error {
	if err := sam.LoadBulkKey(key); err != nil {
		return err
	}
	return c.relay(sam, acos6.WithUltralightStatic)
}

func (c *Card) relay(sam acos6.SAM, dialogue acos6.Dialogue) error {
	return c.threePass(
		func(challenge []byte) ([]byte, error) { return sam.PrepareAuthentication(dialogue, challenge) },
		func(proof []byte) error { return sam.VerifyAuthentication(dialogue, proof) })
}

// Authenticate plays the terminal with a key that the host has. The IV of each
// message is the last cipher block exchanged.
func (c *Card) Authenticate(key keys.Key, random io.Reader) error {
	ours, err := wire.Draw(random, acos6.BlockSize)
	if err != nil {
		return err
	}
	rotate := func(b []byte) []byte { return slices.Concat(b[1:], b[:1]) }
	var token []byte
	return c.threePass(func(challenge []byte) ([]byte, error) {
		theirs, err := key.Decrypt(challenge)
		if err == nil {
			token, err = keys.EncryptCBC(key, challenge, slices.Concat(ours, rotate(theirs)))
		}
		return token, err
	}, func(proof []byte) error {
		plain, err := keys.DecryptCBC(key, token[acos6.BlockSize:], proof)
		if err == nil && subtle.ConstantTimeCompare(plain, rotate(ours)) != 1 {
			return acos6.ErrNotGenuine
		}
		return err
	})
}
