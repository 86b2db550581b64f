// Package views is Samdesk's window. It draws what package app declares, and
// holds neither APDUs nor key bytes.
package views

import (
	"context"
	"errors"
	"io"
	"log"

	"fyne.io/fyne/v2"
	fyneapp "fyne.io/fyne/v2/app"
	"fyne.io/fyne/v2/driver"

	"samdesk/app"
	"samdesk/app/training"
	"samdesk/assets"
	"samdesk/views/internal/ui"
)

// Run shows the window until the operator closes it, and leaves the vault
// locked. The desk may be locked or not; tray is nil outside training. Run
// must be called on the main goroutine.
func Run(desk *app.Desk, tray *training.Tray) error {
	// Without an ID Fyne keeps no preferences file. Settings are in the vault.
	fyneapp.SetMetadata(fyne.AppMetadata{Name: "Samdesk", Icon: assets.WindowIcon(), Migrations: map[string]bool{"fyneDo": true}})
	gui := fyneapp.NewWithID("")
	fyne.SetCurrentApp(stillApp{gui})
	gui.Settings().SetTheme(assets.Theme(assets.System))
	frame, err := openFrame(gui)
	if err != nil {
		return errors.Join(err, desk.Lock())
	}
	ctx, stop := context.WithCancel(context.Background())
	w := newWindow(frame, ui.NewBridge(ctx, nil), desk, tray)
	if quietly(frame.Show); opened(frame) {
		releaseConsole()
		gui.Run()
	} else {
		err = noOpenGL()
		alert(err.Error())
	}
	// The window can also end by a signal. A card in hand is still finished.
	stop()
	w.bridge.Wait()
	return errors.Join(err, w.desk.Lock())
}

// stillApp turns Fyne's animations off. A fading cursor repaints the whole
// window many times a second, all day at a till.
type stillApp struct{ fyne.App }

func (a stillApp) Settings() fyne.Settings { return stillSettings{a.App.Settings()} }

type stillSettings struct{ fyne.Settings }

func (stillSettings) ShowAnimations() bool { return false }

// quietly keeps Fyne's log of a failure from burying the plain message.
func quietly(do func()) {
	defer log.SetOutput(log.Writer())
	log.SetOutput(io.Discard)
	do()
}

// openFrame makes the window, at which Fyne panics if no display answers.
func openFrame(gui fyne.App) (frame fyne.Window, err error) {
	defer func() {
		if recover() != nil {
			err = noDisplay()
		}
	}()
	quietly(func() { frame = gui.NewWindow("Samdesk") })
	return frame, nil
}

func noOpenGL() error {
	return &app.Problem{
		What:   "The window cannot open, because this computer offers no OpenGL 2.1. That is usual over remote desktop and in virtual machines",
		Advice: "Install the graphics driver, or Mesa's software one (Debian: libgl1-mesa-dri; Windows: its opengl32.dll beside samdesk.exe). " + commandLineAdvice,
	}
}

const commandLineAdvice = "Every job also runs without a window: see \"samdesk --help\"."

func noDisplay() error {
	return &app.Problem{
		What:   "The window cannot open, because there is no display",
		Advice: "Start Samdesk from a desktop session, or connect with \"ssh -X\". " + commandLineAdvice,
	}
}

// opened reports whether the system gave Fyne a window. Without OpenGL it does
// not, and Fyne carries on regardless.
func opened(window fyne.Window) bool {
	exists := true
	if native, ok := window.(driver.NativeWindow); ok {
		native.RunNative(func(handle any) {
			switch handle {
			case driver.X11WindowContext{}, driver.WaylandWindowContext{}, driver.WindowsWindowContext{}, driver.MacWindowContext{}:
				exists = false
			}
		})
	}
	return exists
}
