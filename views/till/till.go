// Package till is the Till screen: the counter at which an agent presents a
// card, types an amount and presses Enter, and the day's books.
package till

import (
	"context"
	"fmt"
	"time"

	"samdesk/app"
	"samdesk/app/till"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// New builds the screen.
func New(c *screen.Context) screen.Panel {
	shift, counter := ui.Slot(), newCounter(c)
	panel := screen.Tabbed(ui.Header("Till", "", shift),
		screen.Tab{Title: "Counter", Panel: screen.Panel{Content: counter.content, Shown: counter.shown}},
		screen.Tab{Title: "Today", Panel: newToday(c)},
		c.JobsTab("Tasks", c.Jobs(app.TillScreen)),
	)
	showTab := panel.Shown
	panel.Unsaved = counter.unsaved
	panel.Shown = func(visit *ui.Bridge) {
		showTab(visit)
		ui.Load(visit, func(context.Context) (*till.Shift, error) { return till.CurrentShift(c.Desk) }, func(open *till.Shift, err error) {
			status, action := "No shift is open", app.Action{Label: "Open a shift", Command: "shift open"}
			if err != nil {
				status = "The shift cannot be read"
			} else if open != nil {
				status = fmt.Sprintf("Shift %d, since %s", open.Number, when(c.Desk, open.Opened))
				action = app.Action{Label: "Close the shift", Command: "shift close"}
			}
			ui.Fill(shift, ui.Row(ui.Muted(status).Whole(), ui.NewChip(action.Label, assets.Person, func() { c.Open(action) })))
		})
	}
	return panel
}

// when is a time of today, or else its date as well.
func when(d *app.Desk, t time.Time) string {
	if t = t.Local(); t.Format(time.DateOnly) == d.Now().Format(time.DateOnly) {
		return t.Format("15:04")
	}
	return t.Format("2 Jan 15:04")
}
