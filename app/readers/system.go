package readers

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"samdesk/app/readers/internal/pcsc"
)

// pace is how long the system hub waits for things.
type pace struct {
	// relist bounds each wait for a change, after which the readers are listed
	// again. The plug-and-play pseudo-reader would save that, but it spins or
	// misses readers on some systems, and SCardCancel races with the timeout.
	relist time.Duration
	// rest is the least time between two looks, whatever a driver reports.
	rest time.Duration
	// patience is how long another program's transaction is waited for.
	patience time.Duration
	// keepAlive is well within the 5 s after which Windows resets a card that
	// idles in a transaction, as a SAM does while its client card works.
	keepAlive time.Duration
	// notice is how long a service may take to see that a card has left.
	notice time.Duration
}

var usualPace = pace{
	relist:    500 * time.Millisecond,
	rest:      20 * time.Millisecond,
	patience:  10 * time.Second,
	keepAlive: 2 * time.Second,
	notice:    time.Second,
}

// system is the [Hub] of the PC/SC service. Every List, Watch and Hold has a
// context of its own, so none blocks another and none outlives a restart.
type system struct {
	load  func() (pcsc.API, error)
	pace  pace
	turns turns

	// mu puts all looks at the readers in one order.
	mu         sync.Mutex
	cards      map[string]sighting
	insertions uint32
}

// sighting is a card that was in a reader at the last look.
type sighting struct {
	events    uint16
	insertion uint32
}

// PCSC returns the system's readers. It does not touch the library or the
// service until a method is called, and each call tries them afresh.
func PCSC() Hub { return &system{load: loadOnce(pcsc.Load), pace: usualPace} }

// loadOnce keeps the library once it has loaded, so that one installed while
// the program runs is found.
func loadOnce(load func() (pcsc.API, error)) func() (pcsc.API, error) {
	var (
		mu  sync.Mutex
		api pcsc.API
	)
	return func() (_ pcsc.API, err error) {
		mu.Lock()
		defer mu.Unlock()
		if api == nil {
			api, err = load()
		}
		return api, err
	}
}

// session is one context with the service.
type session struct {
	api     pcsc.API
	context pcsc.Context
}

func (s *system) open() (session, error) {
	api, err := s.load()
	if err != nil {
		return session{}, fmt.Errorf("%w (%w)", ErrNoLibrary, err)
	}
	c, err := api.EstablishContext()
	return session{api, c}, explain(err)
}

// close can fail only when the service has gone, and the context with it.
func (s session) close() { _ = s.api.ReleaseContext(s.context) }

func (s *system) Close() error { return nil }

func (s *system) List() ([]Reader, error) {
	service, err := s.open()
	if err != nil {
		s.forget()
		return nil, err
	}
	defer service.close()
	list, _, err := s.look(service)
	return list, err
}

// Watch waits in a goroutine of its own, so as to return the moment ctx ends.
func (s *system) Watch(ctx context.Context, changed func([]Reader, error)) {
	type news struct {
		list []Reader
		err  error
	}
	latest := make(chan news)
	report := onChange(func(list []Reader, err error) {
		select {
		case latest <- news{list, err}:
		case <-ctx.Done():
		}
	})
	go func() {
		for ctx.Err() == nil {
			if err := s.follow(ctx, report); err != nil {
				s.forget()
				report(nil, err)
				sleep(ctx, s.pace.relist)
			}
		}
	}()
	for ctx.Err() == nil {
		select {
		case n := <-latest:
			changed(n.list, n.err)
		case <-ctx.Done():
		}
	}
}

// follow reports the readers for as long as one context lasts.
func (s *system) follow(ctx context.Context, report func([]Reader, error)) error {
	service, err := s.open()
	if err != nil {
		return err
	}
	defer service.close()
	for ctx.Err() == nil {
		list, states, err := s.look(service)
		if err != nil {
			return err
		}
		report(list, nil)
		if len(states) == 0 {
			sleep(ctx, s.pace.relist)
			continue
		}
		// The count of events goes back too, or the wait would end at once.
		for i := range states {
			states[i].Known = states[i].Event &^ pcsc.Changed
		}
		// Whatever ends the wait, the next look finds out what happened.
		if err := service.api.GetStatusChange(service.context, s.pace.relist, states); !errors.Is(err, pcsc.Timeout) {
			sleep(ctx, s.pace.rest)
		}
	}
	return nil
}

// look returns the readers, and their states as PC/SC gave them.
func (s *system) look(service session) ([]Reader, []pcsc.ReaderState, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.cards
	s.cards = map[string]sighting{}
	states, err := service.states()
	if err != nil {
		return nil, nil, explain(err)
	}
	list := make([]Reader, 0, len(states))
	for _, state := range states {
		if state.Event.Has(pcsc.Unknown) {
			continue
		}
		reader := Reader{Name: state.Name, State: stateOf(state.Event)}
		if reader.State != Empty {
			card, known := before[state.Name]
			if !known || card.events != state.Event.Events() {
				s.insertions++
				card = sighting{events: state.Event.Events(), insertion: s.insertions}
			}
			s.cards[state.Name] = card
			reader.ATR, reader.Insertion = state.ATR, card.insertion
		}
		list = append(list, reader)
	}
	return list, states, nil
}

// forget makes every card count as new, since a service that starts again
// also counts its events from zero.
func (s *system) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cards = nil
}

// maxTries bounds the repeats of a step that a reader or another program can
// upset between two calls.
const maxTries = 3

// states asks for every reader's state, again if one left after being listed.
func (s session) states() (states []pcsc.ReaderState, err error) {
	for range maxTries {
		var names []string
		if names, err = s.api.ListReaders(s.context); err != nil || len(names) == 0 {
			return nil, err
		}
		states = make([]pcsc.ReaderState, len(names))
		for i, name := range names {
			states[i].Name = name
		}
		err = s.api.GetStatusChange(s.context, 0, states)
		if err == nil || errors.Is(err, pcsc.Timeout) {
			return states, nil
		}
	}
	return nil, err
}

func stateOf(flags pcsc.Flags) State {
	switch {
	case !flags.Has(pcsc.Present):
		return Empty
	case flags.Has(pcsc.Mute):
		return Mute
	case flags.Has(pcsc.Exclusive):
		return InUse
	}
	return Present
}

// explain turns a PC/SC code into the reason that has a remedy.
func explain(err error) error {
	var code pcsc.Code
	if !errors.As(err, &code) {
		return err
	}
	switch code {
	case pcsc.NoService, pcsc.ServiceStopped, pcsc.Shutdown, pcsc.SystemCancelled, pcsc.CommError,
		pcsc.InvalidHandle, pcsc.WindowsInvalidHandle:
		return ErrNoService
	case pcsc.SecurityViolation, pcsc.NoAccess, pcsc.WindowsAccessDenied, pcsc.WindowsBrokenPipe:
		return ErrDenied
	case pcsc.UnknownReader, pcsc.ReaderUnavailable, pcsc.NoReadersAvailable:
		return ErrNoReader
	case pcsc.NoSmartcard, pcsc.RemovedCard:
		return ErrNoCard
	case pcsc.UnresponsiveCard, pcsc.UnpoweredCard, pcsc.UnsupportedCard, pcsc.ProtocolMismatch, pcsc.NotTransacted:
		return fmt.Errorf("%w (%w)", ErrMute, code)
	case pcsc.SharingViolation, pcsc.ResetCard:
		return ErrInUse
	}
	return fmt.Errorf("the smart card service failed (%w)", code)
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
