// Package twin is what all virtual cards have in common: state that can be
// saved, and a way to be pulled out of the reader at a chosen command.
package twin

import (
	"encoding"
	"io"

	"samdesk/domain/apdu"
)

// Card is a virtual card. Its Transmit never fails and never panics: whatever
// bytes arrive get a status word. What it marshals is what a real card keeps
// without power; unmarshalling leaves it as after a reset. A Card is not safe
// for concurrent use.
type Card interface {
	apdu.Card
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

// Kind is a type of virtual card.
type Kind struct {
	// Name is the KIND of `samdesk sim KIND`.
	Name string
	// Title names the card on screen, as in "Blank EMV card".
	Title string
	// New returns a factory-fresh card, which draws its serial number and
	// its challenges from random.
	New func(random io.Reader) Card
}
