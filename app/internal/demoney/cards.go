package demoney

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/app/product"
	"samdesk/domain/demoney"
	"samdesk/storage"
)

// cardRecord is a purse that this desk has given keys.
type cardRecord struct {
	Product string     `json:"product"`
	ID      demoney.ID `json:"id"`
	Scheme  string     `json:"scheme,omitempty"`
	// Masters are those that its keys come from: three, or while a change is
	// unfinished both the old and the new.
	Masters []master `json:"masters,omitempty"`
}

// change is a write to an issued purse whose end nobody has seen.
type change struct {
	Product string     `json:"product"`
	ID      demoney.ID `json:"id"`
	Command string     `json:"command"`
	Title   string     `json:"title"`
	Time    time.Time  `json:"time"`
}

// changeShown is how long the Desk announces an interrupted change.
const changeShown = 30 * 24 * time.Hour

var (
	cardTable = storage.Table[cardRecord]{In: storage.Issuing, Name: "demoney cards"}
	// begunTable has the purses whose issuing has begun but not ended.
	begunTable = storage.Table[cardRecord]{In: storage.Issuing, Name: "demoney begun"}
	// lastSerialTable has the serial of each scheme's last issued card.
	lastSerialTable = storage.Table[string]{In: storage.Issuing, Name: "demoney last serials"}
	changeTable     = storage.Table[change]{In: storage.Issuing, Name: "demoney changes"}
)

// addMasters notes that a purse may have the current masters' keys from now on.
func (o *opened) addMasters(tx *storage.Tx, id demoney.ID) error {
	old, _, err := cardTable.Get(tx, o.identity(id.String()))
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(old.Masters, func(m master) bool { return slices.Contains(o.current, m) })
	return o.setMasters(tx, id, append(others, o.current...))
}

func (o *opened) setMasters(tx *storage.Tx, id demoney.ID, masters []master) error {
	return cardTable.Put(tx, o.identity(id.String()), cardRecord{Product: o.name, ID: id, Scheme: o.scheme(), Masters: masters})
}

func eachCard(d *app.Desk, visit func(cardRecord)) error {
	if !d.May(app.Issuers) {
		return nil
	}
	return d.Vault.View(func(tx *storage.Tx) error {
		return cardTable.Each(tx, func(_ string, card cardRecord) error {
			visit(card)
			return nil
		})
	})
}

func dependants(d *app.Desk, key string) ([]app.Dependant, error) {
	counts := map[app.Dependant]int{}
	err := eachCard(d, func(card cardRecord) {
		for _, m := range card.Masters {
			if m.Name == key {
				counts[app.Dependant{Kind: "cards", Name: card.Product, Generation: m.Generation}]++
			}
		}
	})
	all := slices.SortedFunc(maps.Keys(counts), func(a, b app.Dependant) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Generation, b.Generation))
	})
	for i, group := range all {
		all[i].Name = app.Count(counts[group], "card") + " of " + group.Name
	}
	return all, err
}

// savedProducts returns the saved Demoney products.
func savedProducts(d *app.Desk) ([]*purseProduct, error) {
	all, err := product.All(d)
	var ours []*purseProduct
	for _, saved := range all {
		if p, ok := saved.Product.(*purseProduct); ok {
			ours = append(ours, p)
		}
	}
	return ours, err
}

func rotations(d *app.Desk) ([]app.Rotation, error) {
	products, err := savedProducts(d)
	var all []app.Rotation
	for _, p := range products {
		var current []master
		for _, r := range p.roles {
			if info, err := keyring.Describe(d, r.Master, keyring.Purse, keyring.Current); err == nil {
				current = append(current, master{info.Name, info.Generation})
			}
		}
		total, behind := 0, 0
		err = errors.Join(err, eachCard(d, func(card cardRecord) {
			if card.Scheme != p.scheme() || card.Product != p.name {
				return
			}
			if total++; !slices.Equal(card.Masters, current) {
				behind++
			}
		}))
		if total > 0 {
			status := fmt.Sprintf("%d of %s on the current master keys", total-behind, app.Count(total, "card"))
			all = append(all, app.Rotation{System: "Demoney", Subject: p.name, Status: status, Behind: behind})
		}
	}
	return all, err
}

func notices(d *app.Desk) ([]app.Notice, error) {
	if !d.May(app.Issuers) {
		return nil, nil
	}
	changes, err := app.LoadAll(d, changeTable)
	slices.SortFunc(changes, func(a, b change) int { return a.Time.Compare(b.Time) })
	var all []app.Notice
	for _, c := range changes {
		if d.Now().Sub(c.Time) < changeShown {
			all = append(all, app.Notice{
				Severity: app.Warning, Title: fmt.Sprintf("Interrupted: %s, purse %s", c.Title, c.ID),
				Text:    "The card may have only part of the change. Run it again with the same card.",
				Actions: []app.Action{{Label: "Run again", Command: c.Command, Values: app.Values{"profile": c.Product}}},
			})
		}
	}
	return all, err
}
