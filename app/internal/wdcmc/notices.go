package wdcmc

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/domain/wdcmc"
)

func notices(d *app.Desk) ([]app.Notice, error) {
	records, err := recordsInUse(d)
	var all []app.Notice
	for _, rec := range records {
		all = append(all, noticesOf(rec)...)
	}
	if !d.May(app.Administrators) {
		return all, err
	}
	changes, failure := keyChanges(d)
	for _, c := range changes {
		if len(c.behind) > 0 {
			all = append(all, app.Notice{
				Severity: app.Warning, Title: c.title, Text: c.status + ". Still to do: " + names(c.behind) + ".", Actions: []app.Action{c.next},
			})
		}
	}
	return all, errors.Join(err, failure)
}

func noticesOf(rec record) []app.Notice {
	var all []app.Notice
	switch replace := []app.Action{replaceAction(rec)}; {
	case rec.ReplacedBy != "":
		all = append(all, app.Notice{
			Severity: app.Info, Title: rec.name() + " has been replaced", Actions: []app.Action{retireAction(rec.Serial)},
			Text: "Its replacement is " + rec.ReplacedBy + ". Retire it, so that nobody can use its keys.",
		})
	case rec.runsLow() && rec.Left == 0:
		all = append(all, app.Notice{
			Severity: app.Urgent, Title: rec.name() + " is used up", Text: "It has blocked itself. An administrator must replace it.", Actions: replace,
		})
	case rec.runsLow():
		all = append(all, app.Notice{
			Severity: app.Warning, Title: rec.name() + " is running low", Actions: replace,
			Text: fmt.Sprintf("It has %d of %d transactions left, and then blocks itself. An administrator must replace it.", rec.Left, rec.Counter),
		})
	}
	for _, choice := range pinChoices {
		if pin := pinNamed[choice.Value]; slices.Contains(rec.Blocked, pin) {
			all = append(all, app.Notice{
				Severity: app.Urgent, Title: fmt.Sprintf("%s of %s is blocked", pin, rec.name()), Text: "An administrator can unblock it with the Master SAM.",
				Actions: []app.Action{{Label: "Unblock", Command: "wdcmc unblock", Values: app.Values{"what": choice.Value, serialField: rec.Serial}}},
			})
		}
	}
	return all
}

// replaceAction makes another SAM like this one.
func replaceAction(rec record) app.Action {
	in := app.Values{}
	maps.Copy(in, rec.Choices)
	in[replacesField], in[holderField] = rec.Serial, rec.Holder
	if rec.Type == wdcmc.MasterSAM {
		return app.Action{Label: "Make a replacement", Command: "wdcmc master", Values: in}
	}
	if in[typeField] = role(rec.Type); rec.TRP != 0 && rec.Type.Trades() {
		in[terminalField] = terminalName(rec.TRP)
	}
	for purpose, limit := range rec.Limits {
		in[currencyField], in[limitFieldName(purpose)] = rec.Currency.Code, rec.Currency.Format(limit)
	}
	return app.Action{Label: "Make a replacement", Command: "wdcmc create", Values: in}
}

func samActions(d *app.Desk, serial string) []app.Action {
	rec, found, err := findRecord(d, serial)
	if err != nil || !found {
		return nil
	}
	which := app.Values{serialField: serial}
	retire := app.Action{Label: "Retire", Command: "wdcmc retire", Values: which}
	switch {
	case rec.Unfinished != "":
		return []app.Action{retire}
	case rec.Type == wdcmc.MasterSAM:
		return []app.Action{{Label: "Create a working SAM", Command: "wdcmc create"}, replaceAction(rec), retire}
	}
	return []app.Action{
		rotateAction(serial), {Label: "Unblock", Command: "wdcmc unblock", Values: which}, {Label: "Change a PIN", Command: "wdcmc pin", Values: which},
		{Label: "Read it", Command: "wdcmc info", Values: which}, replaceAction(rec), retire,
	}
}

// keyChange is a family's rotation, or its replacement by one with new keys.
type keyChange struct {
	subject, title, status string
	behind                 []record
	next                   app.Action
}

func keyChanges(d *app.Desk) ([]keyChange, error) {
	records, err := recordsInUse(d)
	families, failure := app.LoadAll(d, familyTable)
	var changes []keyChange
	for _, f := range families {
		members := slices.DeleteFunc(slices.Clone(records), func(rec record) bool { return rec.Family != f.ID })
		if f.Successor != nil && len(members) > 0 {
			changes = append(changes, succession(f, members))
		}
		if members = slices.DeleteFunc(slices.Clone(members), func(rec record) bool { return len(rec.Usable) == 0 }); f.Rotated && len(members) > 0 {
			behind := slices.DeleteFunc(slices.Clone(members), func(rec record) bool { return !f.behind(rec) })
			changes = append(changes, keyChange{
				subject: fmt.Sprintf("Key family %s, to set %s", f.ID, f.InUse), title: system + " SAMs are behind on a rotation", behind: behind,
				status: fmt.Sprintf("On key set %s: %d of %s", f.InUse, len(members)-len(behind), app.Count(len(members), "SAM")),
				next:   app.Action{Label: "Rotate a SAM", Command: "wdcmc rotate"},
			})
		}
	}
	slices.SortFunc(changes, func(a, b keyChange) int { return strings.Compare(a.subject, b.subject) })
	return changes, errors.Join(err, failure)
}

func succession(f family, members []record) keyChange {
	c := keyChange{
		subject: fmt.Sprintf("Key family %s, to family %s", f.ID, f.Successor), title: system + " SAMs have old keys", behind: members,
		status: "Not yet replaced and retired: " + app.Count(len(members), "SAM"), next: retireAction(members[0].Serial),
	}
	if i := slices.IndexFunc(members, func(rec record) bool { return rec.ReplacedBy == "" && rec.Type != wdcmc.MasterSAM }); i >= 0 {
		c.next = replaceAction(members[i])
	}
	return c
}

func rotations(d *app.Desk) ([]app.Rotation, error) {
	changes, err := keyChanges(d)
	all := make([]app.Rotation, len(changes))
	for i, c := range changes {
		all[i] = app.Rotation{System: system, Subject: c.subject, Status: c.status, Behind: len(c.behind)}
	}
	return all, err
}
