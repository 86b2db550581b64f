package wdcmc

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/domain/wdcmc"
)

func rotateJob() app.Job {
	step := linkStep("Holds the SAM to switch.")
	step.Fields = append(step.Fields, app.Field{
		Name: "back", Label: "Go back to the old keys", Kind: app.Switch, Advanced: true,
		Help: "Undoes the family's rotation. Give it for the first SAM only.",
	})
	return app.Job{
		Command: "wdcmc rotate", Title: "Rotate to the standby keys", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Switches a WD-CMC SAM to its standby keys, and locks the old ones.",
		Example: `samdesk wdcmc rotate --sam "SAM slot" --master-sam "Card slot"`,
		Steps:   []app.Step{step},
		Plan:    planRotate,
	}
}

func rotateAction(serial string) app.Action {
	return app.Action{Label: "Rotate", Command: "wdcmc rotate", Values: app.Values{serialField: serial}}
}

// planRotate starts a family's rotation with its first SAM. Later SAMs follow,
// so running it twice never switches a SAM back.
func planRotate(r *app.Run) (*app.Plan, error) {
	sam, f, err := inspectLink(r)
	if err != nil {
		return nil, err
	}
	if r.In.Bool("back") && !f.Rotated {
		return nil, unchanged(fmt.Errorf("key family %s has not been rotated, so there is nothing to go back to", f.ID))
	}
	starts := !f.Rotated || r.In.Bool("back")
	if starts {
		f.InUse, f.Rotated = f.InUse.Other(), true
	}
	plan := &app.Plan{
		Summary: fmt.Sprintf("%s will switch to key set %s, and lock set %s.", sam.name(), f.InUse, f.InUse.Other()),
		Button:  "Rotate the SAM", Assumes: []app.Assumption{assumeSharedKey},
		Do: func() (app.Result, error) { return rotate(r, sam.label, f) },
	}
	if !starts && sam.known && !f.behind(sam.rec) {
		plan.Summary, plan.Button = fmt.Sprintf("%s is on key set %s already. Its locks will only be checked.", sam.name(), f.InUse), "Check the SAM"
	}
	if starts {
		plan.AddFact("Key family", f.ID.String()+": this starts its rotation")
	}
	return plan, warnOfRotation(r.Desk, plan, f, sam.label)
}

func stillBehind(d *app.Desk, f family, except wdcmc.ID) ([]record, error) {
	records, err := recordsInUse(d)
	return slices.DeleteFunc(records, func(rec record) bool { return !f.behind(rec) || rec.Serial == except.String() }), err
}

func warnOfRotation(d *app.Desk, plan *app.Plan, f family, label wdcmc.Label) error {
	behind, err := stillBehind(d, f, label.Serial)
	if err != nil {
		return err
	}
	plan.AddFact("Still to follow", cmp.Or(names(behind), "no other SAM"))
	if label.Type == wdcmc.PersonalisationSAM && slices.ContainsFunc(behind, func(rec record) bool { return rec.Type.Trades() }) {
		plan.Warnings = append(plan.Warnings, fmt.Sprintf(
			"Cards issued from now on lack set %s, so they fail at tills whose SAMs are behind. It is better to rotate this SAM last.", f.InUse.Other()))
	}
	tallies, err := fleet.Tallies(d, scheme)
	having := func(set wdcmc.Set) (cards int) {
		for _, t := range tallies {
			if key := f.Sets[set].Keys[wdcmc.Signature]; t.Key == key.Key && t.Generation == key.Generation {
				cards += t.Cards
			}
		}
		return cards
	}
	if lacking := having(f.InUse.Other()) - having(f.InUse); lacking > 0 && label.Type.Trades() {
		plan.Confirm(fmt.Sprintf("This SAM stops serving the cards that were issued without set %s: at least %s.", f.InUse, app.Count(lacking, "card")))
	}
	return err
}

func names(records []record) string {
	const most = 8
	var all []string
	for _, rec := range records[:min(len(records), most)] {
		all = append(all, rec.name())
	}
	if len(records) > most {
		all = append(all, fmt.Sprintf("and %d more", len(records)-most))
	}
	return strings.Join(all, ", ")
}

func rotate(r *app.Run, label wdcmc.Label, f family) (app.Result, error) {
	serial, headline := label.Serial.String(), fmt.Sprintf("%s is on key set %s", nameOf(label), f.InUse)
	again := rotateAction(serial)
	again.Label = "Finish the rotation"
	err := holdLink(r, serial, func(sam *held, link *wdcmc.Link) error {
		if err := link.Open(); err != nil {
			return unchanged(err)
		}
		err := sam.save(r.Desk, app.Entry{}, func(rec *record) {
			rec.Usable, rec.Unfinished, rec.Resume = wdcmc.Sets(), "its switch to key set "+f.InUse.String()+" was begun and not completed", &again
		}, f.put)
		if err != nil {
			return unchanged(err)
		}
		r.NoteKeyChange()
		if err := link.Switch(f.InUse); err != nil {
			return failed(r, label, "sam.rotated", &app.Problem{
				What: "The rotation of " + sam.name() + " is not finished", Advice: "Put it back and rotate it again.", Next: []app.Action{again}, Err: err,
			})
		}
		return sam.save(r.Desk, app.Entry{Kind: "sam.rotated", Summary: headline}, func(rec *record) {
			rec.State, rec.Usable, rec.Unfinished, rec.Resume = fleet.InService, []wdcmc.Set{f.InUse}, "", nil
		})
	})
	if err != nil {
		return app.Result{}, err
	}
	done, err := result(r.Desk, headline, serial)
	behind, failure := stillBehind(r.Desk, f, label.Serial)
	if done.AddFact("Still to follow", cmp.Or(names(behind), "no other SAM")); len(behind) > 0 {
		done.Next = []app.Action{{Label: "Rotate the next SAM", Command: "wdcmc rotate"}}
	}
	return done, cmp.Or(err, failure)
}
