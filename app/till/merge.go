package till

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"samdesk/app"
	"samdesk/domain/purse"
	"samdesk/storage"
)

// foreign holds other desks' payments. They are evidence, and part of no total here.
var foreign = storage.Series[Entry]{In: storage.Till, Name: "other desks' journals", Tags: func(e Entry) []string {
	return []string{purseTag(e.Scheme, e.Purse), e.Reference.String()}
}}

// Export returns this desk's entries numbered above after, for [Merge] at
// another desk. Earlier ones whose state may have changed since come first.
func Export(tx *storage.Tx, after uint64) ([]Entry, error) {
	var entries []Entry
	for _, r := range []storage.Range{{Tag: tagSettled}, {Tag: tagInDoubt}, {After: after}} {
		err := journal.Each(tx, r, func(n uint64, e Entry) (bool, error) {
			wanted := r.Tag == "" || n <= after
			if wanted {
				entries = append(entries, e)
			}
			return wanted, nil
		})
		if err != nil {
			return nil, err
		}
	}
	return entries, nil
}

// Merged is what a [Merge] changed.
type Merged struct {
	// Added counts new entries, and Updated those that are no longer in doubt.
	Added, Updated int
	// Settled are this desk's own payments that the entries have settled.
	Settled []Entry
}

// Merge takes in another desk's entries, whose origin the caller has verified.
// The same entry twice changes nothing, and one that is settled stays so.
func Merge(d *app.Desk, tx *storage.Tx, entries []Entry) (Merged, error) {
	var merged Merged
	for _, e := range entries {
		if err := e.check(); err != nil {
			return Merged{}, fmt.Errorf("payment %s: %w", e.Reference, err)
		}
		if err := mergeOne(d, tx, e, &merged); err != nil {
			return Merged{}, err
		}
	}
	doubts, err := collect(tx, journal, storage.Range{Tag: tagInDoubt}, math.MaxInt)
	if err != nil {
		return Merged{}, err
	}
	for _, doubt := range doubts {
		verdict, err := askOtherDesks(tx, doubt)
		if err != nil {
			return Merged{}, err
		}
		if verdict.Outcome != purse.Unprovable {
			if err := merged.settle(d, tx, doubt, verdict); err != nil {
				return Merged{}, err
			}
		}
	}
	return merged, nil
}

func (m *Merged) settle(d *app.Desk, tx *storage.Tx, doubt Entry, verdict purse.Verdict) error {
	settled, err := settle(d, tx, doubt.Reference.Number, AnotherDesk, verdict)
	m.Settled = append(m.Settled, settled)
	return err
}

func (e Entry) check() error {
	switch {
	case e.Reference.Desk == 0 || e.Reference.Number == 0 || e.Scheme == "" || e.Purse == "":
		return errors.New("it names no desk or no purse")
	case e.State.Label() == "" || (e.Type != purse.Credit && e.Type != purse.Debit):
		return errors.New("its type or state is unknown")
	case e.Amount <= 0 || e.Currency.Decimals < 0 || e.Currency.Decimals > 4:
		return errors.New("its amount is not one")
	}
	return nil
}

func mergeOne(d *app.Desk, tx *storage.Tx, e Entry, merged *Merged) error {
	own, found, err := journal.Get(tx, uint64(e.Reference.Number))
	if err != nil {
		return err
	}
	if found && own.Reference == e.Reference {
		// It comes from the vault that this one was restored from.
		if own.State != InDoubt || e.State == InDoubt {
			return nil
		}
		outcome := map[State]purse.Outcome{Done: purse.Happened, Failed: purse.NotHappened}[e.State]
		return merged.settle(d, tx, own, purse.Verdict{Outcome: outcome, Evidence: "A later copy of this desk's journal has settled it."})
	}
	var place uint64
	var known Entry
	err = foreign.Each(tx, storage.Range{Tag: e.Reference.String()}, func(n uint64, e Entry) (bool, error) {
		place, known = n, e
		return false, nil
	})
	switch {
	case err != nil:
	case place == 0:
		merged.Added++
		_, err = foreign.Add(tx, e)
	case known.State == InDoubt && e.State != InDoubt:
		merged.Updated++
		err = foreign.Set(tx, place, e)
	}
	return err
}

func askOtherDesks(tx *storage.Tx, doubt Entry) (purse.Verdict, error) {
	others, err := collect(tx, foreign, storage.Range{Tag: purseTag(doubt.Scheme, doubt.Purse)}, math.MaxInt)
	return judge(doubt, others), err
}

// judge looks for the payment that took a doubt's place on the card's counter,
// or else for the one that came next. A balance that fits proves nothing: a
// desk whose journal is missing may have moved the same amount.
func judge(doubt Entry, others []Entry) purse.Verdict {
	others = slices.DeleteFunc(others, func(e Entry) bool { return !doubt.Counts || !e.Counts || e.Serial != doubt.Serial })
	place := doubt.CounterBefore + 1
	verdict := func(outcome purse.Outcome, by Entry, format string, detail string) purse.Verdict {
		return purse.Verdict{Outcome: outcome, Evidence: fmt.Sprintf("Payment %s "+format, by.Reference, detail)}
	}
	for _, e := range others {
		proven := e.State == Done && (e.Finding == nil || e.Finding.Witness != AnAdministrator)
		if proven && e.CounterBefore == doubt.CounterBefore && e.BalanceBefore == doubt.BalanceBefore {
			return verdict(purse.NotHappened, e, "took its place as the card's transaction %s.", fmt.Sprint(place))
		}
	}
	open := purse.Verdict{Outcome: purse.Unprovable}
	for _, e := range others {
		balance := e.Currency.Display(e.BalanceBefore)
		switch {
		case e.CounterBefore != place:
		case e.Follows == doubt.Reference:
			return verdict(purse.Happened, e, "found it in the card's log, and a balance of %s.", balance)
		case e.Follows != Reference{}:
			return verdict(purse.NotHappened, e, "found %s in its place in the card's log.", e.Follows.String())
		case e.BalanceBefore != doubt.BalanceBefore+doubt.change():
			return verdict(purse.NotHappened, e, "found the card one transaction further, with a balance of %s that does not follow from it.", balance)
		default:
			open = verdict(purse.Unprovable, e,
				"found the card one transaction further, with %s. So it was made, unless another desk moved the same amount.", balance)
		}
	}
	return open
}
