package demoney

import (
	"errors"
	"fmt"
	"io"

	"samdesk/domain/apdu"
	"samdesk/domain/scp"
)

const (
	challengeSize = 8
	helloSize     = 28
	// keyIndex is P2 of the application's INITIALIZE UPDATE (Table 15).
	keyIndex = 0x01
)

var (
	// ErrNotIssued means that the purse is not personalised.
	ErrNotIssued = errors.New("the purse has not been issued yet")
	// ErrOtherVariant means that the card is not of the product's variant.
	ErrOtherVariant = errors.New("the card is of another variant")
)

// Guard runs one authentication of the named card. It may count the failures,
// and refuse to run another. Only a security domain's keys can lock: Demoney
// itself counts no failures.
type Guard func(card string, canLock bool, authenticate func() error) error

// Card is a card of one product, held in a reader.
type Card struct {
	// Guard, if set, is given each authentication.
	Guard Guard

	card    apdu.Card
	product Product
	random  io.Reader
}

// Open returns the product's view of a card, and sends it nothing. Host
// challenges are drawn from random.
func (p Product) Open(card apdu.Card, random io.Reader) *Card {
	return &Card{card: card, product: p, random: random}
}

// Select selects the product's application, and checks its variant (5.7).
func (c *Card) Select() (Status, error) {
	status, err := Select(c.card, c.product.AID)
	if err == nil && status.Variant != c.product.Variant {
		err = fmt.Errorf("%w: it is Demoney %s, and the product is %s", ErrOtherVariant, status.Variant, c.product.Variant)
	}
	return status, err
}

// Identify selects an issued purse and reads its identifier.
func (c *Card) Identify() (ID, Status, error) {
	status, err := c.Select()
	if err != nil {
		return 0, status, err
	}
	if !status.Personalised {
		return 0, status, ErrNotIssued
	}
	id, err := ReadID(c.card)
	return id, status, err
}

// hello is INITIALIZE UPDATE (5.8).
func (c *Card) hello(number, index byte) (scp.Hello, error) {
	challenge := make([]byte, challengeSize)
	if _, err := io.ReadFull(c.random, challenge); err != nil {
		return scp.Hello{}, fmt.Errorf("draw a challenge: %w", err)
	}
	command := scp.InitializeCommand(number, challenge)
	if index == keyIndex { // The security domain keeps Open Platform's own P2 and Le.
		command.P2, command.Ne = keyIndex, helloSize
	}
	data, err := apdu.Send(c.card, command)
	if err != nil {
		return scp.Hello{}, fmt.Errorf("start authenticating with key set %02X: %w", number, err)
	}
	hello, err := scp.ParseHello(challenge, data)
	if err == nil && hello.Protocol != c.product.Variant.protocol() {
		err = fmt.Errorf("%w: it speaks %s, and Demoney %s does not", ErrOtherVariant, hello.Protocol, c.product.Variant)
	}
	return hello, err
}

func (v Variant) protocol() scp.Protocol {
	if v == OP21 {
		return scp.SCP02
	}
	return scp.SCP01
}

// level is the application's security level (Table 17).
func (v Variant) level() scp.Level {
	if v == OP20 {
		return scp.MAC
	}
	return scp.MACBothWays
}

// authenticate is EXTERNAL AUTHENTICATE (5.9) with the candidate that fits the
// card's cryptogram. They are compared offline: if none fits, the card is sent
// nothing more.
func (c *Card) authenticate(hello scp.Hello, level scp.Level, candidates []scp.Keys) (*scp.Channel, error) {
	for _, static := range candidates {
		channel, err := hello.Authenticate(c.card, static, scp.Options{Level: level, RawAnswers: true})
		if !errors.Is(err, scp.ErrCardCryptogram) {
			return channel, err
		}
	}
	return nil, fmt.Errorf("key set %02X: %w", hello.KeyVersion, scp.ErrCardCryptogram)
}

func (c *Card) guard(name string, canLock bool, authenticate func() error) error {
	if c.Guard == nil {
		return authenticate()
	}
	return c.Guard(name, canLock, authenticate)
}

// session is a secure channel with one purse.
type session struct {
	channel *scp.Channel
	id      ID
	// serial is the card's key diversification data, which is constant (5.8).
	serial string
}

// open authenticates with a key set of the selected, issued purse.
func (c *Card) open(id ID, set KeySet) (session, error) {
	candidates, err := set.derive(id)
	if err != nil {
		return session{}, err
	}
	s := session{id: id}
	err = c.guard("purse "+id.String(), c.product.Variant == OP21, func() error {
		hello, err := c.hello(set.Number, keyIndex)
		if err != nil {
			return err
		}
		s.serial = serialOf(hello)
		s.channel, err = c.authenticate(hello, c.product.Variant.level(), candidates)
		return err
	})
	return s, err
}

func (c *Card) openChannel(id ID, set KeySet) (*scp.Channel, error) {
	s, err := c.open(id, set)
	return s.channel, err
}
