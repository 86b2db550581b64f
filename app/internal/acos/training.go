package acos

import (
	"errors"
	"fmt"
	"maps"

	"samdesk/app"
	"samdesk/domain/acos6/keyset"
)

const (
	trainingSet     = "transit"
	trainingPIN     = "123456"
	trainingProduct = "Transit purse"
	trainingPurse   = "Transit purse 4001 (PIN 1234)"
	trainingList    = "purse_id,pin,name\n4001,1234,Katherine Johnson\n"
)

// trainer runs jobs until one fails.
type trainer struct {
	app.Trainer
	err error
}

func (t *trainer) perform(command string, in app.Values) {
	values := app.Values{"sam": app.TrainingSAMReader, "reader": app.TrainingCardReader, "sam-pin": trainingPIN}
	if maps.Copy(values, in); t.err == nil {
		_, t.err = t.Perform(command, values)
	}
}

func (t *trainer) card(kind, label, reader string) {
	if _, err := t.Card(kind, label); err != nil || reader == "" {
		t.err = errors.Join(t.err, err)
		return
	}
	t.err = errors.Join(t.err, t.Insert(reader, label))
}

func (t *trainer) file(sample app.Sample) string {
	path, err := t.File(sample)
	t.err = errors.Join(t.err, err)
	return path
}

func (t *trainer) sam(template keyset.Template, holder string) {
	t.card("acos6-sam", fmt.Sprintf("ACOS %s SAM (PIN %s)", template, trainingPIN), app.TrainingSAMReader)
	t.perform("acos setup", app.Values{"key-set": trainingSet, "template": string(template), "holder": holder, "new-pin": trainingPIN})
	t.perform("acos lock", nil)
}

// train leaves a key set with a SAM of each template, a purse in use, and a
// blank chip of each kind.
func train(desk app.Trainer) error {
	t := &trainer{Trainer: desk}
	t.perform("acos create", app.Values{"name": trainingSet})
	for _, kind := range Module().Kinds {
		t.perform("product add", app.Values{"file": t.file(kind.Samples[0])})
		t.file(kind.Samples[1])
	}
	t.sam(keyset.Master, "The safe")
	t.sam(keyset.DebitOnly, "Bus 12")
	t.sam(keyset.Issuing, "Issuing desk")
	t.card("acos3", trainingPurse, app.TrainingCardReader)
	t.perform("issue", app.Values{"profile": trainingProduct, "input": t.file(app.Sample{Name: "transit-issued.csv", Data: []byte(trainingList)})})
	t.sam(keyset.TopUp, "Ticket office")
	t.perform("purse credit", app.Values{"profile": trainingProduct, "amount": "20.00"})
	t.perform("purse debit", app.Values{"profile": trainingProduct, "amount": "2.40"})
	for _, kind := range Module().Twins {
		if kind.Name != "acos2" {
			t.card(kind.Name, kind.Title, "")
		}
	}
	return t.err
}
