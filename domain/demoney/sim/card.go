// Package sim is a virtual Demoney card in each of the specification's three
// variants, with the security domain that the Open Platform variants need and
// a loyalty application that can serve as purchase agent.
//
// The specification leaves some values open. These cards have the key set
// numbers 01 (debit), 02 (credit) and 03 (administration), and leave the
// factory with the test key 404142434445464748494A4B4C4D4E4F.
package sim

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/twin"
)

// Variant is a variant's code in the administrative status (Table 6).
type Variant byte

// The variants of section 1.3.
const (
	StandAlone Variant = 0
	OP20       Variant = 1
	OP21       Variant = 3
)

// The identifiers of what is on the card.
const (
	purseAID   = "\xF0DEMONEY"
	packageAID = "\xF0DEMONE"
	domainAID  = "\xA0\x00\x00\x01\x51\x00\x00\x00"
	// LoyaltyAID names the card's loyalty application, F04C4F59414C5459.
	LoyaltyAID = "\xF0LOYALTY"
)

const (
	factoryKey        = "@ABCDEFGHIJKLMNO"
	factoryKeyVersion = 0xFF
	factoryLogSize    = 10
	factoryPINTries   = 3
	insSelect         = 0xA4
)

// Kinds lists the factory-fresh cards. The stand-alone card has Demoney
// installed as F044454D4F4E4559; the others have only its code loaded.
func Kinds() []twin.Kind {
	kind := func(name, title string, variant Variant) twin.Kind {
		return twin.Kind{Name: name, Title: title, New: func(random io.Reader) twin.Card { return New(variant, random) }}
	}
	return []twin.Kind{
		kind("demoney", "Blank Demoney purse", StandAlone),
		kind("demoney-op20", "Blank Demoney purse (OP 2.0)", OP20),
		kind("demoney-op21", "Blank Demoney purse (OP 2.1)", OP21),
	}
}

// Card is a virtual card. It implements [twin.Card].
type Card struct {
	memory  memory
	session session
	random  io.Reader
}

// memory is what the card keeps without power.
type memory struct {
	Variant Variant
	Serial  [10]byte
	// DomainKeys are the security domain's key sets by version number.
	DomainKeys map[byte]*keySet
	// PIN is the application's own, or on Open Platform the card's global PIN.
	PIN     holderPIN
	Purse   *instance
	Loyalty loyalty
}

// session is what a reset erases (Table 5).
type session struct {
	selected     string
	pinValidated bool
	channel      *channel
	// previous is what the last command left for this one, and next what this
	// one leaves (4.5).
	previous, next sequence
	// personalising says that INSTALL has directed STORE DATA to the purse.
	personalising bool
}

type sequence struct {
	handshake *channel
	amount    int
}

// New returns a factory-fresh card.
func New(variant Variant, random io.Reader) *Card {
	c := NewLoaded(variant, random)
	if variant == StandAlone {
		diversification := keys.XOR(bytes.Repeat([]byte(factoryKey), 3), []byte(bootstrapKeys))
		_ = c.install([]byte(purseAID), slices.Concat([]byte{factoryLogSize, factoryPINTries}, diversification))
	}
	return c
}

// NewLoaded returns a card that has Demoney's code but no instance (4.1).
func NewLoaded(variant Variant, random io.Reader) *Card {
	c := &Card{memory: memory{Variant: variant, DomainKeys: map[byte]*keySet{}}, random: random}
	copy(c.memory.Serial[:], c.draw(len(c.memory.Serial)))
	if variant != StandAlone {
		c.memory.DomainKeys[factoryKeyVersion] = newKeySet(bytes.Repeat([]byte(factoryKey), 3))
		c.memory.PIN = holderPIN{Digits: "0000", Limit: factoryPINTries, Left: factoryPINTries}
	}
	return c
}

// draw returns random bytes. A card has no way to report a failed generator,
// which leaves them zero.
func (c *Card) draw(n int) []byte {
	drawn := make([]byte, n)
	_, _ = io.ReadFull(c.random, drawn)
	return drawn
}

// ATR offers T=1 and spells "Demoney".
func (c *Card) ATR() []byte { return []byte("\x3B\x87\x01Demoney\xD7") }

// Reset implements [apdu.Card].
func (c *Card) Reset() error {
	c.session = session{}
	return nil
}

// Transmit implements [apdu.Card].
func (c *Card) Transmit(raw []byte) ([]byte, error) {
	c.session.previous, c.session.next = c.session.next, sequence{}
	command, err := apdu.ParseCommand(raw)
	if err != nil || len(command.Data) > 255 {
		return refuse(apdu.WrongLength).Encode(), nil //nolint:nilerr // A card answers whatever it is sent.
	}
	return c.route(command).Encode(), nil
}

func (c *Card) route(command apdu.Command) apdu.Response {
	if command.CLA == 0 && command.INS == insSelect && command.P1 == 0x04 && command.P2 == 0 {
		if aid, ok := c.find(command.Data); ok {
			c.session = session{selected: aid, pinValidated: c.session.pinValidated}
		}
	}
	switch selected := c.session.selected; {
	case selected == LoyaltyAID:
		return c.process(loyaltyCommands, command)
	case selected != "" && selected != domainAID:
		return c.process(purseCommands, command)
	case c.memory.Variant != StandAlone:
		return c.process(domainCommands, command)
	case command.INS == insSelect:
		return refuse(apdu.NotFound)
	default:
		return c.process(nil, command)
	}
}

// find resolves a SELECT. An empty name is the security domain.
func (c *Card) find(name []byte) (string, bool) {
	switch aid, purse := string(name), c.memory.Purse; aid {
	case "", domainAID:
		return domainAID, c.memory.Variant != StandAlone
	case LoyaltyAID:
		return aid, true
	default:
		return aid, purse != nil && purse.Selectable && bytes.Equal(name, purse.AID)
	}
}

// MarshalBinary implements [twin.Card].
func (c *Card) MarshalBinary() ([]byte, error) { return json.Marshal(c.memory) }

// UnmarshalBinary implements [twin.Card].
func (c *Card) UnmarshalBinary(saved []byte) error {
	var m memory
	decoder := json.NewDecoder(bytes.NewReader(saved))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&m); err != nil {
		return fmt.Errorf("this is not a saved Demoney card: %w", err)
	}
	if m.DomainKeys == nil {
		m.DomainKeys = map[byte]*keySet{}
	}
	if p := m.Purse; p != nil && (p.Keys == nil || p.Parameters == nil || p.LogSize < 1) {
		return fmt.Errorf("the saved Demoney card is damaged: instance %X is incomplete", p.AID)
	}
	c.memory, c.session = m, session{}
	return nil
}

func refuse(status apdu.Status) apdu.Response { return apdu.Response{Status: status} }

func answer(parts ...[]byte) apdu.Response {
	return apdu.Response{Data: slices.Concat(parts...), Status: apdu.OK}
}
