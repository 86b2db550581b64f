package uitest

import (
	"samdesk/app"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// Host stands in for the window around one panel.
type Host struct {
	*screen.Context
	// Opened lists the wizards and screens that the panel asked for.
	Opened []app.Action
	// Popped counts its requests to be closed.
	Popped int
}

// ShowPanel builds a panel on a desk and shows it in the room that the
// training desk's window leaves for it.
func (d *Driver) ShowPanel(desk *app.Desk, build func(*screen.Context) screen.Panel) *Host {
	const sidebar, bars = 188, 74
	place := ui.Slot()
	d.Show(ui.Spaced(0, ui.Sized(1, bars, ui.Slot()), ui.Grow(ui.Beside(0, ui.Sized(sidebar, 1, ui.Slot()), ui.Grow(place)))))
	var visits ui.Latest
	h := &Host{}
	h.Context = &screen.Context{
		Desk: desk, Bridge: d.Bridge,
		Open: func(action app.Action) { h.Opened = append(h.Opened, action) },
		Pop:  func() { h.Popped++ },
		Push: func(panel screen.Panel) {
			ui.Fill(place, panel.Content)
			if visit := visits.Next(d.Bridge); panel.Shown != nil {
				panel.Shown(visit)
			}
			if ui.FocusLost() {
				ui.Focus(place)
			}
		},
	}
	h.Push(build(h.Context))
	return h
}
