package storage

import "bytes"

// A Report says what a verification covered.
type Report struct {
	Records uint64        `json:"records"` // in tables and series
	Entries uint64        `json:"entries"` // of the history
	Head    Head          `json:"head"`
	Checked []Compartment `json:"checked"`
	// Skipped are the compartments that the role has no key to. Their pages were checked, their records were not.
	Skipped []Compartment `json:"skipped,omitempty"`
}

// Verify reads the whole file. It returns ErrDamaged if any record, index entry, slot or history entry was changed,
// removed, added, moved or put back to an older version. It cannot tell that the whole file is an older copy of itself:
// that takes a Head kept elsewhere.
func (v *Vault) Verify() (Report, error) {
	var report Report
	if err := v.viewChecked(report.verify); err != nil {
		return Report{}, err
	}
	return report, nil
}

func (r *Report) verify(tx *Tx) error {
	if err := tx.checkParts(); err != nil {
		return err
	}
	for _, c := range allCompartments() {
		if !tx.grant.Role.opens(c) {
			r.Skipped = append(r.Skipped, c)
			continue
		}
		s, err := tx.shelf(c)
		if err != nil {
			return err
		}
		if err := s.audit(r.count); err != nil {
			return err
		}
		r.Checked = append(r.Checked, c)
	}
	if r.Head.Seq != tx.root.History.Seq || !bytes.Equal(r.Head.Hash, tx.root.History.Hash) {
		return damaged("the history ends at entry %d, which is not its recorded head", r.Head.Seq)
	}
	if tx.grant.Role != Administrator {
		return nil
	}
	if _, err := tx.roster(); err != nil {
		return err
	}
	_, err := tx.SigningKey()
	return err
}

func (r *Report) count(rec record) error {
	if rec.collection != historyCollection {
		r.Records++
		return nil
	}
	stored, text := splitEntry(rec)
	if r.Head = r.Head.Next(text); r.Head.Seq != stored.Seq || !bytes.Equal(r.Head.Hash, stored.Hash) {
		return damaged("the history's chain breaks at entry %d", r.Head.Seq)
	}
	r.Entries++
	return nil
}

// audit visits every record of a compartment while checking each link, each seal and, at the end, the tally.
func (s *shelf) audit(visit func(record) error) error {
	var previous item
	var sum tally
	err := eachItem(s.bucket, func(it item) error {
		if previous.key == nil && string(it.key) != firstKey || previous.key != nil && !s.linked(previous, it) {
			return s.damaged("a record is missing or out of place")
		}
		previous = it
		if !bytes.HasPrefix(it.key, []byte(itemMark)) {
			return nil
		}
		s.add(&sum, it.key, it.sealed)
		if len(it.sealed) == 0 {
			return nil // an index entry
		}
		r, err := s.decode(it)
		if err != nil {
			return err
		}
		return visit(r)
	})
	switch {
	case err != nil:
		return err
	case string(previous.key) != lastKey || !s.linked(previous, item{}) || len(previous.sealed) > 0:
		return s.damaged("the last records are missing")
	case sum != s.tally:
		return s.damaged("a record was removed or put back to an older version")
	}
	return nil
}
