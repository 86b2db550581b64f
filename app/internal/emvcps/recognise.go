package emvcps

import (
	"errors"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/domain/apdu"
	"samdesk/domain/cps"
)

// contactDirectory is the PSE, by which a card of an unknown product is known.
const contactDirectory = "1PAY.SYS.DDF01"

// recognise knows a card by a saved product's application, by its payment
// directory, or by its KEYDATA.
func recognise(d *app.Desk, reader string, card apdu.Card) (*app.Sighting, error) {
	card = apdu.FollowUp(card, apdu.Dialect{})
	keyData, err := cps.ReadKeyData(card)
	if err != nil {
		return nil, unlessGarbled(err)
	}
	issued, blank, err := findProduct(d, card)
	if err != nil {
		return nil, unlessGarbled(err)
	}
	sighting := &app.Sighting{Title: "Blank EMV card"}
	switch {
	case issued != "":
		sighting.Title, sighting.Facts = "Personalised EMV card", []app.Fact{{Name: "Application", Value: issued}}
		sighting.Actions = []app.Action{{Label: "Inspect it", Command: "emv inspect", Values: app.Values{"reader": reader}}}
	case blank || keyData != nil:
		sighting.Actions = []app.Action{
			{Label: "Issue cards", Command: "issue", Values: app.Values{"reader": reader}},
			{Label: "Change its keys", Command: keyChangeCommand, Values: app.Values{"reader": reader}},
		}
	default:
		return nil, nil
	}
	if keyData != nil {
		sighting.Facts = append(sighting.Facts, app.Fact{Name: "Chip", Value: hexOf(keyData)})
	}
	return sighting, nil
}

// unlessGarbled takes a card that answers nonsense for another system's.
func unlessGarbled(err error) error {
	if errors.Is(err, apdu.ErrMalformed) {
		return nil
	}
	return err
}

// findProduct returns the AID of an application that is personalised, or else
// whether the card has one that is blank.
func findProduct(d *app.Desk, card apdu.Card) (issued string, blank bool, err error) {
	var aids [][]byte
	if d.Vault != nil {
		saved, err := product.All(d)
		if err != nil {
			return "", false, err
		}
		for _, opened := range saved {
			if p, ok := opened.Product.(cardProduct); ok {
				aids = append(aids, p.AIDs()...)
			}
		}
	}
	for _, aid := range append(aids, []byte(contactDirectory)) {
		done, err := cps.Personalised(card, aid)
		if _, refused := apdu.StatusOf(err); err != nil && !refused {
			return "", false, err
		}
		if done {
			return hexOf(aid), false, nil
		}
		blank = blank || err == nil
	}
	return "", blank, nil
}
