// Package purse is what the till asks of a stored-value card. Demoney, ACOS3
// and NCMC each implement [Purse]; the till and its journal know nothing else
// about them.
package purse

import (
	"errors"
	"time"

	"samdesk/domain/money"
)

// Purse is one card, held in a reader.
type Purse interface {
	// Read returns the purse's state. It moves no money and spends no PIN try.
	Read() (State, error)
	// Credit and Debit call commit exactly once, just before the command that
	// moves money, and send that command only if commit returns nil. An error
	// before commit means that nothing moved. An error after it leaves the
	// outcome in doubt, unless it wraps [ErrRefused].
	Credit(order Order, commit Commit) (Receipt, error)
	Debit(order Order, commit Commit) (Receipt, error)
	// Happened asks the card whether a committed transaction took place.
	Happened(intent Intent) (Verdict, error)
}

// Revoker is a purse that can take back its last debit, on the terms of
// [Purse.Debit]. The intent that it commits carries that debit's amount.
type Revoker interface {
	Revoke(order Order, commit Commit) (Receipt, error)
}

// ErrRefused means that the card answered, and said that it moved no money.
var ErrRefused = errors.New("the card refused the transaction")

// ErrOtherCard is the answer of [Purse.Happened] when the card has the
// intent's purse identifier, but is not the card on which it was made.
var ErrOtherCard = errors.New("the transaction was made on another card with the same number")

// Type is the direction of a transaction.
type Type string

// The directions.
const (
	Credit Type = "credit"
	Debit  Type = "debit"
)

// Source is where a credit's money comes from.
type Source string

// The sources. A debit has none.
const (
	Cash Source = "cash"
	// Bank is the account that the card names, released by the holder's PIN.
	Bank Source = "bank"
	// AutoLoad is the top-up that the card itself asks for when it runs low.
	AutoLoad Source = "auto-load"
	// Revocation gives the last debit back.
	Revocation Source = "revocation"
)

// State is a purse as just read.
type State struct {
	// ID identifies the purse among those of its system.
	ID       string
	Currency money.Currency
	Balance  money.Amount
	// MaxBalance and MaxDebit are the card's limits.
	MaxBalance, MaxDebit money.Amount
	// Counter is the card's transaction counter.
	Counter uint32
	// Unusable says why the card will take no transaction, or is empty.
	Unusable string
	// Sources lists how this card may be credited.
	Sources []Source
	// AutoLoadAmount is what a credit from [AutoLoad] adds.
	AutoLoadAmount money.Amount
	// DebitNeedsPIN says that the holder must give the PIN for a debit.
	DebitNeedsPIN bool
	// PINTries is the number of PIN tries left, or nil if the card does not say.
	PINTries *int
	// Authenticated says that a MAC vouches for the balance.
	Authenticated bool
	// Log is the card's own log, newest first.
	Log []LogEntry
}

// LogEntry is a transaction as the card remembers it. What the card does not
// keep is zero.
type LogEntry struct {
	Counter uint32
	Type    Type
	Amount  money.Amount
	Balance money.Amount
	Time    time.Time
	// Terminal and Number are those of the [Order] that made the entry.
	Terminal, Number uint32
}

// Order is a transaction to carry out.
type Order struct {
	Amount money.Amount
	Source Source
	// Terminal identifies the desk and Number the transaction there. A desk
	// never uses a number twice.
	Terminal, Number uint32
	Time             time.Time
	// PIN is the holder's, where the transaction needs it. It is never stored.
	PIN string `json:"-"`
}

// Intent is all that is needed to ask later whether a transaction happened.
// It is kept in the journal.
type Intent struct {
	Purse    string       `json:"purse"`
	Type     Type         `json:"type"`
	Source   Source       `json:"source,omitempty"`
	Amount   money.Amount `json:"amount"`
	Terminal uint32       `json:"terminal"`
	Number   uint32       `json:"number"`
	Time     time.Time    `json:"time"`
	// BalanceBefore and CounterBefore are the card's, before the transaction.
	BalanceBefore money.Amount `json:"balance_before"`
	CounterBefore uint32       `json:"counter_before"`
	// Account is the bank account to be charged for a credit from [Bank].
	Account string `json:"account,omitempty"`
	// Serial tells apart cards that were given the same purse identifier.
	Serial string `json:"serial,omitempty"`
	// Detail is for the purse's own use. It holds no key.
	Detail []byte `json:"detail,omitempty"`
}

// Commit makes an intent durable.
type Commit func(Intent) error

// Receipt is a transaction whose signature has been checked.
type Receipt struct {
	Balance money.Amount
	Counter uint32
}

// Outcome is the answer to "did it happen?".
type Outcome string

// The outcomes.
const (
	Happened    Outcome = "happened"
	NotHappened Outcome = "not-happened"
	// Unprovable means that the card no longer holds the evidence.
	Unprovable Outcome = "unprovable"
)

// Verdict is an outcome with its grounds.
type Verdict struct {
	Outcome Outcome
	// Evidence says in plain words what the card showed.
	Evidence string
	// Authenticated says that a MAC vouches for that evidence.
	Authenticated bool
}

// Checker is a purse that can be asked whether it would accept a transaction.
type Checker interface {
	// Check moves no money. It spends a PIN try if the order's PIN is wrong.
	Check(direction Type, order Order) error
}
