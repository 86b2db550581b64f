package app

import (
	"errors"
	"fmt"

	"samdesk/domain/apdu"
	"samdesk/storage"
)

// usualTries is assumed of a card whose limit is unknown.
const usualTries = 3

// Guard names one retry counter of one card.
type Guard struct {
	// Card identifies the card across restarts, such as "ACOS3 0102030405060708".
	// It appears in history.
	Card string
	// Secret is the key or code in the operator's words, such as "PIN".
	Secret string
	// Tries is how many failures in a row lock it; zero assumes three.
	Tries int
	// Left is the card's own count, if it has just given it.
	Left *int
	// Counts tells a failed authentication from other errors. Nil counts all
	// but an answer that never came.
	Counts func(error) bool
}

type failures struct {
	Count int `json:"count"`
	Left  int `json:"left"`
}

var failureTable = storage.Table[failures]{In: storage.Common, Name: "auth-failures"}

func (g Guard) id() string { return g.Card + "\x00" + g.Secret }

// standing is the counter as best known: by the card's word, by our record, or full.
func (g Guard) standing(d *Desk) (failures, error) {
	past, found, err := Load(d, failureTable, g.id())
	if !found {
		if past.Left = g.Tries; g.Tries == 0 {
			past.Left = usualTries
		}
	}
	if g.Left != nil {
		past.Left = *g.Left
	}
	return past, err
}

// CheckTries returns an [ErrLastTry] if one more failure could lock the card
// and the operator has not allowed that. [Run.Authenticate] calls it; call it
// earlier where merely starting an authentication spends a try.
func (r *Run) CheckTries(g Guard) error {
	past, err := g.standing(r.Desk)
	if err != nil {
		return err
	}
	return r.checkStanding(g, past)
}

func (r *Run) checkStanding(g Guard, past failures) error {
	blocked := g.Left != nil && *g.Left == 0
	if past.Left > 1 || r.LastTry || blocked {
		return nil
	}
	return &Problem{
		What:   fmt.Sprintf("One more wrong %s could lock %s", g.Secret, g.Card),
		Card:   Unchanged,
		Advice: "Make sure of it before you go on.",
		Err:    ErrLastTry,
	}
}

// Authenticate calls try once, never again. It remembers failures for that
// card across restarts, says how many tries are left, and does not spend the
// last one unasked. A success costs no commit unless it clears a failure.
func (r *Run) Authenticate(g Guard, try func() error) error {
	past, err := g.standing(r.Desk)
	if err != nil {
		return err
	}
	if err := r.checkStanding(g, past); err != nil {
		return err
	}
	err = try()
	switch {
	case err == nil && past.Count > 0:
		return r.ForgetFailures(g)
	case err == nil, unanswered(err), g.Counts != nil && !g.Counts(err):
		return err
	}
	return r.countFailure(g, past, err)
}

// ErrTrySpent marks a key or PIN that a card refused. Repeating the job as it
// is would only cost another try.
var ErrTrySpent = errors.New("the card counted a failed try")

type spentTryError struct{ error }

func (e spentTryError) Unwrap() error      { return e.error }
func (spentTryError) Is(target error) bool { return target == ErrTrySpent }

func (r *Run) countFailure(g Guard, past failures, cause error) error {
	now := failures{Count: past.Count + 1, Left: max(past.Left-1, 0)}
	tries := fmt.Sprintf("Tries left, by this desk's count: %d", now.Left)
	if left, told := apdu.TriesLeft(cause); told || errors.Is(cause, apdu.Blocked) {
		now.Left, tries = left, fmt.Sprintf("Tries left: %d", left)
	}
	problem := &Problem{What: fmt.Sprintf("%s did not accept the %s", g.Card, g.Secret), Advice: tries, Err: spentTryError{cause}}
	err := r.Vault.Update(func(tx *storage.Tx) error {
		if err := failureTable.Put(tx, g.id(), now); err != nil {
			return err
		}
		return r.Log(tx, Entry{Kind: "card.authentication", Card: g.Card, Outcome: Failed, Summary: problem.What + ". " + tries})
	})
	if err != nil {
		r.Warn("The failure could not be recorded: " + err.Error())
	}
	return problem
}

// ForgetFailures clears the count, for when the card's own has been reset.
func (d *Desk) ForgetFailures(g Guard) error {
	return d.Vault.Update(func(tx *storage.Tx) error { return failureTable.Delete(tx, g.id()) })
}
