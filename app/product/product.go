// Package product opens profiles, from files or from the vault, and keeps the
// ones that the desk offers.
package product

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/app/profile"
	"samdesk/storage"
)

// Opened is a product with the profile that it came from.
type Opened struct {
	Product  app.Product
	Document *profile.Document
}

// Saved is a profile in the vault.
type Saved struct {
	Name    string    `json:"name"`
	Kind    string    `json:"kind"`
	Text    string    `json:"text"`
	Changed time.Time `json:"changed"`
}

var savedTable = storage.Table[Saved]{In: storage.Common, Name: "products"}

// Load checks a profile by its kind, without looking at the vault.
func Load(catalog app.Catalog, document *profile.Document) (Opened, error) {
	var names []string
	for _, kind := range catalog.Kinds() {
		if kind.Name == document.Kind {
			loaded, err := kind.Load(document)
			return Opened{Product: loaded, Document: document}, err
		}
		names = append(names, kind.Name)
	}
	return Opened{}, document.Fault("kind", fmt.Errorf("%q is not one of: %s", document.Kind, strings.Join(names, ", ")))
}

// Load checks the saved profile.
func (s Saved) Load(catalog app.Catalog) (Opened, error) {
	document, err := profile.Parse(s.Name, []byte(s.Text))
	if err != nil {
		return Opened{}, err
	}
	return Load(catalog, document)
}

// Find loads the profile in a file or, if there is none by that name, the
// saved product. It does not look for the keys.
func Find(d *app.Desk, source string) (Opened, error) {
	if info, err := os.Stat(source); (err != nil || info.IsDir()) && d.Vault != nil {
		saved, found, err := app.Load(d, savedTable, source)
		if err != nil {
			return Opened{}, err
		}
		if found {
			return saved.Load(d.Catalog)
		}
	}
	document, err := profile.Read(source)
	if err != nil {
		return Opened{}, err
	}
	return Load(d.Catalog, document)
}

// Open is [Find], and checks that the vault has the keys for a purpose.
func Open(d *app.Desk, source string, purpose app.Purpose) (Opened, error) {
	opened, err := Find(d, source)
	if err != nil {
		return Opened{}, err
	}
	return opened, opened.CheckKeys(d, purpose)
}

// CheckKeys reports each key for a purpose that is missing or of the wrong
// kind, with the profile's line.
func (o Opened) CheckKeys(d *app.Desk, purpose app.Purpose) error {
	var errs []error
	for _, ref := range o.Product.Keys() {
		if ref.For&purpose != 0 {
			errs = append(errs, o.Document.Fault(ref.Path, checkKey(d, ref, purpose)))
		}
	}
	return errors.Join(errs...)
}

func checkKey(d *app.Desk, ref app.KeyRef, purpose app.Purpose) error {
	info, err := keyring.Describe(d, ref.Name, ref.Usage, keyring.Current)
	if err != nil && purpose&^(app.ForTill|app.ForAdmin) == 0 {
		// Cards that exist already are also served by a verify-only key.
		generations, _ := keyring.Generations(d, ref.Name)
		for _, g := range generations {
			if g.State == keyring.VerifyOnly {
				info, err = keyring.Describe(d, ref.Name, ref.Usage, g.Generation)
			}
		}
	}
	if err == nil && ref.Algorithm != "" && info.Algorithm != ref.Algorithm {
		return fmt.Errorf("the key %q is %s, but this needs a %s key", ref.Name, info.Cipher(), ref.Algorithm)
	}
	return err
}

// List returns the saved profiles by name.
func List(d *app.Desk) ([]Saved, error) {
	saved, err := app.LoadAll(d, savedTable)
	slices.SortFunc(saved, func(a, b Saved) int { return cmp.Compare(a.Name, b.Name) })
	return saved, err
}

// All loads the saved products by name. One that no longer loads is left out
// here, and reports its fault when it is opened.
func All(d *app.Desk) ([]Opened, error) {
	saved, err := List(d)
	var all []Opened
	for _, s := range saved {
		if opened, fault := s.Load(d.Catalog); fault == nil {
			all = append(all, opened)
		}
	}
	return all, err
}

// Replaces reports whether saving would change a saved profile of that name.
func (o Opened) Replaces(d *app.Desk) (bool, error) {
	old, found, err := app.Load(d, savedTable, o.Document.Name)
	return found && old.Text != o.Document.Text, err
}

// Save keeps the profile under its name, and opens its till keys to agents.
// It commits nothing when that is so already.
func (o Opened) Save(d *app.Desk) error {
	if !d.May(app.Issuers) {
		return fmt.Errorf("save a product: %w", app.ErrForbidden)
	}
	name := o.Document.Name
	old, found, err := app.Load(d, savedTable, name)
	if err != nil {
		return err
	}
	closed, same := o.closedTillKeys(d), found && old.Text == o.Document.Text
	if same && len(closed) == 0 {
		return nil
	}
	return d.Vault.Update(func(tx *storage.Tx) error {
		for _, key := range closed {
			if err := keyring.OpenToAgents(d, tx, key); err != nil {
				return err
			}
		}
		if same {
			return nil
		}
		return errors.Join(
			savedTable.Put(tx, name, Saved{Name: name, Kind: o.Document.Kind, Text: o.Document.Text, Changed: d.Now()}),
			d.Log(tx, app.Entry{Kind: "product.saved", Summary: "Product " + name + " saved"}),
		)
	})
}

// closedTillKeys are the till's keys that are in the vault but not yet open to agents.
func (o Opened) closedTillKeys(d *app.Desk) []string {
	var names []string
	for _, ref := range o.Product.Keys() {
		generations, err := keyring.Generations(d, ref.Name)
		if ref.For&app.ForTill != 0 && err == nil && generations[0].Usage == keyring.Purse && !generations[0].Till {
			names = append(names, ref.Name)
		}
	}
	return names
}

// Field is --profile: a file, or one of the saved products that fit.
func Field(fits func(app.Product) bool) app.Field {
	return app.Field{
		Name: "profile", Label: "Product", Help: "A saved product, or a profile file.",
		Kind: app.InputFile, Extensions: []string{".toml"},
		Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
			all, err := All(d)
			var choices []app.Choice
			for _, opened := range all {
				if fits(opened.Product) {
					choices = append(choices, app.Choice{Value: opened.Document.Name})
				}
			}
			return choices, err
		},
	}
}

// Is fits the products of type P, or those that implement it.
func Is[P app.Product](candidate app.Product) bool {
	_, ok := candidate.(P)
	return ok
}

// OpenAs opens the run's --profile as a P. What says what a P is, as in "a purse".
func OpenAs[P app.Product](r *app.Run, purpose app.Purpose, what string) (P, Opened, error) {
	opened, err := Find(r.Desk, r.In["profile"])
	typed, ok := opened.Product.(P)
	switch {
	case err != nil:
		return typed, opened, err
	case !ok:
		return typed, opened, opened.Document.Fault("kind", fmt.Errorf("a %s profile is not %s", opened.Document.Kind, what))
	}
	return typed, opened, opened.CheckKeys(r.Desk, purpose)
}
