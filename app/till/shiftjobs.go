package till

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/domain/money"
	"samdesk/storage"
)

// mayHandle reports whether the operator may close a shift and see its report.
func mayHandle(d *app.Desk, s Shift) bool {
	return d.May(app.Administrators) || strings.EqualFold(s.Agent, d.User)
}

// usualCurrencies are those of the saved products, or else of the last payment.
func usualCurrencies(d *app.Desk) ([]money.Currency, error) {
	all, productErr := product.All(d)
	var currencies []money.Currency
	for _, opened := range all {
		if p, ok := opened.Product.(Product); ok && hasPurse(p) && !slices.Contains(currencies, p.Terms().Currency) {
			currencies = append(currencies, p.Terms().Currency)
		}
	}
	latest, err := Latest(d, 1)
	if len(currencies) == 0 && len(latest) > 0 {
		currencies = append(currencies, latest[0].Currency)
	}
	return currencies, errors.Join(productErr, err)
}

func floatField() app.Field {
	return app.Field{
		Name: "float", Label: "Cash in the drawer",
		Help: `The opening float, such as 100.00. With several currencies: "100.00 EUR; 50 USD".`,
	}
}

// currencyField is asked only where the float could be in several.
func currencyField() app.Field {
	return app.Field{
		Name: "currency", Label: "Currency", Help: "Which currency the cash is in.", Kind: app.OneOf,
		Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
			usual, err := usualCurrencies(d)
			return app.ChoicesOf(usual, func(currency money.Currency) app.Choice { return app.Choice{Value: currency.Code} }), err
		},
		When: func(d *app.Desk, in app.Values) bool {
			usual, err := usualCurrencies(d)
			return err == nil && len(usual) > 1 && !strings.ContainsFunc(in["float"], unicode.IsLetter)
		},
	}
}

func openShiftJob() app.Job {
	return app.Job{
		Command: "shift open", Title: "Open a shift", Screen: app.TillScreen, Group: shiftGroup, Roles: app.Agents,
		Summary: "Starts your shift, so that its cash can be compared with its payments at the end.",
		Example: "samdesk shift open --float 100.00",
		Steps:   app.Ask("Opening float", floatField(), currencyField()),
		Plan:    planOpening,
	}
}

func planOpening(r *app.Run) (*app.Plan, error) {
	usual, err := usualCurrencies(r.Desk)
	if err != nil {
		return nil, err
	}
	floats, err := parseCash(r.In["float"]+" "+r.In["currency"], usual)
	if err != nil {
		return nil, &app.FieldError{Field: floatField(), Err: err}
	}
	return &app.Plan{Do: func() (app.Result, error) {
		shift, err := update(r.Desk, func(tx *storage.Tx) (Shift, error) { return openShift(r.Desk, tx, floats) })
		if err != nil {
			return app.Result{}, err
		}
		result := shift.result()
		result.Table = nil
		return result, nil
	}}, nil
}

func openShift(d *app.Desk, tx *storage.Tx, floats []cash) (Shift, error) {
	current, open, err := openShiftOf(tx, d.User)
	if err != nil {
		return Shift{}, err
	}
	if open {
		return Shift{}, &app.Problem{
			What: fmt.Sprintf("Your shift %d has been open since %s", current.Number, clock(current.Opened)), Advice: "Close it first.",
			Next: []app.Action{{Label: "Close the shift", Command: "shift close"}},
		}
	}
	last, err := shifts.Last(tx)
	if err != nil {
		return Shift{}, err
	}
	shift := Shift{Number: last + 1, Agent: d.User, Opened: d.Now()}
	for _, float := range floats {
		shift.drawer(float.currency).Float = float.amount
	}
	_, err = shifts.Add(tx, shift)
	return shift, errors.Join(err, d.Log(tx, app.Entry{Kind: "shift.opened", Summary: shift.headline(), Details: shift.facts()}))
}

func countedField() app.Field {
	return app.Field{
		Name: "counted", Label: "Cash in the drawer",
		Help: `All of it, float included, such as 345.50. With several currencies: "345.50 EUR; 50 USD".`,
	}
}

func closeShiftJob() app.Job {
	return app.Job{
		Command: "shift close", Title: "Close a shift", Screen: app.TillScreen, Group: shiftGroup, Roles: app.Agents,
		Summary: "Compares the counted cash with the shift's payments, and records the difference.",
		Example: "samdesk shift close --counted 345.50",
		Steps: app.Ask("Count the cash", countedField(),
			app.Field{Name: "note", Label: "Note", Help: "Anything that explains a difference.", Optional: true},
			app.Field{Name: "agent", Label: "Agent", Help: "For an administrator who closes another's shift.", Optional: true, Advanced: true},
		),
		Plan: func(r *app.Run) (*app.Plan, error) {
			shift, err := view(r.Desk, func(tx *storage.Tx) (Shift, error) { return counted(r, tx) })
			if err != nil {
				return nil, err
			}
			plan := &app.Plan{
				Summary: "The cash is " + shift.verdict() + ".", Facts: shift.facts(), Table: shift.Totals.table(), Button: "Close the shift",
				Do: func() (app.Result, error) { return closeShift(r) },
			}
			if slices.ContainsFunc(shift.Totals, func(t Total) bool { return t.State == InDoubt }) {
				plan.Warnings = []string{"Some payments are still in doubt. The cash taken for them is expected in the drawer."}
			}
			return plan, nil
		},
	}
}

// counted returns the open shift as it is with the run's count.
func counted(r *app.Run, tx *storage.Tx) (Shift, error) {
	agent := cmp.Or(r.In["agent"], r.User)
	shift, open, err := openShiftOf(tx, agent)
	switch {
	case err != nil:
		return shift, err
	case !open:
		return shift, fmt.Errorf("%s has no open shift", agent)
	case !mayHandle(r.Desk, shift):
		return shift, fmt.Errorf("%w: that shift is another agent's", app.ErrForbidden)
	}
	var currencies []money.Currency
	for _, drawer := range shift.Drawers {
		currencies = append(currencies, drawer.Currency)
	}
	counts, err := parseCash(r.In["counted"], currencies)
	for _, count := range counts {
		shift.drawer(count.currency).Counted = count.amount
		currencies = slices.DeleteFunc(currencies, func(c money.Currency) bool { return c == count.currency })
	}
	if err == nil && len(currencies) > 0 {
		err = fmt.Errorf("the shift also has cash in %s", currencies[0].Code)
	}
	if err != nil {
		return shift, &app.FieldError{Field: countedField(), Err: err}
	}
	shift.Closed, shift.Note = r.Now(), r.In["note"]
	return shift, nil
}

func closeShift(r *app.Run) (app.Result, error) {
	shift, err := update(r.Desk, func(tx *storage.Tx) (Shift, error) {
		shift, err := counted(r, tx)
		if err != nil {
			return shift, err
		}
		entry := app.Entry{Kind: "shift.closed", Summary: shift.headline(), Details: shift.facts()}
		return shift, errors.Join(shifts.Set(tx, shift.Number, shift), r.Log(tx, entry))
	})
	if err != nil {
		return app.Result{}, err
	}
	result := shift.result()
	result.Next = []app.Action{{Label: "Save the report", Command: "shift report", Values: app.Values{
		"shift": fmt.Sprint(shift.Number), "output": fmt.Sprintf("shift-%d.pdf", shift.Number),
	}}}
	return result, nil
}
