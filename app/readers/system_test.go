package readers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"samdesk/app/readers/internal/pcsc"
	"samdesk/domain/apdu"
)

// watched keeps what a Watch has reported.
type watched struct {
	mu      sync.Mutex
	reports int
	list    []Reader
	err     error
}

// inBubble runs a test with a Watch on a fake service, and checks that the
// Watch leaves nothing behind.
func inBubble(t *testing.T, test func(*fakeService, *system, *watched)) {
	synctest.Test(t, func(t *testing.T) {
		f, hub := newFake()
		w := &watched{}
		ctx, cancel := context.WithCancel(t.Context())
		var ended time.Time
		var watching sync.WaitGroup
		watching.Go(func() {
			hub.Watch(ctx, func(list []Reader, err error) {
				w.mu.Lock()
				defer w.mu.Unlock()
				w.reports, w.list, w.err = w.reports+1, list, err
			})
			ended = time.Now()
		})
		test(f, hub, w)
		cancelled := time.Now()
		cancel()
		watching.Wait()
		time.Sleep(time.Second)
		f.with(func() {
			if !ended.Equal(cancelled) || f.contexts != 0 || f.sharedAtOnce {
				t.Errorf("Watch ended after %v with %d contexts open; shared: %v", ended.Sub(cancelled), f.contexts, f.sharedAtOnce)
			}
		})
	})
}

// soon returns the latest report after a second.
func (w *watched) soon() ([]Reader, error) {
	time.Sleep(time.Second)
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.list, w.err
}

func TestWatchOutlivesAServiceThatStopsWithItsLastReader(t *testing.T) {
	inBubble(t, func(f *fakeService, _ *system, w *watched) {
		first, _ := w.soon()
		f.with(func() {
			f.fail["list"], f.fail["establish"] = []pcsc.Code{pcsc.ServiceStopped}, []pcsc.Code{pcsc.NoService}
		})
		if list, err := w.soon(); len(list) != 0 || !errors.Is(err, ErrNoService) {
			t.Errorf("without a service: %v, %v", list, err)
		}
		f.with(func() { clear(f.fail) })
		if list, err := w.soon(); err != nil || len(list) != 1 || list[0].Insertion == first[0].Insertion {
			t.Errorf("first %v, and with the service back %v, %v", first, list, err)
		}
	})
}

func TestWatchSeesReadersComeAndGo(t *testing.T) {
	inBubble(t, func(f *fakeService, _ *system, w *watched) {
		for _, plugged := range []bool{false, true, false, true} {
			f.with(func() { f.plugged = plugged })
			if list, err := w.soon(); err != nil || (len(list) == 1) != plugged {
				t.Errorf("plugged %v: %v, %v", plugged, list, err)
			}
		}
	})
}

func TestWatchSeesAQuickSwapButNoResetAsANewCard(t *testing.T) {
	inBubble(t, func(f *fakeService, hub *system, w *watched) {
		first, _ := w.soon()
		f.with(func() { f.atr = []byte{0x3B, 0} })
		if warm, _ := w.soon(); warm[0].Insertion != first[0].Insertion {
			t.Error("a warm reset's ATR counts as a new card")
		}
		f.with(func() { f.flags += 2 << 16 })
		swapped, _ := w.soon()
		listed, err := hub.List()
		if swapped[0].Insertion == first[0].Insertion || err != nil || listed[0].Insertion != swapped[0].Insertion {
			t.Errorf("first %v, swapped %v, listed %v, %v", first, swapped, listed, err)
		}
	})
}

