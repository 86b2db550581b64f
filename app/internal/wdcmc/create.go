package wdcmc

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/domain/money"
	"samdesk/domain/wdcmc"
)

const (
	typeField     = "type"
	currencyField = "currency"
	counterField  = "counter"
	terminalField = "terminal"
)

var (
	workingTypes = []struct {
		wdcmc.Type
		does string
	}{
		{wdcmc.PersonalisationSAM, "issues cards"},
		{wdcmc.CreditSAM, "tops cards up"},
		{wdcmc.DebitSAM, "debits cards and makes auto top-ups"},
		{wdcmc.ProductSAM, "updates cards' product files"},
		{wdcmc.ComboSAM, "does the work of a Credit, a Debit and a Product SAM"},
	}
	limitedPurposes = []wdcmc.Purpose{wdcmc.Credit, wdcmc.Debit, wdcmc.AutoTopUp}
)

func typeOf(in app.Values) wdcmc.Type {
	for _, t := range workingTypes {
		if role(t.Type) == in[typeField] {
			return t.Type
		}
	}
	return 0
}

func createJob() app.Job {
	var types []app.Choice
	for _, t := range workingTypes {
		types = append(types, app.Choice{Value: role(t.Type), Label: t.String() + ": " + t.does})
	}
	return app.Job{
		Command: "wdcmc create", Title: "Create a working SAM", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Administrators,
		Summary: "Makes a Personalisation, Credit, Debit, Product or Combo SAM from the WD-CMC Master SAM.",
		Example: `samdesk wdcmc create --type credit --sam "SAM slot" --master-sam "Card slot" --credit-limit 1000.00 --pin1-file pin1 --pin2-file pin2 --yes`,
		Steps: []app.Step{
			{Title: "Type", Fields: append([]app.Field{
				{Name: typeField, Label: "Type", Help: "What the SAM is for.", Kind: app.OneOf, Choices: app.Fixed(types...)},
			}, recordFields()...)},
			{Title: "Limits", Text: "The SAM itself enforces these, and none can be changed later.", Fields: limitFields()},
			{Title: "PINs", Text: "Samdesk does not store them. Each blocks after three wrong tries.", Fields: []app.Field{
				newPINField("pin1", "PIN 1", "4 to 8 digits. The agent gives it at the till."),
				newPINField("pin2", "PIN 2", "4 to 8 digits. An administrator gives it to see the SAM's terminal."),
			}},
			{Title: "SAMs", Text: "The keys go from one SAM to the other encrypted.", Fields: []app.Field{
				samReader("Holds the blank SAM."), masterReader(), transportKeyField(),
			}},
		},
		Plan: planCreate,
	}
}

func limitFieldName(purpose wdcmc.Purpose) string {
	return strings.ReplaceAll(string(purpose), "_", "-") + "-limit"
}

func limitFields() []app.Field {
	trades := func(_ *app.Desk, in app.Values) bool { return typeOf(in).Trades() }
	fields := []app.Field{{
		Name: currencyField, Label: "Currency", Help: "As in the cards' profile.", Default: "INR",
		When:  func(_ *app.Desk, in app.Values) bool { return slices.ContainsFunc(limitedPurposes, typeOf(in).Serves) },
		Check: func(code string, _ app.Values) error { _, err := money.LookupCurrency(code); return err },
	}}
	for _, purpose := range limitedPurposes {
		field := app.Field{
			Name: limitFieldName(purpose), Label: "Largest " + purpose.Title(), Help: "In one transaction.",
			When:  func(_ *app.Desk, in app.Values) bool { return typeOf(in).Serves(purpose) },
			Check: func(text string, in app.Values) error { _, err := parseLimit(text, in); return err },
		}
		if purpose == wdcmc.AutoTopUp {
			field.Optional, field.Help = true, "If empty, as for a debit."
		}
		fields = append(fields, field)
	}
	return append(fields,
		app.Field{
			Name: counterField, Label: "Usage counter", Help: "Transactions until it blocks itself.",
			Kind: app.Number, Default: "1000000", Min: 1, Max: math.MaxInt32, When: trades,
		},
		app.Field{
			Name: terminalField, Label: "Terminal (TRP)", Optional: true, When: trades,
			Help:  "The only one that it will serve, in eight hex digits. If empty, this desk.",
			Check: func(text string, _ app.Values) error { _, err := parseTerminal(text); return err },
		},
	)
}

func parseLimit(text string, in app.Values) (money.Amount, error) {
	currency, err := money.LookupCurrency(in[currencyField])
	if err != nil {
		return 0, err
	}
	return parseAmount(currency, text)
}

// parseAmount reads an amount that a card or a SAM can hold.
func parseAmount(currency money.Currency, text string) (money.Amount, error) {
	amount, err := currency.Parse(text)
	if err == nil && (amount == 0 || amount > wdcmc.MaxAmount) {
		err = fmt.Errorf("it must be from %s to %s", currency.Format(1), currency.Format(wdcmc.MaxAmount))
	}
	return amount, err
}

