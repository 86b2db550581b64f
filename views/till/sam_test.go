package till

import (
	"errors"
	"sync/atomic"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/profile"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/domain/testkit"
)

var euro = money.Currency{Code: "EUR", Number: 978, Decimals: 2}

// transit is a product whose SAM has a PIN, and whose one purse asks for an auto top-up.
type transit struct {
	purse.Purse
	wrongPINs atomic.Int32
}

func (*transit) Name() string       { return "Transit" }
func (*transit) Keys() []app.KeyRef { return nil }

func (*transit) Terms() till.Terms {
	return till.Terms{
		Scheme: "transit", Currency: euro, NeedsSAM: true, NeedsSAMPIN: true,
		Assumes: []app.Assumption{{ID: "transit", Text: "the layout is guessed"}},
	}
}

func (p *transit) OpenPurse(_ *app.Run, slots till.Slots) (purse.Purse, error) {
	if slots.SAMPIN != "2468" {
		p.wrongPINs.Add(1)
		return nil, errors.Join(errors.New("the SAM refuses its PIN"), apdu.Status(0x63C2))
	}
	return p, nil
}

func (*transit) Read() (purse.State, error) {
	return purse.State{ID: "T7", Currency: euro, MaxBalance: 9000, AutoLoadAmount: 2000, Sources: []purse.Source{purse.AutoLoad}}, nil
}

func (*transit) Credit(order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	return purse.Receipt{Balance: order.Amount}, commit(purse.Intent{Purse: "T7", Amount: order.Amount})
}

func TestAProductWithASAM(t *testing.T) {
	product, card := &transit{}, sim.New(sim.OP21, testkit.Random(2))
	s := newShop(t, app.Module{
		Name:  "transit",
		Kinds: []app.Kind{{Name: "transit", Load: func(*profile.Document) (app.Product, error) { return product, nil }}},
		Recognise: func(_ *app.Desk, _ string, held apdu.Card) (*app.Sighting, error) {
			if _, err := apdu.Send(held, apdu.Select(nil)); err != nil {
				return nil, nil //nolint:nilerr // Only the transit card has a security domain.
			}
			return &app.Sighting{Actions: []app.Action{{Screen: app.TillScreen, Values: app.Values{"profile": "Transit"}}}}, nil
		},
	})
	s.Run("product add", app.Values{"file": s.File("Transit.toml", `kind = "transit"`)})
	s.Insert(apptest.Card, card)
	d, _ := s.open()
	d.See("Put the till's SAM in its slot")
	s.Insert(apptest.SAM, sim.New(sim.OP20, testkit.Random(3)))
	d.See("Unlock the SAM")
	d.Fits("till-sam")
	enter(d, "1111")
	d.Press("Go on")
	d.See("refuses its PIN")

	s.Insert(apptest.Card, card)
	d.See("Unlock the SAM")
	enter(d, "2468")
	d.Press("Auto top-up of 20.00 EUR")
	d.Press("Confirm")
	d.See("Auto top-up of 20.00 EUR is done")
	if err := s.Record(app.Entry{Kind: "sam.pin"}); err != nil {
		t.Fatal(err)
	}
	d.Press("Today")
	d.Press("Counter")
	d.See("Unlock the SAM")
	if n := product.wrongPINs.Load(); n != 1 {
		t.Errorf("the wrong PIN was tried %d times", n)
	}
	s.present()
	d.See("Purse 1001")
}
