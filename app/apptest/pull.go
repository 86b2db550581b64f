package apptest

import (
	"samdesk/domain/twin"
)

// Pulls is a job to be interrupted on virtual readers.
type Pulls struct {
	// Cards returns the cards that a run starts from, by reader.
	Cards func() map[string]twin.Card
	Run   func() error
	// After gets the job's error, once the cards are back in their readers.
	After func(error)
	// Skip, if not nil, leaves out some of a card's n moments.
	Skip func(moment, n int) bool
}

// EveryPull runs the job whole, and then once for each moment at which one of
// its cards can leave: before and after each command.
func (d *Desk) EveryPull(p Pulls) {
	d.tb.Helper()
	counted := map[string]*twin.Pullable{}
	for reader, card := range p.Cards() {
		counted[reader] = &twin.Pullable{Card: card}
		d.Insert(reader, counted[reader])
	}
	d.check(p.Run())
	for reader, card := range counted {
		moments := twin.EveryPull(card.Commands())
		for i, at := range moments {
			if p.Skip == nil || !p.Skip(i, len(moments)) {
				d.pull(p, reader, at)
			}
		}
	}
}

func (d *Desk) pull(p Pulls, reader string, at twin.Pull) {
	d.tb.Helper()
	cards := p.Cards()
	insert := func() {
		for reader, card := range cards {
			d.Insert(reader, card)
		}
	}
	insert()
	d.Hub.PullAt(reader, at)
	err := p.Run()
	insert()
	defer func() {
		if d.tb.Failed() {
			d.tb.Fatalf("%s pulled %s: %v", reader, at, err)
		}
	}()
	p.After(err)
}
