// Package catalog lists Samdesk's modules. A new card system is registered
// here and nowhere else.
package catalog

import (
	"samdesk/app"
	"samdesk/app/custody"
	"samdesk/app/fleet"
	"samdesk/app/history"
	"samdesk/app/internal/acos"
	"samdesk/app/internal/demoney"
	"samdesk/app/internal/emvcps"
	"samdesk/app/internal/emvinspect"
	"samdesk/app/internal/emvpki"
	"samdesk/app/internal/wdcmc"
	"samdesk/app/issue"
	"samdesk/app/keyring"
	"samdesk/app/product"
	"samdesk/app/slots"
	"samdesk/app/till"
	"samdesk/app/tools"
	"samdesk/app/vault"
)

// All returns the features, then the card systems in the order in which they
// try to recognise a card.
func All() app.Catalog {
	return app.Catalog{
		issue.Module(),
		till.Module(),
		product.Module(),
		keyring.Module(),
		custody.Module(),
		fleet.Module(),
		history.Module(),
		vault.Module(),
		slots.Module(),
		tools.Module(),
		acos.Module(),
		emvpki.Module(),
		emvinspect.Module(),
		demoney.Module(),
		emvcps.Module(),
		wdcmc.Module(),
	}
}
