package till

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"samdesk/app"
	"samdesk/app/report"
	"samdesk/domain/purse"
	"samdesk/storage"
)

const (
	// shownEntries is how much of the journal a result page holds.
	shownEntries = 500
	maxDays      = 3660
)

func dateField(name, label, help string) app.Field {
	return app.Field{
		Name: name, Label: label, Help: help, Optional: true,
		Check: func(text string, in app.Values) error {
			if _, err := time.Parse(time.DateOnly, text); err != nil {
				return fmt.Errorf("%q is not a date such as 2029-11-30", text)
			}
			if name == "to" && text < in["from"] {
				return errors.New("it is before the first day")
			}
			return nil
		},
	}
}

func csvField(proposal string) app.Field {
	return app.Field{
		Name: "output", Label: "Save as CSV", Help: "Also writes it to this file.",
		Kind: app.OutputFile, Optional: true, Default: proposal, Extensions: []string{".csv"},
	}
}

type entryJSON struct {
	Purse         string       `json:"purse"`
	Type          purse.Type   `json:"type"`
	Amount        string       `json:"amount"`
	State         State        `json:"state"`
	Currency      string       `json:"currency"`
	Source        purse.Source `json:"source,omitempty"`
	Reference     string       `json:"reference"`
	Time          time.Time    `json:"time"`
	Product       string       `json:"product"`
	Agent         string       `json:"agent"`
	Shift         uint64       `json:"shift,omitempty"`
	BalanceBefore string       `json:"balance_before"`
	Cause         string       `json:"cause,omitempty"`
	Finding       *Finding     `json:"finding,omitempty"`
}

func (e Entry) asJSON() entryJSON {
	return entryJSON{
		e.Purse, e.Type, e.Currency.Format(e.Amount), e.State, e.Currency.Code, e.Source, e.Reference.String(),
		e.Time, e.Product, e.Agent, e.Shift, e.Currency.Format(e.BalanceBefore), e.Cause, e.Finding,
	}
}

func newEntryTable() *app.Table {
	return &app.Table{Columns: []string{"Reference", "Time", "Purse", "Type", "Amount", "State", "Agent"}}
}

func (e Entry) row() []string {
	return []string{e.Reference.String(), clock(e.Time), e.Purse, e.Kind(), e.Currency.Display(e.Amount), e.State.Label(), e.Agent}
}

// selection is a part of a journal.
type selection struct {
	desk   *app.Desk
	from   storage.Series[Entry]
	tag    string
	filter app.Values
}

func (s selection) each(newest bool, visit func(Entry) (bool, error)) error {
	in := s.filter
	return s.desk.Vault.View(func(tx *storage.Tx) error {
		return s.from.Each(tx, storage.Range{Tag: s.tag, Newest: newest}, func(_ uint64, e Entry) (bool, error) {
			date := dateOf(e.Time)
			if date < in["from"] || (in["to"] != "" && date > in["to"]) ||
				(in["purse"] != "" && e.Purse != in["purse"]) || (in["state"] != "" && string(e.State) != in["state"]) {
				return true, nil
			}
			return visit(e)
		})
	})
}

func (s selection) writeCSV(w io.Writer) error {
	out := report.NewCSV(w, "reference", "time", "product", "purse", "type", "source", "amount", "currency", "state",
		"balance_before", "agent", "shift", "cause", "witness", "evidence", "authenticated")
	err := s.each(false, func(e Entry) (bool, error) {
		finding := make([]string, 3)
		if f := e.Finding; f != nil {
			finding = []string{string(f.Witness), f.Evidence, yesNo(f.Authenticated)}
		}
		out.Add(append([]string{
			e.Reference.String(), e.Time.Format(time.RFC3339), e.Product, e.Purse, string(e.Type), string(e.Source),
			e.Currency.Format(e.Amount), e.Currency.Code, string(e.State), e.Currency.Format(e.BalanceBefore),
			e.Agent, strconv.FormatUint(e.Shift, 10), e.Cause,
		}, finding...)...)
		return true, nil
	})
	return errors.Join(err, out.Close())
}

func (s selection) writeJSON(w io.Writer) error {
	separator := ""
	if _, err := io.WriteString(w, "["); err != nil {
		return err
	}
	err := s.each(false, func(e Entry) (bool, error) {
		_, err := fmt.Fprintf(w, "%s\n%s", separator, app.JSON(e.asJSON()))
		separator = ","
		return true, err
	})
	if err == nil {
		_, err = fmt.Fprintln(w, "]")
	}
	return err
}

