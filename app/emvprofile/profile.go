// Package emvprofile is EMV data preparation: it turns a profile and a row of
// a list into the data groupings of one card.
//
// [Load] checks and compiles a profile once, without keys. [Profile.Open] adds
// the vault's keys and returns a [Preparer], which prepares rows and proves
// cards. A [Spec] is the same profile as text to edit.
package emvprofile

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/cps"
)

// Limits on a profile.
const (
	MaxApplications = 16
	MaxDGIs         = 512
	MaxColumns      = 64
)

// Profile is a checked profile. It is safe for concurrent use.
type Profile struct {
	Channel cps.Channel
	File    cps.File

	doc          *profile.Document
	columns      []list.Column
	keys         []app.KeyRef
	applications []*application
	// keyData and counter are what the direct method expects of the blank card.
	keyData, counter *value
}

// loader gathers a profile's faults, so that all are reported at once.
type loader struct {
	*Profile
	faults []error
}

// Load checks all of a profile that does not depend on the vault. Each fault is
// a [profile.Error]. A profile without applications serves for batch files only.
func Load(doc *profile.Document) (*Profile, error) {
	spec, err := decode(doc)
	if err != nil {
		return nil, err
	}
	l := &loader{Profile: &Profile{doc: doc}}
	l.loadColumns(spec.Columns)
	l.loadChannel(spec.Channel)
	l.loadFile(spec.File)
	if l.within("application", len(spec.Applications), MaxApplications, "applications") {
		for i, a := range spec.Applications {
			l.loadApplication(profile.Index("application", i), a)
		}
	}
	if len(l.faults) > 0 {
		slices.SortStableFunc(l.faults, func(a, b error) int { return cmp.Compare(lineOf(a), lineOf(b)) })
		return nil, errors.Join(l.faults...)
	}
	return l.Profile, nil
}

func lineOf(err error) int {
	if fault, ok := errors.AsType[*profile.Error](err); ok {
		return fault.Line
	}
	return 0
}

// Name is the product's name.
func (p *Profile) Name() string { return p.doc.Name }

// Keys lists the symmetric vault keys that the profile names.
func (p *Profile) Keys() []app.KeyRef { return slices.Clone(p.keys) }

// Columns lists what a list must hold.
func (p *Profile) Columns() []list.Column { return slices.Clone(p.columns) }

// AIDs lists the applications.
func (p *Profile) AIDs() [][]byte {
	aids := make([][]byte, len(p.applications))
	for i, a := range p.applications {
		aids[i] = a.AID
	}
	return aids
}

// ok notes err, if there is one, as a fault at path.
func (l *loader) ok(path string, err error) bool {
	if err != nil {
		l.faults = append(l.faults, l.doc.Fault(path, err))
	}
	return err == nil
}

func (l *loader) refuse(path, message string) { l.ok(path, errors.New(message)) }

func (l *loader) within(path string, n, most int, what string) bool {
	if n > most {
		l.refuse(path, fmt.Sprintf("there are %d %s; the limit is %d", n, what, most))
	}
	return n <= most
}

// parse reads a value that may be left out, but not left empty.
func (l *loader) parse(path, text string, into encoding.TextUnmarshaler) bool {
	return !l.doc.Has(path) || l.ok(path, into.UnmarshalText([]byte(text)))
}

// require is parse for a value that must be given.
func (l *loader) require(path, text string, into encoding.TextUnmarshaler) bool {
	if text == "" {
		l.refuse(path, "this is required")
		return false
	}
	return l.ok(path, into.UnmarshalText([]byte(text)))
}

// fixedHex reads hex of exactly len(into) bytes that may be left out.
func (l *loader) fixedHex(path, text string, into []byte) {
	var raw profile.Hex
	if l.doc.Has(path) && l.parse(path, text, &raw) && len(raw) != len(into) {
		l.refuse(path, fmt.Sprintf("this takes %s in hex, not %d", app.Count(len(into), "byte"), len(raw)))
	}
	copy(into, raw)
}

func (l *loader) ids(path string, texts []string) []cps.ID {
	var ids []cps.ID
	for i, text := range texts {
		var id cps.ID
		if l.require(profile.Index(path, i), text, &id) {
			ids = append(ids, id)
		}
	}
	return ids
}

func (l *loader) useKey(path, name, usage string, purposes app.Purpose) app.KeyRef {
	if strings.TrimSpace(name) == "" {
		l.refuse(path, "this needs the name of a key in the vault")
	}
	ref := app.KeyRef{Name: name, Usage: usage, Path: path, For: purposes}
	l.keys = append(l.keys, ref)
	return ref
}

var columnName = regexp.MustCompile(`^[\pL\pN][\pL\pN _-]*$`)

func (l *loader) loadColumns(specs []*ColumnSpec) {
	if !l.within("columns", len(specs), MaxColumns, "columns") {
		return
	}
	for _, spec := range specs {
		path := profile.Path("columns", spec.Name)
		if !columnName.MatchString(spec.Name) {
			l.refuse(path, "a column's name has letters, digits, spaces, dashes and underscores")
		}
		l.ok(path, spec.Check())
		l.columns = append(l.columns, spec.Column)
	}
}

func (p *Profile) column(name string) (list.Column, bool) {
	if i := slices.IndexFunc(p.columns, func(c list.Column) bool { return c.Name == name }); i >= 0 {
		return p.columns[i], true
	}
	return list.Column{}, false
}
