// Package wire is what the hosts of ACOS6, ACOS3 and Ultralight C share:
// sending a command, and the names of commands and status words.
package wire

import (
	"fmt"
	"io"

	"samdesk/domain/apdu"
)

// noData as Ne sends P3 = 00.
const noData = 256

// Ask sends a command whose answer must have exactly size bytes. Its errors
// begin with the command's name.
func Ask(card apdu.Card, command apdu.Command, size int) ([]byte, error) {
	if len(command.Data) == 0 && command.Ne == 0 {
		command.Ne = noData
	}
	data, err := apdu.Send(card, command)
	if status, refused := apdu.StatusOf(err); refused {
		err = explain(status)
	}
	if err == nil && size != AnySize && len(data) != size {
		err = fmt.Errorf("%w: it has %d bytes, not %d", apdu.ErrMalformed, len(data), size)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", Describe(command).Name, err)
	}
	return data, nil
}

// AnySize takes an answer of any length.
const AnySize = -1

// Do is [Ask] for a command that returns no data.
func Do(card apdu.Card, command apdu.Command) error {
	_, err := Ask(card, command, 0)
	return err
}

const (
	// chunk fits every kind of secure messaging, through a SAM too.
	chunk     = 112
	maxOffset = 0x8000
)

// EachChunk calls do for each piece of size bytes from offset on that fits one
// command, with the piece's offset as P1 and P2.
func EachChunk(offset, size int, do func(p1, p2 byte, from, to int) error) error {
	if offset < 0 || size < 0 || offset+size > maxOffset {
		return fmt.Errorf("%d bytes at offset %d lie beyond the %d that can be addressed", size, offset, maxOffset)
	}
	for from := 0; from < size; from += chunk {
		at := offset + from
		if err := do(byte(at>>8&0xFF), byte(at&0xFF), from, min(size, from+chunk)); err != nil {
			return err
		}
	}
	return nil
}

// Draw returns n random bytes.
func Draw(random io.Reader, n int) ([]byte, error) {
	out := make([]byte, n)
	if _, err := io.ReadFull(random, out); err != nil {
		return nil, fmt.Errorf("draw random bytes: %w", err)
	}
	return out, nil
}
