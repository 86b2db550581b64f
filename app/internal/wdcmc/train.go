package wdcmc

import (
	"samdesk/app"
	"samdesk/domain/wdcmc"
	"samdesk/domain/wdcmc/sim"
)

const (
	trainingPIN1 = "1234"
	trainingPIN2 = "5678"
)

// trainingList has the card that training issues, and leaves the sample list whole.
var trainingList = app.Sample{Name: "ncmc-issued.csv", Data: []byte("can,expiry,auto_top_up\n9999020000000994,2049-12-31,200.00\n")}

// lesson runs a trainer's steps until one fails.
type lesson struct {
	app.Trainer
	err error
}

func (l *lesson) perform(command string, in app.Values) {
	if l.err == nil {
		_, l.err = l.Perform(command, in)
	}
}

// take adds a blank card to the tray, and puts it into a reader if one is named.
func (l *lesson) take(kind, label, reader string) {
	if l.err == nil {
		_, l.err = l.Card(kind, label)
	}
	if reader != "" {
		l.insert(reader, label)
	}
}

func (l *lesson) insert(reader, label string) {
	if l.err == nil {
		l.err = l.Insert(reader, label)
	}
}

func (l *lesson) file(sample app.Sample) (path string) {
	if l.err == nil {
		path, l.err = l.File(sample)
	}
	return path
}

func trainingLabel(t wdcmc.Type) string {
	if t.Trades() {
		return system + " " + t.String() + " (PIN " + trainingPIN1 + ")"
	}
	return system + " " + t.String()
}

// train leaves a SAM of each type, an issued card, and blanks of both.
func train(t app.Trainer) error {
	const sam, master, reader = app.TrainingSAMReader, app.TrainingSecondReader, app.TrainingCardReader
	l := &lesson{Trainer: t}
	for _, name := range []string{"ncmc-card-master", "ncmc-set-a", "ncmc-set-b"} {
		l.perform("key generate", app.Values{"name": name, "usage": "sam", "algorithm": "tdes"})
	}
	l.take(sim.SAMKind.Name, trainingLabel(wdcmc.MasterSAM), master)
	l.perform("wdcmc master", app.Values{
		samField: master, holderField: "The safe",
		cardMasterField: "ncmc-card-master", "set-a-key": "ncmc-set-a", "set-b-key": "ncmc-set-b",
	})
	for _, kind := range workingTypes {
		l.take(sim.SAMKind.Name, trainingLabel(kind.Type), sam)
		l.perform("wdcmc create", app.Values{
			typeField: role(kind.Type), samField: sam, masterField: master, holderField: "Training desk", counterField: "10000",
			"credit-limit": "1000.00", "debit-limit": "500.00", "pin1": trainingPIN1, "pin2": trainingPIN2,
		})
	}
	l.file(sampleList)
	profile, list := l.file(sampleProfile), l.file(trainingList)
	l.take(sim.CardKind.Name, "NCMC metro card", reader)
	l.insert(sam, trainingLabel(wdcmc.PersonalisationSAM))
	l.perform("issue", app.Values{"profile": profile, "input": list, cardField: reader, samField: sam, masterField: master})
	l.take(sim.SAMKind.Name, "", "")
	l.take(sim.CardKind.Name, "", "")
	return l.err
}
