package demoney

import (
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney"
	"samdesk/storage"
)

const group = "Demoney purses"

// edit is one change to an issued purse.
type edit struct {
	// summary tells the review page what will happen, and done the result and history.
	summary, done string
	facts         []app.Fact
	assumes       []app.Assumption
	apply         func(*demoney.Admin) error
	// before and after are saved with the intent and with a good outcome.
	before, after func(*storage.Tx) error
}

// editor is an administration wizard, which reads a purse, shows what it will
// change, and then takes the card again to change it.
type editor struct {
	command, title, summary, arguments string
	fields                             []app.Field
	purpose                            app.Purpose
	plan                               func(*app.Run, *opened, demoney.Details) (edit, error)
}

func cardStep() app.Step {
	return app.Step{Title: "Card", Text: demoney.Terms, Fields: []app.Field{
		product.Field(product.Is[*purseProduct]),
		{Name: "reader", Label: "Card reader", Help: "Holds the purse.", Kind: app.CardReader},
	}}
}

func example(command, arguments string) string {
	return "samdesk " + command + ` --profile canteen-purse.toml --reader "ACS ACR39U 00 00"` + arguments
}

func (e editor) job() app.Job {
	steps := []app.Step{cardStep()}
	if len(e.fields) > 0 {
		steps = append(steps, app.Step{Title: "Change", Fields: e.fields})
	}
	return app.Job{
		Command: e.command, Title: e.title, Summary: e.summary, Example: example(e.command, e.arguments),
		Screen: app.IssueScreen, Group: group, Roles: app.Issuers, Steps: steps, Plan: e.review,
	}
}

// readPurse opens the run's product and reads the card in its reader.
func readPurse(r *app.Run, purpose app.Purpose) (o *opened, purse demoney.Details, err error) {
	p, _, err := product.OpenAs[*purseProduct](r, purpose, "a Demoney purse")
	if err == nil {
		o, err = p.open(r.Desk, purpose)
	}
	if err != nil {
		return nil, purse, err
	}
	err = r.Hold(r.In["reader"], demoney.Dialect(), func(held apdu.Card) error {
		if purse, err = o.card(r, held).Details(); err != nil {
			return &app.Problem{What: "The purse could not be read", Card: app.Unchanged, Err: err}
		}
		return nil
	})
	return o, purse, err
}

func (e editor) review(r *app.Run) (*app.Plan, error) {
	o, purse, err := readPurse(r, e.purpose)
	if err != nil {
		return nil, err
	}
	planned, err := e.plan(r, o, purse)
	if err != nil {
		return nil, err
	}
	plan := &app.Plan{Summary: planned.summary, Assumes: planned.assumes, Button: "Change the card"}
	plan.AddFact("Purse", purse.ID.String())
	plan.AddFact("Balance", purse.Currency.Display(purse.Balance))
	plan.Facts = append(plan.Facts, planned.facts...)
	plan.Do = func() (app.Result, error) {
		if err := e.carry(r, o, purse.ID, planned); err != nil {
			return app.Result{}, err
		}
		return app.Result{Headline: planned.done, Facts: planned.facts, JSON: app.JSON(map[string]string{"purse": purse.ID.String()})}, nil
	}
	return plan, nil
}

// carry records the intent, changes the card and records the outcome.
func (e editor) carry(r *app.Run, o *opened, id demoney.ID, planned edit) error {
	key, begun := o.identity(id.String())+" "+e.command, false
	begin := func() error {
		err := r.Vault.Update(func(tx *storage.Tx) error {
			intent := change{Product: o.name, ID: id, Command: e.command, Title: e.title, Time: r.Now()}
			return errors.Join(changeTable.Put(tx, key, intent), save(tx, planned.before))
		})
		begun = err == nil
		return err
	}
	failure := r.Hold(r.In["reader"], demoney.Dialect(), func(held apdu.Card) error {
		admin, err := o.card(r, held).Administer(begin)
		if err != nil {
			return err
		}
		if now := admin.Purse().ID; now != id {
			return fmt.Errorf("the card in the reader is now purse %s", now)
		}
		return planned.apply(admin)
	})
	entry := app.Entry{Kind: "purse.changed", Card: id.String(), Summary: planned.done, Details: planned.facts}
	if failure == nil {
		return r.Vault.Update(func(tx *storage.Tx) error {
			return errors.Join(changeTable.Delete(tx, key), save(tx, planned.after), r.Log(tx, entry))
		})
	}
	problem := &app.Problem{What: fmt.Sprintf("The change to purse %s was not made", id), Card: app.Unchanged, Err: failure}
	if !begun {
		return problem
	}
	problem.What, problem.Card = fmt.Sprintf("The change to purse %s was not finished", id), app.AfterWrite(failure)
	problem.Advice = "Run it again with the same card."
	entry.Summary, entry.Outcome = e.title+": "+problem.What, app.Failed
	if problem.Card == app.MaybeChanged {
		entry.Outcome = app.InDoubt
	}
	if err := r.Record(entry); err != nil {
		r.Warn("The failure could not be recorded: " + err.Error())
	}
	return problem
}

func save(tx *storage.Tx, write func(*storage.Tx) error) error {
	if write == nil {
		return nil
	}
	return write(tx)
}
