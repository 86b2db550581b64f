package acos

import (
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
)

// describeUpdate fills in the review of bringing a SAM to a set's live generations.
func describeUpdate(plan *app.Plan, set keySet, sam *keyset.SAM, wanted [2]keyset.Bank) {
	plan.Facts, plan.Button = samFacts(set, sam), "Update the SAM"
	plan.Summary = "The SAM is up to date. Nothing will be written."
	var added []keyset.Generation
	for i, bank := range sam.Banks {
		if bank == wanted[i] {
			continue
		}
		plan.Summary = fmt.Sprintf("The SAM will hold just the generations in use (%s). Each key that is written is proved.", generations(set.live()))
		if wanted[i].Ready {
			added = append(added, wanted[i].Generation)
		}
		switch {
		case bank.Ready && bank.Generation > set.Newest:
			plan.Confirm(fmt.Sprintf("The SAM's generation %d is wiped, although it is newer than any in this vault. Is this an old backup?", bank.Generation))
		case bank.Ready && bank.Generation == wanted[i].Generation:
			plan.Confirm(fmt.Sprintf("The SAM's generation %d is not this vault's, and is replaced: the cards that have it stop working.", bank.Generation))
		case bank.Generation != 0 && bank.Generation != wanted[i].Generation:
			plan.AddFact("To be wiped", fmt.Sprintf("generation %d", bank.Generation))
		}
	}
	if slices.Sort(added); len(added) > 0 {
		plan.AddFact("To be written", fmt.Sprintf("generation %s: %s", generations(added), purposeNames(sam.Template.Keys())))
	}
}

// update runs a write that brings a SAM to the live generations.
func update(r *app.Run, set keySet, sam *keyset.SAM, resume app.Action, write func() error) (app.Result, error) {
	step := samStep{
		kind: "sam.updated", name: "the update", done: fmt.Sprintf("%s is up to date with key set %s", samName(sam), set.Name),
		resume: resume, finish: mirror(set, sam, nil), intend: mirror(set, sam, nil),
	}
	if err := step.run(r, sam, write); err != nil {
		return app.Result{}, err
	}
	result := samResult(step.done, set, sam, nil)
	now, err := set.standing(r.Desk)
	result.AddFact("Key set's progress", now.sentence())
	result.Next = append(result.Next, now.next()...)
	return result, err
}

func loadJob() app.Job {
	return app.Job{
		Command: "acos load", Title: "Update the master SAM", Screen: app.SAMsScreen, Group: rotationGroup, Roles: app.Administrators,
		Summary: "Brings a master SAM to the vault's generations, under encrypted secure messaging.", Example: `samdesk acos load --sam "ACS ACR39U 00 01"`,
		Steps: app.Ask("SAM", samField("Holds the master SAM."), expectField()),
		Plan:  planLoad,
	}
}

func planLoad(r *app.Run) (*app.Plan, error) {
	plan := &app.Plan{}
	var set keySet
	var roots keyset.Roots
	again, err := review(r, func(sam *keyset.SAM) (err error) {
		if set, err = setOf(r.Desk, sam); err != nil {
			return err
		}
		if sam.Template != keyset.Master {
			return &app.Problem{
				What:   fmt.Sprintf("%s was set up as %s, and takes keys only from a master SAM", samName(sam), sam.Template),
				Advice: "Use `samdesk acos inject`.", Next: []app.Action{updateAction(sam.Template, serialOf(sam))},
			}
		}
		if roots, err = set.roots(r.Desk); err != nil {
			return err
		}
		wanted, err := roots.Banks()
		describeUpdate(plan, set, sam, wanted)
		return err
	})
	plan.Do = func() (result app.Result, err error) {
		err = again(func(sam *keyset.SAM) error {
			result, err = update(r, set, sam, updateAction(keyset.Master, serialOf(sam)), func() error { return sam.Load(roots, r.Random) })
			return err
		})
		return result, err
	}
	return plan, err
}
