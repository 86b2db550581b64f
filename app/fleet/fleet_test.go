package fleet_test

import (
	"errors"
	"fmt"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/fleet"
	"samdesk/storage"
)

func wantDependants(t *testing.T, d *apptest.Desk, want string) {
	t.Helper()
	if got, err := d.Dependants("master"); err != nil || fmt.Sprint(got) != want {
		t.Errorf("dependants = %v, %v; want %s", got, err, want)
	}
}

func TestLostSAMStopsCountingUntilFound(t *testing.T) {
	d := apptest.New(t)
	err := fleet.Record(d.Desk, "Acme", "01", app.Entry{Kind: "sam.begun"}, func(s *fleet.SAM) {
		s.Role, s.State, s.Unfinished = "till", fleet.InService, "writing generation 2"
		s.Keys = []fleet.Holding{{Key: "master", Generation: 1}, {Key: "other", Generation: 2}}
	})
	if notices, _ := d.Notices(); err != nil || len(notices) != 1 || notices[0].Text != "Writing generation 2." {
		t.Fatalf("notices = %+v, %v", notices, err)
	}
	wantDependants(t, d, "[{SAM Acme 01 (till) 1}]")

	which := app.Values{"serial": "01", "reason": "test", "holder": "Till 2"}
	d.Fails("sam found", which, "not marked as lost")
	d.Run("sam lost", which)
	if sam, _, _ := fleet.Get(d.Desk, "Acme", "01"); sam.CheckInUse() == nil {
		t.Error("a lost SAM is accepted")
	}
	wantDependants(t, d, "[]")

	d.Run("sam found", which)
	d.Run("sam assign", which)
	d.Become(app.Agent)
	d.Fails("sam lost", which, "role")
	sam := apptest.Decode[[]fleet.SAM](t, d.Run("sam list", nil))[0]
	if sam.State != fleet.InService || sam.Holder != "Till 2" || sam.Generations() != "1, 2" || len(sam.Actions(d.Desk)) > 0 {
		t.Errorf("sam = %+v", sam)
	}
}

func TestReKeyedCardMovesBetweenTallies(t *testing.T) {
	d := apptest.New(t)
	card := func(id string, generation int) fleet.Card {
		return fleet.Card{System: "Acme", ID: id, Label: id, Product: "Badge", Keys: []fleet.Holding{{Key: "master", Generation: generation}}}
	}
	err := d.Vault.Update(func(tx *storage.Tx) error {
		return errors.Join(fleet.PutCard(tx, card("a", 1)), fleet.PutCard(tx, card("b", 1)), fleet.PutCard(tx, card("c", 1)), fleet.PutCard(tx, card("b", 2)))
	})
	if err != nil {
		t.Fatal(err)
	}
	wantDependants(t, d, "[{cards 2 cards of Badge 1} {cards 1 card of Badge 2}]")
	if cards, err := fleet.CardsNeeding(d.Desk, "master", 1); err != nil || len(cards) != 2 || cards[1].Label != "c" {
		t.Errorf("cards = %+v, %v", cards, err)
	}
}
