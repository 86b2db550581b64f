package ui

import (
	"iter"
	"sync/atomic"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/driver/desktop"
	"fyne.io/fyne/v2/widget"
)

// window returns the canvas of the program's one window. Fyne can name an
// object's canvas only once the object has been painted.
func window() fyne.Canvas {
	windows := fyne.CurrentApp().Driver().AllWindows()
	if len(windows) == 0 {
		return nil
	}
	return windows[len(windows)-1].Canvas()
}

// Walk yields an object and the visible objects inside it, in reading order.
func Walk(root fyne.CanvasObject) iter.Seq[fyne.CanvasObject] {
	return func(yield func(fyne.CanvasObject) bool) { walk(root, yield) }
}

func walk(o fyne.CanvasObject, yield func(fyne.CanvasObject) bool) bool {
	if o == nil || !o.Visible() {
		return true
	}
	if !yield(o) {
		return false
	}
	for _, child := range children(o) {
		if !walk(child, yield) {
			return false
		}
	}
	return true
}

func children(o fyne.CanvasObject) []fyne.CanvasObject {
	switch o := o.(type) {
	case *fyne.Container:
		return o.Objects
	case *container.Scroll:
		return []fyne.CanvasObject{o.Content}
	case *container.Split:
		return []fyne.CanvasObject{o.Leading, o.Trailing}
	case interface{ inner() fyne.CanvasObject }:
		return []fyne.CanvasObject{o.inner()}
	}
	return nil
}

// Top returns what the operator can use now: the top dialog, or else the
// window's content.
func Top(c fyne.Canvas) fyne.CanvasObject {
	if overlay := c.Overlays().Top(); overlay != nil {
		return overlay
	}
	return c.Content()
}

var (
	// pointing is set while the operator works with the mouse, who then needs
	// no ring around the focused button.
	pointing = true
	// lastPlaced is where [Focus] last put the keyboard.
	lastPlaced fyne.CanvasObject
)

// Typed counts a key as activity, and brings the focus ring back.
func Typed() {
	Touch()
	pointing = false
}

// Nowhere is where [Focus] puts the keyboard so that Space presses nothing.
var Nowhere fyne.CanvasObject = &fyne.Container{}

// Focus moves the keyboard to the first usable control in an object, and
// reports whether there is one. It does nothing while the object is off screen
// or behind a dialog.
func Focus(in fyne.CanvasObject) bool {
	c := window()
	if in == Nowhere && c.Overlays().Top() == nil {
		c.Unfocus()
		return true
	}
	if !holds(Top(c), in) {
		return false
	}
	for o := range Walk(in) {
		if off, ok := o.(fyne.Disableable); ok && off.Disabled() {
			continue
		}
		if control, ok := o.(fyne.Focusable); ok {
			lastPlaced = o
			c.Focus(control)
			return true
		}
	}
	return false
}

// FocusLost reports whether the keyboard is on nothing that is still on screen.
func FocusLost() bool { return !HasFocus(Top(window())) }

// HasFocus reports whether the keyboard is inside an object.
func HasFocus(in fyne.CanvasObject) bool {
	focused, ok := window().Focused().(fyne.CanvasObject)
	return ok && holds(in, focused)
}

func holds(root, target fyne.CanvasObject) bool {
	for o := range Walk(root) {
		if o == target {
			return true
		}
	}
	return false
}

// Reveal scrolls an object into view.
func Reveal(target fyne.CanvasObject) {
	c := window()
	if c == nil {
		return
	}
	for o := range Walk(Top(c)) {
		scroll, ok := o.(*container.Scroll)
		if !ok || scroll.Size().IsZero() {
			continue
		}
		if y, found := depth(scroll.Content, target); found {
			offset := max(scroll.Offset.Y, y+target.Size().Height+2*GapMargin-scroll.Size().Height)
			scroll.ScrollToOffset(fyne.NewPos(scroll.Offset.X, max(0, min(offset, y-2*GapMargin))))
		}
	}
}

// depth returns how far below the top of root the target lies.
func depth(root, target fyne.CanvasObject) (float32, bool) {
	if root == target {
		return 0, true
	}
	for _, child := range children(root) {
		if y, found := depth(child, target); found {
			return y + child.Position().Y, true
		}
	}
	return 0, false
}

// Keys is what Enter and Escape do where no control has a use for them.
type Keys struct{ Enter, Escape func() }

// WithKeys gives Enter and Escape a meaning while content is on screen. Of
// several, the innermost wins.
func WithKeys(keys Keys, content fyne.CanvasObject) *fyne.Container {
	return container.New(&keyed{Keys: keys}, content)
}

type keyed struct {
	inset
	Keys
}

// PassKey handles a key that the focused control has no use for. It is also
// the canvas's handler for when nothing is focused.
func PassKey(event *fyne.KeyEvent) {
	Typed()
	var action func()
	for o := range Walk(Top(window())) {
		if scroll, ok := o.(*container.Scroll); ok {
			turnPage(scroll, event.Name)
		}
		if c, ok := o.(*fyne.Container); ok {
			if k, ok := c.Layout.(*keyed); ok && k.action(event) != nil {
				action = k.action(event)
			}
		}
	}
	if action != nil {
		action()
	}
}

func turnPage(scroll *container.Scroll, key fyne.KeyName) {
	page := scroll.Size().Height - 2*GapMargin
	switch key {
	case fyne.KeyPageDown:
		scroll.ScrollToOffset(scroll.Offset.AddXY(0, page))
	case fyne.KeyPageUp:
		scroll.ScrollToOffset(scroll.Offset.SubtractXY(0, page))
	}
}

func (k Keys) action(event *fyne.KeyEvent) func() {
	switch {
	case isEnter(event):
		return k.Enter
	case event.Name == fyne.KeyEscape:
		return k.Escape
	}
	return nil
}

func isEnter(event *fyne.KeyEvent) bool {
	return event.Name == fyne.KeyReturn || event.Name == fyne.KeyEnter
}

// passShortcut gives the window's own shortcuts a chance while an entry has
// the keyboard.
func passShortcut(shortcut fyne.Shortcut) {
	if _, custom := shortcut.(*desktop.CustomShortcut); !custom {
		return
	}
	if c, ok := window().(fyne.Shortcutable); ok {
		c.TypedShortcut(shortcut)
	}
}

var touches atomic.Uint64

// Touch counts something as activity.
func Touch() { touches.Add(1) }

// Touches counts the operator's keys, clicks and mouse movements, so that a
// count which stands still means an idle desk.
func Touches() uint64 { return touches.Load() }

// Sensor counts mouse movement that no control sees. Put it behind the content.
func Sensor() fyne.CanvasObject {
	s := &sensor{}
	s.ExtendBaseWidget(s)
	return s
}

type sensor struct{ widget.BaseWidget }

func (*sensor) CreateRenderer() fyne.WidgetRenderer { return widget.NewSimpleRenderer(Slot()) }
func (*sensor) MouseIn(*desktop.MouseEvent)         {}
func (*sensor) MouseMoved(*desktop.MouseEvent)      { Touch() }
func (*sensor) MouseOut()                           {}
