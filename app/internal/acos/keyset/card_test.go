package keyset

import (
	"bytes"
	"errors"
	"testing"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/acos6/sim"
	"samdesk/domain/acos6/ultralight"
	"samdesk/domain/apdu"
	"samdesk/domain/purse"
	"samdesk/domain/twin"
)

var (
	name      = Content{[]byte("Ada Lovelace")}
	pursePlan = ACOS3Plan{
		Options: acos3.HasAccount | acos3.DebitRevocable | acos3.DebitNeedsPIN | acos3.TransactionsNeedSession, EncryptPIN: true, PIN: "0420",
		Account: 1001, Currency: euro, MaxBalance: 30000,
		Files: []ACOS3File{
			{acos3.File{ID: 0xAA01, RecordSize: 16, Records: 2, Write: acos3.Never, SecureRead: true}, name},
			{acos3.File{ID: 0xAA02, Size: 20}, name},
		},
	}
	filePlan = ACOS6Plan{PIN: "0420", Lock: true, Files: []ACOS6File{
		{acos6.File{Type: acos6.Transparent, ID: 0xAA01, Size: 20, SAC: acos6.Sealed(byPIN, byApplication1)}, name},
		{acos6.File{Type: acos6.Cyclic, ID: 0xAA02, RecordSize: 16, Records: 2}, name},
	}}
	pagePlan = UltralightPlan{Data: name[0], ProtectFrom: 8, ProtectReads: true}
)

func everyCard(t *testing.T, test func(d *desk, card twin.Card, plan Plan)) {
	t.Helper()
	for title, build := range map[string]func(*desk) (twin.Card, Plan){
		"ACOS3": func(d *desk) (twin.Card, Plan) { return sim.NewACOS3(d.random, sim.ACOS3Model{}), pursePlan },
		"ACOS2": func(d *desk) (twin.Card, Plan) {
			return sim.NewACOS3(d.random, sim.ACOS3Model{ACOS2: true, CountFromOne: true}), ACOS3Plan{}
		},
		"ACOS6":  func(d *desk) (twin.Card, Plan) { return sim.NewACOS6(d.random), filePlan },
		"ACR122": func(d *desk) (twin.Card, Plan) { return sim.NewUltralight(d.random, sim.ACR122), pagePlan },
		"PC/SC":  func(d *desk) (twin.Card, Plan) { return sim.NewUltralight(d.random, sim.PCSC), pagePlan },
	} {
		t.Run(title, func(t *testing.T) {
			d := newDesk(t)
			card, plan := build(d)
			test(d, card, plan)
		})
	}
}

// wantInService proves all the card's keys with a SAM that has only generation g.
func (d *desk) wantInService(sam, chip apdu.Card, plan Plan, g Generation) {
	d.Helper()
	card, err := d.openCard(chip)
	if err != nil || card.State != InService || card.Label.Generation != g {
		d.Errorf("%+v, %v", card, err)
	} else if err := d.issue(sam, chip, plan); err != nil {
		d.Error(err)
	}
}

func TestIssuePulledAtEveryCommand(t *testing.T) {
	everyCard(t, func(d *desk, card twin.Card, plan Plan) {
		sam := d.newSAM(Issuing, 1)
		job := func(sam, card apdu.Card) error { return d.issue(sam, card, plan) }
		d.everyFault([2]twin.Card{sam, card}, pulls, job, func(err error) {
			if again := job(sam, card); !errors.Is(err, apdu.ErrRemoved) || again != nil {
				d.Error(err, again)
			}
			d.wantInService(sam, card, plan, 1)
		})
	})
}

func TestRekeyPulledAtEveryCommand(t *testing.T) {
	everyCard(t, func(d *desk, card twin.Card, plan Plan) {
		must(d.T, d.issue(d.newSAM(Issuing, 1), card, plan))
		sam, retired := d.newSAM(Issuing, 1, 2), d.newSAM(Issuing, 2)
		if missing, ok := errors.AsType[*MissingGenerationError](d.rekey(retired, card)); !ok || !missing.Older() {
			d.Fatal(missing)
		}
		d.everyFault([2]twin.Card{sam, card}, pulls, d.rekey, func(err error) {
			if again := d.rekey(sam, card); !errors.Is(err, apdu.ErrRemoved) || again != nil {
				d.Error(err, again)
			}
			d.wantInService(retired, card, plan, 2)
		})
	})
}

