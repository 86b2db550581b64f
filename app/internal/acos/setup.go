package acos

import (
	"fmt"
	"strings"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
)

var templateTitles = map[keyset.Template]string{
	keyset.Master:    "Master: injects keys into other SAMs",
	keyset.Issuing:   "Issuing: issues and re-keys cards",
	keyset.TopUp:     "Top-up: credits, debits and revokes",
	keyset.DebitOnly: "Debit-only: takes payments",
}

var templateRefusals = map[keyset.Template]string{
	keyset.Master:    "to have its keys read, to show a card's key (Generate Key), and to encrypt or decrypt",
	keyset.Issuing:   "to have its keys read, and to pass a master key to another chip (Get Key)",
	keyset.TopUp:     tillRefusals,
	keyset.DebitOnly: tillRefusals,
}

const tillRefusals = "to have its keys read, and to give any key out (Generate Key, Get Key)"

func purposeNames(purposes []keyset.Purpose) string {
	names := make([]string, len(purposes))
	for i, p := range purposes {
		names[i] = string(p)
	}
	return strings.Join(names, ", ")
}

func setupJob() app.Job {
	var templates []app.Choice
	for _, t := range keyset.Templates() {
		templates = append(templates, app.Choice{Value: string(t), Label: templateTitles[t]})
	}
	return app.Job{
		Command: "acos setup", Title: "Set up a SAM", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Gives a blank ACOS6-SAM the keys and rules of one job, and checks them.",
		Example: `samdesk acos setup --key-set transit --template top-up --holder "Till 1" --sam "ACS ACR39U 00 01"`,
		Steps: []app.Step{
			{Title: "Job", Text: "A SAM gets only the keys that its job needs. If there is no key set to choose, create one first.", Fields: []app.Field{
				setField(false),
				{Name: "template", Label: "Template", Help: "What the SAM is for.", Kind: app.OneOf, Choices: app.Fixed(templates...)},
				{Name: "holder", Label: "Holder", Help: "The person or till that will have it.", Optional: true},
				{Name: "empty", Label: "Leave the keys to a master SAM", Help: "Writes no master key, so that all are injected later.", Kind: app.Switch, Advanced: true},
			}},
			{Title: "SAM", Fields: []app.Field{samField("Holds the blank SAM."), newPINField(), expectField()}},
		},
		Plan: planSetup,
	}
}

// maySetUp also takes a SAM whose set-up ended without a word reaching the vault.
func maySetUp(d *app.Desk, sam *keyset.SAM) error {
	record, _, err := fleet.Get(d, system, serialOf(sam))
	if err != nil || (!sam.Fused && record.Resume != nil && record.Resume.Command == "acos setup") {
		return err
	}
	if err := sam.MaySetUp(); err != nil && !sam.Fused {
		return &app.Problem{
			Err: err, Advice: "Use a blank SAM, or clear this one (`samdesk acos clear`).",
			Next: []app.Action{samAction("Clear it", "acos clear", serialOf(sam))},
		}
	}
	return sam.MaySetUp()
}

func planSetup(r *app.Run) (*app.Plan, error) {
	set, err := setNamed(r.Desk, r.In["key-set"])
	if err != nil {
		return nil, err
	}
	setup := keyset.Setup{Template: keyset.Template(r.In["template"]), PIN: r.In["new-pin"]}
	if setup.Roots, err = set.roots(r.Desk); err != nil {
		return nil, err
	}
	written := generations(set.live())
	if r.In.Bool("empty") {
		setup.Roots.Live, written = nil, "none until they are injected"
	}
	plan := &app.Plan{
		Summary: fmt.Sprintf("The SAM will be set up as %s, and checked. Its fuse stays whole, so this can be undone; lock it afterwards.", setup.Template),
		Assumes: []app.Assumption{assumeRules}, Button: "Set up the SAM",
		// Master keys leave the vault as in an export, and the chip may be a virtual one.
		Sensitive: true,
	}
	again, err := review(r, func(sam *keyset.SAM) error {
		plan.AddFact("SAM", serialOf(sam)+", revision "+sam.Revision)
		if sam.State != keyset.Blank {
			plan.Warnings = append(plan.Warnings, "An earlier set-up of this SAM was cut short. It starts afresh.")
		}
		return maySetUp(r.Desk, sam)
	})
	plan.AddFact("Key set", set.Name)
	plan.AddFact("Generations", written)
	plan.AddFact("Master keys", purposeNames(setup.Template.Keys()))
	plan.AddFact("It will refuse", templateRefusals[setup.Template])
	plan.Do = func() (result app.Result, err error) {
		err = again(func(sam *keyset.SAM) error {
			result, err = setUp(r, set, sam, setup)
			return err
		})
		return result, err
	}
	return plan, err
}

