package wizard_test

import (
	"errors"
	"maps"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/readers"
	"samdesk/domain/apdu"
	"samdesk/storage"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
	"samdesk/views/internal/uitest"
	"samdesk/views/internal/wizard"
)

func open(t *testing.T, desk *apptest.Desk, job app.Job, preset app.Values) (*uitest.Driver, *uitest.Host) {
	t.Helper()
	job.Title, job.Summary = "Try it", "A job that exists only in this test."
	d := uitest.New(t)
	return d, d.ShowPanel(desk.Desk, func(c *screen.Context) screen.Panel { return wizard.New(c, job, preset) })
}

func TestEveryKindOfFieldReachesTheJobAndBackLosesNothing(t *testing.T) {
	desk := apptest.New(t)
	colours := app.Fixed(app.Choice{Value: "r", Label: "Red"}, app.Choice{Value: "g", Label: "Green"})
	var got app.Values
	d, host := open(t, desk, app.Job{
		Steps: []app.Step{
			{Title: "Plain", Text: "Some words above the fields.", Fields: []app.Field{
				{Name: "text", Label: "Holder", Help: "Who has it.", Choices: colours},
				{Name: "number", Label: "Count", Kind: app.Number, Min: 1, Max: 9},
				{Name: "one", Label: "Colour", Kind: app.OneOf, Choices: colours},
				{Name: "shade", Label: "Shade of green", When: app.Is("one", "g")},
				{Name: "switch", Label: "Verify", Kind: app.Switch, Default: app.On},
				{Name: "extra", Label: "Extra", Optional: true, Advanced: true},
			}},
			{Title: "Skipped", Fields: []app.Field{{Name: "never", Label: "Never", When: app.Is("one", "b")}}},
			{Title: "Secrets", Fields: []app.Field{
				{Name: "pin", Label: "New PIN", Kind: app.Secret, Repeat: true},
				{Name: "parts", Label: "Components", Kind: app.Secret, Stdin: true, Hint: func(string, app.Values) string { return "Check value ABCDEF" }},
				{Name: "reader", Label: "Readers", Kind: app.CardReader, Multiple: true},
				{Name: "in", Label: "List", Kind: app.InputFile},
				{Name: "out", Label: "Save as", Kind: app.OutputFile, Default: "out.csv"},
				{Name: "folder", Label: "Folder", Kind: app.Folder},
			}},
		},
		Do: func(r *app.Run) (app.Result, error) {
			got = r.In
			return app.Result{Headline: "All heard", Text: "B0080P0TE", Tree: []app.Node{{Label: "MF"}}}, nil
		},
	}, app.Values{"reader": apptest.Card})

	d.Fill("Count", "12")
	d.See("from 1 to 9")
	d.Key(fyne.KeyReturn)
	d.See("This is required.")
	d.Fits("fields")
	d.Type(" Zoë ")
	d.Fill("Count", "3")
	d.Press("Green")
	d.Fill("Shade of green", "moss")
	d.Press("Verify")
	d.Key(fyne.KeyReturn)

	d.Fill("New PIN", "1234")
	d.Key(fyne.KeyReturn)
	d.Type("9")
	d.See("The two entries are not the same.")
	d.Key(fyne.KeyBackspace)
	d.Type("1234")
	d.Fill("Components", "AA")
	d.Press("Add another")
	d.Type("BB")
	d.See("Check value ABCDEF")
	d.Press(apptest.Second + " (empty)")
	list, out := desk.File("list.csv", "x"), filepath.Join(desk.Dir, "out.csv")
	d.Fill("List", list)
	d.Fill("Save as", desk.VaultPath)
	d.See("is the vault")
	d.Fill("Save as", out)
	d.Fill("Folder", desk.Dir)
	d.Fits("secrets")

	d.Key(fyne.KeyEscape)
	d.Press("Red")
	d.Press("Next")
	d.See("New PIN\nEntered, and not shown again.")
	d.Press("Try it")
	d.See("All heard")
	d.Fits("result")
	want := app.Values{
		"text": "Zoë", "number": "3", "one": "r", "switch": "false", "extra": "", "pin": "1234", "parts": "AA\nBB",
		"reader": apptest.Card + "\n" + apptest.Second, "in": list, "out": out, "folder": desk.Dir,
	}
	if !maps.Equal(got, want) {
		t.Errorf("the job got %q, want %q", got, want)
	}
	if d.Key(fyne.KeyReturn); host.Popped != 1 {
		t.Error("Enter on the result did not close the wizard")
	}
}

