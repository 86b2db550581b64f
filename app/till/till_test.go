package till_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/testkit"
	"samdesk/storage"
)

func TestAPaymentTakesTwoCommits(t *testing.T) {
	c := newCounter(t)
	c.books("")
	c.Run("shift open", app.Values{"float": "0"})
	commits := c.Vault.Commits()
	c.pay("19.99", "-0,99")
	equal(t, c.balance(), "19.00")
	equal(t, c.Vault.Commits()-commits, 4)
	c.books("credit 19.99 done, debit 0.99 done")
}

func TestRefusalsNameTheLimit(t *testing.T) {
	c := newCounter(t)
	c.pay("40")
	refuse := func(amount string, words ...string) {
		t.Helper()
		command, in := payment(amount)
		c.Fails(command, in, words...)
	}
	refuse("260.01", "maximum balance is 300.00 EUR", "260.00 EUR", "not changed")
	refuse("-40.01", "the balance is 40.00 EUR")
	refuse("0", "more than 0.00")
	refuse("1,234", "doubtful")
	refuse("0.001", "too many decimals")
	refuse("655.37", "maximum balance")
	c.pay("60")
	refuse("-50.01", "limit for one debit is 50.00 EUR")

	must(t, c.Vault.AddOperator("Maria", apptest.Passphrase, app.Agent))
	c.Run("till limit", app.Values{"agent": "Maria", "currency": "EUR", "credit": "20", "daily-credit": "30"})
	c.Run("till limit", app.Values{"agent": "Maria", "currency": "EUR", "debit": "5"})
	c.Login("maria")
	c.Fails("till limit", app.Values{"agent": "Maria", "currency": "EUR", "credit": "none"}, "role")
	refuse("20.01", "your limit for one top-up is 20.00 EUR")
	refuse("-5.01", "your limit for one debit")
	c.pay("20")
	refuse("10.01", "daily limit for top-ups is 30.00 EUR", "20.00 EUR is used")
	c.Now = func() time.Time { return time.Now().AddDate(0, 0, 1) }
	c.pay("20")
	c.Login("admin")
	c.Run("till limit", app.Values{"agent": "Maria", "currency": "EUR", "debit": "none"})
	contains(t, fmt.Sprint(c.Run("till limits", nil).Table.Rows), "[[Maria EUR top-up 20.00 30.00]]")
	c.books("credit 40.00 done, credit 60.00 done, credit 20.00 done, credit 20.00 done")
}

func TestAPINWithoutTheBankIsNotTakenForCash(t *testing.T) {
	c := newCounter(t)
	c.Fails("purse credit", with("amount", "5", "pin", "739158"), "--source bank")
	c.books("")
}

func TestBlockedCards(t *testing.T) {
	c := newCounter(t)
	c.pay("10")
	c.doubt("-1", lostAnswer)
	c.Become(app.Agent)
	c.Run("till block", with("purse", "01001", "reason", "Reported lost"))
	c.Fails("purse debit", with("amount", "1"), "blocked by agent", "Reported lost")
	equal(t, c.balance(), "9.00")
	c.books("credit 10.00 done, debit 1.00 done")
	equal(t, len(c.Run("till blocked", nil).Table.Rows), 1)
	c.Fails("till unblock", with("purse", "1001", "reason", "Found"), "role")
	c.Login("admin")
	c.Run("till unblock", with("purse", "1001", "reason", "Found"))
	c.pay("-1")
}

func TestAnIssuerHasNoTill(t *testing.T) {
	c := newCounter(t)
	c.Become(app.Issuer)
	opened, err := till.Open(c.Desk.Desk, "Canteen purse")
	must(t, err)
	opened.Reader = apptest.Card
	if _, err := opened.Read(c.Start(t.Context(), app.Job{}, app.Request{})); !errors.Is(err, app.ErrForbidden) {
		t.Errorf("got %v", err)
	}
	equal(t, c.notices(), "")
}

