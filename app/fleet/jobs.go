package fleet

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

// Module offers the jobs that need no SAM in a reader, announces half-keyed
// SAMs, and reports SAMs and cards as dependants of their keys.
func Module() app.Module {
	return app.Module{
		Name:       "SAMs",
		Jobs:       []app.Job{listJob(), assignJob(), lostJob(), foundJob()},
		Notices:    notices,
		Dependants: dependants,
	}
}

func notices(d *app.Desk) ([]app.Notice, error) {
	sams, err := List(d, "")
	var all []app.Notice
	for _, sam := range sams {
		if sam.Unfinished == "" || !sam.InUse() {
			continue
		}
		notice := app.Notice{Severity: app.Urgent, Title: "Unfinished SAM: " + sam.String(), Text: app.Sentence(sam.Unfinished)}
		if sam.Resume != nil {
			notice.Actions = []app.Action{*sam.Resume}
		}
		all = append(all, notice)
	}
	return all, err
}

func dependants(d *app.Desk, key string) ([]app.Dependant, error) {
	sams, samErr := List(d, "")
	tallies, tallyErr := Tallies(d, "")
	var found []app.Dependant
	for _, sam := range sams {
		for _, holding := range sam.Keys {
			dependant := app.Dependant{Kind: "SAM", Name: sam.String(), Generation: holding.Generation}
			if holding.Key == key && sam.InUse() && !slices.Contains(found, dependant) {
				found = append(found, dependant)
			}
		}
	}
	for _, t := range tallies {
		if t.Key == key {
			found = append(found, app.Dependant{Kind: "cards", Name: app.Count(t.Cards, "card") + " of " + t.Product, Generation: t.Generation})
		}
	}
	return found, errors.Join(samErr, tallyErr)
}

// Field asks for a known SAM of a system, or with "" of any, by its serial.
func Field(system string) app.Field {
	return app.Field{
		Name: "serial", Label: "SAM", Help: "Its serial, from `sam list`.", Kind: app.OneOf, Positional: true,
		Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
			sams, err := List(d, system)
			return app.ChoicesOf(sams, func(sam SAM) app.Choice { return app.Choice{Value: sam.Serial, Label: sam.String()} }), err
		},
	}
}

func listJob() app.Job {
	return app.Job{
		Command: "sam list", Title: "List SAMs", Summary: "Shows every known SAM and the key generations that it holds.", Example: "samdesk sam list",
		Do: func(r *app.Run) (app.Result, error) {
			sams, err := List(r.Desk, "")
			table := &app.Table{Columns: []string{"System", "Serial", "Role", "Holder", "State", "Generations", "Last seen"}}
			for i, s := range sams {
				sams[i].Detail = nil
				table.Add(s.System, s.Serial, s.Role, s.Holder, string(s.State), s.Generations(), s.LastSeen.Local().Format(time.DateOnly))
			}
			return app.Result{Headline: app.Count(len(sams), "SAM"), Table: table, JSON: app.JSON(sams)}, err
		},
	}
}

// planChange is the plan of a job that edits the record of the run's SAM.
func planChange(r *app.Run, kind, outcome string, change func(*SAM) error) (*app.Plan, error) {
	sams, err := List(r.Desk, "")
	if err != nil {
		return nil, err
	}
	sams = slices.DeleteFunc(sams, func(s SAM) bool { return s.Serial != r.In["serial"] })
	if len(sams) != 1 {
		return nil, fmt.Errorf("%s have the serial %s", app.Count(len(sams), "SAM"), r.In["serial"])
	}
	sam, trial := sams[0], sams[0]
	if err := change(&trial); err != nil {
		return nil, err
	}
	entry := app.Entry{Kind: kind, Card: sam.ID(), Summary: sam.String() + " " + outcome}
	if reason := r.In["reason"]; reason != "" {
		entry.Details = []app.Fact{{Name: "Reason", Value: reason}}
	}
	return &app.Plan{Summary: entry.Summary + ".", Facts: sam.Facts(), Button: r.Job.Title, Do: func() (app.Result, error) {
		err := r.Vault.Update(func(tx *storage.Tx) error {
			var refused error
			err := Change(tx, sam.System, sam.Serial, func(s *SAM) { refused = change(s) })
			return errors.Join(err, refused, r.Log(tx, entry))
		})
		if err != nil {
			return app.Result{}, err
		}
		return app.Result{Headline: entry.Summary}, nil
	}}, nil
}

func assignJob() app.Job {
	return app.Job{
		Command: "sam assign", Title: "Change a SAM's holder", Roles: app.Administrators,
		Summary: "Records who has a SAM.", Example: `samdesk sam assign 0102030405060708 --holder "Till 2"`,
		Steps: app.Ask("Holder", Field(""), app.Field{Name: "holder", Label: "Holder", Help: "The person or till that has it."}),
		Plan: func(r *app.Run) (*app.Plan, error) {
			return planChange(r, "sam.assigned", "is held by "+r.In["holder"], func(s *SAM) error {
				s.Holder = r.In["holder"]
				return nil
			})
		},
	}
}

func reasonField() app.Field {
	return app.Field{Name: "reason", Label: "Reason", Help: "Kept in history."}
}

func lostJob() app.Job {
	return app.Job{
		Command: "sam lost", Title: "Mark a SAM as lost", Roles: app.Administrators,
		Summary: "Has this desk refuse a SAM from now on.", Example: `samdesk sam lost 0102030405060708 --reason "till stolen"`,
		Steps: app.Ask("SAM", Field(""), reasonField()),
		Plan: func(r *app.Run) (*app.Plan, error) {
			plan, err := planChange(r, "sam.lost", "is marked as lost", func(s *SAM) error {
				if s.State == Lost {
					return errors.New("the SAM is already marked as lost")
				}
				s.State, s.BeforeLoss = Lost, s.State
				return nil
			})
			if err == nil {
				plan.Warnings = []string{"Whoever has the SAM can still use its keys elsewhere. Rotate them."}
			}
			return plan, err
		},
	}
}

func foundJob() app.Job {
	return app.Job{
		Command: "sam found", Title: "Mark a SAM as found", Roles: app.Administrators,
		Summary: "Takes a SAM that was marked as lost back into use.", Example: `samdesk sam found 0102030405060708 --reason "was in the safe"`,
		Steps: app.Ask("SAM", Field(""), reasonField()),
		Plan: func(r *app.Run) (*app.Plan, error) {
			return planChange(r, "sam.found", "is no longer marked as lost", func(s *SAM) error {
				if s.State != Lost {
					return errors.New("the SAM is not marked as lost")
				}
				s.State, s.BeforeLoss = s.BeforeLoss, ""
				return nil
			})
		},
	}
}
