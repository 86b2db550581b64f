// Package issue is the batch engine that every card system shares. It checks
// all rows before the first card, gives each row to exactly one card, records
// the intent before a write and the outcome after, and holds a row whose card
// failed until the operator decides.
//
// A system's product implements [Product], and its [Driver] writes one card.
// A row is known by its [Identity], not by its place in a file, so a list may
// be edited, sorted or renamed between runs.
package issue

import (
	"errors"

	"samdesk/app"
	"samdesk/app/list"
	"samdesk/domain/apdu"
)

// Product is a product whose cards are issued from a list.
type Product interface {
	app.Product
	// Columns are the list's columns.
	Columns() []list.Column
	Identify(list.Row) Identity
	// CheckRow finds what the columns' own checks cannot, without keys or
	// cards. A [list.CellError] names the column; errors.Join reports several.
	CheckRow(list.Row) error
	// Driver opens the keys for a run. It may add facts, warnings, assumptions
	// and irreversible steps to the plan; a step that is simply part of issuing
	// is Implied.
	Driver(*app.Run, *app.Plan) (Driver, error)
}

// KeyedProduct is a product whose rows are checked against its keys too, such
// as an issuer certificate's range of card numbers.
type KeyedProduct interface {
	// WithKeys returns the product that checks the list and issues it.
	WithKeys(*app.Desk) (Product, error)
}

// FileProduct is a product that also issues from a prepared batch file.
type FileProduct interface {
	app.Product
	// OpenBatch verifies the whole file. The driver finds a record by
	// [Item.Index]. The run's "allow-unsigned" accepts records without a MAC.
	OpenBatch(r *app.Run, plan *app.Plan, path string) ([]Item, Driver, error)
}

// Needs is what a product needs beside the card. The answers are the run's
// "sam", "master-sam" and "sam-pin".
type Needs struct{ SAM, MasterSAM, SAMPIN bool }

// SAMProduct is a product that is issued with SAMs.
type SAMProduct interface {
	IssueNeeds() Needs
}

// Identity tells one card's row from all others.
type Identity struct {
	// ID is unique among all cards of the profile's kind. It is never shown.
	ID string
	// Label is how screens and history name the card, with its number masked.
	Label string
}

// Item is a row, or a record of a batch file.
type Item struct {
	Identity
	// Index counts the items from 0. Number is the row or record as people count.
	Index, Number int
	// Row is empty for a batch file's record.
	Row list.Row
}

// Driver writes cards. With several readers it is called concurrently.
type Driver interface {
	Dialect() apdu.Dialect
	// Issue personalises the card and reads it back. It first checks the
	// card's type and state, then takes a row from the turn, and calls
	// [Turn.Begin] just before the first write. It holds any SAM itself.
	Issue(card apdu.Card, turn *Turn) error
}

// Finisher is a driver that recognises a half-written card and finishes it,
// through [Turn.Finish]. It is given a card even when only held rows are left.
type Finisher interface {
	FinishesHeldCards()
}

// Reviewer is a driver whose review needs a row of the list.
type Reviewer interface {
	Review(plan *app.Plan, first Item) error
}

// Starter is a driver with work to do around the run, such as generating keys
// ahead for the rows that are about to be issued.
type Starter interface {
	Start(rows []Item) (stop func(), err error)
}

// ErrUnsuitable marks a card that was left unchanged because it is of another
// type or already issued. An attended batch goes on with the next card.
var ErrUnsuitable = errors.New("it is not a card for this batch")

// Unsuitable returns an [ErrUnsuitable] that says why, as in "This card is already personalised".
func Unsuitable(what string) error {
	return &app.Problem{What: what, Card: app.Unchanged, Advice: "Use a blank card.", Err: unsuitableError{}}
}

// unsuitableError is ErrUnsuitable without words of its own.
type unsuitableError struct{}

func (unsuitableError) Error() string { return "" }
func (unsuitableError) Unwrap() error { return ErrUnsuitable }

// Module offers issuing and the jobs that look after batches.
func Module() app.Module {
	return app.Module{
		Name:    "issuing",
		Jobs:    []app.Job{issueJob(), batchListJob(), heldJob(), decideJob(), reissueJob(), closeJob()},
		Notices: notices,
	}
}
