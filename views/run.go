// Package views is Samdesk's window. It draws what package app declares, and
// holds neither APDUs nor key bytes.
package views

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"runtime"
	"strings"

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
	if runtime.GOOS == "linux" && os.Getenv("DISPLAY") == "" && os.Getenv("WAYLAND_DISPLAY") == "" {
		return errors.Join(noDisplay(), desk.Lock())
	}
	fyneapp.SetMetadata(fyne.AppMetadata{Name: "Samdesk", Icon: assets.WindowIcon(), Migrations: map[string]bool{"fyneDo": true}})
	gui := fyneapp.NewWithID("app.samdesk")
	gui.Settings().SetTheme(assets.Theme(assets.System))
	ctx, stop := context.WithCancel(context.Background())
	w := newWindow(gui.NewWindow("Samdesk"), ui.NewBridge(ctx, nil), desk, tray)
	err := show(w.Window)
	if err == nil {
		releaseConsole()
		gui.Run()
	}
	// The window can also end by a signal. A card in hand is still finished.
	stop()
	w.bridge.Wait()
	return errors.Join(err, w.desk.Lock())
}

// show opens the window. Fyne reports a failure only in its log, and then
// panics if there is no display, or carries on without a window if there is no
// OpenGL.
func show(window fyne.Window) (err error) {
	var logged bytes.Buffer
	defer log.SetOutput(log.Writer())
	log.SetOutput(&logged)
	defer func() {
		if fault := recover(); fault != nil {
			if !bytes.Contains(logged.Bytes(), []byte("failed to initialise GLFW")) && !strings.Contains(fmt.Sprint(fault), "NotInitialized") {
				panic(fault)
			}
			err = noDisplay()
		}
	}()
	window.Show()
	if opened(window) {
		return nil
	}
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
