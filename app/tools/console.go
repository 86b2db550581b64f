package tools

import (
	"context"
	"fmt"
	"sync"

	"samdesk/app"
	"samdesk/app/tools/internal/script"
	"samdesk/domain/apdu"
)

// Console sends commands as they are typed. Unlike a job it keeps the card
// between them, since a selected file or a verified PIN would not outlast
// letting go. It is safe for concurrent use.
type Console struct {
	desk *app.Desk

	mu   sync.Mutex
	held *heldCard
}

// heldCard is a Hold that stays open on a goroutine of its own.
type heldCard struct {
	sender
	reader string
	// release ends the Hold, which then closes ended.
	release context.CancelFunc
	ended   chan struct{}
}

// NewConsole returns a console that holds no card yet.
func NewConsole(d *app.Desk) *Console { return &Console{desk: d} }

// Send runs text, which is a script of any length, on the card in a reader. It
// takes the card unless it has it already, and then keeps it until ctx ends,
// the card leaves or [Console.Release] is called.
func (c *Console) Send(ctx context.Context, reader, text string, options Options) (exchanges []Exchange, err error) {
	if c.desk.Vault != nil && !c.desk.May(app.Issuers) {
		return nil, fmt.Errorf("use the APDU console: %w", app.ErrForbidden)
	}
	steps, err := script.Parse([]byte(text))
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held != nil && c.held.reader != reader {
		c.letGo()
	}
	if c.held == nil {
		if err := c.take(ctx, reader); err != nil {
			return nil, err
		}
		exchanges = append(exchanges, Exchange{Name: "Connected", Answer: fmt.Sprintf("% X", c.held.card.ATR())})
	}
	err = c.held.run(steps, options, func(e Exchange) { exchanges = append(exchanges, e) })
	if lostCard(err) {
		c.letGo()
	}
	return exchanges, err
}

// Holding reports whether the console has a card.
func (c *Console) Holding() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.held != nil
}

// Release lets go of the card, which ends its sessions.
func (c *Console) Release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.letGo()
}

func (c *Console) take(ctx context.Context, reader string) error {
	// The Hold outlasts ctx until the mutex is free, so no script is cut short.
	holding, release := context.WithCancel(context.WithoutCancel(ctx))
	held := &heldCard{reader: reader, release: release, ended: make(chan struct{})}
	taken := make(chan struct{})
	var err error
	go func() {
		defer close(held.ended)
		err = c.desk.Readers.Hold(ctx, reader, func(card apdu.Card) error {
			held.card = card
			close(taken)
			<-holding.Done()
			return nil
		})
	}()
	select {
	case <-held.ended:
		release()
		return &app.Problem{Err: err}
	case <-taken:
	}
	c.held = held
	context.AfterFunc(ctx, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.held == held {
			c.letGo()
		}
	})
	if c.desk.Vault == nil {
		return nil
	}
	unrecorded := c.desk.Record(app.Entry{Kind: "tools.console", Summary: "APDU console used on the card in " + reader})
	if unrecorded != nil {
		c.letGo()
	}
	return unrecorded
}

func (c *Console) letGo() {
	if c.held != nil {
		c.held.release()
		<-c.held.ended
		c.held = nil
	}
}
