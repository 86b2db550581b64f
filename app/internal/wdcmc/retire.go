package wdcmc

import (
	"errors"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/domain/wdcmc"
	"samdesk/storage"
)

func retireJob() app.Job {
	reader := samReader("Holds the SAM to block.")
	reader.When = func(_ *app.Desk, in app.Values) bool { return !in.Bool("absent") }
	return app.Job{
		Command: "wdcmc retire", Title: "Retire a SAM", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Blocks a WD-CMC SAM for good, and takes it off the list of those in use.",
		Example: `samdesk wdcmc retire 1A2B3C4D --sam "SAM slot" --yes`,
		Steps: app.Ask("SAM", fleet.Field(system),
			app.Field{Name: "absent", Label: "The SAM is destroyed or dead", Help: "Only its record changes.", Kind: app.Switch}, reader),
		Plan: planRetire,
	}
}

func retireAction(serial string) app.Action {
	return app.Action{Label: "Retire " + serial, Command: "wdcmc retire", Values: app.Values{serialField: serial}}
}

func markRetired(rec *record) { rec.State, rec.Unfinished, rec.Resume = fleet.Retired, "", nil }

func planRetire(r *app.Run) (*app.Plan, error) {
	rec, _, err := findRecord(r.Desk, r.In[serialField])
	if err != nil {
		return nil, err
	}
	plan := &app.Plan{Facts: factsNamed(rec.Facts(), "Holder", "State", "Keys", "Replaced by"), Button: "Retire the SAM", Sensitive: true}
	if err := warnOfLastMaster(r.Desk, plan, rec); err != nil {
		return nil, err
	}
	if !r.In.Bool("absent") {
		return plan, planBlock(r, plan, rec)
	}
	plan.Summary = rec.name() + " will be marked as retired, without being blocked."
	plan.Warnings = append(plan.Warnings, "If it still works, whoever has it can use its keys elsewhere.")
	plan.Confirm("This desk will never accept " + rec.name() + " again.")
	plan.Do = func() (app.Result, error) {
		entry := app.Entry{Kind: "sam.retired", Card: rec.ID(), Summary: rec.name() + " marked as retired"}
		err := r.Vault.Update(func(tx *storage.Tx) error { return errors.Join(change(tx, rec.Serial, markRetired), r.Log(tx, entry)) })
		if err != nil {
			return app.Result{}, err
		}
		return result(r.Desk, entry.Summary, rec.Serial)
	}
	return plan, nil
}

func warnOfLastMaster(d *app.Desk, plan *app.Plan, retiring record) error {
	records, err := recordsInUse(d)
	served := 0
	for _, rec := range records {
		switch {
		case rec.Family != retiring.Family || rec.Serial == retiring.Serial:
		case rec.Type == wdcmc.MasterSAM:
			return err
		default:
			served++
		}
	}
	if retiring.Type == wdcmc.MasterSAM && served > 0 {
		plan.Warnings = append(plan.Warnings, "This is the only Master SAM of "+app.Count(served, "SAM")+" in use. Rotating, unblocking and issuing with them need one.")
	}
	return err
}

func planBlock(r *app.Run, plan *app.Plan, rec record) error {
	var f family
	err := holdSAM(r, samField, func(sam *held) (err error) {
		if err = sam.is(rec.Serial); err == nil {
			f, err = familyOf(r.Desk, sam.label)
		}
		if err == nil && sam.label.Stage == wdcmc.ChangingKey {
			err = unchanged(errors.New("the SAM holds no keys yet, and its key 00 is in doubt: finish it, or retire it as absent (--absent)"))
		}
		return err
	})
	if err != nil {
		return err
	}
	cardMaster, err := f.openCardMaster(r.Desk)
	plan.Summary = rec.name() + " will be blocked, and marked as retired."
	plan.Confirm(rec.name() + " moves to BLOCKED, and will never work again.")
	plan.Do = func() (app.Result, error) {
		headline := rec.name() + " blocked and retired"
		err := holdSAM(r, samField, func(sam *held) error {
			if err := sam.is(rec.Serial); err != nil {
				return err
			}
			if err := sam.Block(cardMaster); app.AfterWrite(err) == app.MaybeChanged {
				return failed(r, sam.label, "sam.retired", &app.Problem{What: sam.name() + " may not be blocked yet", Advice: "Put it back and retire it again.", Err: err})
			} else if err != nil {
				return unchanged(err)
			}
			return sam.save(r.Desk, app.Entry{Kind: "sam.retired", Summary: headline}, markRetired)
		})
		if err != nil {
			return app.Result{}, err
		}
		return result(r.Desk, headline, rec.Serial)
	}
	return err
}
