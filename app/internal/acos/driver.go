package acos

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/issue"
	"samdesk/domain/acos6"
	"samdesk/domain/apdu"
	"samdesk/storage"
)

// driver issues the cards of one product with the run's issuing SAM.
type driver struct {
	*product
	set keySet
}

func (p *product) set(d *app.Desk) (keySet, error) {
	set, err := setNamed(d, p.keySet)
	return set, p.document.Fault("key_set", err)
}

// WithKeys implements [issue.KeyedProduct], so that a run that only checks
// also notices a key set that the vault lacks.
func (p *product) WithKeys(d *app.Desk) (issue.Product, error) {
	_, err := p.set(d)
	return p, err
}

// Driver implements [issue.Product]. It tries the SAM and its PIN at once, so
// that the review already shows what is wrong with them.
func (p *product) Driver(r *app.Run, plan *app.Plan) (issue.Driver, error) {
	set, err := p.set(r.Desk)
	if err != nil {
		return nil, err
	}
	d := driver{p, set}
	var generation keyset.Generation
	err = d.withSAM(r, func(sam *keyset.SAM) error {
		generation = slices.Max(sam.Generations())
		plan.AddFact("Issuing SAM", serialOf(sam))
		plan.AddFact("Keys", fmt.Sprintf("generation %d of %s, diversified for each card", generation, set.Name))
		return nil
	})
	if err != nil {
		return nil, err
	}
	now, err := set.standing(r.Desk)
	if generation < set.Newest {
		plan.Warnings = append(plan.Warnings, fmt.Sprintf("The SAM does not have generation %d yet, so these cards will need re-keying.", set.Newest))
	} else if warning := now.tillWarning(); warning != "" && p.columns[0] == purseIDColumn {
		plan.Warnings = append(plan.Warnings, warning)
	}
	if p.kind != keyset.ACOS6 {
		plan.AddFact("Mind", "These cards take their own keys in clear: issue them at a desk that you trust")
	}
	if p.forEver != "" {
		plan.Irreversible = append(plan.Irreversible, app.Irreversible{What: p.forEver, Implied: true})
	}
	plan.Assumes = append(plan.Assumes, p.assumes...)
	return d, err
}

// withSAM lends the issuing SAM, unlocked, and with a generation that is in use.
func (d driver) withSAM(r *app.Run, use func(*keyset.SAM) error) error {
	var failure error
	err := holdSAM(r, r.In["sam"], func(sam *keyset.SAM) error {
		if sam.State != keyset.InService {
			return notInService(sam)
		}
		if err := sam.Serves(d.set.ID, keyset.Issuing); err != nil {
			return err
		}
		if held := sam.Generations(); len(held) == 0 || slices.Max(held) < d.set.Oldest {
			return &keyset.MissingGenerationError{Needed: d.set.Newest, Held: held}
		}
		if err := unlock(r, d.set, sam, r.In["sam-pin"]); err != nil {
			return err
		}
		failure = use(sam)
		return nil
	})
	// What use did to the card is for the batch to say.
	if failure != nil {
		return failure
	}
	return err
}

func (driver) Dialect() apdu.Dialect { return acos6.CardDialect() }

// FinishesHeldCards implements [issue.Finisher].
func (driver) FinishesHeldCards() {}

// Issue implements [issue.Driver].
func (d driver) Issue(held apdu.Card, turn *issue.Turn) error {
	card, err := keyset.OpenCard(held, d.framing)
	if errors.Is(err, keyset.ErrNotCard) {
		return issue.Unsuitable(fmt.Sprintf("This is not an %s card", d.kind))
	}
	if err != nil {
		return err
	}
	// A card that has left cannot be closed, and needs no closing.
	defer func() { _ = card.Close() }()
	item, err := d.rowFor(card, turn)
	if err != nil {
		return err
	}
	r, begun := turn.Run, false
	sum := sha256.Sum256([]byte(item.ID))
	err = d.withSAM(r, func(sam *keyset.SAM) error {
		return guardCard(r, card, func() error {
			return card.Issue(sam, d.plan(item.Row), keyset.Tag(sum[:]), r.Random, func() error {
				d.record(turn, item, sam, card)
				err := turn.Begin()
				begun = err == nil
				return err
			})
		})
	})
	keyless := card.Kind == keyset.Ultralight && errors.Is(err, acos6.ErrNotGenuine)
	if !begun && (keyless || errors.Is(err, keyset.ErrOtherRow) || errors.Is(err, keyset.ErrOtherSet)) {
		return issue.Unsuitable(err.Error())
	}
	return err
}

// rowFor returns the held row that was begun on the card, or else the next one.
func (d driver) rowFor(card *keyset.Card, turn *issue.Turn) (issue.Item, error) {
	if card.Kind != d.kind {
		return issue.Item{}, issue.Unsuitable(fmt.Sprintf("This is an %s card, and %s needs %s", card.Kind, d.Name(), d.kind))
	}
	item, begun, err := turn.Finish(cardName(card), "")
	switch {
	case begun || err != nil:
		return item, err
	case card.State == keyset.Foreign:
		return item, issue.Unsuitable("This card is not blank, and Samdesk did not issue it")
	case card.State == keyset.InService || card.State == keyset.Rekeying:
		return item, issue.Unsuitable("This card has been issued already")
	}
	return turn.Next(cardName(card))
}

func (d driver) record(turn *issue.Turn, item issue.Item, sam *keyset.SAM, card *keyset.Card) {
	turn.Note("Chip", cardName(card))
	turn.Note("Issuing SAM", serialOf(sam))
	turn.WithOutcome(func(tx *storage.Tx, issued bool) error {
		if !issued {
			return nil
		}
		record := fleet.Card{
			System: system, ID: cardName(card), Label: item.Label, Product: d.Name(), Keys: []fleet.Holding{d.set.holding(card.Label.Generation)},
		}
		count := mirror(d.set, sam, func(d *detail) { d.Issued++ })
		return errors.Join(fleet.PutCard(tx, record), fleet.Seen(turn.Run.Desk, tx, system, serialOf(sam), count))
	})
}