// strictClear is a chip that takes Clear Card only once it has an MF.
type strictClear struct{ twin.Card }

func (s strictClear) Transmit(command []byte) ([]byte, error) {
	if bytes.HasPrefix(command, []byte{0x80, 0x30}) {
		if blank, err := (acos6.Card{Card: apdu.FollowUp(s.Card, acos6.SAMDialect())}).Blank(); blank {
			return []byte{0x6F, 0x00}, err
		}
	}
	return s.Card.Transmit(command)
}

func TestBlankChipsNeedNotTakeClearCard(t *testing.T) {
	d := newDesk(t)
	sam, card := strictClear{sim.NewSAM(d.random)}, strictClear{sim.NewACOS6(d.random)}
	must(t, acos6.Card{Card: sam}.WriteHeader(acos6.HeaderNumbering, []byte{0}), d.setUp(sam, Issuing, 1), d.issue(sam, card, filePlan))
	if failed := d.failures(sam, 1); failed != nil {
		t.Error(failed)
	}
	if err := erase(acos6.Card{Card: apdu.FollowUp(card, acos6.CardDialect())}); !errors.Is(err, apdu.UnexplainedFault) {
		t.Error("a locked card passed for erased:", err)
	}
}

func TestNoFactorySecretIsLeft(t *testing.T) {
	d := newDesk(t)
	sam := d.newSAM(Issuing, 1)
	contact, contactless := sim.NewACOS3(d.random, sim.ACOS3Model{}), sim.NewUltralight(d.random, sim.ACR122)
	must(t, d.issue(sam, contact, ACOS3Plan{Options: acos3.HasAccount}), d.issue(sam, contactless, pagePlan), contact.Reset(), contactless.Reset())
	card, err := acos3.Open(apdu.FollowUp(contact, acos6.CardDialect()))
	must(t, err)
	for code := acos3.Code(1); code <= acos3.IssuerCode; code++ {
		if card.Submit(code, make([]byte, 8)) == nil || card.Submit(code, []byte(acos3.FactoryCode)) == nil {
			t.Errorf("the %s is the factory's", code.Secret())
		}
	}
	tag, err := ultralight.Open(contactless, ultralight.Detect)
	must(t, err)
	if _, err := tag.Read(8, 4); err == nil || tag.Restart() != nil || tag.Authenticate(ultralight.FactoryKey(), d.random) == nil {
		t.Error("the Ultralight is open")
	}
}

func TestACOS6KeysNeverPassTheHostAndItsRulesHold(t *testing.T) {
	d := newDesk(t)
	chip := sim.NewACOS6(d.random)
	must(t, d.issue(d.newSAM(Issuing, 1), chip, filePlan), d.rekey(d.newSAM(Issuing, 1, 2), chip))
	opened, err := d.openCard(chip)
	must(t, err)
	d.wantHidden(1, opened.Serial)
	d.wantHidden(2, opened.Serial)
	card := opened.chip.(*acos6Card)
	must(t, enter(card.Card, 0xAA01))
	if _, err := card.ReadBinary(0, 3); !errors.Is(err, apdu.NotAuthorised) || card.Clear() == nil {
		t.Fatal("the card is open:", err)
	}
	must(t, card.Verify(thePIN, []byte("0420\x00\x00\x00\x00")))
	if back, err := card.ReadBinary(0, len(name[0])); err != nil || !bytes.Equal(back, name[0]) || card.UpdateBinary(0, back) == nil {
		t.Fatal(back, err)
	}
}

