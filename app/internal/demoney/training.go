package demoney

import (
	"errors"
	"fmt"

	"samdesk/app"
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
	var err error
	perform := func(command string, in app.Values) {
		if err == nil {
			_, err = t.Perform(command, in)
		}
	}
	perform("key import", app.Values{"name": "demoney-initial", "usage": keyring.Purse, "algorithm": "tdes", "value": testKey})
	for _, name := range []string{"purse-debit", "purse-credit", "purse-admin"} {
		perform("key generate", app.Values{"name": name, "usage": keyring.Purse, "algorithm": "tdes"})
	}
	profileFile, profileErr := t.File(samples[0])
	_, listErr := t.File(samples[1])
	issued, issuedErr := t.File(app.Sample{Name: "purses-issued.csv", Data: []byte(trainingList)})
	err = errors.Join(err, profileErr, listErr, issuedErr)
	perform("product add", app.Values{"file": profileFile})
	for _, purse := range trainingPurses {
		_, cardErr := t.Card("demoney", purse.label)
		err = errors.Join(err, cardErr, t.Insert(app.TrainingCardReader, purse.label))
		perform("issue", app.Values{"profile": trainingProduct, "input": issued, "reader": app.TrainingCardReader, "count": "1"})
		for _, payment := range purse.payments {
			command := "purse credit"
			if payment[0] == '-' {
				command, payment = "purse debit", payment[1:]
			}
			perform(command, app.Values{"profile": trainingProduct, "reader": app.TrainingCardReader, "amount": payment})
		}
	}
	for n := range 2 {
		_, cardErr := t.Card("demoney", fmt.Sprintf("Blank Demoney purse %d", n+1))
		err = errors.Join(err, cardErr)
	}
	return err
}
