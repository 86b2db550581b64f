package acos

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
	"samdesk/domain/acos6"
	"samdesk/domain/acos6/ultralight"
	"samdesk/domain/apdu"
)

// allKeys asks for every key that the target SAM's job needs.
const allKeys = "all"

func injectJob() app.Job {
	choices := []app.Choice{{Value: allKeys, Label: "All that the target SAM's job needs"}}
	for _, p := range keyset.Purposes() {
		choices = append(choices, app.Choice{Value: string(p), Label: "Only the " + string(p) + " key, into a spare place"})
	}
	var places []app.Choice
	for _, n := range keyset.SpareKeys() {
		places = append(places, app.Choice{Value: strconv.Itoa(int(n))})
	}
	one := func(_ *app.Desk, in app.Values) bool { return in["key"] != "" && in["key"] != allKeys }
	return app.Job{
		Command: "acos inject", Title: "Inject keys", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Moves keys from a master SAM into another SAM or an ACOS6 card, without their passing this computer in clear.",
		Example: `samdesk acos inject --sam "ACS ACR39U 00 01" --reader "ACS ACR39U 00 00"`,
		Steps: []app.Step{
			{Title: "Keys", Fields: []app.Field{
				{Name: "key", Label: "Keys", Help: "With all, a SAM gets the generations in use and wipes any other.", Kind: app.OneOf, Default: allKeys, Choices: app.Fixed(choices...)},
				{Name: "number", Label: "Spare key", Help: "The target's key number, for a single key.", Kind: app.OneOf, Default: places[0].Value, Choices: app.Fixed(places...), When: one},
				{Name: "plain", Label: "Plain", Help: "Injects the master key itself, not one diversified by the target's serial number.", Kind: app.Switch, When: one},
			}},
			{Title: "Readers", Fields: []app.Field{
				samField("Holds the master SAM."), pinField("Master SAM's PIN"),
				cardField("Target's reader", "Holds the SAM or card that gets the keys; its PIN is not needed."), expectField(),
			}},
		},
		Plan: planInject,
	}
}

// injection is a master SAM and its target, both held. The target is a SAM or a card.
type injection struct {
	run         *app.Run
	set         keySet
	roots       keyset.Roots
	master, sam *keyset.SAM
	card        *keyset.Card
}

func (in injection) serial() []byte {
	if in.sam != nil {
		return in.sam.Serial
	}
	return in.card.Serial
}

func (in injection) name() string {
	if in.sam != nil {
		return samName(in.sam)
	}
	return cardName(in.card)
}

func holdInjection(r *app.Run, use func(injection) error) error {
	return holdSAM(r, r.In["sam"], func(master *keyset.SAM) error {
		return r.Hold(r.In["reader"], acos6.SAMDialect(), func(target apdu.Card) error {
			in := injection{run: r, master: master}
			if err := in.open(target); err != nil {
				return err
			}
			return use(in)
		})
	})
}

// open checks both chips before the master's PIN is sent.
func (in *injection) open(target apdu.Card) (err error) {
	d := in.run.Desk
	if in.set, err = setOf(d, in.master); err != nil {
		return err
	}
	if err := in.master.Serves(in.set.ID, keyset.Master); err != nil {
		return &app.Problem{Err: err, Advice: "The master SAM goes into the SAM reader, and the target into the other."}
	}
	if in.roots, err = in.set.roots(d); err != nil {
		return err
	}
	if wanted, err := in.roots.Banks(); err != nil || wanted != in.master.Banks {
		return &app.Problem{
			What: "The master SAM does not hold the vault's generations", Advice: "Update it first (`samdesk acos load`).", Err: err,
			Next: []app.Action{updateAction(keyset.Master, serialOf(in.master))},
		}
	}
	if err := in.openTarget(target); err != nil {
		return err
	}
	if err := expected(in.run, in.serial()); err != nil {
		return err
	}
	return unlock(in.run, in.set, in.master, in.run.In["sam-pin"])
}

func (in *injection) openTarget(target apdu.Card) (err error) {
	if !acos6.MatchesATR(target.ATR()) {
		return errors.New("keys can be injected only into an ACOS6-SAM or an ACOS6 card")
	}
	if in.sam, err = openSAM(in.run.Desk, target); errors.Is(err, keyset.ErrNotSAM) {
		in.card, err = keyset.OpenCard(target, ultralight.Detect)
	}
	switch {
	case err != nil:
		return err
	case in.sam != nil && in.sam.State != keyset.InService:
		return notInService(in.sam)
	case in.sam != nil:
		return in.sam.Serves(in.set.ID, keyset.Templates()...)
	case in.card.State != keyset.InService:
		return &app.Problem{What: fmt.Sprintf("%s is %s", in.name(), in.card.State), Advice: "Issue it first: that injects its own keys."}
	case in.card.Label.Set != in.set.ID:
		return fmt.Errorf("%s: %w", in.name(), keyset.ErrOtherSet)
	case in.run.In["key"] == allKeys:
		return &app.Problem{What: in.name() + " is a card, which takes one key at a time", Advice: "Name one (--key), or re-key the card (`samdesk acos rekey`)."}
	}
	return nil
}

