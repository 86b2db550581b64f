package views

import (
	"errors"
	"path/filepath"
	"regexp"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/catalog"
	"samdesk/app/readers"
	"samdesk/app/training"
	"samdesk/assets"
	"samdesk/domain/apdu"
	"samdesk/storage"
	"samdesk/views/internal/ui"
	"samdesk/views/internal/uitest"
)

var trainingOptions = training.Options{Vault: storage.Options{Cheap: true}}

// trial is the whole window under Fyne's test driver.
type trial struct {
	*uitest.Driver
	*window
}

func openWindow(t *testing.T, desk *app.Desk, tray *training.Tray) trial {
	t.Helper()
	var w *window
	t.Cleanup(func() {
		if err := w.desk.Lock(); err != nil {
			t.Error(err)
		}
	})
	d := uitest.New(t)
	w = newWindow(d.Window, d.Bridge, desk, tray)
	return trial{d, w}
}

func openTraining(t *testing.T, user string) trial {
	t.Helper()
	options := trainingOptions
	options.User = user
	desk, tray, err := training.Open(t.TempDir(), catalog.All(), options)
	if err != nil {
		t.Fatal(err)
	}
	return openWindow(t, desk, tray)
}

func (w trial) enterText(text string) {
	w.Type(text)
	w.Key(fyne.KeyReturn)
}

func TestFirstRunUnlockAndRecoveryByKeyboard(t *testing.T) {
	desk := app.NewDesk(filepath.Join(t.TempDir(), "new", "samdesk.vault"), readers.NewVirtual(), catalog.All())
	desk.VaultOptions.Cheap = true
	w := openWindow(t, desk, nil)
	w.See("No reader is connected.")
	w.Fits("first-run")
	w.enterText(apptest.Passphrase)
	w.enterText(apptest.Passphrase + "x")
	w.See("The two entries are not the same.")
	w.Key(fyne.KeyBackspace)
	w.Key(fyne.KeyReturn)

	w.See("Your recovery code")
	w.Fits("recovery-code")
	codes := regexp.MustCompile(`\w{5}(-\w{5}){4}`)
	code := codes.FindString(w.Text())
	if w.Key(fyne.KeyReturn); !w.Shows(code) {
		t.Fatal("Enter alone dismissed the recovery code")
	}
	w.Key(fyne.KeySpace)
	w.Key(fyne.KeyReturn)
	w.See("Plug in a card reader")

	w.TabTo("Lock")
	w.Key(fyne.KeySpace)
	w.See("Samdesk is locked")
	w.enterText("a wrong passphrase")
	w.See("Wrong operator name or passphrase.")
	w.Fits("unlock")
	w.TabTo("Forgotten it? Use the recovery code")
	w.Key(fyne.KeyReturn)
	w.See("Recovery code")
	w.Type(code)
	w.Fill("New passphrase", "another long passphrase")
	w.Key(fyne.KeyReturn)
	w.enterText("another long passphrase")
	w.See("shown only once")
	if next := codes.FindString(w.Text()); next == "" || next == code {
		t.Errorf("the code after recovery is %q", next)
	}
	w.Key(fyne.KeySpace)
	w.Key(fyne.KeyReturn)
	w.See("Samdesk is locked")
	w.enterText("another long passphrase")
	w.See("Needs attention")
}

func TestTheSidebarFollowsTheRoleAndEveryScreenFits(t *testing.T) {
	everyone := []app.Screen{app.DeskScreen, app.HistoryScreen, app.SettingsScreen}
	for user, own := range map[string][]app.Screen{
		"admin":  {app.IssueScreen, app.TillScreen, app.SAMsScreen, app.KeysScreen, app.ToolsScreen},
		"issuer": {app.IssueScreen, app.ToolsScreen},
		"agent":  {app.TillScreen},
	} {
		t.Run(user, func(t *testing.T) {
			w := openTraining(t, user)
			for _, p := range places() {
				want := slices.Contains(everyone, p.screen) || slices.Contains(own, p.screen)
				if _, listed := w.session.buttons[p.screen]; listed != want {
					t.Errorf("%s is listed: %v", p.screen, listed)
				}
				if !want {
					continue
				}
				w.session.turnTo(p.screen)
				w.Settle()
				w.Fits(user + "-" + string(p.screen))
				if ui.FocusLost() {
					t.Errorf("%s opens without the keyboard on anything", p.screen)
				}
			}
		})
	}
}

