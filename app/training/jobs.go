package training

import (
	"errors"

	"samdesk/app"
)

// Module offers the tray on the command line. With a nil tray its jobs only
// say that they need the training desk.
func Module(t *Tray) app.Module {
	reader := app.Field{Name: "reader", Label: "Reader", Help: "One of the training readers.", Kind: app.CardReader}
	withTray := func(do func(*app.Run) error) func(*app.Run) (app.Result, error) {
		return func(r *app.Run) (app.Result, error) {
			if t == nil {
				return app.Result{}, errors.New("only the training desk has a tray: add --training")
			}
			if err := do(r); err != nil {
				return app.Result{}, err
			}
			return t.result(), nil
		}
	}
	return app.Module{Name: "training", Jobs: []app.Job{
		demoJob(),
		{
			Command: "tray", Title: "List training cards", NoVault: true,
			Summary: "Shows the training desk's virtual cards and sample files.", Example: "samdesk --training tray",
			Do: withTray(func(*app.Run) error { return nil }),
		},
		{
			Command: "tray add", Title: "Take a blank training card", NoVault: true,
			Summary: "Adds a factory-fresh card to the tray.", Example: "samdesk --training tray add emv-cps",
			Steps: app.Ask("Card",
				app.Field{Name: "kind", Label: "Kind", Help: "As for `sim`.", Positional: true},
				app.Field{Name: "label", Label: "Label", Help: "Its name in the tray.", Optional: true},
			),
			Do: withTray(func(r *app.Run) error {
				_, err := t.Add(r.In["kind"], r.In["label"])
				return err
			}),
		},
		{
			Command: "tray insert", Title: "Insert a training card", NoVault: true,
			Summary: "Puts a card of the tray into a reader.", Example: `samdesk --training tray insert "Blank EMV card 1"`,
			Steps: app.Ask("Card", app.Field{Name: "card", Label: "Card", Help: "Its label.", Positional: true}, reader),
			Do:    withTray(func(r *app.Run) error { return t.Insert(r.In["reader"], r.In["card"]) }),
		},
		{
			Command: "tray remove", Title: "Remove a training card", NoVault: true,
			Summary: "Takes the card in a reader back to the tray.", Example: "samdesk --training tray remove",
			Steps: app.Ask("Reader", reader),
			Do:    withTray(func(r *app.Run) error { return t.Remove(r.In["reader"]) }),
		},
	}}
}

func (t *Tray) result() app.Result {
	cards := t.Cards()
	table := &app.Table{Columns: []string{"Card", "Kind", "In"}}
	for _, card := range cards {
		table.Add(card.Label, card.Kind, card.Reader)
	}
	return app.Result{
		Headline: app.Count(len(cards), "training card"), Table: table, JSON: app.JSON(cards),
		Facts: []app.Fact{{Name: "Sample files", Value: t.Files()}},
	}
}
