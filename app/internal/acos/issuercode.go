package acos

import (
	"errors"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/storage"
)

// oldCodeTable marks each ACOS3 that is between issuer codes and has refused
// the new one, so that no later run spends a try on that again.
var oldCodeTable = storage.Table[bool]{In: storage.Issuing, Name: "acos old issuer codes"}

// guardCard runs a job that authenticates with a card before it writes.
//
// An ACOS3 that is between issuer codes has one of two known ones, and only
// trying tells which. Its job may therefore start twice. Each start is counted
// by itself, so neither spends the card's last try unasked.
func guardCard(r *app.Run, card *keyset.Card, job func() error) error {
	name := cardName(card)
	if !card.BetweenCodes() {
		return r.Authenticate(keyGuard(name), job)
	}
	var err error
	if card.OldCode, _, err = app.Load(r.Desk, oldCodeTable, name); err != nil {
		return err
	}
	mark := func(old bool) error {
		card.OldCode = old
		return r.Vault.Update(func(tx *storage.Tx) error {
			if old {
				return oldCodeTable.Put(tx, name, true)
			}
			return oldCodeTable.Delete(tx, name)
		})
	}
	for range 2 {
		if err = r.Authenticate(keyGuard(name), job); !errors.Is(err, keyset.ErrOtherCode) {
			break
		}
		if failure := mark(!card.OldCode); failure != nil {
			return errors.Join(err, failure)
		}
	}
	if err == nil && card.OldCode {
		return mark(false)
	}
	return err
}
