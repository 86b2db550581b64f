package keyset

import (
	"fmt"

	"samdesk/domain/acos6"
)

// An ACOS6 card has its card and manage keys twice, so that one pair is whole
// at every moment of a re-keying. Keys 6 and 7 are spare, as in a SAM.
var (
	mainPair    = acos6.Pair{Card: acos6.Local + 1, Terminal: acos6.Local + 2}
	standbyPair = acos6.Pair{Card: acos6.Local + 3, Terminal: acos6.Local + 4}
)

const (
	application1Key = acos6.Local + 8
	application2Key = acos6.Local + 9
)

type acos6Card struct {
	acos6.Card
	serial []byte
	fused  bool
}

func (*acos6Card) close() error { return nil }

func openACOS6(card acos6.Card) (*Card, error) {
	isSAM, err := card.IsSAM()
	if err != nil {
		return nil, err
	}
	if isSAM {
		return nil, fmt.Errorf("%w, but a SAM", ErrNotCard)
	}
	chip := &acos6Card{Card: card}
	chip.fused, _ = card.Fused()
	if chip.serial, err = card.Serial(); err != nil {
		return nil, err
	}
	state, raw, err := survey(card, cardMark, cardLabelSize)
	if err != nil {
		return nil, err
	}
	c := &Card{Kind: ACOS6, Serial: chip.serial, State: state, chip: chip}
	if state == InService {
		c.State = Foreign
		if label, ours := decodeLabel(raw); ours {
			c.Label, c.State = label, label.state()
		}
	}
	return c, nil
}

func (c *acos6Card) writeLabel(label []byte) error { return writeLabelFile(c.Card, label) }

func managers(g Generation) acos6.Pair {
	return acos6.Pair{Card: slot(CardKey, g.bank()), Terminal: slot(ManageKey, g.bank())}
}

func (c *acos6Card) open(sam *SAM, with acos6.Pair, g Generation) error {
	_, err := sam.Chip.Authenticate(c.Partner(with), managers(g), c.serial)
	return err
}

// prove uses a key as the card key of an authentication, where a wrong one
// costs no try.
func (c *acos6Card) prove(sam *SAM, key, master acos6.Reference, g Generation) error {
	partner := c.Partner(acos6.Pair{Card: key, Terminal: mainPair.Terminal})
	_, err := sam.Chip.Authenticate(partner, acos6.Pair{Card: master, Terminal: managers(g).Terminal}, c.serial)
	return err
}

func (c *acos6Card) inject(sam *SAM, p Purpose, g Generation, to acos6.Reference) func() error {
	return func() error { return sam.Chip.Inject(slot(p, g.bank()), c.serial, c.Card, to) }
}

// injectStandby needs an open session, and leaves one with the new pair.
func (c *acos6Card) injectStandby(sam *SAM, g Generation) error {
	return steps(c.inject(sam, CardKey, g, standbyPair.Card), c.inject(sam, ManageKey, g, standbyPair.Terminal),
		func() error { return c.open(sam, standbyPair, g) })
}

func (c *acos6Card) injectRest(sam *SAM, g Generation) error {
	return steps(c.inject(sam, CardKey, g, mainPair.Card), c.inject(sam, ManageKey, g, mainPair.Terminal),
		c.inject(sam, Application1, g, application1Key), c.inject(sam, Application2, g, application2Key),
		func() error { return c.proveAll(sam, g) })
}

func (c *acos6Card) proveAll(sam *SAM, g Generation) error {
	return steps(
		func() error { return c.prove(sam, application1Key, slot(Application1, g.bank()), g) },
		func() error { return c.prove(sam, application2Key, slot(Application2, g.bank()), g) },
		func() error { return c.open(sam, mainPair, g) })
}

func (c *acos6Card) rekey(j job, to Generation) error {
	first := []func() error{
		func() error { return c.open(j.sam, mainPair, j.Label.Generation) },
		j.begin,
		func() error { return j.relabel(j.Label.at(stageWriting, to), c.writeLabel) },
		func() error { return c.injectStandby(j.sam, to) },
		func() error { return j.relabel(j.Label.at(stageSwitching, to), c.writeLabel) },
	}
	if j.Label.stage == stageSwitching {
		first = []func() error{func() error { return c.open(j.sam, standbyPair, to) }, j.begin}
	}
	return steps(append(first,
		func() error { return c.injectRest(j.sam, to) },
		func() error { return j.relabel(j.Label.finished(), c.writeLabel) })...)
}