func parseTerminal(text string) (uint32, error) {
	trp, err := strconv.ParseUint(text, 16, 32)
	if err != nil || len(text) != 8 || trp == 0 || trp == math.MaxUint32 {
		return 0, errors.New("a terminal is eight hex digits, other than all 0 or all F")
	}
	return uint32(trp), nil
}

// wanted reads the run's limits. A Personalisation SAM has no transaction
// commands, so its counter and terminal limit nothing.
func wanted(r *app.Run) (want detail, err error) {
	want = detail{Type: typeOf(r.In), Counter: uint32(cmp.Or(r.In.Int(counterField), math.MaxInt32)), TRP: r.Vault.DeskID()}
	want.Left, want.Limits = want.Counter, map[wdcmc.Purpose]money.Amount{}
	if given := r.In[terminalField]; given != "" {
		want.TRP, err = parseTerminal(given)
	}
	for _, purpose := range limitedPurposes {
		if want.Type.Serves(purpose) && err == nil {
			want.Currency, _ = money.LookupCurrency(r.In[currencyField]) // parseLimit reports a wrong one.
			want.Limits[purpose], err = parseLimit(cmp.Or(r.In[limitFieldName(purpose)], r.In[limitFieldName(wdcmc.Debit)]), r.In)
		}
	}
	return want, err
}

func planCreate(r *app.Run) (plan *app.Plan, err error) {
	want, err := wanted(r)
	if err != nil {
		return nil, err
	}
	var m *making
	var f family
	err = holdPair(r, func(master, sam *held) error {
		if f, err = familyOf(r.Desk, master.label); err != nil {
			return err
		}
		cardMaster, _, err := keyring.OpenSecret(r.Desk, f.CardMaster.Key, keyring.SAM, f.CardMaster.Generation)
		if err != nil {
			return err
		}
		if want.Family, want.Usable = f.ID, f.usable(want.Type); len(sam.rec.Usable) > 0 && !sam.blank() {
			want.Usable = sam.rec.Usable
		}
		if m, err = newMaking(r, want, cardMaster); err != nil {
			return err
		}
		if plan, err = m.review(sam); err == nil {
			plan.AddFact("Keys from", master.name()+", of key family "+f.ID.String())
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	describeWorking(r, plan, want, f)
	w := wdcmc.Working{
		Usable: want.Usable, Limits: want.Limits, Counter: want.Counter, TRP: want.TRP,
		PIN1: pinOf(r.In, "pin1"), PIN2: pinOf(r.In, "pin2"), Compare: m.compareWith(f),
	}
	plan.Do = func() (done app.Result, err error) {
		err = holdPair(r, func(master, sam *held) error {
			done, err = m.carryOut(sam, func(b *wdcmc.Build) error { return b.Working(master.SAM, w) })
			return err
		})
		return done, err
	}
	return plan, w.Check()
}

func describeWorking(r *app.Run, plan *app.Plan, want detail, f family) {
	var purposes []string
	for _, purpose := range want.Type.Purposes() {
		purposes = append(purposes, purpose.Title())
	}
	plan.AddFact("Keys", strings.Join(purposes, ", ")+"; two of each, with "+setNames(want.Usable)+" unlocked")
	plan.Facts = append(plan.Facts, want.limitFacts()...)
	plan.Assumes = append(plan.Assumes, assumeSharedKey, assumePINs)
	terminal := terminalName(want.TRP) + " (this desk)"
	if want.TRP != r.Vault.DeskID() {
		terminal = fmt.Sprintf("%s (not this desk, which is %s)", terminalName(want.TRP), terminalName(r.Vault.DeskID()))
	}
	if want.Type.Trades() {
		plan.Confirm(fmt.Sprintf("The usage counter is set to %d. It cannot be raised, and at zero the SAM blocks itself.", want.Counter))
		plan.Confirm("The SAM is bound to terminal " + terminal + ", and will never serve another.")
	} else {
		plan.Confirm(fmt.Sprintf("The usage counter is set to %d and the terminal to %s, for good. Neither limits issuing.", want.Counter, terminal))
	}
	plan.Confirm("After its keys are checked the SAM moves to USAGE. No key or limit can be changed after that.")
	switch {
	case f.Successor != nil:
		plan.Warnings = append(plan.Warnings, fmt.Sprintf("This Master SAM has the old keys: key family %s has taken over from its own.", f.Successor))
	case f.Rotated:
		plan.Warnings = append(plan.Warnings, "This key family has used its standby keys, so the SAM has none left to rotate to. For new ones, create a new Master SAM.")
	}
	if r.In["pin1"] == r.In["pin2"] {
		plan.Warnings = append(plan.Warnings, "PIN 2 is the same as PIN 1, so the agent will know both.")
	}
}
