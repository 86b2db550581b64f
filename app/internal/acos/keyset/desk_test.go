package keyset

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/acos6/sim"
	"samdesk/domain/acos6/ultralight"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/money"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

const testPIN = "246810"

var euro = money.Currency{Code: "EUR", Number: 978, Decimals: 2}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func nothing() error { return nil }

func testRoots(live ...Generation) Roots {
	key := func(seed uint64) keys.Key {
		key, _ := keys.Generate(testkit.Random(1000+seed), keys.TDES, acos6.KeySize)
		return key
	}
	roots := Roots{Transport: key(0), Live: map[Generation]keys.Key{}}
	for _, g := range live {
		roots.Live[g] = key(uint64(g))
	}
	return roots
}

// desk makes chips, and keeps all bytes that pass between them and the host.
type desk struct {
	*testing.T
	random io.Reader
	wire   []byte
}

func newDesk(t *testing.T) *desk { return &desk{T: t, random: testkit.Random(1)} }

type recorded struct {
	apdu.Card
	desk *desk
}

func (r recorded) Transmit(command []byte) ([]byte, error) {
	answer, err := r.Card.Transmit(command)
	r.desk.wire = append(append(r.desk.wire, command...), answer...)
	return answer, err
}

func (d *desk) openSAM(chip apdu.Card) (*SAM, error) {
	if err := chip.Reset(); err != nil {
		return nil, err
	}
	return OpenSAM(apdu.FollowUp(recorded{chip, d}, acos6.SAMDialect()))
}

func (d *desk) unlock(chip apdu.Card) (*SAM, error) {
	sam, err := d.openSAM(chip)
	if err != nil {
		return nil, err
	}
	return sam, sam.Unlock(testPIN)
}

func (d *desk) openCard(chip apdu.Card) (*Card, error) {
	if err := chip.Reset(); err != nil {
		return nil, err
	}
	return OpenCard(apdu.FollowUp(recorded{chip, d}, acos6.CardDialect()), ultralight.Detect)
}

func (d *desk) setUp(chip apdu.Card, template Template, live ...Generation) error {
	sam, err := d.openSAM(chip)
	if err != nil || sam.State == InService {
		return err
	}
	return sam.SetUp(Setup{template, testRoots(live...), testPIN}, d.random)
}

func (d *desk) newSAM(template Template, live ...Generation) twin.Card {
	d.Helper()
	chip := sim.NewSAM(d.random)
	must(d.T, d.setUp(chip, template, live...))
	return chip
}

func (d *desk) inject(from, to apdu.Card) error {
	master, err := d.unlock(from)
	if err != nil {
		return err
	}
	target, err := d.openSAM(to)
	if err != nil {
		return err
	}
	return target.Inject(master, d.random)
}

// with opens both chips for a job on a card.
func (d *desk) with(samChip, cardChip apdu.Card, do func(*SAM, *Card) error) error {
	sam, err := d.unlock(samChip)
	if err != nil {
		return err
	}
	card, err := d.openCard(cardChip)
	if err != nil {
		return err
	}
	if err = do(sam, card); errors.Is(err, ErrOtherCode) {
		card.OldCode = true
		err = do(sam, card)
	}
	return errors.Join(err, card.Close())
}

func (d *desk) issue(sam, card apdu.Card, plan Plan) error {
	return d.with(sam, card, func(s *SAM, c *Card) error { return c.Issue(s, plan, Tag{1}, d.random, nothing) })
}

func (d *desk) rekey(sam, card apdu.Card) error {
	return d.with(sam, card, func(s *SAM, c *Card) error { return c.Rekey(s, d.random, nothing) })
}

func (d *desk) pay(sam, card apdu.Card, do func(acos3.Purse) error) error {
	return d.with(sam, card, func(s *SAM, c *Card) error {
		link, err := c.Link(s, d.random)
		if err != nil {
			return err
		}
		return do(acos3.Purse{Link: link, Currency: euro})
	})
}

// failures checks a SAM and returns the claims that do not hold.
func (d *desk) failures(chip apdu.Card, live ...Generation) []string {
	d.Helper()
	sam, err := d.openSAM(chip)
	must(d.T, err)
	findings, err := sam.Check(testRoots(live...), testPIN, d.random)
	must(d.T, err)
	var failed []string
	for _, f := range findings {
		if !f.OK {
			failed = append(failed, f.Claim)
		}
	}
	return failed
}

// wantHidden fails if either half of a generation's master keys, or of the keys
// that they give with the deviation data, has passed the host.
func (d *desk) wantHidden(g Generation, deviation []byte) {
	d.Helper()
	for _, p := range Purposes() {
		master, err := testRoots(g).master(p, g)
		must(d.T, err)
		derived, err := acos6.Derive(master, deviation)
		must(d.T, err)
		for _, key := range [][]byte{master.Bytes(), derived.Bytes()} {
			if bytes.Contains(d.wire, key[:8]) || bytes.Contains(d.wire, key[8:]) {
				d.Errorf("a %s key passed the host", p)
			}
		}
	}
}

// everyFault runs a job on two chips, with each in turn misbehaving at each of
// its commands, and then calls after. The chips start alike every time.
func (d *desk) everyFault(chips [2]twin.Card, faults func(n int) []fault, job func(a, b apdu.Card) error, after func(error)) {
	d.Helper()
	var states [2][]byte
	for i, chip := range chips {
		var err error
		states[i], err = chip.MarshalBinary()
		must(d.T, err)
	}
	counted := [2]*twin.Pullable{{Card: chips[0]}, {Card: chips[1]}}
	must(d.T, job(counted[0], counted[1]))
	for victim, count := range counted {
		for _, f := range faults(count.Commands()) {
			must(d.T, chips[0].UnmarshalBinary(states[0]), chips[1].UnmarshalBinary(states[1]))
			cards := [2]apdu.Card{chips[0], chips[1]}
			cards[victim], d.wire = f(chips[victim]), nil
			after(job(cards[0], cards[1]))
			if d.Failed() {
				d.Fatalf("chip %d, fault %+v", victim, cards[victim])
			}
		}
	}
}

type fault func(apdu.Card) apdu.Card

func pulls(n int) []fault {
	var faults []fault
	for _, pull := range twin.EveryPull(n) {
		faults = append(faults, func(card apdu.Card) apdu.Card { return &twin.Pullable{Card: card, At: pull} })
	}
	return faults
}

// garbled answers nonsense from one command on.
type garbled struct {
	apdu.Card
	from   int
	answer func([]byte) []byte
}

func (g *garbled) Transmit(command []byte) ([]byte, error) {
	answer, err := g.Card.Transmit(command)
	if g.from--; g.from > 0 {
		return answer, err
	}
	return g.answer(answer), nil
}

func garbage(n int) []fault {
	answers := []func([]byte) []byte{
		func([]byte) []byte { return nil },
		func(answer []byte) []byte { return append([]byte{0xEE}, answer...) },
		func([]byte) []byte { return []byte{0x90, 0x00} },
		func(answer []byte) []byte {
			return append(bytes.Repeat([]byte{0x87}, len(answer)-2), answer[len(answer)-2:]...)
		},
	}
	var faults []fault
	for from := 1; from <= n; from++ {
		for _, answer := range answers {
			faults = append(faults, func(card apdu.Card) apdu.Card { return &garbled{card, from, answer} })
		}
	}
	return faults
}
