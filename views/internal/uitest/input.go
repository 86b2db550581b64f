package uitest

import (
	"iter"
	"slices"
	"strconv"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/views/internal/ui"
)

type button interface {
	fyne.Tappable
	fyne.Disableable
	Label() string
}

// Press waits for an enabled button or tick box with a label, and clicks it. Of
// several it takes the last, which is the page's and not the sidebar's.
func (d *Driver) Press(label string) {
	d.t.Helper()
	var found button
	d.Until("the button "+strconv.Quote(label), func() bool {
		for o := range ui.Walk(d.top()) {
			if b, ok := o.(button); ok && b.Label() == label && !b.Disabled() {
				found = b
			}
		}
		return found != nil
	})
	found.Tapped(&fyne.PointEvent{})
}

// Choose takes the first option with some words in it that follows a label,
// whether the options are all shown or are in a drop-down list.
func (d *Driver) Choose(label, words string) {
	d.t.Helper()
	d.Until("the option "+strconv.Quote(words), func() bool {
		for o := range d.following(label) {
			switch o := o.(type) {
			case *ui.Select:
				if i := slices.IndexFunc(o.Options, func(option string) bool { return strings.Contains(option, words) }); i >= 0 {
					o.SetSelectedIndex(i)
					return true
				}
			case button:
				if strings.Contains(o.Label(), words) {
					o.Tapped(&fyne.PointEvent{})
					return true
				}
			}
		}
		return false
	})
}

// following yields what is on screen after a label or, with none, all of it.
func (d *Driver) following(label string) iter.Seq[fyne.CanvasObject] {
	return func(yield func(fyne.CanvasObject) bool) {
		passed := label == ""
		for o := range ui.Walk(d.top()) {
			if text, is := o.(*ui.Text); is && text.Text == label {
				passed = true
			}
			if passed && !yield(o) {
				return
			}
		}
	}
}

// After waits for the first control of a type that follows a label. With no
// label it takes the first on screen.
func After[T fyne.CanvasObject](d *Driver, label string) T {
	d.t.Helper()
	var found T
	d.Until("a control after "+strconv.Quote(label), func() (ok bool) {
		for o := range d.following(label) {
			if found, ok = o.(T); ok {
				return true
			}
		}
		return false
	})
	return found
}

// Fill replaces the text of the entry that follows a label.
func (d *Driver) Fill(label, text string) {
	d.t.Helper()
	entry := After[*ui.Entry](d, label)
	ui.Focus(entry)
	entry.Put(text)
}

// Type types at whatever has the keyboard.
func (d *Driver) Type(text string) {
	d.t.Helper()
	focused := d.Window.Canvas().Focused()
	if focused == nil {
		d.t.Fatalf("nothing has the keyboard; the screen says:\n%s", d.Text())
	}
	for _, r := range text {
		focused.TypedRune(r)
	}
}

// Key presses a key as the real driver does.
func (d *Driver) Key(name fyne.KeyName) {
	canvas := d.Window.Canvas()
	switch focused := canvas.Focused(); {
	case name == fyne.KeyTab:
		canvas.FocusNext()
	case focused != nil:
		focused.TypedKey(&fyne.KeyEvent{Name: name})
	default:
		canvas.OnTypedKey()(&fyne.KeyEvent{Name: name})
	}
}

// TabTo presses Tab until the keyboard is on the button with a label.
func (d *Driver) TabTo(label string) {
	d.t.Helper()
	d.Until("Tab to reach "+strconv.Quote(label), func() bool {
		for range 100 {
			if b, ok := d.Window.Canvas().Focused().(button); ok && b.Label() == label {
				return true
			}
			d.Key(fyne.KeyTab)
		}
		return false
	})
}
