package app

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/app/readers"
	"samdesk/domain/apdu"
)

// Hold lends use the card in a reader, in one transaction, with T=0's
// follow-up and the masked trace already stacked on it. For two cards, nest
// two Holds. A cancelled run takes no new card, but is never stopped inside one.
func (r *Run) Hold(reader string, dialect apdu.Dialect, use func(apdu.Card) error) error {
	return r.HoldBare(reader, func(card apdu.Card) error {
		card = apdu.FollowUp(card, dialect)
		if r.Trace {
			card = apdu.Trace(card, dialect, func(line apdu.TraceLine) {
				r.emit(Event{Kind: Traced, Reader: reader, Trace: line})
			})
		}
		return use(card)
	})
}

// HoldBare is [Run.Hold] with nothing stacked on the card.
func (r *Run) HoldBare(reader string, use func(apdu.Card) error) error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	r.working.Add(1)
	defer r.working.Add(-1)
	taken := false
	err := r.Readers.Hold(r.ctx, reader, func(card apdu.Card) error {
		taken = true
		return use(card)
	})
	if err != nil && !taken {
		return r.readerProblem(reader, err)
	}
	return err
}

func (d *Desk) readerProblem(reader string, err error) error {
	problem := &Problem{What: fmt.Sprintf("The reader %q cannot be used", reader), Err: err}
	if errors.Is(err, readers.ErrNoReader) {
		// The list is only a courtesy beside the real error.
		found, _ := d.Readers.List()
		names := make([]string, len(found))
		for i, other := range found {
			names[i] = fmt.Sprintf("%q", other.Name)
		}
		if len(names) > 0 {
			problem.Advice = "The readers here are " + strings.Join(names, ", ")
		}
	}
	return problem
}

// Reader returns the named reader as it is now.
func (d *Desk) Reader(name string) (readers.Reader, error) {
	found, err := d.Readers.List()
	if err == nil {
		if i := slices.IndexFunc(found, func(r readers.Reader) bool { return r.Name == name }); i >= 0 {
			return found[i], nil
		}
		err = readers.ErrNoReader
	}
	return readers.Reader{}, d.readerProblem(name, err)
}

// AwaitCard waits until the reader holds a card other than previous, which is
// what the last call returned, or zero for any card. It shows prompt meanwhile,
// and waits through an unplugged reader or a restarted service.
func (r *Run) AwaitCard(name string, previous readers.Reader, prompt string) (readers.Reader, error) {
	ctx, stop := context.WithCancel(r.ctx)
	defer stop()
	var found readers.Reader
	shown := ""
	show := func(text string) {
		if text != shown {
			shown = text
			r.emit(Event{Kind: Prompted, Reader: name, Text: text})
		}
	}
	defer show("")
	r.Readers.Watch(ctx, func(all []readers.Reader, err error) {
		i := slices.IndexFunc(all, func(r readers.Reader) bool { return r.Name == name })
		switch {
		case ctx.Err() != nil:
		case err != nil:
			show(Sentence(err.Error()) + " " + readers.Advice(err))
		case i < 0:
			show("The reader is gone. Plug it in again.")
		case all[i].State == readers.Mute:
			show(Sentence(readers.ErrMute.Error()) + " " + readers.Advice(readers.ErrMute))
		case all[i].State == readers.InUse:
			show(Sentence(readers.ErrInUse.Error()) + " " + readers.Advice(readers.ErrInUse))
		case all[i].State == readers.Present && (previous.State != readers.Present || previous.Insertion != all[i].Insertion):
			found = all[i]
			stop()
		default:
			if all[i].State == readers.Empty {
				previous = all[i]
			}
			show(prompt)
		}
	})
	if found.Name == "" {
		return found, ctx.Err()
	}
	return found, nil
}
