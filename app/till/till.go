package till

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/domain/apdu"
	"samdesk/domain/purse"
	"samdesk/storage"
)

// Till is one product at one reader. Each of its methods takes the card,
// settles what is in doubt for it, does its work and lets the card go, so that
// nobody is asked anything while a card is held.
type Till struct {
	// Reader holds the card. SAM and SAMPIN are needed where the terms say so.
	Reader, SAM, SAMPIN string

	product Product
	terms   Terms
}

// Name is the product's.
func (t *Till) Name() string { return t.product.Name() }

// Terms are the product's.
func (t *Till) Terms() Terms { return t.terms }

// Assumes lists the assumptions that a payment rests on.
func (t *Till) Assumes(payment Payment) []app.Assumption {
	if payment.PIN == "" {
		return t.terms.Assumes
	}
	return slices.Concat(t.terms.Assumes, t.terms.PINAssumes)
}

// Read returns the card in the reader.
func (t *Till) Read(r *app.Run) (Card, error) {
	return t.withCard(r, func(purse.Purse, *Card) error { return nil })
}

// Check asks the card whether it would accept a payment, and moves no money.
// It returns the payment to give to [Till.Pay] once the agent has confirmed it
// and taken any cash.
func (t *Till) Check(r *app.Run, payment Payment) (Payment, Card, error) {
	card, err := t.withCard(r, func(p purse.Purse, card *Card) (err error) {
		var order purse.Order
		if payment, order, err = t.admit(r, *card, payment); err != nil {
			return err
		}
		if checker, ok := p.(purse.Checker); ok {
			return refusal(payment, checker.Check(payment.Type, order))
		}
		return nil
	})
	return payment, card, err
}

// Pay makes a payment, and returns its entry if it reached the journal. An
// error that is an [app.ErrInDoubt] leaves that entry to be settled. The card
// is as it was before the payment. The run counts its progress once: when the
// payment is in the journal and the card is about to move the money.
func (t *Till) Pay(r *app.Run, payment Payment) (entry *Entry, card Card, err error) {
	var outcome error
	card, err = t.withCard(r, func(p purse.Purse, card *Card) error {
		payment, order, err := t.admit(r, *card, payment)
		if err != nil {
			return err
		}
		entry, outcome = t.transact(r, p, *card, payment, order)
		return outcome
	})
	if entry != nil {
		// Trouble in letting the card go does not change what the journal knows.
		err = outcome
	} else if err != nil && payment.Source == purse.Cash {
		err = &app.Problem{Advice: "If you have taken the cash, hand it back or try again.", Err: err}
	}
	return entry, card, err
}

func (t *Till) unreadable(cause error) error {
	problem := &app.Problem{What: "The purse could not be read", Card: app.Unchanged, Err: cause}
	if errors.Is(cause, apdu.ErrMalformed) || errors.Is(cause, apdu.NotFound) {
		problem.Advice = "It may not be a card of " + t.Name() + ". Choose its own product, or present another card."
	}
	return problem
}

// withCard holds the SAM and the card, and reads and settles before use.
func (t *Till) withCard(r *app.Run, use func(purse.Purse, *Card) error) (card Card, err error) {
	if !r.May(app.Agents) {
		return card, fmt.Errorf("%w: the till is for agents and administrators", app.ErrForbidden)
	}
	slots := Slots{SAMPIN: t.SAMPIN, Terminal: r.Vault.DeskID()}
	holdCard := func(sam apdu.Card) error {
		return r.Hold(t.Reader, t.terms.Dialect, func(held apdu.Card) error {
			slots.Card, slots.SAM = held, sam
			p, err := t.product.OpenPurse(r, slots)
			if err == nil {
				card, err = t.read(r, p)
			}
			if err != nil {
				return t.unreadable(err)
			}
			return use(p, &card)
		})
	}
	switch {
	case !t.terms.NeedsSAM:
		err = holdCard(nil)
	case t.SAM == "" || t.SAM == t.Reader:
		err = &app.Problem{What: t.Name() + " needs a SAM in a slot of its own", Advice: "Name the slot that holds it."}
	default:
		err = r.Hold(t.SAM, t.terms.SAMDialect, holdCard)
	}
	return card, err
}

