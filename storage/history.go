package storage

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

const historyCollection = "history"

// A Detail is one labelled fact of an entry.
type Detail struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// An Entry is one event of the history. Every role can read it, so it must hold no secret.
type Entry struct {
	Seq      uint64    `json:"seq"`
	Time     time.Time `json:"time"`
	Operator string    `json:"operator"`
	Desk     uint32    `json:"desk"`
	Kind     string    `json:"kind"`           // such as "card.issued"
	Card     string    `json:"card,omitempty"` // a masked number or a serial
	Outcome  string    `json:"outcome"`
	Summary  string    `json:"summary"`
	Details  []Detail  `json:"details,omitempty"`
}

// A Query chooses entries. An empty field chooses all.
type Query struct {
	Card     string
	Kind     string // a whole kind, or the part before its first dot
	Operator string
	Outcome  string
	From, To time.Time // From is included and To is not
	After    uint64    // resume past this Seq in the direction of travel
	Newest   bool      // newest first
}

// A Head names the history as it stood after entry Seq. Its hash covers that entry and all before it.
type Head struct {
	Seq  uint64 `json:"seq"`
	Hash []byte `json:"hash"`
}

// Next returns the head after one more entry, given as the exact JSON that Chain yields.
func (h Head) Next(entry []byte) Head { return Head{h.Seq + 1, checksum(frame(h.Hash, entry))} }

// A span bounds the entries of one UTC day. Clocks jump and merged entries arrive late, so spans may overlap.
type span struct {
	Day   time.Time `json:"day"`
	First uint64    `json:"first"`
	Last  uint64    `json:"last"`
}

const day = 24 * time.Hour

func days() Table[span] { return Table[span]{In: Common, Name: "days", own: true} }

func (q Query) tags() []string {
	var tags []string
	for _, t := range []Detail{{"card", q.Card}, {"kind", q.Kind}, {"operator", foldName(q.Operator)}, {"outcome", q.Outcome}} {
		if t.Value != "" {
			tags = append(tags, t.Name+" "+t.Value)
		}
	}
	return tags
}

func (e Entry) tags() []string {
	tags := Query{Card: e.Card, Kind: e.Kind, Operator: e.Operator, Outcome: e.Outcome}.tags()
	if family, _, dotted := strings.Cut(e.Kind, "."); dotted {
		tags = append(tags, Query{Kind: family}.tags()...)
	}
	return tags
}

// Append adds an entry to the history and returns its Seq. It fills in Time, Operator and Desk where they are empty.
func (tx *Tx) Append(e Entry) (uint64, error) {
	s, err := tx.writable(Common)
	if err != nil {
		return 0, err
	}
	e.Seq = tx.root.History.Seq + 1
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	if e.Operator == "" {
		e.Operator = tx.grant.Name
	}
	if e.Desk == 0 {
		e.Desk = tx.root.Desk
	}
	text, err := json.Marshal(e)
	if err != nil {
		return 0, fmt.Errorf("encode a history entry: %w", err)
	}
	head := tx.root.History.Next(text)
	r := record{collection: historyCollection, number: e.Seq, tags: e.tags(), body: slices.Concat(head.Hash, text)}
	if err := s.store(r, nil); err != nil {
		return 0, err
	}
	tx.root.History = head
	return e.Seq, tx.fail(tx.extendDay(e))
}

func (tx *Tx) extendDay(e Entry) error {
	start := e.Time.UTC().Truncate(day)
	id := start.Format(time.DateOnly)
	s, found, err := days().Get(tx, id)
	if err != nil {
		return err
	}
	if !found {
		s = span{Day: start, First: e.Seq}
	}
	s.Last = e.Seq
	return days().Put(tx, id, s)
}

// History visits the entries that match q, in order of Seq, until visit returns false or an error.
func (tx *Tx) History(q Query, visit func(Entry) (more bool, err error)) error {
	w := newWalk(historyCollection, q.After, q.Newest, q.tags()...)
	if !q.From.IsZero() || !q.To.IsZero() {
		low, high, err := tx.bounds(q)
		if err != nil {
			return err
		}
		w.low, w.high = max(w.low, low), min(w.high, high)
	}
	return tx.walkHistory(w, func(_ Head, text []byte) (bool, error) {
		e, err := valueOf[Entry](record{collection: historyCollection, body: text})
		if err != nil || !q.overlaps(e.Time, e.Time.Add(time.Nanosecond)) {
			return err == nil, err
		}
		return visit(e)
	})
}

func (q Query) overlaps(from, to time.Time) bool {
	return (q.From.IsZero() || to.After(q.From)) && (q.To.IsZero() || from.Before(q.To))
}

// bounds narrows a query's dates to a range of Seq.
func (tx *Tx) bounds(q Query) (low, high uint64, err error) {
	low = math.MaxUint64
	err = days().Each(tx, func(_ string, s span) error {
		if q.overlaps(s.Day, s.Day.Add(day)) {
			low, high = min(low, s.First), max(high, s.Last)
		}
		return nil
	})
	return low, high, err
}

// Head returns the head of the whole history.
func (tx *Tx) Head() Head { return tx.root.History }

// Chain visits the entries after a Seq, oldest first, each as the JSON that was hashed and with the head it led to.
func (tx *Tx) Chain(after uint64, visit func(head Head, entry []byte) (more bool, err error)) error {
	return tx.walkHistory(newWalk(historyCollection, after, false), visit)
}

func (tx *Tx) walkHistory(w walk, visit func(Head, []byte) (bool, error)) error {
	s, err := tx.shelf(Common)
	if err != nil {
		return err
	}
	return s.walk(w, func(r record) (bool, error) {
		head, text := splitEntry(r)
		return visit(head, text)
	})
}

func splitEntry(r record) (Head, []byte) {
	n := min(sha256.Size, len(r.body))
	return Head{r.number, r.body[:n]}, r.body[n:]
}
