package till_test

import (
	"errors"
	"flag"
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/domain/twin"
)

var euro = money.Currency{Code: "EUR", Number: 978, Decimals: 2}

// errStopped is the panic with which a card stops the program.
var errStopped = errors.New("the program is stopped")

// mishap pulls the card, or stops the program, at a command. It notes which
// payments the card really carried out.
type mishap struct {
	apdu.Card
	at       twin.Pull
	stop     bool
	commands int
	truth    map[string]bool
}

func (m *mishap) Transmit(command []byte) ([]byte, error) {
	m.commands++
	struck := m.at.Command != 0 && m.commands >= m.at.Command
	if struck && (m.commands > m.at.Command || !m.at.After) {
		return nil, m.strike()
	}
	answer, err := m.Card.Transmit(command)
	if command[1] == insComplete && len(answer) > 2 {
		m.truth[fmt.Sprintf("%X-%d", command[9:13], int(command[15])<<8|int(command[16]))] = true
	}
	if struck {
		return nil, m.strike()
	}
	return answer, err
}

func (m *mishap) strike() error {
	if m.stop {
		panic(errStopped)
	}
	return apdu.ErrRemoved
}

// survive runs a job, and starts the program again if it was stopped.
func (c *counter) survive(command string, in app.Values) (err error) {
	defer func() {
		if stopped := recover(); stopped != nil {
			if err, _ = stopped.(error); !errors.Is(err, errStopped) {
				panic(stopped)
			}
			c.Restart()
		}
	}()
	_, err = c.Try(command, in)
	return err
}

// Two desks share a card. It is pulled, and the program is stopped, at random
// commands. Each entry must end as the card's own record of events says.
func TestTheBooksAlwaysEqualTheCard(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "30"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			must(t, flag.Set(name, value))
		}
	}
	witnesses := map[till.Witness]int{}
	rapid.Check(t, func(rt *rapid.T) {
		desks, truth := []*counter{newCounter(t), newDesk(t)}, map[string]bool{}
		card := desks[0].card
		for range rapid.IntRange(5, 25).Draw(rt, "visits") {
			at := rapid.IntRange(0, 1).Draw(rt, "desk")
			c := desks[at]
			for range rapid.SampledFrom([]int{1, 1, 1, 1, 2, 12}).Draw(rt, "payments") {
				attempt(rt, c, &mishap{Card: card, truth: truth})
			}
			if rapid.IntRange(0, 9).Draw(rt, "merge") == 9 {
				desks[1-at].mergeFrom(c)
			}
		}
		var total money.Amount
		for _, c := range desks {
			c.present(card)
			total += c.settleAll(rt, truth, witnesses)
		}
		if status, err := demoney.Select(card, []byte("\xF0DEMONEY")); err != nil || status.Balance != total {
			rt.Fatalf("the books hold %d, and the card %d (%v)", total, status.Balance, err)
		}
		must(t, errors.Join(desks[0].Lock(), desks[1].Lock()))
	})
	if len(witnesses) != 3 {
		t.Errorf("doubts were settled only by %v", witnesses)
	}
	t.Log("doubts settled:", witnesses)
}

// attempt tries a payment, with no mishap, one anywhere, or one at COMPLETE TRANSACTION.
func attempt(t *rapid.T, c *counter, m *mishap) {
	amount := rapid.SampledFrom([]string{"5", "5", "20", "0.01", "120", "-5", "-5", "-0.01", "-19.99", "-60"}).Draw(t, "amount")
	m.stop, m.at.After = rapid.Bool().Draw(t, "stop"), rapid.Bool().Draw(t, "after")
	var card apdu.Card = m
	switch rapid.IntRange(0, 3).Draw(t, "mishap") {
	case 2:
		m.at.Command = rapid.IntRange(1, 55).Draw(t, "command")
	case 3:
		card = watched{m, func(command []byte) {
			if command[1] == insComplete {
				m.at.Command = m.commands + 1
			}
		}}
	}
	c.Insert(apptest.Card, card)
	before := len(m.truth)
	err := c.survive(payment(amount))
	known := !errors.Is(err, app.ErrInDoubt) && !errors.Is(err, errStopped)
	if moved := len(m.truth) - before; moved > 1 || (known && (moved == 1) != (err == nil)) {
		t.Fatalf("the card made %d payments, and the job gave %v", moved, err)
	}
}

// settleAll presents the card, has an administrator who knows the truth decide
// what is left, and returns what the journal says this desk has put on the card.
func (c *counter) settleAll(t *rapid.T, truth map[string]bool, witnesses map[till.Witness]int) (total money.Amount) {
	c.balance()
	doubts, err := till.Doubts(c.Desk.Desk)
	must(c.tb, err)
	for _, e := range doubts {
		if !e.NeedsDecision() {
			t.Fatalf("%s is still in doubt for no reason", e.Reference)
		}
		outcome := map[bool]string{true: "done", false: "failed"}[truth[e.Reference.String()]]
		c.Run("till decide", app.Values{"payment": e.Reference.String(), "outcome": outcome, "reason": "known"})
	}
	entries, err := till.Latest(c.Desk.Desk, 1000)
	must(c.tb, err)
	for _, e := range entries {
		if e.State == till.InDoubt || (e.State == till.Done) != truth[e.Reference.String()] {
			t.Fatalf("%s is booked as %s, by %+v", e.Reference, e.State, e.Finding)
		}
		if e.Finding != nil {
			witnesses[e.Finding.Witness]++
		}
		if e.State == till.Done {
			total += map[purse.Type]money.Amount{purse.Credit: e.Amount, purse.Debit: -e.Amount}[e.Type]
		}
	}
	days, err := till.Days(c.Desk.Desk, c.Now(), 2)
	must(c.tb, err)
	if topUps, debits := append(days[0].Totals, days[1].Totals...).Moved(euro); topUps-debits != total {
		t.Fatalf("the day's totals give %d, and the journal %d", topUps-debits, total)
	}
	return total
}
