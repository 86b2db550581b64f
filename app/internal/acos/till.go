package acos

import (
	"errors"
	"fmt"
	"strings"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/till"
	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/acos6/ultralight"
	"samdesk/domain/apdu"
	"samdesk/domain/money"
	"samdesk/domain/purse"
)

// Terms implements [till.Product].
func (p *acos3Product) Terms() till.Terms {
	if p.card.Options&acos3.HasAccount == 0 {
		return till.Terms{}
	}
	terms := till.Terms{
		Scheme: "ACOS3 " + p.keySet, Currency: p.card.Currency, Counts: true, NeedsSAM: true, NeedsSAMPIN: true,
		Dialect: acos6.CardDialect(), SAMDialect: acos6.SAMDialect(), Assumes: []app.Assumption{assumeMakerByte},
	}
	if p.card.Options&acos3.TransactionsNeedSession != 0 {
		terms.Assumes = append(terms.Assumes, assumeSessionMAC)
	}
	return terms
}

// OpenPurse implements [till.Product].
func (p *acos3Product) OpenPurse(r *app.Run, slots till.Slots) (purse.Purse, error) {
	card, link, err := openLink(r, slots, p.keySet)
	if err != nil {
		return nil, unchanged(err)
	}
	if card.Currency() == 0 {
		return nil, errors.New(cardName(card) + " has no purse")
	}
	currency, err := money.LookupCurrency(fmt.Sprintf("%03d", card.Currency()))
	opened := acos3.Purse{Link: link, Currency: currency, MaxDebit: p.maxDebit}
	if link.Masters.Account[acos3.RevokeKey] == 0 || !link.Card.Settings.Has(acos3.DebitRevocable) {
		return irrevocable{opened, opened}, err
	}
	return opened, err
}

// irrevocable is no [purse.Revoker], so that the till offers no revocation
// that the SAM or the card would refuse.
type irrevocable struct {
	purse.Purse
	purse.Checker
}

// openLink joins an ACOS3 card to a till's SAM. It reads both labels before it
// tries any PIN or key. A till's own vault need not know the key set, since
// the SAM has its keys; if it does, the set must have the name, if one is given.
func openLink(r *app.Run, slots till.Slots, setName string) (*keyset.Card, *acos3.Link, error) {
	if !acos3.MatchesATR(slots.Card.ATR()) {
		return nil, nil, errors.New("the card is not an ACOS3 card")
	}
	sam, err := openSAM(r.Desk, slots.SAM)
	if err != nil {
		return nil, nil, err
	}
	if sam.State != keyset.InService {
		return nil, nil, notInService(sam)
	}
	set, known, err := setWithID(r.Desk, sam.Set)
	if err != nil {
		return nil, nil, err
	}
	_, named, err := app.Load(r.Desk, setTable, setName)
	if err == nil && setName != "" && (known || named) && set.Name != setName {
		err = fmt.Errorf("%s belongs to the key set %s, and the product to %s", samName(sam), set.Name, setName)
	}
	if err != nil {
		return nil, nil, err
	}
	card, err := keyset.OpenCard(slots.Card, ultralight.Detect)
	if err == nil {
		err = set.admit(card)
	}
	if err != nil {
		return nil, nil, err
	}
	if card.State == keyset.Rekeying {
		return nil, nil, &app.Problem{
			What:   cardName(card) + " was pulled out while its keys were being changed",
			Advice: "Its balance is safe. Have it finished at the issuing desk (`samdesk acos rekey`).",
		}
	}
	link, err := card.Link(sam, r.Random)
	if err != nil {
		return nil, nil, err
	}
	link.Guard = func(secret acos6.Secret, attempt func() error) error {
		if isPIN(secret) {
			return r.Authenticate(pinGuard(cardName(card), keyTries), attempt)
		}
		return r.Authenticate(keyGuard(cardName(card)), attempt)
	}
	return card, link, unlock(r, set, sam, slots.SAMPIN)
}

func holderPINJob() app.Job {
	holderPIN := func(name, label string) app.Field {
		return app.Field{
			Name: name, Label: label, Help: "4 to 8 digits, typed by the holder.", Kind: app.Secret, Repeat: name == "new-pin",
			Check: func(pin string, _ app.Values) error {
				if len(pin) < 4 || len(pin) > acos6.BlockSize || strings.Trim(pin, "0123456789") != "" {
					return errors.New("a holder's PIN has 4 to 8 digits")
				}
				return nil
			},
		}
	}
	return app.Job{
		Command: "acos holder-pin", Title: "Change a holder's PIN", Screen: app.TillScreen, Group: "ACOS3 cards",
		Summary: "Lets the holder of an ACOS3 card choose a new PIN.", Example: `samdesk acos holder-pin --reader "ACS ACR39U 00 00" --sam "ACS ACR39U 00 01"`,
		Steps: []app.Step{
			{Title: "Readers", Fields: []app.Field{samField("Holds a till's SAM or the issuing SAM."), pinField("SAM PIN"), cardField("Card reader", "Holds the card.")}},
			{Title: "PINs", Fields: []app.Field{holderPIN("pin", "Present PIN"), holderPIN("new-pin", "New PIN")}},
		},
		Do: func(r *app.Run) (result app.Result, err error) {
			err = r.Hold(r.In["sam"], acos6.SAMDialect(), func(sam apdu.Card) error {
				return r.Hold(r.In["reader"], acos6.CardDialect(), func(card apdu.Card) error {
					result, err = changeHolderPIN(r, till.Slots{Card: card, SAM: sam, SAMPIN: r.In["sam-pin"]})
					return err
				})
			})
			return result, unchanged(err)
		},
	}
}

func changeHolderPIN(r *app.Run, slots till.Slots) (app.Result, error) {
	card, link, err := openLink(r, slots, "")
	if err != nil {
		return app.Result{}, err
	}
	if !link.Card.Settings.Has(acos3.PINChanges) {
		return app.Result{}, acos3.ErrFixedPIN
	}
	if err := link.SubmitPIN(r.In["pin"]); err != nil {
		return app.Result{}, err
	}
	entry := app.Entry{Kind: "card.pin", Card: cardName(card), Summary: "Holder's PIN of " + cardName(card) + " changed"}
	if err = link.ChangePIN(r.In["new-pin"]); err == nil {
		err = link.SubmitPIN(r.In["new-pin"])
	}
	if err != nil {
		entry.Outcome, entry.Summary = failureOutcome(err), "The change of the PIN of "+cardName(card)+" was cut short"
		return app.Result{}, &app.Problem{
			What: entry.Summary, Card: app.AfterWrite(err), Err: errors.Join(err, r.Record(entry)),
			Advice: "The card has either the new PIN or the old one. Try the new one first.",
		}
	}
	if err := r.Record(entry); err != nil {
		return app.Result{}, &app.Problem{What: entry.Summary + ", but the vault could not record that", Card: app.Changed, Err: err}
	}
	return app.Result{Headline: entry.Summary, JSON: app.JSON(map[string]string{"card": cardName(card)})}, nil
}
