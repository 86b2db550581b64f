package cps

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/tlv"
)

// admit looks at every application before anything is written, and says which
// to skip. It ends on the first, which is then still selected.
func (r *run) admit(tasks []Task) (skip []bool, err error) {
	skip = make([]bool, len(tasks))
	for i, task := range slices.Backward(tasks) {
		done, err := r.personalised(task)
		if err != nil {
			return nil, err
		}
		if done && !task.optional() && !r.Channel.Overwrite {
			return nil, ErrPersonalised
		}
		skip[i] = done && task.optional()
	}
	if !slices.Contains(skip, false) {
		return nil, ErrPersonalised
	}
	return skip, nil
}

// Personalised reports whether an application shows record 1 of file 1. An
// application that the card lacks gives [ErrWrongType].
func Personalised(card apdu.Card, aid []byte) (bool, error) {
	const tagFCI = 0x6F
	r := &run{card: card}
	fci, err := r.selectAgain(aid)
	if err != nil {
		return false, err
	}
	if list, err := tlv.Parse(fci); err != nil || len(list) != 1 || list[0].Tag != tagFCI {
		return false, fmt.Errorf("%w: SELECT %X gives no FCI", apdu.ErrMalformed, aid)
	}
	return r.personalised(Task{AID: aid})
}

// personalised reports whether the application already shows its first record
// or, if it is to have none, its FCI. Pre-personalisation leaves records
// absent or zero (5.1.1.1).
func (r *run) personalised(task Task) (bool, error) {
	fci, err := r.selectAgain(task.AID)
	if _, refused := apdu.StatusOf(err); refused && len(r.Channel.SecurityDomain) > 0 {
		// Behind a security domain a blank application need not be selectable.
		return false, nil
	} else if err != nil {
		return false, err
	}
	id, hasRecord := task.firstRecord()
	if dgi, hasFCI := task.find(idFCI); hasFCI && !hasRecord {
		return showsFCI(fci, dgi.Data), nil
	}
	record, err := readRecord(r.card, id)
	if _, refused := apdu.StatusOf(err); refused {
		return false, nil
	}
	return len(bytes.Trim(record, "\x00")) > 0, err
}

func (t Task) firstRecord() (ID, bool) {
	for _, step := range t.Steps {
		for _, dgi := range step.DGIs {
			if dgi.readable() && !slices.Contains(step.Instructions.MayReject, dgi.ID) {
				return dgi.ID, true
			}
		}
		if len(step.Expected.Records) > 0 {
			return step.Expected.Records[0], true
		}
	}
	return 0x0101, false
}

func (t Task) find(id ID) (DGI, bool) {
	for _, step := range t.Steps {
		if i := slices.IndexFunc(step.DGIs, func(d DGI) bool { return d.ID == id }); i >= 0 {
			return step.DGIs[i], true
		}
	}
	return DGI{}, false
}

// diagnose says what a refusal means when it comes before anything is written.
func (r *run) diagnose(err error) error {
	status, refused := apdu.StatusOf(err)
	switch {
	case r.begun:
		return err
	case status == apdu.WrongState:
		return fmt.Errorf("%w: %w", ErrPersonalised, err)
	case refused && status != apdu.Blocked && status != apdu.NotAuthorised, errors.Is(err, apdu.ErrMalformed):
		return fmt.Errorf("%w: %w", ErrWrongType, err)
	}
	return err
}

func readRecord(card apdu.Card, id ID) ([]byte, error) {
	const byNumber = 0x04
	sfi, number, _ := id.Record()
	record, err := apdu.Send(card, apdu.Command{INS: insReadRecord, P1: number, P2: sfi<<3 | byNumber, Ne: 256})
	if err != nil {
		return nil, fmt.Errorf("READ RECORD %d of file %d: %w", number, sfi, err)
	}
	return record, nil
}

// lastEMVFile is the highest SFI whose records any terminal may read.
const lastEMVFile = 10

// readBack compares the application's FCI and records with what was sent. An
// application that was left open need not show them yet.
func (r *run) readBack(task Task) error {
	if last := task.Steps[len(task.Steps)-1]; last.Instructions.LeaveOpen || (last.direct() && last.Expected.Digest == nil) {
		return nil
	}
	fci, err := r.selectAgain(task.AID)
	if err != nil {
		return err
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
	var same bool
	switch {
	case slices.Contains(r.result.Rejected, dgi.ID):
		return nil
	case dgi.ID == idFCI && dgi.Encryption == Clear:
		same = showsFCI(fci, dgi.Data)
	case dgi.readable():
		record, err := readRecord(r.card, dgi.ID)
		if guarded := errors.Is(err, apdu.NotAuthorised) || errors.Is(err, apdu.WrongState); guarded && dgi.ID>>8 > lastEMVFile {
			return nil
		} else if err != nil {
			return unreadable(err)
		}
		same = bytes.Equal(record, dgi.Data)
	default:
		return nil
	}
	if !same {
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

func digest(records []DGI) []byte {
	var all []byte
	for _, record := range records {
		all = appendDGI(all, record.ID, record.Data)
	}
	sum := sha256.Sum256(all)
	return sum[:16]
}

// ReadKeyData asks the selected application for its KEYDATA (Table 3-1), which
// costs no authentication. It returns nil if the card does not tell.
func ReadKeyData(card apdu.Card) ([]byte, error) {
	const tagKeyData = 0xCF
	response, err := apdu.Exchange(card, apdu.Command{CLA: claGlobalPlatform, INS: insGetData, P2: tagKeyData, Ne: 256})
	if err != nil {
		return nil, fmt.Errorf("GET DATA: %w", err)
	}
	if keyData, ok := bytes.CutPrefix(response.Data, []byte{tagKeyData, 10}); ok && len(keyData) == 10 && response.Status == apdu.OK {
		return keyData, nil
	}
	return nil, nil
}
