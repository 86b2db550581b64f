package app

import "samdesk/storage"

// Assumption is a computation that no document or trace confirms.
type Assumption struct {
	// ID is stable, such as "wdcmc.write-key".
	ID string
	// Text says what is assumed, and what a card does if that is wrong.
	Text string
}

// Warning is the assumption as the operator reads it.
func (a Assumption) Warning() string {
	return "Not yet tried on a physical card: " + Sentence(a.Text) + " Try it on a spare card first."
}

var acknowledgedTable = storage.Table[Assumption]{In: storage.Common, Name: "assumptions"}

// Unacknowledged returns the assumptions that still need a warning: none in
// training, and otherwise those that this vault has never used.
func (d *Desk) Unacknowledged(assumptions []Assumption) ([]Assumption, error) {
	if d.Training {
		return nil, nil
	}
	if d.Vault == nil {
		return assumptions, nil
	}
	var fresh []Assumption
	listed := map[string]bool{}
	for _, assumption := range assumptions {
		_, known, err := Load(d, acknowledgedTable, assumption.ID)
		if err != nil {
			return nil, err
		}
		if !known && !listed[assumption.ID] {
			fresh, listed[assumption.ID] = append(fresh, assumption), true
		}
	}
	return fresh, nil
}

// Acknowledge records that the operator was warned and went ahead.
func (d *Desk) Acknowledge(assumptions []Assumption) error {
	if len(assumptions) == 0 || d.Vault == nil {
		return nil
	}
	return d.Vault.Update(func(tx *storage.Tx) error {
		for _, assumption := range assumptions {
			if err := acknowledgedTable.Put(tx, assumption.ID, assumption); err != nil {
				return err
			}
		}
		return nil
	})
}
