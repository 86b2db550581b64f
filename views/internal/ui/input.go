package ui

import (
	"slices"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"
)

// Entry is a text box that passes Escape on to the page, and Enter too unless
// it has an OnSubmitted or several lines.
type Entry struct {
	widget.Entry
	// OnKey sees each key first, and reports whether it used it.
	OnKey func(*fyne.KeyEvent) bool
	// OnLeft is called when the keyboard moves on.
	OnLeft func()
}

// NewEntry returns an entry of one line.
func NewEntry(placeholder string) *Entry {
	e := &Entry{}
	e.PlaceHolder, e.Wrapping = placeholder, fyne.TextWrap(fyne.TextTruncateClip)
	e.ExtendBaseWidget(e)
	return e
}

// NewSecret returns an entry that hides what is typed.
func NewSecret() *Entry {
	e := NewEntry("")
	e.Password = true
	return e
}

// NewLines returns an entry of several lines.
func NewLines(placeholder string, lines int) *Entry {
	e := NewEntry(placeholder)
	e.MultiLine, e.Wrapping, e.Scroll = true, fyne.TextWrapWord, container.ScrollVerticalOnly
	e.SetMinRowsVisible(lines)
	return e
}

// AcceptsTab implements [fyne.Tabbable]: Tab always moves on.
func (e *Entry) AcceptsTab() bool { return false }

// TypedKey implements [fyne.Focusable].
func (e *Entry) TypedKey(event *fyne.KeyEvent) {
	Typed()
	paging := event.Name == fyne.KeyPageUp || event.Name == fyne.KeyPageDown
	switch {
	case e.OnKey != nil && e.OnKey(event):
	case event.Name == fyne.KeyEscape, !e.MultiLine && (paging || isEnter(event) && e.OnSubmitted == nil):
		PassKey(event)
	default:
		e.Entry.TypedKey(event)
	}
}

// TypedShortcut implements [fyne.Shortcutable].
func (e *Entry) TypedShortcut(shortcut fyne.Shortcut) {
	e.Entry.TypedShortcut(shortcut)
	passShortcut(shortcut)
}

// FocusGained implements [fyne.Focusable].
func (e *Entry) FocusGained() {
	e.Entry.FocusGained()
	Reveal(e)
}

// FocusLost implements [fyne.Focusable].
func (e *Entry) FocusLost() {
	e.Entry.FocusLost()
	if e.OnLeft != nil {
		e.OnLeft()
	}
}

// Put sets the text and puts the cursor at its end.
func (e *Entry) Put(text string) {
	e.SetText(text)
	if !e.MultiLine {
		e.CursorColumn = len([]rune(text))
		e.Refresh()
	}
}

// Select is a drop-down list that passes Enter and Escape on.
type Select struct{ widget.Select }

// NewSelect returns a drop-down list with nothing chosen.
func NewSelect(options []string, changed func(string)) *Select {
	s := &Select{}
	s.Options, s.OnChanged, s.PlaceHolder = options, changed, "Choose…"
	s.ExtendBaseWidget(s)
	return s
}

// CreateRenderer implements [fyne.Widget]. It adds the outline that an entry has.
func (s *Select) CreateRenderer() fyne.WidgetRenderer {
	return outlined{s.Select.CreateRenderer(), NewBox(Paint{Stroke: theme.ColorNameInputBorder, Radius: controlRadius}, Slot())}
}

type outlined struct {
	fyne.WidgetRenderer
	outline *Box
}

func (o outlined) Layout(size fyne.Size) {
	o.WidgetRenderer.Layout(size)
	o.outline.Resize(size)
}

func (o outlined) Refresh() {
	o.WidgetRenderer.Refresh()
	o.outline.Refresh()
}

func (o outlined) Objects() []fyne.CanvasObject {
	return append(slices.Clip(o.WidgetRenderer.Objects()), o.outline)
}

// TypedKey implements [fyne.Focusable].
func (s *Select) TypedKey(event *fyne.KeyEvent) {
	s.Select.TypedKey(event)
	PassKey(event)
}

// FocusGained implements [fyne.Focusable].
func (s *Select) FocusGained() {
	s.Select.FocusGained()
	Reveal(s)
}

// Field is a control with its label, its help and its problem.
type Field struct {
	*fyne.Container
	alert *fyne.Container
}

// NewField labels a control. Place the field's Container.
func NewField(label, help string, control fyne.CanvasObject) *Field {
	f := &Field{alert: Slot()}
	f.Container = Spaced(4, Strong(label), control, f.alert, Caption(help))
	return f
}

// NewWideField is [NewField] with the words beside the control, for a form
// that has the page's width.
func NewWideField(label, help string, control fyne.CanvasObject) *Field {
	const words = 232
	f := &Field{alert: Slot()}
	f.Container = Beside(GapMargin, Sized(words, 0, Spaced(0, Strong(label), Caption(help))), Grow(Spaced(4, control, f.alert)))
	return f
}

// SetProblem says what is wrong with the value. Empty means nothing is.
func (f *Field) SetProblem(problem string) {
	if Fill(f.alert); problem != "" {
		Fill(f.alert, Note(Failure, problem))
	}
	f.Refresh()
}

// Labelled is a [Field] that never has a problem.
func Labelled(label, help string, control fyne.CanvasObject) *fyne.Container {
	return NewField(label, help, control).Container
}
