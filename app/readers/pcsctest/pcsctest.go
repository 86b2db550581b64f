// Package pcsctest runs a test against a real pcscd of its own, with virtual
// cards in vsmartcard's vpcd readers. It is for Samdesk's tests.
//
//	func TestThroughPCSC(t *testing.T) {
//		d := pcsctest.Start(t)
//		if d == nil {
//			return // The test has passed in a process of its own.
//		}
//		d.Insert(d.Readers()[0], card)
//		hub := readers.PCSC()
//		...
//	}
//
// pcscd's socket has a fixed path and vpcd listens on every interface, so the
// test runs again in new mount and network namespaces. Any number can run at
// once, and the user's own pcscd is left alone. What the test starts there,
// such as samdesk or scriptor, finds the private daemon.
package pcsctest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"samdesk/app/readers"
	"samdesk/app/readers/vpcd"
	"samdesk/domain/apdu"
)

const (
	entries       = 2
	slotsPerEntry = 2
	firstPort     = 35963
	patience      = 30 * time.Second
)

// Daemon is a private pcscd. Its methods fail the test when they cannot do
// their work, and are for the test's own goroutine.
type Daemon struct {
	tb      testing.TB
	program string
	config  string
	process *exec.Cmd
	hub     readers.Hub
	pull    map[string]func() // By reader: ends the card's stay.
}

// Start must come first in its test, subtest or benchmark. It runs that again
// in a new process, and returns nil if it passed there. In that process it
// returns the running daemon. Where pcscd, vpcd or namespaces are lacking the
// test is skipped, or fails if CI is set.
func Start(tb testing.TB) *Daemon {
	tb.Helper()
	program, driver := installed(tb)
	if !isolate(tb) {
		return nil
	}
	d := &Daemon{tb: tb, program: program, config: configure(tb, driver), hub: readers.PCSC(), pull: map[string]func(){}}
	tb.Cleanup(func() {
		for _, pull := range d.pull {
			pull()
		}
		d.Stop()
	})
	d.Restart()
	return d
}

// Readers names the four slots.
func (d *Daemon) Readers() []string {
	names := make([]string, entries*slotsPerEntry)
	for i := range names {
		names[i] = fmt.Sprintf("%s 00 %02d", entryName(i/slotsPerEntry), i%slotsPerEntry)
	}
	return names
}

// Address is where a card connects to enter the i-th reader, as `samdesk sim` does.
func (d *Daemon) Address(i int) string { return fmt.Sprintf("127.0.0.1:%d", firstPort+i) }

// Insert puts a card in a reader in place of any other, and waits until pcscd
// has seen it. A card that returns an error leaves, as a twin.Pullable does.
// The card runs on another goroutine: look at its state after Remove.
func (d *Daemon) Insert(name string, card apdu.Card) {
	d.tb.Helper()
	d.Remove(name)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- vpcd.Serve(ctx, d.Address(slices.Index(d.Readers(), name)), card, nil) }()
	d.pull[name] = func() {
		cancel()
		if err := <-ended; err != nil && !errors.Is(err, apdu.ErrRemoved) {
			d.tb.Errorf("the card in %s failed: %v", name, err)
		}
	}
	d.Await(name, readers.Present)
}

// Remove empties a reader, and waits until pcscd has seen it.
func (d *Daemon) Remove(name string) {
	d.tb.Helper()
	if pull, ok := d.pull[name]; ok {
		delete(d.pull, name)
		pull()
	}
	d.Await(name, readers.Empty)
}

// Await waits until a reader is in a state.
func (d *Daemon) Await(name string, state readers.State) {
	d.tb.Helper()
	if !slices.Contains(d.Readers(), name) {
		d.tb.Fatalf("there is no reader %q", name)
	}
	d.await(fmt.Sprintf("%s to be %s", name, state), func(list []readers.Reader) bool {
		return slices.ContainsFunc(list, func(r readers.Reader) bool { return r.Name == name && r.State == state })
	})
}

// Stop kills the daemon, as a crash would.
func (d *Daemon) Stop() {
	if d.process == nil {
		return
	}
	_ = d.process.Process.Signal(syscall.SIGKILL) // It may have ended already.
	_ = d.process.Wait()                          // This reports the signal.
	d.process = nil
	if err := os.RemoveAll("/run/pcscd"); err != nil {
		d.tb.Error(err)
	}
}

// Restart starts a new daemon in place of any other, and waits until the
// readers and the inserted cards are back.
func (d *Daemon) Restart() {
	d.tb.Helper()
	d.Stop()
	process := exec.Command(d.program, "--foreground", "--critical", "--config", d.config)
	process.Stdout, process.Stderr = os.Stderr, os.Stderr
	endWithParent(process)
	if err := process.Start(); err != nil {
		d.tb.Fatal(err)
	}
	d.process = process
	d.await("its readers", func(list []readers.Reader) bool {
		return len(slices.DeleteFunc(list, func(r readers.Reader) bool { return !slices.Contains(d.Readers(), r.Name) })) == len(d.Readers())
	})
	for name := range d.pull {
		d.Await(name, readers.Present)
	}
}

func (d *Daemon) await(what string, reached func([]readers.Reader) bool) {
	d.tb.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		list, err := d.hub.List()
		if err == nil && reached(slices.Clone(list)) {
			return
		}
		if time.Now().After(deadline) {
			d.tb.Fatalf("pcscd kept us waiting for %s; it shows %v, %v", what, list, err)
		}
	}
}

func entryName(i int) string { return fmt.Sprintf("Test Reader %c", 'A'+i) }

// configure writes the readers' configuration and returns its folder. The
// driver keeps its slots in global variables, so each entry loads its own copy.
func configure(tb testing.TB, driver string) string {
	tb.Helper()
	code, err := os.ReadFile(driver)
	// A test's own temporary folder may have a name that pcscd cannot parse.
	const drivers, config = "/run/vpcd", "/run/vpcd/config"
	err = errors.Join(err, os.MkdirAll(config, 0o700))
	var text strings.Builder
	for i := range entries {
		path, port := filepath.Join(drivers, fmt.Sprintf("vpcd%d.so", i)), firstPort+i*slotsPerEntry
		err = errors.Join(err, os.WriteFile(path, code, 0o600))
		fmt.Fprintf(&text, "FRIENDLYNAME %q\nDEVICENAME /dev/null:%#x\nLIBPATH %s\nCHANNELID %#x\n\n", entryName(i), port, path, port)
	}
	if err = errors.Join(err, os.WriteFile(filepath.Join(config, "readers.conf"), []byte(text.String()), 0o600)); err != nil {
		tb.Fatal(err)
	}
	return config
}

// installed finds the daemon and the driver.
func installed(tb testing.TB) (program, driver string) {
	tb.Helper()
	program, err := exec.LookPath("pcscd")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pcscd")
	}
	drivers, _ := filepath.Glob("/usr/lib*/pcsc/drivers/serial/libifdvpcd.so") // The pattern is well formed.
	if err != nil || len(drivers) == 0 {
		lacking(tb, "the packages pcscd and vsmartcard-vpcd")
	}
	return program, drivers[0]
}

func lacking(tb testing.TB, what string) {
	tb.Helper()
	if os.Getenv("CI") != "" {
		tb.Fatalf("CI needs %s", what)
	}
	tb.Skipf("this test needs %s", what)
}
