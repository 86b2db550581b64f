package ui

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/canvas"
	"fyne.io/fyne/v2/driver/desktop"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"

	"samdesk/assets"
)

// Look is a button's colours.
type Look struct {
	Paint
	Ink fyne.ThemeColorName
}

// The looks of a button. A page has at most one primary button.
var (
	Plain   = Look{Paint{assets.ColorSurface, theme.ColorNameInputBorder, controlRadius}, theme.ColorNameForeground}
	Primary = Look{Paint{theme.ColorNamePrimary, "", controlRadius}, theme.ColorNameForegroundOnPrimary}
	Danger  = Look{Paint{theme.ColorNameError, "", controlRadius}, theme.ColorNameForegroundOnError}
	Quiet   = Look{Paint{"", "", controlRadius}, theme.ColorNamePrimary}
	Picked  = Look{Paint{assets.ColorInfoTint, theme.ColorNamePrimary, controlRadius}, theme.ColorNamePrimary}

	tileLook = Look{Paint{assets.ColorSurface, assets.ColorBorder, panelRadius}, theme.ColorNameForeground}
	offLook  = Look{Paint{theme.ColorNameDisabledButton, "", controlRadius}, theme.ColorNameDisabled}
)

// Button answers to a click, Space and Enter, and shows a ring when focused.
type Button struct {
	widget.DisableableWidget
	Look     Look
	OnTapped func()

	label            *Text
	glyph            *Glyph
	content          fyne.CanvasObject
	hovered, focused bool
}

// NewButton returns a plain button. The icon may be empty.
func NewButton(label string, icon assets.Icon, tapped func()) *Button {
	b := newButton(label, icon, tapped)
	b.content = Pad(GapSmall, Gap, Beside(0, Spacer(), Row(b.glyph, b.label), Spacer()))
	return b
}

func newButton(label string, icon assets.Icon, tapped func()) *Button {
	b := &Button{Look: Plain, OnTapped: tapped, label: Strong(label).Whole(), glyph: NewGlyph(icon, 18, "")}
	b.ExtendBaseWidget(b)
	return b
}

// NewChip returns a small button, for bars and for the rows of a list.
func NewChip(label string, icon assets.Icon, tapped func()) *Button {
	b := newButton(label, icon, tapped)
	b.label.Style.Size, b.glyph.side = 13, 16
	b.content = Pad(5, 10, Row(b.glyph, b.label))
	return b
}

// NewLine returns a button that is one line of a menu.
func NewLine(label string, icon assets.Icon, tapped func()) *Button {
	b := newButton(label, icon, tapped)
	b.label.Fit, b.label.Style.Bold, b.glyph.side = Shorten, false, 20
	b.content = Pad(9, 10, TopRow(b.glyph, Grow(b.label)))
	return b
}

// NewTile returns a button that explains itself in a sentence.
func NewTile(title, detail string, icon assets.Icon, tapped func()) *Button {
	b := newButton(title, "", tapped)
	b.Look, b.label.Fit = tileLook, Wrap
	b.content = Pad(Gap, Gap+2, TopRow(
		NewGlyph(icon, 20, theme.ColorNamePrimary),
		Grow(Tight(b.label, Caption(detail))),
		Sized(0, 20, NewGlyph(assets.Next, 16, assets.ColorMuted)),
	))
	return b
}

// As sets the button's look.
func (b *Button) As(look Look) *Button {
	b.Look = look
	b.Refresh()
	return b
}

// SetCurrent marks the line of a menu that is in force, by weight as well as colour.
func (b *Button) SetCurrent(current bool, on, off Look) {
	if b.Look, b.label.Style.Bold = off, current; current {
		b.Look = on
	}
	b.Refresh()
}

// Label returns the button's text.
func (b *Button) Label() string { return b.label.Text }

// Set changes the button's text and icon.
func (b *Button) Set(label string, icon assets.Icon) {
	b.label.Text, b.glyph.Icon = label, icon
	b.Refresh()
}

// SetEnabled enables or disables a control.
func SetEnabled(control fyne.Disableable, enabled bool) {
	if enabled {
		control.Enable()
	} else {
		control.Disable()
	}
}

