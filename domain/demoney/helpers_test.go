package demoney_test

import (
	"bytes"
	"testing"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/demoney"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/keys"
	"samdesk/domain/money"
	"samdesk/domain/pin"
	"samdesk/domain/purse"
	"samdesk/domain/scp"
	"samdesk/domain/testkit"
)

var (
	twins = map[demoney.Variant]sim.Variant{demoney.StandAlone: sim.StandAlone, demoney.OP20: sim.OP20, demoney.OP21: sim.OP21}
	anna  = demoney.Holder{ID: 1001, PIN: pin.Must("0420"), Account: demoney.Account("ACCOUNT-00112233")}
	euro  = money.Currency{Code: "EUR", Number: 978, Decimals: 2}
)

func master(b byte) keys.Key {
	return keys.Must(keys.TDES, append(bytes.Repeat([]byte{b}, 8), bytes.Repeat([]byte{^b}, 8)...))
}

func product(variant demoney.Variant) demoney.Product {
	initial := keys.Must(keys.TDES, testkit.Bytes("404142434445464748494A4B4C4D4E4F"))
	return demoney.Product{
		Variant: variant, AID: testkit.Bytes("F044454D4F4E4559"), Currency: euro, PINTries: 3, Company: 7,
		Limits:   demoney.Limits{MaxBalance: 30000, MaxDebit: 5000, MaxTransactions: 100},
		Debit:    demoney.KeySet{Number: 1, Masters: []keys.Key{master(0x10)}},
		Credit:   demoney.KeySet{Number: 2, Masters: []keys.Key{master(0x20)}},
		Admin:    demoney.KeySet{Number: 3, Masters: []keys.Key{master(0x30)}},
		Initial:  scp.Keys{ENC: initial, MAC: initial, DEK: initial},
		Platform: demoney.Platform{LoadFile: testkit.Bytes("F044454D4F4E45"), Module: testkit.Bytes("F044454D4F4E4559"), LogRecords: 10},
	}
}

// bench is a virtual card with its product.
type bench struct {
	demoney.Product
	t      testing.TB
	twin   *sim.Card
	number uint32
}

func blank(t testing.TB, variant demoney.Variant) *bench {
	return &bench{Product: product(variant), t: t, twin: sim.New(twins[variant], testkit.Random(1))}
}

func issued(t testing.TB, variant demoney.Variant) *bench {
	b := blank(t, variant)
	must(t, issue(b.card(), anna, proceed))
	must(t, b.twin.Reset())
	return b
}

func eachVariant(t *testing.T, test func(*testing.T, demoney.Variant)) {
	for variant := range twins {
		t.Run(string(variant), func(t *testing.T) { test(t, variant) })
	}
}

func (b *bench) card() *demoney.Card { return b.through(b.twin) }

func (b *bench) through(card apdu.Card) *demoney.Card { return b.Open(card, testkit.Random(2)) }

func (b *bench) order(amount money.Amount, source purse.Source) purse.Order {
	b.number++
	return purse.Order{Amount: amount, Source: source, Terminal: 9, Number: b.number, Time: time.Unix(1_800_000_000, 0), PIN: "0420"}
}

// pay credits a positive amount and debits a negative one.
func (b *bench) pay(amount money.Amount) {
	b.t.Helper()
	var err error
	if amount > 0 {
		_, err = b.card().Credit(b.order(amount, purse.Cash), agree)
	} else {
		_, err = b.card().Debit(b.order(-amount, ""), agree)
	}
	must(b.t, err)
}

func (b *bench) state() purse.State {
	b.t.Helper()
	state, err := b.card().Read()
	must(b.t, err)
	return state
}

func (b *bench) admin() *demoney.Admin {
	b.t.Helper()
	admin, err := b.card().Administer(proceed)
	must(b.t, err)
	return admin
}

func issue(card *demoney.Card, holder demoney.Holder, begin func() error) error {
	unissued, err := card.Unissued()
	if err != nil {
		return err
	}
	return unissued.Issue(holder, begin)
}

func proceed() error           { return nil }
func agree(purse.Intent) error { return nil }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// meddler shows each exchange to a function that may change the answer.
type meddler struct {
	apdu.Card
	change func(command, answer []byte) []byte
}

func (m meddler) Transmit(command []byte) ([]byte, error) {
	answer, err := m.Card.Transmit(command)
	return m.change(command, answer), err
}