func TestEachIrreversibleStepIsConfirmedByItselfAndNeverByEnter(t *testing.T) {
	desk := apptest.New(t)
	err := errors.Join(
		desk.Vault.AddOperator("second", apptest.Passphrase, app.Administrator),
		desk.Vault.Update(func(tx *storage.Tx) error { return app.SetPolicy(tx, app.Policy{SecondAdministrator: true}) }))
	if err != nil {
		t.Fatal(err)
	}
	var ran atomic.Bool
	d, _ := open(t, desk, app.Job{Plan: func(*app.Run) (*app.Plan, error) {
		plan := &app.Plan{Summary: "The SAM will be locked.", Button: "Lock it", Sensitive: true, Warnings: []string{"It is the last one"}}
		plan.Do = func() (app.Result, error) { ran.Store(true); return app.Result{Headline: "Locked for good"}, nil }
		plan.AddFact("Serial", "0102030405060708")
		plan.Confirm("The fuse is blown.")
		plan.Confirm("The type is set.")
		return plan, nil
	}}, nil)
	d.See("The SAM will be locked.")
	d.Fits("review")
	for _, key := range []fyne.KeyName{fyne.KeyReturn, fyne.KeyReturn, fyne.KeySpace, fyne.KeyReturn, fyne.KeyReturn} {
		d.Key(key)
	}
	if !d.Shows("Confirm what cannot be undone") || ran.Load() {
		t.Fatalf("one tick of two was enough:\n%s", d.Text())
	}
	d.Key(fyne.KeySpace)
	d.See("Needs a second administrator")
	d.Fill("Their name", "second")
	d.Fill("Their passphrase", apptest.Passphrase)
	d.Key(fyne.KeyReturn)
	d.See("Locked for good")
}

// refusing is a card that answers every command with 6982.
type refusing struct{}

func (refusing) Transmit([]byte) ([]byte, error) { return []byte{0x69, 0x82}, nil }
func (refusing) Reset() error                    { return nil }
func (refusing) ATR() []byte                     { return []byte{0x3B, 0x00} }

func TestRunPagePromptsTracesAndCancelsBetweenCards(t *testing.T) {
	desk := apptest.New(t)
	d, _ := open(t, desk, app.Job{Do: func(r *app.Run) (app.Result, error) {
		var card readers.Reader
		for n := 0; ; n++ {
			r.Progress(n, 3)
			var err error
			if card, err = r.AwaitCard(apptest.Card, card, "Insert the next card."); err != nil {
				return app.Result{Headline: app.Count(n, "card") + " done"}, err
			}
			err = r.Hold(apptest.Card, apdu.Dialect{}, func(card apdu.Card) error {
				_, err := card.Transmit([]byte{0x00, 0x20, 0x00, 0x80, 0x02, 0x47, 0x11})
				return err
			})
			if err != nil {
				return app.Result{}, err
			}
		}
	}}, nil)
	d.See("Insert the next card")
	desk.Insert(apptest.Card, refusing{})
	d.See("1 of 3")
	d.Press("Commands sent to the card")
	d.See("VERIFY")
	d.Fits("run")
	if d.Shows("47 11") {
		t.Error("the trace shows a PIN")
	}
	d.Press("Cancel")
	d.See("1 card done")
}

func TestAProblemSaysWhatHappenedThenTheCardThenTheAdviceThenTheStatus(t *testing.T) {
	var runs atomic.Int32
	d, _ := open(t, apptest.New(t), app.Job{Do: func(*app.Run) (app.Result, error) {
		runs.Add(1)
		return app.Result{}, &app.Problem{What: "The answer was lost", Card: app.MaybeChanged, Advice: "Present it again", Err: apdu.Status(0x6982)}
	}}, nil)
	d.See("IN DOUBT")
	d.Fits("problem")
	rest := d.Text()
	for _, words := range []string{"The answer was lost.", "The card may have been changed.", "Present it again.", "Status word 6982"} {
		var found bool
		if _, rest, found = strings.Cut(rest, words); !found {
			t.Fatalf("%q is missing or out of order:\n%s", words, d.Text())
		}
	}
	if d.Key(fyne.KeyReturn); d.Shows("Try again") || runs.Load() != 1 {
		t.Error("what is in doubt can be sent again")
	}
}

func TestAWrongPINIsNotOfferedAgain(t *testing.T) {
	d, _ := open(t, apptest.New(t), app.Job{Do: func(*app.Run) (app.Result, error) { return app.Result{}, apdu.Status(0x63C2) }}, nil)
	if d.See("Status word 63C2"); d.Shows("Try again") {
		t.Error("one press would spend another try")
	}
}

func TestTheLastTryIsSpentOnlyAfterAsking(t *testing.T) {
	d, _ := open(t, apptest.New(t), app.Job{Do: func(r *app.Run) (app.Result, error) {
		if !r.LastTry {
			return app.Result{}, app.ErrLastTry
		}
		return app.Result{Headline: "It worked"}, nil
	}}, nil)
	d.See("This would be the last try")
	if !uitest.After[*ui.Button](d, "Close").Disabled() {
		t.Error("the last try needs no tick")
	}
	uitest.After[*ui.Check](d, "").SetChecked(true)
	d.Press("Use the last try")
	d.See("It worked")
}

func TestThePlansObjectionLeadsBackToItsField(t *testing.T) {
	name := app.Field{Name: "name", Label: "Name"}
	d, host := open(t, apptest.New(t), app.Job{Steps: app.Ask("Key", name), Plan: func(*app.Run) (*app.Plan, error) {
		return nil, &app.FieldError{Field: name, Err: errors.New("that name is taken")}
	}}, app.Values{"name": "kmc"})
	d.See("That name is taken.")
	d.Type("2")
	d.Key(fyne.KeyEscape)
	d.Press("Stay")
	if text := uitest.After[*ui.Entry](d, "Name").Text; text != "kmc2" || host.Popped != 0 {
		t.Errorf("the entry holds %q, and the wizard closed %d times", text, host.Popped)
	}
}
