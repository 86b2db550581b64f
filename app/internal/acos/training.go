package acos

import (
	"fmt"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/internal/lesson"
)

const (
	trainingSet     = "transit"
	trainingPIN     = "123456"
	trainingProduct = "Transit purse"
	trainingPurse   = "Transit purse 4001 (PIN 1234)"
	trainingList    = "purse_id,pin,name\n4001,1234,Katherine Johnson\n"
)

func trainSAM(t *lesson.Lesson, template keyset.Template, holder string) {
	t.Card("acos6-sam", fmt.Sprintf("ACOS %s SAM (PIN %s)", template, trainingPIN), app.TrainingSAMReader)
	t.Perform("acos setup", app.Values{"key-set": trainingSet, "template": string(template), "holder": holder, "new-pin": trainingPIN})
	t.Perform("acos lock", nil)
}

// train leaves a key set with a SAM of each template, a purse in use, and a
// blank chip of each kind.
func train(desk app.Trainer) error {
	t := lesson.New(desk, app.Values{"sam": app.TrainingSAMReader, "reader": app.TrainingCardReader, "sam-pin": trainingPIN})
	t.Perform("acos create", app.Values{"name": trainingSet})
	for _, kind := range Module().Kinds {
		t.Perform("product add", app.Values{"file": t.File(kind.Samples[0])})
		t.File(kind.Samples[1])
	}
	trainSAM(t, keyset.Master, "The safe")
	trainSAM(t, keyset.DebitOnly, "Bus 12")
	trainSAM(t, keyset.Issuing, "Issuing desk")
	t.Card("acos3", trainingPurse, app.TrainingCardReader)
	t.Perform("issue", app.Values{"profile": trainingProduct, "input": t.File(app.Sample{Name: "transit-issued.csv", Data: []byte(trainingList)})})
	trainSAM(t, keyset.TopUp, "Ticket office")
	t.Perform("purse credit", app.Values{"profile": trainingProduct, "amount": "20.00"})
	t.Perform("purse debit", app.Values{"profile": trainingProduct, "amount": "2.40"})
	for _, kind := range Module().Twins {
		if kind.Name != "acos2" {
			t.Card(kind.Name, kind.Title, "")
		}
	}
	return t.Err()
}
