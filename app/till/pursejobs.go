package till

import (
	"errors"
	"fmt"
	"strconv"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/domain/purse"
)

func hasPurse(candidate app.Product) bool {
	p, ok := candidate.(Product)
	return ok && p.Terms().Scheme != ""
}

// Products returns the names of the saved products that the till takes.
func Products(d *app.Desk) ([]string, error) {
	choices, err := product.Field(hasPurse).Choices(d, nil)
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = choice.Value
	}
	return names, err
}

// Open returns a till for a profile file or a saved product, once it has found
// the keys.
func Open(d *app.Desk, profile string) (*Till, error) {
	t, opened, err := find(d, profile)
	if err != nil {
		return nil, err
	}
	return t, opened.CheckKeys(d, app.ForTill)
}

func find(d *app.Desk, profile string) (*Till, product.Opened, error) {
	opened, err := product.Find(d, profile)
	if err != nil {
		return nil, opened, err
	}
	p, ok := opened.Product.(Product)
	if !ok || !hasPurse(p) {
		return nil, opened, opened.Document.Fault("kind", fmt.Errorf("the cards of %s have no purse", opened.Document.Name))
	}
	return &Till{product: p, terms: p.Terms()}, opened, nil
}

func openFor(r *app.Run) (*Till, error) {
	t, err := Open(r.Desk, r.In["profile"])
	if err != nil {
		return nil, err
	}
	t.Reader, t.SAM, t.SAMPIN = r.In["reader"], r.In["sam"], r.In["sam-pin"]
	return t, nil
}

func cardStep() app.Step {
	needs := func(part func(Terms) bool) func(*app.Desk, app.Values) bool {
		return func(d *app.Desk, in app.Values) bool {
			t, _, err := find(d, in["profile"])
			return err == nil && part(t.terms)
		}
	}
	return app.Step{Title: "Card", Fields: []app.Field{
		product.Field(hasPurse),
		{Name: "reader", Label: "Card reader", Help: "Holds the purse.", Kind: app.CardReader},
		{
			Name: "sam", Label: "SAM reader", Help: "Holds the till's SAM, for a product that has one.", Kind: app.SAMReader,
			When: needs(func(t Terms) bool { return t.NeedsSAM }),
		},
		{
			Name: "sam-pin", Label: "SAM PIN", Help: "The PIN of the till's SAM.", Kind: app.Secret,
			When: needs(func(t Terms) bool { return t.NeedsSAMPIN }),
		},
	}}
}

type balanceJSON struct {
	Purse     string `json:"purse"`
	Currency  string `json:"currency"`
	Balance   string `json:"balance"`
	MayCredit string `json:"may_credit,omitempty"`
	MayDebit  string `json:"may_debit,omitempty"`
	Refusal   string `json:"refusal,omitempty"`
	Reference string `json:"reference,omitempty"`
}

func balanceJob() app.Job {
	return app.Job{
		Command: "purse balance", Title: "Read a purse", Roles: app.Agents,
		Summary: "Settles what is in doubt for the card, and shows its balance and its log.",
		Example: `samdesk purse balance --profile canteen-purse.toml --reader "ACS ACR39U 00 00"`,
		Steps:   []app.Step{cardStep()},
		Plan: func(r *app.Run) (*app.Plan, error) {
			t, err := openFor(r)
			if err != nil {
				return nil, err
			}
			return &app.Plan{Assumes: t.terms.Assumes, Do: func() (app.Result, error) {
				card, err := t.Read(r)
				if err != nil {
					return app.Result{}, err
				}
				return card.result(), nil
			}}, nil
		},
	}
}

func (c Card) result() app.Result {
	show, format := c.Currency.Display, c.Currency.Format
	result := app.Result{
		Headline: fmt.Sprintf("Purse %s holds %s", c.ID, show(c.Balance)),
		JSON: app.JSON(balanceJSON{
			Purse: c.ID, Currency: c.Currency.Code, Balance: format(c.Balance),
			MayCredit: format(c.MayCredit.Amount), MayDebit: format(c.MayDebit.Amount), Refusal: c.Refusal,
		}),
	}
	if c.Refusal != "" {
		result.AddFact("Takes no payments", app.Sentence(c.Refusal))
	} else {
		result.AddFact("May be topped up by", show(c.MayCredit.Amount)+" ("+c.MayCredit.Why+")")
		result.AddFact("May be debited by", show(c.MayDebit.Amount)+" ("+c.MayDebit.Why+")")
	}
	for _, doubt := range c.Doubts {
		result.AddFact("In doubt", doubt.Title()+", reference "+doubt.Reference.String())
	}
	if len(c.Log) > 0 {
		result.Table = c.LogTable()
	}
	return result
}

// LogTable is the card's own log, with what the card does not keep left empty.
func (c Card) LogTable() *app.Table {
	table := &app.Table{Columns: []string{"No.", "Time", "Amount", "Balance"}}
	for _, entry := range c.Log {
		row := []string{"", "", "+" + c.Currency.Format(entry.Amount), ""}
		if entry.Type == purse.Debit {
			row[2] = c.Currency.Format(-entry.Amount)
		}
		if !entry.Time.IsZero() {
			row[1] = clock(entry.Time)
		}
		if entry.Counter != 0 {
			row[0], row[3] = strconv.Itoa(int(entry.Counter)), c.Currency.Format(entry.Balance)
		}
		table.Add(row...)
	}
	return table
}

