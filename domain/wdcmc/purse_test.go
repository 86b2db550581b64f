package wdcmc_test

import (
	"bytes"
	"errors"
	"flag"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"samdesk/domain/apdu"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/domain/testkit"
	"samdesk/domain/wdcmc"
	"samdesk/domain/wdcmc/sim"
)

func dropReceipt(_ purse.Receipt, err error) error { return err }

// flows are what a till does, each on a funded card.
var flows = map[string]func(*wdcmc.Purse, purse.Commit) error{
	"read":   func(p *wdcmc.Purse, _ purse.Commit) error { _, err := p.Read(); return err },
	"credit": func(p *wdcmc.Purse, c purse.Commit) error { return dropReceipt(p.Credit(order(2, 700, purse.Cash), c)) },
	"debit":  func(p *wdcmc.Purse, c purse.Commit) error { return dropReceipt(p.Debit(order(2, 700, ""), c)) },
	"auto top-up": func(p *wdcmc.Purse, c purse.Commit) error {
		return dropReceipt(p.Credit(order(2, holder.AutoLoad, purse.AutoLoad), c))
	},
	"update": func(p *wdcmc.Purse, _ purse.Commit) error { return updateProduct(p, 3, []byte("PASS")) },
}

func TestFromBlankSAMsToAVerifiedDebit(t *testing.T) {
	card := funded()
	p := must(openPurse(card, ours().sam(wdcmc.DebitSAM)))
	debit := must(p.Debit(order(2, 1250, ""), proceed))
	topUp := must(p.Credit(order(3, 20000, purse.AutoLoad), proceed))
	state := must(p.Read())
	if debit.Balance != 48750 || topUp.Balance != 68750 || state.Balance != 68750 || *p.Terminal.Info().Counter != 998 {
		t.Fatalf("got %+v, %+v, %+v", debit, topUp, state)
	}
	wantError(t, flows["auto top-up"](p, proceed), "not due")
	if e := state.Log[1]; len(state.Log) != 3 || e.Type != purse.Debit || e.Amount != 1250 || e.Balance != 48750 || !e.Time.Equal(now) {
		t.Errorf("got log %+v", state.Log)
	}
	if state.ID[:17] != "999902******0010/" || len(state.Sources) != 1 || state.AutoLoadAmount != 0 || state.Unusable != "" {
		t.Errorf("got %+v", state)
	}
}