func TestWatchNeverSpins(t *testing.T) {
	for name, c := range map[string]struct {
		change    func(*fakeService)
		perSecond int
	}{
		"idle":             {func(f *fakeService) { f.flags |= 7 << 16 }, 3},
		"no reader":        {func(f *fakeService) { f.plugged = false }, 3},
		"failing waits":    {func(f *fakeService) { f.fail["wait"] = []pcsc.Code{pcsc.UnknownReader} }, 7},
		"restless drivers": {func(f *fakeService) { f.restless = true }, 51},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(f *fakeService, _ *system, w *watched) {
				f.with(func() { c.change(f) })
				time.Sleep(time.Minute)
				w.mu.Lock()
				defer w.mu.Unlock()
				if looks := f.count("list"); looks > 60*c.perSecond || w.reports > 2 {
					t.Errorf("%d looks and %d reports in a minute", looks, w.reports)
				}
			})
		})
	}
}

func TestListShowsEachState(t *testing.T) {
	for flags, want := range map[pcsc.Flags]State{
		pcsc.Empty:                    Empty,
		pcsc.Unavailable:              Empty,
		pcsc.Present | 0x100:          Present, // Shared with another program.
		pcsc.Present | pcsc.Mute:      Mute,
		pcsc.Present | pcsc.Exclusive: InUse,
	} {
		f, hub := newFake()
		f.flags = flags
		f.fail["wait"] = []pcsc.Code{pcsc.UnknownReader, 0} // Another reader left just then.
		if list, err := hub.List(); err != nil || len(list) != 1 || list[0].State != want {
			t.Errorf("flags %X: got %v, %v, want %s", flags, list, err, want)
		}
	}
}

func TestEachReasonHasItsOwnErrorAndAdvice(t *testing.T) {
	reasons := []error{ErrNoLibrary, apdu.ErrRemoved, apdu.ErrReset}
	for _, c := range []struct {
		call string
		code pcsc.Code
		want error
	}{
		{"establish", pcsc.NoService, ErrNoService},
		{"establish", pcsc.SecurityViolation, ErrDenied},
		{"establish", pcsc.WindowsAccessDenied, ErrDenied},
		{"connect", pcsc.SecurityViolation, ErrDenied},
		{"connect", pcsc.UnknownReader, ErrNoReader},
		{"connect", pcsc.NoSmartcard, ErrNoCard},
		{"connect", pcsc.RemovedCard, ErrNoCard},
		{"connect", pcsc.UnresponsiveCard, ErrMute},
		{"connect", pcsc.SharingViolation, ErrInUse},
		{"begin", pcsc.ResetCard, ErrInUse},
	} {
		f, hub := newFake()
		f.fail[c.call] = []pcsc.Code{c.code}
		err := hub.Hold(t.Context(), fakeReader, func(apdu.Card) error { return errors.New("the job ran") })
		if !errors.Is(err, c.want) || f.contexts != 0 || f.connections != 0 {
			t.Errorf("%s gives %v: got %v with %d contexts and %d connections, want %v", c.call, c.code, err, f.contexts, f.connections, c.want)
		}
		if !slices.Contains(reasons, c.want) {
			reasons = append(reasons, c.want)
		}
	}
	for _, platform := range []string{"linux", "windows", "darwin"} {
		seen := map[string]bool{"": true}
		for _, reason := range reasons {
			advice := adviceOn(platform, fmt.Errorf("wrapped: %w", reason))
			if seen[advice] {
				t.Errorf("%s: %q has no advice of its own", platform, reason)
			}
			seen[advice] = true
		}
	}
	if Advice(nil) != "" || Advice(apdu.NotFound) != "" {
		t.Error("there is advice for what is no reader's error")
	}
}

func TestALibraryInstalledLaterIsFound(t *testing.T) {
	f, hub := newFake()
	loads := 0
	hub.load = loadOnce(func() (pcsc.API, error) {
		if loads++; loads == 1 {
			return nil, errors.New("no such file")
		}
		return f, nil
	})
	if _, err := hub.List(); !errors.Is(err, ErrNoLibrary) {
		t.Errorf("without a library: %v", err)
	}
	for range 2 {
		if list, err := hub.List(); err != nil || len(list) != 1 || loads != 2 {
			t.Errorf("after %d loads: %v, %v", loads, list, err)
		}
	}
}
