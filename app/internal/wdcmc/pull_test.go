package wdcmc

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/fleet"
	"samdesk/app/till"
	"samdesk/domain/twin"
	"samdesk/storage"
)

// everyPull is for a job that every pull must stop.
func (d *desk) everyPull(cards func() map[string]twin.Card, run func() error, after func(error)) {
	d.EveryPull(apptest.Pulls{Cards: cards, Run: run, After: func(err error) {
		if err == nil {
			d.t.Fatal("the job succeeded")
		}
		after(err)
	}})
}

func (d *desk) try(command string, in app.Values) func() error {
	return func() error { _, err := d.Try(command, in); return err }
}

func TestCreationResumesAfterEitherSAMIsPulled(t *testing.T) {
	t.Parallel()
	for command, in := range map[string]app.Values{"wdcmc master": nil, "wdcmc create": {"type": "product"}} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			d := bareDesk(t)
			master, runs, triesLost := d.makeMaster(nil), 1, 0
			d.everyPull(func() map[string]twin.Card {
				runs++
				if in == nil {
					return map[string]twin.Card{d.sam: blankSAM()}
				}
				return map[string]twin.Card{d.sam: blankSAM(), d.master: master}
			}, d.try(command, d.creation(in)), func(err error) {
				resume := app.Action{Command: command, Values: d.creation(in)}
				if unfinished := d.notice("Unfinished SAM"); unfinished != nil {
					resume = unfinished.Actions[0]
				} else if errors.Is(err, app.ErrInDoubt) {
					t.Fatal("the Desk does not show the SAM")
				}
				if _, err := d.Try(command, d.creation(in, resume.Values)); err != nil {
					mentions(t, err.Error(), "holds the other of the two keys")
					triesLost++
					d.follow(resume)
				}
				mentions(t, d.Run("wdcmc info", d.in()).Facts, "in use", "in service")
				if d.notice("Unfinished") != nil {
					t.Fatal("the Desk still shows the SAM")
				}
			})
			equal(t, len(apptest.Decode[[]fleet.SAM](t, d.Run("sam list", nil))), runs)
			equal(t, triesLost, 1)
		})
	}
}

func TestPaymentsSettleAfterEitherCardIsPulled(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	card, sam := d.issue(d.make("personalisation")), d.make("combo")
	d.pay("credit", "900.00")
	for _, direction := range []string{"credit", "debit"} {
		d.everyPull(func() map[string]twin.Card { return map[string]twin.Card{d.card: card, d.sam: sam} },
			d.try("purse "+direction, d.in(app.Values{"amount": "1"})), func(err error) {
				doubts, _ := till.Doubts(d.Desk.Desk)
				equal(t, len(doubts) == 1, errors.Is(err, app.ErrInDoubt))
				balance, booked := d.pay("balance", ""), 0.0
				for _, e := range d.journal() {
					if e.State == "done" {
						booked += map[string]float64{"credit": 1, "debit": -1}[e.Type] * e.Amount
					} else {
						equal(t, e.State, "failed")
					}
				}
				equal(t, balance, fmt.Sprintf("%.2f", booked))
			})
	}
}

func TestIssuingFinishesAfterAnyCardIsPulled(t *testing.T) {
	t.Parallel()
	d := bareDesk(t)
	master, perso := d.makeMaster(nil), d.make("personalisation")
	d.profile = d.File("own.toml", "check_digit = false\n"+string(sampleProfile.Data))
	number := 0
	d.everyPull(func() map[string]twin.Card {
		number++
		d.File(sampleList.Name, fmt.Sprintf("can,expiry\n1000%012d,2039-12-31\n", number))
		return map[string]twin.Card{d.card: blankCard(), d.sam: perso, d.master: master}
	}, d.try("issue", d.in()), func(error) {
		mentions(t, d.Run("issue", d.in()).Headline, "1 card issued")
		mentions(t, d.Run("ncmc read", d.in()).Headline, fmt.Sprintf("100000******%04d", number))
	})
	tallies, _ := fleet.Tallies(d.Desk.Desk, scheme)
	equal(t, tallies[0].Cards, number)
}

