package views

import (
	"context"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// session is one operator's time at the unlocked desk.
type session struct {
	*stage
	window  *window
	content fyne.CanvasObject

	places  []place
	buttons map[app.Screen]*ui.Button
	panels  map[app.Screen]screen.Panel

	settings app.Settings
	// touches is the count of activity, which last changed at touched.
	touches uint64
	touched time.Time
}

func newSession(w *window) *session {
	s := &session{
		stage: w.newStage(), window: w, touched: w.desk.Now(),
		buttons: map[app.Screen]*ui.Button{}, panels: map[app.Screen]screen.Panel{},
	}
	s.places = slices.DeleteFunc(places(), func(p place) bool { return !s.Desk.May(p.roles) })
	s.Open, s.onChange = s.open, w.status.forget
	s.content = ui.Beside(0, s.sidebar(), ui.Grow(s.stage.content))
	s.loadSettings(func() {})
	s.Bridge.Go(s.watchIdle, func(error) {})
	return s
}

func (s *session) loadSettings(then func()) {
	ui.Load(s.Bridge, func(context.Context) (app.Settings, error) { return s.Desk.Settings() }, func(settings app.Settings, err error) {
		if err != nil {
			ui.Tell("The settings cannot be read", s.Problem(err))
		}
		s.settings = settings
		s.window.setShade(assets.Shade(settings.Theme))
		then()
	})
}

func (s *session) open(action app.Action) {
	if action.Command != "" {
		s.openWizard(action)
		return
	}
	s.goTo(action.Screen)
}

func (s *session) goTo(name app.Screen) { s.leave(func() { s.turnTo(name) }) }

func (s *session) turnTo(name app.Screen) {
	i := slices.IndexFunc(s.places, func(p place) bool { return p.screen == name })
	if i < 0 {
		ui.Tell(string(name)+" is not open to you", s.Problem(app.ErrForbidden))
		return
	}
	if _, built := s.panels[name]; !built {
		s.panels[name] = s.places[i].build(s)
	}
	for each, button := range s.buttons {
		button.SetCurrent(each == name, sidebarPicked, sidebarLook)
	}
	s.show(s.panels[name])
}

var (
	sidebarLook   = ui.Look{Paint: ui.Paint{Radius: 6}, Ink: assets.ColorSidebarMuted}
	sidebarPicked = ui.Look{Paint: ui.Paint{Fill: assets.ColorSidebarPick, Radius: 6}, Ink: assets.ColorSidebarText}
)

func (s *session) sidebar() fyne.CanvasObject {
	const width = 168
	menu := ui.Tight()
	for _, p := range s.places {
		s.buttons[p.screen] = ui.NewLine(string(p.screen), p.icon, func() { s.goTo(p.screen) })
		menu.Add(s.buttons[p.screen])
	}
	name := ui.NewText("Samdesk", ui.Style{Size: 18, Bold: true, Color: assets.ColorSidebarText}).Whole()
	operator := ui.TopRow(ui.Row(ui.NewGlyph(assets.Person, 20, assets.ColorSidebarMuted)), ui.Grow(ui.Spaced(0,
		ui.Strong(s.Desk.User).Shortened().In(assets.ColorSidebarText),
		ui.Caption(word(string(s.Desk.Role()))).Shortened().In(assets.ColorSidebarMuted),
	)))
	return ui.NewBox(ui.Paint{Fill: assets.ColorSidebar}, ui.Pad(ui.Gap, 10, ui.Sized(width, 0, ui.Column(
		ui.Pad(ui.GapSmall, 6, ui.Beside(10, ui.Logo(30), ui.Row(name))),
		menu, ui.Spacer(),
		ui.Tight(
			ui.NewLine("Find a task", assets.Search, s.findTask).As(sidebarLook),
			ui.NewLine("Lock", assets.Lock, s.askToLock).As(sidebarLook),
		),
		ui.NewBox(ui.Paint{Fill: assets.ColorSidebarPick}, ui.Sized(1, 1, ui.Slot())),
		ui.Pad(0, 10, operator),
	))))
}

func (s *session) askToLock() { s.leave(func() { s.window.lock("") }) }

func (s *session) watchIdle(ctx context.Context) error {
	ticker := time.NewTicker(5 * time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.Bridge.Post(s.lockIfIdle)
		case <-ctx.Done():
			return nil
		}
	}
}

// lockIfIdle locks a desk that nobody has used for the set time. A job that
// only waits for its next card is cancelled; any other counts as use.
func (s *session) lockIfIdle() {
	// Round drops the monotonic clock, which stands still while a computer sleeps.
	now := s.Desk.Now().Round(0)
	working := slices.ContainsFunc(s.Tasks(), func(task *screen.Task) bool { return !task.Waiting })
	if touches := ui.Touches(); touches != s.touches || working || s.Desk.Busy() {
		s.touches, s.touched = touches, now
	}
	if idle := s.settings.Idle(); now.Sub(s.touched) >= idle {
		s.window.lock("Locked after " + app.Count(int(idle.Minutes()), "minute") + " without use.")
	}
}

// word turns a state such as "in-doubt" into "In doubt".
func word(state string) string { return capital(strings.ReplaceAll(state, "-", " ")) }

func capital(text string) string {
	_, size := utf8.DecodeRuneInString(text)
	return strings.ToUpper(text[:size]) + text[size:]
}
