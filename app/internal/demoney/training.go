package demoney

import (
	"fmt"

	"samdesk/app"
	"samdesk/app/internal/lesson"
	"samdesk/app/keyring"
)

const (
	testKey         = "404142434445464748494A4B4C4D4E4F"
	trainingProduct = "Canteen purse"
	trainingList    = "purse_id,pin,bank_account\n2001,1234,BE68539007547034\n2002,1234,\n"
)

// trainingPurses are issued and used beforehand. A negative amount is a debit.
var trainingPurses = []struct {
	label    string
	payments []string
}{
	{"Canteen purse 2001 (bank account, PIN 1234)", []string{"50.00", "-4.20", "-3.30"}},
	{"Canteen purse 2002", []string{"10.00", "-2.50"}},
}

func train(t app.Trainer) error {
	l := lesson.New(t, nil)
	l.Perform("key import", app.Values{"name": "demoney-initial", "usage": keyring.Purse, "algorithm": "tdes", "value": testKey})
	for _, name := range []string{"purse-debit", "purse-credit", "purse-admin"} {
		l.Perform("key generate", app.Values{"name": name, "usage": keyring.Purse, "algorithm": "tdes"})
	}
	l.Perform("product add", app.Values{"file": l.File(samples[0])})
	l.File(samples[1])
	issued := l.File(app.Sample{Name: "purses-issued.csv", Data: []byte(trainingList)})
	for _, purse := range trainingPurses {
		l.Card("demoney", purse.label, app.TrainingCardReader)
		l.Perform("issue", app.Values{"profile": trainingProduct, "input": issued, "reader": app.TrainingCardReader, "count": "1"})
		for _, payment := range purse.payments {
			command := "purse credit"
			if payment[0] == '-' {
				command, payment = "purse debit", payment[1:]
			}
			l.Perform(command, app.Values{"profile": trainingProduct, "reader": app.TrainingCardReader, "amount": payment})
		}
	}
	for n := range 2 {
		l.Card("demoney", fmt.Sprintf("Blank Demoney purse %d", n+1), "")
	}
	return l.Err()
}
