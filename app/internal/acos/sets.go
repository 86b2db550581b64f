package acos

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
	"samdesk/storage"
)

// keySet is what every role may know of a key set. Its keys are in the key
// ring: one with the set's name, whose generations are the set's, and its
// transport key.
type keySet struct {
	Name string    `json:"name"`
	ID   keyset.ID `json:"id"`
	// Oldest and Newest are the live generations; they differ during a rotation.
	Oldest keyset.Generation `json:"oldest"`
	Newest keyset.Generation `json:"newest"`
}

var setTable = storage.Table[keySet]{In: storage.Common, Name: "acos key sets"}

func (s keySet) transportKey() string { return s.Name + "-transport" }
func (s keySet) rotating() bool       { return s.Oldest != s.Newest }

func (s keySet) live() []keyset.Generation {
	return slices.Compact([]keyset.Generation{s.Oldest, s.Newest})
}

func (s keySet) holding(g keyset.Generation) fleet.Holding {
	return fleet.Holding{Key: s.Name, Generation: int(g)}
}

func generations(all []keyset.Generation) string {
	if len(all) == 0 {
		return "none"
	}
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(numbers(all)), "[]"), " ", " and ")
}

func allSets(d *app.Desk) ([]keySet, error) {
	if d.Vault == nil {
		return nil, nil
	}
	sets, err := app.LoadAll(d, setTable)
	slices.SortFunc(sets, func(a, b keySet) int { return cmp.Compare(a.Name, b.Name) })
	return sets, err
}

func setNamed(d *app.Desk, name string) (keySet, error) {
	set, found, err := app.Load(d, setTable, name)
	if err == nil && !found {
		err = fmt.Errorf("the vault has no key set named %q: an administrator makes one with `samdesk acos create`", name)
	}
	return set, err
}

// setWithID returns a set that the vault does not know under its identifier.
func setWithID(d *app.Desk, id keyset.ID) (set keySet, known bool, err error) {
	sets, err := allSets(d)
	if i := slices.IndexFunc(sets, func(s keySet) bool { return s.ID == id }); i >= 0 {
		return sets[i], true, err
	}
	return keySet{Name: id.String(), ID: id}, false, err
}

// setOf returns the set of a SAM in service.
func setOf(d *app.Desk, sam *keyset.SAM) (keySet, error) {
	if sam.State != keyset.InService {
		return keySet{}, notInService(sam)
	}
	set, known, err := setWithID(d, sam.Set)
	if err == nil && !known {
		err = &app.Problem{
			What:   fmt.Sprintf("%s belongs to the key set %s, which this vault does not have", samName(sam), sam.Set),
			Advice: "Use the vault that set it up, or import the set's two keys and run `samdesk acos create`.",
		}
	}
	return set, err
}

// roots opens the set's keys, which only an administrator can.
func (s keySet) roots(d *app.Desk) (keyset.Roots, error) {
	transport, _, err := keyring.Open(d, s.transportKey(), keyring.SAM, 1)
	roots := keyset.Roots{Transport: transport, Live: map[keyset.Generation]keys.Key{}}
	for _, g := range s.live() {
		if err == nil {
			roots.Live[g], _, err = keyring.Open(d, s.Name, keyring.SAM, int(g))
		}
	}
	return roots, err
}

func setField(positional bool) app.Field {
	return app.Field{
		Name: "key-set", Label: "Key set", Help: "The keys that a family of SAMs and cards shares.", Kind: app.OneOf, Positional: positional,
		Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
			sets, err := allSets(d)
			return app.ChoicesOf(sets, func(set keySet) app.Choice { return app.Choice{Value: set.Name} }), err
		},
	}
}

func (s keySet) action(label, command string) app.Action {
	return app.Action{Label: label, Command: command, Values: app.Values{"key-set": s.Name}}
}
