package keyset

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/acos6"
)

// Injection is one key for a spare place of a SAM or an ACOS6 card, where
// other programs can use it. Rotation leaves those places alone.
type Injection struct {
	Key        Purpose
	Generation Generation
	// Diversified derives the key from the target's serial number.
	Diversified bool
	// Number is that of the target's key: one of [SpareKeys].
	Number byte
}

// SpareKeys lists the key numbers that are free for an [Injection].
func SpareKeys() []byte {
	return []byte{byte(firstSpare - acos6.Local), byte(secondSpare - acos6.Local)}
}

func (in Injection) to() acos6.Reference   { return acos6.Local | acos6.Reference(in.Number) }
func (in Injection) from() acos6.Reference { return slot(in.Key, in.Generation.bank()) }

// Check keeps a master key out of chips whose job does not need it. A card's
// template is empty.
func (in Injection) Check(target Template) error {
	switch {
	case !slices.Contains(Purposes(), in.Key):
		return fmt.Errorf("there is no master key %q", in.Key)
	case !slices.Contains(SpareKeys(), in.Number):
		return fmt.Errorf("key %d is not spare: the spare ones are %d and %d", in.Number, SpareKeys()[0], SpareKeys()[1])
	case !in.Diversified && !target.Has(in.Key) && in.Key != Application1 && in.Key != Application2:
		return fmt.Errorf("the %s master key has no place in this target: inject it diversified, or choose an application key", in.Key)
	}
	return nil
}

// InjectSpare puts one key of an unlocked master SAM into the SAM, and proves it.
func (s *SAM) InjectSpare(master *SAM, in Injection, random io.Reader) error {
	if err := errors.Join(master.mayManage(s), in.Check(s.Template), master.need(in.Generation)); err != nil {
		return err
	}
	from := samSource{master, random}
	if err := from.open(s); err != nil {
		return err
	}
	if !in.Diversified {
		return steps(
			func() error { return from.put(s, in.to(), in.Key, in.Generation) },
			func() error { return s.prove(from, in.to(), in.Key, in.Generation) })
	}
	if err := master.Chip.Inject(in.from(), s.Serial, s.Chip.Card, in.to()); err != nil {
		return err
	}
	// As the card key of an authentication, a wrong key costs no try.
	partner := s.Chip.Partner(acos6.Pair{Card: in.to(), Terminal: ownTerminalKey})
	_, err := master.Chip.Authenticate(partner, acos6.Pair{Card: in.from(), Terminal: transportTerminalMaster}, s.Serial)
	return err
}

// InjectSpare puts one key of an unlocked master SAM into an ACOS6 card, and
// proves it. A SAM cannot authenticate with a key that is not diversified, so
// that proof takes the roots.
func (c *Card) InjectSpare(master *SAM, in Injection, roots Roots, random io.Reader) error {
	card, isACOS6 := c.chip.(*acos6Card)
	if !isACOS6 || c.State != InService {
		return fmt.Errorf("keys can be injected into an issued ACOS6 card, and this %s card is %s", c.Kind, c.State)
	}
	g := c.Label.Generation
	if err := errors.Join(master.Serves(c.Label.Set, Master), in.Check(""), master.need(in.Generation)); err != nil {
		return err
	}
	if err := steps(func() error { return master.need(g) }, func() error { return card.open(master, mainPair, g) }); err != nil {
		return err
	}
	var deviation []byte
	if in.Diversified {
		deviation = c.Serial
	}
	if err := master.Chip.Inject(in.from(), deviation, card.Card, in.to()); err != nil {
		return err
	}
	if in.Diversified {
		return card.prove(master, in.to(), in.from(), g)
	}
	key, keyErr := roots.master(in.Key, in.Generation)
	manage, manageErr := roots.master(ManageKey, g)
	if err := errors.Join(keyErr, manageErr); err != nil {
		return err
	}
	terminal, err := acos6.Derive(manage, c.Serial)
	if err == nil {
		_, err = acos6.Authenticate(card.Partner(acos6.Pair{Card: in.to(), Terminal: mainPair.Terminal}), key, terminal, random)
	}
	return err
}
