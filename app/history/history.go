// Package history reads the vault's history by page, and exports it.
package history

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/app/report"
	"samdesk/storage"
)

// Query selects entries.
type Query = storage.Query

// Page returns up to size entries. For the next page, set Query.After to the
// last one's Seq.
func Page(d *app.Desk, query Query, size int) ([]app.Entry, error) {
	var page []app.Entry
	err := d.Vault.View(func(tx *storage.Tx) error {
		return tx.History(query, func(entry app.Entry) (bool, error) {
			page = append(page, entry)
			return len(page) < size, nil
		})
	})
	return page, err
}

// Each visits every entry of a query, a page at a time, so that a slow visitor
// keeps no transaction open.
func Each(d *app.Desk, query Query, visit func(app.Entry) error) error {
	const size = 1000
	for {
		page, err := Page(d, query, size)
		if err != nil {
			return err
		}
		for _, entry := range page {
			if err := visit(entry); err != nil {
				return err
			}
			query.After = entry.Seq
		}
		if len(page) < size {
			return nil
		}
	}
}

// Module offers the jobs that print and export history.
func Module() app.Module {
	return app.Module{Name: "history", Jobs: []app.Job{
		{
			Command: "history", Title: "Show history", Summary: "Prints what was done, oldest first.",
			Example: "samdesk history --kind card --from 2030-01-01 --json",
			Steps:   app.Ask("Filter", FilterFields()...),
			Do: func(r *app.Run) (app.Result, error) {
				return app.Result{Stream: func(w io.Writer, asJSON bool) error {
					if asJSON {
						return writeJSON(r, w)
					}
					return writeLines(r, w)
				}}, nil
			},
		},
		{
			Command: "history csv", Title: "Export history as CSV", Screen: app.HistoryScreen,
			Summary: "Writes history to a file for a spreadsheet.", Example: "samdesk history csv --output history.csv",
			Steps: []app.Step{
				{Title: "Filter", Text: "Leave everything empty to export it all.", Fields: FilterFields()},
				{Title: "File", Fields: []app.Field{{Name: "output", Label: "Save as", Help: "The CSV file to write.", Kind: app.OutputFile, Default: "history.csv"}}},
			},
			Do: exportCSV,
		},
	}}
}

// Kinds are the families of entries, by the first word of their kind.
func Kinds() []app.Choice {
	return []app.Choice{
		{Value: "card", Label: "Cards"}, {Value: "batch", Label: "Batches"}, {Value: "product", Label: "Products"},
		{Value: "purse", Label: "Payments"}, {Value: "till", Label: "Till"}, {Value: "shift", Label: "Shifts"},
		{Value: "sam", Label: "SAMs"}, {Value: "key", Label: "Keys"}, {Value: "emv", Label: "Certificates"},
		{Value: "operator", Label: "Operators"}, {Value: "vault", Label: "Vault"}, {Value: "desk", Label: "Other desks"},
		{Value: "audit", Label: "Audit"}, {Value: "tools", Label: "Tools"},
	}
}

// Outcomes are the ways in which an entry can end.
func Outcomes() []app.Choice {
	return []app.Choice{{Value: app.Done, Label: "Done"}, {Value: app.Failed, Label: "Failed"}, {Value: app.InDoubt, Label: "In doubt"}}
}

// FilterFields are the fields that [Filter] reads.
func FilterFields() []app.Field {
	isDay := func(value string, _ app.Values) error {
		if _, err := time.Parse(time.DateOnly, value); err != nil {
			return errors.New("write the day as 2030-01-31")
		}
		return nil
	}
	return []app.Field{
		{Name: "kind", Label: "Kind", Help: "Such as card, key or sam, or a whole kind such as card.issued.", Optional: true, Choices: app.Fixed(Kinds()...)},
		{Name: "card", Label: "Card", Help: "A card or SAM, as history shows it.", Optional: true},
		{Name: "operator", Label: "Operator", Help: "Who did it.", Optional: true},
		{
			Name: "outcome", Label: "Outcome", Help: "How it ended.", Kind: app.OneOf, Optional: true,
			Choices: app.Fixed(Outcomes()...),
		},
		{Name: "from", Label: "From", Help: "The first day, as 2030-01-31.", Optional: true, Check: isDay},
		{Name: "to", Label: "To", Help: "The last day.", Optional: true, Check: isDay},
	}
}

// Filter is the query for the answers to [FilterFields]. Days are local.
func Filter(in app.Values) Query {
	query := Query{Kind: in["kind"], Card: in["card"], Operator: in["operator"], Outcome: in["outcome"]}
	if day, err := time.ParseInLocation(time.DateOnly, in["from"], time.Local); err == nil {
		query.From = day
	}
	if day, err := time.ParseInLocation(time.DateOnly, in["to"], time.Local); err == nil {
		query.To = day.AddDate(0, 0, 1)
	}
	return query
}

func writeJSON(r *app.Run, w io.Writer) error {
	separator := "["
	err := Each(r.Desk, Filter(r.In), func(entry app.Entry) error {
		raw, err := json.Marshal(entry)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintf(w, "%s\n%s", separator, raw)
		separator = ","
		return err
	})
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, strings.TrimSuffix(separator, ",")+"\n]\n")
	return err
}

func writeLines(r *app.Run, w io.Writer) error {
	return Each(r.Desk, Filter(r.In), func(e app.Entry) error {
		summary := e.Summary
		if e.Card != "" && !strings.Contains(summary, e.Card) {
			summary += " [" + e.Card + "]"
		}
		_, err := fmt.Fprintf(w, "%s  %-10s  %-8s  %s\n", e.Time.Local().Format(time.DateTime), e.Operator, e.Outcome, summary)
		return err
	})
}

func exportCSV(r *app.Run) (app.Result, error) {
	count := 0
	err := r.WriteFile(r.In["output"], func(w io.Writer) error {
		out := report.NewCSV(w, "number", "time", "operator", "kind", "card", "outcome", "summary", "details")
		err := Each(r.Desk, Filter(r.In), func(e app.Entry) error {
			details := make([]string, len(e.Details))
			for i, detail := range e.Details {
				details[i] = detail.Name + ": " + detail.Value
			}
			count++
			out.Add(strconv.FormatUint(e.Seq, 10), e.Time.Local().Format(time.RFC3339), e.Operator, e.Kind, e.Card, e.Outcome, e.Summary, strings.Join(details, "; "))
			return r.Context().Err()
		})
		return errors.Join(err, out.Close())
	})
	if err != nil {
		return app.Result{}, err
	}
	return app.Result{Headline: fmt.Sprintf("%s of history saved as %s", app.Count(count, "line"), r.In["output"])}, nil
}
