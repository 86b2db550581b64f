package acos

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/readers"
	"samdesk/domain/acos6"
	"samdesk/domain/acos6/ultralight"
	"samdesk/domain/apdu"
	"samdesk/storage"
)

// rekeyingTable holds the label of each card whose re-keying has begun and not ended.
var rekeyingTable = storage.Table[string]{In: storage.Issuing, Name: "acos rekeying"}

func rekeyNotices(d *app.Desk) ([]app.Notice, error) {
	labels, err := app.LoadAll(d, rekeyingTable)
	slices.Sort(labels)
	found := make([]app.Notice, len(labels))
	for i, label := range labels {
		found[i] = app.Notice{
			Severity: app.Urgent, Title: "Half re-keyed card: " + label, Text: "It may not work until its re-keying is finished. Its data is safe.",
			Actions: []app.Action{{Label: "Finish it", Command: "acos rekey"}},
		}
	}
	return found, err
}

func rekeyJob() app.Job {
	return app.Job{
		Command: "acos rekey", Title: "Re-key cards", Screen: app.IssueScreen, Group: "ACOS3, ACOS6 and Ultralight C cards", Roles: app.Issuers,
		Summary: "Gives issued cards their key set's newest generation, and leaves their data, balance and PIN alone.",
		Example: `samdesk acos rekey --reader "ACS ACR39U 00 00" --sam "ACS ACR39U 00 01" --count 20`,
		Steps: app.Ask("Readers",
			samField("Holds the issuing SAM."), pinField("SAM PIN"), cardField("Card reader", "Holds the first card."),
			app.Field{Name: "count", Label: "Number of cards", Help: "Stop after this many.", Kind: app.Number, Min: 1, Default: "1"}),
		Plan: planRekey,
	}
}

