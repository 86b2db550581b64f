package acos

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
	"samdesk/domain/acos6"
	"samdesk/domain/acos6/ultralight"
	"samdesk/domain/apdu"
)

func recognise(d *app.Desk, reader string, card apdu.Card) (*app.Sighting, error) {
	sighting, _, err := sightSAM(d, reader, apdu.FollowUp(card, acos6.SAMDialect()))
	if errors.Is(err, keyset.ErrNotSAM) {
		sighting, _, err = sightCard(d, reader, apdu.FollowUp(card, acos6.CardDialect()))
	}
	// A card that only shares the ATR is left to the other systems.
	_, refused := apdu.StatusOf(err)
	if refused || errors.Is(err, keyset.ErrNotCard) || errors.Is(err, apdu.ErrMalformed) || errors.Is(err, ultralight.ErrRefused) {
		return nil, nil
	}
	return sighting, err
}

// sightSAM also reports whether Samdesk laid the SAM out.
func sightSAM(d *app.Desk, reader string, card apdu.Card) (*app.Sighting, bool, error) {
	sam, err := keyset.OpenSAM(card)
	if err != nil {
		return nil, false, err
	}
	set, known, err := setWithID(d, sam.Set)
	if err != nil {
		return nil, false, err
	}
	var record fleet.SAM
	if d.Vault != nil {
		if record, _, err = fleet.Get(d, system, serialOf(sam)); err != nil {
			return nil, false, err
		}
	}
	serial := serialOf(sam)
	sighting := &app.Sighting{Title: fmt.Sprintf("%s (%s)", system, sam.State), SAM: true, Facts: samFacts(set, sam)}
	switch {
	case record.State == fleet.Lost:
		sighting.Title = system + " that is marked as lost"
		sighting.Actions = []app.Action{{Label: "Mark found", Command: "sam found", Values: app.Values{"serial": serial}}}
	case sam.State == keyset.InService && known:
		mirror(set, sam, nil)(&record)
		record.Serial, sighting.Title = serial, fmt.Sprintf("%s (%s)", system, sam.Template)
		sighting.Actions = actionsFor(set, record)
	case sam.MaySetUp() == nil:
		sighting.Actions = []app.Action{samAction("Set it up", "acos setup", serial)}
	default:
		sighting.Actions = []app.Action{samAction("Show its files", "acos files", serial)}
	}
	if record.Holder != "" {
		sighting.Facts = append(sighting.Facts, app.Fact{Name: "Holder", Value: record.Holder})
	}
	for _, action := range sighting.Actions {
		switch action.Command {
		case "acos inject":
			action.Values["reader"] = reader
		case "sam found":
		default:
			action.Values["sam"] = reader
		}
	}
	return sighting, sam.State == keyset.InService, nil
}

// actionsFor lists the jobs for a SAM that is set up, the most pressing first.
func actionsFor(set keySet, sam fleet.SAM) []app.Action {
	var actions []app.Action
	if !set.current(sam) {
		actions = append(actions, updateAction(keyset.Template(sam.Role), sam.Serial))
	}
	if sam.State == fleet.InPreparation {
		actions = append(actions, samAction("Lock it", "acos lock", sam.Serial), samAction("Clear it", "acos clear", sam.Serial))
	}
	return append(actions, samAction("Check it", "acos check", sam.Serial), samAction("Show its files", "acos files", sam.Serial),
		samAction("Change its PIN", "acos pin", sam.Serial), samAction("Reset its PIN", "acos unblock", sam.Serial))
}

func samActions(d *app.Desk, serial string) []app.Action {
	sam, known, err := fleet.Get(d, system, serial)
	if err != nil || !known {
		return nil
	}
	set, err := setNamed(d, detailOf(sam).Set)
	if err != nil {
		return nil
	}
	return slices.DeleteFunc(actionsFor(set, sam), func(a app.Action) bool { return sam.Resume != nil && a.Command == sam.Resume.Command })
}

// sightCard also reports whether Samdesk issued the card.
func sightCard(d *app.Desk, reader string, held apdu.Card) (*app.Sighting, bool, error) {
	card, err := keyset.OpenCard(held, ultralight.Detect)
	if err != nil {
		return nil, false, err
	}
	set, known, err := setWithID(d, card.Label.Set)
	if err = errors.Join(err, card.Close()); err != nil {
		return nil, false, err
	}
	here := app.Values{"reader": reader}
	sighting := &app.Sighting{Title: fmt.Sprintf("%s card (%s)", card.Kind, card.State), Facts: []app.Fact{{Name: "Serial", Value: fmt.Sprintf("%X", card.Serial)}}}
	switch card.State {
	case keyset.Blank:
		sighting.Actions = []app.Action{{Label: "Issue cards", Command: "issue", Values: here}}
	case keyset.Unfinished:
		sighting.Actions = []app.Action{{Label: "Finish issuing it", Command: "issue", Values: here}}
	case keyset.Foreign:
	case keyset.InService, keyset.Rekeying:
		generation := fmt.Sprint(card.Label.Generation)
		switch {
		case known && card.Label.Generation < set.Oldest:
			generation += " (retired)"
		case known && card.Label.Generation < set.Newest:
			generation += fmt.Sprintf(" (the newest is %d)", set.Newest)
			sighting.Actions = []app.Action{{Label: "Re-key it", Command: "acos rekey", Values: here}}
		}
		if card.Currency() != 0 && card.State == keyset.InService {
			sighting.Actions = append(sighting.Actions, tillAction(d, set.Name, card.Currency()))
		}
		sighting.Facts = append(sighting.Facts, app.Fact{Name: "Key set", Value: set.Name}, app.Fact{Name: "Generation", Value: generation})
	}
	if d.Vault != nil && d.May(app.Issuers) && card.State == keyset.InService {
		record, found, err := fleet.GetCard(d, system, cardName(card))
		if err != nil {
			return nil, false, err
		}
		if found {
			sighting.Facts = append(sighting.Facts, app.Fact{Name: "Product", Value: record.Product}, app.Fact{Name: "Card", Value: record.Label})
		}
	}
	return sighting, card.State == keyset.InService, nil
}
