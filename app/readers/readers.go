// Package readers finds card readers and lends out the cards in them. A [Hub]
// is either the system's PC/SC service or a set of virtual readers, and no job
// knows which it has.
package readers

import (
	"context"
	"errors"

	"samdesk/domain/apdu"
)

// State is what a reader holds.
type State string

// The states of a reader.
const (
	Empty   State = "empty"
	Present State = "present"
	// Mute is a card that does not answer, or on some readers an empty SAM slot.
	Mute State = "mute"
	// InUse is a card that another program holds for itself.
	InUse State = "in-use"
)

// Reader is one slot at one moment.
type Reader struct {
	Name  string
	State State
	ATR   []byte
	// Insertion changes whenever a card enters the reader, so that a quick
	// swap between two looks is not missed.
	Insertion uint32
}

// Hub is a set of readers. It is safe for concurrent use.
type Hub interface {
	// List returns the readers as they are now. Having none is not an error.
	List() ([]Reader, error)
	// Watch calls changed with the readers as they are, and again after each
	// change, until ctx ends. It outlives a restart of the service, and
	// passes on the reason while there is none.
	Watch(ctx context.Context, changed func([]Reader, error))
	// Hold lends use the card in the named reader, inside one transaction. It
	// does not wait for a card, but does wait, until ctx ends, for another
	// Hold of the same reader. Holds of different readers may nest. The card
	// starts with no session open, and is not valid after use returns.
	Hold(ctx context.Context, name string, use func(apdu.Card) error) error
	Close() error
}

// Why there is no card to talk to. Each has a different remedy.
var (
	ErrNoLibrary = errors.New("no PC/SC library is installed")
	ErrNoService = errors.New("the smart card service is not running")
	ErrDenied    = errors.New("the system denies this user access to card readers")
	ErrNoReader  = errors.New("there is no such reader")
	ErrNoCard    = errors.New("there is no card in the reader")
	ErrMute      = errors.New("the card does not answer")
	ErrInUse     = errors.New("another program is using the card")
)
