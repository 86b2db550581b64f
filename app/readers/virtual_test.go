package readers_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"samdesk/app/readers"
	"samdesk/domain/apdu"
	"samdesk/domain/twin"
)

func TestVirtualReadersComeAndGo(t *testing.T) {
	hub := readers.NewVirtual("A", "A")
	await := watch(t, hub)
	await("A", readers.Empty, nil)
	_, err := send(t, hub, "A", verify)
	wantError(t, err, readers.ErrNoCard)
	wantError(t, hub.Insert("B", &echoCard{}), readers.ErrNoReader)

	hub.Plug("B")
	wantError(t, hub.Insert("B", &echoCard{atr: atrT0}), nil)
	first := await("B", readers.Present, nil)
	wantError(t, hub.Insert("B", &echoCard{atr: atrT0}), nil)
	if second := await("B", readers.Present, nil); second.Insertion == first.Insertion {
		t.Error("a swap went unnoticed")
	}
	hub.Unplug("B")
	_, err = send(t, hub, "B", verify)
	wantError(t, err, readers.ErrNoReader)
	if list, err := hub.List(); err != nil || len(list) != 1 || hub.Card("B") != nil {
		t.Errorf("got %v, %v", list, err)
	}
}

func TestVirtualHoldLeavesNoSession(t *testing.T) {
	hub, card := readers.NewVirtual("A"), &echoCard{}
	wantError(t, hub.Insert("A", card), nil)
	card.verified = 1
	var kept apdu.Card
	wantError(t, hub.Hold(t.Context(), "A", func(held apdu.Card) error {
		if kept = held; card.verified != 0 {
			t.Error("the job starts inside a session")
		}
		_, err := held.Transmit(verify)
		return err
	}), nil)
	if _, err := kept.Transmit(verify); err == nil || card.verified != 0 {
		t.Error("the card or its session outlives the Hold")
	}
}

func TestVirtualCardSwappedDuringAHold(t *testing.T) {
	hub, card := readers.NewVirtual("A"), &echoCard{}
	wantError(t, hub.Insert("A", card), nil)
	wantError(t, hub.Hold(t.Context(), "A", func(held apdu.Card) error {
		hub.Remove("A")
		wantError(t, hub.Insert("A", card), nil)
		_, err := held.Transmit(verify)
		return err
	}), apdu.ErrRemoved)
}

func TestVirtualPullCountsAcrossHolds(t *testing.T) {
	for _, at := range twin.EveryPull(3) {
		hub, card := readers.NewVirtual("A"), &twin.Pullable{Card: &echoCard{}}
		hub.PullAt("A", at)
		wantError(t, hub.Insert("A", card), nil)
		for range at.Command - 1 {
			_, err := send(t, hub, "A", verify)
			wantError(t, err, nil)
		}
		_, err := send(t, hub, "A", verify)
		wantError(t, err, apdu.ErrRemoved)
		if ranLast := card.Commands() == at.Command; ranLast != at.After || hub.Card("A") != nil {
			t.Errorf("pulled %v, the card ran %d commands", at, card.Commands())
		}
	}
}

func TestVirtualHoldsOfOneReaderTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hub := readers.NewVirtual("A", "SAM")
		wantError(t, hub.Insert("A", &echoCard{}), nil)
		wantError(t, hub.Insert("SAM", &echoCard{}), nil)
		second := make(chan error, 1)
		nothing := func(apdu.Card) error { return nil }
		wantError(t, hub.Hold(t.Context(), "A", func(apdu.Card) error {
			go func() { second <- hub.Hold(t.Context(), "A", nothing) }()
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			wantError(t, hub.Hold(ctx, "A", nothing), context.DeadlineExceeded)
			if len(second) > 0 {
				t.Error("two jobs held one card")
			}
			return hub.Hold(t.Context(), "SAM", nothing)
		}), nil)
		wantError(t, <-second, nil)
	})
}
