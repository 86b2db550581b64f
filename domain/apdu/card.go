// Package apdu speaks ISO 7816-4 to anything that is a [Card].
//
// Cards stack: a PC/SC or virtual card at the bottom, then [FollowUp] for
// T=0's 61xx and 6Cxx, then [Trace], then a secure channel. Protocol code
// takes a Card and never knows which it has.
package apdu

import "errors"

// Card is a smart card, or a layer on top of one.
type Card interface {
	// Transmit sends one command and returns the answer with its status word.
	// A refusal by the card is an answer, not an error. After an error nobody
	// knows whether the card ran the command.
	Transmit(command []byte) ([]byte, error)
	// Reset restarts the card, which ends its sessions.
	Reset() error
	// ATR is the card's answer to reset.
	ATR() []byte
}

var (
	// ErrRemoved means that the card, or its reader, left during a job.
	ErrRemoved = errors.New("the card was removed")
	// ErrReset means that the system or another program reset the card, so
	// that its session keys are void.
	ErrReset = errors.New("the card was reset by the system or another program")
	// ErrMalformed means that an answer does not have the shape that its
	// protocol requires.
	ErrMalformed = errors.New("the card's answer is malformed")
)

// Exchange sends a command and returns the answer, whatever its status.
func Exchange(card Card, command Command) (Response, error) {
	raw, err := command.Encode()
	if err != nil {
		return Response{}, err
	}
	answer, err := card.Transmit(raw)
	if err != nil {
		return Response{}, err
	}
	return ParseResponse(answer)
}

// Send sends a command and returns the answer's data. Any status but 9000 is
// returned as the error, of type [Status].
func Send(card Card, command Command) ([]byte, error) {
	response, err := Exchange(card, command)
	if err != nil {
		return nil, err
	}
	if response.Status != OK {
		return nil, response.Status
	}
	return response.Data, nil
}

// Select is SELECT by application identifier, asking for the FCI.
func Select(aid []byte) Command {
	return Command{INS: 0xA4, P1: 0x04, Data: aid, Ne: 256}
}