func (in injection) single() keyset.Injection {
	values := in.run.In
	return keyset.Injection{
		Key: keyset.Purpose(values["key"]), Generation: in.set.Newest, Diversified: !values.Bool("plain"), Number: byte(values.Int("number") & 0xFF),
	}
}

func (in injection) describe(plan *app.Plan) error {
	if in.run.In["key"] == allKeys {
		describeUpdate(plan, in.set, in.sam, in.master.Banks)
		return nil
	}
	one, how := in.single(), "diversified by the target's serial number"
	if !one.Diversified {
		how, plan.Sensitive = "as it is", true
		plan.Warnings = append(plan.Warnings, "Whoever breaks into the target has this master key for all cards.")
	}
	plan.Summary = fmt.Sprintf("The %s key of generation %d will be injected %s, and proved.", one.Key, one.Generation, how)
	plan.Irreversible = []app.Irreversible{{What: fmt.Sprintf("What key %d of %s holds now is overwritten.", one.Number, in.name()), Implied: true}}
	plan.Button = "Inject the key"
	plan.AddFact("Target", in.name())
	var template keyset.Template
	if in.sam != nil {
		template = in.sam.Template
	}
	return one.Check(template)
}

func planInject(r *app.Run) (*app.Plan, error) {
	plan := &app.Plan{Assumes: []app.Assumption{assumeInjection}}
	var serial []byte
	err := holdInjection(r, func(in injection) error {
		serial = in.serial()
		defer plan.AddFact("Master SAM", serialOf(in.master))
		return in.describe(plan)
	})
	plan.Do = func() (result app.Result, err error) {
		err = holdInjection(r, func(in injection) error {
			switch {
			case !bytes.Equal(in.serial(), serial):
				err = errSwapped
			case r.In["key"] == allKeys:
				result, err = update(r, in.set, in.sam, updateAction("", serialOf(in.sam)), func() error { return in.sam.Inject(in.master, r.Random) })
			default:
				result, err = in.injectOne()
			}
			return err
		})
		return result, err
	}
	return plan, err
}

type injectionSummary struct {
	Target      string         `json:"target"`
	Key         keyset.Purpose `json:"key"`
	Generation  int            `json:"generation"`
	Number      int            `json:"number"`
	Diversified bool           `json:"diversified"`
}

// injectOne writes with one command, so the target is never left half done.
func (in injection) injectOne() (app.Result, error) {
	r, one := in.run, in.single()
	what := fmt.Sprintf("%s key of %s, generation %d, into key %d of %s", one.Key, in.set.Name, one.Generation, one.Number, in.name())
	entry := app.Entry{Kind: "sam.injection", Card: in.name(), Summary: "Injecting the " + what, Details: []app.Fact{
		{Name: "Master SAM", Value: serialOf(in.master)}, {Name: "Diversified", Value: map[bool]string{true: "yes", false: "no"}[one.Diversified]},
	}}
	if err := r.CheckTries(keyGuard(in.name())); err != nil {
		return app.Result{}, err
	}
	if err := r.Record(entry); err != nil {
		return app.Result{}, err
	}
	err := r.Authenticate(keyGuard(in.name()), func() error {
		if in.sam != nil {
			return in.sam.InjectSpare(in.master, one, r.Random)
		}
		return in.card.InjectSpare(in.master, one, in.roots, r.Random)
	})
	if err != nil {
		entry.Outcome, entry.Summary = failureOutcome(err), "The "+what+" was not proved"
		return app.Result{}, &app.Problem{What: entry.Summary, Card: app.AfterWrite(err), Advice: "Inject it again.", Err: errors.Join(err, r.Record(entry))}
	}
	entry.Summary = "Injected and proved the " + what
	if in.sam != nil {
		err = fleet.Record(r.Desk, system, serialOf(in.sam), entry, mirror(in.set, in.sam, nil))
	} else {
		err = r.Record(entry)
	}
	if err != nil {
		return app.Result{}, &app.Problem{What: "The key was injected, but the vault could not record that", Card: app.Changed, Err: err}
	}
	summary := injectionSummary{fmt.Sprintf("%X", in.serial()), one.Key, int(one.Generation), int(one.Number), one.Diversified}
	return app.Result{Headline: entry.Summary, Facts: entry.Details, JSON: app.JSON(summary)}, nil
}
