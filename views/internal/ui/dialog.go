package ui

import (
	"cmp"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/driver/desktop"

	"samdesk/assets"
)

// Dialog is a question on top of the window. Escape closes it.
type Dialog struct {
	Box
	canvas fyne.Canvas
}

// ShowDialog opens a dialog of a width, with the keyboard on its first
// control. Enter may be nil.
func ShowDialog(title string, width float32, body fyne.CanvasObject, enter func(), buttons ...fyne.CanvasObject) *Dialog {
	d := &Dialog{canvas: window()}
	card := Surface(Pad(GapMargin-4, GapMargin, Spaced(GapLarge,
		NewText(title, Style{Size: 18, Bold: true}), body, Row(Spacer(), Row(buttons...)))))
	d.Fill, d.Content = assets.ColorScrim, WithKeys(Keys{Enter: enter, Escape: d.Close}, Centre(width, card))
	d.ExtendBaseWidget(d)
	d.Resize(d.canvas.Size())
	d.canvas.Overlays().Add(d)
	Focus(d)
	return d
}

// Close closes the dialog, and the keyboard goes back to where it was.
func (d *Dialog) Close() { d.canvas.Overlays().Remove(d) }

// Tapped keeps clicks from what lies beneath.
func (d *Dialog) Tapped(*fyne.PointEvent) { Touch() }

// MouseIn implements [desktop.Hoverable].
func (d *Dialog) MouseIn(*desktop.MouseEvent) {}

// MouseMoved implements [desktop.Hoverable].
func (d *Dialog) MouseMoved(*desktop.MouseEvent) { Touch() }

// MouseOut implements [desktop.Hoverable].
func (d *Dialog) MouseOut() {}

// CloseDialogs closes every dialog and menu.
func CloseDialogs() {
	overlays := window().Overlays()
	for overlays.Top() != nil {
		overlays.Remove(overlays.Top())
	}
}

// Question is what [Confirm] asks.
type Question struct {
	Title, Detail string
	// Yes and No name what each button does. No defaults to "Cancel".
	Yes, No string
	// Risky starts the keyboard on No, so that a stray Enter does no harm.
	Risky bool
}

// Confirm asks a question, and calls yes if the operator agrees.
func Confirm(q Question, yes func()) {
	var d *Dialog
	no := NewButton(cmp.Or(q.No, "Cancel"), "", func() { d.Close() })
	agree := NewButton(q.Yes, "", func() { d.Close(); yes() }).As(Primary)
	d = ShowDialog(q.Title, 460, Body(q.Detail), nil, no, agree)
	if q.Risky {
		agree.As(Danger)
	} else {
		Focus(agree)
	}
}

// Tell shows something in a dialog with one button.
func Tell(title string, body fyne.CanvasObject) {
	var d *Dialog
	d = ShowDialog(title, 560, body, func() { d.Close() }, NewButton("Close", "", func() { d.Close() }))
}
