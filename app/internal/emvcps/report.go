package emvcps

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/app/report"
	"samdesk/domain/cps"
)

const (
	formatBinary = "binary"
	formatCSV    = "csv"
	formatPDF    = "pdf"

	// mostInPDF bounds a report that is built in memory.
	mostInPDF = 20_000
)

func logJob() app.Job {
	return app.Job{
		Command: "batch log", Title: "Export a personalisation log", Screen: app.IssueScreen, Group: batchGroup, Roles: app.Issuers,
		Summary: "Writes the log of a batch of EMV cards, for the issuer's system or as a report.",
		Example: `samdesk batch log --output staff.log --bureau "ACME CARDS"`,
		Steps: app.Ask("Log",
			app.Field{Name: "batch", Label: "Batch", Help: "With none chosen, the latest is written.", Kind: app.OneOf, Optional: true, Choices: logChoices},
			app.Field{
				Name: "output", Label: "File", Kind: app.OutputFile, Default: "batch-report.pdf",
				Help: "A name that ends in .pdf or .csv gives a report, and any other the binary log.",
			},
			app.Field{Name: "bureau", Label: "Bureau", Help: "Who personalised the cards, if the profile does not say; the binary log needs it.", Optional: true},
			app.Field{
				Name: "format", Label: "Format", Help: "For a file whose name does not say.", Kind: app.OneOf, Optional: true, Advanced: true,
				Choices: app.Fixed(
					app.Choice{Value: formatPDF, Label: "PDF report"},
					app.Choice{Value: formatCSV, Label: "CSV report"},
					app.Choice{Value: formatBinary, Label: "Binary log (EMV CPS Table 4-11)"},
				),
				Check: func(format string, in app.Values) error {
					if named := formatByName(in["output"]); named != formatBinary && named != format {
						return fmt.Errorf("the file's name ends in .%s", named)
					}
					return nil
				},
			},
		),
		Do: exportLog,
	}
}

func formatByName(path string) string {
	if format := strings.ToLower(strings.TrimPrefix(filepath.Ext(path), ".")); format == formatCSV || format == formatPDF {
		return format
	}
	return formatBinary
}

func logChoices(d *app.Desk, _ app.Values) ([]app.Choice, error) {
	books, err := logBooks(d)
	return app.ChoicesOf(books, func(book logBook) app.Choice {
		return app.Choice{Value: book.Ref, Label: fmt.Sprintf("%s from %s, %s, %s",
			book.Product, filepath.Base(book.File), app.Count(book.Entries, "card"), book.Changed.Format(time.DateOnly))}
	}), err
}

type exported struct {
	File  string `json:"file"`
	Batch string `json:"batch"`
	Cards int    `json:"cards"`
}

func exportLog(r *app.Run) (app.Result, error) {
	books, err := logBooks(r.Desk)
	if err != nil {
		return app.Result{}, err
	}
	i := slices.IndexFunc(books, func(b logBook) bool { return r.In["batch"] == "" || b.Ref == r.In["batch"] })
	if i < 0 {
		return app.Result{}, errors.New("there is no log yet: it starts with the first EMV card that is issued")
	}
	book, path := books[i], r.In["output"]
	book.Bureau = cmp.Or(r.In["bureau"], book.Bureau)
	write := book.writeBinary
	switch cmp.Or(r.In["format"], formatByName(path)) {
	case formatCSV:
		write = book.writeCSV
	case formatPDF:
		write = book.writePDF
	default:
		if book.Bureau == "" {
			return app.Result{}, &app.Problem{
				What:   "The binary log needs the bureau's identifier",
				Advice: "Give it here (--bureau), or as bureau under the profile's [file].",
			}
		}
		if err := warnOnce(r, logHeader); err != nil {
			return app.Result{}, err
		}
	}
	if err := r.WriteFile(path, func(w io.Writer) error { return write(r.Desk, w) }); err != nil {
		return app.Result{}, err
	}
	result := app.Result{
		Headline: fmt.Sprintf("The log of %s was written to %s", app.Count(book.Entries, "card"), path),
		Facts:    book.facts(), JSON: app.JSON(exported{File: path, Batch: book.Ref, Cards: book.Entries}),
	}
	return result, r.Record(app.Entry{Kind: "batch.logged", Summary: result.Headline, Details: result.Facts})
}

