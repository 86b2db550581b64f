package till_test

import (
	"errors"
	"fmt"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/profile"
	"samdesk/app/till"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/domain/testkit"
)

// model is a product and its one purse, with all that Demoney lacks: a SAM with
// a PIN, revoking, auto top-up and refusals that can be believed.
type model struct {
	state   purse.State
	refuses bool
}

func (*model) Name() string       { return "Model" }
func (*model) Keys() []app.KeyRef { return nil }

func (*model) Terms() till.Terms {
	return till.Terms{Scheme: "model", Currency: euro, Counts: true, NeedsSAM: true, NeedsSAMPIN: true}
}

func (m *model) OpenPurse(_ *app.Run, slots till.Slots) (purse.Purse, error) {
	if slots.SAM == nil || slots.SAM == slots.Card || slots.SAMPIN != "2468" {
		return nil, errors.New("the SAM refuses its PIN")
	}
	return m, nil
}

func (m *model) Read() (purse.State, error) { return m.state, nil }

func (m *model) Happened(purse.Intent) (purse.Verdict, error) {
	return purse.Verdict{}, errors.ErrUnsupported
}

func (m *model) Credit(o purse.Order, c purse.Commit) (purse.Receipt, error) {
	return m.move(o.Amount, o, c)
}
func (m *model) Revoke(o purse.Order, c purse.Commit) (purse.Receipt, error) {
	return m.move(o.Amount, o, c)
}
func (m *model) Debit(o purse.Order, c purse.Commit) (purse.Receipt, error) {
	return m.move(-o.Amount, o, c)
}

func (m *model) move(change money.Amount, order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	s := &m.state
	if err := commit(purse.Intent{Purse: s.ID, Amount: order.Amount, BalanceBefore: s.Balance, CounterBefore: s.Counter}); err != nil {
		return purse.Receipt{}, err
	}
	if m.refuses {
		return purse.Receipt{}, purse.ErrRefused
	}
	s.Balance, s.Counter = s.Balance+change, s.Counter+1
	return purse.Receipt{Balance: s.Balance, Counter: s.Counter}, nil
}

func TestAProductWithASAM(t *testing.T) {
	m := &model{state: purse.State{ID: "A1", Currency: euro, MaxBalance: 10000, AutoLoadAmount: 2000, Sources: []purse.Source{purse.Cash}}}
	kind := app.Kind{Name: "model", Load: func(*profile.Document) (app.Product, error) { return m, nil }}
	c := &counter{Desk: apptest.New(t, app.Module{Name: "model", Kinds: []app.Kind{kind}}, till.Module()), tb: t}
	c.present(sim.New(sim.StandAlone, testkit.Random(1)))
	c.Insert(apptest.SAM, sim.New(sim.StandAlone, testkit.Random(2)))
	file := c.File("model.toml", `kind = "model"`)
	in := func(pairs ...string) app.Values {
		return with(append([]string{"profile", file, "sam", apptest.SAM, "sam-pin", "2468"}, pairs...)...)
	}
	c.Fails("purse balance", in("sam", ""), "SAM reader", "required")
	c.Fails("purse balance", in("sam", apptest.Card), "slot of its own")
	c.Fails("purse balance", in("sam-pin", "0000"), "refuses its PIN")

	c.Run("purse credit", in("amount", "10"))
	c.Fails("purse revoke", in(), "nothing to revoke")
	c.Run("purse debit", in("amount", "4"))
	c.Run("purse revoke", in())
	c.Fails("purse revoke", in(), "nothing to revoke")

	c.Fails("purse credit", in("source", "auto-load"), "not set up")
	m.state.Sources = append(m.state.Sources, purse.AutoLoad)
	c.Fails("purse credit", in("source", "auto-load", "amount", "5"), "can only be 20.00")
	c.Run("purse credit", in("source", "auto-load"))

	m.state.DebitNeedsPIN, m.refuses = true, true
	c.Fails("purse debit", in("amount", "1"), "holder's PIN")
	c.Fails("purse debit", in("amount", "1", "pin", "1234"), "refused", "not changed")
	c.books("credit 10.00 done, debit 4.00 done, credit 4.00 done, credit 20.00 done, debit 1.00 failed")
	days, err := till.Days(c.Desk.Desk, c.Now(), 2)
	must(t, err)
	equal(t, fmt.Sprint(append(days[0].Totals, days[1].Totals...).Moved(euro)), "3000 0")
}
