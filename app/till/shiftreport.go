package till

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/app/report"
	"samdesk/storage"
)

func (s Shift) verdict() string {
	verdicts := make([]string, len(s.Drawers))
	for i, drawer := range s.Drawers {
		verdicts[i] = drawer.verdict()
	}
	return strings.Join(verdicts, " and ")
}

func (s Shift) headline() string {
	if s.Closed.IsZero() {
		return fmt.Sprintf("Shift %d of %s is open", s.Number, s.Agent)
	}
	return fmt.Sprintf("Shift %d of %s is closed: the cash is %s", s.Number, s.Agent, s.verdict())
}

func (s Shift) facts() []app.Fact {
	var facts []app.Fact
	add := func(name, value string) { facts = append(facts, app.Fact{Name: name, Value: value}) }
	add("Agent", s.Agent)
	add("Opened", clock(s.Opened))
	if !s.Closed.IsZero() {
		add("Closed", clock(s.Closed))
	}
	for _, d := range s.Drawers {
		add("Opening float", d.Currency.Display(d.Float))
		add("Cash taken", d.Currency.Display(d.Taken))
		if d.HandedBack != 0 {
			add("Cash handed back", d.Currency.Display(d.HandedBack))
		}
		add("Cash expected", d.Currency.Display(d.expected()))
		if !s.Closed.IsZero() {
			add("Cash counted", d.Currency.Display(d.Counted))
			add("Difference", d.Currency.Display(d.difference()))
		}
	}
	if s.Note != "" {
		add("Note", s.Note)
	}
	return facts
}

type drawerJSON struct {
	Currency   string `json:"currency"`
	Float      string `json:"float"`
	Expected   string `json:"expected"`
	Counted    string `json:"counted,omitempty"`
	Difference string `json:"difference,omitempty"`
}

type shiftJSON struct {
	Shift  uint64       `json:"shift"`
	Agent  string       `json:"agent"`
	Opened time.Time    `json:"opened"`
	Closed time.Time    `json:"closed,omitzero"`
	Cash   []drawerJSON `json:"cash"`
	Totals []totalJSON  `json:"totals"`
}

func (s Shift) asJSON() shiftJSON {
	out := shiftJSON{Shift: s.Number, Agent: s.Agent, Opened: s.Opened, Closed: s.Closed, Totals: s.Totals.asJSON()}
	for _, d := range s.Drawers {
		drawer := drawerJSON{Currency: d.Currency.Code, Float: d.Currency.Format(d.Float), Expected: d.Currency.Format(d.expected())}
		if !s.Closed.IsZero() {
			drawer.Counted, drawer.Difference = d.Currency.Format(d.Counted), d.Currency.Format(d.difference())
		}
		out.Cash = append(out.Cash, drawer)
	}
	return out
}

func (s Shift) result() app.Result {
	return app.Result{Headline: s.headline(), Facts: s.facts(), Table: s.Totals.table(), JSON: app.JSON(s.asJSON())}
}

// latestShifts returns those that the operator may see, newest first.
func latestShifts(d *app.Desk, limit int) ([]Shift, error) {
	return view(d, func(tx *storage.Tx) (latest []Shift, err error) {
		err = shifts.Each(tx, storage.Range{Newest: true}, func(_ uint64, s Shift) (bool, error) {
			if mayHandle(d, s) {
				latest = append(latest, s)
			}
			return len(latest) < limit, nil
		})
		return latest, err
	})
}

