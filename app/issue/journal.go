package issue

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

// rowState is what has become of a row. A row without a record is free.
type rowState string

const (
	free rowState = ""
	// held is written before a card's first write, so that it is also what a
	// crash leaves behind.
	held    rowState = "held"
	issued  rowState = "issued"
	skipped rowState = "skipped"
)

type rowRecord struct {
	State rowState `json:"state"`
	Label string   `json:"label"`
	// Batch is the batch that last took the row.
	Batch string `json:"batch"`
}

// HeldRow is a row whose card failed, or left, after writing began.
type HeldRow struct {
	// Ref names the row in `batch decide`.
	Ref     string `json:"ref"`
	Product string `json:"product"`
	Row     int    `json:"row"`
	// InBatchFile says that Row counts the records of a batch file.
	InBatchFile bool   `json:"in_batch_file,omitempty"`
	Label       string `json:"label"`
	// Card is the chip's own identifier, if it gave one.
	Card  string    `json:"card"`
	Since time.Time `json:"since"`
	Cause string    `json:"cause"`
}

type heldRecord struct {
	HeldRow
	Kind string `json:"kind"`
	Key  string `json:"key"`
}

// Batch is a list or file from which cards have been issued. It keeps no rows
// and no PINs: to resume, the file is read again.
type Batch struct {
	Ref     string `json:"ref"`
	Product string `json:"product"`
	File    string `json:"file"`
	Total   int    `json:"total"`
	// Settled counts the rows that are issued or given up.
	Settled int       `json:"settled"`
	Changed time.Time `json:"changed"`
	// Closed batches are no longer announced on the Desk.
	Closed bool `json:"closed"`
	// Answers are the wizard's, without readers or secrets.
	Answers app.Values `json:"answers"`
}

// Unfinished reports whether rows are left to issue.
func (b Batch) Unfinished() bool { return !b.Closed && b.Settled < b.Total }

// Resume is the action that goes on with the batch.
func (b Batch) Resume() app.Action {
	return app.Action{Label: "Resume", Command: "issue", Values: b.Answers}
}

var (
	rowTable   = storage.Table[rowRecord]{In: storage.Issuing, Name: "issue-rows"}
	heldTable  = storage.Table[heldRecord]{In: storage.Issuing, Name: "issue-held"}
	batchTable = storage.Table[Batch]{In: storage.Issuing, Name: "issue-batches"}
)

// writing holds the rows that this process is writing to a card right now.
// They are held in the vault, but not yet the operator's to decide.
var writing sync.Map

type writingKey struct {
	vault *storage.Vault
	row   string
}

func rowKey(kind, id string) string { return kind + "\x00" + id }

func batchRef(product, file string) string {
	sum := sha256.Sum256([]byte(product + "\x00" + file))
	return fmt.Sprintf("%x", sum[:4])
}

// Batches returns the batches, the latest first.
func Batches(d *app.Desk) ([]Batch, error) {
	batches, err := app.LoadAll(d, batchTable)
	slices.SortFunc(batches, func(a, b Batch) int { return cmp.Or(b.Changed.Compare(a.Changed), cmp.Compare(a.Ref, b.Ref)) })
	return batches, err
}

func heldRecords(d *app.Desk) ([]heldRecord, error) {
	records, err := app.LoadAll(d, heldTable)
	records = slices.DeleteFunc(records, func(h heldRecord) bool {
		_, busy := writing.Load(writingKey{d.Vault, h.Key})
		return busy
	})
	slices.SortFunc(records, func(a, b heldRecord) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.Ref, b.Ref)) })
	return records, err
}

// Held returns the rows that wait for a decision, the oldest first.
func Held(d *app.Desk) ([]HeldRow, error) {
	records, err := heldRecords(d)
	rows := make([]HeldRow, len(records))
	for i, record := range records {
		rows[i] = record.HeldRow
	}
	return rows, err
}

// Decide is the action that settles the row.
func (h HeldRow) Decide() app.Action {
	return app.Action{Label: "Decide", Command: "batch decide", Values: app.Values{"row": h.Ref}}
}

func (h HeldRow) String() string {
	return fmt.Sprintf("%s, %s %d (%s)", h.Product, unitOf(h.InBatchFile), h.Row, h.Label)
}

// unit is what the operator calls an item: a list's row or a batch file's record.
type unit string

const (
	rowUnit    unit = "row"
	recordUnit unit = "record"
)

func unitOf(inBatchFile bool) unit {
	if inBatchFile {
		return recordUnit
	}
	return rowUnit
}

func (u unit) title() string      { return strings.ToUpper(string(u[:1])) + string(u[1:]) }
func (u unit) count(n int) string { return app.Count(n, string(u)) }

func (h HeldRow) facts() []app.Fact {
	facts := []app.Fact{{Name: "Product", Value: h.Product}, {Name: unitOf(h.InBatchFile).title(), Value: strconv.Itoa(h.Row)}}
	if h.Card != "" {
		facts = append(facts, app.Fact{Name: "Chip", Value: h.Card})
	}
	return facts
}

// settle gives a row its new state, and keeps its batch's count in step.
func settle(d *app.Desk, tx *storage.Tx, key string, state rowState) error {
	row, _, err := rowTable.Get(tx, key)
	if err != nil {
		return err
	}
	batch, known, err := batchTable.Get(tx, row.Batch)
	if err != nil {
		return err
	}
	if known {
		if row.State == held && state != free {
			batch.Settled = min(batch.Settled+1, batch.Total)
		} else if row.State != held && state == free {
			batch.Settled = max(batch.Settled-1, 0)
		}
		batch.Changed = d.Now()
		err = batchTable.Put(tx, batch.Ref, batch)
	}
	if row.State = state; state == free {
		return errors.Join(err, heldTable.Delete(tx, key), rowTable.Delete(tx, key))
	}
	return errors.Join(err, heldTable.Delete(tx, key), rowTable.Put(tx, key, row))
}

// Notice asks for the row to be decided.
func (h HeldRow) Notice() app.Notice {
	return app.Notice{
		Severity: app.Urgent, Title: "Held: " + h.String(), Actions: []app.Action{h.Decide()},
		Text: "Its card may be partly written, so no other card gets this row until you decide.",
	}
}

// Notice offers to resume an unfinished batch, or to close it.
func (b Batch) Notice() app.Notice {
	return app.Notice{
		Severity: app.Warning, Title: "Unfinished batch: " + b.Product,
		Text:    fmt.Sprintf("%d of %s from %s done.", b.Settled, app.Count(b.Total, "card"), filepath.Base(b.File)),
		Actions: []app.Action{b.Resume(), {Label: "Close the batch", Command: "batch close", Values: app.Values{"batch": b.Ref}}},
	}
}

func notices(d *app.Desk) ([]app.Notice, error) {
	if !d.May(app.Issuers) {
		return nil, nil
	}
	rows, heldErr := Held(d)
	batches, batchErr := Batches(d)
	var all []app.Notice
	for _, row := range rows {
		all = append(all, row.Notice())
	}
	for _, batch := range batches {
		if batch.Unfinished() {
			all = append(all, batch.Notice())
		}
	}
	return all, errors.Join(heldErr, batchErr)
}
