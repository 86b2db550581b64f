package wdcmc

import (
	"errors"
	"fmt"
	"io"
	"maps"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/domain/keys"
	"samdesk/domain/wdcmc"
	"samdesk/storage"
)

// making is what the creation of a Master SAM and of a working SAM share.
type making struct {
	run        *app.Run
	want       detail
	cardMaster keys.Secret
	transport  keys.Secret
	// serial is that of an unfinished SAM that the plan found, or empty.
	serial string
	// also is saved with the SAM's first record, and finally with its last.
	also, finally []commit
}

func newMaking(r *app.Run, want detail, cardMaster keys.Secret) (m *making, err error) {
	m = &making{run: r, want: want, cardMaster: cardMaster}
	if m.transport, m.want.Transport, err = openKey00(r.Desk, r.In[transportField]); err != nil {
		return nil, err
	}
	if m.transport.Equal(cardMaster) {
		return nil, errors.New("the card master key is the transport key, which it is meant to replace")
	}
	return m, nil
}

// admit accepts a blank SAM, or one that was begun with the same values.
func (m *making) admit(sam *held) error {
	refuse := func(what, advice string) error {
		problem := &app.Problem{What: what, Card: app.Unchanged, Advice: advice}
		if sam.rec.Resume != nil {
			problem.Next = []app.Action{*sam.rec.Resume}
		}
		return problem
	}
	const sameValues = "Finish it with the values that it was begun with; the Desk offers them."
	begun := sam.rec.detail
	switch {
	case sam.blank():
		return nil
	case sam.label.Stage == wdcmc.Finished && sam.rec.State != fleet.InPreparation:
		return refuse("This is already "+sam.name(), "A SAM is personalised once. Insert a blank one.")
	case sam.label.Type != m.want.Type || sam.label.Family != m.want.Family:
		return refuse(fmt.Sprintf("This is already %s, of key family %s", sam.name(), sam.label.Family),
			"Finish it with the type, keys and diversification data that it was begun with, or insert a blank SAM.")
	case !sam.known:
		return nil
	case begun.Counter != m.want.Counter || begun.TRP != m.want.TRP || !maps.Equal(begun.Limits, m.want.Limits):
		return refuse(sam.name()+" was begun with another counter, terminal or limit", sameValues)
	case sam.label.Stage == wdcmc.ChangingKey && begun.Transport != m.want.Transport:
		return refuse(sam.name()+" was begun with the transport key "+begun.Transport.Key, sameValues)
	}
	return sam.rec.CheckInUse()
}

// review starts the plan for the SAM that is in the reader.
func (m *making) review(sam *held) (*app.Plan, error) {
	if err := m.admit(sam); err != nil {
		return nil, err
	}
	plan := &app.Plan{
		Summary: "The blank SAM will become a " + m.want.Type.String() + ".", Button: "Create the SAM",
		Sensitive: true, Assumes: []app.Assumption{assumeFiles, assumeWriteKey},
	}
	if !sam.blank() {
		m.serial = sam.label.Serial.String()
		plan.Summary, plan.Button = sam.name()+" was begun earlier, and will now be finished.", "Finish the SAM"
	}
	if sam.label.Stage == wdcmc.ChangingKey && !sam.rec.TransportFirst {
		plan.Warnings = append(plan.Warnings, "The SAM was pulled out while its key was being changed. Finding out which key it holds may cost one of its three tries.")
	}
	if old := m.run.In[replacesField]; old != "" {
		plan.AddFact("Replaces", old)
	}
	plan.Confirm("The SAM's type is set to " + m.want.Type.String() + ", and can never be changed.")
	return plan, m.run.CheckTries(sam.counter(wdcmc.Key00))
}

// newSerial draws a serial that no known SAM has.
func newSerial(d *app.Desk) (serial wdcmc.ID, err error) {
	for taken := true; taken && err == nil; {
		if _, err = io.ReadFull(d.Random, serial[:]); err == nil {
			_, taken, err = findRecord(d, serial.String())
		}
	}
	return serial, err
}

