package till

import (
	"context"
	"errors"
	"strings"

	"samdesk/app"
	"samdesk/views/internal/ui"
)

// consent is what the operator has agreed to for one step.
type consent struct {
	assumptions, lastTry bool
	// listen hears the step's events, on its goroutine.
	listen func(app.Event)
}

// untriedError stops work before an assumption meets its first physical card.
type untriedError struct{ warning string }

func (e *untriedError) Error() string { return e.warning }

// work runs a step with the card. If the step needs the operator's consent, it
// ends, asks while no card is held, and runs again.
func (k *counter) work(label string, assumes []app.Assumption, given consent, step func(*app.Run) error, done func(consent, error)) {
	k.wait(label)
	k.busy = true
	began := k.at
	k.Work(func(ctx context.Context) error {
		if err := acknowledge(k.Desk, assumes, given.assumptions); err != nil {
			return err
		}
		return step(k.Desk.Start(ctx, app.Job{}, app.Request{Attended: true, LastTry: given.lastTry, Listen: given.listen}))
	}, func(err error) {
		k.busy = false
		done(given, err)
		question := ui.Question{Risky: true}
		switch _, untried := errors.AsType[*untriedError](err); {
		case untried:
			question.Title, question.Detail, question.Yes, given.assumptions = "Go on with this card?", err.Error(), "Go on", true
		case errors.Is(err, app.ErrLastTry):
			question.Title, question.Detail, question.Yes, given.lastTry = "Use the last try?", err.Error(), "Use the last try", true
		}
		if k.follow(); question.Title != "" {
			ui.Confirm(question, func() {
				if !k.busy && k.at == began {
					k.work(label, assumes, given, step, done)
				}
			})
		}
	})
}

func acknowledge(d *app.Desk, assumes []app.Assumption, agreed bool) error {
	fresh, err := d.Unacknowledged(assumes)
	if err != nil || agreed {
		return errors.Join(err, d.Acknowledge(fresh))
	}
	var warnings []string
	for _, assumption := range fresh {
		warnings = append(warnings, assumption.Warning())
	}
	if len(warnings) > 0 {
		return &untriedError{strings.Join(warnings, " ")}
	}
	return nil
}