func (s selection) writeText(w io.Writer) error {
	table, rows := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0), 0
	// Flush reports a failed write.
	line := func(cells []string) { _, _ = fmt.Fprintln(table, strings.Join(cells, "\t")) }
	line(newEntryTable().Columns)
	err := s.each(false, func(e Entry) (bool, error) {
		line(e.row())
		if rows++; rows%shownEntries == 0 {
			return true, table.Flush()
		}
		return true, nil
	})
	return errors.Join(err, table.Flush())
}

func journalJob() app.Job {
	var states []app.Choice
	for _, state := range []State{Done, Failed, InDoubt} {
		states = append(states, app.Choice{Value: string(state), Label: state.Label()})
	}
	return app.Job{
		Command: "purse journal", Title: "Show the journal", Screen: app.TillScreen, Group: booksGroup, Roles: app.Agents,
		Summary: "Lists the payments, oldest first, and can save them as CSV.",
		Example: "samdesk purse journal --from 2029-11-01 --output november.csv",
		Steps: app.Ask("Payments",
			dateField("from", "From", "The first day, such as 2029-11-01."), dateField("to", "To", "The last day."),
			app.Field{Name: "purse", Label: "Purse", Help: "Only this purse's payments.", Optional: true},
			app.Field{Name: "state", Label: "State", Help: "Only payments in this state.", Kind: app.OneOf, Optional: true, Choices: app.Fixed(states...)},
			app.Field{Name: "other-desks", Label: "Other desks' payments", Help: "Those that were merged, in place of this desk's.", Kind: app.Switch, Advanced: true},
			csvField("journal.csv"),
		),
		Do: showJournal,
	}
}

func showJournal(r *app.Run) (app.Result, error) {
	s := selection{desk: r.Desk, from: journal, filter: r.In}
	if r.In.Bool("other-desks") {
		s.from = foreign
	} else if r.In["state"] == string(InDoubt) {
		s.tag = tagInDoubt
	}
	if path := r.In["output"]; path != "" {
		if err := r.WriteFile(path, s.writeCSV); err != nil {
			return app.Result{}, err
		}
		r.Say("Saved as " + path)
	}
	table := newEntryTable()
	err := s.each(true, func(e Entry) (bool, error) {
		table.Add(e.row()...)
		return len(table.Rows) < shownEntries, nil
	})
	slices.Reverse(table.Rows)
	headline := app.Count(len(table.Rows), "payment")
	if len(table.Rows) == shownEntries {
		headline = "The latest " + headline
	}
	return app.Result{Headline: headline, Table: table, Stream: func(w io.Writer, asJSON bool) error {
		if asJSON {
			return s.writeJSON(w)
		}
		return s.writeText(w)
	}}, err
}

func totalsJob() app.Job {
	return app.Job{
		Command: "till totals", Title: "Show totals", Screen: app.TillScreen, Group: booksGroup, Roles: app.Agents,
		Summary: "Adds up the payments of today, or of other days, by agent, type and currency.",
		Example: "samdesk till totals --from 2029-11-01 --to 2029-11-30",
		Steps: app.Ask("Days",
			dateField("from", "From", "The first day, such as 2029-11-01. Without it, the last day alone."),
			dateField("to", "To", "The last day. Without it, today."), csvField("totals.csv"),
		),
		Do: showTotals,
	}
}

func showTotals(r *app.Run) (app.Result, error) {
	// The fields have checked both dates.
	last, _ := time.Parse(time.DateOnly, cmp.Or(r.In["to"], dateOf(r.Now())))
	first, _ := time.Parse(time.DateOnly, cmp.Or(r.In["from"], dateOf(last)))
	n := int(last.Sub(first).Hours())/24 + 1
	if n < 1 || n > maxDays {
		return app.Result{}, fmt.Errorf("totals cover 1 to %d days, which %s to %s does not", maxDays, dateOf(first), dateOf(last))
	}
	all, err := Days(r.Desk, last, n)
	if err != nil {
		return app.Result{}, err
	}
	var totals Totals
	for _, day := range all {
		for _, total := range day.Totals {
			totals = totals.add(total)
		}
	}
	result := app.Result{Headline: "Totals of " + dateOf(last), Table: totals.table(), JSON: app.JSON(totals.asJSON())}
	if n > 1 {
		result.Headline = "Totals from " + dateOf(first) + " to " + dateOf(last)
	}
	if path := r.In["output"]; path != "" {
		result.AddFact("Saved as", path)
		err = r.WriteFile(path, func(w io.Writer) error {
			out := report.NewCSV(w, result.Table.Columns...)
			for _, row := range result.Table.Rows {
				out.Add(row...)
			}
			return out.Close()
		})
	}
	return result, err
}
