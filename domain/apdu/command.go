package apdu

import (
	"encoding/binary"
	"fmt"
)

const (
	maxShortData = 255
	maxShortNe   = 256
	maxData      = 65535
	maxNe        = 65536
)

// Command is a command APDU.
type Command struct {
	CLA, INS, P1, P2 byte
	Data             []byte
	// Ne is the number of answer bytes asked for: 0 sends no Le, 256 sends 00.
	Ne int
}

// Encode returns the command's bytes, with extended lengths only where short
// ones do not suffice (ISO 7816-4 5.1).
func (c Command) Encode() ([]byte, error) {
	if len(c.Data) > maxData || c.Ne < 0 || c.Ne > maxNe {
		return nil, fmt.Errorf("a command cannot carry %d bytes and ask for %d", len(c.Data), c.Ne)
	}
	raw := append(make([]byte, 0, len(c.Data)+9), c.CLA, c.INS, c.P1, c.P2)
	extended := len(c.Data) > maxShortData || c.Ne > maxShortNe
	if extended {
		raw = append(raw, 0)
	}
	length := func(n int) {
		if extended {
			raw = append(raw, byte(n>>8))
		}
		raw = append(raw, byte(n))
	}
	if len(c.Data) > 0 {
		length(len(c.Data))
		raw = append(raw, c.Data...)
	}
	if c.Ne > 0 {
		length(c.Ne)
	}
	return raw, nil
}

// ParseCommand reads a command in any of the seven short and extended forms.
// The command's Data points into raw.
func ParseCommand(raw []byte) (Command, error) {
	if len(raw) < 4 {
		return Command{}, fmt.Errorf("a command has at least 4 bytes, not %d", len(raw))
	}
	c := Command{CLA: raw[0], INS: raw[1], P1: raw[2], P2: raw[3]}
	body, width := raw[4:], 1
	if len(body) >= 3 && body[0] == 0 {
		body, width = body[1:], 2
	}
	length := func(b []byte) int {
		if width == 2 {
			return int(binary.BigEndian.Uint16(b))
		}
		return int(b[0])
	}
	if len(body) > width {
		lc := length(body)
		body = body[width:]
		if lc == 0 || (len(body) != lc && len(body) != lc+width) {
			return Command{}, fmt.Errorf("the command announces %d data bytes but has %d", lc, len(body))
		}
		c.Data, body = body[:lc:lc], body[lc:]
	}
	if len(body) == width {
		if c.Ne = length(body); c.Ne == 0 {
			c.Ne = 1 << (8 * width)
		}
	}
	return c, nil
}

// Response is a response APDU.
type Response struct {
	Data   []byte
	Status Status
}

// ParseResponse splits an answer into its data and status word. Only 61xx to
// 6Fxx and 9xxx are status words in ISO 7816-4: any other ending must not
// pass for a refusal, which would prove that the card did nothing.
func ParseResponse(raw []byte) (Response, error) {
	n := len(raw) - 2
	if n < 0 {
		return Response{}, fmt.Errorf("%w: it has no status word", ErrMalformed)
	}
	if sw1 := raw[n]; sw1 == 0x60 || (sw1>>4 != 0x6 && sw1>>4 != 0x9) {
		return Response{}, fmt.Errorf("%w: it does not end in a status word", ErrMalformed)
	}
	return Response{Data: raw[:n:n], Status: Status(binary.BigEndian.Uint16(raw[n:]))}, nil
}

// Encode returns the data followed by the status word.
func (r Response) Encode() []byte {
	raw := append(make([]byte, 0, len(r.Data)+2), r.Data...)
	return binary.BigEndian.AppendUint16(raw, uint16(r.Status))
}
