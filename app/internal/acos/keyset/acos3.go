package keyset

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// acos3Label is the card's first user file: the label, and the purse's currency.
var acos3Label = acos3.File{ID: labelFile, RecordSize: cardLabelSize + 2, Records: 1, Write: acos3.IssuerCode.Access()}

const applicationCodes = 5

// accountPurposes is indexed by [acos3.AccountKey].
var accountPurposes = [...]Purpose{DebitKey, CreditKey, CertifyKey, RevokeKey}

type acos3Card struct {
	*acos3.Card
	currency uint16
}

func (*acos3Card) close() error { return nil }

func openACOS3(card apdu.Card) (*Card, error) {
	opened, err := acos3.Open(card)
	if err != nil {
		return nil, err
	}
	chip := &acos3Card{Card: opened}
	c := &Card{Kind: ACOS3, Serial: opened.Serial, State: Blank, chip: chip}
	if opened.Settings.Personalised {
		c.State = Foreign
	}
	var raw []byte
	if err = opened.Select(labelFile); err == nil {
		raw, err = opened.ReadRecord(0, int(acos3Label.RecordSize))
	}
	if _, refused := apdu.StatusOf(err); refused {
		return c, nil
	}
	if err != nil {
		return nil, err
	}
	if label, ours := decodeLabel(raw); ours {
		c.Label, c.State, chip.currency = label, label.state(), binary.BigEndian.Uint16(raw[cardLabelSize:])
		if !opened.Settings.Personalised {
			c.State = Unfinished
		}
	}
	return c, nil
}

func (c *acos3Card) link(sam *SAM, g Generation, random io.Reader) *acos3.Link {
	masters := acos3.Masters{Session: acos6.Pair{Card: slot(CardKey, g.bank()), Terminal: slot(TerminalKey, g.bank())}}
	for i, p := range accountPurposes {
		if sam.Template.Has(p) {
			masters.Account[i] = slot(p, g.bank())
		}
	}
	return &acos3.Link{Card: c.Card, SAM: sam.Chip, Masters: masters, Random: random}
}

// Link joins an ACOS3 card in service to an unlocked SAM, for the generation
// that the card names.
func (c *Card) Link(sam *SAM, random io.Reader) (*acos3.Link, error) {
	chip, isACOS3 := c.chip.(*acos3Card)
	switch {
	case !isACOS3:
		return nil, fmt.Errorf("this is an %s card, not an ACOS3 card", c.Kind)
	case c.State != InService:
		return nil, fmt.Errorf("the card is %s, not in service", c.State)
	}
	err := steps(func() error { return sam.Serves(c.Label.Set, TopUp, DebitOnly, Issuing) }, func() error { return sam.need(c.Label.Generation) })
	if err != nil {
		return nil, err
	}
	return chip.link(sam, c.Label.Generation, random), nil
}

// Currency returns the ISO 4217 number of an ACOS3 card's purse, or 0 if the
// card has none.
func (c *Card) Currency() int {
	if chip, isACOS3 := c.chip.(*acos3Card); isACOS3 {
		return int(chip.currency)
	}
	return 0
}

func (c *acos3Card) writeLabel(label []byte) error {
	if err := c.Select(labelFile); err != nil {
		return err
	}
	return c.WriteRecord(0, binary.BigEndian.AppendUint16(label, c.currency))
}

// code derives the issuer code, which is the factory's for generation 0, or an
// application code, whose number goes into the serial number's first byte.
func (c *acos3Card) code(sam *SAM, code acos3.Code, g Generation) ([]byte, error) {
	switch {
	case code != acos3.IssuerCode:
		deviation := slices.Clone(c.Serial)
		deviation[0] ^= byte(code) << 4
		return sam.Chip.GenerateCode(slot(AccessCodes, g.bank()), deviation)
	case g == 0:
		return []byte(acos3.FactoryCode), nil
	}
	return sam.Chip.GenerateCode(slot(IssuerCode, g.bank()), c.Serial)
}

func (c *acos3Card) submit(sam *SAM, code acos3.Code, g Generation) error {
	value, err := c.code(sam, code, g)
	if err != nil {
		return err
	}
	return c.Submit(code, value)
}

