package keyring

import (
	"errors"
	"fmt"
	"reflect"

	"samdesk/app"
	"samdesk/domain/keys"
	"samdesk/storage"
)

// Parcel is a purse key on its way to another desk's till. As JSON it holds the
// key's values in clear, so that must be sealed before it leaves the process.
type Parcel struct {
	Generations []generation `json:"generations"`
}

// String shows no value.
func (p Parcel) String() string { return fmt.Sprint(p.Infos()) }

// Infos describes the parcel's generations, oldest first.
func (p Parcel) Infos() []Info { return infos(p.Generations) }

// Pack takes a purse key out for another desk, which may not pass it on. A till
// has no use for a retired generation, so that travels without its value.
func Pack(d *app.Desk, name string) (Parcel, error) {
	if !d.May(app.Administrators) {
		return Parcel{}, fmt.Errorf("send a key to another desk: %w", app.ErrForbidden)
	}
	found, err := load(d, name)
	if err != nil {
		return Parcel{}, err
	}
	for i := range found.Generations {
		g := &found.Generations[i]
		switch {
		case g.State == Retired, g.State == Destroyed:
			g.State, g.Value, g.HSM = Destroyed, nil, nil
		case g.HSM != nil:
			return Parcel{}, &app.Problem{
				What: fmt.Sprintf("The key %q cannot go to another desk", name), Err: ErrInHSM,
				Advice: "At that desk, add it from the same HSM (`samdesk hsm add --source existing`), and then add the product.",
			}
		case g.NotExportable:
			return Parcel{}, fmt.Errorf("the key %q is not exportable, so it cannot go to another desk", name)
		}
		g.Till, g.NotExportable, g.RotateBy = true, true, ""
	}
	parcel := Parcel(found)
	return parcel, parcel.check()
}

func (p Parcel) check() error {
	if len(p.Generations) == 0 {
		return errors.New("a key has no generations")
	}
	name := p.Generations[0].Name
	if err := CheckName(name); err != nil {
		return err
	}
	for i, g := range p.Generations {
		switch {
		case g.Usage != Purse:
			return fmt.Errorf("the key %q has the usage %s, and only purse keys go to a till", name, g.Usage)
		case g.HSM != nil:
			return fmt.Errorf("the key %q names an HSM, and a package brings only values", name)
		case g.Name != name || g.Generation != i+1:
			return fmt.Errorf("the generations of the key %q are out of order", name)
		case g.State != Destroyed && !g.matchesKCV():
			return fmt.Errorf("generation %d of the key %q does not have its check value", g.Generation, name)
		}
	}
	return nil
}

func (g generation) matchesKCV() bool {
	secret, err := keys.New(g.Algorithm, g.Value)
	if err != nil {
		return false
	}
	kcv, err := keys.KCV(secret)
	return err == nil && fmt.Sprintf("%X", kcv) == g.KCV
}

// Fits returns why the parcel cannot be unpacked here, or nil. It may bring a
// new key, or new generations and states of one that the desk has. It never
// replaces another key of the same name.
func (p Parcel) Fits(d *app.Desk, tx *storage.Tx) error {
	_, _, err := p.place(d, tx)
	return err
}

func (p Parcel) place(d *app.Desk, tx *storage.Tx) (record, storage.Compartment, error) {
	if err := p.check(); err != nil {
		return record{}, storage.Common, err
	}
	name := p.Generations[0].Name
	had, home, err := find(d, tx, name)
	if errors.Is(err, ErrNotFound) {
		return record{}, storage.Common, nil
	}
	for i, g := range had.Generations {
		if i >= len(p.Generations) || g.KCV != p.Generations[i].KCV || g.Usage != Purse {
			return had, home, fmt.Errorf("this desk already has another key named %q, and a key is never overwritten", name)
		}
	}
	return had, home, err
}

// Unpack stores the key where agents can open it, and reports whether that
// changed anything. After a change the vault should be compacted, since a
// generation may have lost its value.
func (p Parcel) Unpack(r *app.Run, tx *storage.Tx, from string) (changed bool, err error) {
	if !r.May(app.Administrators) {
		return false, fmt.Errorf("add a key: %w", app.ErrForbidden)
	}
	had, home, err := p.place(r.Desk, tx)
	if err != nil || reflect.DeepEqual(had.Generations, p.Generations) {
		return false, err
	}
	newest := p.Generations[len(p.Generations)-1].Info
	had.Generations = p.Generations
	r.NoteKeyChange()
	return true, errors.Join(
		tableIn(home).Delete(tx, newest.Name),
		tableIn(storage.Common).Put(tx, newest.Name, had),
		r.Log(tx, app.Entry{Kind: "key.added", Summary: fmt.Sprintf("Key %s received from %s", newest.Name, from), Details: newest.Facts()}),
	)
}
