// Package fleet knows which SAMs and cards exist, and which keys each holds.
// The card systems fill it; the SAMs screen, the Desk and the key life cycle
// read it.
package fleet

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

// State is where a SAM is in its life.
type State string

// The states.
const (
	// InPreparation is set up, or being set up, but not yet locked for use.
	InPreparation State = "in preparation"
	InService     State = "in service"
	Lost          State = "lost"
	Retired       State = "retired"
)

// Holding is a generation of a vault key that a SAM holds, or from which a
// card's key is derived.
type Holding struct {
	Key        string `json:"key"`
	Generation int    `json:"generation"`
	// Note is for the operator, such as "standby".
	Note string `json:"note,omitempty"`
}

func (h Holding) String() string {
	text := fmt.Sprintf("%s #%d", h.Key, h.Generation)
	if h.Note != "" {
		text += " (" + h.Note + ")"
	}
	return text
}

// SAM is a known SAM. Every role can read it, so it holds no secret.
type SAM struct {
	// System is the name of the module that looks after it.
	System string `json:"system"`
	Serial string `json:"serial"`
	// Role is what it is for, such as "top-up".
	Role string `json:"role"`
	// Holder is the person or till that has it.
	Holder   string     `json:"holder"`
	State    State      `json:"state"`
	Keys     []Holding  `json:"keys"`
	Counters []app.Fact `json:"counters"`
	LastSeen time.Time  `json:"last_seen"`
	// Unfinished names a step that was begun and not completed. Save it before
	// the first write and clear it after the last: until then the Desk says so,
	// and offers Resume.
	Unfinished string      `json:"unfinished,omitempty"`
	Resume     *app.Action `json:"resume,omitempty"`
	// BeforeLoss is the state to which a lost SAM returns when it is found.
	BeforeLoss State `json:"before_loss,omitempty"`
	// Detail is for the system's own use, and stays out of commands' JSON.
	Detail json.RawMessage `json:"detail,omitempty"`
}

var samTable = storage.Table[SAM]{In: storage.Common, Name: "sams"}

// ID names the SAM in commands and history.
func (s SAM) ID() string { return samID(s.System, s.Serial) }

func samID(system, serial string) string { return system + " " + serial }

func (s SAM) String() string { return fmt.Sprintf("%s (%s)", s.ID(), s.Role) }

// InUse reports whether the SAM still counts in a rotation.
func (s SAM) InUse() bool { return s.State != Lost && s.State != Retired }

// CheckInUse refuses a SAM that is lost or retired.
func (s SAM) CheckInUse() error {
	if s.InUse() {
		return nil
	}
	return &app.Problem{What: fmt.Sprintf("The SAM %s is marked as %s", s, s.State), Card: app.Unchanged, Advice: "Give it to an administrator."}
}

// Generations sums up the SAM's keys, as in "1, 2".
func (s SAM) Generations() string {
	var numbers []int
	for _, holding := range s.Keys {
		numbers = append(numbers, holding.Generation)
	}
	slices.Sort(numbers)
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(slices.Compact(numbers)), "[]"), " ", ", ")
}

// Facts describes the SAM in full.
func (s SAM) Facts() []app.Fact {
	keys := make([]string, len(s.Keys))
	for i, holding := range s.Keys {
		keys[i] = holding.String()
	}
	facts := append([]app.Fact{
		{Name: "System", Value: s.System}, {Name: "Serial", Value: s.Serial}, {Name: "Role", Value: s.Role},
		{Name: "Holder", Value: s.Holder}, {Name: "State", Value: string(s.State)}, {Name: "Unfinished", Value: s.Unfinished},
		{Name: "Keys", Value: strings.Join(keys, ", ")}, {Name: "Last seen", Value: s.LastSeen.Local().Format("2006-01-02 15:04")},
	}, s.Counters...)
	return slices.DeleteFunc(facts, func(f app.Fact) bool { return f.Value == "" })
}

// Actions are the jobs that the operator may run on the SAM.
func (s SAM) Actions(d *app.Desk) []app.Action {
	var actions []app.Action
	if s.Unfinished != "" && s.Resume != nil {
		actions = append(actions, *s.Resume)
	}
	for _, module := range d.Catalog {
		if module.Name == s.System && module.SAMActions != nil && s.InUse() {
			actions = append(actions, module.SAMActions(d, s.Serial)...)
		}
	}
	which := app.Values{"serial": s.Serial}
	actions = append(actions, app.Action{Label: "Change holder", Command: "sam assign", Values: which})
	if s.State == Lost {
		return d.Allowed(append(actions, app.Action{Label: "Mark found", Command: "sam found", Values: which}))
	}
	return d.Allowed(append(actions, app.Action{Label: "Mark lost", Command: "sam lost", Values: which}))
}

// Get returns a known SAM.
func Get(d *app.Desk, system, serial string) (SAM, bool, error) {
	return app.Load(d, samTable, samID(system, serial))
}

// List returns the SAMs of a system, or with "" all, by system, role and serial.
func List(d *app.Desk, system string) ([]SAM, error) {
	sams, err := app.LoadAll(d, samTable)
	sams = slices.DeleteFunc(sams, func(s SAM) bool { return system != "" && s.System != system })
	slices.SortFunc(sams, func(a, b SAM) int {
		return cmp.Or(cmp.Compare(a.System, b.System), cmp.Compare(a.Role, b.Role), cmp.Compare(a.Serial, b.Serial))
	})
	return sams, err
}

// Seen changes the record of a SAM that is in a reader, creating it if need be.
func Seen(d *app.Desk, tx *storage.Tx, system, serial string, change func(*SAM)) error {
	return Change(tx, system, serial, func(s *SAM) {
		s.LastSeen = d.Now()
		change(s)
	})
}

// Change is [Seen] for a SAM that is elsewhere.
func Change(tx *storage.Tx, system, serial string, change func(*SAM)) error {
	sam, found, err := samTable.Get(tx, samID(system, serial))
	if err != nil {
		return err
	}
	if !found {
		sam = SAM{System: system, Serial: serial, State: InPreparation}
	}
	change(&sam)
	return samTable.Put(tx, samID(system, serial), sam)
}

// Record is [Seen] with an entry in history, in a commit of their own.
func Record(d *app.Desk, system, serial string, entry app.Entry, change func(*SAM)) error {
	entry.Card = samID(system, serial)
	return d.Vault.Update(func(tx *storage.Tx) error {
		return errors.Join(Seen(d, tx, system, serial, change), d.Log(tx, entry))
	})
}
