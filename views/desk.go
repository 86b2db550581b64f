package views

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// deskScreen says what each presented card is and what can be done with it,
// and lists what needs attention.
type deskScreen struct {
	*session
	cards, notices *fyne.Container
	// views are the cards in the readers, each recognised once in a visit.
	views map[stay]*fyne.Container
}

func newDeskScreen(s *session) screen.Panel {
	d := &deskScreen{session: s, cards: ui.Column(), notices: ui.Spaced(ui.GapSmall)}
	page := ui.ScrollPage(ui.Header("Desk", ""), d.cards, ui.Section("Needs attention", d.notices), ui.Section("Start something", d.starts()))
	return screen.Panel{Content: page, Shown: func(visit *ui.Bridge) {
		d.views = nil
		ui.Focus(s.buttons[app.DeskScreen])
		d.WatchReaders(visit, func(found []readers.Reader, err error) { d.showCards(visit, found, err) })
		d.loadNotices(visit)
	}}
}

// starts leads to the operator's main screens and to the jobs declared for the Desk.
func (d *deskScreen) starts() fyne.CanvasObject {
	tiles := ui.Tiles(300)
	if d.Samples != "" && d.Desk.May(app.Issuers) {
		first := app.Action{Command: "issue", Values: app.Values{"profile": "Staff card", "input": filepath.Join(d.Samples, "staff.csv")}}
		tiles.Add(ui.NewTile("New here? Issue three sample cards", "The product and the list are chosen for you.", assets.Training, func() { d.Open(first) }))
	}
	for _, p := range d.places {
		if p.invitation != "" {
			tiles.Add(ui.NewTile(p.invitation, p.about, p.icon, func() { d.goTo(p.screen) }))
		}
	}
	for _, job := range d.Jobs(app.DeskScreen) {
		tiles.Add(ui.NewTile(job.Title, job.Summary, assets.Play, func() { d.Open(app.Action{Command: job.Command}) }))
	}
	return tiles
}

func (d *deskScreen) loadNotices(visit *ui.Bridge) {
	const mostShown = 3
	ui.Load(visit, func(context.Context) ([]app.Notice, error) { return d.Desk.Notices() }, func(notices []app.Notice, err error) {
		views := make([]fyne.CanvasObject, len(notices))
		for i, notice := range notices {
			views[i] = d.Notice(notice)
		}
		// What is urgent is never folded away.
		if calm := slices.IndexFunc(notices, func(n app.Notice) bool { return n.Severity < app.Urgent }); calm >= 0 {
			if shown := max(calm, mostShown); len(views) > shown+1 {
				rest := ui.NewFold(app.Count(len(views)-shown, "more notice"), ui.Spaced(ui.GapSmall, views[shown:]...))
				views = append(views[:shown], rest.Container)
			}
		}
		if len(views) == 0 && err == nil {
			views = append(views, ui.Row(ui.NewGlyph(assets.Done, 18, ui.Success.Ink()), ui.Grow(ui.Muted("Nothing needs your attention."))))
		}
		ui.Fill(d.notices, append(views, d.Problem(err))...)
	})
}

func (d *deskScreen) showCards(visit *ui.Bridge, found []readers.Reader, trouble error) {
	views := map[stay]*fyne.Container{}
	var cards []fyne.CanvasObject
	for _, reader := range found {
		if reader.State != readers.Present {
			continue
		}
		view := d.views[stayOf(reader)]
		if view == nil {
			view = d.recognise(visit, reader)
		}
		views[stayOf(reader)], cards = view, append(cards, view)
	}
	d.views = views
	switch {
	case trouble != nil:
		e := app.Explain(trouble)
		cards = append(cards, ui.Panel("", ui.Lead(ui.Warning, assets.Reader, strings.TrimSuffix(e.What, "."), e.Advice)))
	case len(found) == 0:
		cards = append(cards, ui.Panel("", ui.Lead(ui.Neutral, assets.Reader, "Plug in a card reader", "It will appear at the bottom of the window.")))
	case len(cards) == 0:
		cards = append(cards, ui.Panel("", ui.Lead(ui.Info, assets.Reader, "Present a card",
			"Put any card or SAM in a reader. Samdesk says what it is and offers the next step."), d.CardHelp(app.TrainingCardReader)))
	}
	ui.Fill(d.cards, cards...)
}

func (d *deskScreen) recognise(visit *ui.Bridge, reader readers.Reader) *fyne.Container {
	view := ui.Slot(ui.Panel("", ui.Lead(ui.Neutral, assets.Card, "Reading the card…", reader.Name)))
	ui.Load(visit, func(ctx context.Context) (*app.Sighting, error) { return d.Desk.Recognise(ctx, reader.Name) }, func(seen *app.Sighting, err error) {
		if err != nil {
			ui.Fill(view, ui.Panel("", ui.Lead(ui.Warning, assets.Card, "This card cannot be read", reader.Name), d.Problem(err)))
			return
		}
		d.window.status.recognised(reader, seen.Title)
		ui.Fill(view, d.sighting(reader, seen))
	})
	return view
}

func (d *deskScreen) sighting(reader readers.Reader, seen *app.Sighting) fyne.CanvasObject {
	icon := assets.Card
	if seen.SAM {
		icon = assets.Chip
	}
	actions := ui.Flow()
	for i, action := range seen.Actions {
		button := ui.NewButton(action.Label, "", func() { d.Open(action) })
		if i == 0 && !seen.SAM {
			button.As(ui.Primary)
		}
		actions.Add(button)
	}
	return ui.Panel("", ui.TopRow(ui.Medallion(ui.Info, icon, 52), ui.Grow(ui.Column(
		ui.Tight(ui.NewText(seen.Title, ui.Style{Size: 18, Bold: true}), ui.Muted("In "+reader.Name)),
		ui.Facts(screen.Facts(seen.Facts)...), actions,
	))))
}
