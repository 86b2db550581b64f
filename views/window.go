package views

import (
	"context"
	"strconv"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/driver/desktop"

	"samdesk/app"
	"samdesk/app/training"
	"samdesk/assets"
	"samdesk/views/internal/ui"
)

// window is the program's one window, which shows either the gate of a locked
// desk or an operator's session.
type window struct {
	fyne.Window
	bridge *ui.Bridge
	// desk is the present one: unlocked during a session, and otherwise locked.
	desk  *app.Desk
	tray  *tray
	shade assets.Shade
	// practise opens the training desk beside a real one.
	practise func(context.Context) error

	body    *fyne.Container
	status  *statusBar
	stage   *stage
	session *session
}

func newWindow(frame fyne.Window, bridge *ui.Bridge, desk *app.Desk, cards *training.Tray) *window {
	w := &window{Window: frame, bridge: bridge, desk: desk, body: ui.Slot(), practise: runTrainingDesk}
	var banner fyne.CanvasObject
	if cards != nil {
		w.tray = newTray(w, cards)
		banner = w.tray.banner()
		ui.SetFolder(cards.Files())
		frame.SetTitle("Samdesk (training)")
	}
	w.status = newStatusBar(w)
	frame.SetPadded(false)
	frame.SetContent(ui.Slot(ui.Sensor(), ui.Sized(leastWidth, leastHeight, ui.Spaced(0, banner, ui.Grow(w.body), ui.Rule(), w.status.content))))
	frame.Resize(fyne.NewSize(ui.WindowWidth, ui.WindowHeight))
	frame.Canvas().SetOnTypedKey(ui.PassKey)
	frame.SetCloseIntercept(w.askToClose)
	w.addShortcuts()
	if desk.Vault != nil {
		w.enter(desk)
	} else {
		w.showGate("")
	}
	return w
}

// The window cannot be made smaller than this.
const leastWidth, leastHeight = 960, 620

// newStage ends what the window shows, and returns an empty stage for the desk.
func (w *window) newStage() *stage {
	if w.stage != nil {
		w.stage.end()
	}
	ui.CloseDialogs()
	w.stage = newStage(w.desk, w.bridge)
	if w.tray != nil {
		w.stage.Tray, w.stage.Samples = w.tray.help, w.tray.Files()
	}
	return w.stage
}

// enter starts a session on an unlocked desk.
func (w *window) enter(desk *app.Desk) {
	w.desk = desk
	w.session = newSession(w)
	ui.Fill(w.body, w.session.content)
	w.session.turnTo(app.DeskScreen)
}

// lock ends the session, lets its work finish, and closes the vault.
func (w *window) lock(why string) {
	ended, unlocked, locked := w.stage.Bridge, w.desk, *w.desk
	locked.Vault = nil
	w.session, w.desk = nil, &locked
	w.newStage()
	ui.Fill(w.body, ui.Empty(assets.Lock, "Locking…", ""))
	w.bridge.Go(func(context.Context) error {
		ended.Wait()
		return unlocked.Lock()
	}, func(err error) {
		if err != nil {
			why = err.Error()
		}
		w.showGate(why)
	})
}

func (w *window) askToClose() {
	if len(w.stage.Tasks()) == 0 {
		w.stage.leave(w.Close)
		return
	}
	ui.CloseDialogs()
	ui.Confirm(ui.Question{
		Title: "A job is still running", Yes: "Stop and close", No: "Carry on", Risky: true,
		Detail: "Samdesk finishes the card that it is writing, records the outcome, and then closes.",
	}, func() {
		stage := w.stage
		stage.end()
		ui.Fill(w.body, ui.Empty(assets.Reader, "Finishing the card…", "Leave it in the reader until the window closes."))
		w.bridge.Go(func(context.Context) error {
			stage.Bridge.Wait()
			return nil
		}, func(error) { w.Close() })
	})
}

func (w *window) addShortcuts() {
	add := func(key fyne.KeyName, do func(*session)) {
		w.Canvas().AddShortcut(&desktop.CustomShortcut{KeyName: key, Modifier: fyne.KeyModifierShortcutDefault}, func(fyne.Shortcut) {
			if ui.Typed(); w.session != nil && w.Canvas().Overlays().Top() == nil {
				do(w.session)
			}
		})
	}
	add(fyne.KeyL, (*session).askToLock)
	add(fyne.KeyK, (*session).findTask)
	add(fyne.KeyT, func(*session) {
		if w.tray != nil {
			w.tray.open("")
		}
	})
	for i := range places() {
		add(fyne.KeyName(strconv.Itoa(i+1)), func(s *session) {
			if i < len(s.places) {
				s.goTo(s.places[i].screen)
			}
		})
	}
}

// setShade changes the theme, which stays as it is while the desk is locked.
func (w *window) setShade(shade assets.Shade) {
	if shade != w.shade {
		w.shade = shade
		fyne.CurrentApp().Settings().SetTheme(assets.Theme(shade))
	}
}
