package wdcmc

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
	"samdesk/domain/wdcmc"
	"samdesk/storage"
)

// masterKeys are the keys that a run has chosen for a Master SAM.
type masterKeys struct {
	run        *app.Run
	cardMaster keys.Secret
	sets       [2]wdcmc.SuperKeys
	family     family
	// table is for the review, and seen names each key by its value.
	table *app.Table
	seen  map[string]string
	// renewed is the next generation of a set's vault key, if one was asked for.
	renewed keyring.Draft
	next    keyring.Info
}

// openMasterKeys draws a new key for the set named renew, unless that is empty.
func openMasterKeys(r *app.Run, renew string) (k *masterKeys, err error) {
	k = &masterKeys{run: r, table: &app.Table{Columns: []string{"Set", "Key", "From", "Check value"}}}
	if k.cardMaster, k.family.CardMaster, err = openKey00(r.Desk, r.In[cardMasterField]); err != nil {
		return nil, err
	}
	k.seen = map[string]string{string(k.cardMaster.Bytes()): "the card master key"}
	for _, set := range wdcmc.Sets() {
		if set.String() == renew {
			if err := k.renew(set); err != nil {
				return nil, err
			}
		}
		if err := k.openSet(set, set.String() == renew); err != nil {
			return nil, err
		}
		if k.family.Sets[set].Keys[wdcmc.Signature].Key == k.family.CardMaster.Key {
			return nil, fmt.Errorf("the card master key is also the key of set %s: each needs a key of its own", set)
		}
	}
	k.family.CardMaster.Note = "card master key"
	k.family.ID, err = wdcmc.FamilyOf(k.cardMaster, k.sets)
	return k, err
}

func (k *masterKeys) renew(set wdcmc.Set) error {
	old, err := chosenKey(k.run.Desk, k.run.In[keyFieldName("set", set)])
	if err != nil {
		return err
	}
	k.renewed = keyring.Draft{Name: old.Name, Usage: keyring.SAM, Origin: "generated", Next: true}
	if k.renewed.Key, err = keys.Generate(k.run.Random, keys.TDES, old.Size); err == nil {
		k.next, _, err = k.renewed.Check(k.run.Desk)
	}
	return err
}

// saveRenewed belongs in the commit that precedes the first key sent to the SAM.
func (k *masterKeys) saveRenewed(tx *storage.Tx) error {
	if k.renewed.Key.IsZero() {
		return nil
	}
	saved, err := k.renewed.SaveIn(k.run, tx)
	if err == nil && saved.Generation != k.next.Generation {
		err = fmt.Errorf("the key %q has changed since the review", saved.Name)
	}
	return err
}

// openKey returns a purpose's key, and the vault key that it comes from.
func (k *masterKeys) openKey(set wdcmc.Set, purpose wdcmc.Purpose, renewed bool) (keys.Secret, keyring.Info, error) {
	if renewed {
		key, err := wdcmc.DeriveSuperKey(k.renewed.Key, purpose)
		return key, k.next, err
	}
	r, field := k.run, keyFieldName("set", set)
	if r.In.Bool(separateField) {
		field = keyFieldName(string(purpose), set)
	}
	info, err := chosenKey(r.Desk, r.In[field])
	switch {
	case err != nil:
		return keys.Secret{}, info, err
	case info.Size < 16:
		return keys.Secret{}, info, fmt.Errorf("the key %q is a single DES key; a SAM's have 16 or 24 bytes", info.Name)
	case r.In.Bool(separateField):
		return keyring.OpenSecret(r.Desk, info.Name, keyring.SAM, info.Generation)
	}
	root, _, err := keyring.Open(r.Desk, info.Name, keyring.SAM, info.Generation)
	if err != nil {
		return keys.Secret{}, info, err
	}
	key, err := wdcmc.DeriveSuperKey(root, purpose)
	return key, info, err
}

func (k *masterKeys) openSet(set wdcmc.Set, renewed bool) (err error) {
	super, known := &k.sets[set], &k.family.Sets[set]
	super.Keys, super.Algorithm = map[wdcmc.Purpose]keys.Secret{}, byte(k.run.In.Int(algorithmField))
	known.Keys = map[wdcmc.Purpose]fleet.Holding{}
	for _, purpose := range wdcmc.MasterSAM.Purposes() {
		key, info, err := k.openKey(set, purpose, renewed)
		if err != nil {
			return err
		}
		what := fmt.Sprintf("the %s key of set %s", purpose.Title(), set)
		if other, twice := k.seen[string(key.Bytes())]; twice {
			return fmt.Errorf("%s is the same as %s: each needs a key of its own", what, other)
		}
		kcv, err := keys.KCV(key)
		if err != nil {
			return err
		}
		k.seen[string(key.Bytes())], super.Keys[purpose], known.Keys[purpose] = what, key, holdingOf(info)
		k.table.Add(set.String(), purpose.Title(), holdingOf(info).String(), fmt.Sprintf("%X", kcv))
	}
	if given := k.run.In[setFieldName("data", set)]; given != "" {
		super.Data, err = parseData(given)
	} else {
		super.Data, err = wdcmc.DeriveData(super.Keys[wdcmc.Signature])
	}
	if err == nil {
		known.Fingerprint, err = super.Fingerprint()
	}
	return err
}

func parseData(text string) (data [6]byte, err error) {
	raw, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil || len(raw) != len(data) {
		return data, errors.New("diversification data is 6 bytes in hex")
	}
	return [6]byte(raw), nil
}
