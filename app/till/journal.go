package till

import (
	"errors"
	"fmt"
	"math"

	"samdesk/app"
	"samdesk/domain/purse"
	"samdesk/storage"
)

// The journal's indexes, beside those by purse, day and shift.
const (
	tagInDoubt = "in doubt"
	// tagSettled entries changed state after their payment had ended.
	tagSettled = "settled"
	// tagUnsent entries wait for the next settlement file.
	tagUnsent = "unsent"
)

// journal holds this desk's payments. An entry's place is its number.
var journal = storage.Series[Entry]{In: storage.Till, Name: "journal", Tags: Entry.tags}

func purseTag(scheme, id string) string { return "purse " + scheme + "\x00" + id }
func doubtTag(scheme, id string) string { return "doubt " + scheme + "\x00" + id }
func shiftTag(n uint64) string          { return fmt.Sprint("shift ", n) }
func exportTag(n uint64) string         { return fmt.Sprint("export ", n) }

func (e Entry) tags() []string {
	tags := []string{purseTag(e.Scheme, e.Purse)}
	if e.Shift != 0 {
		tags = append(tags, shiftTag(e.Shift))
	}
	switch {
	case e.State == InDoubt:
		return append(tags, tagInDoubt, doubtTag(e.Scheme, e.Purse))
	case e.Finding != nil:
		tags = append(tags, tagSettled)
	}
	switch {
	case e.Export != 0:
		tags = append(tags, exportTag(e.Export))
	case e.State == Done && e.fromBank():
		tags = append(tags, tagUnsent)
	}
	return tags
}

// nextNumber is the number of the next payment. One that never reaches the
// journal never reaches a card's log either, so its number is still free.
func nextNumber(tx *storage.Tx) (uint32, error) {
	last, err := journal.Last(tx)
	if err == nil && last >= math.MaxUint32 {
		err = errors.New("this desk has used all its transaction numbers")
	}
	return uint32(last + 1), err
}

// begin records a payment as in doubt. It is the first of a payment's two commits.
func begin(tx *storage.Tx, e *Entry) error {
	shift, open, err := openShiftOf(tx, e.Agent)
	if err != nil {
		return err
	}
	e.State, e.Shift = InDoubt, shift.Number
	n, err := journal.Add(tx, *e)
	if err != nil {
		return err
	}
	if n != uint64(e.Reference.Number) {
		return errors.New("another payment was recorded at the same moment: try again")
	}
	if open && e.Source == purse.Cash {
		shift.drawer(e.Currency).Taken += e.Amount
		if err := shifts.Set(tx, shift.Number, shift); err != nil {
			return err
		}
	}
	return count(tx, *e, +1)
}

// conclude changes an entry that is still in doubt, with its totals and its
// line of history. It returns the entry as it then is, changed or not.
func conclude(d *app.Desk, tx *storage.Tx, number uint32, kind string, change func(*Entry)) (Entry, error) {
	before, err := entryAt(tx, Reference{Number: number})
	if err != nil || before.State != InDoubt {
		return before, err
	}
	after := before
	change(&after)
	err = errors.Join(journal.Set(tx, uint64(number), after), count(tx, before, -1), count(tx, after, +1), d.Log(tx, after.history(kind)))
	if err == nil && after.State == Failed && after.Source == purse.Cash {
		err = handBack(tx, d.User, after)
	}
	return after, err
}

// settle applies a verdict to an entry in doubt.
func settle(d *app.Desk, tx *storage.Tx, number uint32, witness Witness, verdict purse.Verdict) (Entry, error) {
	return conclude(d, tx, number, "purse.settled", func(e *Entry) {
		e.Finding = &Finding{Time: d.Now(), Operator: d.User, Witness: witness, Evidence: verdict.Evidence, Authenticated: verdict.Authenticated}
		switch verdict.Outcome {
		case purse.Happened:
			e.State, e.Balance = Done, e.BalanceBefore+e.change()
		case purse.NotHappened:
			e.State = Failed
		}
	})
}

// entryAt finds one of this desk's entries. A reference without a desk fits any.
func entryAt(tx *storage.Tx, reference Reference) (Entry, error) {
	e, found, err := journal.Get(tx, uint64(reference.Number))
	if err == nil && (!found || (reference.Desk != 0 && reference != e.Reference)) {
		return Entry{}, fmt.Errorf("this desk's journal has no payment %d with that reference", reference.Number)
	}
	return e, err
}

// collect returns up to limit values of a range.
func collect[T any](tx *storage.Tx, from storage.Series[T], r storage.Range, limit int) ([]T, error) {
	var values []T
	err := from.Each(tx, r, func(_ uint64, value T) (bool, error) {
		values = append(values, value)
		return len(values) < limit, nil
	})
	return values, err
}

func load(d *app.Desk, r storage.Range, limit int) ([]Entry, error) {
	return view(d, func(tx *storage.Tx) ([]Entry, error) { return collect(tx, journal, r, limit) })
}

// Doubts returns this desk's payments that are in doubt, oldest first.
func Doubts(d *app.Desk) ([]Entry, error) {
	return load(d, storage.Range{Tag: tagInDoubt}, math.MaxInt)
}

// Latest returns this desk's last payments, newest first.
func Latest(d *app.Desk, limit int) ([]Entry, error) {
	return load(d, storage.Range{Newest: true}, limit)
}

func view[T any](d *app.Desk, read func(*storage.Tx) (T, error)) (T, error) {
	return within(d.Vault.View, read)
}

func update[T any](d *app.Desk, write func(*storage.Tx) (T, error)) (T, error) {
	return within(d.Vault.Update, write)
}

func within[T any](transact func(func(*storage.Tx) error) error, work func(*storage.Tx) (T, error)) (value T, err error) {
	err = transact(func(tx *storage.Tx) error {
		value, err = work(tx)
		return err
	})
	return value, err
}