func TestCardsOfOthersAreLeftAlone(t *testing.T) {
	everyCard(t, func(d *desk, card twin.Card, plan Plan) {
		sam := d.newSAM(Issuing, 1)
		must(d.T, d.issue(sam, card, plan))
		before, _ := card.MarshalBinary()
		other, roots := sim.NewSAM(d.random), testRoots(1, 2)
		roots.Transport = roots.Live[2]
		stranger, err := d.openSAM(other)
		must(d.T, err, stranger.SetUp(Setup{Issuing, roots, testPIN}, d.random))
		for what, err := range map[string]error{
			"another row": d.with(sam, card, func(s *SAM, c *Card) error { return c.Issue(s, plan, Tag{2}, d.random, nothing) }),
			"another set": d.rekey(other, card), "a till's SAM": d.rekey(d.newSAM(TopUp, 1, 2), card),
		} {
			if after, _ := card.MarshalBinary(); err == nil || !bytes.Equal(before, after) {
				d.Errorf("%s: %v", what, err)
			}
		}
	})
}

func TestPaymentsPulledAtEveryCommand(t *testing.T) {
	for title, c := range map[string]struct {
		do   func(acos3.Purse, purse.Order, purse.Commit) (purse.Receipt, error)
		want int
	}{"credit": {acos3.Purse.Credit, 1000}, "debit": {acos3.Purse.Debit, 800}, "revoke": {acos3.Purse.Revoke, 1000}} {
		t.Run(title, func(t *testing.T) {
			d := newDesk(t)
			sam, card := d.newSAM(TopUp, 1, 2), sim.NewACOS3(d.random, sim.ACOS3Model{})
			order, ignore := purse.Order{Amount: 100, PIN: "0420"}, func(purse.Intent) error { return nil }
			must(t, d.issue(d.newSAM(Issuing, 1), card, pursePlan), d.pay(sam, card, func(p acos3.Purse) error {
				_, credited := p.Credit(purse.Order{Amount: 1000}, ignore)
				_, debited := p.Debit(order, ignore)
				return errors.Join(credited, debited)
			}))
			var intent *purse.Intent
			job := func(sam, card apdu.Card) error {
				intent = nil
				return d.pay(sam, card, func(p acos3.Purse) error {
					_, err := c.do(p, order, func(i purse.Intent) error { intent = &i; return nil })
					return err
				})
			}
			faults := func(n int) []fault { return append(pulls(n), garbage(n)...) }
			d.everyFault([2]twin.Card{sam, card}, faults, job, func(failure error) {
				must(t, d.pay(sam, card, func(p acos3.Purse) error {
					verdict := purse.Verdict{Outcome: purse.NotHappened}
					state, err := p.Read()
					if intent != nil && err == nil {
						verdict, err = p.Happened(*intent)
					}
					moved := int(state.Balance) == c.want
					if moved != (verdict.Outcome == purse.Happened) || (!moved && (state.Balance != 900 || failure == nil || verdict.Outcome != purse.NotHappened)) ||
						(moved && errors.Is(failure, purse.ErrRefused)) {
						t.Errorf("balance %d after %v, but %+v", state.Balance, failure, verdict)
					}
					d.wantHidden(1, p.Link.Card.Serial)
					return err
				}))
			})
		})
	}
}

// TestGarbageNeverPassesForSuccess also shows that it never makes the host panic.
func TestGarbageNeverPassesForSuccess(t *testing.T) {
	everyCard(t, func(d *desk, card twin.Card, plan Plan) {
		sam := d.newSAM(Issuing, 1)
		job := func(sam, card apdu.Card) error { return d.issue(sam, card, plan) }
		d.everyFault([2]twin.Card{sam, card}, garbage, job, func(err error) {
			if err == nil {
				d.wantInService(sam, card, plan, 1)
			}
		})
	})
	d := newDesk(t)
	master, till := d.newSAM(Master, 1, 2), d.newSAM(DebitOnly, 1)
	d.everyFault([2]twin.Card{master, till}, garbage, d.inject, func(err error) {
		if err == nil && d.failures(till, 1, 2) != nil {
			t.Error("garbage was taken for an injection")
		}
	})
}