func TestRefusedBeforeCommit(t *testing.T) {
	debit := func(amount money.Amount) func(*wdcmc.Purse, purse.Commit) error {
		return func(p *wdcmc.Purse, c purse.Commit) error { return dropReceipt(p.Debit(order(2, amount, ""), c)) }
	}
	credit := func(amount money.Amount, source purse.Source) func(*wdcmc.Purse, purse.Commit) error {
		return func(p *wdcmc.Purse, c purse.Commit) error { return dropReceipt(p.Credit(order(2, amount, source), c)) }
	}
	for _, c := range []struct {
		want string
		sam  wdcmc.Type
		run  func(*wdcmc.Purse, purse.Commit) error
	}{
		{"no debit key", wdcmc.CreditSAM, debit(1)},
		{"no credit key", wdcmc.DebitSAM, credit(1, purse.Cash)},
		{"no credit key", wdcmc.ProductSAM, credit(1, purse.Cash)},
		{"no product key", wdcmc.DebitSAM, flows["update"]},
		{"an amount is from", wdcmc.ComboSAM, debit(0)},
		{"an amount is from", wdcmc.ComboSAM, credit(-5, purse.Cash)},
		{"holds only 500.00", wdcmc.ComboSAM, debit(50001)},
		{"largest debit", wdcmc.ComboSAM, debit(60001)},
		{"holds at most", wdcmc.ComboSAM, credit(150001, purse.Cash)},
		{"limit of the SAM's key", wdcmc.ComboSAM, credit(100001, purse.Cash)},
		{"auto top-up is 200.00", wdcmc.ComboSAM, credit(5, purse.AutoLoad)},
		{"no credit from", wdcmc.ComboSAM, credit(5, purse.Bank)},
		{"bound to another terminal", wdcmc.ComboSAM, func(p *wdcmc.Purse, c purse.Commit) error {
			return dropReceipt(p.Debit(purse.Order{Amount: 1, Terminal: trp + 1, Time: now}, c))
		}},
		{"check the clock", wdcmc.ComboSAM, func(p *wdcmc.Purse, c purse.Commit) error {
			return dropReceipt(p.Debit(purse.Order{Amount: 1, Terminal: trp}, c))
		}},
		{"expired on 2030-08-05", wdcmc.ComboSAM, func(p *wdcmc.Purse, c purse.Commit) error {
			defer func() { p.Now = now }()
			p.Now = product.Epoch.Date(holder.Expires + 1)
			return debit(1)(p, c)
		}},
		{"disk full", wdcmc.ComboSAM, func(p *wdcmc.Purse, _ purse.Commit) error {
			return debit(1)(p, func(purse.Intent) error { return errors.New("disk full") })
		}},
	} {
		p := must(openPurse(funded(), ours().sam(c.sam)))
		wantError(t, c.run(p, func(purse.Intent) error { t.Errorf("%s: committed", c.want); return nil }), c.want)
		if state := must(p.Read()); state.Balance != 50000 {
			t.Errorf("%s: the balance is %d", c.want, state.Balance)
		}
	}
}

func TestTheCardsOwnRefusalIsFinal(t *testing.T) {
	p := must(openPurse(funded(), ours().sam(wdcmc.CreditSAM)))
	p.Product.MaxBalance *= 2
	must(p.Credit(order(2, 100000, purse.Cash), proceed))
	if _, err := p.Credit(order(3, 50001, purse.Cash), proceed); !errors.Is(err, purse.ErrRefused) || balance(p.Card) != 150000 {
		t.Fatalf("got %v", err)
	}
}

func TestABadReceiptLeavesDoubt(t *testing.T) {
	for _, spoil := range []func([]byte) []byte{
		func(a []byte) []byte { a[9] ^= 1; return a },
		func([]byte) []byte { return []byte{0x65, 0x81} },
	} {
		card := meddler{Card: funded(), answer: func(c, a []byte) []byte {
			if c[1] == 0x34 {
				return spoil(a)
			}
			return a
		}}
		if err := flows["debit"](must(openPurse(card, ours().sam(wdcmc.DebitSAM))), proceed); err == nil || errors.Is(err, purse.ErrRefused) {
			t.Errorf("got %v", err)
		}
	}
}

func TestTheSAMAloneJudgesAReceiptsLength(t *testing.T) {
	short := meddler{Card: funded(), answer: func(c, a []byte) []byte {
		if c[1] == 0x34 {
			return a[2:]
		}
		return a
	}}
	err := flows["debit"](must(openPurse(short, ours().sam(wdcmc.DebitSAM))), proceed)
	if wantError(t, err, "Verify Debit Receipt Crypt"); errors.Is(err, purse.ErrRefused) {
		t.Errorf("got %v", err)
	}
}

