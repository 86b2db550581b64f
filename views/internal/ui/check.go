package ui

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"

	"samdesk/assets"
)

// Check is a tick box whose label wraps. Space ticks it; Enter never does.
type Check struct {
	Button
	Checked   bool
	OnChanged func(bool)
	on, off   assets.Icon
}

// NewCheck returns a box that is not ticked.
func NewCheck(label string, changed func(bool)) *Check {
	return newCheck(label, "", assets.Ticked, assets.Unticked, changed)
}

func newCheck(label, detail string, on, off assets.Icon, changed func(bool)) *Check {
	c := &Check{OnChanged: changed, on: on, off: off}
	c.label, c.glyph = Body(label), NewGlyph(off, 20, "")
	c.content = Pad(6, 6, TopRow(c.glyph, Grow(Tight(c.label, Caption(detail)))))
	c.Look = Look{Paint{Radius: controlRadius}, theme.ColorNameForeground}
	c.OnTapped = func() {
		Focus(c)
		c.SetChecked(!c.Checked)
	}
	c.ExtendBaseWidget(c)
	return c
}

// SetChecked ticks or clears the box.
func (c *Check) SetChecked(checked bool) {
	if checked == c.Checked {
		return
	}
	c.mark(checked)
	if c.OnChanged != nil {
		c.OnChanged(checked)
	}
}

func (c *Check) mark(checked bool) {
	c.Checked, c.glyph.Icon = checked, c.off
	if checked {
		c.glyph.Icon = c.on
	}
	c.Refresh()
}

// TypedKey implements [fyne.Focusable].
func (c *Check) TypedKey(event *fyne.KeyEvent) {
	if isEnter(event) {
		PassKey(event)
		return
	}
	c.Button.TypedKey(event)
}

// FocusGained implements [fyne.Focusable].
func (c *Check) FocusGained() {
	c.Button.FocusGained()
	Reveal(c)
}

// Option is one of the choices of [Radio].
type Option struct{ Label, Detail string }

// Radio shows a few choices at once, of which one is taken. Chosen may be -1.
// It is one stop for Tab, and the arrow keys choose.
func Radio(options []Option, chosen int, changed func(int)) *fyne.Container {
	r := &radio{chosen: chosen, changed: changed}
	list := Spaced(0)
	for i, option := range options {
		line := &radioLine{face: newCheck(option.Label, option.Detail, assets.Chosen, assets.Unchosen, nil)}
		line.tapped = func() {
			Focus(r)
			r.choose(i)
		}
		line.ExtendBaseWidget(line)
		r.lines, list.Objects = append(r.lines, line), append(list.Objects, line)
	}
	r.Content = list
	r.ExtendBaseWidget(r)
	r.draw()
	return Slot(r)
}

type radio struct {
	Box
	lines   []*radioLine
	chosen  int
	focused bool
	changed func(int)
}

func (r *radio) choose(i int) {
	if i == r.chosen || i < 0 || i >= len(r.lines) {
		return
	}
	r.chosen = i
	r.draw()
	r.changed(i)
}

func (r *radio) draw() {
	for i, line := range r.lines {
		line.face.focused = r.focused && i == max(0, r.chosen)
		line.face.mark(i == r.chosen)
		if line.Refresh(); line.face.focused {
			Reveal(line)
		}
	}
}

func (r *radio) TypedKey(event *fyne.KeyEvent) {
	Typed()
	switch event.Name {
	case fyne.KeyDown, fyne.KeyRight:
		r.choose(r.chosen + 1)
	case fyne.KeyUp, fyne.KeyLeft:
		r.choose(r.chosen - 1)
	case fyne.KeySpace:
		r.choose(max(0, r.chosen))
	default:
		PassKey(event)
	}
}

func (r *radio) FocusGained() {
	pointing = pointing && lastPlaced == fyne.CanvasObject(r)
	r.focused = true
	r.draw()
}

func (r *radio) FocusLost()     { r.focused = false; r.draw() }
func (r *radio) TypedRune(rune) {}

// radioLine looks like its face, but takes no focus of its own.
type radioLine struct {
	widget.DisableableWidget
	face   *Check
	tapped func()
}

func (l *radioLine) CreateRenderer() fyne.WidgetRenderer { return l.face.CreateRenderer() }
func (l *radioLine) Label() string                       { return l.face.Label() }
func (l *radioLine) inner() fyne.CanvasObject            { return l.face.content }

func (l *radioLine) Tapped(*fyne.PointEvent) {
	Touch()
	pointing = true
	l.tapped()
}
