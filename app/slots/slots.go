// Package slots has the jobs about the desk itself: its readers, what is in
// them, what needs attention, and virtual cards for a real pcscd.
package slots

import (
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/readers"
)

// Module offers the jobs.
func Module() app.Module {
	return app.Module{Name: "readers", Jobs: []app.Job{readersJob(), assignJob(), identifyJob(), statusJob(), simJob()}}
}

type readerJSON struct {
	Name  string        `json:"name"`
	ATR   string        `json:"atr"`
	State readers.State `json:"state"`
}

func readersJob() app.Job {
	return app.Job{
		Command: "readers", Title: "List readers", NoVault: true,
		Summary: "Shows each reader and the card in it.", Example: "samdesk readers --json",
		Do: func(r *app.Run) (app.Result, error) {
			found, err := r.Readers.List()
			if err != nil {
				return app.Result{}, err
			}
			table := &app.Table{Columns: []string{"Reader", "State", "ATR"}}
			list := make([]readerJSON, len(found))
			for i, reader := range found {
				list[i] = readerJSON{reader.Name, fmt.Sprintf("%X", reader.ATR), reader.State}
				table.Add(reader.Name, string(reader.State), list[i].ATR)
			}
			return app.Result{Headline: app.Count(len(found), "reader"), Table: table, JSON: app.JSON(list)}, nil
		},
	}
}

func identifyJob() app.Job {
	return app.Job{
		Command: "identify", Title: "Identify a card", Summary: "Says what the card in a reader is, without changing it.",
		Example: `samdesk identify --reader "ACS ACR39U 00 00"`,
		Steps:   app.Ask("Reader", app.Field{Name: "reader", Label: "Reader", Help: "Where the card is.", Kind: app.CardReader}),
		Do: func(r *app.Run) (app.Result, error) {
			sighting, err := r.Recognise(r.Context(), r.In["reader"])
			if err != nil {
				return app.Result{}, err
			}
			return app.Result{Headline: sighting.Title, Facts: sighting.Facts, Next: sighting.Actions}, nil
		},
	}
}

type noticeJSON struct {
	Severity string `json:"severity"`
	Title    string `json:"title"`
	Text     string `json:"text"`
}

func statusJob() app.Job {
	return app.Job{
		Command: "status", Title: "Show what needs attention", Example: "samdesk status",
		Summary: "Lists what the Desk announces: transactions in doubt, held rows, SAMs that are behind, an old backup.",
		Do: func(r *app.Run) (app.Result, error) {
			notices, err := r.Notices()
			result := app.Result{Headline: "Nothing needs attention"}
			list := make([]noticeJSON, len(notices))
			for i, notice := range notices {
				list[i] = noticeJSON{notice.Severity.String(), notice.Title, notice.Text}
				result.Headline = "Needs attention"
				result.Tree = append(result.Tree, app.Node{Label: notice.Title, Children: []app.Node{{Label: notice.Text}}})
			}
			result.JSON = app.JSON(list)
			return result, err
		},
	}
}

func assignJob() app.Job {
	return app.Job{
		Command: "readers assign", Title: "Assign reader slots", Screen: app.SettingsScreen, Group: "Readers",
		Summary: "Says which slot takes cards and which holds the SAM, and checks that by looking at what is in them.",
		Example: `samdesk readers assign --reader "ACS ACR1281 ICC 00" --sam "ACS ACR1281 SAM 00"`,
		Steps: []app.Step{{Title: "Slots", Text: "If you use a SAM, put it in its slot first.", Fields: []app.Field{
			{Name: "reader", Label: "Slot for cards", Help: "Where customers' cards go.", Kind: app.CardReader},
			{
				Name: "sam", Label: "Slot for the SAM", Help: "Leave it empty if this desk has no SAM.", Kind: app.SAMReader, Optional: true,
				Check: func(slot string, in app.Values) error {
					if slot == in["reader"] {
						return errors.New("the SAM needs a slot of its own")
					}
					return nil
				},
			},
		}}},
		Plan: planAssign,
	}
}

func planAssign(r *app.Run) (*app.Plan, error) {
	plan := &app.Plan{Summary: "Wizards and the till will propose these slots.", Button: "Save", Do: func() (app.Result, error) {
		err := r.ChangeSettings(func(s *app.Settings) { s.CardReader, s.SAMReader = r.In["reader"], r.In["sam"] })
		if err != nil {
			return app.Result{}, err
		}
		return app.Result{Headline: "Slots saved"}, nil
	}}
	if err := probe(r, plan, "Cards", r.In["reader"], false); err != nil {
		return nil, err
	}
	if r.In["sam"] == "" {
		return plan, nil
	}
	return plan, probe(r, plan, "SAM", r.In["sam"], true)
}

// probe looks into a slot, since its name does not say what it is for.
func probe(r *app.Run, plan *app.Plan, label, slot string, wantSAM bool) error {
	reader, err := r.Reader(slot)
	if err != nil {
		return err
	}
	sighting := &app.Sighting{Title: "nothing that answers"}
	if reader.State == readers.Present {
		if sighting, err = r.Recognise(r.Context(), slot); err != nil {
			return err
		}
	}
	plan.AddFact(label, slot+", now holding: "+sighting.Title)
	switch {
	case wantSAM && !sighting.SAM:
		return &app.Problem{
			What:   fmt.Sprintf("No SAM answers in %q; it holds: %s", slot, sighting.Title),
			Advice: "Put the SAM in, or choose another slot. An empty SAM slot often shows as a mute card.",
		}
	case !wantSAM && sighting.SAM:
		plan.Warnings = append(plan.Warnings, "The slot for cards holds a SAM. Are the two the wrong way round?")
	}
	return nil
}
