package apdu

import (
	"errors"
	"fmt"
)

// Status is a status word. It is also the error for a card's refusal, so that
// errors.Is(err, apdu.NotFound) works through any wrapping.
type Status uint16 //nolint:errname // The field's own word; 9000 is no error.

// The status words of ISO 7816-4 that several systems share.
const (
	OK               Status = 0x9000
	AuthFailed       Status = 0x6300
	WrongLength      Status = 0x6700
	NotAuthorised    Status = 0x6982
	Blocked          Status = 0x6983
	WrongState       Status = 0x6985
	WrongData        Status = 0x6A80
	NotSupported     Status = 0x6A81
	NotFound         Status = 0x6A82
	RecordNotFound   Status = 0x6A83
	NoSpace          Status = 0x6A84
	WrongParameters  Status = 0x6A86
	DataNotFound     Status = 0x6A88
	UnknownCommand   Status = 0x6D00
	UnknownClass     Status = 0x6E00
	UnexplainedFault Status = 0x6F00
)

var meanings = map[Status]string{
	OK:               "done",
	AuthFailed:       "the card refused the authentication",
	0x6581:           "the card's memory failed",
	WrongLength:      "the card expected another length",
	NotAuthorised:    "the card's security conditions are not met",
	Blocked:          "the key or code is blocked",
	WrongState:       "the card is not in a state that allows this",
	0x6988:           "the card found the command's protection wrong",
	WrongData:        "the card rejected the data",
	NotSupported:     "the card does not offer this function",
	NotFound:         "the card has no such application or file",
	RecordNotFound:   "the card has no such record",
	NoSpace:          "the card has no room left",
	WrongParameters:  "the card rejected the command's parameters",
	DataNotFound:     "the card has no such key or data",
	UnknownCommand:   "the card does not know this command",
	UnknownClass:     "the card does not know this class of command",
	UnexplainedFault: "the card failed without giving a reason",
}

// SW1 is the status word's first byte.
func (s Status) SW1() byte { return byte(s >> 8) }

// SW2 is the status word's second byte.
func (s Status) SW2() byte { return byte(s) }

// Warning reports whether the card ran the command with a warning (62xx, 63xx).
func (s Status) Warning() bool { return s.SW1() == 0x62 || s.SW1() == 0x63 }

// Hex is the status word as four digits.
func (s Status) Hex() string { return fmt.Sprintf("%04X", uint16(s)) }

// Meaning says in plain words what ISO 7816-4 means by the status.
func (s Status) Meaning() string {
	if left, ok := TriesLeft(s); ok {
		return fmt.Sprintf("wrong key or code; tries left: %d", left)
	}
	if meaning, ok := meanings[s]; ok {
		return meaning
	}
	if s.SW1() == 0x90 || s.SW1() == 0x91 || s.SW1() == 0x61 {
		return meanings[OK]
	}
	return "the card refused the command"
}

func (s Status) Error() string { return s.Meaning() + " (status " + s.Hex() + ")" }

// Explain returns an error for the status that has a system's own meaning in
// place of ISO's. It still unwraps to the status.
func (s Status) Explain(meaning string) error { return &explainedError{s, meaning} }

type explainedError struct {
	status  Status
	meaning string
}

func (e *explainedError) Error() string { return e.meaning + " (status " + e.status.Hex() + ")" }
func (e *explainedError) Unwrap() error { return e.status }

// StatusOf returns the status word with which a card refused, if err is such
// a refusal. Any other error leaves open whether the card ran the command.
func StatusOf(err error) (Status, bool) {
	var status Status
	ok := errors.As(err, &status)
	return status, ok
}

// TriesLeft returns x when err is the status 63Cx.
func TriesLeft(err error) (int, bool) {
	status, ok := StatusOf(err)
	if !ok || status&0xFFF0 != 0x63C0 {
		return 0, false
	}
	return int(status & 0x0F), true
}
