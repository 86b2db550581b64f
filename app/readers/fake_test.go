package readers

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"samdesk/app/readers/internal/pcsc"
)

const (
	fakeReader = "Fake Reader 0"
	idleLimit  = 5 * time.Second
)

// fakeService is a PC/SC service with at most one reader. Like Windows' it
// resets a card that idles in a transaction. It runs in synctest's time.
type fakeService struct {
	mu       sync.Mutex
	plugged  bool
	flags    pcsc.Flags
	atr      []byte
	t0Only   bool // The reader cannot do T=1.
	restless bool // Every wait ends at once.
	// fail makes a call fail, by its name: once for each code, and with the
	// last for ever, unless that is zero.
	fail map[string][]pcsc.Code
	// busy, unless nil, is another program's transaction, until it is closed.
	busy chan struct{}

	calls        []string
	contexts     int
	connections  int
	inUse        map[pcsc.Context]bool
	sharedAtOnce bool
	wasReset     bool
	lastActive   time.Time
}

func newFake() (*fakeService, *system) {
	f := &fakeService{
		plugged: true, flags: pcsc.Present, atr: []byte{0x3B, 0x80, 0x80, 0x01, 0x01},
		fail: map[string][]pcsc.Code{}, inUse: map[pcsc.Context]bool{},
	}
	return f, &system{load: func() (pcsc.API, error) { return f, nil }, pace: usualPace}
}

func (f *fakeService) with(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

func (f *fakeService) count(call string) (n int) {
	f.with(func() { n = len(slices.DeleteFunc(slices.Clone(f.calls), func(c string) bool { return c != call })) })
	return n
}

// call logs a call, and does its work unless it is to fail.
func (f *fakeService) call(name, detail string, work func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.calls = append(f.calls, name+detail)
	if codes := f.fail[name]; len(codes) > 0 && codes[0] != 0 {
		if len(codes) > 1 {
			f.fail[name] = codes[1:]
		}
		return codes[0]
	}
	return work()
}

func (f *fakeService) touch() error {
	f.wasReset = f.wasReset || time.Since(f.lastActive) > idleLimit
	f.lastActive = time.Now()
	if f.wasReset {
		return pcsc.ResetCard
	}
	return nil
}

func (f *fakeService) EstablishContext() (c pcsc.Context, err error) {
	err = f.call("establish", "", func() error { f.contexts++; c = pcsc.Context(len(f.calls)); return nil })
	return c, err
}

func (f *fakeService) ReleaseContext(pcsc.Context) error {
	return f.call("release", "", func() error { f.contexts--; return nil })
}

func (f *fakeService) ListReaders(pcsc.Context) (names []string, err error) {
	err = f.call("list", "", func() error {
		if f.plugged {
			names = []string{fakeReader}
		}
		return nil
	})
	return names, err
}

func (f *fakeService) GetStatusChange(c pcsc.Context, timeout time.Duration, readers []pcsc.ReaderState) error {
	const tick = 10 * time.Millisecond
	if err := f.call("wait", "", func() error {
		f.sharedAtOnce, f.inUse[c] = f.sharedAtOnce || f.inUse[c], true
		return nil
	}); err != nil {
		return err
	}
	defer f.with(func() { f.inUse[c] = false })
	for ; ; timeout -= tick {
		var changed bool
		f.with(func() {
			changed = f.restless || readers[0].Known != f.flags
			readers[0].Event, readers[0].ATR = f.flags, f.atr
		})
		if changed {
			readers[0].Event |= pcsc.Changed
			return nil
		}
		if timeout <= 0 {
			return pcsc.Timeout
		}
		time.Sleep(tick)
	}
}

func (f *fakeService) Connect(pcsc.Context, string, pcsc.Protocol) (pcsc.Card, pcsc.Protocol, error) {
	return 1, pcsc.T0, f.call("connect", "", func() error { f.connections++; f.lastActive = time.Now(); return nil })
}

func (f *fakeService) Reconnect(_ pcsc.Card, wanted pcsc.Protocol, first pcsc.Disposition) (active pcsc.Protocol, err error) {
	err = f.call("reconnect", disposition(first), func() error {
		if wanted == pcsc.T1 && f.t0Only {
			return pcsc.ProtocolMismatch
		}
		active, f.wasReset, f.lastActive = wanted&-wanted, false, time.Now()
		return nil
	})
	return active, err
}

func (f *fakeService) Disconnect(_ pcsc.Card, then pcsc.Disposition) error {
	return f.call("disconnect", disposition(then), func() error { f.connections--; return nil })
}

func (f *fakeService) BeginTransaction(pcsc.Card) error {
	if f.busy != nil {
		<-f.busy
	}
	return f.call("begin", "", func() error { f.lastActive = time.Now(); return nil })
}

func (f *fakeService) EndTransaction(_ pcsc.Card, then pcsc.Disposition) error {
	return f.call("end", disposition(then), f.touch)
}

func (f *fakeService) Status(pcsc.Card) ([]byte, error) {
	if err := f.call("status", "", f.touch); err != nil {
		return nil, err
	}
	return f.atr, nil
}

func (f *fakeService) Transmit(_ pcsc.Card, protocol pcsc.Protocol, _, buffer []byte) (int, error) {
	return copy(buffer, []byte{0x90, 0}), f.call("transmit", fmt.Sprintf(" T=%d", protocol-1), f.touch)
}

func disposition(d pcsc.Disposition) string {
	if d == pcsc.Reset {
		return " with reset"
	}
	return ""
}
