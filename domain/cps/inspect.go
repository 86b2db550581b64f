package cps

import (
	"bytes"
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
// or, if it is to have none, its FCI.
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
	return !placeholder(record), err
}

// placeholder reports whether a record holds nothing but filling, with or
// without tags around it, as pre-personalisation may leave it (5.1.1.1).
func placeholder(record []byte) bool {
	for {
		if record = bytes.TrimLeft(record, "\x00\xFF"); len(record) == 0 {
			return true
		}
		object, rest, err := tlv.Read(record)
		if err != nil {
			return false
		}
		if object.Tag.Constructed() {
			record = record[len(record)-len(rest)-len(object.Value):]
		} else if record = rest; slices.ContainsFunc(object.Value, func(b byte) bool { return b != 0x00 && b != 0xFF && b != ' ' }) {
			return false
		}
	}
}

func (t Task) firstRecord() (ID, bool) {
	for _, step := range t.Steps {
		for _, dgi := range step.DGIs {
			if dgi.public() && !slices.Contains(step.Instructions.MayReject, dgi.ID) {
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