// warnOnce is for an assumption about a file, which no card can try.
func warnOnce(r *app.Run, assumption app.Assumption) error {
	fresh, err := r.Unacknowledged([]app.Assumption{assumption})
	if err != nil || len(fresh) == 0 {
		return err
	}
	r.Warn(app.Sentence(assumption.Text))
	return r.Acknowledge(fresh)
}

func (b logBook) facts() []app.Fact {
	facts := []app.Fact{{Name: "Product", Value: b.Product}, {Name: "Issued from", Value: filepath.Base(b.File)}}
	if b.Bureau != "" {
		facts = append(facts, app.Fact{Name: "Bureau", Value: b.Bureau})
	}
	return facts
}

func (b logBook) writeBinary(d *app.Desk, w io.Writer) error {
	write := func(data []byte, err error) error {
		if err == nil {
			_, err = w.Write(data)
		}
		return err
	}
	if err := write(cps.AppendLogHeader(nil, b.Bureau)); err != nil {
		return err
	}
	return b.each(d, func(record logRecord) error { return write(record.AppendBinary(nil)) })
}

func (r logRecord) verdict(result cps.Result) string {
	switch {
	case result.Skipped:
		return "personalised earlier"
	case result.Done:
		return "personalised"
	}
	return "failed: " + r.Fault
}

func (b logBook) writeCSV(d *app.Desk, w io.Writer) error {
	csv := report.NewCSV(w, "Sequence", "Time", "Bureau", "Device", "Row", "Card", "CRN", "KMC", "Chip serial",
		"Application", "Key version", "Status word", "Result", "Log data")
	err := b.each(d, func(r logRecord) error {
		kmcID, serial := r.Outcome.Chip()
		for _, result := range r.Outcome.Results {
			csv.Add(strconv.Itoa(r.Sequence), r.Time.Format(time.RFC3339), b.Bureau, hexOf(r.Device[:]), strconv.Itoa(r.Number), r.Card,
				cps.ShowReference(r.Reference), hexOf(kmcID), hexOf(serial), hexOf(result.AID), hexOf([]byte{result.KeyVersion}),
				result.Status.Hex(), r.verdict(result), cps.ShowLogData(result.LogData))
		}
		return nil
	})
	return errors.Join(err, csv.Close())
}

func (b logBook) writePDF(d *app.Desk, w io.Writer) error {
	if b.Entries > mostInPDF {
		return fmt.Errorf("a PDF report takes up to %d cards, and this log has %d: export it as CSV", mostInPDF, b.Entries)
	}
	table := app.Table{Columns: []string{"No.", "Time", "Row", "Card", "Chip serial", "Application", "Status", "Result"}}
	failed := 0
	err := b.each(d, func(r logRecord) error {
		if r.Fault != "" {
			failed++
		}
		_, serial := r.Outcome.Chip()
		for _, result := range r.Outcome.Results {
			table.Add(strconv.Itoa(r.Sequence), r.Time.Format(time.DateTime), strconv.Itoa(r.Number), r.Card,
				hexOf(serial), hexOf(result.AID), result.Status.Hex(), r.verdict(result))
		}
		return nil
	})
	if err != nil {
		return err
	}
	pdf := report.NewPDF(d, report.A4Landscape, "Personalisation report")
	pdf.Facts(append(b.facts(),
		app.Fact{Name: "Personalised", Value: app.Count(b.Entries-failed, "card")},
		app.Fact{Name: "Failed", Value: app.Count(failed, "card")})...)
	pdf.Table(table)
	pdf.Signature("Checked by")
	return pdf.Write(w)
}

func hexOf(data []byte) string { return fmt.Sprintf("%X", data) }