func TestTheCardIsAskedBeforeTheCashAndMustNotBeSwapped(t *testing.T) {
	c := newCounter(t)
	first := c.card
	c.present(sim.New(sim.StandAlone, testkit.Random(2)))
	c.Run("issue", with("input", c.File("more.csv", "purse_id,pin\n1002,1234\n")))
	asked := false
	c.Insert(apptest.Card, watched{c.card, func(command []byte) { asked = asked || command[1] == 0x44 }})
	plan := c.Plan(payment("5"))
	equal(t, plan.Summary, "Cash top-up of 5.00 EUR: purse 1002 goes from 0.00 to 5.00 EUR.")
	equal(t, asked && !c.Busy(), true)
	c.present(first)
	_, err := plan.Do()
	contains(t, fmt.Sprint(err), "purse 1001, not purse 1002")
	c.books("")
}

func TestTheJournalIsDurableBeforeMoneyMoves(t *testing.T) {
	c := newCounter(t)
	c.Insert(apptest.Card, faulty{c.card, func(run func() []byte) ([]byte, error) {
		c.books("credit 5.00 in-doubt")
		return run(), nil
	}})
	c.pay("5")
	c.books("credit 5.00 done")
}

func TestAVaultThatFailsAfterTheCardLeavesADoubt(t *testing.T) {
	c := newCounter(t)
	c.doubt("5", func(run func() []byte) ([]byte, error) { return run(), c.Lock() })
	c.Restart()
	c.books("credit 5.00 in-doubt")
	equal(t, c.balance(), "5.00")
	c.books("credit 5.00 done")
}

func TestDoubtsAreSettledWhenTheCardIsNextSeen(t *testing.T) {
	for name, fault := range map[string]struct {
		complete       func(func() []byte) ([]byte, error)
		state, balance string
	}{
		"lost command":  {lostCommand, "failed", "0.00"},
		"lost answer":   {lostAnswer, "done", "20.00"},
		"wrong R-MAC":   {func(run func() []byte) ([]byte, error) { a := run(); a[20] ^= 1; return a, nil }, "done", "20.00"},
		"no R-MAC":      {func(func() []byte) ([]byte, error) { return []byte{0x90, 0}, nil }, "failed", "0.00"},
		"false refusal": {func(run func() []byte) ([]byte, error) { run(); return []byte{0x69, 0x85}, nil }, "done", "20.00"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCounter(t)
			c.doubt("20", fault.complete)
			c.Restart()
			c.books("credit 20.00 in-doubt")
			contains(t, c.notices(), "In doubt: Cash top-up of 20.00 EUR, purse 1001")
			equal(t, c.balance(), fault.balance)
			c.books("credit 20.00 " + fault.state)
			equal(t, c.notices(), "")
			if f := c.journal(nil)[0].Finding; f == nil || f.Witness != till.TheCard || f.Evidence == "" || f.Authenticated {
				t.Errorf("the finding is %+v", f)
			}
			if last := len(c.History()) - 1; c.History()[last].Kind != "purse.settled" {
				t.Errorf("history ends with %+v", c.History()[last])
			}
		})
	}
}

func TestWhatTheCardCannotProveGoesToAnAdministrator(t *testing.T) {
	c, other := newCounter(t), newDesk(t)
	c.doubt("20", lostAnswer)
	other.present(c.card)
	other.pay(slices.Repeat([]string{"-1"}, 10)...)
	c.Become(app.Agent)
	c.pay("-1")
	c.books("credit 20.00 in-doubt, debit 1.00 done")
	contains(t, c.notices(), "administrator must decide", "no longer holds number 1")
	decision := app.Values{"payment": c.journal(nil)[0].Reference, "outcome": "done", "reason": "The balance includes it"}
	c.Fails("till decide", decision, "role")
	c.Login("admin")
	c.Fails("till decide", app.Values{"payment": "1", "outcome": "done"}, "reason")
	c.Fails("till decide", app.Values{"payment": "FFFFFFFF-1", "outcome": "done", "reason": "x"}, "no payment")
	c.Run("till decide", decision)
	c.Fails("till decide", decision, "not in doubt")
	c.books("credit 20.00 done, debit 1.00 done")
	if f := c.journal(nil)[0].Finding; f.Witness != till.AnAdministrator || f.Evidence != decision["reason"] || f.Operator != "admin" {
		t.Errorf("the finding is %+v", f)
	}
}

