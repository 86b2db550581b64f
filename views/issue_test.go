package views

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/history"
	"samdesk/views/internal/ui"
	"samdesk/views/internal/uitest"
)

const insertBlank = "Insert a new blank EMV card"

func (w trial) issuedCards(t *testing.T) int {
	t.Helper()
	entries, err := history.Page(w.desk, history.Query{Kind: "card.issued", Outcome: app.Done}, 100)
	if err != nil {
		t.Fatal(err)
	}
	count := 0
	for _, entry := range entries {
		if strings.HasPrefix(entry.Card, "999901******00") {
			count++
		}
	}
	return count
}

func TestANewcomerIssuesThreeCardsByKeyboardAlone(t *testing.T) {
	w := openTraining(t, "issuer")
	w.TabTo("New here? Issue three sample cards")
	w.Key(fyne.KeyReturn)
	w.See("Several readers share the batch.")
	w.Key(fyne.KeyReturn)
	w.See("SAMPLE/CHARLIE")
	w.See("Card number")
	w.Fits("issue-review")
	w.Key(fyne.KeyReturn)
	for _, progress := range []string{"0 of 3", "1 of 3", "2 of 3"} {
		w.Until(progress, func() bool { return w.Shows(progress) && w.Shows(insertBlank) })
		w.Fits("issue-run")
		w.Key(fyne.KeySpace)
	}
	w.See("3 cards issued")
	w.TabTo("Commands sent to the card")
	w.Key(fyne.KeySpace)
	w.See("STORE DATA")
	w.Fits("issue-result")
	w.Key(fyne.KeyEscape)
	w.See("In " + app.TrainingCardReader)
	w.Fits("desk-card")
	if n := w.issuedCards(t); n != 3 {
		t.Errorf("history has %d issued cards", n)
	}
}

// startBatch goes through the wizard's steps as far as the review.
func (w trial) startBatch(t *testing.T, list string) {
	t.Helper()
	w.Press("Issue cards")
	w.Press("Start a batch")
	w.Choose("Product", "Staff card")
	w.Press("Next")
	if w.See("Sample: staff.csv"); w.Shows("Sample: purses.csv") {
		t.Error("another product's list is offered")
	}
	w.Choose("", "Another file…")
	w.enterText(list)
	w.See("Several readers share the batch.")
	w.Press("Next")
}

func TestABadListIsRefusedWithItsRowsAndBackKeepsTheAnswers(t *testing.T) {
	w := openTraining(t, "issuer")
	sample, err := os.ReadFile(filepath.Join(w.tray.Files(), "staff.csv"))
	if err != nil {
		t.Fatal(err)
	}
	list := filepath.Join(t.TempDir(), "damaged.csv")
	if err := os.WriteFile(list, regexp.MustCompile(`999901\d+29`).ReplaceAll(sample, []byte("9.99901E+15")), 0o600); err != nil {
		t.Fatal(err)
	}
	w.startBatch(t, list)
	w.See("spreadsheet")
	w.Fits("issue-refused")
	w.Key(fyne.KeyEscape)
	w.See("Several readers share the batch.")
	w.Key(fyne.KeyEscape)
	w.See("Every row is checked")
	if kept := uitest.After[*ui.Entry](w.Driver, "").Text; kept != list {
		t.Errorf("the list is now %q", kept)
	}
}

func TestACardPulledFromTheTrayHoldsItsRowUntilDecided(t *testing.T) {
	w := openTraining(t, "issuer")
	w.startBatch(t, filepath.Join(w.tray.Files(), "staff.csv"))
	w.Press("Issue 3 cards")
	w.See(insertBlank)
	w.Press("Card tray")
	w.Fits("tray")
	w.Fill("Or pull the card out after command", "7")
	w.Key(fyne.KeyReturn)
	w.Press(insertBlank)
	w.See("The card may have been changed.")
	if w.Fits("issue-pulled"); w.Shows("`samdesk") {
		t.Errorf("the window sends the operator to the command line:\n%s", w.Text())
	}
	if !w.Shows("Put the card aside.") || w.Shows("Put the same card back") {
		t.Errorf("the advice does not fit a card that cannot be finished:\n%s", w.Text())
	}
	w.Press("Close")
	w.See("Held: Staff card, row 2")
	w.Fits("issue-held")

	w.Press("Decide")
	w.See("Reason")
	w.Choose("Decision", "again")
	w.Fill("Reason", "card destroyed")
	w.Press("Next")
	w.Choose("", "no two cards carry this row")
	w.Press("Record the decision")
	w.Press("Done")
	w.Until("the row to be free", func() bool { return w.Shows("Unfinished batch: Staff card") && !w.Shows("Held:") })
}

func TestOnlyListsThatCanStillBeIssuedAreOffered(t *testing.T) {
	w := openTraining(t, "issuer")
	w.Press("Issue cards")
	w.Press("Start a batch")
	w.Choose("Product", "Canteen purse")
	w.Press("Next")
	if w.See("Sample: purses.csv"); strings.Count(w.Text(), "Sample: ") != 1 {
		t.Errorf("used or foreign lists are offered:\n%s", w.Text())
	}
}

func TestARefusedKeyIsNotOfferedAgain(t *testing.T) {
	w := openTraining(t, "issuer")
	if err := w.tray.Insert(app.TrainingCardReader, "EMV card with factory keys"); err != nil {
		t.Fatal(err)
	}
	w.startBatch(t, filepath.Join(w.tray.Files(), "staff.csv"))
	w.Press("Issue 3 cards")
	w.See("Key doctor")
	if w.Fits("key-doctor"); w.Shows("Try again") {
		t.Error("the window offers to spend another of the card's tries")
	}
}
