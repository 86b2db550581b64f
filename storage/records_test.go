package storage

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func seeded() *rand.Rand { return rand.New(rand.NewPCG(7, 7)) }

func TestTableAgreesWithAMap(t *testing.T) {
	v, _ := newVault(t)
	random, model := seeded(), map[string]string{}
	for round := range 60 {
		must(t, v.Update(func(tx *Tx) error {
			for range 150 {
				id := fmt.Sprint(random.IntN(300))
				// Some rounds only delete, which empties whole pages inside one transaction.
				if round%5 == 4 || random.IntN(4) == 0 {
					delete(model, id)
					must(t, notes.Delete(tx, id))
				} else {
					model[id] = strings.Repeat("x", random.IntN(3000))
					must(t, notes.Put(tx, id, model[id]))
				}
				id = fmt.Sprint(random.IntN(300))
				got, found, err := notes.Get(tx, id)
				must(t, err)
				want, wanted := model[id]
				same(t, fmt.Sprint(found, got), fmt.Sprint(wanted, want))
			}
			return nil
		}))
		must(t, v.viewChecked(func(*Tx) error { return nil }))
	}
	got := map[string]string{}
	must(t, v.Update(func(tx *Tx) error {
		return notes.Each(tx, func(id, value string) error { got[id] = value; return notes.Delete(tx, id) })
	}))
	same(t, maps.Equal(got, model), true)
	same(t, len(mustContents(t, v)), 0)
	_, err := v.Verify()
	must(t, err)
}

// chosen lists the numbers from 1 to count that match, as a Range or Query with after and newest would.
func chosen(count int, after uint64, newest bool, match func(i int) bool) (numbers []uint64) {
	var n uint64
	for i := range count {
		if n++; match(i) && (after == 0 || newest && n < after || !newest && n > after) {
			numbers = append(numbers, n)
		}
	}
	if newest {
		slices.Reverse(numbers)
	}
	return numbers
}

func TestSeriesAgreesWithASlice(t *testing.T) {
	v, _ := newVault(t)
	random, tags := seeded(), []string{"", "a", "b", "c"}
	var model []payment
	for range 300 {
		must(t, v.Update(func(tx *Tx) error {
			p := payment{tags[random.IntN(4)], tags[random.IntN(4)], random.Int()}
			if n := random.Uint64N(uint64(2*len(model) + 1)); n < uint64(len(model)) {
				model[n] = p
				return payments.Set(tx, n+1, p)
			}
			model = append(model, p)
			n, err := payments.Add(tx, p)
			same(t, n, uint64(len(model)))
			return err
		}))
		r := Range{tags[random.IntN(4)], random.Uint64N(uint64(len(model)+3)) * random.Uint64N(2), random.IntN(2) == 0}
		var got []uint64
		must(t, v.View(func(tx *Tx) error {
			return payments.Each(tx, r, func(n uint64, p payment) (bool, error) {
				same(t, p, model[n-1])
				got = append(got, n)
				return true, nil
			})
		}))
		same(t, got, chosen(len(model), r.After, r.Newest, func(i int) bool {
			return r.Tag == "" || model[i].Purse == r.Tag || model[i].State == r.Tag
		}))
	}
	_, err := v.Verify()
	must(t, err)
}

