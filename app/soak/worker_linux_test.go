package soak

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"runtime"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/catalog"
	"samdesk/app/issue"
	"samdesk/app/readers"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/purse"
	"samdesk/storage"
)

// workerVariable names the vault of a process that is to be a worker: the
// program under test, which runs jobs until it is killed. The chips stay in the
// test's own process, and so outlive it as real ones would.
const workerVariable = "SAMDESK_SOAK_WORKER"

func TestMain(m *testing.M) {
	vault := os.Getenv(workerVariable)
	if vault == "" {
		os.Exit(m.Run())
	}
	if err := work(vault); err != nil {
		fmt.Fprintln(os.Stderr, "worker:", err)
		os.Exit(1)
	}
}

// What a worker can be asked beside a job.
const (
	askDesk  = "?desk"
	askBooks = "?books"
	askUsage = "?usage"
)

// order goes to the worker.
type order struct {
	Command string
	In      app.Values
	// PCSC has the job go through pcscd. Otherwise ATRs says which virtual readers hold a chip.
	PCSC bool
	ATRs [slots][]byte
}

// message comes from the worker: a Report, or else a chip's next APDU or, without one, its reset.
type message struct {
	Report *report
	Slot   int
	APDU   []byte
}

// reply is a chip's answer or ATR, unless a fault took the chip away.
type reply struct {
	Bytes []byte
	Fault fault
}

type report struct {
	Err     string
	InDoubt bool

	Held    []issue.HeldRow
	Notices []app.Notice
	// Books has the sum of the payments that are done, by product and purse.
	Books  map[[2]string]int
	Doubts []string
	Usage  usage
}

type usage struct{ Heap, Goroutines, Files int }

type worker struct {
	in            *gob.Decoder
	out           *gob.Encoder
	virtual, pcsc *app.Desk
	hub           *readers.Virtual
}

func work(vault string) error {
	w := &worker{in: gob.NewDecoder(os.Stdin), out: gob.NewEncoder(os.Stdout), hub: readers.NewVirtual()}
	locked := app.NewDesk(vault, losingHub{w.hub}, catalog.All())
	var err error
	if w.virtual, err = locked.Unlock(locked.User, apptest.Passphrase); err != nil {
		return err
	}
	w.pcsc = w.virtual.With(w.virtual.Vault)
	w.pcsc.Readers = readers.PCSC()
	for {
		var o order
		if err := w.in.Decode(&o); err != nil {
			return errors.Join(err, w.virtual.Lock())
		}
		var r report
		if err := w.obey(o, &r); err != nil {
			r.Err, r.InDoubt = fmt.Sprint(err, app.Explain(err).Table), errors.Is(err, app.ErrInDoubt)
		}
		if err := w.out.Encode(message{Report: &r}); err != nil {
			return err
		}
	}
}

func (w *worker) obey(o order, r *report) (err error) {
	d := w.virtual
	switch {
	case o.Command == askDesk:
		if r.Held, err = issue.Held(d); err == nil {
			r.Notices, err = d.Notices()
		}
		return err
	case o.Command == askBooks:
		return d.Vault.View(r.addUp)
	case o.Command == askUsage:
		return r.Usage.measure()
	case o.PCSC:
		d = w.pcsc
	default:
		if err := w.insert(o.ATRs); err != nil {
			return err
		}
	}
	_, err = perform(context.Background(), d, o.Command, o.In)
	return err
}

func (w *worker) insert(atrs [slots][]byte) error {
	for slot, name := range readerFields {
		w.hub.Plug(name)
		if w.hub.Remove(name); atrs[slot] == nil {
			continue
		}
		if err := w.hub.Insert(name, &remoteChip{w, slot, atrs[slot]}); err != nil {
			return err
		}
	}
	return nil
}

func (r *report) addUp(tx *storage.Tx) error {
	entries, err := till.Export(tx, 0)
	r.Books = map[[2]string]int{}
	for _, e := range entries {
		switch account := [2]string{e.Product, e.Purse}; {
		case e.State == till.InDoubt:
			r.Doubts = append(r.Doubts, e.Title())
		case e.State == till.Done && e.Type == purse.Debit:
			r.Books[account] -= int(e.Amount)
		case e.State == till.Done:
			r.Books[account] += int(e.Amount)
		}
	}
	return err
}

func (u *usage) measure() error {
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	files, err := os.ReadDir("/proc/self/fd")
	*u = usage{int(memory.HeapAlloc), runtime.NumGoroutine(), len(files)}
	return err
}

// remoteChip is a chip in the test's process.
type remoteChip struct {
	worker *worker
	slot   int
	atr    []byte
}

var errUnplugged = errors.New("the reader was unplugged")

func (c *remoteChip) ATR() []byte { return c.atr }

func (c *remoteChip) Reset() (err error) {
	c.atr, err = c.Transmit(nil)
	return err
}

func (c *remoteChip) Transmit(command []byte) ([]byte, error) {
	var r reply
	if err := c.worker.out.Encode(message{Slot: c.slot, APDU: command}); err != nil {
		return nil, err
	}
	err := c.worker.in.Decode(&r)
	switch r.Fault {
	case pulled:
		err = apdu.ErrRemoved
	case unplugged:
		err = errUnplugged
	}
	return r.Bytes, err
}

// losingHub takes a chip, or its whole reader, away when a fault says so.
type losingHub struct{ *readers.Virtual }

func (h losingHub) Hold(ctx context.Context, name string, use func(apdu.Card) error) error {
	return h.Virtual.Hold(ctx, name, func(card apdu.Card) error { return use(losingCard{card, h.Virtual, name}) })
}

type losingCard struct {
	apdu.Card
	hub    *readers.Virtual
	reader string
}

func (c losingCard) Transmit(command []byte) ([]byte, error) {
	answer, err := c.Card.Transmit(command)
	switch {
	case errors.Is(err, errUnplugged):
		c.hub.Unplug(c.reader)
		return c.Card.Transmit(command) // The hub says what a missing reader means.
	case errors.Is(err, apdu.ErrRemoved):
		c.hub.Remove(c.reader)
	}
	return answer, err
}
