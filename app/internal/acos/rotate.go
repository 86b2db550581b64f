package acos

import (
	"cmp"
	"fmt"
	"math"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/keyring"
	"samdesk/storage"
)

// setJob is a job on one key set that touches no chip.
func setJob(command, title, summary string, plan func(*app.Run, keySet) (*app.Plan, error)) app.Job {
	return app.Job{
		Command: command, Title: title, Summary: summary, Example: "samdesk " + command + " transit",
		Screen: app.SAMsScreen, Group: rotationGroup, Roles: app.Administrators, Steps: app.Ask("Key set", setField(true)),
		Plan: func(r *app.Run) (*app.Plan, error) {
			set, err := setNamed(r.Desk, r.In["key-set"])
			if err != nil {
				return nil, err
			}
			return plan(r, set)
		},
	}
}

// advance saves a set whose generations have changed, and says what is next.
func (s keySet) advance(r *app.Run, entry app.Entry, g keyset.Generation, state keyring.State, roots ...root) (app.Result, error) {
	gone, err := s.destroyed(r.Desk, g)
	if err != nil {
		return app.Result{}, err
	}
	setState := func(tx *storage.Tx) error {
		if gone {
			return nil
		}
		return keyring.SetState(r, tx, s.Name, int(g), state)
	}
	if err := s.save(r, entry, setState, roots...); err != nil {
		return app.Result{}, err
	}
	now, err := s.standing(r.Desk)
	result := now.result(nil)
	result.Headline = entry.Summary
	return result, err
}

// destroyed reports whether a generation's key has been erased from the key ring.
func (s keySet) destroyed(d *app.Desk, g keyset.Generation) (bool, error) {
	all, err := keyring.Generations(d, s.Name)
	return len(all) >= int(g) && all[g-1].State == keyring.Destroyed, err
}

func rotateJob() app.Job {
	return setJob("acos rotate", "Rotate keys", "Makes a key set's next generation, which SAMs then hold beside the present one.", planRotate)
}

func planRotate(r *app.Run, set keySet) (*app.Plan, error) {
	if set.rotating() {
		return nil, &app.Problem{
			What:   fmt.Sprintf("The rotation of %s to generation %d is still under way, and a SAM holds two generations at most", set.Name, set.Newest),
			Advice: fmt.Sprintf("See what is left with `samdesk acos status`, then retire generation %d.", set.Oldest),
			Next:   []app.Action{set.action("See what is left", "acos status")},
		}
	}
	if set.Newest == math.MaxUint8 {
		return nil, fmt.Errorf("the key set %s has had its %d generations: create another", set.Name, math.MaxUint8)
	}
	set.Newest++
	plan := &app.Plan{
		Summary: fmt.Sprintf("Generation %d of %s will be saved in the vault. No SAM or card changes yet, and all keep working. Afterwards, on any "+
			"day: update the master SAM, the tills' SAMs and the issuing SAM; re-key the cards; retire generation %d.", set.Newest, set.Name, set.Oldest),
		Button: fmt.Sprintf("Make generation %d", set.Newest),
	}
	next, err := findRoot(r, plan, set.Name, int(set.Newest))
	plan.Do = func() (app.Result, error) {
		entry := app.Entry{Kind: "key.rotation", Summary: fmt.Sprintf("Generation %d of key set %s made", set.Newest, set.Name), Details: plan.Facts}
		return set.advance(r, entry, set.Oldest, keyring.VerifyOnly, next)
	}
	return plan, err
}

func retireJob() app.Job {
	return setJob("acos retire", "Retire the old generation", "Ends a rotation, after showing which SAMs and cards still need the old keys.", planRetire)
}

func planRetire(r *app.Run, set keySet) (*app.Plan, error) {
	if !set.rotating() {
		return nil, fmt.Errorf("the key set %s has only generation %d, so there is none to retire", set.Name, set.Newest)
	}
	now, err := set.standing(r.Desk)
	if err != nil {
		return nil, err
	}
	cards, err := fleet.CardsNeeding(r.Desk, set.Name, int(set.Oldest))
	if err != nil {
		return nil, err
	}
	old, sams := set.Oldest, now.lacking(keyset.Templates()...)
	plan := &app.Plan{
		Summary: fmt.Sprintf("Generation %d of %s will be retired: this desk refuses its cards, and each SAM wipes it at its next update.", old, set.Name),
		Button:  fmt.Sprintf("Retire generation %d", old), Sensitive: true,
	}
	plan.AddFact("SAMs that still need it", fmt.Sprint(len(sams)))
	plan.AddFact("Cards that still need it", fmt.Sprint(len(cards)))
	if len(sams)+len(cards) > 0 {
		plan.Table = dependantTable(sams, cards)
		plan.Confirm(fmt.Sprintf("%s and %s will stop working. A card that is not re-keyed first cannot spend its balance.",
			app.Count(len(sams), "SAM"), app.Count(len(cards), "card")))
	}
	set.Oldest = set.Newest
	plan.Do = func() (app.Result, error) {
		entry := app.Entry{Kind: "key.rotation", Summary: fmt.Sprintf("Generation %d of key set %s retired", old, set.Name), Details: plan.Facts}
		return set.advance(r, entry, old, keyring.Retired)
	}
	return plan, nil
}

// mostShown is how many cards a table lists.
const mostShown = 1000

func dependantTable(sams []fleet.SAM, cards []fleet.Card) *app.Table {
	table := &app.Table{Columns: []string{"Still needs it", "Which", "Holder or product"}}
	for _, sam := range sams {
		table.Add(sam.Role+" SAM", sam.Serial, sam.Holder)
	}
	for _, card := range cards[:min(len(cards), mostShown)] {
		table.Add("card", card.Label, card.Product)
	}
	if len(cards) > mostShown {
		table.Add("card", fmt.Sprintf("and %d more", len(cards)-mostShown), "")
	}
	return table
}

func reinstateJob() app.Job {
	return setJob("acos reinstate", "Bring the retired generation back", "Reopens a rotation, so that a card that came too late can be re-keyed.", planReinstate)
}

func planReinstate(r *app.Run, set keySet) (*app.Plan, error) {
	if set.rotating() || set.Newest == 1 {
		return nil, fmt.Errorf("the key set %s has no retired generation that fits beside generation %s", set.Name, generations(set.live()))
	}
	set.Oldest--
	if gone, err := set.destroyed(r.Desk, set.Oldest); gone || err != nil {
		return nil, cmp.Or(err, fmt.Errorf("generation %d of %s has been destroyed", set.Oldest, set.Name))
	}
	return &app.Plan{
		Summary:  fmt.Sprintf("Generation %d of %s will be in use again. SAMs that have wiped it need an update.", set.Oldest, set.Name),
		Warnings: []string{"If it was retired because a SAM was lost, cards made with that SAM will be accepted again."},
		Button:   fmt.Sprintf("Bring generation %d back", set.Oldest), Sensitive: true,
		Do: func() (app.Result, error) {
			entry := app.Entry{Kind: "key.rotation", Summary: fmt.Sprintf("Generation %d of key set %s is in use again", set.Oldest, set.Name)}
			return set.advance(r, entry, set.Oldest, keyring.VerifyOnly)
		},
	}, nil
}
