package till

import (
	"fmt"
	"os"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/storage"
)

var euro = money.Currency{Code: "EUR", Number: 978, Decimals: 2}

func debit(desk, number, counter uint32, balance money.Amount) Entry {
	return Entry{
		Intent:    purse.Intent{Purse: fmt.Sprint(number % 5000), Type: purse.Debit, Amount: 100, BalanceBefore: balance, CounterBefore: counter},
		Reference: Reference{desk, number}, Scheme: "model", Currency: euro, Agent: "admin", State: Done, Counts: true,
	}
}

func TestJudgeFromCountersAndBalances(t *testing.T) {
	doubt, rival, replacement, uncounted := debit(1, 1, 7, 500), debit(3, 1, 7, 500), debit(2, 1, 7, 500), debit(2, 1, 7, 500)
	rival.State, replacement.Serial, uncounted.Counts = InDoubt, "another card", false
	for name, c := range map[string]struct {
		other Entry
		want  purse.Outcome
	}{
		"its place was taken":         {debit(2, 1, 7, 500), purse.NotHappened},
		"the balance does not follow": {debit(2, 1, 8, 450), purse.NotHappened},
		"the balance follows":         {debit(2, 1, 8, 400), purse.Unprovable},
		"another doubt in its place":  {rival, purse.Unprovable},
		"its place, another balance":  {debit(2, 1, 7, 900), purse.Unprovable},
		"too long afterwards":         {debit(2, 1, 9, 400), purse.Unprovable},
		"a card with another serial":  {replacement, purse.Unprovable},
		"a card without a counter":    {uncounted, purse.Unprovable},
	} {
		if verdict := judge(doubt, []Entry{c.other}); verdict.Outcome != c.want {
			t.Errorf("%s: got %+v, want %q", name, verdict, c.want)
		}
	}
}

func FuzzTypedInput(f *testing.F) {
	f.Add("120.50 EUR; 30 USD")
	f.Add("1A2B3C4D-17")
	f.Fuzz(func(t *testing.T, text string) {
		if all, err := parseCash(text, []money.Currency{euro}); err == nil && (len(all) == 0 || all[0].amount < 0) {
			t.Fatalf("%q gave %v", text, all)
		}
		if reference, err := parseReference(text); err == nil {
			if again, err := parseReference(reference.String()); err != nil || again != reference {
				t.Fatalf("%q came back as %v", text, again)
			}
		}
	})
}

// BenchmarkJournal times today's totals, and a payment's two commits, beside a
// journal of a thousand entries and one of a hundred thousand, or with
// SAMDESK_BENCH=full of a million.
func BenchmarkJournal(b *testing.B) {
	d, size := apptest.New(b), uint32(0)
	write := func(change func(*storage.Tx) error) {
		if err := d.Vault.Update(change); err != nil {
			b.Fatal(err)
		}
	}
	next := func() Entry {
		size++
		e := debit(1, size, 0, 500)
		e.Time = time.Now()
		return e
	}
	large := map[bool]uint32{false: 100_000, true: 1_000_000}[os.Getenv("SAMDESK_BENCH") == "full"]
	for _, entries := range []uint32{1000, large} {
		for size < entries {
			write(func(tx *storage.Tx) error { return fill(tx, min(entries-size, 10_000), next) })
		}
		// Filling in bulk frees far more pages than payments would, and each commit writes their list.
		if err := d.Vault.Compact(); err != nil {
			b.Fatal(err)
		}
		b.Run(fmt.Sprint("totals/", entries), func(b *testing.B) {
			for b.Loop() {
				if today, err := Days(d.Desk, time.Now(), 1); err != nil || len(today[0].Totals) == 0 {
					b.Fatal(today, err)
				}
			}
		})
		b.Run(fmt.Sprint("payment/", entries), func(b *testing.B) {
			r := d.Start(b.Context(), app.Job{}, app.Request{})
			for b.Loop() {
				e := next()
				write(func(tx *storage.Tx) error { return begin(tx, &e) })
				if _, err := finish(r, e, Payment{}, purse.Receipt{}, nil); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func fill(tx *storage.Tx, n uint32, next func() Entry) error {
	var e Entry
	for range n {
		e = next()
		if _, err := journal.Add(tx, e); err != nil {
			return err
		}
	}
	return count(tx, e, int(n))
}
