package acos

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
	"samdesk/storage"
)

// detail is this system's part of a SAM's record. The chip's own counters lie
// in files that nobody can read, so these are what this vault has seen.
type detail struct {
	Set         string `json:"key_set"`
	PINFailures int    `json:"pin_failures"`
	Issued      int    `json:"issued"`
	Rekeyed     int    `json:"rekeyed"`
}

func detailOf(sam fleet.SAM) (d detail) {
	// A record without a detail has counted nothing.
	_ = json.Unmarshal(sam.Detail, &d)
	return d
}

// mirror returns the change that makes a record agree with a SAM's label.
func mirror(set keySet, sam *keyset.SAM, count func(*detail)) func(*fleet.SAM) {
	return func(record *fleet.SAM) {
		d := detailOf(*record)
		if d.Set = set.Name; count != nil {
			count(&d)
		}
		record.Role, record.Detail, record.State, record.Keys = string(sam.Template), app.JSON(d), fleet.InPreparation, nil
		if sam.Fused {
			record.State = fleet.InService
		}
		for _, bank := range sam.Banks {
			holding := set.holding(bank.Generation)
			if !bank.Ready {
				holding.Note = "incomplete"
			}
			if bank.Generation != 0 {
				record.Keys = append(record.Keys, holding)
			}
		}
		slices.SortFunc(record.Keys, func(a, b fleet.Holding) int { return cmp.Compare(a.Generation, b.Generation) })
		record.Counters = []app.Fact{{Name: "PIN tries left", Value: fmt.Sprintf("%d of %d", keyset.PINTries-d.PINFailures, keyset.PINTries)}}
		if sam.Template == keyset.Issuing {
			record.Counters = append(record.Counters,
				app.Fact{Name: "Cards issued", Value: fmt.Sprint(d.Issued)}, app.Fact{Name: "Cards re-keyed", Value: fmt.Sprint(d.Rekeyed)})
		}
	}
}

// noteSeen commits only what is news, so that a till's payments cost no more.
func noteSeen(d *app.Desk, set keySet, sam *keyset.SAM, count func(*detail)) error {
	const fresh = 15 * time.Minute
	change := mirror(set, sam, count)
	before, _, err := fleet.Get(d, system, serialOf(sam))
	after := before
	change(&after)
	if err != nil || (bytes.Equal(app.JSON(before), app.JSON(after)) && d.Now().Sub(before.LastSeen) < fresh) {
		return err
	}
	return d.Vault.Update(func(tx *storage.Tx) error { return fleet.Seen(d, tx, system, serialOf(sam), change) })
}

// samStep is a write to a SAM, with its intent recorded before and its outcome after.
type samStep struct {
	// kind is history's; name is as in "the set-up"; done says what was achieved.
	kind, name, done string
	resume           app.Action
	// intend adds to the record before the write, and finish after it.
	intend, finish func(*fleet.SAM)
}

func (s samStep) run(r *app.Run, sam *keyset.SAM, write func() error) error {
	serial := serialOf(sam)
	if err := r.CheckTries(keyGuard(samName(sam))); err != nil {
		return err
	}
	err := r.Vault.Update(func(tx *storage.Tx) error {
		return fleet.Seen(r.Desk, tx, system, serial, func(record *fleet.SAM) {
			if record.Unfinished, record.Resume = s.name+" was begun and not finished", &s.resume; s.intend != nil {
				s.intend(record)
			}
		})
	})
	if err != nil {
		return err
	}
	if err := r.Authenticate(keyGuard(samName(sam)), write); err != nil {
		problem := &app.Problem{
			What: fmt.Sprintf("%s of %s was not finished", app.Sentence(s.name)[:len(s.name)], samName(sam)), Card: app.AfterWrite(err),
			Advice: "Run the same job again to finish it.", Next: []app.Action{s.resume}, Err: err,
		}
		entry := app.Entry{Kind: s.kind, Card: samName(sam), Outcome: failureOutcome(err), Summary: problem.What + ". " + app.Explain(err).What}
		problem.Err = errors.Join(err, r.Record(entry))
		return problem
	}
	err = fleet.Record(r.Desk, system, serial, app.Entry{Kind: s.kind, Summary: s.done}, func(record *fleet.SAM) {
		record.Unfinished, record.Resume = "", nil
		s.finish(record)
	})
	if err != nil {
		return &app.Problem{What: s.done + ", but the vault could not record that", Card: app.Changed, Err: err}
	}
	return nil
}

func failureOutcome(err error) string {
	if app.AfterWrite(err) == app.MaybeChanged {
		return app.InDoubt
	}
	return app.Failed
}

// samSummary is a SAM in a result's JSON.
type samSummary struct {
	Serial      string           `json:"serial"`
	State       keyset.State     `json:"state"`
	Template    keyset.Template  `json:"template,omitempty"`
	KeySet      string           `json:"key_set,omitempty"`
	Generations []int            `json:"generations"`
	Locked      bool             `json:"locked"`
	Checks      []keyset.Finding `json:"checks,omitempty"`
}

func samFacts(set keySet, sam *keyset.SAM) []app.Fact {
	facts := []app.Fact{{Name: "SAM", Value: serialOf(sam) + ", revision " + sam.Revision}}
	if sam.State == keyset.InService {
		facts = append(facts, app.Fact{Name: "Template", Value: string(sam.Template)}, app.Fact{Name: "Key set", Value: set.Name},
			app.Fact{Name: "Generations", Value: generations(sam.Generations())})
	} else {
		facts = append(facts, app.Fact{Name: "State", Value: string(sam.State)})
	}
	if sam.Fused {
		return append(facts, app.Fact{Name: "Fuse", Value: "blown: the SAM is locked"})
	}
	return append(facts, app.Fact{Name: "Fuse", Value: "whole: the SAM can be cleared"})
}

func samResult(headline string, set keySet, sam *keyset.SAM, checks []keyset.Finding) app.Result {
	summary := samSummary{serialOf(sam), sam.State, sam.Template, set.Name, numbers(sam.Generations()), sam.Fused, checks}
	result := app.Result{Headline: headline, Facts: samFacts(set, sam), JSON: app.JSON(summary)}
	if checks != nil {
		result.AddFact("Checks passed", fmt.Sprint(len(checks)))
	}
	switch {
	case sam.State != keyset.InService:
		result.Next = []app.Action{samAction("Set it up", "acos setup", serialOf(sam))}
	case len(sam.Generations()) == 0:
		result.Next = []app.Action{updateAction("", serialOf(sam))}
	case !sam.Fused:
		result.Next = []app.Action{samAction("Lock it", "acos lock", serialOf(sam))}
	}
	return result
}