func shiftListJob() app.Job {
	return app.Job{
		Command: "shift list", Title: "List shifts", Screen: app.TillScreen, Group: shiftGroup, Roles: app.Agents,
		Summary: "Shows the latest shifts and how their cash came out.", Example: "samdesk shift list",
		Do: func(r *app.Run) (app.Result, error) {
			latest, err := latestShifts(r.Desk, shownEntries)
			table := &app.Table{Columns: []string{"Shift", "Agent", "Opened", "Closed", "Cash"}}
			var all []shiftJSON
			for _, s := range latest {
				closed, cash := "still open", ""
				if !s.Closed.IsZero() {
					closed, cash = clock(s.Closed), s.verdict()
				}
				table.Add(fmt.Sprint(s.Number), s.Agent, clock(s.Opened), closed, cash)
				all = append(all, s.asJSON())
			}
			return app.Result{Headline: app.Count(len(latest), "shift"), Table: table, JSON: app.JSON(all)}, err
		},
	}
}

func shiftReportJob() app.Job {
	pdf, csv := pdfField("shift.pdf"), csvField("shift.csv")
	pdf.Label, pdf.Optional = "Save as PDF", true
	csv.Name, csv.Help = "csv", "Writes the shift's payments to this file."
	return app.Job{
		Command: "shift report", Title: "Report on a shift", Screen: app.TillScreen, Group: shiftGroup, Roles: app.Agents,
		Summary: "Shows a shift's cash and totals, and saves them with its payments as PDF or CSV.",
		Example: "samdesk shift report --shift 12 --output shift-12.pdf",
		Steps: app.Ask("Report", app.Field{
			Name: "shift", Label: "Shift", Help: "Its number. Without it, the latest.", Kind: app.Number, Min: 1, Optional: true,
		}, pdf, csv),
		Do: reportShift,
	}
}

func chosenShift(r *app.Run) (Shift, error) {
	number := uint64(r.In.Int("shift"))
	if number == 0 {
		latest, err := latestShifts(r.Desk, 1)
		if len(latest) == 0 {
			return Shift{}, errors.Join(err, errors.New("there has been no shift yet"))
		}
		return latest[0], err
	}
	shift, err := view(r.Desk, func(tx *storage.Tx) (Shift, error) { return shiftAt(tx, number) })
	if err == nil && !mayHandle(r.Desk, shift) {
		err = fmt.Errorf("%w: that shift is another agent's", app.ErrForbidden)
	}
	return shift, err
}

func reportShift(r *app.Run) (app.Result, error) {
	shift, err := chosenShift(r)
	if err != nil {
		return app.Result{}, err
	}
	result, payments := shift.result(), selection{desk: r.Desk, from: journal, tag: shiftTag(shift.Number)}
	if path := r.In["output"]; path != "" {
		document, err := shiftPDF(r.Desk, shift, payments)
		if err == nil {
			err = r.WriteFile(path, document.Write)
		}
		if err != nil {
			return app.Result{}, err
		}
		result.AddFact("Saved as", path)
	}
	if path := r.In["csv"]; path != "" {
		if err := r.WriteFile(path, payments.writeCSV); err != nil {
			return app.Result{}, err
		}
		result.AddFact("Saved as", path)
	}
	return result, nil
}

func shiftPDF(d *app.Desk, s Shift, payments selection) (*report.PDF, error) {
	table, findings := newEntryTable(), app.Table{Columns: []string{"Reference", "State", "Witness", "Evidence", "Authenticated"}}
	err := payments.each(false, func(e Entry) (bool, error) {
		table.Add(e.row()...)
		if f := e.Finding; f != nil {
			findings.Add(e.Reference.String(), e.State.Label(), string(f.Witness), f.Evidence, yesNo(f.Authenticated))
		}
		return true, nil
	})
	document := report.NewPDF(d, report.A4, fmt.Sprintf("Report on shift %d", s.Number))
	document.Text(s.headline() + ".")
	document.Facts(s.facts()...)
	document.Heading("Totals")
	document.Table(*s.Totals.table())
	document.Heading("Payments")
	document.Table(*table)
	if len(findings.Rows) > 0 {
		document.Heading("Payments that were in doubt")
		document.Table(findings)
	}
	document.Signature("Agent")
	document.Signature("Checked by")
	return document, err
}
