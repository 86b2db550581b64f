// Package till tops up and debits purses, and keeps books that survive a
// pulled card or a stopped program. It is written once over [purse.Purse]: a
// card system joins by giving its profiles the methods of [Product].
//
// A payment is in the journal, as in doubt, before the card gets the command
// that moves money. A signed answer makes it done. Without one it stays in
// doubt until the card, another desk's journal or an administrator settles it.
package till

import (
	"samdesk/app"
	"samdesk/domain/apdu"
	"samdesk/domain/money"
	"samdesk/domain/purse"
)

// Product is a profile whose cards the till takes. The Till screen turns to it
// when its module recognises a card with an action for that screen whose
// "profile" is the product's name.
type Product interface {
	app.Product
	Terms() Terms
	// OpenPurse is called each time the till takes a card, and the purse is
	// used until it lets go. The till reads first, then settles, then pays.
	// The product fetches its keys and guards its authentications through r.
	// The purse may also be a [purse.Checker], a [purse.Revoker] and a [Limiter].
	OpenPurse(r *app.Run, slots Slots) (purse.Purse, error)
}

// Limiter is a purse whose SAM has limits of its own.
type Limiter interface {
	// Ceiling is the most that the SAM allows in a debit, or a top-up in cash.
	Ceiling(direction purse.Type) Ceiling
}

// Terms is what the till must know of a product before it takes a card.
type Terms struct {
	// Scheme names the cards among which a purse identifier is unique, such as
	// "ACOS3". The journal keeps it, so it must not change with the profile's
	// name or keys. It is empty if the product has no purse.
	Scheme   string
	Currency money.Currency
	// Counts says that each transaction raises purse.State.Counter by one.
	Counts bool
	// NeedsSAM has the till hold a SAM as well, and NeedsSAMPIN ask for its PIN.
	NeedsSAM, NeedsSAMPIN bool
	Dialect, SAMDialect   apdu.Dialect
	// Assumes holds for any use of a card, PINAssumes for the holder's PIN.
	Assumes, PINAssumes []app.Assumption
	// Notice is shown at the till, such as the terms of a licence.
	Notice string
}

// Slots is what the till is holding.
type Slots struct {
	Card apdu.Card
	// SAM is nil, and SAMPIN empty, unless the terms ask for them.
	SAM    apdu.Card
	SAMPIN string
	// Terminal is this desk's number, as in each purse.Order.
	Terminal uint32
}
