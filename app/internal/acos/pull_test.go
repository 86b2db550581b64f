package acos

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/issue"
	"samdesk/app/readers"
	"samdesk/domain/apdu"
	"samdesk/domain/money"
	"samdesk/domain/twin"
)

// trial is a job with the SAM and the card that it starts from.
type trial struct {
	sam, card twin.Card
	in        app.Values
}

// everyPull runs a job once for each moment at which either chip can leave.
// Then it puts both back and calls after, with the job's error.
func (d *desk) everyPull(command string, next func() trial, after func(trial, error)) {
	d.t.Helper()
	d.Request.Trace = false
	var each trial
	d.EveryPull(apptest.Pulls{
		Cards: func() map[string]twin.Card {
			each = next()
			return map[string]twin.Card{d.samReader: each.sam, d.cardReader: each.card}
		},
		Run:   func() error { _, err := d.Try(command, each.in); return err },
		After: func(err error) { after(each, err) },
		// Issuing has hundreds of commands, and package keyset tries each of them.
		Skip: func(moment, n int) bool { return command == "issue" && moment%7 != 0 && moment < n-4 },
	})
}

// rewinding returns trials that start from the chips as they are now.
func (d *desk) rewinding(sam, card twin.Card, in app.Values) func() trial {
	samState, cardState := snapshot(d.t, sam), snapshot(d.t, card)
	return func() trial {
		if err := errors.Join(sam.UnmarshalBinary([]byte(samState)), card.UnmarshalBinary([]byte(cardState))); err != nil {
			d.t.Fatal(err)
		}
		return trial{sam, card, in}
	}
}

// wantHonest fails if a job that lost its chip says that a changed one is unchanged.
func (d *desk) wantHonest(err error, changed bool) {
	d.t.Helper()
	if !errors.Is(err, apdu.ErrRemoved) || (changed && !errors.Is(err, app.ErrInDoubt)) {
		d.t.Errorf("changed: %v; %v", changed, err)
	}
}

func TestSAMJobsPulledAtEveryCommand(t *testing.T) {
	for command, build := range map[string]func(d *desk) (sam, card twin.Card){
		"acos setup": func(d *desk) (sam, card twin.Card) { return d.blank("acos6-sam"), d.blank("acos3") },
		"acos load": func(d *desk) (sam, card twin.Card) {
			defer d.do("acos rotate")
			return d.newSAM(keyset.Master), d.blank("acos3")
		},
		"acos inject": func(d *desk) (sam, card twin.Card) {
			card = d.newSAM(keyset.DebitOnly)
			d.do("acos rotate")
			return d.newSAM(keyset.Master), card
		},
	} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			d := newDesk(t)
			sam, target := build(d)
			next := d.rewinding(sam, target, d.values("template", "debit-only", "new-pin", samPIN))
			if command != "acos inject" {
				target = sam
			}
			before := snapshot(t, target)
			d.everyPull(command, next, func(each trial, err error) {
				changed := snapshot(t, target) != before
				if d.wantHonest(err, changed); changed && !strings.Contains(d.notices(), "Unfinished SAM") {
					t.Error("the Desk does not mention the SAM")
				}
				d.Run(command, each.in)
				d.use(target, nil)
				d.do("acos check")
				want(t, "unfinished", strings.Contains(d.notices(), "Unfinished"), false)
			})
		})
	}
}

// silenced is a chip that takes its first write, and whose answer then fails.
type silenced struct {
	twin.Card
	err error
}

func (s silenced) Transmit(command []byte) ([]byte, error) {
	answer, err := s.Card.Transmit(command)
	if command[1] == 0xD6 {
		return nil, s.err
	}
	return answer, err
}

func TestAMuteChipOrAStoppedServiceLeavesAWriteInDoubt(t *testing.T) {
	d := newDesk(t)
	for _, cause := range []error{readers.ErrMute, readers.ErrNoService} {
		d.use(silenced{d.blank("acos6-sam"), cause}, nil)
		if _, err := d.Try("acos setup", d.values("template", "top-up", "new-pin", samPIN)); !errors.Is(err, app.ErrInDoubt) {
			t.Error(err)
		}
	}
}

func TestCardJobsPulledAtEveryCommand(t *testing.T) {
	for _, kind := range []string{"acos3", "acos6", "ultralight-c"} {
		t.Run("issue "+kind, func(t *testing.T) {
			t.Parallel()
			d := newDesk(t)
			sam, blank := d.newSAM(keyset.Issuing), ""
			d.everyPull("issue", func() trial {
				card := d.blank(kind)
				blank = snapshot(t, card)
				return trial{sam, card, d.nextRow(kind)}
			}, func(each trial, err error) {
				if err != nil { // Only the closing of a contactless session may fail unnoticed.
					d.wantHonest(err, snapshot(t, each.card) != blank)
					d.Run("issue", each.in)
				}
				held, err := issue.Held(d.Desk.Desk)
				if len(held) > 0 || err != nil {
					t.Error(held, err)
				}
			})
			want(t, "cards", d.status().Cards, d.nextIdentity)
		})
		t.Run("rekey "+kind, func(t *testing.T) {
			t.Parallel()
			d := newDesk(t)
			card := d.newCard(d.newSAM(keyset.Issuing), kind)
			before := snapshot(t, card)
			d.do("acos rotate")
			d.everyPull("acos rekey", d.rewinding(d.newSAM(keyset.Issuing), card, d.values()), func(each trial, err error) {
				changed := snapshot(t, card) != before
				if d.wantHonest(err, changed); changed && (!strings.Contains(d.notices(), "Half re-keyed") || d.status().OldCards != 1) {
					t.Error("the card is not known to need its old keys")
				}
				d.Run("acos rekey", each.in)
				if status := d.status(); status.OldCards != 0 || status.Cards != 1 || strings.Contains(d.notices(), "Half") {
					t.Error(status, d.notices())
				}
			})
		})
	}
}

func TestPaymentsPulledAtEveryCommandBalanceTheBooks(t *testing.T) {
	for _, command := range []string{"purse credit", "purse debit", "purse revoke"} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			d := newDesk(t)
			card, sam := d.newCard(d.newSAM(keyset.Issuing), "acos3"), d.newSAM(keyset.TopUp)
			d.do("purse credit", "amount", "100.00")
			doubts := 0
			d.everyPull(command, func() trial {
				if command == "purse revoke" {
					d.do("purse debit", "amount", "0.10")
				}
				return trial{sam, card, d.values("amount", "0.10")}
			}, func(_ trial, err error) {
				if errors.Is(err, app.ErrInDoubt) {
					doubts++
				}
				d.balance()
			})
			euro, _ := money.LookupCurrency("EUR")
			var sum money.Amount
			var journal bytes.Buffer
			must(t, d.Run("purse journal", nil).Stream(&journal, true))
			for _, entry := range apptest.Decode[[]struct{ Type, Amount, State string }](t, app.Result{JSON: journal.Bytes()}) {
				amount, _ := euro.Parse(entry.Amount)
				if entry.State == "in-doubt" {
					t.Error("a payment is still in doubt")
				}
				sum += map[string]money.Amount{"done credit": amount, "done debit": -amount}[entry.State+" "+entry.Type]
			}
			want(t, "the card's balance", d.balance(), euro.Format(sum))
			want(t, "some were in doubt", doubts > 0, true)
		})
	}
}
