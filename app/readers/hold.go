package readers

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"samdesk/app/readers/internal/pcsc"
	"samdesk/domain/apdu"
)

const (
	statusSize = 2
	maxAnswer  = 65536 + statusSize
)

// Hold resets the card before use, since another program may have left it in
// any state, and after, so that the next one finds no session or verified PIN.
func (s *system) Hold(ctx context.Context, name string, use func(apdu.Card) error) error {
	done, err := s.turns.take(ctx, name)
	if err != nil {
		return err
	}
	defer done()
	card, err := s.await(ctx, name)
	if err != nil {
		return err
	}
	defer card.release()
	if err := card.Reset(); err != nil {
		return err
	}
	alive, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	go card.keepAlive(alive)
	return use(card)
}

// await takes a card, or gives up. PC/SC waits for another program's
// transaction without limit and cannot be interrupted, so the call is left
// behind, to let go of the card if it ever gets it.
func (s *system) await(ctx context.Context, name string) (*heldCard, error) {
	type outcome struct {
		card *heldCard
		err  error
	}
	ctx, cancel := context.WithTimeoutCause(ctx, s.pace.patience, ErrInUse)
	defer cancel()
	taken := make(chan outcome)
	go func() {
		card, err := s.take(name)
		select {
		case taken <- outcome{card, err}:
		case <-ctx.Done():
			if err == nil {
				card.release()
			}
		}
	}()
	select {
	case o := <-taken:
		return o.card, o.err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// take connects to a card and begins a transaction.
func (s *system) take(name string) (*heldCard, error) {
	service, err := s.open()
	if err != nil {
		return nil, err
	}
	card := &heldCard{session: service, pace: s.pace}
	card.handle, card.protocol, err = service.api.Connect(service.context, name, pcsc.T0|pcsc.T1)
	if err != nil {
		service.close()
		if errors.Is(err, pcsc.InvalidValue) { // A name that is too long.
			return nil, ErrNoReader
		}
		return nil, explain(err)
	}
	if err := card.begin(); err != nil {
		card.release()
		return nil, explain(err)
	}
	return card, nil
}

// heldCard is a card inside a transaction.
type heldCard struct {
	session
	pace pace

	// mu gives the context one call at a time.
	mu       sync.Mutex
	handle   pcsc.Card
	protocol pcsc.Protocol
	atr      []byte
	buffer   []byte
	used     bool
	// lost is why the card's state is unknown. Nothing more is sent until a
	// Reset, since the next command would meet a card without its session.
	lost error
}

// begin starts a transaction, acknowledging the reset with which the previous
// holder may have ended its own.
func (c *heldCard) begin() error {
	err := c.api.BeginTransaction(c.handle)
	for try := 1; try < maxTries && errors.Is(err, pcsc.ResetCard); try++ {
		if c.protocol, err = c.api.Reconnect(c.handle, pcsc.T0|pcsc.T1, pcsc.Leave); err == nil {
			err = c.api.BeginTransaction(c.handle)
		}
	}
	return err
}

func (c *heldCard) ATR() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return bytes.Clone(c.atr)
}

func (c *heldCard) Transmit(command []byte) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.lost != nil {
		return nil, c.lost
	}
	command, err := frame(c.protocol, command)
	if err != nil {
		return nil, err
	}
	if c.buffer == nil {
		c.buffer = make([]byte, maxAnswer)
	}
	c.used = true
	n, err := c.api.Transmit(c.handle, c.protocol, command, c.buffer)
	if err == nil && n < statusSize {
		err = pcsc.NotTransacted // How some drivers report a card pulled in mid-command.
	}
	if err != nil {
		return nil, c.lose(err)
	}
	return bytes.Clone(c.buffer[:n]), nil
}

func (c *heldCard) Reset() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.gone() {
		return c.lost
	}
	// Reconnecting would adopt whichever card is in the reader by now, so ask
	// first whether it is still the same one.
	atr, err := c.api.Status(c.handle)
	if err != nil && !errors.Is(err, pcsc.ResetCard) {
		return c.lose(err)
	}
	if err := c.restart(offersT1(atr)); err != nil {
		return c.lose(err)
	}
	c.lost = nil
	return nil
}

func (c *heldCard) restart(preferT1 bool) (err error) {
	if preferT1 {
		c.protocol, err = c.api.Reconnect(c.handle, pcsc.T1, pcsc.Reset)
	}
	if !preferT1 || errors.Is(err, pcsc.ProtocolMismatch) {
		c.protocol, err = c.api.Reconnect(c.handle, pcsc.T0|pcsc.T1, pcsc.Reset)
	}
	if err != nil {
		return err
	}
	// Only pcsc-lite is sure to keep the transaction through a reset. There
	// transactions nest, and disconnecting ends them all.
	if err := c.begin(); err != nil {
		return err
	}
	c.atr, err = c.api.Status(c.handle)
	return err
}

// gone reports whether the card is beyond the reach of a reset.
func (c *heldCard) gone() bool {
	return errors.Is(c.lost, apdu.ErrRemoved) || errors.Is(c.lost, errReleased)
}

// lose records why a call failed. A driver can fail before the service knows
// that the card has left, so a bare failure waits a moment for that news.
func (c *heldCard) lose(err error) error {
	for deadline := time.Now().Add(c.pace.notice); ; time.Sleep(c.pace.rest) {
		if c.lost = departure(err); c.lost != nil {
			return c.lost
		}
		_, status := c.api.Status(c.handle)
		if c.lost = departure(status); c.lost != nil {
			return c.lost
		}
		if time.Now().After(deadline) {
			c.lost = fmt.Errorf("%w (%w)", ErrMute, err)
			return c.lost
		}
	}
}

// departure returns how a held card was taken away, if the code says so.
func departure(err error) error {
	switch reason := explain(err); {
	case errors.Is(err, pcsc.ResetCard):
		return apdu.ErrReset
	case errors.Is(reason, ErrNoCard), errors.Is(reason, ErrNoReader):
		return apdu.ErrRemoved
	case errors.Is(reason, ErrNoService) && !errors.Is(err, pcsc.CommError):
		return reason
	}
	return nil
}

// keepAlive asks for the card's status now and then. That restarts Windows'
// idle timer, and sends the card nothing that could disturb a session.
func (c *heldCard) keepAlive(ctx context.Context) {
	for sleep(ctx, c.pace.keepAlive); ctx.Err() == nil; sleep(ctx, c.pace.keepAlive) {
		c.mu.Lock()
		if c.lost == nil {
			_, err := c.api.Status(c.handle)
			c.lost = departure(err)
		}
		c.mu.Unlock()
	}
}

// release resets a card that was spoken to, while no other program can reach
// it yet. What fails here leaves nothing to do: the card or the service is gone.
func (c *heldCard) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	then := pcsc.Leave
	if c.used && !c.gone() {
		then = pcsc.Reset
	}
	if c.api.EndTransaction(c.handle, then) == nil {
		then = pcsc.Leave
	}
	_ = c.api.Disconnect(c.handle, then)
	c.close()
	clear(c.buffer)
	c.lost = errReleased
}
