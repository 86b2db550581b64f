package apdu

import "fmt"

// maxFollowUps caps a chain of 61xx at what the longest answer needs.
const maxFollowUps = 256

// The SW1 of a checking error, which says that a command was not carried out.
const firstCheckingError, lastCheckingError = 0x67, 0x6F

// Dialect is what the layers below a protocol need to know about it. The zero
// Dialect is plain ISO 7816-4.
type Dialect struct {
	// GetResponseClass gives GET RESPONSE's class for a command's class. Nil
	// means 00 on the command's logical channel.
	GetResponseClass func(cla byte) byte
	// Describe names a command for the trace. Nil means [DescribeISO].
	Describe func(Command) Meaning
}

// FollowUp returns a Card that fetches the rest of an answer after 61xx and
// asks again after 6Cxx. It resends only commands without data and without
// secure messaging: a second copy of any other would break a MAC chain.
//
// A refused GET RESPONSE is an [ErrMalformed] and not a [Status], since the
// command itself has run: a debit must not look refused.
func FollowUp(card Card, dialect Dialect) Card {
	class := dialect.GetResponseClass
	if class == nil {
		class = func(cla byte) byte { return cla & 0x03 }
	}
	return &followUp{Card: card, class: class}
}

type followUp struct {
	Card
	class func(cla byte) byte
}

func (f *followUp) Transmit(command []byte) ([]byte, error) {
	var data []byte
	next := command
	for round := range maxFollowUps + 1 {
		response, err := f.withRightLength(next)
		if err != nil {
			return nil, err
		}
		if sw1 := response.Status.SW1(); round > 0 && sw1 >= firstCheckingError && sw1 <= lastCheckingError {
			return nil, fmt.Errorf("%w: it announced an answer, and then refused GET RESPONSE with %s", ErrMalformed, response.Status.Hex())
		}
		data = append(data, response.Data...)
		if response.Status.SW1() != 0x61 || len(command) == 0 {
			return append(data, response.Status.SW1(), response.Status.SW2()), nil
		}
		next = []byte{f.class(command[0]), 0xC0, 0, 0, response.Status.SW2()}
	}
	return nil, fmt.Errorf("%w: it announced more data %d times in a row", ErrMalformed, maxFollowUps)
}

func (f *followUp) withRightLength(command []byte) (Response, error) {
	response, err := f.once(command)
	plain := (len(command) == 4 || len(command) == 5) && command[0]&0x0C == 0
	if err != nil || response.Status.SW1() != 0x6C || !plain {
		return response, err
	}
	return f.once(append(command[:4:4], response.Status.SW2()))
}

func (f *followUp) once(command []byte) (Response, error) {
	answer, err := f.Card.Transmit(command)
	if err != nil {
		return Response{}, err
	}
	return ParseResponse(answer)
}