func (t *Till) read(r *app.Run, p purse.Purse) (Card, error) {
	state, err := p.Read()
	if err != nil {
		return Card{}, err
	}
	card := Card{State: state}
	doubts, err := load(r.Desk, storage.Range{Tag: doubtTag(t.terms.Scheme, state.ID)}, math.MaxInt)
	if err != nil {
		return Card{}, err
	}
	for _, doubt := range doubts {
		if doubt, err = askCard(r, p, doubt); err != nil {
			return card, fmt.Errorf("settle payment %s: %w", doubt.Reference, err)
		}
		if doubt.State == InDoubt {
			card.Doubts = append(card.Doubts, doubt)
		} else {
			card.Settled = append(card.Settled, doubt)
		}
	}
	err = r.Vault.View(func(tx *storage.Tx) error { return t.assess(r.Desk, tx, p, &card) })
	return card, err
}

// askCard settles a doubt from the card. No payment follows an error here,
// because it could overwrite the evidence.
func askCard(r *app.Run, p purse.Purse, doubt Entry) (Entry, error) {
	if doubt.NeedsDecision() {
		return doubt, nil
	}
	verdict, err := p.Happened(doubt.Intent)
	if errors.Is(err, purse.ErrOtherCard) {
		return doubt, nil
	}
	if err != nil {
		return doubt, err
	}
	settled, err := update(r.Desk, func(tx *storage.Tx) (Entry, error) {
		return settle(r.Desk, tx, doubt.Reference.Number, TheCard, verdict)
	})
	if err != nil {
		return doubt, err
	}
	r.Warn(settled.Outcome())
	return settled, nil
}

// Outcome says what has become of a payment that was in doubt.
func (e Entry) Outcome() string {
	subject := fmt.Sprintf("The %s of %s at %s", strings.ToLower(e.Kind()), e.Currency.Display(e.Amount), clock(e.Time))
	switch {
	case e.State == Done:
		return subject + " did reach the card."
	case e.State == Failed:
		return subject + " did not reach the card. " + e.Consequence()
	case e.NeedsDecision():
		return subject + " can no longer be proved from the card. An administrator must decide it."
	default:
		return subject + " is in doubt until its card is presented."
	}
}

// admit applies the desk's rules to a payment, and numbers it.
func (t *Till) admit(r *app.Run, card Card, payment Payment) (Payment, purse.Order, error) {
	payment, err := card.Allow(payment)
	if err == nil && card.NeedsPIN(payment) {
		err = checkPIN(r, card, payment.PIN)
	}
	if err != nil {
		return payment, purse.Order{}, refusal(payment, err)
	}
	number, err := view(r.Desk, nextNumber)
	return payment, purse.Order{
		Amount: payment.Amount, Source: payment.Source, PIN: payment.PIN,
		Terminal: r.Vault.DeskID(), Number: number, Time: r.Now(),
	}, err
}

func checkPIN(r *app.Run, card Card, pin string) error {
	switch {
	case card.PINTries != nil && *card.PINTries == 0:
		return &app.Problem{What: "The holder's PIN is blocked", Advice: "An administrator can unblock it."}
	case pin == "":
		return errors.New("it needs the holder's PIN")
	case card.PINTries == nil:
		return nil
	}
	return r.CheckTries(app.Guard{Card: "purse " + card.ID, Secret: "PIN", Left: card.PINTries})
}

func refusal(payment Payment, err error) error {
	if err == nil {
		return nil
	}
	what := "The " + nounOf(payment.Type) + " was not made"
	if payment.Source == purse.Revocation {
		what = "The debit was not revoked"
	}
	return &app.Problem{What: what, Card: app.Unchanged, Err: err}
}
