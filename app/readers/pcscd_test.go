package readers_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"samdesk/app/readers"
	"samdesk/app/readers/pcsctest"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

var (
	atrT0   = testkit.Bytes("3B 02 14 50")
	atrBoth = testkit.Bytes("3B 80 80 01 01")

	verify = testkit.Bytes("00 20 00 00 01 31")
	isOpen = testkit.Bytes("00 CA 00 00 01")
)

// echoCard answers with the command that it got. It remembers a VERIFY until
// it is reset, and GET DATA says whether it does.
type echoCard struct {
	atr      []byte
	verified byte
}

func (c *echoCard) ATR() []byte  { return c.atr }
func (c *echoCard) Reset() error { c.verified = 0; return nil }

func (c *echoCard) Transmit(command []byte) ([]byte, error) {
	switch {
	case bytes.Equal(command, verify):
		c.verified = 1
	case bytes.Equal(command, isOpen):
		return []byte{c.verified, 0x90, 0}, nil
	}
	return slices.Concat(command, []byte{0x90, 0}), nil
}

// send holds a card for one command, and returns the answer's data.
func send(t *testing.T, hub readers.Hub, reader string, command []byte) (data []byte, err error) {
	t.Helper()
	err = hub.Hold(t.Context(), reader, func(card apdu.Card) error {
		answer, err := card.Transmit(command)
		data = bytes.TrimSuffix(answer, []byte{0x90, 0})
		return err
	})
	return data, err
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

// watch starts a Watch, and returns a function that waits for the reader to
// be in a state, or for an error if the state is empty.
func watch(t *testing.T, hub readers.Hub) func(name string, state readers.State, want error) readers.Reader {
	type news struct {
		list []readers.Reader
		err  error
	}
	latest := make(chan news, 100)
	go hub.Watch(t.Context(), func(list []readers.Reader, err error) { latest <- news{list, err} })
	return func(name string, state readers.State, want error) readers.Reader {
		t.Helper()
		for timeout := time.After(30 * time.Second); ; {
			select {
			case n := <-latest:
				if want != nil && errors.Is(n.err, want) {
					return readers.Reader{}
				}
				if i := slices.IndexFunc(n.list, func(r readers.Reader) bool { return r.Name == name && r.State == state }); i >= 0 {
					return n.list[i]
				}
			case <-timeout:
				t.Fatalf("Watch never told of %q being %s, or of %v", name, state, want)
			}
		}
	}
}

func TestPcscdCarriesBothProtocols(t *testing.T) {
	t.Parallel()
	d := pcsctest.Start(t)
	if d == nil {
		return
	}
	hub, t0, t1 := readers.PCSC(), d.Readers()[0], d.Readers()[3]
	d.Insert(t0, &echoCard{atr: atrT0})
	d.Insert(t1, &echoCard{atr: atrBoth})
	long := slices.Concat(testkit.Bytes("00 D6 00 00 00 10 00"), bytes.Repeat([]byte{7}, 4096), []byte{0, 0})
	for _, c := range []struct {
		reader     string
		sent, seen []byte
	}{
		{t0, testkit.Bytes("00 44 00 00"), testkit.Bytes("00 44 00 00 00")},
		{t0, testkit.Bytes("00 A4 04 00 01 A0 00"), testkit.Bytes("00 A4 04 00 01 A0")},
		{t1, testkit.Bytes("00 44 00 00"), testkit.Bytes("00 44 00 00")},
		{t1, testkit.Bytes("00 A4 04 00 01 A0 00"), testkit.Bytes("00 A4 04 00 01 A0 00")},
		{t1, long, long},
	} {
		if seen, err := send(t, hub, c.reader, c.sent); err != nil || !bytes.Equal(seen, c.seen) {
			t.Errorf("%s: sent %.20X, the card saw %.20X (%v), want %.20X", c.reader, c.sent, seen, err, c.seen)
		}
	}
	_, err := send(t, hub, d.Readers()[1], isOpen)
	wantError(t, err, readers.ErrNoCard)
	for _, name := range []string{"", "Nonesuch", t0 + "\x00", string(bytes.Repeat([]byte("long"), 100))} {
		_, err = send(t, hub, name, isOpen)
		wantError(t, err, readers.ErrNoReader)
	}
}

func TestPcscdCardKeepsNoSessionAfterHold(t *testing.T) {
	t.Parallel()
	d := pcsctest.Start(t)
	if d == nil {
		return
	}
	// The card is asked directly, as Hold would reset it anyway.
	hub, name, card := readers.PCSC(), d.Readers()[0], &spyCard{echoCard: echoCard{atr: atrT0}, events: make(chan string, 100)}
	d.Insert(name, card)
	err := hub.Hold(t.Context(), name, func(held apdu.Card) error {
		if !bytes.Equal(held.ATR(), atrT0) {
			t.Errorf("the ATR is %X", held.ATR())
		}
		_, err := held.Transmit(verify)
		return err
	})
	wantError(t, err, nil)
	var last string
	for len(card.events) > 0 {
		last = <-card.events
	}
	if last != "reset" {
		t.Errorf("the last that the card saw was a %s", last)
	}
}

type spyCard struct {
	echoCard
	events chan string
}

func (c *spyCard) Reset() error { c.events <- "reset"; return c.echoCard.Reset() }

func (c *spyCard) Transmit(command []byte) ([]byte, error) {
	c.events <- "command"
	return c.echoCard.Transmit(command)
}

func TestPcscdCardPulledOrSwapped(t *testing.T) {
	t.Parallel()
	d := pcsctest.Start(t)
	if d == nil {
		return
	}
	hub, name := readers.PCSC(), d.Readers()[0]
	for _, at := range twin.EveryPull(1) {
		d.Insert(name, &twin.Pullable{Card: &echoCard{atr: atrBoth}, At: at})
		_, err := send(t, hub, name, verify)
		wantError(t, err, apdu.ErrRemoved)
	}
	d.Insert(name, &echoCard{atr: atrBoth})
	err := hub.Hold(t.Context(), name, func(card apdu.Card) error {
		d.Insert(name, &echoCard{atr: atrBoth})
		wantError(t, card.Reset(), apdu.ErrRemoved)
		_, err := card.Transmit(verify)
		return err
	})
	wantError(t, err, apdu.ErrRemoved)
	_, err = send(t, hub, name, verify)
	wantError(t, err, nil)
}

func TestPcscdTransactionKeepsOthersOut(t *testing.T) {
	t.Parallel()
	d := pcsctest.Start(t)
	if d == nil {
		return
	}
	ours, theirs, name, sam := readers.PCSC(), readers.PCSC(), d.Readers()[0], d.Readers()[1]
	d.Insert(name, &echoCard{atr: atrBoth})
	d.Insert(sam, &echoCard{atr: atrT0})
	err := ours.Hold(t.Context(), name, func(card apdu.Card) error {
		wantError(t, card.Reset(), nil)
		_, err := card.Transmit(verify)
		wantError(t, err, nil)
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		defer cancel()
		wantError(t, theirs.Hold(ctx, name, func(apdu.Card) error { return nil }), context.DeadlineExceeded)
		_, err = send(t, ours, sam, verify)
		wantError(t, err, nil)
		answer, err := card.Transmit(isOpen)
		if err == nil && answer[0] != 1 {
			t.Error("the session was lost")
		}
		return err
	})
	wantError(t, err, nil)
	_, err = send(t, theirs, name, verify)
	wantError(t, err, nil)
}

func TestPcscdRestart(t *testing.T) {
	t.Parallel()
	d := pcsctest.Start(t)
	if d == nil {
		return
	}
	hub, name := readers.PCSC(), d.Readers()[2]
	await := watch(t, hub)
	await(name, readers.Empty, nil)
	d.Insert(name, &echoCard{atr: atrBoth})
	first := await(name, readers.Present, nil)
	if !bytes.Equal(first.ATR, atrBoth) {
		t.Errorf("the ATR is %X", first.ATR)
	}

	err := hub.Hold(t.Context(), name, func(card apdu.Card) error {
		d.Stop()
		_, err := card.Transmit(verify)
		return err
	})
	wantError(t, err, readers.ErrNoService)
	await("", "", readers.ErrNoService)
	_, err = hub.List()
	wantError(t, err, readers.ErrNoService)

	d.Restart()
	if again := await(name, readers.Present, nil); again.Insertion == first.Insertion {
		t.Error("a card that may have been swapped meanwhile counts as the same")
	}
	_, err = send(t, hub, name, verify)
	wantError(t, err, nil)
	d.Remove(name)
	await(name, readers.Empty, nil)
}

func BenchmarkPcscd(b *testing.B) {
	d := pcsctest.Start(b)
	if d == nil {
		return
	}
	hub, name := readers.PCSC(), d.Readers()[0]
	d.Insert(name, &echoCard{atr: atrBoth})
	hold := func(b *testing.B, use func(apdu.Card) error) {
		if err := hub.Hold(b.Context(), name, use); err != nil {
			b.Fatal(err)
		}
	}
	b.Run("command", func(b *testing.B) {
		hold(b, func(card apdu.Card) (err error) {
			for b.Loop() && err == nil {
				_, err = card.Transmit(verify)
			}
			return err
		})
	})
	b.Run("hold", func(b *testing.B) {
		for b.Loop() {
			hold(b, func(card apdu.Card) error { _, err := card.Transmit(verify); return err })
		}
	})
}