// busyDesk has a job that waits for a card, and then holds it until released.
type busyDesk struct {
	trial
	desk    *apptest.Desk
	minutes atomic.Int64
	release chan struct{}
	ended   atomic.Bool
}

// idleCard answers nothing of interest.
type idleCard struct{}

func (idleCard) Transmit([]byte) ([]byte, error) { return []byte{0x6D, 0x00}, nil }
func (idleCard) Reset() error                    { return nil }
func (idleCard) ATR() []byte                     { return []byte{0x3B, 0x00} }

func startSlowJob(t *testing.T) *busyDesk {
	t.Helper()
	b := &busyDesk{release: make(chan struct{})}
	b.desk = apptest.New(t, app.Module{Name: "slow", Jobs: []app.Job{{Command: "slow", Title: "Write slowly", Do: func(r *app.Run) (app.Result, error) {
		if _, err := r.AwaitCard(apptest.Card, readers.Reader{}, "Insert a card."); err != nil {
			return app.Result{}, err
		}
		return app.Result{Headline: "Written"}, r.Hold(apptest.Card, apdu.Dialect{}, func(apdu.Card) error {
			r.Say("Writing")
			select {
			case <-b.release:
			case <-t.Context().Done():
			}
			err := r.Record(app.Entry{Kind: "card.issued"})
			b.ended.Store(err == nil)
			return err
		})
	}}}})
	b.desk.Now = func() time.Time { return time.Unix(60*b.minutes.Load(), 0) }
	b.trial = openWindow(t, b.desk.Desk, nil)
	b.session.Open(app.Action{Command: "slow"})
	b.See("Insert a card")
	return b
}

// idle lets minutes pass without use, and reports whether the desk locked.
func (b *busyDesk) idle(minutes int64) bool {
	b.session.lockIfIdle()
	b.minutes.Add(minutes)
	b.session.lockIfIdle()
	return b.session == nil
}

func TestAnIdleDeskLocksWhileAJobWaitsForACard(t *testing.T) {
	b := startSlowJob(t)
	if b.idle(9) {
		t.Fatal("it locked early")
	}
	b.Key(fyne.KeyPageDown)
	if b.idle(9) {
		t.Fatal("a key did not count as use")
	}
	b.idle(1)
	b.See("Locked after 10 minutes without use.")
	if err := b.desk.Record(app.Entry{Kind: "test"}); !errors.Is(err, storage.ErrClosed) {
		t.Errorf("the vault is still open: %v", err)
	}
}

func TestAnIdleDeskNeverLocksInTheMiddleOfACard(t *testing.T) {
	b := startSlowJob(t)
	b.desk.Insert(apptest.Card, idleCard{})
	b.See("Writing")
	if b.idle(60) {
		t.Fatal("it locked with a card in hand")
	}
	b.Press("History")
	b.See("A job is still running")
	b.Key(fyne.KeyReturn)
	close(b.release)
	b.See("Written")
	if !b.idle(10) {
		t.Error("it did not lock afterwards")
	}
}

func TestClosingTheWindowFinishesTheCardFirst(t *testing.T) {
	b := startSlowJob(t)
	closed, recordedFirst := false, false
	b.SetOnClosed(func() { closed, recordedFirst = true, b.ended.Load() })
	b.desk.Insert(apptest.Card, idleCard{})
	b.See("Writing")
	b.askToClose()
	b.Press("Stop and close")
	b.See("Finishing the card")
	close(b.release)
	b.Until("the window to close", func() bool { return closed })
	if !recordedFirst {
		t.Error("the window closed before the card's outcome was recorded")
	}
}

func TestSettingsAreSavedAndASlotIsConfirmedByProbing(t *testing.T) {
	desk := apptest.New(t)
	desk.Insert(apptest.SAM, idleCard{})
	w := openWindow(t, desk.Desk, nil)
	w.See("Unknown card")
	w.Press("Settings")
	w.Press("Dark")
	w.Press("30 minutes")
	slot := uitest.After[*ui.Select](w.Driver, "SAM slot")
	w.Until("the readers", func() bool { return len(slot.Options) > 1 })
	slot.SetSelected(apptest.SAM)
	w.See("What it holds is not a SAM")
	w.Until("the settings to be saved", func() bool {
		saved, err := desk.Settings()
		return err == nil && saved == app.Settings{IdleMinutes: 30, Theme: "dark", SAMReader: apptest.SAM}
	})
	if w.shade != assets.Dark {
		t.Errorf("the shade is %q", w.shade)
	}
}
