package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/term"
)

// cancelOnSignals lets a card that is being written be finished. The first
// Ctrl-C or a closed terminal cancels the job, and a second Ctrl-C ends the
// program. A closed pipe, which would also end it, only loses the output.
func cancelOnSignals(cancel func()) (restore func()) {
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(interrupted, func() {
		stop()
		cancel()
	})
	hangUp, brokenPipe := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(brokenPipe, syscall.SIGPIPE)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(hangUp, syscall.SIGHUP)
	}
	go func() {
		select {
		case <-hangUp:
			cancel()
		case <-interrupted.Done():
		}
	}()
	return func() {
		stop()
		signal.Stop(hangUp)
		signal.Stop(brokenPipe)
	}
}

// readUnseen reads a line without echo. Ctrl-C cancels it, and turns the echo on again.
func readUnseen(in *os.File) (string, error) {
	fd := int(in.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	interrupted, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	var line []byte
	read := make(chan error, 1)
	go func() {
		var err error
		line, err = term.ReadPassword(fd)
		read <- err
	}()
	select {
	case err := <-read:
		return string(line), err
	case <-interrupted.Done():
		// The program is about to end, and the read with it.
		_ = term.Restore(fd, state)
		return "", context.Canceled
	}
}
