package views

import (
	"os"
	"path/filepath"
	"testing"
)

func TestClosingAShiftProposesAFileForItsReport(t *testing.T) {
	w := openTraining(t, "agent")
	w.Press("Till")
	w.Press("Open a shift")
	w.See("Cash in the drawer")
	w.Fill("Cash in the drawer", "100")
	w.Choose("Currency", "EUR")
	w.Press("Next")
	w.Press("Done")
	w.Press("Close the shift")
	w.See("Count the cash")
	w.enterText("100")
	w.See("Cash expected")
	w.Press("Close the shift")
	w.Press("Save the report")
	w.Press("Report on a shift")
	w.See("Saved as")
	if _, err := os.Stat(filepath.Join(w.tray.Files(), "shift-1.pdf")); err != nil {
		t.Error(err)
	}
}
