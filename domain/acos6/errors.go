package acos6

import (
	"errors"
	"fmt"

	"samdesk/domain/apdu"
)

// ErrNotGenuine means that a card's cryptogram or MAC is wrong: it does not
// hold the key that it should. Nothing more should be sent to it.
var ErrNotGenuine = errors.New("the card does not hold the expected key")

// Secret names a PIN, code or key whose wrong tries a card counts.
type Secret string

// The secrets that callers tell apart.
const (
	SAMPIN      Secret = "SAM's PIN"
	HolderPIN   Secret = "holder's PIN"
	TerminalKey Secret = "terminal key"
)

// DeniedError is a card's word that a secret was wrong, or is blocked. It
// unwraps to the status.
type DeniedError struct {
	Secret Secret
	// Left is the number of tries that remain.
	Left   int
	Status apdu.Status
}

func (e *DeniedError) Error() string {
	if e.Left == 0 {
		return fmt.Sprintf("the %s is blocked after too many wrong tries (status %s)", e.Secret, e.Status.Hex())
	}
	return fmt.Sprintf("the %s is wrong (status %s)", e.Secret, e.Status.Hex())
}

func (e *DeniedError) Unwrap() error { return e.Status }

// Check turns a card's refusal of the secret into a [DeniedError], and returns
// any other error as it is.
func (s Secret) Check(err error) error {
	status, _ := apdu.StatusOf(err)
	if left, wrong := apdu.TriesLeft(err); wrong || status == apdu.Blocked {
		return &DeniedError{s, left, status}
	}
	return err
}
