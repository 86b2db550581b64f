package cps

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/tlv"
)

// ReadsBack reports whether the device can compare all of the card with the
// record. It cannot where an application is left open, or gets precomputed
// commands without an [Expectation].
func (r Record) ReadsBack() bool {
	return !slices.ContainsFunc(r.Tasks, func(t Task) bool { return !t.readsBack() })
}

func (t Task) readsBack() bool {
	last := t.Steps[len(t.Steps)-1]
	return !last.Instructions.LeaveOpen && (!last.direct() || last.Expected.Digest != nil)
}

// readBack compares an application with what was sent. Some cards show their
// data only from the next session on, so a difference gets one reset.
func (r *run) readBack(task Task) error {
	if !task.readsBack() {
		return nil
	}
	before := r.outcome.Compared
	err := r.compareAll(task)
	if !errors.Is(err, ErrReadBack) && (err != nil || !r.result.OtherFCI) {
		return err
	}
	if err := r.card.Reset(); err != nil {
		return fmt.Errorf("reset the card to read it back: %w", err)
	}
	r.outcome.Compared, r.result.OtherFCI = before, false
	return r.compareAll(task)
}

func (r *run) compareAll(task Task) error {
	fci, err := r.selectAgain(task.AID)
	if err != nil {
		return unreadable(err)
	}
	for _, step := range task.Steps {
		for _, dgi := range step.DGIs {
			if err := r.compare(dgi, fci); err != nil {
				return err
			}
		}
		if err := r.compareDigest(step.Expected); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) compare(dgi DGI, fci []byte) error {
	switch {
	case slices.Contains(r.result.Rejected, dgi.ID):
	case dgi.readable():
		return r.compareRecord(dgi)
	case dgi.ID != idFCI || dgi.Encryption != Clear:
	case showsFCI(fci, dgi.Data):
		r.outcome.Compared++
	default:
		r.result.OtherFCI = true
	}
	return nil
}

func (r *run) compareRecord(dgi DGI) error {
	record, err := readRecord(r.card, dgi.ID)
	_, refused := apdu.StatusOf(err)
	switch cutShort := len(record) >= emv.MaxRecordSize && len(record) < len(dgi.Data) && bytes.HasPrefix(dgi.Data, record); {
	case (refused || cutShort) && !dgi.public():
		return nil
	case err != nil:
		return unreadable(err)
	}
	// A file of fixed records keeps the zeros that it was created with (5.1.1.1).
	if rest, same := bytes.CutPrefix(record, dgi.Data); !same || len(bytes.Trim(rest, "\x00")) > 0 {
		return fmt.Errorf("%w: DGI %s differs", ErrReadBack, dgi.ID)
	}
	r.outcome.Compared++
	return nil
}

func unreadable(err error) error {
	if _, refused := apdu.StatusOf(err); refused {
		return fmt.Errorf("%w: %w", ErrReadBack, err)
	}
	return err
}

// showsFCI reports whether an FCI has each of the objects that were sent. A
// card may add its own.
func showsFCI(fci, sent []byte) bool {
	if bytes.Contains(fci, sent) {
		return true
	}
	have, haveErr := tlv.Parse(fci)
	want, wantErr := tlv.Parse(sent)
	return haveErr == nil && wantErr == nil && hasAll(have, want)
}

func hasAll(have, want tlv.List) bool {
	return !slices.ContainsFunc(want, func(object tlv.Object) bool {
		found, ok := have.Find(object.Tag)
		return !ok || !hasAll(found.Children, object.Children) || (!object.Tag.Constructed() && !bytes.Equal(found.Value, object.Value))
	})
}

func (r *run) compareDigest(expected Expectation) error {
	if expected.Digest == nil {
		return nil
	}
	records := make([]DGI, len(expected.Records))
	for i, id := range expected.Records {
		data, err := readRecord(r.card, id)
		if err != nil {
			return unreadable(err)
		}
		records[i] = DGI{ID: id, Data: data}
	}
	if !bytes.Equal(digest(records), expected.Digest) {
		return fmt.Errorf("%w: its records differ", ErrReadBack)
	}
	r.outcome.Compared += len(records)
	return nil
}

// digest leaves out the zeros at the end of each record, to which a card may add.
func digest(records []DGI) []byte {
	var all []byte
	for _, record := range records {
		all = appendDGI(all, record.ID, bytes.TrimRight(record.Data, "\x00"))
	}
	sum := sha256.Sum256(all)
	return sum[:16]
}
