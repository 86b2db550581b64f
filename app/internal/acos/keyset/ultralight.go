package keyset

import (
	"errors"
	"fmt"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/ultralight"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// FirstDataPage is the first page of an Ultralight C after the label.
const FirstDataPage = ultralight.FirstUserPage + cardLabelSize/ultralight.PageSize

type ultralightCard struct{ *ultralight.Card }

func (c ultralightCard) close() error { return c.Close() }

func openUltralight(reader apdu.Card, framing ultralight.Framing) (*Card, error) {
	opened, err := ultralight.Open(reader, framing)
	if err != nil {
		return nil, err
	}
	c := &Card{Kind: Ultralight, Serial: opened.UID, State: Blank, chip: ultralightCard{opened}}
	raw, err := opened.Read(ultralight.FirstUserPage, cardLabelSize)
	if errors.Is(err, ultralight.ErrRefused) {
		c.State = Foreign
		return c, nil
	}
	if err != nil {
		return nil, err
	}
	if label, ours := decodeLabel(raw); ours {
		c.Label, c.State = label, label.state()
	}
	return c, nil
}

// writeLabel ends with the page that makes it a label.
func (c ultralightCard) writeLabel(label []byte) error {
	if err := c.Write(ultralight.FirstUserPage+1, label[ultralight.PageSize:]); err != nil {
		return err
	}
	return c.Write(ultralight.FirstUserPage, label[:ultralight.PageSize])
}

func (c ultralightCard) key(sam *SAM, g Generation) (keys.Secret, error) {
	if g == 0 {
		return ultralight.FactoryKey(), nil
	}
	return sam.Chip.GenerateKey(slot(UltralightKey, g.bank()), c.Deviation())
}

func (c ultralightCard) prove(sam *SAM, g Generation) error {
	return steps(c.Restart, func() error { return c.AuthenticateWith(sam.Chip, slot(UltralightKey, g.bank())) })
}

// enter authenticates with the key that the label calls for. A card pulled
// while its key changed holds one of five mixtures of two known keys. It counts
// no failures, so trying each harms nothing.
func (c ultralightCard) enter(j job) error {
	old, err := c.key(j.sam, j.Label.Generation)
	if err != nil {
		return err
	}
	if j.Label.stage != stageSwitching {
		return c.Authenticate(old, j.random)
	}
	next, err := c.key(j.sam, j.Label.Next)
	if err != nil {
		return err
	}
	for pages := range ultralight.KeyPages + 1 {
		if err = c.Restart(); err == nil {
			err = c.Authenticate(ultralight.TornKey(old, next, pages), j.random)
		}
		if !errors.Is(err, acos6.ErrNotGenuine) {
			break
		}
	}
	return err
}

// switchKey writes the next generation's key, and proves it through the SAM.
func (c ultralightCard) switchKey(j job, label Label) error {
	key, err := c.key(j.sam, label.Next)
	if err != nil {
		return err
	}
	return steps(
		func() error { return j.relabel(label.at(stageSwitching, label.Next), c.writeLabel) },
		func() error { return c.WriteKey(key) },
		func() error { return c.prove(j.sam, label.Next) },
	)
}

func (c ultralightCard) rekey(j job, to Generation) error {
	return steps(
		func() error { return c.enter(j) },
		j.begin,
		func() error { return c.switchKey(j, j.Label.at(stageSwitching, to)) },
		func() error { return j.relabel(j.Label.finished(), c.writeLabel) },
	)
}

// UltralightPlan is what an Ultralight C is to hold.
type UltralightPlan struct {
	// Data fills the pages from [FirstDataPage] on.
	Data []byte
	// ProtectFrom is the first page that needs the key: for writing, and with
	// ProtectReads for reading too. The label must stay readable.
	ProtectFrom  byte
	ProtectReads bool
}

// Kind implements [Plan].
func (UltralightPlan) Kind() Kind { return Ultralight }

func (p UltralightPlan) issue(j job, label Label) error {
	c, _ := j.chip.(ultralightCard)
	if j.Label != (Label{}) {
		if err := j.sam.need(j.Label.target()); err != nil {
			return err
		}
		// The card's key is on its way to that generation.
		label.Next = j.Label.target()
	}
	if j.State == InService {
		return steps(func() error { return c.prove(j.sam, label.Next) }, j.begin)
	}
	if err := c.enter(j); err != nil {
		return fmt.Errorf("the card may not be blank: %w", err)
	}
	return steps(
		j.begin,
		func() error { return c.switchKey(j, label) },
		func() error {
			return Content{p.Data}.writeAndCompare(
				func(_ byte, data []byte) error { return c.Write(FirstDataPage, data) },
				func(_ byte, size int) ([]byte, error) { return c.Read(FirstDataPage, size) })
		},
		func() error { return c.Protect(p.ProtectFrom, p.ProtectReads) },
		func() error {
			from, reads, err := c.Protection()
			if err == nil && (from != p.ProtectFrom || reads != p.ProtectReads) {
				return errReadBack
			}
			return err
		},
		func() error { return j.relabel(label.finished(), c.writeLabel) },
	)
}
