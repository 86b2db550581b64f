package wdcmc

import (
	"samdesk/app"
	"samdesk/app/internal/lesson"
	"samdesk/domain/wdcmc"
	"samdesk/domain/wdcmc/sim"
)

const (
	trainingPIN1 = "1234"
	trainingPIN2 = "5678"
)

// trainingList has the card that training issues, and leaves the sample list whole.
var trainingList = app.Sample{Name: "ncmc-issued.csv", Data: []byte("can,expiry,auto_top_up\n9999020000000994,2049-12-31,200.00\n")}

func trainingLabel(t wdcmc.Type) string {
	if t.Trades() {
		return system + " " + t.String() + " (PIN " + trainingPIN1 + ", PIN 2: " + trainingPIN2 + ")"
	}
	return system + " " + t.String()
}

// train leaves a SAM of each type, an issued card, and blanks of both.
func train(t app.Trainer) error {
	const sam, master, reader = app.TrainingSAMReader, app.TrainingSecondReader, app.TrainingCardReader
	l := lesson.New(t, nil)
	for _, name := range []string{"ncmc-card-master", "ncmc-set-a", "ncmc-set-b"} {
		l.Perform("key generate", app.Values{"name": name, "usage": "sam", "algorithm": "tdes"})
	}
	l.Card(sim.SAMKind.Name, trainingLabel(wdcmc.MasterSAM), master)
	l.Perform("wdcmc master", app.Values{
		samField: master, holderField: "The safe",
		cardMasterField: "ncmc-card-master", "set-a-key": "ncmc-set-a", "set-b-key": "ncmc-set-b",
	})
	for _, kind := range workingTypes {
		l.Card(sim.SAMKind.Name, trainingLabel(kind.Type), sam)
		l.Perform("wdcmc create", app.Values{
			typeField: role(kind.Type), samField: sam, masterField: master, holderField: "Training desk", counterField: "10000",
			"credit-limit": "1000.00", "debit-limit": "500.00", "pin1": trainingPIN1, "pin2": trainingPIN2,
		})
	}
	l.File(sampleList)
	profile, list := l.File(sampleProfile), l.File(trainingList)
	l.Card(sim.CardKind.Name, "NCMC metro card", reader)
	l.Insert(sam, trainingLabel(wdcmc.PersonalisationSAM))
	l.Perform("issue", app.Values{"profile": profile, "input": list, cardField: reader, samField: sam, masterField: master})
	l.Card(sim.SAMKind.Name, "", "")
	l.Card(sim.CardKind.Name, "", "")
	return l.Err()
}
