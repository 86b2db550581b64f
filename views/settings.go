package views

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// settingsScreen saves each preference as soon as it is chosen.
type settingsScreen struct {
	*session
	page, problem *fyne.Container
}

func newSettingsScreen(s *session) screen.Panel {
	p := &settingsScreen{session: s, page: ui.Slot(), problem: ui.Slot()}
	// The first tab assigns the readers.
	jobs := slices.DeleteFunc(s.Jobs(app.SettingsScreen), func(job app.Job) bool { return job.Command == "readers assign" })
	return screen.Tabbed(ui.Header("Settings", "", s.window.practiseButton()),
		screen.Tab{Title: "This desk", Panel: screen.Panel{Content: ui.Scroll(p.page), Shown: p.shown}},
		s.JobsTab("Vault and operators", jobs),
	)
}

func (p *settingsScreen) shown(visit *ui.Bridge) {
	p.loadSettings(func() {
		card := p.newSlot(visit, "Card reader", false, func(s *app.Settings) *string { return &s.CardReader })
		sam := p.newSlot(visit, "SAM slot", true, func(s *app.Settings) *string { return &s.SAMReader })
		ui.Fill(p.page, ui.Column(p.problem,
			ui.Panel("Reader slots",
				ui.Muted("A reader's name does not say which slot holds the SAM, so choose them once. Every wizard then proposes these."),
				ui.Beside(ui.GapLarge, ui.Grow(card), ui.Grow(sam))),
			ui.Panel("Window",
				ui.Labelled("Appearance", "", p.shades()),
				ui.Labelled("Lock when not used for", "The vault never locks in the middle of a card.", p.idleTimes())),
			ui.Panel("Keyboard", ui.Facts(
				ui.Fact{Name: "Tab, Space", Value: "Move to the next control; press or tick it"},
				ui.Fact{Name: "Enter, Escape", Value: "Go on; go back"},
				ui.Fact{Name: "Ctrl+1 to Ctrl+8", Value: "Turn to a screen (Command on a Mac)"},
				ui.Fact{Name: "Ctrl+K, Ctrl+L", Value: "Find a task; lock"},
				ui.Fact{Name: "Ctrl+T", Value: "Open the card tray, in training"},
			)),
		))
	})
}

func (p *settingsScreen) change(change func(*app.Settings)) {
	change(&p.settings)
	p.window.setShade(assets.Shade(p.settings.Theme))
	p.Work(func(context.Context) error { return p.Desk.ChangeSettings(change) }, func(err error) { ui.Fill(p.problem, p.Problem(err)) })
}

func (p *settingsScreen) shades() fyne.CanvasObject {
	themes := []string{"", string(assets.Light), string(assets.Dark)}
	return ui.Segments([]string{"As the system", "Light", "Dark"}, slices.Index(themes, p.settings.Theme), func(i int) {
		p.change(func(s *app.Settings) { s.Theme = themes[i] })
	})
}

func (p *settingsScreen) idleTimes() fyne.CanvasObject {
	now := int(p.settings.Idle().Minutes())
	minutes := slices.Compact(slices.Sorted(slices.Values([]int{2, 5, 10, 30, 60, now})))
	labels := make([]string, len(minutes))
	for i, n := range minutes {
		labels[i] = app.Count(n, "minute")
	}
	return ui.Segments(labels, slices.Index(minutes, now), func(i int) {
		p.change(func(s *app.Settings) { s.IdleMinutes = minutes[i] })
	})
}

// newSlot assigns a reader, and confirms the choice by looking at what is in it.
func (p *settingsScreen) newSlot(visit *ui.Bridge, label string, forSAM bool, setting func(*app.Settings) *string) fyne.CanvasObject {
	const none = "Ask each time"
	list, verdict := ui.NewSelect(nil, nil), ui.Slot()
	var probing ui.Latest
	probe := func() {
		name, bridge := *setting(&p.settings), probing.Next(visit)
		if ui.Fill(verdict); name == "" {
			return
		}
		ui.Load(bridge, func(ctx context.Context) (*app.Sighting, error) { return p.Desk.Recognise(ctx, name) }, func(seen *app.Sighting, err error) {
			tone, text := judgeSlot(forSAM, seen, err)
			ui.Fill(verdict, ui.Note(tone, text))
		})
	}
	list.OnChanged = func(name string) {
		if name == none {
			name = ""
		}
		p.change(func(s *app.Settings) { *setting(s) = name })
		probe()
	}
	p.WatchReaders(visit, func(found []readers.Reader, _ error) {
		list.Selected, list.Options = cmp.Or(*setting(&p.settings), none), []string{none}
		for _, reader := range found {
			list.Options = append(list.Options, reader.Name)
		}
		list.Refresh()
		probe()
	})
	return ui.Labelled(label, "", ui.Spaced(6, list, verdict))
}

func judgeSlot(forSAM bool, seen *app.Sighting, err error) (ui.Tone, string) {
	switch {
	case errors.Is(err, readers.ErrNoCard), forSAM && errors.Is(err, readers.ErrMute):
		return ui.Info, "Empty now. Fill it to confirm that it is the right one."
	case err != nil:
		return ui.Warning, app.Explain(err).What
	case seen.SAM == forSAM:
		return ui.Success, "Confirmed. It holds: " + seen.Title + "."
	case forSAM:
		return ui.Warning, "What it holds is not a SAM: " + seen.Title + "."
	}
	return ui.Warning, "It holds a SAM, so it may be the SAM slot: " + seen.Title + "."
}
