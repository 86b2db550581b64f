package till

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"samdesk/app"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/storage"
)

// days holds running totals by local date, so that no total reads the journal.
var days = storage.Table[Totals]{In: storage.Till, Name: "day totals"}

// Group is the payments that a [Total] adds up.
type Group struct {
	Agent    string         `json:"agent"`
	Currency money.Currency `json:"currency"`
	Type     purse.Type     `json:"type"`
	Source   purse.Source   `json:"source,omitempty"`
	State    State          `json:"state"`
}

// Total is the number and sum of a group of payments.
type Total struct {
	Group
	Count  int          `json:"count"`
	Amount money.Amount `json:"amount"`
}

// Totals has one total for each group that has payments.
type Totals []Total

func (t Totals) add(more Total) Totals {
	i, found := slices.BinarySearchFunc(t, more, func(a, b Total) int {
		return cmp.Or(cmp.Compare(a.Agent, b.Agent), cmp.Compare(a.Currency.Code, b.Currency.Code),
			cmp.Compare(a.Type, b.Type), cmp.Compare(a.Source, b.Source), cmp.Compare(a.State, b.State))
	})
	if !found {
		return slices.Insert(t, i, more)
	}
	t[i].Count += more.Count
	t[i].Amount += more.Amount
	return slices.DeleteFunc(t, func(total Total) bool { return total.Count == 0 })
}

func (t Totals) sum(match func(Group) bool) money.Amount {
	var sum money.Amount
	for _, total := range t {
		if match(total.Group) {
			sum += total.Amount
		}
	}
	return sum
}

// Moved returns the top-ups and the debits that are done. A revoked debit
// counts as neither.
func (t Totals) Moved(currency money.Currency) (topUps, debits money.Amount) {
	done := func(g Group) bool { return g.State == Done && g.Currency.Code == currency.Code }
	credits := t.sum(func(g Group) bool { return done(g) && g.Type == purse.Credit })
	revoked := t.sum(func(g Group) bool { return done(g) && g.Source == purse.Revocation })
	return credits - revoked, t.sum(func(g Group) bool { return done(g) && g.Type == purse.Debit }) - revoked
}

func (t Totals) table() *app.Table {
	table := &app.Table{Columns: []string{"Agent", "Type", "State", "Payments", "Amount", "Currency"}}
	for _, total := range t {
		table.Add(total.Agent, Kind(total.Type, total.Source), total.State.Label(), strconv.Itoa(total.Count),
			total.Currency.Format(total.Amount), total.Currency.Code)
	}
	return table
}

type totalJSON struct {
	Agent    string       `json:"agent"`
	Type     purse.Type   `json:"type"`
	Source   purse.Source `json:"source,omitempty"`
	State    State        `json:"state"`
	Count    int          `json:"count"`
	Amount   string       `json:"amount"`
	Currency string       `json:"currency"`
}

func (t Totals) asJSON() []totalJSON {
	out := make([]totalJSON, len(t))
	for i, s := range t {
		out[i] = totalJSON{s.Agent, s.Type, s.Source, s.State, s.Count, s.Currency.Format(s.Amount), s.Currency.Code}
	}
	return out
}

// dateOf is the date where the time was taken, which the journal keeps with it.
func dateOf(t time.Time) string { return t.Format(time.DateOnly) }

func (e Entry) total(sign int) Total {
	return Total{Group{e.Agent, e.Currency, e.Type, e.Source, e.State}, sign, money.Amount(sign) * e.Amount}
}

// count adds an entry to its day's and its shift's totals, or with a sign of
// -1 takes it out of them.
func count(tx *storage.Tx, e Entry, sign int) error {
	total := e.total(sign)
	totals, _, err := days.Get(tx, dateOf(e.Time))
	if err != nil {
		return err
	}
	if err := days.Put(tx, dateOf(e.Time), totals.add(total)); err != nil || e.Shift == 0 {
		return err
	}
	shift, err := shiftAt(tx, e.Shift)
	if err != nil {
		return err
	}
	shift.Totals = shift.Totals.add(total)
	return shifts.Set(tx, e.Shift, shift)
}

// Day is one day's totals.
type Day struct {
	Date   time.Time
	Totals Totals
}

// Days returns the totals of the n days up to and including last, oldest first.
func Days(d *app.Desk, last time.Time, n int) ([]Day, error) {
	noon := time.Date(last.Year(), last.Month(), last.Day(), 12, 0, 0, 0, last.Location())
	return view(d, func(tx *storage.Tx) (all []Day, err error) {
		all = make([]Day, n)
		for i := range all {
			all[i].Date = noon.AddDate(0, 0, i+1-n)
			if all[i].Totals, _, err = days.Get(tx, dateOf(all[i].Date)); err != nil {
				return nil, err
			}
		}
		return all, nil
	})
}
