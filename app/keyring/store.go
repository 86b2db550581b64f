package keyring

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/domain/keys"
	"samdesk/storage"
)

// ErrNotFound means that the vault has no such key, or none that the
// operator's role can open.
var ErrNotFound = errors.New("no such key")

// record is a key with all its generations, oldest first. The usage is sealed
// together with the value, so that no other role can change it.
type record struct {
	Generations []generation `json:"generations"`
}

type generation struct {
	Info
	Value []byte `json:"value,omitempty"`
}

// homes are searched in this order, so that a record written by an agent
// cannot stand in for an administrator's.
var homes = []storage.Compartment{storage.Admin, storage.Issuing, storage.Common}

func tableIn(home storage.Compartment) storage.Table[record] {
	return storage.Table[record]{In: home, Name: "keys"}
}

func find(d *app.Desk, tx *storage.Tx, name string) (record, storage.Compartment, error) {
	for _, home := range homes {
		if !d.Vault.CanOpen(home) {
			continue
		}
		if found, ok, err := tableIn(home).Get(tx, name); ok || err != nil {
			return found, home, err
		}
	}
	return record{}, storage.Common, &notFoundError{name: name, role: d.Role()}
}

type notFoundError struct {
	name string
	role app.Role
}

func (e *notFoundError) Unwrap() error { return ErrNotFound }

func (e *notFoundError) Error() string {
	if e.role == app.Administrator {
		return fmt.Sprintf("the vault has no key named %q: add it under Keys, or with `samdesk key import`", e.name)
	}
	return fmt.Sprintf("the vault has no key named %q that an %s may use: ask an administrator to add the key and the product", e.name, e.role)
}

func load(d *app.Desk, name string) (found record, err error) {
	err = d.Vault.View(func(tx *storage.Tx) error {
		found, _, err = find(d, tx, name)
		return err
	})
	return found, err
}

func all(d *app.Desk) ([]generation, error) {
	var generations []generation
	for _, home := range homes {
		if !d.Vault.CanOpen(home) {
			continue
		}
		records, err := app.LoadAll(d, tableIn(home))
		if err != nil {
			return nil, err
		}
		for _, r := range records {
			generations = append(generations, r.Generations...)
		}
	}
	slices.SortFunc(generations, func(a, b generation) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Generation, b.Generation))
	})
	return generations, nil
}

func infos(generations []generation) []Info {
	list := make([]Info, len(generations))
	for i, g := range generations {
		list[i] = g.Info
	}
	return list
}

// List returns every generation of every key that the operator can open, by
// name and then oldest first.
func List(d *app.Desk) ([]Info, error) {
	generations, err := all(d)
	return infos(generations), err
}

// Generations returns one key's generations, oldest first.
func Generations(d *app.Desk, name string) ([]Info, error) {
	found, err := load(d, name)
	return infos(found.Generations), err
}

// Current asks for a key's newest active generation, which is the one for new
// cards and SAMs. A numbered generation may also be verify-only.
const Current = 0

// Open returns a key for one usage, and refuses it for any other. The key may
// be in an HSM, to which the operator must then have signed in.
func Open(d *app.Desk, name, usage string, number int) (keys.Key, Info, error) {
	g, err := usable(d, name, usage, number)
	if err != nil {
		return nil, Info{}, err
	}
	key, err := g.open(d)
	if err != nil {
		return nil, Info{}, err
	}
	if g.Usage == Transport && g.Block.isOneWay() {
		key = oneWay{key, g.Info}
	}
	return key, g.Info, nil
}

func (g generation) open(d *app.Desk) (keys.Key, error) {
	if g.HSM != nil {
		return openInHSM(d, g.Info)
	}
	return keys.New(g.Algorithm, g.Value)
}

// OpenSecret is [Open] for a job that needs the key's bytes, such as loading a
// master SAM. Call it while planning, so that a refusal comes before the start.
func OpenSecret(d *app.Desk, name, usage string, number int) (keys.Secret, Info, error) {
	g, err := usable(d, name, usage, number)
	if err != nil {
		return keys.Secret{}, Info{}, err
	}
	if g.HSM != nil {
		return keys.Secret{}, Info{}, &app.Problem{
			What: fmt.Sprintf("This job needs the value of the key %q", name), Err: ErrInHSM,
			Advice: "Nothing was started. Use a key that is kept in the vault.",
		}
	}
	secret, err := keys.New(g.Algorithm, g.Value)
	return secret, g.Info, err
}

// Describe is [Open] without the key.
func Describe(d *app.Desk, name, usage string, number int) (Info, error) {
	g, err := usable(d, name, usage, number)
	return g.Info, err
}

func usable(d *app.Desk, name, usage string, number int) (generation, error) {
	found, err := load(d, name)
	if err != nil {
		return generation{}, err
	}
	for _, g := range slices.Backward(found.Generations) {
		switch {
		case g.Usage != usage:
			return generation{}, wrongUsage(g.Info, usage)
		case number == Current && g.State == Active, number == g.Generation && (g.State == Active || g.State == VerifyOnly):
			return g, nil
		case number == g.Generation:
			return generation{}, fmt.Errorf("generation %d of the key %q is %s", number, name, g.State)
		}
	}
	if number == Current {
		return generation{}, fmt.Errorf("the key %q has no active generation", name)
	}
	return generation{}, fmt.Errorf("the key %q has no generation %d", name, number)
}

func wrongUsage(key Info, wanted string) error {
	return fmt.Errorf("the key %q has the usage %s and cannot be used as %s", key.Name, key.Usage, wanted)
}

// OpenToAgents moves a purse key to where an agent's passphrase opens it.
func OpenToAgents(d *app.Desk, tx *storage.Tx, name string) error {
	found, home, err := find(d, tx, name)
	if err != nil || home == storage.Common {
		return err
	}
	for i := range found.Generations {
		if found.Generations[i].Usage != Purse {
			return fmt.Errorf("the key %q is not a purse key, and is never opened to agents", name)
		}
		found.Generations[i].Till = true
	}
	return errors.Join(
		tableIn(home).Delete(tx, name),
		tableIn(storage.Common).Put(tx, name, found),
		d.Log(tx, app.Entry{Kind: "key.shared", Summary: "Key " + name + " opened to agents for the till"}),
	)
}
