package readers

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"

	"samdesk/domain/apdu"
	"samdesk/domain/twin"
)

// Virtual is a [Hub] whose readers and cards exist only in memory. Its methods
// that take a card out wait for the command that the card is running.
type Virtual struct {
	turns turns

	mu         sync.Mutex
	slots      []*slot
	insertions uint32
	changed    chan struct{} // Closed and replaced at each change.
}

// slot is one virtual reader. Its fields are guarded by the hub's mutex.
type slot struct {
	name      string
	card      apdu.Card
	atr       []byte
	insertion uint32
	pull      twin.Pull // Its Command counts down to the moment.

	// contacts is held while the card runs, so that slow cards in different
	// readers work side by side. It is taken before the hub's mutex.
	contacts sync.Mutex
}

// NewVirtual returns a hub with an empty reader of each name.
func NewVirtual(names ...string) *Virtual {
	v := &Virtual{changed: make(chan struct{})}
	for _, name := range names {
		v.Plug(name)
	}
	return v
}

// Plug adds an empty reader, unless there is one of that name.
func (v *Virtual) Plug(name string) {
	v.change(func() {
		if !slices.ContainsFunc(v.slots, func(s *slot) bool { return s.name == name }) {
			v.slots = append(v.slots, &slot{name: name})
		}
	})
}

// Unplug takes a reader away with its card.
func (v *Virtual) Unplug(name string) {
	v.Remove(name)
	v.change(func() {
		v.slots = slices.DeleteFunc(v.slots, func(s *slot) bool { return s.name == name })
	})
}

// Insert resets a card and puts it in a reader, in place of any other.
func (v *Virtual) Insert(name string, card apdu.Card) error {
	s := v.slot(name)
	if s == nil {
		return fmt.Errorf("%w: %q", ErrNoReader, name)
	}
	s.contacts.Lock()
	defer s.contacts.Unlock()
	if err := card.Reset(); err != nil {
		return fmt.Errorf("power the card up: %w", err)
	}
	atr := card.ATR()
	v.change(func() {
		s.eject()
		v.insertions++
		s.card, s.atr, s.insertion = card, atr, v.insertions
	})
	return nil
}

// Remove empties a reader. A job that holds the card gets [apdu.ErrRemoved].
func (v *Virtual) Remove(name string) {
	if s := v.slot(name); s != nil {
		s.contacts.Lock()
		defer s.contacts.Unlock()
		v.change(s.eject)
	}
}

// Card returns the card in a reader, or nil.
func (v *Virtual) Card(name string) apdu.Card {
	s := v.slot(name)
	if s == nil {
		return nil
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	return s.card
}

// PullAt makes the card in a reader, or the next one if it is empty, leave at
// a command counted from now, across Holds. The zero Pull calls that off.
func (v *Virtual) PullAt(name string, at twin.Pull) {
	if s := v.slot(name); s != nil {
		v.mu.Lock()
		defer v.mu.Unlock()
		s.pull = at
	}
}

// List implements [Hub].
func (v *Virtual) List() ([]Reader, error) {
	list, _ := v.look()
	return list, nil
}

// Watch implements [Hub].
func (v *Virtual) Watch(ctx context.Context, changed func([]Reader, error)) {
	report := onChange(changed)
	for ctx.Err() == nil {
		list, next := v.look()
		report(list, nil)
		select {
		case <-next:
		case <-ctx.Done():
		}
	}
}

// Hold implements [Hub].
func (v *Virtual) Hold(ctx context.Context, name string, use func(apdu.Card) error) error {
	done, err := v.turns.take(ctx, name)
	if err != nil {
		return err
	}
	defer done()
	s := v.slot(name)
	if s == nil {
		return ErrNoReader
	}
	v.mu.Lock()
	card := &virtualCard{hub: v, slot: s, card: s.card, atr: s.atr, insertion: s.insertion}
	v.mu.Unlock()
	if card.card == nil {
		return ErrNoCard
	}
	if err := card.Reset(); err != nil {
		return err
	}
	defer card.release()
	return use(card)
}

// Close implements [Hub]. A virtual hub has nothing to release.
func (v *Virtual) Close() error { return nil }

func (v *Virtual) slot(name string) *slot {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, s := range v.slots {
		if s.name == name {
			return s
		}
	}
	return nil
}

// look returns the readers, and a channel that closes when they next change.
func (v *Virtual) look() ([]Reader, <-chan struct{}) {
	v.mu.Lock()
	defer v.mu.Unlock()
	list := make([]Reader, len(v.slots))
	for i, s := range v.slots {
		list[i] = Reader{Name: s.name, State: Empty, Insertion: s.insertion}
		if s.card != nil {
			list[i].State, list[i].ATR = Present, bytes.Clone(s.atr)
		}
	}
	return list, v.changed
}

func (v *Virtual) change(apply func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	apply()
	close(v.changed)
	v.changed = make(chan struct{})
}

func (s *slot) eject() {
	if s.card != nil {
		s.card, s.atr, s.pull = nil, nil, twin.Pull{}
	}
}

// virtualCard is one stay of a card in a reader, lent for one Hold.
type virtualCard struct {
	hub       *Virtual
	slot      *slot
	card      apdu.Card
	atr       []byte
	insertion uint32
	released  bool
}

func (c *virtualCard) ATR() []byte { return bytes.Clone(c.atr) }

func (c *virtualCard) Transmit(command []byte) ([]byte, error) {
	c.slot.contacts.Lock()
	defer c.slot.contacts.Unlock()
	if err := c.usable(); err != nil {
		return nil, err
	}
	now, after := c.countDown()
	if !now {
		return c.card.Transmit(command)
	}
	defer c.hub.change(c.slot.eject)
	leaving := twin.Pullable{Card: c.card, At: twin.Pull{Command: 1, After: after}}
	return leaving.Transmit(command)
}

func (c *virtualCard) Reset() error {
	c.slot.contacts.Lock()
	defer c.slot.contacts.Unlock()
	if err := c.usable(); err != nil {
		return err
	}
	// A card's ATR may change with its life cycle.
	err := c.card.Reset()
	c.atr = c.card.ATR()
	return err
}

// release ends the card's sessions. A card that cannot be reset has none.
func (c *virtualCard) release() {
	_ = c.Reset()
	c.hub.mu.Lock()
	defer c.hub.mu.Unlock()
	c.released = true
}

func (c *virtualCard) usable() error {
	c.hub.mu.Lock()
	defer c.hub.mu.Unlock()
	switch {
	case c.released:
		return errReleased
	case c.slot.card == nil || c.slot.insertion != c.insertion:
		return apdu.ErrRemoved
	}
	return nil
}

// countDown counts a command, and reports whether the card leaves at it.
func (c *virtualCard) countDown() (now, after bool) {
	c.hub.mu.Lock()
	defer c.hub.mu.Unlock()
	pull := &c.slot.pull
	if pull.Command <= 0 {
		return false, false
	}
	pull.Command--
	return pull.Command == 0, pull.After
}
