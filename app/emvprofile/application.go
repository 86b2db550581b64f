package emvprofile

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
	"samdesk/domain/tlv"
)

// maxLog is the most bytes that a card may add to the personalisation log.
const maxLog = 1024

// application is a compiled [[application]].
type application struct {
	// Application has all but the DGIs and the log data.
	cps.Application
	spec      *ApplicationSpec
	path      string
	groupings []*grouping
	log       *value

	// pan and psn identify the card; either may be nil. needsPAN is the path of
	// something that cannot do without.
	pan, psn  *value
	needsPAN  string
	pinColumn string
	keySets   []*keySet

	eccIDs []cps.ID
	// eccKeys has the value of each supplied key, and nil for a generated one.
	eccKeys map[cps.ID]*value
	rsa     rsaPlan
}

func (l *loader) loadApplication(path string, spec *ApplicationSpec) {
	before := len(l.faults)
	a := &application{spec: spec, path: path, eccKeys: map[cps.ID]*value{}}
	a.Optional, a.AID, a.Instructions = spec.Optional, l.aid(path+".aid", spec.AID), l.instructions(path, spec)
	l.applications = append(l.applications, a)
	if !l.within(path+".dgi", len(spec.DGIs), MaxDGIs, "DGIs") {
		return
	}
	for _, dgi := range spec.DGIs {
		var id cps.ID
		if id.UnmarshalText([]byte(dgi.ID)) == nil && (dgi.ECCKey != "" || dgi.Generate && isECC(id)) {
			a.eccIDs = append(a.eccIDs, id)
		}
	}
	for i, dgi := range spec.DGIs {
		if g := l.loadDGI(a, profile.Index(path+".dgi", i), dgi); g != nil {
			a.groupings = append(a.groupings, g)
		}
	}
	if l.doc.Has(path + ".log") {
		a.log = l.value(path+".log", spec.Log, emv.Element{Format: emv.Text, Max: maxLog}, scope{masked: true, eccKeys: a.eccIDs})
	}
	// What follows relates the DGIs to each other, so one bad DGI would echo.
	if len(l.faults) == before {
		l.identify(a)
		l.checkSchedule(a)
		l.planRSA(a)
		l.planProof(a)
	}
}

func (l *loader) aid(path, text string) []byte {
	element := emv.Lookup(emv.TagAID)
	element.Tag = 0
	if text == "" {
		l.refuse(path, "the application needs an AID")
		return nil
	}
	if emv.IsDirectory([]byte(text)) {
		text = "'" + text + "'"
	}
	v := l.value(path, text, element, scope{})
	switch {
	case v == nil:
		return nil
	case v.fixed == nil:
		l.refuse(path, "an AID cannot come from a column")
	case slices.ContainsFunc(l.applications, func(a *application) bool { return bytes.Equal(a.AID, v.fixed) && !a.Instructions.LeaveOpen }):
		l.refuse(path, "an earlier application has the same AID")
	}
	return v.fixed
}

func (l *loader) instructions(path string, spec *ApplicationSpec) cps.Instructions {
	in := cps.Instructions{LeaveOpen: spec.LeaveOpen, UpdateCPLC: spec.UpdateCPLC, MayReject: l.ids(path+".may_reject", spec.MayReject)}
	for i, group := range spec.Groups {
		in.Groups = append(in.Groups, l.someIDs(profile.Index(path+".groups", i), group))
	}
	for i, order := range spec.Order {
		at := profile.Index(path+".order", i)
		in.Order = append(in.Order, cps.Order{Position: l.position(at+".position", order.Position), DGIs: l.someIDs(at+".dgis", order.DGIs)})
	}
	for i, level := range spec.Levels {
		at := profile.Index(path+".levels", i)
		set := cps.LevelSet{DGIs: l.ids(at+".dgis", level.DGIs)}
		l.require(at+".level", level.Level, &set.Level)
		in.Levels = append(in.Levels, set)
	}
	return in
}

func (l *loader) someIDs(path string, texts []string) []cps.ID {
	if len(texts) == 0 {
		l.refuse(path, "this needs at least one DGI")
	}
	return l.ids(path, texts)
}