func setUp(r *app.Run, set keySet, sam *keyset.SAM, setup keyset.Setup) (app.Result, error) {
	if err := maySetUp(r.Desk, sam); err != nil {
		return app.Result{}, err
	}
	resume := samAction("Set it up again", "acos setup", serialOf(sam))
	for _, name := range []string{"key-set", "template", "holder", "empty"} {
		resume.Values[name] = r.In[name]
	}
	step := samStep{
		kind: "sam.set-up", name: "the set-up", done: fmt.Sprintf("%s set up as %s for key set %s", samName(sam), setup.Template, set.Name), resume: resume,
		intend: func(record *fleet.SAM) {
			record.Role, record.Holder, record.State, record.Keys = string(setup.Template), r.In["holder"], fleet.InPreparation, nil
			record.Detail = app.JSON(detail{Set: set.Name})
		},
		finish: mirror(set, sam, nil),
	}
	if err := forgetFailures(r.Desk, sam); err != nil {
		return app.Result{}, err
	}
	var findings []keyset.Finding
	err := step.run(r, sam, func() (err error) {
		if err := sam.Clear(); err != nil {
			return err
		}
		r.Say("Writing the files and keys")
		if err := sam.SetUp(setup, r.Random); err != nil {
			return err
		}
		r.Say("Using every key, and trying what must be refused")
		findings, err = check(r, sam, setup.Roots, setup.PIN)
		return err
	})
	if err != nil {
		return app.Result{}, err
	}
	return samResult(step.done, set, sam, findings), nil
}

// forgetFailures is for a SAM whose counters are about to be erased.
func forgetFailures(d *app.Desk, sam *keyset.SAM) error {
	if err := d.ForgetFailures(pinGuard(samName(sam), keyset.PINTries)); err != nil {
		return err
	}
	return d.ForgetFailures(keyGuard(samName(sam)))
}

func clearJob() app.Job {
	return app.Job{
		Command: "acos clear", Title: "Clear a SAM", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Erases an ACOS6-SAM that is not locked yet.", Example: `samdesk acos clear --sam "ACS ACR39U 00 01"`,
		Steps: app.Ask("SAM", samField("Holds the SAM to erase."), expectField()),
		Plan:  planClear,
	}
}

func planClear(r *app.Run) (*app.Plan, error) {
	plan := &app.Plan{Summary: "The SAM will be blank again, and can be set up for any job.", Button: "Clear the SAM", Sensitive: true}
	again, err := review(r, func(sam *keyset.SAM) error {
		if sam.Fused {
			return fmt.Errorf("%s is locked, and can never be cleared", samName(sam))
		}
		set, known, err := setWithID(r.Desk, sam.Set)
		plan.Facts = samFacts(set, sam)
		if sam.State == keyset.Foreign || (sam.State == keyset.InService && !known) {
			plan.Confirm("Every file and key on the SAM will be erased, and this vault has no copy of them.")
		} else {
			plan.Irreversible = []app.Irreversible{{What: "Every file and key on the SAM will be erased.", Implied: true}}
		}
		return err
	})
	plan.Do = func() (result app.Result, err error) {
		err = again(func(sam *keyset.SAM) error {
			step := samStep{
				kind: "sam.cleared", name: "the clearing", done: samName(sam) + " cleared", resume: samAction("Clear it", "acos clear", serialOf(sam)),
				finish: func(record *fleet.SAM) {
					record.Role, record.Holder, record.State, record.Keys, record.Counters, record.Detail = "blank", "", fleet.Retired, nil, nil, nil
				},
			}
			if err := forgetFailures(r.Desk, sam); err != nil {
				return err
			}
			if err := step.run(r, sam, sam.Clear); err != nil {
				return err
			}
			result = samResult(step.done, keySet{}, sam, nil)
			return nil
		})
		return result, err
	}
	return plan, err
}
