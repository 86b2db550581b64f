package ultralight

import (
	"bytes"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/tlv"
)

// Framing is how a reader passes native commands on.
type Framing string

// The framings.
const (
	// Detect tries ACR122, then PCSC.
	Detect Framing = "auto"
	// ACR122 is the ACR122U's pseudo-APDU around PN532 commands.
	ACR122 Framing = "acr122"
	// PCSC is the transparent session of PC/SC part 3. That readers accept
	// it for this card is assumed.
	PCSC Framing = "pcsc"
)

const (
	classReader = 0xFF
	nativeWrite = 0xA2
	nativeACK   = 0x0A

	insSession   = 0xC2
	startSession = 0x81
	endSession   = 0x82
	tagTransmit  = 0x95
	tagAnswer    = 0x97
	tagError     = 0xC0
)

// exchange sends a native command whose answer must have size bytes.
func (c *Card) exchange(native []byte, size int) ([]byte, error) {
	send := c.viaSession
	if c.Framing == ACR122 {
		send = c.viaPN532
	}
	answer, err := send(native)
	switch {
	case err != nil:
		return nil, err
	case len(answer) == size, size == 0 && len(answer) == 1 && answer[0]&0x0F == nativeACK:
		return answer, nil
	case len(answer) <= 1:
		return nil, ErrRefused
	}
	return nil, fmt.Errorf("%w: it has %d bytes, not %d", apdu.ErrMalformed, len(answer), size)
}

// viaPN532 writes with InDataExchange, which understands the four-bit
// acknowledgement, and sends the rest with InCommunicateThru.
func (c *Card) viaPN532(native []byte) ([]byte, error) {
	frame := []byte{0xD4, 0x42}
	if native[0] == nativeWrite {
		frame = []byte{0xD4, 0x40, 0x01}
	}
	reply, err := apdu.Send(c.reader, apdu.Command{CLA: classReader, Data: slices.Concat(frame, native)})
	if err != nil {
		return nil, fmt.Errorf("the reader did not take an ACR122U command: %w", err)
	}
	rest, ok := bytes.CutPrefix(reply, []byte{0xD5, frame[1] + 1})
	switch {
	case !ok || len(rest) == 0:
		return nil, fmt.Errorf("%w: it is no PN532 frame", apdu.ErrMalformed)
	case rest[0] != 0:
		return nil, ErrRefused
	}
	return rest[1:], nil
}

func (c *Card) manageSession(action tlv.Tag) error {
	if c.Framing != PCSC {
		return nil
	}
	_, err := c.session(0x00, tlv.Encode(action))
	return err
}

func (c *Card) viaSession(native []byte) ([]byte, error) {
	objects, err := c.session(0x01, tlv.Encode(tagTransmit, native))
	answer, _ := objects.Find(tagAnswer)
	return answer.Value, err
}

// session sends one data object. Errors come in object C0, under an outer 9000.
func (c *Card) session(function byte, object []byte) (tlv.List, error) {
	reply, err := apdu.Send(c.reader, apdu.Command{CLA: classReader, INS: insSession, P2: function, Data: object})
	if err != nil {
		return nil, fmt.Errorf("the reader did not take a PC/SC transparent command: %w", err)
	}
	objects, err := tlv.Parse(reply)
	outcome, _ := objects.Find(tagError)
	switch {
	case err != nil || len(outcome.Value) != 3:
		return nil, fmt.Errorf("%w: it has no status object", apdu.ErrMalformed)
	case outcome.Value[1] != 0x90:
		return nil, fmt.Errorf("%w (the reader's status %X)", ErrRefused, outcome.Value[1:])
	}
	return objects, nil
}
