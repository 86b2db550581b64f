package wdcmc

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/domain/money"
	"samdesk/domain/wdcmc"
	"samdesk/storage"
)

// record is a SAM in the fleet, with what this system adds.
type record struct {
	fleet.SAM
	detail
}

type detail struct {
	Family wdcmc.ID   `json:"family"`
	Type   wdcmc.Type `json:"type"`
	// Usable lists the key sets that are unlocked. It is empty for a Master
	// SAM, and for a SAM that was made at another desk.
	Usable   []wdcmc.Set                    `json:"usable,omitempty"`
	Currency money.Currency                 `json:"currency,omitzero"`
	Limits   map[wdcmc.Purpose]money.Amount `json:"limits,omitempty"`
	TRP      uint32                         `json:"trp,omitempty"`
	// Counter is the usage counter's start, and Left its value when last seen.
	Counter uint32 `json:"counter,omitempty"`
	Left    uint32 `json:"left,omitempty"`
	// Blocked lists the PINs that the SAM has reported as blocked.
	Blocked    []wdcmc.Credential `json:"blocked,omitempty"`
	ReplacedBy string             `json:"replaced_by,omitempty"`
	// Choices are the answers that chose a Master SAM's keys.
	Choices app.Values `json:"choices,omitempty"`
	// Transport and TransportFirst serve a build that was interrupted.
	Transport      fleet.Holding `json:"transport,omitzero"`
	TransportFirst bool          `json:"transport_first,omitempty"`
}

func decode(sam fleet.SAM) (record, error) {
	rec := record{SAM: sam}
	if len(sam.Detail) == 0 {
		return rec, nil
	}
	return rec, json.Unmarshal(sam.Detail, &rec.detail)
}

func findRecord(d *app.Desk, serial string) (record, bool, error) {
	sam, found, err := fleet.Get(d, system, serial)
	if err != nil || !found {
		return record{}, false, err
	}
	rec, err := decode(sam)
	return rec, true, err
}

// recordsInUse leaves out the SAMs that are lost or retired.
func recordsInUse(d *app.Desk) ([]record, error) {
	sams, err := fleet.List(d, system)
	var records []record
	for _, sam := range sams {
		rec, failure := decode(sam)
		if err = errors.Join(err, failure); sam.InUse() {
			records = append(records, rec)
		}
	}
	return records, err
}

// change edits a SAM's record, and brings what the SAMs screen shows into line.
func change(tx *storage.Tx, serial string, edit func(*record)) error {
	var failure error
	err := fleet.Change(tx, system, serial, func(sam *fleet.SAM) {
		rec, err := decode(*sam)
		edit(&rec)
		f, _, missing := familyTable.Get(tx, rec.Family.String())
		failure = errors.Join(err, missing)
		rec.Role, rec.Keys, rec.Counters, rec.Detail = role(rec.Type), f.holdings(rec.detail), rec.facts(), app.JSON(rec.detail)
		*sam = rec.SAM
	})
	return errors.Join(err, failure)
}

// commit is a further part of a transaction.
type commit = func(*storage.Tx) error

// save is change for a SAM in a reader, with a line of history unless the
// entry is empty. What else belongs to it goes into the same commit.
func save(d *app.Desk, label wdcmc.Label, entry app.Entry, edit func(*record), also ...commit) error {
	return d.Vault.Update(func(tx *storage.Tx) error {
		var errs []error
		for _, step := range also {
			errs = append(errs, step(tx))
		}
		errs = append(errs, change(tx, label.Serial.String(), func(rec *record) {
			rec.Family, rec.Type, rec.LastSeen = label.Family, label.Type, d.Now()
			if label.Stage == wdcmc.Finished && len(rec.Detail) == 0 {
				rec.State = fleet.InService // It was made at another desk.
			}
			edit(rec)
		}))
		if entry.Kind != "" {
			entry.Card = system + " " + label.Serial.String()
			errs = append(errs, d.Log(tx, entry))
		}
		return errors.Join(errs...)
	})
}

func role(t wdcmc.Type) string { return strings.ToLower(strings.TrimSuffix(t.String(), " SAM")) }

func nameOf(label wdcmc.Label) string { return label.Type.String() + " " + label.Serial.String() }

func (r record) name() string { return r.Type.String() + " " + r.Serial }

func (d detail) facts() []app.Fact {
	var result app.Result
	result.AddFact("Key family", d.Family.String())
	if len(d.Usable) > 0 {
		result.AddFact("Unlocked", setNames(d.Usable))
	}
	if d.Counter > 0 && d.Type.Trades() {
		result.AddFact("Transactions left", fmt.Sprintf("%d of %d", d.Left, d.Counter))
	}
	if d.TRP != 0 && d.Type.Trades() {
		result.AddFact("Terminal", terminalName(d.TRP))
	}
	result.Facts = append(result.Facts, d.limitFacts()...)
	for _, pin := range d.Blocked {
		result.AddFact(string(pin), "blocked")
	}
	if d.ReplacedBy != "" {
		result.AddFact("Replaced by", d.ReplacedBy)
	}
	return result.Facts
}

func (d detail) limitFacts() (facts []app.Fact) {
	for _, purpose := range limitedPurposes {
		if limit, ok := d.Limits[purpose]; ok {
			facts = append(facts, app.Fact{Name: "Largest " + purpose.Title(), Value: d.Currency.Display(limit)})
		}
	}
	return facts
}

func setNames(sets []wdcmc.Set) string {
	if len(sets) == 1 {
		return "key set " + sets[0].String()
	}
	return "key sets A and B"
}

func terminalName(trp uint32) string { return fmt.Sprintf("%08X", trp) }

// runsLow reports whether a tenth or less of the usage counter is left.
func (d detail) runsLow() bool {
	return d.Type.Trades() && d.Counter > 0 && d.Left <= max(d.Counter/10, 1)
}
