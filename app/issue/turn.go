package issue

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/app"
	"samdesk/storage"
)

// Turn is one card's time in a reader.
type Turn struct {
	// Run holds any SAM, guards authentications and talks to the operator.
	Run    *app.Run
	Reader string

	batch *batchRun
	item  *Item
	held  heldRecord
	// resumed says that the row was held before this turn.
	resumed, begun bool
	details        []app.Fact
	outcome        []func(tx *storage.Tx, issued bool) error
}

// Next takes the next free row for the card. chip is the card's own
// identifier, or empty if it has none yet. A card that has part of a held row
// on it is refused until that row is decided.
func (t *Turn) Next(chip string) (Item, error) {
	if t.item != nil {
		return *t.item, nil
	}
	if err := t.refuseHeld(chip); err != nil {
		return Item{}, err
	}
	item, err := t.batch.takeFree()
	if err != nil {
		return Item{}, err
	}
	ref := make([]byte, 3)
	t.item = &item
	if _, err := io.ReadFull(t.Run.Random, ref); err != nil {
		return Item{}, err
	}
	t.held = heldRecord{Kind: t.batch.kind, Key: rowKey(t.batch.kind, item.ID), HeldRow: HeldRow{
		Ref: fmt.Sprintf("%x", ref), Product: t.batch.record.Product, Row: item.Number, Label: item.Label, Card: chip,
		InBatchFile: t.batch.unit == recordUnit, Cause: "The program stopped while the card was being written.",
	}}
	return item, nil
}

// Identify is for a card that gives its identifier only after [Turn.Next], and
// refuses it as Next would. Call it before [Turn.Begin].
func (t *Turn) Identify(chip string) error {
	if chip == t.held.Card {
		return nil
	}
	t.held.Card = chip
	return t.refuseHeld(chip)
}

func (t *Turn) refuseHeld(chip string) error {
	record, found, err := t.findHeld(func(h heldRecord) bool { return chip != "" && h.Card == chip })
	if !found {
		return err
	}
	return &app.Problem{
		What: "This card has part of a held row on it: " + record.String(), Card: app.Unchanged,
		Advice: "Put it aside and use a blank card, or decide that row first (`samdesk batch decide " + record.Ref + "`).",
		Next:   []app.Action{record.Decide()}, Err: unsuitableError{},
	}
}

// Finish takes the held row that was begun on this card: the one with that
// chip or, for a card that says whose it is, with that [Identity.ID]. Either
// may be empty. It reports false if there is none.
func (t *Turn) Finish(chip, id string) (Item, bool, error) {
	record, found, err := t.findHeld(func(h heldRecord) bool {
		if id != "" {
			return h.Key == rowKey(h.Kind, id) && (chip == "" || h.Card == "" || h.Card == chip)
		}
		return chip != "" && h.Card == chip
	})
	if err != nil || !found {
		return Item{}, false, err
	}
	i := slices.IndexFunc(t.batch.items, func(item Item) bool { return rowKey(t.batch.kind, item.ID) == record.Key })
	if i < 0 {
		return Item{}, false, &app.Problem{
			What: "This card was begun from another list: " + record.String(), Card: app.Unchanged,
			Advice: "Finish it with that list.", Err: unsuitableError{},
		}
	}
	if err := t.batch.takeHeld(); err != nil {
		return Item{}, false, err
	}
	t.item, t.held, t.resumed = &t.batch.items[i], record, true
	return *t.item, true, nil
}

func (t *Turn) findHeld(match func(heldRecord) bool) (heldRecord, bool, error) {
	records, err := heldRecords(t.Run.Desk)
	i := slices.IndexFunc(records, func(h heldRecord) bool { return h.Kind == t.batch.kind && match(h) })
	if i < 0 {
		return heldRecord{}, false, err
	}
	return records[i], true, err
}

