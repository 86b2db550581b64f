package emvcps

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"samdesk/app"
	"samdesk/domain/apdu"
	"samdesk/domain/cps"
	"samdesk/storage"
)

// logBook is the personalisation log of one product and one list or batch file,
// over all the runs that it takes.
type logBook struct {
	Ref     string    `json:"ref"`
	Product string    `json:"product"`
	File    string    `json:"file"`
	Bureau  string    `json:"bureau"`
	Entries int       `json:"entries"`
	Changed time.Time `json:"changed"`
}

// logRecord is one card in a log.
type logRecord struct {
	cps.LogEntry
	Book string
	// Card is the masked card number, and Number the row or record.
	Card   string
	Number int
	// Fault is why the card failed, or empty.
	Fault string
}

var (
	bookTable = storage.Table[logBook]{In: storage.Issuing, Name: "cps-logs"}
	logSeries = storage.Series[logRecord]{In: storage.Issuing, Name: "cps-log", Tags: func(r logRecord) []string { return []string{r.Book} }}
)

func (p cardProduct) logBook(file string) logBook {
	if abs, err := filepath.Abs(file); err == nil {
		file = abs
	}
	sum := sha256.Sum256([]byte(p.Name() + "\x00" + file))
	return logBook{Ref: fmt.Sprintf("%x", sum[:4]), Product: p.Name(), File: file, Bureau: p.File.Bureau}
}

// fail notes why the card failed. A fault that came after the device had
// finished, as in the proof, goes against the last application.
func (r *logRecord) fail(err error) {
	r.Fault = err.Error()
	if results := r.Outcome.Results; len(results) > 0 && !slices.ContainsFunc(results, func(r cps.Result) bool { return !r.Done }) {
		last := &results[len(results)-1]
		last.Done = false
		last.Status, _ = apdu.StatusOf(err)
	}
}

func (b logBook) add(tx *storage.Tx, record logRecord) error {
	stored, _, err := bookTable.Get(tx, b.Ref)
	if err != nil {
		return err
	}
	b.Entries, b.Changed = stored.Entries+1, record.Time
	record.Book, record.Sequence = b.Ref, b.Entries
	if _, err := logSeries.Add(tx, record); err != nil {
		return err
	}
	return bookTable.Put(tx, b.Ref, b)
}

// each visits the log's cards in order.
func (b logBook) each(d *app.Desk, visit func(logRecord) error) error {
	return d.Vault.View(func(tx *storage.Tx) error {
		return logSeries.Each(tx, storage.Range{Tag: b.Ref}, func(_ uint64, record logRecord) (bool, error) {
			return true, visit(record)
		})
	})
}

// logBooks returns the logs, the latest first.
func logBooks(d *app.Desk) ([]logBook, error) {
	books, err := app.LoadAll(d, bookTable)
	slices.SortFunc(books, func(a, b logBook) int { return cmp.Or(b.Changed.Compare(a.Changed), cmp.Compare(a.Ref, b.Ref)) })
	return books, err
}
