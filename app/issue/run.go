package issue

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/domain/apdu"
	"samdesk/storage"
)

// batchRun is one run of a batch, on one or more readers.
type batchRun struct {
	pool
	run        *app.Run
	driver     Driver
	kind       string
	unit       unit
	record     Batch
	items      []Item
	registered atomic.Bool
}

// register stores the batch with the first row that it begins.
func (b *batchRun) register(tx *storage.Tx) error {
	if b.registered.Load() {
		return nil
	}
	record := b.record
	record.Changed = b.run.Now()
	return batchTable.Put(tx, record.Ref, record)
}

// recount takes a batch off the Desk whose last rows were issued from another list.
func (b *batchRun) recount() error {
	stored, _, err := app.Load(b.run.Desk, batchTable, b.record.Ref)
	if err != nil || !stored.Unfinished() {
		return err
	}
	return b.run.Vault.Update(b.register)
}

// issueAll works each reader until the target is met, one of them fails, or
// the operator cancels. A card that is being written is always finished.
func (b *batchRun) issueAll(names []string) (app.Result, error) {
	_, target := b.progress()
	if starter, ok := b.driver.(Starter); ok {
		stop, err := starter.Start(slices.Clone(b.free[:min(target, len(b.free))]))
		if err != nil {
			return app.Result{}, err
		}
		defer stop()
	}
	// Whichever reader ends first ends the others' waiting.
	waiting, stopWaiting := context.WithCancel(b.run.Context())
	defer stopWaiting()
	b.run.Progress(0, target)
	errs := make([]error, len(names))
	work := func(i int) {
		defer stopWaiting()
		errs[i] = b.work(b.run.WithContext(waiting), names[i])
	}
	var others sync.WaitGroup
	for i := range names[1:] {
		others.Go(func() { work(i + 1) })
	}
	work(0)
	others.Wait()
	result, err := b.result(), errors.Join(errs...)
	result.Cancelled = err == nil && !b.finished()
	return result, err
}

// work issues the cards that come to one reader, until r is cancelled.
func (b *batchRun) work(r *app.Run, reader string) error {
	var card readers.Reader
	for prompt := "Insert a card."; !b.finished(); {
		var err error
		if card, err = r.AwaitCard(reader, card, prompt); err != nil {
			return nil //nolint:nilerr // Waiting ends only by cancelling, which is no failure.
		}
		// The turn outlives a cancellation, so that its SAM can still be taken.
		turn := &Turn{Run: r.WithContext(context.WithoutCancel(r.Context())), Reader: reader, batch: b}
		switch err := b.issueOne(r, turn); {
		case err == nil:
			prompt = "Take the card out and insert the next one."
		case turn.begun:
			return err
		case errors.Is(err, context.Canceled):
			return nil
		case errors.Is(err, errNotNeeded):
			// The reader stays ready, in case another gives its row back.
			r.Say(reader + ": this card is not needed, and was not changed.")
			prompt = ""
		case r.Attended && isCardsOwn(err):
			r.Warn(err.Error())
			prompt = "That card was not issued. Insert another one."
		default:
			return err
		}
		// The operator allowed the last try of one card, not of those after it.
		r.LastTry = r.LastTry && !turn.begun
	}
	return nil
}

// isCardsOwn reports whether a fault says nothing against the next card.
func isCardsOwn(err error) bool {
	return errors.Is(err, ErrUnsuitable) || errors.Is(err, apdu.ErrRemoved) || errors.Is(err, readers.ErrNoCard) || errors.Is(err, readers.ErrMute)
}

func (b *batchRun) issueOne(r *app.Run, turn *Turn) error {
	defer func() {
		if turn.begun {
			writing.Delete(writingKey{r.Vault, turn.held.Key})
		}
	}()
	err := r.Hold(turn.Reader, b.driver.Dialect(), func(card apdu.Card) error { return b.driver.Issue(card, turn) })
	switch {
	case turn.begun:
		err = turn.end(err)
	case err == nil:
		err = errors.New("the driver ended without writing the card")
	case app.Explain(err).Card == app.NoCard:
		err = &app.Problem{Card: app.Unchanged, Err: err}
	}
	if turn.item != nil {
		b.release(turn, err)
	}
	if err == nil {
		r.Say(fmt.Sprintf("%s %d issued and checked: %s", b.unit.title(), turn.item.Number, turn.item.Label))
		r.Progress(b.progress())
	}
	return err
}

type runSummary struct {
	Product   string       `json:"product"`
	Issued    int          `json:"issued"`
	Remaining int          `json:"remaining"`
	Held      int          `json:"held"`
	Cards     []issuedCard `json:"cards"`
}

func (b *batchRun) result() app.Result {
	summary := runSummary{b.record.Product, len(b.cards), len(b.free), b.held, append([]issuedCard{}, b.cards...)}
	result := app.Result{Headline: app.Count(summary.Issued, "card") + " issued", JSON: app.JSON(summary)}
	result.AddFact("Product", summary.Product)
	result.AddFact(b.unit.title()+"s left", strconv.Itoa(summary.Remaining))
	if summary.Held > 0 {
		result.AddFact(b.unit.title()+"s held", strconv.Itoa(summary.Held))
		result.Next = append(result.Next, app.Action{Label: "Decide held rows", Command: "batch decide"})
	}
	if summary.Remaining > 0 {
		result.Next = append(result.Next, b.record.Resume())
	}
	if summary.Issued > 0 {
		result.Table = &app.Table{Columns: []string{b.unit.title(), "Card", "Reader"}}
		for _, card := range summary.Cards {
			result.Table.Add(strconv.Itoa(card.Row), card.Card, card.Reader)
		}
	}
	return result
}