// Begin durably records that the row is going onto this card, together with
// whatever else must be saved first. Write nothing unless it returns nil.
func (t *Turn) Begin(also ...func(*storage.Tx) error) error {
	if t.item == nil || t.begun {
		return errors.New("a turn begins once, after it has taken a row")
	}
	key := writingKey{t.Run.Vault, t.held.Key}
	if _, busy := writing.LoadOrStore(key, true); busy {
		return fmt.Errorf("%s %d is being written in another reader", t.batch.unit, t.item.Number)
	}
	t.held.Since = t.Run.Now()
	err := t.Run.Vault.Update(func(tx *storage.Tx) error {
		row, _, err := rowTable.Get(tx, t.held.Key)
		if err != nil {
			return err
		}
		if (t.resumed && row.State != held) || (!t.resumed && row.State != free) {
			return fmt.Errorf("%s %d has been taken or decided since this batch was checked; start the batch again", t.batch.unit, t.item.Number)
		}
		errs := []error{
			t.batch.register(tx),
			rowTable.Put(tx, t.held.Key, rowRecord{State: held, Label: t.item.Label, Batch: t.batch.record.Ref}),
			heldTable.Put(tx, t.held.Key, t.held),
		}
		for _, save := range also {
			errs = append(errs, save(tx))
		}
		return errors.Join(errs...)
	})
	if t.begun = err == nil; !t.begun {
		writing.Delete(key)
		return err
	}
	t.batch.registered.Store(true)
	return nil
}

// Note adds a detail to the card's entry in history.
func (t *Turn) Note(name, value string) {
	t.details = append(t.details, app.Fact{Name: name, Value: value})
}

// WithOutcome has save called in the commit that records the outcome of a
// turn that has begun, so that a card costs two commits in all.
func (t *Turn) WithOutcome(save func(tx *storage.Tx, issued bool) error) {
	t.outcome = append(t.outcome, save)
}

// end records what became of a begun turn, and returns the error to show.
func (t *Turn) end(failure error) error {
	entry := app.Entry{
		Kind: "card.issued", Card: t.item.Label, Details: append(t.held.facts(), t.details...),
		Summary: fmt.Sprintf("%s issued from %s %d", t.held.Product, t.batch.unit, t.item.Number),
	}
	change := app.AfterWrite(failure)
	if failure != nil {
		cause := app.Explain(failure)
		t.held.Cause = cause.What
		entry.Kind, entry.Outcome = "card.held", app.Failed
		entry.Summary = fmt.Sprintf("%s, %s %d is held. %s", t.held.Product, t.batch.unit, t.item.Number, cause.What)
		if cause.Status != "" {
			entry.Details = append(entry.Details, app.Fact{Name: "Status word", Value: cause.Status})
		}
		if change == app.MaybeChanged {
			entry.Outcome = app.InDoubt
		}
	}
	err := t.Run.Vault.Update(func(tx *storage.Tx) error {
		errs := []error{t.Run.Log(tx, entry)}
		if failure == nil {
			errs = append(errs, settle(t.Run.Desk, tx, t.held.Key, issued))
		} else {
			errs = append(errs, heldTable.Put(tx, t.held.Key, t.held))
		}
		for _, save := range t.outcome {
			errs = append(errs, save(tx, failure == nil))
		}
		return errors.Join(errs...)
	})
	switch {
	case failure != nil:
		return t.heldProblem("was not finished", change, errors.Join(failure, err))
	case err != nil:
		return t.heldProblem("is on its card, but the vault could not record that", app.MaybeChanged, err)
	}
	return nil
}

func (t *Turn) heldProblem(what string, change app.Change, cause error) error {
	advice := fmt.Sprintf("The %s is held, and goes to no other card until you decide (`samdesk batch decide %s`).", t.batch.unit, t.held.Ref)
	if _, finishes := t.batch.driver.(Finisher); finishes {
		advice = "Start the batch again with the same card to finish it. " + advice
	} else {
		advice = "Put the card aside. " + advice
	}
	return &app.Problem{
		What: fmt.Sprintf("%s %d (%s) %s", t.batch.unit.title(), t.item.Number, t.item.Label, what), Card: change,
		Advice: advice, Next: []app.Action{t.held.Decide(), t.batch.record.Resume()}, Err: cause,
	}
}