func TestHistoryAgreesWithAScan(t *testing.T) {
	v, _ := newVault(t)
	random := seeded()
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	when := func() time.Time { return epoch.Add(time.Duration(random.IntN(240)) * time.Hour) }
	var model []Entry
	must(t, v.Update(func(tx *Tx) error {
		for range 400 {
			e := Entry{Time: when(), Card: pick("", "1", "2"), Kind: pick("card.issued", "card.held", "key"), Operator: pick("Ann", "Bo"), Outcome: pick("done", "failed")}
			model = append(model, e)
			_, err := tx.Append(e)
			must(t, err)
		}
		return nil
	}))
	for range 300 {
		q := Query{
			Card: pick("", "", "1", "3"), Kind: pick("", "card", "card.held", "key"), Operator: pick("", "ann"), Outcome: pick("", "done"),
			After: random.Uint64N(410) * random.Uint64N(2), Newest: random.IntN(2) == 0,
		}
		if random.IntN(2) == 0 {
			q.From = when()
		}
		if random.IntN(2) == 0 {
			q.To = when()
		}
		var got []uint64
		must(t, v.View(func(tx *Tx) error {
			return tx.History(q, func(e Entry) (bool, error) { got = append(got, e.Seq); return len(got) < 50, nil })
		}))
		want := chosen(len(model), q.After, q.Newest, func(i int) bool { return matches(q, model[i]) })
		same(t, got, want[:min(50, len(want))])
	}
}

func matches(q Query, e Entry) bool {
	is := func(want, got string) bool { return want == "" || strings.EqualFold(want, got) }
	return is(q.Card, e.Card) && strings.HasPrefix(e.Kind, q.Kind) && is(q.Operator, e.Operator) && is(q.Outcome, e.Outcome) &&
		!e.Time.Before(q.From) && (q.To.IsZero() || e.Time.Before(q.To))
}

func TestAnUpdateIsAllOrNothing(t *testing.T) {
	v, _ := newVault(t)
	refused := errors.New("refused")
	write := func(tx *Tx) error {
		_, err := tx.Append(Entry{Kind: "note"})
		return errors.Join(err, notes.Put(tx, "a", "b"))
	}
	wantErr(t, v.Update(func(tx *Tx) error { return errors.Join(write(tx), refused) }), refused)
	wantErr(t, v.View(write), errReadOnly)
	func() {
		defer func() { same(t, recover(), "the caller's own") }()
		must(t, v.Update(func(tx *Tx) error { must(t, write(tx)); panic("the caller's own") }))
	}()
	same(t, len(mustContents(t, v)), 0)
	same(t, v.Commits(), 0)
	must(t, v.Update(write))
	same(t, v.Commits(), 1)
	report, err := v.Verify()
	must(t, err)
	same(t, report.Entries, 1)
}

func TestBadWritesAreRefused(t *testing.T) {
	v, _ := newVault(t)
	for name, write := range map[string]func(*Tx) error{
		"too large":      func(tx *Tx) error { return notes.Put(tx, "a", strings.Repeat("x", MaxRecord)) },
		"never added":    func(tx *Tx) error { return payments.Set(tx, 1, payment{}) },
		"no compartment": func(tx *Tx) error { return Table[int]{Name: "n"}.Put(tx, "a", 1) },
	} {
		if err := v.Update(write); err == nil || errors.Is(err, ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestCallersCannotNameTheVaultsOwnRecords(t *testing.T) {
	v, _ := newVault(t)
	must(t, v.Update(func(tx *Tx) error {
		_, err := Series[int]{In: Common, Name: historyCollection}.Add(tx, 1)
		return errors.Join(err, Table[int]{In: Admin, Name: rosters().Name}.Put(tx, rosterID, 1))
	}))
	report, err := v.Verify()
	must(t, err)
	same(t, report.Entries, 0)
}

// The page check is stricter than bbolt, so it must be shown to accept what bbolt makes of a deep tree that shrinks.
func TestADeepTreeShrinksToNothing(t *testing.T) {
	const records, perCommit = 6000, 400
	v, _ := newVault(t)
	for _, change := range []func(*Tx, string) error{
		func(tx *Tx, id string) error { return notes.Put(tx, id, strings.Repeat("x", 600)) },
		notes.Delete,
	} {
		for ids := range slices.Chunk(seeded().Perm(records), perCommit) {
			must(t, v.Update(func(tx *Tx) (err error) {
				for _, id := range ids {
					err = errors.Join(err, change(tx, fmt.Sprint(id)))
				}
				return err
			}))
			must(t, v.viewChecked(func(*Tx) error { return nil }))
		}
	}
	same(t, len(mustContents(t, v)), 0)
}
