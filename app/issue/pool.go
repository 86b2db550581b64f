package issue

import (
	"errors"
	"slices"
	"sync"

	"samdesk/app"
)

// pool shares a run's rows between its readers.
type pool struct {
	// limit is the most cards to issue, or zero for all.
	limit int
	// onlyHeld says that no row was free, and the run is for finishing held ones.
	onlyHeld bool

	mu sync.Mutex
	// free is the rows not yet taken, in order.
	free []Item
	// busy counts the rows that are in a reader; held those of this list that are held.
	busy, held int
	cards      []issuedCard
}

type issuedCard struct {
	Row    int    `json:"row"`
	Card   string `json:"card"`
	Reader string `json:"reader"`
}

// errNotNeeded means that the run's last cards are in other readers.
var errNotNeeded = errors.New("no row is left to issue")

// progress is how many cards are issued, and how many will be. A held row's
// card is not waited for while rows are free, but counts if it comes.
func (p *pool) progress() (done, target int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	target = len(p.cards) + p.busy + len(p.free)
	if p.onlyHeld {
		target += p.held
	}
	if p.limit > 0 {
		target = min(target, p.limit)
	}
	return len(p.cards), target
}

func (p *pool) finished() bool {
	done, target := p.progress()
	return done >= target
}

func (p *pool) full() bool { return p.limit > 0 && len(p.cards)+p.busy >= p.limit }

// takeFree moves the next free row into a reader.
func (p *pool) takeFree() (Item, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.onlyHeld:
		return Item{}, &app.Problem{
			What: "This is not the card of a held row, and no other row is left", Card: app.Unchanged,
			Advice: "Present the half-written card, or decide its row (`samdesk batch held`).", Err: unsuitableError{},
		}
	case p.full() || len(p.free) == 0:
		return Item{}, errNotNeeded
	}
	item := p.free[0]
	p.free, p.busy = p.free[1:], p.busy+1
	return item, nil
}

// takeHeld moves a held row into a reader.
func (p *pool) takeHeld() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.full() {
		return errNotNeeded
	}
	p.held, p.busy = p.held-1, p.busy+1
	return nil
}

// release moves the turn's row out of its reader.
func (p *pool) release(t *Turn, failure error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.busy--
	switch {
	case failure == nil:
		p.cards = append(p.cards, issuedCard{Row: t.item.Number, Card: t.item.Label, Reader: t.Reader})
	case t.begun || t.resumed:
		p.held++
	default:
		at, _ := slices.BinarySearchFunc(p.free, *t.item, func(a, b Item) int { return a.Index - b.Index })
		p.free = slices.Insert(p.free, at, *t.item)
	}
}
