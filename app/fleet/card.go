package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/storage"
)

// Card is an issued card, and the master keys that it depends on.
type Card struct {
	System string `json:"system"`
	// ID is unique in the system and never shown; Label is.
	ID      string    `json:"id"`
	Label   string    `json:"label"`
	Product string    `json:"product"`
	Keys    []Holding `json:"keys"`
}

// Tally counts a product's cards that depend on one generation of a key.
type Tally struct {
	System     string `json:"system"`
	Product    string `json:"product"`
	Key        string `json:"key"`
	Generation int    `json:"generation"`
	Cards      int    `json:"cards"`
}

var (
	cardTable  = storage.Table[Card]{In: storage.Issuing, Name: "cards"}
	tallyTable = storage.Table[Tally]{In: storage.Issuing, Name: "card-tallies"}
)

// PutCard records a card as issued or re-keyed. A card without keys no longer counts.
func PutCard(tx *storage.Tx, card Card) error {
	id := card.System + "\x00" + card.ID
	old, _, err := cardTable.Get(tx, id)
	if err != nil {
		return err
	}
	return errors.Join(tally(tx, old, -1), tally(tx, card, 1), cardTable.Put(tx, id, card))
}

func tally(tx *storage.Tx, card Card, step int) error {
	counted := map[string]bool{}
	for _, holding := range card.Keys {
		id := fmt.Sprintf("%s\x00%s\x00%s\x00%d", card.System, card.Product, holding.Key, holding.Generation)
		if counted[id] {
			continue
		}
		counted[id] = true
		old, _, err := tallyTable.Get(tx, id)
		if err != nil {
			return err
		}
		if err := tallyTable.Put(tx, id, Tally{card.System, card.Product, holding.Key, holding.Generation, old.Cards + step}); err != nil {
			return err
		}
	}
	return nil
}

// GetCard returns an issued card. It needs an issuer or administrator.
func GetCard(d *app.Desk, system, id string) (Card, bool, error) {
	return app.Load(d, cardTable, system+"\x00"+id)
}

// Tallies returns the counts for a system, or with "" for all, without reading
// each card. An agent gets none.
func Tallies(d *app.Desk, system string) ([]Tally, error) {
	if !d.May(app.Issuers) {
		return nil, nil
	}
	tallies, err := app.LoadAll(d, tallyTable)
	tallies = slices.DeleteFunc(tallies, func(t Tally) bool { return t.Cards == 0 || (system != "" && t.System != system) })
	slices.SortFunc(tallies, func(a, b Tally) int {
		return cmp.Or(cmp.Compare(a.Product, b.Product), cmp.Compare(a.Key, b.Key), a.Generation-b.Generation)
	})
	return tallies, err
}

// CardsNeeding lists the cards that depend on a generation of a key, by label.
// It reads every card.
func CardsNeeding(d *app.Desk, key string, generation int) ([]Card, error) {
	var cards []Card
	err := d.Vault.View(func(tx *storage.Tx) error {
		return cardTable.Each(tx, func(_ string, card Card) error {
			if slices.ContainsFunc(card.Keys, func(h Holding) bool { return h.Key == key && h.Generation == generation }) {
				cards = append(cards, card)
			}
			return nil
		})
	})
	slices.SortFunc(cards, func(a, b Card) int { return cmp.Compare(a.Label, b.Label) })
	return cards, err
}