// Tapped implements [fyne.Tappable].
func (b *Button) Tapped(click *fyne.PointEvent) {
	Touch()
	pointing = click != nil
	if !b.Disabled() && b.OnTapped != nil {
		b.OnTapped()
	}
}

// TypedKey implements [fyne.Focusable].
func (b *Button) TypedKey(event *fyne.KeyEvent) {
	switch event.Name {
	case fyne.KeySpace, fyne.KeyReturn, fyne.KeyEnter:
		// Fyne leaves the keyboard on a button that has left the screen.
		if holds(Top(window()), b.label) {
			b.Tapped(nil)
		} else {
			PassKey(event)
		}
	case fyne.KeyDown, fyne.KeyRight:
		window().FocusNext()
	case fyne.KeyUp, fyne.KeyLeft:
		window().FocusPrevious()
	default:
		PassKey(event)
	}
}

// TypedRune implements [fyne.Focusable].
func (b *Button) TypedRune(rune) {}

// FocusGained implements [fyne.Focusable].
func (b *Button) FocusGained() {
	// Only the operator's Tab or arrow moves the keyboard without [Focus].
	pointing = pointing && lastPlaced != nil && holds(lastPlaced, b.label)
	b.focused = true
	b.Refresh()
	Reveal(b)
}

// FocusLost implements [fyne.Focusable].
func (b *Button) FocusLost() { b.focused = false; b.Refresh() }

// MouseIn implements [desktop.Hoverable].
func (b *Button) MouseIn(*desktop.MouseEvent) { b.hovered = true; b.Refresh() }

// MouseMoved implements [desktop.Hoverable].
func (b *Button) MouseMoved(*desktop.MouseEvent) { Touch() }

// MouseOut implements [desktop.Hoverable].
func (b *Button) MouseOut() { b.hovered = false; b.Refresh() }

// Cursor implements [desktop.Cursorable].
func (b *Button) Cursor() desktop.Cursor {
	if b.Disabled() {
		return desktop.DefaultCursor
	}
	return desktop.PointerCursor
}

func (b *Button) inner() fyne.CanvasObject { return b.content }

// CreateRenderer implements [fyne.Widget].
func (b *Button) CreateRenderer() fyne.WidgetRenderer {
	r := &buttonRenderer{button: b, back: NewBox(Paint{}, Slot()), ring: &canvas.Rectangle{StrokeWidth: 2}}
	r.Refresh()
	return r
}

type buttonRenderer struct {
	button *Button
	back   *Box
	// ring shows both the focus, as an outline, and the mouse, as a tint.
	ring *canvas.Rectangle
}

func (r *buttonRenderer) Refresh() {
	b, look := r.button, r.button.Look
	if b.Disabled() {
		look.Ink = offLook.Ink
		if look.Fill != "" {
			look = offLook
		}
	}
	r.back.Paint, b.label.Style.Color, b.glyph.Color = look.Paint, look.Ink, look.Ink
	r.ring.CornerRadius, r.ring.FillColor, r.ring.StrokeColor = look.Radius, colorOf(""), colorOf("")
	if b.hovered && !b.Disabled() {
		r.ring.FillColor = colorOf(theme.ColorNameHover)
	}
	if b.focused && !pointing {
		r.ring.StrokeColor = colorOf(look.ring())
	}
	r.back.Refresh()
	r.ring.Refresh()
	b.content.Refresh()
}

// ring is a colour that shows against both the button and what is around it.
func (l Look) ring() fyne.ThemeColorName {
	switch l.Ink {
	case Primary.Ink, Danger.Ink:
		return theme.ColorNameForeground
	case assets.ColorSidebarText, assets.ColorSidebarMuted:
		return assets.ColorSidebarText
	}
	return theme.ColorNamePrimary
}

func (r *buttonRenderer) Layout(size fyne.Size) {
	for _, o := range r.Objects() {
		o.Resize(size)
	}
}

func (r *buttonRenderer) MinSize() fyne.Size { return r.button.content.MinSize() }
func (r *buttonRenderer) Destroy()           {}

func (r *buttonRenderer) Objects() []fyne.CanvasObject {
	return []fyne.CanvasObject{r.back, r.ring, r.button.content}
}
