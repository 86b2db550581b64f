// Package vpcd puts a virtual card into a real PC/SC service, through the
// reader driver of the vsmartcard project (Debian's vsmartcard-vpcd).
//
// The driver listens on one TCP port for each slot, and a card is present for
// as long as something is connected to it.
package vpcd

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"net"
	"time"

	"samdesk/domain/apdu"
)

// DefaultAddress is the first slot of the driver as Debian configures it. The
// second is on the next port.
const DefaultAddress = "127.0.0.1:35963"

const redial = 100 * time.Millisecond

// pcscd polls a slot every 400 ms, and powers a new card up at once. If a reset
// found the last card gone between two polls, it takes the next for the same
// one and shows an empty reader for good. A card that is polled this often
// without getting power therefore leaves and comes back.
const pollsUntilIgnored = 8

// A message of one byte controls the slot. Only getATR is answered.
const (
	powerOff = 0
	powerOn  = 1
	reset    = 2
	getATR   = 4
)

// Serve keeps a card in the slot at addr until ctx ends, and then returns nil.
// It waits for a driver that is not there yet, or that restarts.
//
// afterCommand, unless nil, runs between each command and its answer, so that
// state saved there is never older than what the host has seen. An error from
// it or from the card takes the card out, and is returned.
func Serve(ctx context.Context, addr string, card apdu.Card, afterCommand func() error) error {
	if _, err := net.ResolveTCPAddr("tcp", addr); err != nil {
		return fmt.Errorf("the reader's address must be like %s: %w", DefaultAddress, err)
	}
	s := slot{card: card, afterCommand: afterCommand}
	var dialer net.Dialer
	for {
		if conn, away := dialer.DialContext(ctx, "tcp", addr); away == nil {
			if err := s.serve(ctx, conn); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(redial):
		}
	}
}

type slot struct {
	card         apdu.Card
	afterCommand func() error
}

// serve answers until the connection ends, which cuts the card's power.
func (s slot) serve(ctx context.Context, conn net.Conn) error {
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	in := bufio.NewReader(promptly(conn))
	noticed := false
	for count := 1; ; count++ {
		message, ok := receive(in)
		noticed = noticed || (!bytes.Equal(message, []byte{getATR}) && !bytes.Equal(message, []byte{powerOff}))
		if !ok || (!noticed && count == pollsUntilIgnored) {
			return s.card.Reset()
		}
		answer, err := s.handle(message)
		if err != nil {
			return err
		}
		if answer != nil && !send(conn, answer) {
			return s.card.Reset()
		}
	}
}

// handle returns a message's answer, or nil if it has none.
func (s slot) handle(message []byte) ([]byte, error) {
	if len(message) == 1 {
		switch message[0] {
		case powerOff, powerOn, reset:
			return nil, s.card.Reset()
		case getATR:
			return append([]byte{}, s.card.ATR()...), nil
		}
	}
	answer, err := s.card.Transmit(message)
	if err == nil && s.afterCommand != nil {
		err = s.afterCommand()
	}
	if err == nil && len(answer) > math.MaxUint16 {
		err = fmt.Errorf("vpcd cannot carry an answer of %d bytes", len(answer))
	}
	return append([]byte{}, answer...), err
}

// receive reads a message, which follows its length in two bytes.
func receive(in io.Reader) (message []byte, ok bool) {
	var length [2]byte
	if _, err := io.ReadFull(in, length[:]); err != nil {
		return nil, false
	}
	message = make([]byte, binary.BigEndian.Uint16(length[:]))
	_, err := io.ReadFull(in, message)
	return message, err == nil
}

func send(out io.Writer, message []byte) (ok bool) {
	_, err := out.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(message))), message...))
	return err == nil
}
