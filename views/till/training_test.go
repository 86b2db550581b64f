package till

import (
	"errors"
	"strings"
	"testing"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/catalog"
	"samdesk/app/training"
	"samdesk/storage"
	"samdesk/views/internal/uitest"
)

// The agent never chooses a product: the till turns to each card's own.
func TestEveryTrainingPurseIsToppedUpAndSettled(t *testing.T) {
	desk, tray, err := training.Open(t.TempDir(), catalog.All(), training.Options{User: "agent", Vault: storage.Options{Cheap: true}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = desk.Lock() })
	insert := func(reader, words string) {
		t.Helper()
		for _, card := range tray.Cards() {
			if strings.Contains(card.Label, words) && tray.Insert(reader, card.Label) == nil {
				return
			}
		}
		t.Fatalf("the tray has no %q", words)
	}
	d := uitest.New(t)
	d.ShowPanel(desk, New)
	for _, c := range []struct{ card, sam, pin, extra, done string }{
		{"Canteen purse 2002", "", "", "", ""},
		{"Transit purse 4001", "ACOS top-up SAM", "123456", "Revoke the debit of 1.00 EUR", "Revocation of 1.00 EUR"},
		{"NCMC metro card", "Combo SAM", "1234", "Auto top-up of 200.00 INR", "Auto top-up of 200.00 INR"},
	} {
		insert(app.TrainingCardReader, c.card)
		if c.sam != "" {
			d.See("Put the till's SAM")
			insert(app.TrainingSAMReader, c.sam)
			d.See("Unlock the SAM")
			enter(d, c.pin)
		}
		d.Press("5")
		d.Press("Practise: confirm, and pull the card out")
		d.See("1 payment in doubt")
		insert(app.TrainingCardReader, c.card)
		d.See("Settled: the payment was made")
		d.See("Top up at most")
		enter(d, "1")
		d.See("Take the cash")
		d.Key(fyne.KeyReturn)
		d.See("is done")
		d.See("Top up at most")
		d.Fits("till-" + strings.Fields(c.card)[0])
		if c.extra != "" {
			d.Key(fyne.KeyUp)
			enter(d, "1")
			d.Press("Confirm")
			d.See("Debit of 1.00")
			d.Press(c.extra)
			d.Press("Confirm")
			d.See(c.done + " is done")
			d.Press("Cash top-up")
		}
		if err := errors.Join(tray.Remove(app.TrainingCardReader), tray.Remove(app.TrainingSAMReader)); err != nil {
			t.Fatal(err)
		}
		d.See("Present a card")
	}
}
