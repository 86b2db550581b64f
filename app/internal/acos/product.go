package acos

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/issue"
	"samdesk/app/keyring"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/acos6"
	"samdesk/domain/acos6/ultralight"
)

// product is what the three kinds of profile share. Each kind supplies plan.
type product struct {
	document *profile.Document
	kind     keyset.Kind
	keySet   string
	// columns begin with the one that identifies a card.
	columns []list.Column
	framing ultralight.Framing
	plan    func(list.Row) keyset.Plan
	// forEver names the irreversible step of issuing, if there is one.
	forEver string
	assumes []app.Assumption
	faults  []error
}

var (
	cardIDColumn = list.Column{Name: "card_id", Type: list.Text, Max: 32}
	pinColumn    = list.Column{Name: "pin", Type: list.PIN}
)

// newProduct checks the keys that every kind has.
func newProduct(document *profile.Document, kind keyset.Kind, keySet string, own []list.Column, declared map[string]list.Column) *product {
	p := &product{document: document, kind: kind, keySet: keySet, columns: own, framing: ultralight.Detect}
	if keySet == "" {
		p.fault("key_set", "name the key set, as made with `samdesk acos create`")
	} else {
		p.check("key_set", keyring.CheckName(keySet))
	}
	names := document.Order("columns")
	if len(names) != len(declared) {
		names = slices.Sorted(maps.Keys(declared))
	}
	for _, name := range names {
		column := declared[name]
		column.Name = name
		if slices.ContainsFunc(p.columns, func(c list.Column) bool { return strings.EqualFold(c.Name, name) }) {
			p.fault(profile.Path("columns", name), "this profile has that column already")
		}
		p.check(profile.Path("columns", name), column.Check())
		p.columns = append(p.columns, column)
	}
	return p
}

func (p *product) check(path string, err error) {
	if err != nil {
		p.faults = append(p.faults, p.document.Fault(path, err))
	}
}

func (p *product) fault(path, text string) { p.check(path, errors.New(text)) }

// oneOf looks a word of the profile up, and names the others if it is unknown.
func oneOf[T any](p *product, path, word string, meanings map[string]T) T {
	meaning, known := meanings[word]
	if !known {
		words := slices.DeleteFunc(slices.Sorted(maps.Keys(meanings)), func(w string) bool { return w == "" })
		given := fmt.Sprintf("%q is unknown", word)
		if word == "" {
			given = "this is required"
		}
		p.fault(path, given+": use one of "+strings.Join(words, ", "))
	}
	return meaning
}

func (p *product) within(path string, value, low, high int) bool {
	if value < low || value > high {
		p.fault(path, fmt.Sprintf("it must be from %d to %d, not %d", low, high, value))
	}
	return value >= low && value <= high
}

func (p *product) Name() string            { return p.document.Name }
func (p *product) Columns() []list.Column  { return p.columns }
func (p *product) IssueNeeds() issue.Needs { return issue.Needs{SAM: true, SAMPIN: true} }

// Keys names the set's key for no purpose: it is the SAM that must hold it.
func (p *product) Keys() []app.KeyRef {
	return []app.KeyRef{{Name: p.keySet, Usage: keyring.SAM, Path: "key_set"}}
}

func (p *product) Identify(row list.Row) issue.Identity {
	id := row.Get(p.columns[0].Name)
	return issue.Identity{ID: p.keySet + " " + id, Label: strings.TrimSuffix(p.columns[0].Name, "_id") + " " + id}
}

func (p *product) CheckRow(row list.Row) error {
	if n := len(row.Get(pinColumn.Name)); n > acos6.BlockSize && slices.Contains(p.columns, pinColumn) {
		return &list.CellError{Column: pinColumn.Name, Err: fmt.Errorf("the PIN has %d digits, and these cards take at most %d", n, acos6.BlockSize)}
	}
	return nil
}

// pin is the row's PIN, if the product has one.
func (p *product) pin(row list.Row) string {
	if slices.Contains(p.columns, pinColumn) {
		return row.Get(pinColumn.Name)
	}
	return ""
}
