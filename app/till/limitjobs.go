package till

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/storage"
)

const noLimit = "none"

func limitField(name, label string) app.Field {
	return app.Field{
		Name: name, Label: label, Help: `An amount, or "none" to lift the limit. Left empty, it stays as it is.`, Optional: true,
		Check: func(text string, in app.Values) error {
			if currency, err := money.LookupCurrency(in["currency"]); err == nil {
				return setLimit(new(*money.Amount), currency, text)
			}
			return nil
		},
	}
}

func setLimit(limit **money.Amount, currency money.Currency, text string) error {
	switch {
	case text == "":
	case strings.EqualFold(text, noLimit):
		*limit = nil
	default:
		amount, err := currency.Parse(text)
		*limit = &amount
		return err
	}
	return nil
}

func limitJob() app.Job {
	agent := app.Field{
		Name: "agent", Label: "Agent", Help: "The operator whom the limits bind.", Kind: app.OneOf, Positional: true,
		Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
			operators, err := d.Vault.Operators()
			var choices []app.Choice
			for _, operator := range operators {
				if slices.Contains(app.Agents, operator.Role) {
					choices = append(choices, app.Choice{Value: operator.Name})
				}
			}
			return choices, err
		},
	}
	currency := app.Field{
		Name: "currency", Label: "Currency", Help: "Such as EUR. Each currency has limits of its own.",
		Check: func(code string, _ app.Values) error {
			_, err := money.LookupCurrency(code)
			return err
		},
	}
	return app.Job{
		Command: "till limit", Title: "Limit an agent", Screen: app.TillScreen, Group: rulesGroup, Roles: app.Administrators,
		Summary: "Sets the most that an agent may top up or debit, at a time and in a day.",
		Example: "samdesk till limit maria --currency EUR --credit 100 --daily-credit 2000",
		Steps: []app.Step{{Title: "Agent", Fields: []app.Field{agent, currency}}, {Title: "Limits", Fields: []app.Field{
			limitField("credit", "One top-up"), limitField("daily-credit", "Top-ups in a day"),
			limitField("debit", "One debit"), limitField("daily-debit", "Debits in a day"),
		}}},
		Do: changeLimits,
	}
}

func changeLimits(r *app.Run) (app.Result, error) {
	currency, err := money.LookupCurrency(r.In["currency"])
	if err != nil {
		return app.Result{}, err
	}
	entry := app.Entry{Kind: "till.limited", Summary: fmt.Sprintf("The limits of %s in %s are set", r.In["agent"], currency.Code)}
	var limits []limit
	for _, direction := range []purse.Type{purse.Credit, purse.Debit} {
		l := limit{Agent: r.In["agent"], Currency: currency, Type: direction}
		old, _, err := app.Load(r.Desk, limitTable, l.id())
		l.Each, l.Daily = old.Each, old.Daily
		err = errors.Join(err, setLimit(&l.Each, currency, r.In[string(direction)]), setLimit(&l.Daily, currency, r.In["daily-"+string(direction)]))
		if err != nil {
			return app.Result{}, err
		}
		limits = append(limits, l)
		entry.Details = append(entry.Details,
			app.Fact{Name: "One " + nounOf(direction), Value: l.format(l.Each)},
			app.Fact{Name: "All " + nounOf(direction) + "s in a day", Value: l.format(l.Daily)})
	}
	return record(r, entry, func(tx *storage.Tx) error {
		return errors.Join(limitTable.Put(tx, limits[0].id(), limits[0]), limitTable.Put(tx, limits[1].id(), limits[1]))
	})
}

func (l limit) format(amount *money.Amount) string {
	if amount == nil {
		return noLimit
	}
	return l.Currency.Format(*amount)
}

func limitsJob() app.Job {
	return app.Job{
		Command: "till limits", Title: "List agents' limits", Screen: app.TillScreen, Group: rulesGroup, Roles: app.Agents,
		Summary: "Shows what each agent may top up and debit.", Example: "samdesk till limits",
		Do: func(r *app.Run) (app.Result, error) {
			limits, err := app.LoadAll(r.Desk, limitTable)
			limits = slices.DeleteFunc(limits, func(l limit) bool { return l.Each == nil && l.Daily == nil })
			slices.SortFunc(limits, func(a, b limit) int { return cmp.Compare(a.id(), b.id()) })
			table := &app.Table{Columns: []string{"Agent", "Currency", "Type", "At a time", "In a day"}}
			var all []map[string]string
			for _, l := range limits {
				table.Add(l.Agent, l.Currency.Code, nounOf(l.Type), l.format(l.Each), l.format(l.Daily))
				all = append(all, map[string]string{
					"agent": l.Agent, "currency": l.Currency.Code, "type": string(l.Type), "each": l.format(l.Each), "daily": l.format(l.Daily),
				})
			}
			return app.Result{Headline: app.Count(len(limits), "limit"), Table: table, JSON: app.JSON(all)}, err
		},
	}
}
