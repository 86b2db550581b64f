// Package emvinspect offers the card inspector: any EMV card as a decoded tree.
package emvinspect

import (
	"fmt"
	"strings"

	"samdesk/app"
	"samdesk/app/emvprofile"
	"samdesk/app/product"
	"samdesk/app/profile"
	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/emv/terminal"
)

// Module offers the inspector.
func Module() app.Module {
	return app.Module{Name: "EMV inspector", Jobs: []app.Job{{
		Command: "emv inspect", Title: "Inspect an EMV card", Screen: app.ToolsScreen, Group: "Cards", NoVault: true,
		Summary: "Reads any EMV card and names what it holds. It presents no PIN, and masks card numbers.",
		Example: `samdesk emv inspect --reader "ACS ACR39U 00 00"`,
		Steps: app.Ask("Card",
			app.Field{Name: "reader", Label: "Reader", Help: "Where the card is.", Kind: app.CardReader},
			app.Field{
				Name: "aid", Label: "Application", Help: "An AID in hex, for a card whose directory does not list it.", Optional: true,
				Check: func(text string, _ app.Values) error {
					_, err := parseAID(text)
					return err
				},
			},
			app.Field{
				Name: "transaction", Label: "Start a transaction", Kind: app.Switch,
				Help: "Also shows the AIP and the AFL, and raises the card's transaction counter by one.",
			},
		),
		Do: inspect,
	}}}
}

func parseAID(text string) ([]byte, error) {
	var aid profile.Hex
	if err := aid.UnmarshalText([]byte(text)); err != nil {
		return nil, err
	}
	return aid, emv.Lookup(emv.TagAID).Check(aid)
}

// report is the value of --json.
type report struct {
	ATR          string     `json:"atr"`
	Applications []emv.Node `json:"applications"`
}

func inspect(r *app.Run) (app.Result, error) {
	in := terminal.Inspection{Transaction: r.In.Bool("transaction"), Now: r.Now(), Random: r.Random}
	if aid, err := parseAID(r.In["aid"]); err == nil {
		in.AIDs = [][]byte{aid}
	}
	known, err := knownAIDs(r.Desk)
	if err != nil {
		return app.Result{}, err
	}
	in.AIDs = append(in.AIDs, known...)
	var found report
	err = r.Hold(r.In["reader"], apdu.Dialect{Describe: terminal.Describe}, func(card apdu.Card) (err error) {
		found.ATR = fmt.Sprintf("%X", card.ATR())
		found.Applications, err = terminal.Inspect(card, in)
		return err
	})
	if err != nil {
		return app.Result{}, err
	}
	result := app.Result{Headline: app.Count(len(found.Applications), "EMV application") + " found", Tree: tree(found.Applications), JSON: app.JSON(found)}
	result.AddFact("ATR", found.ATR)
	if len(found.Applications) == 0 {
		result.AddFact("Why", "The card is blank, is not an EMV card, or has no directory. If you know its AID, give it.")
	}
	return result, nil
}

// knownAIDs lists the applications of the saved products and the ready profiles.
func knownAIDs(d *app.Desk) (aids [][]byte, err error) {
	var products []product.Saved
	if d.Vault != nil {
		products, err = product.List(d)
	}
	for _, sample := range emvprofile.Samples() {
		products = append(products, product.Saved{Text: string(sample.Data)})
	}
	// What is not an EMV profile has no AIDs to offer.
	for _, saved := range products {
		if doc, fault := profile.Parse(saved.Name, []byte(saved.Text)); fault == nil {
			if loaded, fault := emvprofile.Load(doc); fault == nil {
				aids = append(aids, loaded.AIDs()...)
			}
		}
	}
	return aids, err
}

func tree(nodes []emv.Node) []app.Node {
	converted := make([]app.Node, len(nodes))
	for i, node := range nodes {
		converted[i] = app.Node{Label: strings.TrimSpace(node.Label + " " + node.Name), Value: node.Value, Children: tree(node.Children)}
	}
	return converted
}
