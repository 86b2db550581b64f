package till

import (
	"cmp"
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/domain/purse"
	"samdesk/storage"
)

// transact runs a payment between its two commits.
func (t *Till) transact(r *app.Run, p purse.Purse, card Card, payment Payment, order purse.Order) (*Entry, error) {
	move := p.Credit
	if revoker, ok := p.(purse.Revoker); ok && payment.Source == purse.Revocation {
		move = revoker.Revoke
	} else if payment.Type == purse.Debit {
		move = p.Debit
	}
	var recorded *Entry
	receipt, err := move(order, func(intent purse.Intent) error {
		if intent.Purse != card.ID || intent.Amount != order.Amount {
			return fmt.Errorf("the card proposes %s on purse %s, which is not what was asked", card.Currency.Display(intent.Amount), intent.Purse)
		}
		intent.Type, intent.Source, intent.Time = payment.Type, payment.Source, order.Time
		e := t.newEntry(r, card, order, intent)
		if err := r.Vault.Update(func(tx *storage.Tx) error { return begin(tx, &e) }); err != nil {
			return fmt.Errorf("record the payment: %w", err)
		}
		recorded = &e
		r.Progress(1, 2)
		return nil
	})
	if recorded == nil {
		return nil, refusal(payment, err)
	}
	return finish(r, *recorded, payment, receipt, err)
}

func (t *Till) newEntry(r *app.Run, card Card, order purse.Order, intent purse.Intent) Entry {
	e := Entry{
		Intent: intent, Reference: Reference{Desk: order.Terminal, Number: order.Number},
		Scheme: t.terms.Scheme, Product: t.Name(), Currency: card.Currency, Agent: r.User, Counts: t.terms.Counts,
	}
	if len(card.Log) > 0 && card.Log[0].Counter == intent.CounterBefore {
		e.Follows = Reference{Desk: card.Log[0].Terminal, Number: card.Log[0].Number}
	}
	return e
}

// finish records what the card answered. Only the card's own word that nothing
// moved makes a payment failed: any other trouble leaves it in doubt.
func finish(r *app.Run, begun Entry, payment Payment, receipt purse.Receipt, cause error) (*Entry, error) {
	e, err := update(r.Desk, func(tx *storage.Tx) (Entry, error) {
		return conclude(r.Desk, tx, begun.Reference.Number, "purse."+string(begun.Type), func(e *Entry) {
			if cause == nil {
				e.State, e.Balance = Done, receipt.Balance
				return
			}
			if e.Cause = app.Sentence(cause.Error()); errors.Is(cause, purse.ErrRefused) {
				e.State = Failed
			}
		})
	})
	if err != nil {
		e, cause = begun, errors.Join(cause, fmt.Errorf("record the outcome: %w", err))
	}
	switch e.State {
	case Done:
		return &e, nil
	case Failed:
		return &e, &app.Problem{Advice: e.Consequence(), Err: refusal(payment, cmp.Or(cause, purse.ErrRefused))}
	default:
		return &e, &app.Problem{
			What: fmt.Sprintf("%s, is in doubt (reference %s)", e.Title(), e.Reference), Card: app.MaybeChanged, Err: cause,
			Advice: "Present the card again to settle it. " + e.Consequence(),
			Next:   []app.Action{{Label: "Go to the till", Screen: app.TillScreen}},
		}
	}
}