func amountField() app.Field {
	return app.Field{Name: "amount", Label: "Amount", Help: "Such as 12.50 or 12,50."}
}

func pinField(help string) app.Field {
	return app.Field{Name: "pin", Label: "Holder's PIN", Help: help, Kind: app.Secret}
}

func creditJob() app.Job {
	amount, holder := amountField(), pinField("Releases the bank account.")
	// An amount or a PIN that does not go with the source is refused, not
	// dropped: the source is then probably not the one that was meant.
	amount.When = func(_ *app.Desk, in app.Values) bool {
		return in["source"] != string(purse.AutoLoad) || in["amount"] != ""
	}
	holder.When = func(_ *app.Desk, in app.Values) bool { return in["source"] == string(purse.Bank) || in["pin"] != "" }
	holder.Check = func(_ string, in app.Values) error {
		if in["source"] != string(purse.Bank) {
			return errors.New("only a top-up from the bank (--source bank) takes a PIN")
		}
		return nil
	}
	source := app.Field{
		Name: "source", Label: "Paid from", Help: "Where the money comes from.", Kind: app.OneOf, Default: string(purse.Cash),
		Choices: app.Fixed(
			app.Choice{Value: string(purse.Cash), Label: "Cash"},
			app.Choice{Value: string(purse.Bank), Label: "The holder's bank account"},
			app.Choice{Value: string(purse.AutoLoad), Label: "The card's auto top-up"},
		),
	}
	return app.Job{
		Command: "purse credit", Title: "Top up a purse", Roles: app.Agents,
		Summary: "Adds money to the card, from cash or from the holder's bank account.",
		Example: `samdesk purse credit --profile canteen-purse.toml --reader "ACS ACR39U 00 00" --amount 20.00`,
		Steps:   []app.Step{cardStep(), {Title: "Top-up", Fields: []app.Field{source, amount, holder}}},
		Plan: func(r *app.Run) (*app.Plan, error) {
			return planPayment(r, Payment{Type: purse.Credit, Source: purse.Source(r.In["source"])})
		},
	}
}

func debitJob() app.Job {
	holder := pinField("Only for a card whose debits need it.")
	holder.Optional = true
	return app.Job{
		Command: "purse debit", Title: "Debit a purse", Roles: app.Agents,
		Summary: "Takes a payment from the card.",
		Example: `samdesk purse debit --profile canteen-purse.toml --reader "ACS ACR39U 00 00" --amount 3.50`,
		Steps:   []app.Step{cardStep(), {Title: "Debit", Fields: []app.Field{amountField(), holder}}},
		Plan:    func(r *app.Run) (*app.Plan, error) { return planPayment(r, Payment{Type: purse.Debit}) },
	}
}

func revokeJob() app.Job {
	return app.Job{
		Command: "purse revoke", Title: "Revoke the last debit", Roles: app.Agents,
		Summary: "Gives back the card's last debit, on a card that allows it.",
		Example: `samdesk purse revoke --profile campus-card.toml --reader "ACS ACR39U 00 00" --sam "ACS ACR39U 00 01"`,
		Steps:   []app.Step{cardStep()},
		Plan: func(r *app.Run) (*app.Plan, error) {
			return planPayment(r, Payment{Type: purse.Credit, Source: purse.Revocation})
		},
	}
}

// planPayment asks the card and lets it go, so that the review page comes
// between the question and the payment (Demoney 2.2).
func planPayment(r *app.Run, payment Payment) (*app.Plan, error) {
	t, err := openFor(r)
	if err != nil {
		return nil, err
	}
	payment.PIN = r.In["pin"]
	if text := r.In["amount"]; text != "" {
		if payment.Amount, err = t.terms.Currency.Parse(text); err != nil {
			return nil, &app.FieldError{Field: amountField(), Err: err}
		}
	}
	plan := &app.Plan{Assumes: t.Assumes(payment), Button: Kind(payment.Type, payment.Source)}
	plan.Do = func() (app.Result, error) { return t.payResult(r, payment) }
	// An assumption is not tried on a card before its warning has been shown.
	if fresh, err := r.Unacknowledged(plan.Assumes); err != nil || len(fresh) > 0 {
		return plan, err
	}
	checked, card, err := t.Check(r, payment)
	if err != nil {
		return nil, err
	}
	payment, plan.Summary = checked, card.Proposal(checked)
	return plan, nil
}

// Proposal says what a checked payment will do.
func (c Card) Proposal(p Payment) string {
	after := c.Balance + p.Amount
	if p.Type == purse.Debit {
		after = c.Balance - p.Amount
	}
	return fmt.Sprintf("%s of %s: purse %s goes from %s to %s.",
		Kind(p.Type, p.Source), c.Currency.Display(p.Amount), c.ID, c.Currency.Format(c.Balance), c.Currency.Display(after))
}

func (t *Till) payResult(r *app.Run, payment Payment) (app.Result, error) {
	e, _, err := t.Pay(r, payment)
	if err != nil {
		return app.Result{}, err
	}
	return app.Result{
		Headline: e.Title() + ", is done", Facts: e.Facts(), Next: []app.Action{e.Receipt()},
		JSON: app.JSON(balanceJSON{
			Purse: e.Purse, Currency: e.Currency.Code, Balance: e.Currency.Format(e.Balance), Reference: e.Reference.String(),
		}),
	}, nil
}
