package cps

import (
	"errors"
	"time"
)

// LogEntry is one card in the personalisation log (4.5).
type LogEntry struct {
	// Sequence counts the cards of a run from 1.
	Sequence  int
	Time      time.Time
	Device    [4]byte
	Reference []byte
	Outcome   Outcome
}

// The values of the log's STATUS. Table 4-11 defines only the first.
const (
	logDone   = 0x00
	logFailed = 0x01
)

// AppendLogHeader starts a log with the bureau's identifier (4.5.1.1). The
// specification gives the header no form: this is a length of one byte and the
// identifier.
func AppendLogHeader(dst []byte, bureau string) ([]byte, error) {
	if bureau == "" {
		return nil, errors.New("the log needs the personalisation bureau's identifier")
	}
	b := builder{data: dst}
	b.value("L-BUREAU", 1, []byte(bureau))
	return b.data, b.err
}

// Chip splits KEYDATA into the master key's identifier and the chip serial
// number (Table 4-3). A card that never gave it has neither.
func (o Outcome) Chip() (kmcID, serial []byte) {
	n := min(len(o.KeyData), kmcIDSize)
	return o.KeyData[:n], o.KeyData[n:]
}

// AppendBinary appends the entry as in Table 4-11. That has no count of
// applications, but the next entry cannot be taken for one: an L-AID is at
// least 5, and a SEQNO starts lower for the first 327,679 cards.
func (e LogEntry) AppendBinary(dst []byte) ([]byte, error) {
	b := builder{data: dst}
	kmcID, serial := e.Outcome.Chip()
	var csn [4]byte
	copy(csn[:], serial)
	b.number("SEQNO", 3, e.Sequence)
	b.add(bcd(e.Time.Year()%100, int(e.Time.Month()), e.Time.Day(), e.Time.Hour(), e.Time.Minute(), e.Time.Second())...)
	b.add(e.Device[:]...)
	b.value("L-KMCID", 1, kmcID)
	b.value("L-CRN", 1, e.Reference)
	b.add(csn[:]...)
	for _, result := range e.Outcome.Results {
		status := byte(logFailed)
		if result.Done {
			status = logDone
		}
		b.value("L-AID", 1, result.AID)
		b.add(result.KeyVersion, result.Status.SW1(), result.Status.SW2(), status)
		b.value("L-LOGDATA", 2, result.LogData)
	}
	return b.data, b.err
}
