package till

import (
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"samdesk/app"
	"samdesk/app/report"
	"samdesk/storage"
)

// exports numbers the settlement files, and holds the time of each.
var exports = storage.Series[time.Time]{In: storage.Till, Name: "settlement files"}

func settlementJob() app.Job {
	return app.Job{
		Command: "till settlement", Title: "Export bank top-ups", Screen: app.TillScreen, Group: booksGroup, Roles: app.Administrators,
		Summary: "Writes the account, amount and reference of each bank top-up that no earlier file has had.",
		Example: "samdesk till settlement --output settlement.csv",
		Steps: app.Ask("Settlement file",
			app.Field{
				Name: "output", Label: "Save as", Help: "The CSV file for the bank. It holds whole account numbers.",
				Kind: app.OutputFile, Default: "settlement.csv", Extensions: []string{".csv"},
			},
			app.Field{
				Name: "again", Label: "Earlier file", Help: "The number of a file to write once more, in place of a new one.",
				Kind: app.Number, Min: 1, Optional: true, Advanced: true,
			},
		),
		Plan: planSettlement,
	}
}

func planSettlement(r *app.Run) (*app.Plan, error) {
	number, tag := uint64(r.In.Int("again")), tagUnsent
	if number != 0 {
		tag = exportTag(number)
	}
	entries, err := load(r.Desk, storage.Range{Tag: tag}, math.MaxInt)
	switch {
	case err != nil:
		return nil, err
	case len(entries) == 0 && number != 0:
		return nil, fmt.Errorf("there is no settlement file %d", number)
	case len(entries) == 0:
		return nil, &app.Problem{What: "No bank top-up waits to be exported", Advice: "To write an earlier file once more, give its number (--again)."}
	}
	var totals Totals
	for _, e := range entries {
		totals = totals.add(e.total(+1))
	}
	plan := &app.Plan{Summary: "The file will hold " + app.Count(len(entries), "top-up") + ".", Table: totals.table(), Button: "Export"}
	if number != 0 {
		plan.Warnings = []string{"These top-ups have been exported before. The bank must not collect them twice."}
	} else if oldest := entries[0].Reference; oldest.Desk != r.Vault.DeskID() {
		plan.Irreversible = []app.Irreversible{{What: fmt.Sprintf("Top-ups from %s on were restored from a backup, which knows of no file made after it. "+
			"If the bank has had their references, it must not collect them twice.", oldest)}}
	}
	plan.Do = func() (app.Result, error) {
		// The entries are marked before the file exists: a lost file can be
		// written again, but a top-up in two files would be collected twice.
		if number == 0 {
			if number, err = update(r.Desk, func(tx *storage.Tx) (uint64, error) { return markExported(r.Desk, tx, entries) }); err != nil {
				return app.Result{}, err
			}
		}
		if err := r.WriteFile(r.In["output"], func(w io.Writer) error { return writeSettlement(w, number, entries) }); err != nil {
			return app.Result{}, &app.Problem{Advice: fmt.Sprintf("Write it again as earlier file %d (--again %d).", number, number), Err: err}
		}
		return app.Result{
			Headline: fmt.Sprintf("Settlement file %d, with %s, saved as %s", number, app.Count(len(entries), "top-up"), r.In["output"]),
			Table:    totals.table(), JSON: app.JSON(map[string]uint64{"file": number, "count": uint64(len(entries))}),
		}, nil
	}
	return plan, nil
}

func markExported(d *app.Desk, tx *storage.Tx, entries []Entry) (uint64, error) {
	number, err := exports.Add(tx, d.Now())
	if err != nil {
		return 0, err
	}
	for _, planned := range entries {
		e, err := entryAt(tx, planned.Reference)
		if err != nil {
			return 0, err
		}
		if e.Export != 0 {
			return 0, errors.New("these top-ups have just been exported in another file")
		}
		e.Export = number
		if err := journal.Set(tx, uint64(e.Reference.Number), e); err != nil {
			return 0, err
		}
	}
	summary := fmt.Sprintf("Settlement file %d made, with %s", number, app.Count(len(entries), "top-up"))
	return number, d.Log(tx, app.Entry{Kind: "till.exported", Summary: summary})
}

func writeSettlement(w io.Writer, number uint64, entries []Entry) error {
	out := report.NewCSV(w, "reference", "time", "account", "amount", "currency", "product", "purse", "source", "file")
	for _, e := range entries {
		out.Add(e.Reference.String(), e.Time.Format(time.RFC3339), e.Account, e.Currency.Format(e.Amount), e.Currency.Code,
			e.Product, e.Purse, string(e.Source), fmt.Sprint(number))
	}
	return out.Close()
}
