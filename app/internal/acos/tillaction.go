package acos

import (
	"samdesk/app"
	products "samdesk/app/product"
)

// tillAction leads to the till, and names the saved product that a card fits.
// The key set is empty on a desk that does not know it.
func tillAction(d *app.Desk, keySet string, currency int) app.Action {
	action := app.Action{Label: "Go to the till", Screen: app.TillScreen}
	if d.Vault == nil {
		return action
	}
	// Without the list, the agent chooses the product at the till.
	saved, _ := products.All(d)
	var fitting []string
	for _, opened := range saved {
		if p, ok := opened.Product.(*acos3Product); ok && p.Terms().Currency.Number == currency && (keySet == "" || p.keySet == keySet) {
			fitting = append(fitting, p.Name())
		}
	}
	if len(fitting) == 1 {
		action.Values = app.Values{"profile": fitting[0]}
	}
	return action
}