// carryOut runs a build between the record of its intent and of its outcome.
func (m *making) carryOut(sam *held, build func(*wdcmc.Build) error) (app.Result, error) {
	r := m.run
	if m.serial == "" && !sam.blank() {
		return app.Result{}, unchanged(fmt.Errorf("the reader now holds %s, not a blank SAM", sam.name()))
	}
	label := wdcmc.Label{Serial: sam.label.Serial, Family: m.want.Family, Type: m.want.Type, Stage: wdcmc.Loading}
	err := errors.Join(sam.is(m.serial), m.admit(sam))
	if err == nil && sam.label.Stage == 0 {
		label.Serial, err = newSerial(r.Desk)
	}
	begun := false
	begin := func() error {
		sam.label, begun = label, true
		return m.begin(sam)
	}
	if err == nil && !sam.blank() {
		err = begin()
	}
	if err != nil {
		return app.Result{}, err
	}
	b := &wdcmc.Build{
		SAM: sam.SAM, Label: label, Transport: m.transport, CardMaster: m.cardMaster,
		TransportFirst: sam.rec.TransportFirst, Begin: begin, Step: r.Say,
	}
	err = build(b)
	switch {
	case err == nil:
		return m.finish(sam)
	case !begun:
		return app.Result{}, &app.Problem{What: "The SAM was not created", Advice: "It still has its transport key.", Err: err}
	case errors.Is(err, wdcmc.ErrOtherKey):
		err = wdcmc.ErrOtherKey // "Did not accept the key" would read as the operator's mistake.
	}
	if b.TransportFirst != sam.rec.TransportFirst {
		if err := sam.save(r.Desk, app.Entry{}, func(rec *record) { rec.TransportFirst = b.TransportFirst }); err != nil {
			r.Warn("Which key the SAM holds could not be recorded: " + err.Error())
		}
	}
	return app.Result{}, failed(r, label, "sam.created", &app.Problem{
		What: nameOf(label) + " is not finished", Err: err, Next: []app.Action{m.resume()},
		Advice: "Put it back and run this job again with the same values: it goes on where it stopped.",
	})
}

func (m *making) resume() app.Action {
	return app.Action{Label: "Finish the SAM", Command: m.run.Job.Command, Values: answers(m.run)}
}

func (m *making) begin(sam *held) error {
	m.run.NoteKeyChange()
	entry := app.Entry{Kind: "sam.begun", Summary: sam.name() + " is being created", Details: m.want.facts()}
	return sam.save(m.run.Desk, entry, func(rec *record) {
		first := rec.TransportFirst
		rec.detail, rec.TransportFirst = m.want, first
		rec.State, rec.Holder = fleet.InPreparation, m.run.In[holderField]
		rec.Unfinished, rec.Resume = "its creation was begun and not completed", new(m.resume())
	}, m.also...)
}

func (m *making) finish(sam *held) (app.Result, error) {
	r, serial := m.run, sam.label.Serial.String()
	also, old := m.finally, r.In[replacesField]
	replaces := old != "" && old != serial
	if replaces {
		also = append(also, func(tx *storage.Tx) error { return change(tx, old, func(rec *record) { rec.ReplacedBy = serial }) })
	}
	entry := app.Entry{Kind: "sam.created", Summary: sam.name() + " created", Details: m.want.facts()}
	err := sam.save(r.Desk, entry, func(rec *record) {
		rec.State, rec.Unfinished, rec.Resume = fleet.InService, "", nil
		rec.Transport, rec.TransportFirst = fleet.Holding{}, false
	}, also...)
	if err != nil {
		return app.Result{}, &app.Problem{What: sam.name() + " is finished, but the vault could not record that", Card: app.Changed, Advice: "Run this job again.", Err: err}
	}
	done, err := result(r.Desk, sam.name()+" created", serial)
	done.Next = []app.Action{{Label: "Create a working SAM", Command: "wdcmc create"}}
	if replaces {
		done.Next = append(done.Next, retireAction(old))
	}
	return done, err
}
