// Package uitest drives screens with Fyne's test driver, as an operator would:
// by the words on screen and by the keyboard.
package uitest

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"image/png"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/test"

	"samdesk/assets"
	"samdesk/views/internal/ui"
)

// patience bounds a wait on a busy machine. It measures nothing.
const patience = 90 * time.Second

// Driver is a window of 1024×700 whose UI goroutine is the test's. Fyne has
// one current app, so tests that use a Driver cannot run in parallel.
type Driver struct {
	App    fyne.App
	Window fyne.Window
	Bridge *ui.Bridge

	t      testing.TB
	mu     sync.Mutex
	posted []func()
	wake   chan struct{}
}

// New opens an empty window. Call it after making the desk, so that its work
// has ended before the desk is cleaned up.
func New(t testing.TB) *Driver {
	t.Helper()
	d := &Driver{t: t, App: test.NewTempApp(t), wake: make(chan struct{}, 1)}
	d.App.Settings().SetTheme(assets.Theme(assets.Shade(cmp.Or(os.Getenv("SAMDESK_TEST_SHADE"), "light"))))
	d.Window = d.App.NewWindow("")
	d.Window.SetPadded(false)
	d.Window.Canvas().SetOnTypedKey(ui.PassKey)
	ctx, cancel := context.WithCancel(context.Background())
	d.Bridge = ui.NewBridge(ctx, d.post)
	t.Cleanup(func() {
		cancel()
		d.Bridge.Wait()
	})
	return d
}

func (d *Driver) post(f func()) {
	d.mu.Lock()
	d.posted = append(d.posted, f)
	d.mu.Unlock()
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

// Show puts content in the window.
func (d *Driver) Show(content fyne.CanvasObject) {
	d.Window.SetContent(content)
	d.layOut()
}

// layOut does what the real driver does before each frame.
func (d *Driver) layOut() {
	d.Window.Resize(fyne.NewSize(ui.WindowWidth, ui.WindowHeight))
	for range 2 {
		for o := range ui.Walk(d.top()) {
			if c, ok := o.(*fyne.Container); ok && c.Layout != nil {
				c.Layout.Layout(c.Objects, c.Size())
			}
		}
	}
}

func (d *Driver) top() fyne.CanvasObject { return ui.Top(d.Window.Canvas()) }

// Until runs what the bridge posts until a condition holds.
func (d *Driver) Until(what string, holds func() bool) {
	d.t.Helper()
	deadline := time.After(patience)
	for {
		d.mu.Lock()
		posted := d.posted
		d.posted = nil
		d.mu.Unlock()
		for _, f := range posted {
			f()
		}
		if holds() {
			return
		}
		select {
		case <-d.wake:
		case <-time.After(50 * time.Millisecond):
		case <-deadline:
			d.t.Fatalf("waited in vain for %s; the screen says:\n%s", what, d.Text())
		}
	}
}

// Settle runs what the bridge posts until it has been quiet for a moment. It is
// for looking at a screen; to wait for something, use [Driver.Until].
func (d *Driver) Settle() {
	for {
		d.Until("nothing", func() bool { return true })
		select {
		case <-d.wake:
		case <-time.After(100 * time.Millisecond):
			return
		}
	}
}

// Text returns the words on screen, or in the top dialog, a line each.
func (d *Driver) Text() string {
	var lines []string
	for o := range ui.Walk(d.top()) {
		switch o := o.(type) {
		case *ui.Text:
			lines = append(lines, o.Text)
		case *ui.Select:
			lines = append(lines, o.Selected)
		case interface{ Rows() [][]ui.Cell }:
			for _, row := range o.Rows() {
				for _, cell := range row {
					lines = append(lines, cell.Text)
				}
			}
		}
	}
	return strings.Join(slices.DeleteFunc(lines, func(line string) bool { return line == "" }), "\n")
}

// Shows reports whether some words are on screen now.
func (d *Driver) Shows(words string) bool { return strings.Contains(d.Text(), words) }

// See waits until some words are on screen.
func (d *Driver) See(words string) {
	d.t.Helper()
	d.Until(strconv.Quote(words), func() bool { return d.Shows(words) })
}

// Fits fails the test if anything on screen needs more room than it has,
// other than by scrolling. With SAMDESK_TEST_SHOTS naming a folder, it also
// saves the screen there under a name.
func (d *Driver) Fits(name string) {
	d.t.Helper()
	d.layOut()
	if need := d.top().MinSize(); need.Width > ui.WindowWidth || need.Height > ui.WindowHeight {
		d.t.Errorf("%s needs a window of %v", name, need)
	}
	for o := range ui.Walk(d.top()) {
		scroll, scrolls := o.(*container.Scroll)
		text, isText := o.(*ui.Text)
		switch {
		case scrolls && scroll.Direction == container.ScrollVerticalOnly && scroll.Content.MinSize().Width > scroll.Size().Width:
			d.t.Errorf("%s: content is wider than its page", name)
		case isText && text.Text != "" && (text.MinSize().Width > text.Size().Width || text.MinSize().Height > text.Size().Height):
			d.t.Errorf("%s: %q is clipped", name, text.Text)
		}
	}
	if folder := os.Getenv("SAMDESK_TEST_SHOTS"); folder != "" {
		var image bytes.Buffer
		err := png.Encode(&image, d.Window.Canvas().Capture())
		if err = errors.Join(err, os.WriteFile(filepath.Join(folder, name+".png"), image.Bytes(), 0o600)); err != nil {
			d.t.Error(err)
		}
	}
}
