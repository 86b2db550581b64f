package acos

import (
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/keyring"
)

func rotations(d *app.Desk) ([]app.Rotation, error) {
	all, err := allStandings(d)
	found := make([]app.Rotation, len(all))
	for i, s := range all {
		found[i] = app.Rotation{System: system, Subject: s.Name, Status: s.sentence(), Behind: len(s.behind())}
		if s.rotating() {
			found[i].Behind += s.oldCards()
		}
	}
	return found, err
}

func notices(d *app.Desk) ([]app.Notice, error) {
	if !d.May(app.Issuers) {
		return nil, nil
	}
	found, err := rekeyNotices(d)
	all, failure := allStandings(d)
	for _, s := range all {
		actions := append(s.next(), s.action("Show the rotation", "acos status"))
		if behind := len(s.behind()); behind > 0 {
			title := fmt.Sprintf("Key set %s: %s to update", s.Name, app.Count(behind, "SAM"))
			found = append(found, app.Notice{Severity: app.Warning, Title: title, Text: s.sentence(), Actions: actions})
		} else if s.rotating() {
			found = append(found, app.Notice{Title: "Key set " + s.Name + " is being rotated", Text: s.sentence(), Actions: actions})
		}
		if d.May(app.Administrators) {
			more, moreErr := s.administratorNotices(d)
			found, err = append(found, more...), errors.Join(err, moreErr)
		}
	}
	return found, errors.Join(err, failure)
}

func (s standing) administratorNotices(d *app.Desk) ([]app.Notice, error) {
	var found []app.Notice
	known, err := keyring.Generations(d, s.Name)
	if len(known) > int(s.Newest) && !s.rotating() {
		found = append(found, app.Notice{
			Severity: app.Warning, Title: fmt.Sprintf("Generation %d of the key %s is not in use", s.Newest+1, s.Name),
			Text: "No SAM gets it until the key set is rotated.", Actions: []app.Action{s.action("Rotate the key set", "acos rotate")},
		})
	}
	for _, sam := range s.sams {
		if sam.State == fleet.InPreparation && sam.Unfinished == "" {
			found = append(found, app.Notice{
				Title: "SAM not locked: " + sam.String(), Text: "Until its fuse is blown, anyone who holds it can erase it.",
				Actions: []app.Action{samAction("Lock it", "acos lock", sam.Serial)},
			})
		}
	}
	return found, err
}

// dependants adds what the fleet does not know: the live generations
// themselves, and the transport key.
func dependants(d *app.Desk, key string) ([]app.Dependant, error) {
	all, err := allStandings(d)
	var found []app.Dependant
	for _, s := range all {
		switch key {
		case s.Name:
			for _, g := range s.live() {
				found = append(found, app.Dependant{Kind: "key set", Name: s.Name, Generation: int(g)})
			}
		case s.transportKey():
			found = append(found, app.Dependant{Kind: "key set", Name: s.Name, Generation: 1})
			for _, sam := range s.sams {
				found = append(found, app.Dependant{Kind: "SAM", Name: sam.String(), Generation: 1})
			}
		}
	}
	return found, err
}