// enter submits the issuer code that the label calls for, once. The code and
// the label cannot change in one command, and nothing that can be read tells
// which of two codes a card pulled between them has.
func (c *acos3Card) enter(j job) error {
	g := j.Label.Generation
	if j.BetweenCodes() && !j.OldCode {
		g = j.Label.Next
	}
	err := c.submit(j.sam, acos3.IssuerCode, g)
	if left, wrong := apdu.TriesLeft(err); wrong && left > 0 && j.BetweenCodes() {
		return fmt.Errorf("%w: %w", ErrOtherCode, err)
	}
	return err
}

// BetweenCodes reports whether the card is an ACOS3 that was pulled while its
// issuer code changed.
func (c *Card) BetweenCodes() bool { return c.Kind == ACOS3 && c.Label.stage == stageSwitching }

// writeKeys writes all that derives from a generation, but the issuer code.
func (c *acos3Card) writeKeys(sam *SAM, g Generation) error {
	purposes := []Purpose{CardKey, TerminalKey}
	if c.Settings.Has(acos3.HasAccount) {
		purposes = append(purposes, accountPurposes[:]...)
	}
	derived := make([]keys.Secret, len(purposes))
	for i, p := range purposes {
		var err error
		if derived[i], err = sam.Chip.GenerateKey(slot(p, g.bank()), c.Serial); err != nil {
			return err
		}
	}
	err := c.WriteSessionKeys(derived[0], derived[1])
	for key := acos3.DebitKey; int(key) < len(derived[2:]) && err == nil; key++ {
		err = c.WriteAccountKey(key, derived[2+key])
	}
	for code := acos3.Code(1); code <= applicationCodes && err == nil; code++ {
		err = c.writeCode(sam, code, g)
	}
	return err
}

func (c *acos3Card) writeCode(sam *SAM, code acos3.Code, g Generation) error {
	value, err := c.code(sam, code, g)
	if err != nil {
		return err
	}
	return c.WriteCode(code, value)
}

// prove uses each of those keys and codes after a reset, and ends with the
// issuer code of a generation submitted.
func (c *acos3Card) prove(j job, g, issuer Generation) (*acos3.Link, error) {
	link := c.link(j.sam, g, j.random)
	err := steps(c.Reset, link.Authenticate)
	for key := acos3.DebitKey; key <= acos3.RevokeKey && c.Settings.Has(acos3.HasAccount) && err == nil; key++ {
		_, err = link.Inquire(key)
	}
	for code := acos3.Code(1); code <= applicationCodes && err == nil; code++ {
		err = c.submit(j.sam, code, g)
	}
	if err == nil {
		err = c.submit(j.sam, acos3.IssuerCode, issuer)
	}
	return link, err
}

// switchCode replaces the issuer code, proves it, and finishes the label.
func (c *acos3Card) switchCode(j job) error {
	g := j.Label.target()
	// The SAM's part comes first, so that only the card can leave between the codes.
	// It is asked twice, since the card would accept a garbled code as readily.
	code, err := c.code(j.sam, acos3.IssuerCode, g)
	if err != nil {
		return err
	}
	again, err := c.code(j.sam, acos3.IssuerCode, g)
	if err != nil {
		return err
	}
	if !slices.Equal(code, again) {
		return fmt.Errorf("%w: the SAM derived two different issuer codes", apdu.ErrMalformed)
	}
	return steps(
		func() error { return j.relabel(j.Label.at(stageSwitching, g), c.writeLabel) },
		func() error { return c.WriteCode(acos3.IssuerCode, code) },
		c.Reset,
		func() error { return c.Submit(acos3.IssuerCode, code) },
		func() error { return j.relabel(j.Label.finished(), c.writeLabel) },
	)
}

func (c *acos3Card) rekey(j job, to Generation) error {
	if err := steps(func() error { return c.enter(j) }, j.begin); err != nil {
		return err
	}
	if j.Label.stage == stageSwitching {
		return c.switchCode(j)
	}
	return steps(
		func() error { return j.relabel(j.Label.at(stageWriting, to), c.writeLabel) },
		func() error { return c.writeKeys(j.sam, to) },
		func() error {
			_, err := c.prove(j, to, j.Label.Generation)
			return err
		},
		func() error { return c.switchCode(j) },
	)
}
