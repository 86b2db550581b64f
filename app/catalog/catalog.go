// Package catalog lists Samdesk's modules. A new card system is registered
// here and nowhere else.
package catalog

import (
	"samdesk/app"
)

// All returns the features, then the card systems in the order in which they
// try to recognise a card.
func All() app.Catalog {
	return app.Catalog{}
}