func TestRotationAndRetirementFinishAfterAPull(t *testing.T) {
	d := bareDesk(t)
	master := d.makeMaster(nil)
	var sam made
	prepare := func() map[string]twin.Card {
		d.insert(d.master, master)
		sam = d.make("product")
		return map[string]twin.Card{d.sam: sam}
	}
	retire := func() error { return d.try("wdcmc retire", d.in(app.Values{"serial": sam.serial}))() }
	d.everyPull(prepare, retire, func(error) {
		equal(t, retire(), nil)
		equal(t, d.record(sam.serial).State, fleet.Retired)
		mentions(t, string(d.Run("wdcmc info", d.in()).JSON), "blocked")
	})

	// Each SAM starts on set A, as it did before the family's rotation began.
	original := prepare()[d.sam]
	before := d.record(sam.serial)
	d.everyPull(func() map[string]twin.Card {
		equal(t, d.Vault.Update(func(tx *storage.Tx) error { return change(tx, sam.serial, func(rec *record) { *rec = before }) }), nil)
		return map[string]twin.Card{d.sam: copyOf(t, original, blankSAM()), d.master: master}
	}, d.try("wdcmc rotate", d.in()), func(err error) {
		equal(t, d.notice("Unfinished SAM") != nil, errors.Is(err, app.ErrInDoubt))
		mentions(t, d.Run("wdcmc rotate", d.in()).Headline, "is on key set B")
		equal(t, d.notice("SAM"), nil)
	})
}

func TestAPINChangeLeavesOneOfTheTwoPINsAfterAPull(t *testing.T) {
	d := bareDesk(t)
	master, original := d.makeMaster(nil), d.make("product")
	in := d.in(app.Values{"sam-pin": agentPIN, "new-pin": "2468"})
	d.everyPull(func() map[string]twin.Card {
		return map[string]twin.Card{d.sam: copyOf(t, original, blankSAM()), d.master: master}
	}, d.try("wdcmc pin", in), func(first error) {
		if _, err := d.Try("wdcmc pin", in); err != nil {
			mentions(t, first, "it has the new one")
		}
		d.Run("wdcmc pin", d.in(app.Values{"sam-pin": "2468", "new-pin": "1357"}))
	})
}

func TestAProductUpdateIsInDoubtOnlyOnceItIsSent(t *testing.T) {
	d := newDesk(t)
	original, sam := d.issue(d.make("personalisation")), d.make("product")
	in := d.in(app.Values{"data": "'PASS'"})
	d.everyPull(func() map[string]twin.Card {
		return map[string]twin.Card{d.card: copyOf(t, original, blankCard()), d.sam: sam}
	}, d.try("ncmc update", in), func(err error) {
		if !errors.Is(err, app.ErrInDoubt) {
			mentions(t, string(d.Run("ncmc read", in).JSON), `"product_file":"00000000`)
		}
		mentions(t, string(d.Run("ncmc update", in).JSON), `"product_file":"50415353`)
	})
}

func TestUnblockingBreaksNothingAndFinishesAfterAPull(t *testing.T) {
	d := bareDesk(t)
	master := d.makeMaster(nil)
	d.issue(d.make("personalisation"))
	sam := d.make("combo")
	d.pay("credit", "500")
	blocked := strings.Replace(saved(t, sam), `"Number":1,"Attribute":220,"Retries":3`, `"Number":1,"Attribute":221,"Retries":51`, 1)
	for _, c := range []struct{ what, state, refusal, stillWorks string }{
		{"keys", blocked, "locked or blocked", "debit"},
		{"pin1", strings.Replace(saved(t, sam), `{"Number":1,"Retries":3,`, `{"Number":1,"Retries":51,`, 1), "PIN is blocked", ""},
	} {
		equal(t, sam.UnmarshalBinary([]byte(c.state)), nil)
		d.Fails("purse credit", d.in(app.Values{"amount": "1"}), c.refusal)
		unblock := d.try("wdcmc unblock", d.in(app.Values{"what": c.what}))
		d.everyPull(func() map[string]twin.Card {
			equal(t, sam.UnmarshalBinary([]byte(c.state)), nil)
			return map[string]twin.Card{d.sam: sam, d.master: master}
		}, unblock, func(error) {
			if c.stillWorks != "" {
				d.pay(c.stillWorks, "1")
			}
			equal(t, unblock(), nil)
			d.pay("credit", "1")
		})
	}
}