func TestARecordedCreditCannotBeReplayed(t *testing.T) {
	var credit []byte
	card := funded()
	check(t, flows["credit"](must(openPurse(meddler{Card: card, command: func(c []byte) []byte { credit = c; return c }},
		ours().sam(wdcmc.CreditSAM))), proceed))
	for _, want := range []string{"6985", "6982"} {
		if got := must(apdu.ParseResponse(must(card.Transmit(credit)))).Status.Hex(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		expect(t, card, "0084 0000 08", apdu.OK)
	}
}

func TestEitherCardPulledAtEveryCommand(t *testing.T) {
	for _, name := range []string{"credit", "debit", "auto top-up"} {
		t.Run(name, func(t *testing.T) {
			outcomes := map[purse.Outcome]int{}
			everyPull(t, func(pullable func(apdu.Card) apdu.Card) (func(), error) {
				var intent *purse.Intent
				card, sam := funded(), ours().sam(wdcmc.ComboSAM)
				p, err := openPurse(pullable(card), pullable(sam))
				if err == nil {
					err = flows[name](p, func(i purse.Intent) error { intent = &i; return nil })
				}
				return func() {
					verdict := purse.Verdict{Outcome: purse.NotHappened}
					if intent != nil {
						verdict = must(must(openPurse(card, sam)).Happened(*intent))
						outcomes[verdict.Outcome]++
					}
					if moved := balance(card) != 50000; moved != (verdict.Outcome == purse.Happened) || errors.Is(err, purse.ErrRefused) {
						t.Errorf("the balance is %d, the verdict %+v", balance(card), verdict)
					}
				}, err
			})
			if outcomes[purse.Happened] != 4 || outcomes[purse.NotHappened] != 1 || outcomes[purse.Unprovable] != 0 {
				t.Errorf("got %v", outcomes)
			}
		})
	}
}

// TestVerdictsAfterOtherTerminals lets other tills use the card before it is
// seen again, until its log has turned over.
func TestVerdictsAfterOtherTerminals(t *testing.T) {
	check(t, flag.Set("rapid.seed", "1"))
	rapid.Check(t, func(rt *rapid.T) {
		p := must(openPurse(ours().issued(), ours().sam(wdcmc.ComboSAM)))
		number := uint32(0)
		others := func(n int) {
			for range n {
				number++
				must(p.Credit(order(number, 700, purse.Cash), proceed))
			}
		}
		others(rapid.IntRange(0, 2).Draw(rt, "before"))
		sent, later := rapid.Bool().Draw(rt, "sent"), rapid.SampledFrom([]int{0, 1, 16, 29, 30}).Draw(rt, "later")
		var intent purse.Intent
		_, err := p.Credit(order(999, 700, purse.Cash), func(i purse.Intent) error {
			if intent = i; !sent {
				return apdu.ErrRemoved
			}
			return nil
		})
		others(later)
		want := map[bool]purse.Outcome{true: purse.Happened, false: purse.NotHappened}[sent]
		if later == 30 {
			want = purse.Unprovable
		}
		if got := must(p.Happened(intent)); got.Outcome != want || (err == nil) != sent {
			rt.Fatalf("got %+v, want %s", got, want)
		}
	})
}

func TestTheLastTransactionIsSettledWithoutTheLog(t *testing.T) {
	for want, answer := range map[purse.Outcome]error{purse.Happened: nil, purse.NotHappened: apdu.ErrRemoved} {
		var intent purse.Intent
		logless := meddler{Card: funded(), answer: func(c, a []byte) []byte {
			if c[1] == 0x32 && c[4] == 1 {
				return []byte{0x6A, 0x83}
			}
			return a
		}}
		p := must(openPurse(logless, ours().sam(wdcmc.DebitSAM)))
		if err := flows["debit"](p, func(i purse.Intent) error { intent = i; return answer }); !errors.Is(err, answer) {
			t.Fatal(err)
		}
		for _, how := range []string{"through the SAM", "without a SAM"} {
			if got := must(p.Happened(intent)); got.Outcome != want || got.Authenticated || !strings.Contains(got.Evidence, how) {
				t.Errorf("got %+v, want %s %s", got, want, how)
			}
			p.Terminal = nil
		}
	}
}

func TestNoVerdictFromAnotherCardOrAnOddBalance(t *testing.T) {
	var intent purse.Intent
	p := must(openPurse(funded(), ours().sam(wdcmc.ComboSAM)))
	wantError(t, flows["debit"](p, func(i purse.Intent) error { intent = i; return apdu.ErrRemoved }), "removed")
	intent.BalanceBefore++
	if got := must(p.Happened(intent)); got.Outcome != purse.Unprovable {
		t.Errorf("got %+v", got)
	}
	intent.Purse = "another"
	_, err := p.Happened(intent)
	wantError(t, err, "not another")
}

func TestTheUsageCounterBlocksTheSAM(t *testing.T) {
	sam, w, card := blankSAM(), working(wdcmc.DebitSAM), funded()
	w.Counter = 2
	check(t, build(sam, wdcmc.DebitSAM, ourKeys).Working(host(ours().sam(wdcmc.MasterSAM)), w))
	// Neither the counter nor the TRP counts before the next power-up.
	must(must(openPurse(card, sam)).Debit(purse.Order{Amount: 1, Terminal: trp + 1, Time: now}, proceed))
	check(t, sam.Reset())
	p := must(openPurse(card, sam))
	for range 2 {
		check(t, flows["debit"](p, proceed))
	}
	if err := flows["debit"](p, proceed); !errors.Is(err, wdcmc.ErrSAMOutOfUse) || must(p.Read()).Unusable == "" {
		t.Fatalf("got %v", err)
	}
	expect(t, sam, "806A 0000 00", apdu.WrongState)
}

func TestAModificationLeavesTheBalance(t *testing.T) {
	card, sam := funded(), ours().sam(wdcmc.CreditSAM)
	p := must(openPurse(card, meddler{Card: sam, command: func(c []byte) []byte {
		switch c[1] {
		case 0x58:
			c[22] = 0xF0
		case 0x5A:
			c[2] = 1
		}
		return c
	}}))
	check(t, flows["credit"](p, proceed))
	if state := must(p.Read()); state.Balance != 50000 || len(state.Log) != 1 {
		t.Errorf("got %+v", state)
	}
}

func TestProductUpdatesAreAtomic(t *testing.T) {
	everyPull(t, func(pullable func(apdu.Card) apdu.Card) (func(), error) {
		card := ours().issued()
		p, err := openPurse(pullable(card), pullable(ours().sam(wdcmc.ProductSAM)))
		if err == nil {
			err = flows["update"](p, nil)
		}
		return func() {
			c := wdcmc.Card{Card: card, Layout: product.Layout}
			must(c.Read())
			if got := bytes.Trim(must(c.ReadProduct()), "\x00"); string(got) != "PASS" && (err == nil || len(got) > 0) {
				t.Errorf("the file holds %q", got)
			}
		}, err
	})
	p := must(openPurse(ours().issued(), ours().sam(wdcmc.ComboSAM)))
	check(t, updateProduct(p, 0, make([]byte, 64)))
	wantError(t, updateProduct(p, 1, make([]byte, 64)), "do not fit")
}

func TestOnlyAProductKeyOpensTheProductFile(t *testing.T) {
	sam, card := ours().sam(wdcmc.ComboSAM), ours().issued()
	must(must(openPurse(card, sam)).Read())
	if _, err := apdu.Send(card, must(host(sam).ComputeAtomicUpdate(0x10, 0, []byte{1}))); !errors.Is(err, apdu.NotAuthorised) {
		t.Fatalf("got %v", err)
	}
}

func TestInterruptedIssuingCanBeRepeated(t *testing.T) {
	everyPull(t, func(pullable func(apdu.Card) apdu.Card) (func(), error) {
		master, perso, card := ours().sam(wdcmc.MasterSAM), ours().sam(wdcmc.PersonalisationSAM), sim.NewCard(testkit.Random(9))
		return func() {
			if !must(wdcmc.Card{Card: card, Layout: product.Layout}.Read()).Enabled {
				check(t, issue(master, perso, card))
			}
			if !bytes.Equal(must(card.MarshalBinary()), ours().card) {
				t.Error("the card differs from one issued in one go")
			}
		}, issue(pullable(master), pullable(perso), pullable(card))
	})
}
