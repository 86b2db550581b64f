package till

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/storage"
)

func blockSteps() []app.Step {
	return app.Ask("Card", product.Field(hasPurse),
		app.Field{Name: "purse", Label: "Purse", Help: "Its number, as the till and the journal show it.", Positional: true, Choices: recentPurses},
		app.Field{Name: "reason", Label: "Reason", Help: "Shown at the till, and kept in history."},
	)
}

// recentPurses suggests the product's purses that have paid here lately.
func recentPurses(d *app.Desk, in app.Values) ([]app.Choice, error) {
	latest, err := Latest(d, listedChoices)
	var choices []app.Choice
	for _, e := range latest {
		if choice := (app.Choice{Value: e.Purse}); e.Product == in["profile"] && !slices.Contains(choices, choice) {
			choices = append(choices, choice)
		}
	}
	return choices, err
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
