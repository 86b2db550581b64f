package keyring

import (
	"bytes"
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/domain/keys"
	"samdesk/storage"
)

// Draft is a key that is about to be saved.
type Draft struct {
	Name, Usage, ID, Origin string
	Key                     keys.Secret
	// Next makes it the next generation of an existing key. The older
	// generations keep their states.
	Next bool
	// NotExportable also holds for every later generation.
	NotExportable bool

	block *Binding
	// inHSM takes the place of Key, for a key at that location.
	inHSM    keys.Key
	location *Location
}

// DraftOf returns a key with the answers to the fields of this package.
func DraftOf(in app.Values, origin string, key keys.Secret) Draft {
	return Draft{
		Name: in["name"], Usage: in["usage"], ID: IDOf(in), Origin: origin, Key: key,
		Next: in.Bool("next"), NotExportable: in.Bool("not-exportable"),
	}
}

func (draft Draft) key() keys.Key {
	if draft.inHSM != nil {
		return draft.inHSM
	}
	return draft.Key
}

// Check returns the key as it would be saved, and what to warn of.
func (draft Draft) Check(d *app.Desk) (info Info, warnings []string, err error) {
	err = d.Vault.View(func(tx *storage.Tx) error {
		found, _, err := draft.place(d, tx)
		if err == nil {
			info = found.Generations[len(found.Generations)-1].Info
		}
		return err
	})
	if err != nil {
		return Info{}, nil, err
	}
	others, err := all(d)
	for _, other := range others {
		if draft.sameAs(other, info) {
			warnings = append(warnings, fmt.Sprintf("The same value is already in the vault as %q. One value should serve one purpose.", other.Name))
		}
		if other.Name == info.Name && other.Generation == info.Generation-1 && other.HSM != nil && info.HSM == nil {
			warnings = append(warnings, "The last generation is in an HSM, but this one will be in the vault until you move it there.")
		}
	}
	if draft.inHSM != nil {
		return info, warnings, err
	}
	if info.Algorithm == keys.TDES && !keys.HasOddParity(draft.Key.Bytes()) {
		warnings = append(warnings, "The key does not have odd DES parity. It works all the same; compare its check value in case a digit is mistyped.")
	}
	if flaw := Flaw(draft.Key); flaw != "" && !d.Training {
		warnings = append(warnings, "The key "+flaw+". Protect no real card with it.")
	}
	return info, warnings, err
}

// sameAs compares values where both are at hand, and otherwise check values.
func (draft Draft) sameAs(other generation, info Info) bool {
	if len(other.Value) == 0 || draft.inHSM != nil {
		return other.KCV == info.KCV && other.Algorithm == info.Algorithm
	}
	value := draft.Key.Bytes()
	return bytes.Equal(other.Value, value) || (info.Algorithm == keys.TDES && bytes.Equal(keys.OddParity(other.Value), keys.OddParity(value)))
}

// Save stores the key durably, before any card is given it.
func (draft Draft) Save(r *app.Run) (info Info, err error) {
	err = r.Vault.Update(func(tx *storage.Tx) error {
		info, err = draft.SaveIn(r, tx)
		return err
	})
	return info, err
}

// SaveIn is [Draft.Save] within a transaction, for keys that belong together.
func (draft Draft) SaveIn(r *app.Run, tx *storage.Tx) (Info, error) {
	if !r.May(app.Administrators) {
		return Info{}, fmt.Errorf("add a key: %w", app.ErrForbidden)
	}
	found, home, err := draft.place(r.Desk, tx)
	if err != nil {
		return Info{}, err
	}
	info := found.Generations[len(found.Generations)-1].Info
	r.NoteKeyChange()
	return info, errors.Join(
		tableIn(home).Put(tx, draft.Name, found),
		r.Log(tx, app.Entry{Kind: "key.added", Summary: fmt.Sprintf("Key %s added (%s)", info.Name, info.Origin), Details: info.Facts()}),
	)
}

// place returns the key's record with the draft as its last generation.
func (draft Draft) place(d *app.Desk, tx *storage.Tx) (record, storage.Compartment, error) {
	use, usageErr := usageNamed(draft.Usage)
	key := draft.key()
	kcv, kcvErr := keys.KCV(key)
	if err := errors.Join(CheckName(draft.Name), usageErr, kcvErr); err != nil {
		return record{}, use.home, err
	}
	if draft.Usage == Other && draft.block == nil {
		return record{}, use.home, errors.New("a key with the usage other comes only from a key block, which says what it is for")
	}
	if key.Size() == 8 && draft.Usage != SAM && draft.Usage != Other {
		return record{}, use.home, errors.New("a key of 8 bytes is single DES, which is too weak: a tdes key has 16 or 24 bytes")
	}
	info := Info{
		Name: draft.Name, Usage: draft.Usage, Algorithm: key.Algorithm(), KCV: fmt.Sprintf("%X", kcv), Size: key.Size(),
		ID: draft.ID, Generation: 1, State: Active, Origin: draft.Origin, Created: d.Now(), CreatedBy: d.User,
		NotExportable: draft.NotExportable, HSM: draft.location, Block: draft.block,
	}
	found, home, err := find(d, tx, draft.Name)
	switch {
	case errors.Is(err, ErrNotFound) && !draft.Next:
		home = use.home
	case err != nil:
		return record{}, home, err
	case !draft.Next:
		return record{}, home, fmt.Errorf("the vault already has a key named %q, and a key is never overwritten: choose another name", draft.Name)
	default:
		last := found.Generations[len(found.Generations)-1]
		if last.Usage != info.Usage || last.Algorithm != info.Algorithm {
			return record{}, home, fmt.Errorf("a new generation of %q must be a %s key with the usage %s", draft.Name, last.Algorithm, last.Usage)
		}
		info.Generation, info.Till = last.Generation+1, last.Till
		info.NotExportable = info.NotExportable || last.NotExportable
	}
	found.Generations = append(found.Generations, generation{Info: info, Value: draft.Key.Bytes()})
	return found, home, nil
}
