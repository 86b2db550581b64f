package scp

import (
	"crypto/subtle"
	"errors"
	"fmt"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

var (
	// ErrResponseMAC means that an answer's R-MAC is missing or wrong, so that
	// nobody knows what the card did. It closes the channel.
	ErrResponseMAC = errors.New("the card's answer is not authentic")
	// ErrClosed means that a reset or an earlier failure ended the channel.
	ErrClosed = errors.New("the secure channel is closed")
)

const (
	maxShort    = 255
	maxExtended = 65535
)

// session is one protocol's keys and chaining values.
type session interface {
	cryptograms() (card, host []byte, err error)
	// authenticate signs EXTERNAL AUTHENTICATE, which starts the chains.
	authenticate(apdu.Command) (apdu.Command, error)
	wrap(apdu.Command, Level) (apdu.Command, error)
	// unwrap checks the R-MAC of the answer to a command, given as before wrap.
	unwrap(apdu.Command, apdu.Response, Level) (apdu.Response, error)
	encryptSecret(padded []byte) ([]byte, error)
	responseKey() keys.Secret
}

// Channel is an open secure channel: a card whose commands and answers are
// protected at the level that was agreed. Put [apdu.FollowUp] below it.
type Channel struct {
	card     apdu.Card
	session  session
	options  Options
	protocol Protocol
	macSize  int
	closed   bool
}

// Transmit implements [apdu.Card]. After an error the channel is closed,
// because the two sides' chains may differ.
func (c *Channel) Transmit(raw []byte) ([]byte, error) {
	if c.closed {
		return nil, ErrClosed
	}
	command, err := apdu.ParseCommand(raw)
	if err != nil {
		return nil, err
	}
	response, err := c.exchange(command)
	if err != nil {
		c.closed = true
		return nil, err
	}
	return response.Encode(), nil
}

func (c *Channel) exchange(command apdu.Command) (apdu.Response, error) {
	level := c.options.Level
	if level == Plain {
		return apdu.Exchange(c.card, command)
	}
	wrapped, err := c.session.wrap(command, level)
	if err != nil {
		return apdu.Response{}, fmt.Errorf("protect the command: %w", err)
	}
	response, err := apdu.Exchange(c.card, wrapped)
	if err != nil || !level.HasRMAC() || c.options.RawAnswers {
		return response, err
	}
	return c.session.unwrap(command, response, level)
}

// Reset implements [apdu.Card], and closes the channel.
func (c *Channel) Reset() error {
	c.closed = true
	return c.card.Reset()
}

// ATR implements [apdu.Card].
func (c *Channel) ATR() []byte { return c.card.ATR() }

// Protocol is the protocol that the card chose.
func (c *Channel) Protocol() Protocol { return c.protocol }

// EncryptSecret encrypts whole blocks under the DEK (CPS 6.5): in ECB mode
// with the static key for SCP01 and the session key for SCP02, and in CBC mode
// with the static key for SCP03.
func (c *Channel) EncryptSecret(padded []byte) ([]byte, error) {
	return c.session.encryptSecret(padded)
}

// ResponseKey is the session key that signs answers. SCP01 defines none, and
// gives its C-MAC key.
func (c *Channel) ResponseKey() keys.Secret { return c.session.responseKey() }

// MaxData is the most data that a command can have and still fit short, or
// extended, lengths once it has its padding and C-MAC (CPS 4.3.4.4).
func (c *Channel) MaxData(extended bool) int {
	room := maxShort
	if extended {
		room = maxExtended
	}
	if c.options.Level.has(commandMAC) {
		room -= c.macSize
	}
	if c.options.Level.has(commandEncryption) {
		room -= room%c.protocol.Algorithm().BlockSize() + 1
	}
	return room
}

// macHeader is the header that a C-MAC covers (CPS 6.4.2.2). Lc has the form
// that the command will have when it is sent with sent bytes of data.
func macHeader(c apdu.Command, lc, sent int) []byte {
	header := []byte{c.CLA | claSecure, c.INS, c.P1, c.P2}
	if sent > maxShort || c.Ne > maxShort+1 {
		header = append(header, 0, byte(lc>>8))
	}
	return append(header, byte(lc))
}

// bareError reports whether a response is a refusal, which carries no R-MAC
// (CPS 6.4.3.1).
func bareError(r apdu.Response) bool { return r.Status != apdu.OK && !r.Status.Warning() }

// cutMAC takes the R-MAC off the end of a response's data.
func cutMAC(r apdu.Response, size int) (apdu.Response, []byte, error) {
	n := len(r.Data) - size
	if n < 0 {
		return apdu.Response{}, nil, fmt.Errorf("%w: it has no R-MAC (status %s)", ErrResponseMAC, r.Status.Hex())
	}
	return apdu.Response{Data: r.Data[:n:n], Status: r.Status}, r.Data[n:], nil
}

func checkMAC(received, computed []byte) error {
	if subtle.ConstantTimeCompare(received, computed) != 1 {
		return fmt.Errorf("%w: its R-MAC is wrong", ErrResponseMAC)
	}
	return nil
}
