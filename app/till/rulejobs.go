package till

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/storage"
)

func blockSteps() []app.Step {
	return app.Ask("Card", product.Field(hasPurse),
		app.Field{Name: "purse", Label: "Purse", Help: "Its number, as the till and the journal show it.", Positional: true},
		app.Field{Name: "reason", Label: "Reason", Help: "Shown at the till, and kept in history."},
	)
}

// chosenBlock is the run's card as it would be blocked, and whether it is.
func chosenBlock(r *app.Run) (block, bool, error) {
	t, _, err := find(r.Desk, r.In["profile"])
	if err != nil {
		return block{}, false, err
	}
	chosen := block{Scheme: t.terms.Scheme, Product: t.Name(), Purse: r.In["purse"], Reason: r.In["reason"], By: r.User, Time: r.Now()}
	_, blocked, err := app.Load(r.Desk, blockedTable, chosen.id())
	return chosen, blocked, err
}

// id ignores how a number is spelt: case, spaces and leading zeros.
func (b block) id() string {
	return purseTag(b.Scheme, strings.TrimLeft(strings.ToUpper(strings.Join(strings.Fields(b.Purse), "")), "0"))
}

func (b block) history(verb string) app.Entry {
	return app.Entry{
		Kind: "purse." + verb, Card: b.Purse, Summary: fmt.Sprintf("Purse %s is %s", b.Purse, verb),
		Details: []app.Fact{{Name: "Product", Value: b.Product}, {Name: "Reason", Value: b.Reason}},
	}
}

func blockJob() app.Job {
	return app.Job{
		Command: "till block", Title: "Block a card", Screen: app.TillScreen, Group: rulesGroup, Roles: app.Agents,
		Summary: "Makes this desk refuse payments with a lost or stolen card.",
		Example: `samdesk till block 1001 --profile "Canteen purse" --reason "Reported lost"`,
		Steps:   blockSteps(),
		Do: func(r *app.Run) (app.Result, error) {
			card, blocked, err := chosenBlock(r)
			if err != nil || blocked {
				return app.Result{}, cmp.Or(err, fmt.Errorf("purse %s is blocked already", card.Purse))
			}
			if seen, err := load(r.Desk, storage.Range{Tag: purseTag(card.Scheme, card.Purse)}, 1); err == nil && len(seen) == 0 {
				r.Warn("This desk has had no payment with purse " + card.Purse + ". Check the number.")
			}
			return record(r, card.history("blocked"), func(tx *storage.Tx) error { return blockedTable.Put(tx, card.id(), card) })
		},
	}
}

func unblockJob() app.Job {
	return app.Job{
		Command: "till unblock", Title: "Unblock a card", Screen: app.TillScreen, Group: rulesGroup, Roles: app.Administrators,
		Summary: "Takes a card off the list of blocked cards.",
		Example: `samdesk till unblock 1001 --profile "Canteen purse" --reason "Found again"`,
		Steps:   blockSteps(),
		Do: func(r *app.Run) (app.Result, error) {
			card, blocked, err := chosenBlock(r)
			if err != nil || !blocked {
				return app.Result{}, cmp.Or(err, fmt.Errorf("purse %s of %s is not blocked", card.Purse, card.Product))
			}
			return record(r, card.history("unblocked"), func(tx *storage.Tx) error { return blockedTable.Delete(tx, card.id()) })
		},
	}
}

func blockedJob() app.Job {
	return app.Job{
		Command: "till blocked", Title: "List blocked cards", Screen: app.TillScreen, Group: rulesGroup, Roles: app.Agents,
		Summary: "Shows the cards that this desk refuses.", Example: "samdesk till blocked",
		Do: func(r *app.Run) (app.Result, error) {
			blocks, err := app.LoadAll(r.Desk, blockedTable)
			slices.SortFunc(blocks, func(a, b block) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Purse, b.Purse)) })
			table := &app.Table{Columns: []string{"Purse", "Product", "Since", "By", "Reason"}}
			for _, b := range blocks {
				table.Add(b.Purse, b.Product, b.Time.Format(time.DateOnly), b.By, b.Reason)
			}
			return app.Result{Headline: app.Count(len(blocks), "blocked card"), Table: table, JSON: app.JSON(blocks)}, err
		},
	}
}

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
