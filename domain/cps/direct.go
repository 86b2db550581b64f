package cps

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/scp"
	"samdesk/domain/tlv"
)

// Kind says what the issuer gets back from a precomputed command (4.2.1.1).
type Kind byte

// The kinds, by their tags.
const (
	// Push returns nothing.
	Push Kind = 0x86
	// Pull returns the answer.
	Pull Kind = 0xC1
	// Dialogue returns the command and the answer.
	Dialogue Kind = 0xC7
)

// Precomputed is a command of the direct method.
type Precomputed struct {
	Kind Kind
	// APDU has 4 to 261 bytes, or none for a reset (4.2.1.2, 4.2.1.3).
	APDU []byte
	// Bypass lets the job go on if the card refuses the command (4.2.1.6).
	Bypass bool
}

// Expectation lets a device without keys stop before an authentication that
// would fail, and read the card back. Samdesk's files carry it in POINTER
// (7.26); any part may be absent.
type Expectation struct {
	KeyData []byte
	// Cryptograms are the card's, one for each INITIALIZE UPDATE.
	Cryptograms [][]byte
	// Records are those that Digest covers.
	Records []ID
	Digest  []byte
	// PAN and PSN let the device see that the card was issued before.
	PAN, PSN []byte
}

// relay is processing step 0B.
func (r *run) relay(step Step) error {
	if err := r.checkKeyData(step.Expected.KeyData); err != nil {
		return err
	}
	relay := relay{run: r, cryptograms: step.Expected.Cryptograms}
	for i, command := range step.Commands {
		if err := relay.pass(command); err != nil {
			return fmt.Errorf("precomputed command %d: %w", i+1, err)
		}
	}
	// A step of nothing but questions still uses up its record.
	return r.begin()
}

// checkKeyData turns another card away before it spends an authentication.
func (r *run) checkKeyData(expected []byte) error {
	if r.begun || expected == nil {
		return nil
	}
	keyData, err := ReadKeyData(r.card)
	if err == nil && keyData != nil && !bytes.Equal(keyData, expected) {
		return fmt.Errorf("%w: it is chip %X, and they are for chip %X", ErrOtherCard, keyData, expected)
	}
	return err
}

type relay struct {
	*run
	cryptograms [][]byte
	hello       scp.Hello
}

// harmless are the instructions that leave a card as it was.
var harmless = []byte{insSelect, insInitializeUpdate, insExternalAuthenticate, insGetData, insReadRecord}

func (r *relay) pass(command Precomputed) error {
	if len(command.APDU) == 0 {
		return r.card.Reset()
	}
	ins := command.APDU[1]
	if !slices.Contains(harmless, ins) {
		if err := r.begin(); err != nil {
			return err
		}
	}
	answer, err := r.card.Transmit(command.APDU)
	if err != nil {
		return err
	}
	response, err := apdu.ParseResponse(answer)
	if err != nil {
		return err
	}
	r.keep(command, answer)
	switch {
	case response.Status != apdu.OK && ins == insExternalAuthenticate:
		// No flag excuses this: the next try could be the card's last.
		return &AuthError{Hello: r.hello, Err: fmt.Errorf("EXTERNAL AUTHENTICATE: %w", response.Status)}
	case response.Status != apdu.OK && !command.Bypass:
		return r.diagnose(response.Status)
	case response.Status == apdu.OK && ins == insInitializeUpdate:
		return r.checkHello(command.APDU, response.Data)
	}
	return nil
}

// keep adds what the issuer asked for to the log data: C1 holds an answer, and
// C7 a command, which its answer follows.
func (r *relay) keep(command Precomputed, answer []byte) {
	if command.Kind == Dialogue {
		r.result.LogData = tlv.Append(r.result.LogData, tlv.Tag(Dialogue), command.APDU)
	}
	if command.Kind != Push {
		r.result.LogData = tlv.Append(r.result.LogData, tlv.Tag(Pull), answer)
	}
}

func (r *relay) checkHello(raw, answer []byte) error {
	command, err := apdu.ParseCommand(raw)
	if err != nil {
		return err
	}
	if r.hello, err = scp.ParseHello(command.Data, answer); err != nil {
		return r.diagnose(err)
	}
	r.note(r.hello)
	if len(r.cryptograms) == 0 {
		return nil
	}
	expected := r.cryptograms[0]
	if r.cryptograms = r.cryptograms[1:]; !bytes.Equal(r.hello.Cryptogram, expected) {
		return &AuthError{Hello: r.hello, Err: fmt.Errorf("%w: its sequence counter is %X", ErrOtherCard, r.hello.Counter)}
	}
	return nil
}

const (
	tagBypass                      = 0xC9
	minPrecomputed, maxPrecomputed = 4, 261
)

func appendCommands(dst []byte, commands []Precomputed) []byte {
	for _, command := range commands {
		if command.Bypass {
			dst = append(dst, tagBypass, 1, 1)
		}
		dst = tlv.Append(dst, tlv.Tag(command.Kind), command.APDU)
	}
	return dst
}

// readCommand takes one command, with its flag, from the front of data
// (4.2.1.1 to 4.2.1.5).
func readCommand(data []byte) (command Precomputed, rest []byte, err error) {
	object, rest, err := tlv.Read(data)
	if err == nil && object.Tag == tagBypass {
		if !bytes.Equal(object.Value, []byte{1}) {
			return command, nil, errors.New("the error bypass flag must be the one byte 01")
		}
		if len(rest) == 0 || rest[0] == tagBypass {
			return command, nil, errors.New("the error bypass flag is not followed by a command")
		}
		command.Bypass = true
		object, rest, err = tlv.Read(rest)
	}
	switch n := len(object.Value); {
	case err != nil:
		return command, nil, err
	case !slices.Contains([]tlv.Tag{tlv.Tag(Push), tlv.Tag(Pull), tlv.Tag(Dialogue)}, object.Tag):
		return command, nil, fmt.Errorf("tag %s is not one of 86, C1, C7 and C9", object.Tag)
	case n != 0 && (n < minPrecomputed || n > maxPrecomputed):
		return command, nil, fmt.Errorf("a command has %d to %d bytes, not %d", minPrecomputed, maxPrecomputed, n)
	}
	command.Kind, command.APDU = Kind(object.Tag), object.Value
	return command, rest, nil
}