func TestAnotherDesksJournalSettlesADoubt(t *testing.T) {
	for want, fault := range map[string]func(func() []byte) ([]byte, error){"done": lostAnswer, "failed": lostCommand} {
		c, other, third := newCounter(t), newDesk(t), newDesk(t)
		c.doubt("20", fault)
		if want == "failed" {
			// The same amount at a desk whose journal never arrives must not pass for ours.
			third.present(c.card)
			third.pay("20")
		}
		other.present(c.card)
		other.pay("-1")
		other.doubt("-2", lostAnswer)
		merged := c.mergeFrom(other)
		if merged.Added != 2 || len(merged.Settled) != 1 || merged.Settled[0].Finding.Witness != till.AnotherDesk {
			t.Errorf("the merge gave %+v", merged)
		}
		c.books("credit 20.00 " + want)

		commits := c.Vault.Commits()
		c.mergeFrom(other)
		equal(t, c.Vault.Commits(), commits)
		other.balance()
		equal(t, c.mergeFrom(other).Updated, 1)
		equal(t, len(c.journal(app.Values{"other-desks": app.On, "state": "done"})), 2)
		equal(t, len(c.Run("till totals", nil).Table.Rows), 1)
	}
}

// A card without a log, such as an ACOS3, leaves the other desk only its balance.
func TestAFittingBalanceIsOnlyAHint(t *testing.T) {
	c, other, unmerged := newCounter(t), newDesk(t), newDesk(t)
	c.doubt("20", lostCommand)
	unmerged.present(c.card)
	unmerged.pay("20")
	other.Insert(apptest.Card, withoutLog{c.card})
	other.pay("-1")
	c.mergeFrom(other)
	c.books("credit 20.00 in-doubt")
	plan := c.Plan("till decide", app.Values{"payment": "1", "outcome": "failed", "reason": "x"})
	contains(t, fmt.Sprint(plan.Facts), "with 20.00 EUR", "unless another desk moved the same amount")
}

type withoutLog struct{ apdu.Card }

func (w withoutLog) Transmit(command []byte) ([]byte, error) {
	if command[1] == 0xB2 {
		return []byte{0x6A, 0x83}, nil
	}
	return w.Card.Transmit(command)
}

func TestPaymentsInDoubtCountTowardsTheDailyLimit(t *testing.T) {
	c := newCounter(t)
	first := c.card
	c.Run("till limit", app.Values{"agent": "admin", "currency": "EUR", "daily-credit": "30"})
	c.doubt("20", lostCommand)
	c.present(sim.New(sim.StandAlone, testkit.Random(2)))
	c.Run("issue", with("input", c.File("more.csv", "purse_id,pin\n1002,1234\n")))
	c.Fails("purse credit", with("amount", "20"), "20.00 EUR is used")

	// Settled the next day, it leaves the day on which it was made.
	today := c.Now()
	c.Now = func() time.Time { return today.AddDate(0, 0, 1) }
	c.present(first)
	c.pay("30")
	totals := c.Run("till totals", app.Values{"to": today.Format(time.DateOnly)})
	equal(t, fmt.Sprint(totals.Table.Rows), "[[admin Cash top-up Not done 1 20.00 EUR]]")
}

func TestExportRepeatsWhatWasInDoubt(t *testing.T) {
	c := newCounter(t)
	c.pay("5")
	c.doubt("-1", lostAnswer)
	c.pay("-1", "-1")
	must(t, c.Vault.View(func(tx *storage.Tx) error {
		entries, err := till.Export(tx, 3)
		if len(entries) != 2 || entries[0].Reference.Number != 2 || entries[1].Reference.Number != 4 {
			t.Errorf("got %+v", entries)
		}
		return err
	}))
}

// watched shows each command to a function.
type watched struct {
	apdu.Card
	see func(command []byte)
}

func (w watched) Transmit(command []byte) ([]byte, error) {
	w.see(command)
	return w.Card.Transmit(command)
}
