package views

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/fleet"
	"samdesk/storage"
	"samdesk/views/internal/ui"
	"samdesk/views/internal/uitest"
	"samdesk/views/internal/wizard"
)

func TestEveryStepOfEveryJobFits(t *testing.T) {
	w := openTraining(t, "admin")
	for _, job := range w.desk.Catalog.Jobs() {
		for i := range job.Steps {
			// Turn the steps round so that this one is first, and show all its fields.
			turned := job
			turned.Steps = slices.Concat(job.Steps[i:], job.Steps[:i])
			fields := slices.Clone(turned.Steps[0].Fields)
			for j := range fields {
				fields[j].When, fields[j].Advanced, fields[j].CommandOnly = nil, false, false
			}
			if turned.Steps[0].Fields = fields; len(fields) == 0 {
				continue
			}
			w.session.show(wizard.New(w.session.Context, turned, nil))
			w.Until(job.Command, func() bool { return w.Shows(fields[0].Label) && w.Shows("Cancel") })
			w.Fits(fmt.Sprintf("job-%s-%d", strings.ReplaceAll(job.Command, " ", "-"), i+1))
		}
	}
}

func TestKeysAreEnteredInComponentsAndShownByCheckValue(t *testing.T) {
	desk := apptest.New(t)
	w := openWindow(t, desk.Desk, nil)
	w.Press("Keys")
	w.See("No keys yet")
	w.Press("Enter components")
	w.Fill("Name", "kmc")
	w.Choose("Usage", "(kmc)")
	w.Press("Triple DES")
	w.Press("Next")
	w.Fill("Key in hex", "11111111111111112222222222222222")
	w.Press("Add another")
	w.enterText("51505352555457566A6B68696E6F6C6D")
	w.Press("Save the key")
	w.Press("Done")
	// The components make the test key 40…4F.
	w.See("8BAF47")
	uitest.After[*ui.Table](w.Driver, "").Select(0)
	w.See("imported from 2 components")
	w.See("Needed by\nNothing")
	w.Fits("key-details")
}

func TestASAMIsMarkedLostFromItsDetails(t *testing.T) {
	desk := apptest.New(t)
	err := fleet.Record(desk.Desk, "ACOS6-SAM", "0102030405060708", app.Entry{Kind: "sam.made"}, func(sam *fleet.SAM) {
		sam.Role, sam.State, sam.Holder = "top-up", fleet.InService, "Till 2"
		sam.Counters = []app.Fact{{Name: "Uses left", Value: "4711"}}
	})
	if err != nil {
		t.Fatal(err)
	}
	w := openWindow(t, desk.Desk, nil)
	w.Press("SAMs")
	w.See("Till 2")
	uitest.After[*ui.Table](w.Driver, "").Select(0)
	w.See("Uses left\n4711")
	w.Press("Mark lost")
	w.Fill("Reason", "till stolen")
	w.Press("Next")
	w.See("Rotate them.")
	w.Key(fyne.KeyReturn)
	w.Press("Done")
	w.See("Mark found")
	w.Fits("sam-details")
}

func TestHistoryPagesFiltersAndExports(t *testing.T) {
	desk := apptest.New(t)
	err := desk.Vault.Update(func(tx *storage.Tx) error {
		for n := 1; n <= 150; n++ {
			if err := desk.Log(tx, app.Entry{Kind: "card.issued", Card: fmt.Sprint("card-", n%50), Summary: fmt.Sprintf("Row %d issued", n)}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	w := openWindow(t, desk.Desk, nil)
	w.Press("History")
	if w.See("Row 150 issued"); w.Shows("Row 50 issued") {
		t.Error("the first page holds more than a page")
	}
	w.Press("Older")
	w.See("Entries 101 to 151")
	uitest.After[*ui.Table](w.Driver, "").Select(1)
	w.Fits("history-details")
	w.Press("This card's history")
	w.See("Entries 1 to 3,")

	path := filepath.Join(desk.Dir, "card.csv")
	w.Press("Export as CSV")
	w.Press("Next")
	w.Fill("Save as", path)
	w.Key(fyne.KeyReturn)
	w.See("3 lines of history saved")
	if text, err := os.ReadFile(path); !strings.Contains(string(text), "Row 149 issued") {
		t.Errorf("the export holds %q (%v)", text, err)
	}
}
