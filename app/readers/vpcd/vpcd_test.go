package vpcd

import (
	"bytes"
	"context"
	"errors"
	"net"
	"testing"
)

// counter answers with the number of commands since its last reset.
type counter struct{ commands byte }

func (c *counter) ATR() []byte  { return []byte{0x3B, 0x00} }
func (c *counter) Reset() error { c.commands = 0; return nil }

func (c *counter) Transmit([]byte) ([]byte, error) {
	c.commands++
	return []byte{c.commands, 0x90, 0x00}, nil
}

// driver plays vpcd's side for a card that is being served.
func driver(ctx context.Context, t *testing.T, afterCommand func() error) (accept func() net.Conn, ended <-chan error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	result := make(chan error, 1)
	go func() { result <- Serve(ctx, listener.Addr().String(), &counter{}, afterCommand) }()
	return func() net.Conn {
		conn, err := listener.Accept()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}, result
}

func expect(t *testing.T, conn net.Conn, message, want []byte) {
	t.Helper()
	send(conn, message)
	if got, _ := receive(conn); !bytes.Equal(got, want) {
		t.Fatalf("%X was answered with %X, want %X", message, got, want)
	}
}

var command = []byte{0x00, 0x84, 0x00, 0x00}

func TestServeResetsAndReconnects(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	accept, ended := driver(ctx, t, nil)
	conn := accept()
	expect(t, conn, command, []byte{1, 0x90, 0})
	expect(t, conn, []byte{getATR}, []byte{0x3B, 0})
	expect(t, conn, command, []byte{2, 0x90, 0})
	for _, control := range []byte{powerOff, powerOn, reset} {
		send(conn, []byte{control})
		expect(t, conn, command, []byte{1, 0x90, 0})
	}
	if err := conn.Close(); err != nil {
		t.Fatal(err)
	}
	expect(t, accept(), command, []byte{1, 0x90, 0})
	cancel()
	if err := <-ended; err != nil {
		t.Error(err)
	}
}

func TestNoAnswerLeavesBeforeTheStateIsSaved(t *testing.T) {
	full := errors.New("the disk is full")
	accept, ended := driver(t.Context(), t, func() error { return full })
	expect(t, accept(), command, nil)
	if err := <-ended; !errors.Is(err, full) {
		t.Errorf("got %v", err)
	}
}

func TestAnAddressWithoutAPortIsRefused(t *testing.T) {
	if err := Serve(t.Context(), "127.0.0.1", &counter{}, nil); err == nil {
		t.Error("got no error")
	}
}
