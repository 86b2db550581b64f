package wdcmc

import (
	"errors"
	"fmt"
	"strings"

	"samdesk/app"
	"samdesk/domain/wdcmc"
)

const keysChoice = "keys"

var (
	pinChoices = []app.Choice{{Value: "pin1", Label: "PIN 1, the agent's"}, {Value: "pin2", Label: "PIN 2, the administrator's"}}
	pinNamed   = map[string]wdcmc.Credential{"pin1": wdcmc.PIN1, "pin2": wdcmc.PIN2}
)

func unblockJob() app.Job {
	choices := append([]app.Choice{{Value: keysChoice, Label: "The keys in use"}}, pinChoices...)
	return app.Job{
		Command: "wdcmc unblock", Title: "Unblock a SAM's key or PIN", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Gives a PIN of a WD-CMC SAM, or its keys in use, their tries back.",
		Example: `samdesk wdcmc unblock --what pin1 --sam "SAM slot" --master-sam "Card slot"`,
		Steps: []app.Step{
			{Title: "What", Fields: []app.Field{{Name: "what", Label: "Unblock", Help: "What the SAM has blocked.", Kind: app.OneOf, Choices: app.Fixed(choices...)}}},
			linkStep("Holds the blocked SAM."),
		},
		Plan: planUnblock,
	}
}

func planUnblock(r *app.Run) (*app.Plan, error) {
	sam, _, err := inspectLink(r)
	if err != nil {
		return nil, err
	}
	pin, isPIN := pinNamed[r.In["what"]]
	plan := &app.Plan{Button: "Unblock", Assumes: []app.Assumption{assumeSharedKey}}
	switch {
	case isPIN:
		plan.Summary = fmt.Sprintf("%s of %s will get its three tries back. Its value stays.", pin, sam.name())
		plan.Do = serve(r, sam.label, "sam.unblocked", func(sam *held, link *wdcmc.Link) (string, error) {
			if err := link.UnblockPIN(pin); err != nil {
				return "", err
			}
			return fmt.Sprintf("%s of %s unblocked", pin, sam.name()), errors.Join(
				r.ForgetFailures(sam.counter(pin)), sam.save(r.Desk, app.Entry{}, func(rec *record) { rec.setBlocked(pin, false) }))
		})
	case len(sam.rec.Usable) == 0 || sam.rec.Unfinished != "":
		return nil, &app.Problem{
			What: "This vault does not know which key set " + sam.name() + " should have unlocked", Card: app.Unchanged,
			Advice: "Rotate it, which also unblocks its keys.", Next: []app.Action{{Label: "Rotate", Command: "wdcmc rotate"}},
		}
	default:
		plan.Summary = fmt.Sprintf("Every blocked key of %s in %s will be unblocked. Other keys stay locked.", setNames(sam.rec.Usable), sam.name())
		plan.Do = serve(r, sam.label, "sam.unblocked", unblockKeys)
	}
	return plan, nil
}

func unblockKeys(sam *held, link *wdcmc.Link) (string, error) {
	var unblocked []string
	for _, set := range sam.rec.Usable {
		purposes, err := link.Unlock(set)
		if err != nil {
			return "", err
		}
		for _, purpose := range purposes {
			unblocked = append(unblocked, purpose.Title()+" key of set "+set.String())
		}
	}
	if len(unblocked) == 0 {
		return "No key of " + sam.name() + " was blocked", nil
	}
	return "Unblocked in " + sam.name() + ": " + strings.Join(unblocked, ", "), nil
}

// serve is the Do of a job whose work, in an open link, can simply be repeated.
func serve(r *app.Run, label wdcmc.Label, kind string, work func(*held, *wdcmc.Link) (headline string, err error)) func() (app.Result, error) {
	return func() (done app.Result, err error) {
		err = holdLink(r, label.Serial.String(), func(sam *held, link *wdcmc.Link) error {
			if err := link.Open(); err != nil {
				return unchanged(err)
			}
			headline, err := work(sam, link)
			if app.Explain(err).Card == app.Unchanged {
				return err
			}
			if err != nil {
				return failed(r, label, kind, &app.Problem{What: "The work on " + sam.name() + " was not finished", Advice: "Run this job again.", Err: err})
			}
			if err := sam.save(r.Desk, app.Entry{Kind: kind, Summary: headline}, func(*record) {}); err != nil {
				return err
			}
			done, err = result(r.Desk, headline, label.Serial.String())
			return err
		})
		return done, err
	}
}

func changePINJob() app.Job {
	return app.Job{
		Command: "wdcmc pin", Title: "Change a SAM's PIN", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Replaces a PIN of a WD-CMC SAM, given the present one.",
		Example: `samdesk wdcmc pin --which pin1 --sam-pin-file old --new-pin-file new --sam "SAM slot" --master-sam "Card slot"`,
		Steps: []app.Step{
			{Title: "PIN", Text: "The SAM asks for the present PIN. If that is forgotten, the SAM must be replaced.", Fields: []app.Field{
				{Name: "which", Label: "PIN", Help: "Which of the two.", Kind: app.OneOf, Default: "pin1", Choices: app.Fixed(pinChoices...)},
				pinField("sam-pin", "Present PIN", "A wrong one costs one of three tries."),
				newPINField("new-pin", "New PIN", "4 to 8 digits."),
			}},
			linkStep("Holds the SAM whose PIN changes."),
		},
		Plan: planChangePIN,
	}
}

func planChangePIN(r *app.Run) (*app.Plan, error) {
	sam, f, err := inspectLink(r)
	if err != nil {
		return nil, err
	}
	cardMaster, err := f.openCardMaster(r.Desk)
	if err != nil {
		return nil, err
	}
	which := pinNamed[r.In["which"]]
	return &app.Plan{
		Summary: fmt.Sprintf("%s of %s will be changed, and the new one tried.", which, sam.name()),
		Button:  "Change the PIN", Assumes: []app.Assumption{assumeSharedKey, assumePINs},
		Do: serve(r, sam.label, "sam.pin-changed", func(sam *held, link *wdcmc.Link) (string, error) {
			if err := sam.VerifyPIN(which, pinOf(r.In, "sam-pin")); err != nil {
				return "", unchanged(err)
			}
			err := link.ChangePIN(which, pinOf(r.In, "new-pin"), cardMaster)
			if app.AfterWrite(err) == app.MaybeChanged {
				err = &app.Problem{Advice: "If the SAM then refuses the present PIN, it has the new one.", Err: err}
			}
			return fmt.Sprintf("%s of %s changed", which, sam.name()), err
		}),
	}, r.CheckTries(sam.counter(which))
}
