package acos

import (
	"cmp"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
)

func findingsTable(findings []keyset.Finding) *app.Table {
	table := &app.Table{Columns: []string{"Result", "Check", "Seen"}}
	for _, f := range findings {
		table.Add(map[bool]string{true: "passed", false: "FAILED"}[f.OK], f.Claim, f.Seen)
	}
	return table
}

// check returns the findings if all are good, and otherwise a problem with the bad ones.
func check(r *app.Run, sam *keyset.SAM, roots keyset.Roots, pin string) ([]keyset.Finding, error) {
	findings, err := sam.Check(roots, pin, r.Random)
	failed := slices.DeleteFunc(slices.Clone(findings), func(f keyset.Finding) bool { return f.OK })
	if err != nil || len(failed) == 0 {
		return findings, err
	}
	problem := &app.Problem{
		What: fmt.Sprintf("%s failed %d of %d checks", samName(sam), len(failed), len(findings)), Table: findingsTable(failed),
		Advice: "Do not put it into service.",
	}
	if banks, err := roots.Banks(); err == nil && banks != sam.Banks {
		problem.Advice, problem.Next = "Update it, and check it again.", []app.Action{updateAction(sam.Template, serialOf(sam))}
	}
	return nil, problem
}

// examine checks a SAM against the vault, with its PIN if the run has one.
func examine(r *app.Run, sam *keyset.SAM) (set keySet, findings []keyset.Finding, err error) {
	if set, err = setOf(r.Desk, sam); err != nil {
		return set, nil, err
	}
	roots, err := set.roots(r.Desk)
	if err != nil {
		return set, nil, err
	}
	pin := r.In["sam-pin"]
	if pin != "" {
		err = unlock(r, set, sam, pin)
	} else {
		err = noteSeen(r.Desk, set, sam, nil)
	}
	if err != nil {
		return set, nil, err
	}
	err = r.Authenticate(keyGuard(samName(sam)), func() error {
		findings, err = check(r, sam, roots, pin)
		return err
	})
	return set, findings, err
}

func checkJob() app.Job {
	pin := pinField("SAM PIN")
	pin.Optional, pin.Help = true, "Without it, what needs the PIN is left out."
	return app.Job{
		Command: "acos check", Title: "Check a SAM", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Uses every key of an ACOS6-SAM, and tries what it must refuse.", Example: `samdesk acos check --sam "ACS ACR39U 00 01"`,
		Steps: app.Ask("SAM", samField("Holds the SAM to check."), pin, expectField()),
		Do: func(r *app.Run) (result app.Result, err error) {
			_, err = review(r, func(sam *keyset.SAM) error {
				set, findings, err := examine(r, sam)
				entry := app.Entry{Kind: "sam.checked", Card: samName(sam), Summary: fmt.Sprintf("%s passed all %d checks", samName(sam), len(findings))}
				if failure := app.Explain(err); failure.Table != nil {
					entry.Outcome, entry.Summary = app.Failed, failure.What
				} else if err != nil {
					return err
				}
				if recordErr := r.Record(entry); err != nil || recordErr != nil {
					return cmp.Or(err, recordErr)
				}
				result = samResult(entry.Summary, set, sam, findings)
				result.Table = findingsTable(findings)
				return nil
			})
			return result, err
		},
	}
}

func lockJob() app.Job {
	return app.Job{
		Command: "acos lock", Title: "Lock a SAM", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Checks an ACOS6-SAM once more and blows its fuse, so that it can never be erased.", Example: `samdesk acos lock --sam "ACS ACR39U 00 01" --yes`,
		Steps: app.Ask("SAM", samField("Holds the SAM to lock."), pinField("SAM PIN"), expectField()),
		Plan:  planLock,
	}
}

func planLock(r *app.Run) (*app.Plan, error) {
	plan := &app.Plan{Summary: "The SAM's fuse is blown already, and will be recorded as that.", Button: "Record it"}
	again, err := review(r, func(sam *keyset.SAM) error {
		set, findings, err := examine(r, sam)
		plan.Facts = samFacts(set, sam)
		if !sam.Fused {
			plan.Summary = fmt.Sprintf("The SAM has passed all %d checks. Once it is locked, its keys can still be rotated and its PIN changed.", len(findings))
			plan.Button, plan.Sensitive = "Blow the fuse", true
			plan.Confirm(fmt.Sprintf("The fuse of %s will be blown. It then keeps the %s template and the key set %s for ever, and can never be cleared.", samName(sam), sam.Template, set.Name))
		}
		return err
	})
	plan.Do = func() (result app.Result, err error) {
		err = again(func(sam *keyset.SAM) error {
			// The SAM was out of Samdesk's hands during the review.
			set, findings, err := examine(r, sam)
			if err != nil {
				return err
			}
			step := samStep{
				kind: "sam.locked", name: "the locking", done: samName(sam) + " locked",
				resume: samAction("Lock it", "acos lock", serialOf(sam)), finish: mirror(set, sam, nil),
			}
			write := sam.BlowFuse
			if sam.Fused {
				write = func() error { return nil }
			}
			if err := step.run(r, sam, write); err != nil {
				return err
			}
			result = samResult(step.done, set, sam, findings)
			return nil
		})
		return result, err
	}
	return plan, err
}
