package app

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/twin"
)

// Module is all that a card system or a feature adds to Samdesk. Every part
// but the name is optional. Its functions are called for any role, and leave
// out what that role cannot open.
type Module struct {
	Name  string
	Jobs  []Job
	Kinds []Kind
	Twins []twin.Kind

	// Notices lists what needs attention.
	Notices func(*Desk) ([]Notice, error)
	// Recognise returns nil for another system's card. It gets the card
	// without follow-up, only reads, and never starts an authentication.
	Recognise func(d *Desk, reader string, card apdu.Card) (*Sighting, error)
	// Dependants lists what stops working if a key is destroyed.
	Dependants func(d *Desk, key string) ([]Dependant, error)
	// Rotations says how far each change of keys has come.
	Rotations func(*Desk) ([]Rotation, error)
	// SAMActions are the jobs for one SAM whose system is the module's name.
	SAMActions func(d *Desk, serial string) []Action
	// After is called when any job has ended. Its error is a warning.
	After func(*Run) error
	// Unlocked is called when the vault has been opened, and must return at once.
	Unlocked func(*Desk)
	// Locked is called before the vault closes, to drop what is kept in memory.
	Locked func(*Desk)
	// Train sets the system up on a new training desk, by running real jobs.
	Train func(Trainer) error
}

// Catalog is the modules of a desk.
type Catalog []Module

// Severity orders notices.
type Severity int

// The severities.
const (
	Info Severity = iota
	Warning
	Urgent
)

func (s Severity) String() string { return [...]string{"info", "warning", "urgent"}[s] }

// Notice is something on the Desk that needs attention.
type Notice struct {
	Severity    Severity
	Title, Text string
	Actions     []Action
}

// Sighting is a recognised card.
type Sighting struct {
	Title string
	// SAM says that the card is one, which confirms a slot's assignment.
	SAM     bool
	Facts   []Fact
	Actions []Action
}

// Dependant is something that needs a key.
type Dependant struct {
	// Kind is "profile", "SAM" or "cards".
	Kind string `json:"kind"`
	Name string `json:"name"`
	// Generation is the one needed, or zero for whichever is current.
	Generation int `json:"generation"`
}

// Rotation is the state of one change of keys.
type Rotation struct {
	System string `json:"system"`
	// Subject is the key or set of keys.
	Subject string `json:"subject"`
	// Status is a sentence, such as "2 of 3 SAMs have generation 2".
	Status string `json:"status"`
	// Behind counts the SAMs and cards that still need it.
	Behind int `json:"behind"`
}

// Jobs returns every job.
func (c Catalog) Jobs() []Job { return gather(c, func(m Module) []Job { return m.Jobs }) }

// Kinds returns every kind of profile.
func (c Catalog) Kinds() []Kind { return gather(c, func(m Module) []Kind { return m.Kinds }) }

// Twins returns every kind of virtual card.
func (c Catalog) Twins() []twin.Kind { return gather(c, func(m Module) []twin.Kind { return m.Twins }) }

// Job finds a job by its command.
func (c Catalog) Job(command string) (Job, bool) {
	return find(c.Jobs(), func(j Job) bool { return j.Command == command })
}

// Twin finds a kind of virtual card by its name.
func (c Catalog) Twin(name string) (twin.Kind, bool) {
	return find(c.Twins(), func(k twin.Kind) bool { return k.Name == name })
}

func gather[T any](c Catalog, part func(Module) []T) []T {
	var all []T
	for _, module := range c {
		all = append(all, part(module)...)
	}
	return all
}

func find[T any](all []T, match func(T) bool) (found T, ok bool) {
	if i := slices.IndexFunc(all, match); i >= 0 {
		return all[i], true
	}
	return found, false
}

// ask collects from every module, so that one's failure hides no other's answer.
func ask[T any](c Catalog, part func(Module) ([]T, error)) ([]T, error) {
	var errs []error
	all := gather(c, func(m Module) []T {
		found, err := part(m)
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", m.Name, err))
		}
		return found
	})
	return all, errors.Join(errs...)
}

// Notices lists what needs attention, the most urgent first.
func (d *Desk) Notices() ([]Notice, error) {
	notices, err := ask(d.Catalog, func(m Module) ([]Notice, error) {
		if m.Notices == nil {
			return nil, nil
		}
		return m.Notices(d)
	})
	for i := range notices {
		notices[i].Actions = d.Allowed(notices[i].Actions)
	}
	slices.SortStableFunc(notices, func(a, b Notice) int { return cmp.Compare(b.Severity, a.Severity) })
	return notices, err
}

// Dependants lists what needs a key, over all systems.
func (d *Desk) Dependants(key string) ([]Dependant, error) {
	return ask(d.Catalog, func(m Module) ([]Dependant, error) {
		if m.Dependants == nil {
			return nil, nil
		}
		return m.Dependants(d, key)
	})
}

// Rotations lists the changes of keys, over all systems.
func (d *Desk) Rotations() ([]Rotation, error) {
	return ask(d.Catalog, func(m Module) ([]Rotation, error) {
		if m.Rotations == nil {
			return nil, nil
		}
		return m.Rotations(d)
	})
}

// Allowed drops the actions whose jobs the operator may not run.
func (d *Desk) Allowed(actions []Action) []Action {
	return slices.DeleteFunc(slices.Clone(actions), func(a Action) bool {
		job, ok := d.Catalog.Job(a.Command)
		return a.Command != "" && (!ok || d.Permit(job) != nil)
	})
}

// Recognise says what the card in a reader is, without changing it.
func (d *Desk) Recognise(ctx context.Context, reader string) (*Sighting, error) {
	var sighting *Sighting
	err := d.Readers.Hold(ctx, reader, func(card apdu.Card) error {
		for _, module := range d.Catalog {
			if module.Recognise == nil {
				continue
			}
			var err error
			if sighting, err = module.Recognise(d, reader, card); sighting != nil || err != nil {
				return err
			}
		}
		sighting = &Sighting{Title: "Unknown card", Facts: []Fact{{Name: "ATR", Value: fmt.Sprintf("% X", card.ATR())}}}
		return nil
	})
	if err != nil {
		return nil, err
	}
	sighting.Actions = d.Allowed(sighting.Actions)
	return sighting, nil
}
