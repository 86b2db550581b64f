package vault

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"samdesk/app"
	"samdesk/app/till"
	"samdesk/storage"
)

// mergeBatch is how many entries or payments one commit takes in.
const mergeBatch = 2000

// mergedEntries holds, by desk number and Seq, the checksum of each entry that came from another desk. There is more than
// one only if that desk was put back to an older copy of its vault.
var mergedEntries = storage.Table[[][]byte]{In: storage.Admin, Name: "merged entries"}

// An export is the content of a signed history, still as JSON.
type export struct {
	cover
	entries, payments []json.RawMessage
}

// merged is the JSON result of a merge.
type merged struct {
	Entries  int `json:"entries"`
	Payments int `json:"payments"`
	// Updated counts the other desk's payments that are no longer in doubt; Settled names this desk's own.
	Updated int      `json:"updated"`
	Settled []string `json:"settled"`
	// Rewritten counts entries that differ from ones merged earlier under the same number.
	Rewritten int `json:"rewritten"`

	settled []till.Entry
}

func mergeJob() app.Job {
	return desksJob(app.Job{
		Command: "desk merge", Title: "Merge another desk's history",
		Summary: "Takes in a desk's signed history and payments, and settles what they prove of payments in doubt here.",
		Example: "samdesk desk merge canteen.history",
		Steps: app.Ask("Which history?", append([]app.Field{
			{Name: "file", Kind: app.InputFile, Label: "History file", Help: "The signed history that the other desk exported.", Positional: true},
		}, peerFields()...)...),
		Plan: planMerge,
	})
}

func planMerge(r *app.Run) (*app.Plan, error) {
	var x export
	var err error
	x.cover, err = readSigned(r.In["file"], func(l line) error {
		if l.Entry != nil {
			x.entries = append(x.entries, l.Entry)
		}
		if l.Payment != nil {
			x.payments = append(x.payments, l.Payment)
		}
		return nil
	}, historyFile)
	if err != nil {
		return nil, err
	}
	plan := &app.Plan{Summary: "The signature is good. What is already here is skipped, so merging twice does no harm.", Button: "Merge"}
	from, err := meet(r, x.cover, plan)
	if err != nil {
		return nil, err
	}
	plan.AddFact("Signed on", showTime(x.Created))
	plan.AddFact("In the file", entries(uint64(len(x.entries)))+" and "+app.Count(len(x.payments), "payment"))
	if x.After.Seq > from.Merged && !from.isThis(r.Desk) {
		plan.Warnings = append(plan.Warnings, fmt.Sprintf("Its entries %d to %d have not been merged and are not in this file.", from.Merged+1, x.After.Seq))
	} else {
		from.Merged = max(from.Merged, x.Head.Seq)
	}
	plan.Do = func() (app.Result, error) { return x.merge(r, from) }
	return plan, nil
}

// merge commits in batches. Each can be repeated, so a run that stops half way is finished by the next.
func (x export) merge(r *app.Run, from peer) (app.Result, error) {
	m := merged{Settled: []string{}}
	err := inBatches(r, x.entries, func(tx *storage.Tx, batch []json.RawMessage) (err error) {
		for i := 0; err == nil && i < len(batch); i++ {
			err = m.addEntry(tx, x.cover, from, batch[i])
		}
		return err
	})
	if err == nil {
		err = inBatches(r, x.payments, func(tx *storage.Tx, batch []json.RawMessage) error { return m.addPayments(r.Desk, tx, x.cover, batch) })
	}
	if err != nil {
		return app.Result{}, &app.Problem{What: "The merge did not finish", Err: err, Advice: "Merging the file again takes in only what is still missing."}
	}
	result := m.result(from)
	err = r.Vault.Update(func(tx *storage.Tx) error {
		if err := from.save(r.Desk, tx); err != nil || !m.changed() {
			return err
		}
		return r.Log(tx, app.Entry{Kind: "desk.merged", Summary: result.Headline, Details: result.Facts})
	})
	if m.Rewritten > 0 {
		r.Warn(fmt.Sprintf("%s has other entries under numbers that were merged before, so its vault was put back to an older copy. "+
			"Both are kept, but a payment that reuses a number is not: check its journal.", from.Name))
	}
	return result, err
}

