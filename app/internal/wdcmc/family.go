package wdcmc

import (
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/domain/wdcmc"
	"samdesk/storage"
)

// family is the SAMs that one set of Master SAM keys makes. It names vault
// keys and holds none, so every role can read it.
type family struct {
	ID         wdcmc.ID      `json:"id"`
	CardMaster fleet.Holding `json:"card_master"`
	Sets       [2]keySet     `json:"sets"`
	// InUse is the set that tills should use. Once Rotated, the other is no
	// longer a standby but an old set, which stays locked.
	InUse   wdcmc.Set `json:"in_use"`
	Rotated bool      `json:"rotated"`
	// Successor is the family with new key values that takes over from this one.
	Successor *wdcmc.ID `json:"successor,omitempty"`
}

type keySet struct {
	Fingerprint wdcmc.ID                        `json:"fingerprint"`
	Keys        map[wdcmc.Purpose]fleet.Holding `json:"keys"`
}

var familyTable = storage.Table[family]{In: storage.Common, Name: "wdcmc-families"}

func (f family) put(tx *storage.Tx) error { return familyTable.Put(tx, f.ID.String(), f) }

// familyOf returns the family of a SAM that this vault can look after.
func familyOf(d *app.Desk, label wdcmc.Label) (family, error) {
	f, found, err := app.Load(d, familyTable, label.Family.String())
	if err == nil && !found {
		err = &app.Problem{
			What: nameOf(label) + " belongs to key family " + label.Family.String() + ", which this vault does not know", Card: app.Unchanged,
			Advice: "Use the vault that made its Master SAM. If that is lost, create the Master SAM again with the same keys.",
		}
	}
	return f, err
}

// usable lists the sets that a new SAM of a type gets unlocked. Cards are given
// the standby keys too, so that a rotation needs no visit from them.
func (f family) usable(t wdcmc.Type) []wdcmc.Set {
	if t == wdcmc.PersonalisationSAM && !f.Rotated {
		return wdcmc.Sets()
	}
	return []wdcmc.Set{f.InUse}
}

// behind reports whether a SAM has yet to follow the family's rotation.
func (f family) behind(rec record) bool {
	return rec.Family == f.ID && f.Rotated && len(rec.Usable) > 0 && !slices.Equal(rec.Usable, []wdcmc.Set{f.InUse})
}

func (f family) setHoldings(set wdcmc.Set, t wdcmc.Type, note string) []fleet.Holding {
	var holdings []fleet.Holding
	for _, purpose := range t.Purposes() {
		holding, known := f.Sets[set].Keys[purpose]
		if holding.Note = "set " + set.String() + note; known && !slices.Contains(holdings, holding) {
			holdings = append(holdings, holding)
		}
	}
	return holdings
}

func (f family) holdings(d detail) []fleet.Holding {
	if f.CardMaster.Key == "" {
		return nil
	}
	holdings := []fleet.Holding{f.CardMaster}
	for _, set := range wdcmc.Sets() {
		note := ""
		if len(d.Usable) > 0 && !slices.Contains(d.Usable, set) {
			note = ", locked"
		}
		holdings = append(holdings, f.setHoldings(set, d.Type, note)...)
	}
	return holdings
}

// digestTable has what the first Personalisation SAM derived under a key set,
// by the set's fingerprint.
var digestTable = storage.Table[wdcmc.ID]{In: storage.Common, Name: "wdcmc-set-digests"}

// compareWith holds a new Personalisation SAM to the card keys of the first.
// That also proves a Master SAM that was made again, whose keys have no MAC.
func (m *making) compareWith(f family) func(wdcmc.Set, wdcmc.ID) error {
	return func(set wdcmc.Set, digest wdcmc.ID) error {
		id := f.Sets[set].Fingerprint.String()
		first, known, err := app.Load(m.run.Desk, digestTable, id)
		switch {
		case err != nil:
			return err
		case !known:
			m.finally = append(m.finally, func(tx *storage.Tx) error { return digestTable.Put(tx, id, digest) })
		case digest != first:
			return &app.Problem{
				What:   "It derives other card keys than the first Personalisation SAM with these keys",
				Advice: "The Master SAM does not hold the values that it should: use another, or make it again.",
			}
		}
		return nil
	}
}

// placeFamily relates a Master SAM's keys to the known families, says in the
// plan what that means for issued cards, and returns what must be saved.
func placeFamily(r *app.Run, f family, plan *app.Plan) ([]commit, error) {
	families, err := app.LoadAll(r.Desk, familyTable)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(families, func(known family) bool { return known.ID == f.ID }) {
		plan.AddFact("Key family", f.ID.String()+", which exists: this Master SAM serves its SAMs too")
		return nil, nil
	}
	plan.AddFact("Key family", f.ID.String()+" (new)")
	replaced, _, err := findRecord(r.Desk, r.In[replacesField])
	var commits []commit
	for _, old := range families {
		shared := slices.DeleteFunc(wdcmc.Sets(), func(set wdcmc.Set) bool { return old.Sets[set].Fingerprint != f.Sets[set].Fingerprint })
		switch {
		case old.Successor != nil, len(shared) == 0 && old.ID != replaced.Family:
			continue
		case !slices.Contains(shared, old.InUse):
			plan.Warnings = append(plan.Warnings, fmt.Sprintf("Key family %s uses set %s, which these keys do not keep. SAMs made from this Master SAM start on a set that the old tills do not use, and serve issued cards only if those have it. To change keys without a break, rotate first and keep the set in use.", old.ID, old.InUse))
			if len(shared) > 0 && !old.Rotated {
				f.InUse = shared[0]
			}
		default:
			f.InUse, f.Rotated = old.InUse, old.Rotated && len(shared) == len(wdcmc.Sets())
			plan.AddFact("Issued cards", fmt.Sprintf("keep working: set %s is that of key family %s, and stays in use", f.InUse, old.ID))
		}
		plan.AddFact("Takes over from", "key family "+old.ID.String()+", whose SAMs are then to be replaced and retired")
		old.Successor = &f.ID
		commits = append(commits, old.put)
	}
	if len(families) > 0 && len(commits) == 0 {
		plan.Warnings = append(plan.Warnings, "These keys are those of no family in use, so SAMs made from this Master SAM serve none of the cards issued so far.")
	}
	return append(commits, f.put), err
}
