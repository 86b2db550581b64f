package acos_test

import (
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos"
	"samdesk/app/issue"
	"samdesk/app/keyring"
	"samdesk/app/product"
	"samdesk/app/till"
	"samdesk/app/training"
	"samdesk/storage"
)

func TestTheTrainingPursePaysWithTheDebitOnlySAM(t *testing.T) {
	catalog := app.Catalog{issue.Module(), till.Module(), product.Module(), keyring.Module(), fleet.Module(), acos.Module()}
	desk, tray, err := training.Open(t.TempDir(), catalog, training.Options{User: "agent", Vault: storage.Options{Cheap: true}})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = desk.Lock() }()
	for reader, label := range map[string]string{
		app.TrainingSAMReader: "ACOS debit-only SAM (PIN 123456)", app.TrainingCardReader: "Transit purse 4001 (PIN 1234)",
	} {
		if err := tray.Insert(reader, label); err != nil {
			t.Fatal(err)
		}
	}
	in := app.Values{"profile": "Transit purse", "sam-pin": "123456", "amount": "0.60"}
	result, err := desk.Perform(t.Context(), "purse debit", app.Request{In: in}, app.Consent{})
	if err != nil {
		t.Fatal(err)
	}
	if balance := apptest.Decode[struct{ Balance string }](t, result).Balance; balance != "17.00" {
		t.Fatal(balance)
	}
}
