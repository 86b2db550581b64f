package keyset

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/acos6/ultralight"
	"samdesk/domain/apdu"
)

// Kind is a type of client card.
type Kind string

// The kinds. ACOS3 includes ACOS2.
const (
	ACOS3      Kind = "ACOS3"
	ACOS6      Kind = "ACOS6"
	Ultralight Kind = "Ultralight C"
)

// stage says which of a card's keys can be relied on.
type stage byte

const (
	stageDone stage = iota
	// stageWriting: what opens the card is still of the old generation.
	stageWriting
	// stageSwitching: that is being replaced too.
	stageSwitching
)

const (
	labelMagic    = 0x5D
	cardLabelSize = 12
)

// Tag is four bytes of the issuer's choosing that tie a card to its row.
type Tag [4]byte

// Label is what a card says about its keys, readable by anyone.
type Label struct {
	Set ID
	// Generation is 0 until the card is issued. Next is the one that an
	// interrupted job was writing.
	Generation, Next Generation
	Tag              Tag

	stage stage
}

// encode puts all that changes into the first four bytes: one Ultralight page.
func (l Label) encode() []byte {
	return slices.Concat([]byte{labelMagic, byte(l.stage), byte(l.Generation), byte(l.Next)}, l.Set[:], l.Tag[:])
}

func decodeLabel(raw []byte) (Label, bool) {
	l := Label{stage: stage(raw[1]), Generation: Generation(raw[2]), Next: Generation(raw[3]), Set: ID(raw[4:]), Tag: Tag(raw[8:])}
	if raw[0] != labelMagic || l.stage > stageSwitching || (l.stage == stageDone) != (l.Next == 0) || l.Generation|l.Next == 0 {
		return Label{}, false
	}
	return l, true
}

func (l Label) state() State {
	switch {
	case l.stage == stageDone:
		return InService
	case l.Generation == 0:
		return Unfinished
	}
	return Rekeying
}

// target is the generation that the card has, or is getting.
func (l Label) target() Generation { return max(l.Generation, l.Next) }

func (l Label) at(s stage, next Generation) Label {
	l.stage, l.Next = s, next
	return l
}

func (l Label) finished() Label {
	l.stage, l.Generation, l.Next = stageDone, l.target(), 0
	return l
}

// Card is a client card as it was found. Close it when done.
type Card struct {
	Kind   Kind
	Serial []byte
	State  State
	Label  Label
	// OldCode has a card that is [Card.BetweenCodes] sent the old code, not the new.
	OldCode bool

	chip chip
}

// chip is the part of a job that depends on the card's kind.
type chip interface {
	// rekey takes a card in service, or half re-keyed, to the generation.
	rekey(j job, to Generation) error
	close() error
}

// job is an unlocked issuing SAM at work on a card.
type job struct {
	*Card
	sam    *SAM
	random io.Reader
	// begin is called once all checks have passed, before the first write.
	begin func() error
}

// OpenCard finds out what a card is. It needs no rights and spends no try.
func OpenCard(card apdu.Card, framing ultralight.Framing) (*Card, error) {
	switch atr := card.ATR(); {
	case acos3.MatchesATR(atr):
		return openACOS3(card)
	case acos6.MatchesATR(atr):
		return openACOS6(acos6.Card{Card: card})
	case ultralight.MatchesATR(atr):
		return openUltralight(card, framing)
	}
	return nil, ErrNotCard
}

// Close ends what a contactless reader was asked to start.
func (c *Card) Close() error { return c.chip.close() }

// Plan is what one card is to hold: an [ACOS3Plan], [ACOS6Plan] or [UltralightPlan].
type Plan interface {
	Kind() Kind
	issue(j job, label Label) error
}

// Issue personalises a card with the newest generation of an unlocked issuing
// SAM, reads it back and proves its keys. It calls begin before the first
// write, and writes nothing if that fails.
//
// It finishes a card that was pulled halfway. A card that is in service with
// this tag is only proved again; nothing on it is overwritten.
func (c *Card) Issue(sam *SAM, plan Plan, tag Tag, random io.Reader, begin func() error) error {
	held := sam.Generations()
	switch {
	case plan.Kind() != c.Kind:
		return fmt.Errorf("this is an %s card, and the product is for %s", c.Kind, plan.Kind())
	case c.State == Foreign:
		return errors.New("the card is not blank, and Samdesk did not issue it")
	case c.State == Rekeying || (c.State == InService && c.Label.Tag != tag):
		return errors.New("the card has been issued already")
	case c.Label != Label{} && c.Label.Set != sam.Set:
		return fmt.Errorf("the card is %s: %w", c.State, ErrOtherSet)
	}
	if err := sam.Serves(sam.Set, Issuing); err != nil {
		return err
	}
	if len(held) == 0 {
		return &MissingGenerationError{}
	}
	label := Label{Set: sam.Set, Tag: tag}.at(stageWriting, slices.Max(held))
	return plan.issue(job{c, sam, random, begin}, label)
}

// Rekey takes a card to the newest generation of an unlocked issuing SAM, and
// leaves its data, its balance and its PIN alone. It calls begin before the
// first write, and finishes a card that was pulled halfway.
func (c *Card) Rekey(sam *SAM, random io.Reader, begin func() error) error {
	if c.State != InService && c.State != Rekeying {
		return fmt.Errorf("the card is %s, so it has no keys to change", c.State)
	}
	if err := sam.Serves(c.Label.Set, Issuing); err != nil {
		return err
	}
	if err := sam.need(c.Label.Generation, c.Label.target()); err != nil {
		return err
	}
	to := slices.Max(sam.Generations())
	if c.State == InService && c.Label.Generation == to {
		return nil
	}
	return c.chip.rekey(job{c, sam, random, begin}, to)
}

// relabel records a label that has been written.
func (c *Card) relabel(label Label, write func([]byte) error) error {
	if err := write(label.encode()); err != nil {
		return err
	}
	c.Label, c.State = label, label.state()
	return nil
}

var errReadBack = errors.New("what the card gives back differs from what was written")

// Content is a file's first contents: the bytes of a binary file, or one entry
// for each record from the first.
type Content [][]byte

// writeAndCompare writes each part of the content and reads it back.
func (content Content) writeAndCompare(write func(i byte, data []byte) error, read func(i byte, size int) ([]byte, error)) error {
	for n, data := range content {
		if len(data) == 0 {
			continue
		}
		i := byte(n & 0xFF)
		if err := write(i, data); err != nil {
			return err
		}
		back, err := read(i, len(data))
		if err != nil {
			return err
		}
		if !slices.Equal(back, data) {
			return errReadBack
		}
	}
	return nil
}