func (l *loader) position(path, text string) byte {
	switch text {
	case "", "any":
		return cps.Anywhere
	case "first":
		return 1
	case "last":
		return cps.Last
	}
	n, err := strconv.ParseUint(text, 10, 8)
	if err != nil || n == 0 || byte(n) == cps.Last {
		l.refuse(path, `this is "first", "last", "any" or a command's number from "1" to "254"`)
	}
	return byte(n)
}

// find returns the application's first entry with the tag, or nil.
func (a *application) find(tag tlv.Tag) *entry {
	for _, g := range a.groupings {
		if found := find(g.entries, tag); found != nil {
			return found
		}
	}
	return nil
}

func (a *application) grouping(id uint16) *grouping {
	if i := slices.IndexFunc(a.groupings, func(g *grouping) bool { return uint16(g.id) == id }); i >= 0 {
		return a.groupings[i]
	}
	return nil
}

// identify takes the card's number and sequence number from where an issuer's
// host will, tags 5A and 5F34, or else from the columns pan and psn.
func (l *loader) identify(a *application) {
	source := func(tag tlv.Tag, name string) *value {
		if e := a.find(tag); e != nil {
			return e.value
		}
		if column, ok := l.column(name); ok && !emv.IsDirectory(a.AID) && column.Type != list.PIN {
			return &value{element: emv.Lookup(tag), parts: []part{{column: column}}}
		}
		return nil
	}
	a.pan, a.psn = source(emv.TagPAN, "pan"), source(emv.TagPSN, "psn")
	if a.pan == nil && a.needsPAN != "" {
		l.refuse(a.needsPAN, "this needs the card's number: give the application tag 5A, or the profile a column pan")
	}
}

// checkSchedule has the device check the DGIs and each instruction in turn, so
// that a fault gets the line that caused it.
func (l *loader) checkSchedule(a *application) {
	trial := cps.Application{AID: a.AID}
	for _, g := range a.groupings {
		dgi := cps.DGI{ID: g.id, Encryption: g.encryption}
		same := slices.DeleteFunc(slices.Clone(trial.DGIs), func(d cps.DGI) bool { return d.ID != g.id })
		if !l.ok(g.path+".id", cps.Application{AID: a.AID, DGIs: append(same, dgi)}.Check()) {
			return
		}
		trial.DGIs = append(trial.DGIs, dgi)
	}
	in := a.Instructions
	for _, step := range []struct {
		key string
		in  cps.Instructions
	}{
		{"dgi", cps.Instructions{}},
		{"groups", cps.Instructions{Groups: in.Groups}},
		{"levels", cps.Instructions{Groups: in.Groups, Levels: in.Levels}},
		{"order", in},
	} {
		if trial.Instructions = step.in; !l.ok(a.path+"."+step.key, trial.Check()) {
			return
		}
	}
	for i, id := range in.MayReject {
		if a.grouping(uint16(id)) == nil {
			l.refuse(profile.Index(a.path+".may_reject", i), fmt.Sprintf("the application has no DGI %s", id))
		}
	}
}

// records returns the records that the application's AFL names, which signing
// and proving go by.
func (l *loader) records(a *application, path string) []emv.Location {
	var afl *entry
	if g := a.grouping(emv.DGIProcessing); g != nil {
		afl = find(g.entries, emv.TagAFL)
	}
	if afl == nil || afl.value.fixed == nil {
		l.refuse(path, "this needs the AFL in hex, as tag 94 in the tlv of DGI 9104")
		return nil
	}
	locations, err := emv.ParseAFL(afl.value.fixed)
	l.ok(afl.path, err)
	var missing []string
	for _, location := range locations {
		if a.grouping(location.DGI()) == nil {
			missing = append(missing, cps.ID(location.DGI()).String())
		}
	}
	if len(missing) > 0 {
		l.refuse(afl.path, "the AFL names records that the application lacks: DGI "+strings.Join(missing, ", "))
		return nil
	}
	return locations
}