func planRekey(r *app.Run) (*app.Plan, error) {
	var set keySet
	again, err := review(r, func(sam *keyset.SAM) (err error) {
		if set, err = unlockAs(r, sam, keyset.Issuing); err != nil {
			return err
		}
		if held := sam.Generations(); !sam.Holds(set.Newest) || slices.Max(held) != set.Newest {
			return &keyset.MissingGenerationError{Needed: set.Newest, Held: held}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	now, err := set.standing(r.Desk)
	count := app.Count(r.In.Int("count"), "card")
	plan := &app.Plan{
		Summary: fmt.Sprintf("%s will get generation %d of %s, and each key will be proved.", count, set.Newest, set.Name),
		Facts:   []app.Fact{{Name: "Key set's progress", Value: now.sentence()}}, Button: "Re-key " + count,
		Assumes: []app.Assumption{assumePersonalisation, assumeInjection},
		Do:      func() (app.Result, error) { return rekeyer{r, set, again}.all() },
	}
	if warning := now.tillWarning(); warning != "" {
		plan.Confirm(warning)
	}
	return plan, err
}

type rekeyer struct {
	run     *app.Run
	set     keySet
	holdSAM func(func(*keyset.SAM) error) error
}

type rekeyedCard struct {
	Card string `json:"card"`
	From int    `json:"from"`
	To   int    `json:"to"`
}

func (k rekeyer) all() (app.Result, error) {
	r, table := k.run, &app.Table{Columns: []string{"Card", "From generation", "To generation"}}
	var done []rekeyedCard
	var present readers.Reader
	var err error
	changed := 0
	for prompt := "Insert a card."; len(done) < r.In.Int("count") && err == nil; prompt = "Take the card out and insert the next one." {
		if present, err = r.AwaitCard(r.In["reader"], present, prompt); err != nil {
			break
		}
		var card rekeyedCard
		if card, err = k.one(); r.Attended && errors.As(err, new(unfitError)) {
			r.Warn(err.Error())
			err = nil
			continue
		}
		if err != nil {
			break
		}
		if done = append(done, card); card.From != card.To {
			changed++
			r.Say(card.Card + " re-keyed and proved")
		} else {
			r.Say(card.Card + " is up to date")
		}
		table.Add(card.Card, fmt.Sprint(card.From), fmt.Sprint(card.To))
		r.Progress(len(done), r.In.Int("count"))
	}
	if errors.Is(err, context.Canceled) && app.Explain(err).Card != app.MaybeChanged {
		err = nil
	}
	now, failure := k.set.standing(r.Desk)
	return app.Result{
		Headline: app.Count(changed, "card") + " re-keyed", Table: table, JSON: app.JSON(done), Next: now.next(),
		Facts: []app.Fact{{Name: "Key set's progress", Value: now.sentence()}},
	}, errors.Join(err, failure)
}

// unfitError is the fault of one card, on which nothing was tried. Someone at
// the desk can go on with the next.
type unfitError struct{ error }

func (e unfitError) Unwrap() error { return e.error }

func (k rekeyer) one() (done rekeyedCard, err error) {
	err = k.holdSAM(func(sam *keyset.SAM) error {
		return k.run.Hold(k.run.In["reader"], acos6.CardDialect(), func(held apdu.Card) error {
			card, err := keyset.OpenCard(held, ultralight.Detect)
			if err != nil {
				return unfitError{err}
			}
			// A card that has left cannot be closed, and needs no closing.
			defer func() { _ = card.Close() }()
			if err := k.set.admit(card); err != nil {
				return unfitError{err}
			}
			if err := unlock(k.run, k.set, sam, k.run.In["sam-pin"]); err != nil {
				return err
			}
			done, err = k.rekey(sam, card)
			return err
		})
	})
	return done, err
}

// admit refuses a card that is not one of the set's living ones.
func (s keySet) admit(card *keyset.Card) error {
	switch {
	case card.State == keyset.Unfinished:
		return &app.Problem{What: cardName(card) + " was pulled out while it was being issued", Advice: "Finish it by issuing its list again."}
	case card.State == keyset.Blank:
		return errors.New(cardName(card) + " has not been issued")
	case card.State == keyset.Foreign:
		return errors.New(cardName(card) + " was not issued by Samdesk")
	case card.Label.Set != s.ID:
		return fmt.Errorf("%s does not belong to the key set %s", cardName(card), s.Name)
	case card.Label.Generation < s.Oldest:
		return &app.Problem{
			What:   fmt.Sprintf("%s has generation %d of %s, which is retired", cardName(card), card.Label.Generation, s.Name),
			Advice: "An administrator can bring the last retired generation back (`samdesk acos reinstate`), so that the card can be re-keyed.",
		}
	}
	return nil
}

func (k rekeyer) rekey(sam *keyset.SAM, card *keyset.Card) (rekeyedCard, error) {
	r, from := k.run, card.Label.Generation
	record, known, err := fleet.GetCard(r.Desk, system, cardName(card))
	if err != nil {
		return rekeyedCard{}, err
	}
	if !known {
		record = fleet.Card{System: system, ID: cardName(card), Label: cardName(card), Product: "another desk's product"}
	}
	begun := false
	err = guardCard(r, card, func() error {
		return card.Rekey(sam, r.Random, func() error {
			record.Keys = []fleet.Holding{k.set.holding(from), k.set.holding(k.set.Newest)}
			err := r.Vault.Update(func(tx *storage.Tx) error {
				return errors.Join(fleet.PutCard(tx, record), rekeyingTable.Put(tx, record.ID, record.Label))
			})
			begun = err == nil
			return err
		})
	})
	entry := app.Entry{Kind: "card.rekeyed", Card: record.Label, Summary: fmt.Sprintf("Re-keyed to generation %d of %s", k.set.Newest, k.set.Name)}
	switch {
	case err != nil && begun:
		entry.Outcome, entry.Summary = failureOutcome(err), "The re-keying of "+record.Label+" was not finished"
		return rekeyedCard{}, &app.Problem{
			What: entry.Summary, Card: app.AfterWrite(err), Err: errors.Join(err, r.Record(entry)),
			Advice: "Re-key the same card again to finish it. Its data is safe.", Next: []app.Action{{Label: "Finish it", Command: "acos rekey"}},
		}
	case err != nil:
		return rekeyedCard{}, err
	}
	// A card that was up to date may be one whose last answer was lost.
	record.Keys = []fleet.Holding{k.set.holding(card.Label.Generation)}
	err = r.Vault.Update(func(tx *storage.Tx) error {
		_, open, err := rekeyingTable.Get(tx, record.ID)
		if open {
			count := mirror(k.set, sam, func(d *detail) { d.Rekeyed++ })
			err = errors.Join(err, rekeyingTable.Delete(tx, record.ID), r.Log(tx, entry), fleet.Seen(r.Desk, tx, system, serialOf(sam), count))
		}
		return errors.Join(err, fleet.PutCard(tx, record))
	})
	if err != nil && begun {
		err = &app.Problem{What: record.Label + " was re-keyed, but the vault could not record that", Card: app.Changed, Err: err}
	}
	return rekeyedCard{record.Label, int(from), int(card.Label.Generation)}, err
}
