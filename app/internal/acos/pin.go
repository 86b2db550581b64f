package acos

import (
	"errors"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
)

func pinJob() app.Job {
	return app.Job{
		Command: "acos pin", Title: "Change a SAM's PIN", Screen: app.SAMsScreen, Group: samGroup,
		Summary: "Replaces the PIN of an ACOS6-SAM, given the present one.", Example: `samdesk acos pin --sam "ACS ACR39U 00 01"`,
		Steps: app.Ask("SAM", samField("Holds the SAM."), pinField("Present PIN"), newPINField(), expectField()),
		Do: func(r *app.Run) (result app.Result, err error) {
			_, err = review(r, func(sam *keyset.SAM) error {
				if sam.State != keyset.InService {
					return notInService(sam)
				}
				set, _, err := setWithID(r.Desk, sam.Set)
				if err == nil {
					err = unlock(r, set, sam, r.In["sam-pin"])
				}
				if err != nil {
					return err
				}
				result, err = replacePIN(r, set, sam, "changed", func() error {
					if err := sam.ChangePIN(r.In["new-pin"]); err != nil {
						return err
					}
					return sam.Unlock(r.In["new-pin"])
				})
				return err
			})
			return result, err
		},
	}
}

// replacePIN records a change of PIN, which is one command and so never half done.
func replacePIN(r *app.Run, set keySet, sam *keyset.SAM, verb string, write func() error) (app.Result, error) {
	entry := app.Entry{Kind: "sam.pin", Card: samName(sam), Summary: "PIN of " + samName(sam) + " " + verb}
	if err := r.Authenticate(keyGuard(samName(sam)), write); err != nil {
		if errors.Is(err, app.ErrLastTry) {
			return app.Result{}, err
		}
		entry.Outcome, entry.Summary = failureOutcome(err), "The change of the PIN of "+samName(sam)+" was cut short"
		return app.Result{}, &app.Problem{
			What: entry.Summary, Card: app.AfterWrite(err), Err: errors.Join(err, r.Record(entry)),
			Advice: "The SAM has either the new PIN or the old one. Try the new one first.",
		}
	}
	err := errors.Join(
		r.ForgetFailures(pinGuard(samName(sam), keyset.PINTries)),
		fleet.Record(r.Desk, system, serialOf(sam), entry, mirror(set, sam, func(d *detail) { d.PINFailures = 0 })))
	if err != nil {
		return app.Result{}, &app.Problem{What: entry.Summary + ", but the vault could not record that", Card: app.Changed, Err: err}
	}
	return samResult(entry.Summary, set, sam, nil), nil
}

func unblockJob() app.Job {
	return app.Job{
		Command: "acos unblock", Title: "Reset a SAM's PIN", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Gives an ACOS6-SAM whose PIN is blocked or forgotten a new one.", Example: `samdesk acos unblock --sam "ACS ACR39U 00 01"`,
		Steps: app.Ask("SAM", samField("Holds the SAM."), newPINField(), expectField()),
		Plan:  planUnblock,
	}
}

func planUnblock(r *app.Run) (*app.Plan, error) {
	plan := &app.Plan{Summary: "The SAM will get the new PIN, with all its tries. Its keys stay as they are.", Button: "Reset the PIN"}
	var set keySet
	var roots keyset.Roots
	again, err := review(r, func(sam *keyset.SAM) (err error) {
		if set, err = setOf(r.Desk, sam); err == nil {
			roots, err = set.roots(r.Desk)
		}
		// A master SAM's PIN is as good as the keys themselves.
		plan.Facts, plan.Sensitive = samFacts(set, sam), sam.Template == keyset.Master
		return err
	})
	plan.Do = func() (result app.Result, err error) {
		err = again(func(sam *keyset.SAM) error {
			result, err = replacePIN(r, set, sam, "reset", func() error { return sam.ResetPIN(roots, r.In["new-pin"], r.Random) })
			return err
		})
		return result, err
	}
	return plan, err
}
