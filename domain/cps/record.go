package cps

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/emv"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
	"samdesk/domain/tlv"
)

// Record is all that the personalisation device does to one card: a record of
// Table 3-8, with its secrets in clear.
type Record struct {
	// Reference is the CRN, which is unique within a file. It may be empty.
	Reference []byte
	Tasks     []Task
}

// Task is the processing of one application.
type Task struct {
	AID     []byte
	Steps   []Step
	LogData []byte
}

// Step is a processing step (Table 3-11): 0B if it has Commands, else 0F.
type Step struct {
	// Optional is REQ 00.
	Optional bool

	DGIs         []DGI
	Instructions Instructions
	// Cipher is that of the card for which a file's secrets were prepared.
	Cipher keys.Algorithm

	Commands []Precomputed
	// Expected is what the card should answer to Commands, if that is known.
	Expected Expectation
}

func (s Step) direct() bool { return len(s.Commands) > 0 }

// CardNumber returns the values of the tags 5A and 5F34 in the step's clear
// records or, for precomputed commands, as their [Expectation] gives them.
func (s Step) CardNumber() (pan, psn []byte) {
	if s.direct() {
		return s.Expected.PAN, s.Expected.PSN
	}
	var objects tlv.List
	for _, dgi := range s.DGIs {
		if dgi.readable() {
			parsed, _ := tlv.Parse(dgi.Data) // A record that is not BER-TLV names no card.
			objects = append(objects, parsed...)
		}
	}
	number, _ := objects.Find(emv.TagPAN)
	sequence, _ := objects.Find(emv.TagPSN)
	return number.Value, sequence.Value
}

// Indirect returns the record for the indirect method. Applications without
// security levels of their own get level.
func (c Card) Indirect(level scp.Level) (Record, error) {
	if len(c.Applications) == 0 {
		return Record{}, errors.New("the card has no application")
	}
	tasks := make([]Task, len(c.Applications))
	for i, a := range c.Applications {
		if err := a.Check(); err != nil {
			return Record{}, fmt.Errorf("application %X: %w", a.AID, err)
		}
		if len(a.Instructions.Levels) == 0 {
			a.Instructions.Levels = []LevelSet{{Level: level}}
		}
		tasks[i] = Task{AID: a.AID, LogData: a.LogData, Steps: []Step{{Optional: a.Optional, DGIs: a.DGIs, Instructions: a.Instructions}}}
	}
	return Record{Tasks: tasks}, nil
}

// NeedsKMC reports whether the device opens a secure channel itself, which it
// does not for precomputed commands.
func (r Record) NeedsKMC() bool {
	return slices.ContainsFunc(r.Tasks, func(t Task) bool {
		return slices.ContainsFunc(t.Steps, func(s Step) bool { return !s.direct() })
	})
}

// Check reports the first step that cannot be sent to a card with keys of the
// given cipher.
func (r Record) Check(cipher keys.Algorithm) error {
	for _, task := range r.Tasks {
		for _, step := range task.Steps {
			if err := step.check(cipher); err != nil {
				return fmt.Errorf("application %X: %w", task.AID, err)
			}
		}
	}
	return nil
}

func (s Step) check(cipher keys.Algorithm) error {
	if s.Cipher != "" && s.Cipher != cipher {
		return fmt.Errorf("its secrets were prepared for cards with %s keys, but the master key is %s", s.Cipher, cipher)
	}
	for _, set := range s.Instructions.Levels {
		if err := CheckLevel(set.Level, cipher); err != nil {
			return err
		}
	}
	for _, dgi := range s.DGIs {
		if dgi.Encryption == Padded && len(dgi.Data)%cipher.BlockSize() != 0 {
			return fmt.Errorf("DGI %s has %d bytes, which is not whole %s blocks", dgi.ID, len(dgi.Data), cipher)
		}
	}
	return nil
}

// optional reports whether the task is skipped where it has been done (7.31).
func (t Task) optional() bool {
	return !slices.ContainsFunc(t.Steps, func(s Step) bool { return !s.Optional })
}

// readable reports whether READ RECORD may return the grouping as it was sent.
func (d DGI) readable() bool {
	_, _, record := d.ID.Record()
	return record && d.Encryption == Clear
}

// public reports whether every card must return the grouping: a record that
// fits one answer, in a file that any terminal may read. The files above SFI 10
// are the application's own, and often hold its internal data.
func (d DGI) public() bool {
	const lastEMVFile, longestAnswer = 10, 256
	return d.readable() && d.ID>>8 <= lastEMVFile && len(d.Data) <= longestAnswer
}
