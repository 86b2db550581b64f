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

// batchRun shares a batch's free rows between readers.
type batchRun struct {
	run    *app.Run
	driver Driver
	kind   string
	unit   unit
	record Batch
	items  []Item
	// target is how many cards to issue in this run.
	target     int
	registered atomic.Bool

	mu sync.Mutex
	// free is the rows not yet taken, in order. taken counts those in a
	// reader, done or held; held counts the rows of this list that are held.
	free        []Item
	taken, held int
	cards       []issuedCard
}

type issuedCard struct {
	Row    int    `json:"row"`
	Card   string `json:"card"`
	Reader string `json:"reader"`
}

func (b *batchRun) take() (Item, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.free) == 0 || b.taken >= b.target {
		return Item{}, false
	}
	item := b.free[0]
	b.free = b.free[1:]
	b.taken++
	return item, true
}

func (b *batchRun) giveBack(item Item) {
	b.mu.Lock()
	defer b.mu.Unlock()
	at, _ := slices.BinarySearchFunc(b.free, item, func(a, b Item) int { return a.Index - b.Index })
	b.free = slices.Insert(b.free, at, item)
	b.taken--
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
	if starter, ok := b.driver.(Starter); ok {
		stop, err := starter.Start(slices.Clone(b.free[:min(b.target, len(b.free))]))
		if err != nil {
			return app.Result{}, err
		}
		defer stop()
	}
	waiting, stopWaiting := context.WithCancel(b.run.Context())
	defer stopWaiting()
	b.run.Progress(0, b.target)
	errs := make([]error, len(names))
	work := func(i int) {
		if errs[i] = b.work(b.run.WithContext(waiting), names[i]); errs[i] != nil || b.finished() {
			stopWaiting()
		}
	}
	var others sync.WaitGroup
	for i := range names[1:] {
		others.Go(func() { work(i + 1) })
	}
	work(0)
	others.Wait()
	return b.result(), errors.Join(errs...)
}

func (b *batchRun) finished() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.cards) >= b.target
}

func (b *batchRun) work(waiter *app.Run, name string) error {
	var card readers.Reader
	for prompt := "Insert a card."; !b.finished(); {
		var err error
		if card, err = waiter.AwaitCard(name, card, prompt); err != nil {
			return nil //nolint:nilerr // Waiting ends only by cancelling, which is no failure.
		}
		err = b.issueOne(name)
		switch {
		case err == nil:
			prompt = "Take the card out and insert the next one."
		case errors.Is(err, errNoRowLeft) && b.othersBusy(), errors.Is(err, context.Canceled) && !errors.Is(err, errBegun):
			return nil
		case errors.Is(err, errNoRowLeft):
			err = &app.Problem{
				What: "This is not the card of a held row, and no other row is left", Card: app.Unchanged,
				Advice: "Present the half-written card, or decide its row (`samdesk batch held`).", Err: unsuitableError{},
			}
			fallthrough
		case b.canGoOn(err):
			if !b.run.Attended {
				return err
			}
			b.run.Warn(err.Error())
			prompt = "That card was not issued. Insert another one."
		default:
			return err
		}
	}
	return nil
}

func (b *batchRun) othersBusy() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.taken >= b.target
}

// canGoOn reports whether the card is unchanged and the fault is only its own.
func (b *batchRun) canGoOn(err error) bool {
	gone := errors.Is(err, apdu.ErrRemoved) || errors.Is(err, readers.ErrNoCard) || errors.Is(err, readers.ErrMute)
	return !errors.Is(err, errBegun) && (gone || errors.Is(err, ErrUnsuitable))
}

// errBegun marks a failure after the first write.
var errBegun = errors.New("")

type begunError struct{ error }

func (e begunError) Unwrap() error        { return e.error }
func (e begunError) Is(target error) bool { return target == errBegun }

func (b *batchRun) issueOne(reader string) error {
	turn := &Turn{Run: b.run, Reader: reader, batch: b}
	defer func() {
		if turn.begun {
			writing.Delete(writingKey{b.run.Vault, turn.held.Key})
		}
	}()
	// The turn outlives a cancellation, so that its SAM can still be taken.
	err := b.run.Hold(reader, b.driver.Dialect(), func(card apdu.Card) error {
		turn.Run = b.run.WithContext(context.WithoutCancel(b.run.Context()))
		return b.driver.Issue(card, turn)
	})
	if !turn.begun {
		return b.notBegun(turn, err)
	}
	err = turn.end(err)
	b.count(turn, err == nil)
	if err != nil {
		return begunError{err}
	}
	return nil
}

func (b *batchRun) notBegun(turn *Turn, err error) error {
	if turn.item != nil && !turn.resumed {
		b.giveBack(*turn.item)
	}
	switch {
	case err == nil:
		return errors.New("the driver ended without writing the card")
	case app.Explain(err).Card == app.NoCard:
		return &app.Problem{Card: app.Unchanged, Err: err}
	}
	return err
}

func (b *batchRun) count(turn *Turn, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case !ok && !turn.resumed:
		b.held++
	case ok && turn.resumed:
		b.held--
		// A finished card counts towards --count, but is no reason to leave a free row.
		if b.taken++; b.run.In.Int("count") == 0 && len(b.free) > 0 {
			b.target++
		}
	}
	if ok {
		b.cards = append(b.cards, issuedCard{Row: turn.item.Number, Card: turn.item.Label, Reader: turn.Reader})
		b.run.Say(fmt.Sprintf("%s %d issued and checked: %s", b.unit.title(), turn.item.Number, turn.item.Label))
		b.run.Progress(len(b.cards), b.target)
	}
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