func inBatches(r *app.Run, lines []json.RawMessage, take func(*storage.Tx, []json.RawMessage) error) error {
	done := 0
	for batch := range slices.Chunk(lines, mergeBatch) {
		if err := r.Context().Err(); err != nil {
			return err
		}
		if err := r.Vault.Update(func(tx *storage.Tx) error { return take(tx, batch) }); err != nil {
			return err
		}
		done += len(batch)
		r.Progress(done, len(lines))
	}
	return nil
}

// addEntry takes a desk's word only for its own entries, not for those that it has merged from others.
func (m *merged) addEntry(tx *storage.Tx, c cover, from peer, text []byte) error {
	var e app.Entry
	if err := json.Unmarshal(text, &e); err != nil {
		return fmt.Errorf("an entry cannot be read: %w", err)
	}
	if !slices.Contains(c.Desks, e.Desk) || slices.ContainsFunc(e.Details, isOrigin) {
		return nil
	}
	id, sum := fmt.Sprintf("%08X-%d", e.Desk, e.Seq), sha256.Sum256(text)
	sums, _, err := mergedEntries.Get(tx, id)
	if err != nil || slices.ContainsFunc(sums, func(s []byte) bool { return bytes.Equal(s, sum[:]) }) {
		return err
	}
	if own, err := hasEntry(tx, e.Seq, text); own || err != nil {
		return err
	}
	if m.Entries++; len(sums) > 0 {
		m.Rewritten++
	}
	e.Details = append(e.Details, app.Fact{Name: originName, Value: fmt.Sprintf("%s, entry %d", from.Name, e.Seq)})
	_, err = tx.Append(e)
	return errors.Join(err, mergedEntries.Put(tx, id, append(sums, sum[:])))
}

const originName = "Merged from"

func isOrigin(fact app.Fact) bool { return fact.Name == originName }

// hasEntry is true of what a restored vault shares with an export of the vault that was lost.
func hasEntry(tx *storage.Tx, seq uint64, text []byte) (has bool, err error) {
	err = tx.Chain(seq-1, func(_ storage.Head, own []byte) (bool, error) { has = bytes.Equal(own, text); return false, nil })
	return has, err
}

func (m *merged) addPayments(d *app.Desk, tx *storage.Tx, c cover, batch []json.RawMessage) error {
	payments := make([]till.Entry, len(batch))
	for i, text := range batch {
		if err := json.Unmarshal(text, &payments[i]); err != nil {
			return fmt.Errorf("a payment cannot be read: %w", err)
		}
		if !slices.Contains(c.Desks, payments[i].Reference.Desk) {
			return fmt.Errorf("payment %s is not from the desk that signed the file", payments[i].Reference)
		}
	}
	taken, err := till.Merge(d, tx, payments)
	m.Payments, m.Updated, m.settled = m.Payments+taken.Added, m.Updated+taken.Updated, append(m.settled, taken.Settled...)
	return err
}

func (m merged) changed() bool { return m.Entries+m.Payments+m.Updated+len(m.settled) > 0 }

func (m merged) result(from peer) app.Result {
	result := app.Result{Headline: "Merged the history of " + from.Name}
	if !m.changed() {
		result.Headline = "Nothing new from " + from.Name
	}
	result.AddFact("New entries", strconv.Itoa(m.Entries))
	result.AddFact("New payments", strconv.Itoa(m.Payments))
	if m.Updated > 0 {
		result.AddFact("Its payments no longer in doubt", strconv.Itoa(m.Updated))
	}
	for _, e := range m.settled {
		m.Settled = append(m.Settled, e.Reference.String())
		result.AddFact("Settled here", fmt.Sprintf("%s of %s, payment %s: %s", e.Kind(), e.Currency.Display(e.Amount), e.Reference, e.State.Label()))
	}
	result.JSON = app.JSON(m)
	return result
}
