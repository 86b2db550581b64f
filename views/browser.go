package views

import (
	"context"
	"slices"
	"time"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// browser is a table of records that opens the selected one beside it.
type browser[T any] struct {
	*screen.Context
	titles []string
	// narrow is how many columns stay while a record is open.
	narrow int
	id     func(T) string
	row    func(T) []ui.Cell
	// details gives an open record's title and its description.
	details func(T) (string, fyne.CanvasObject)
	empty   fyne.CanvasObject

	content, side, both *fyne.Container
	table               *ui.Table
	records             []T
}

func (b *browser[T]) build() *browser[T] {
	b.table, b.side, b.content = ui.NewTable(b.titles...), ui.Slot(), ui.Slot()
	b.table.OnSelected = b.open
	b.table.OnActivated = func(int) { ui.Focus(b.side) }
	b.both = ui.WithKeys(ui.Keys{Escape: b.close}, ui.Beside(ui.Gap, ui.Grow(b.table), b.side))
	return b
}

// panel loads the records anew on each visit.
func (b *browser[T]) panel(load func() ([]T, error)) screen.Panel {
	return screen.Panel{Content: b.build().content, Shown: func(visit *ui.Bridge) {
		ui.Load(visit, func(context.Context) ([]T, error) { return load() }, b.show)
	}}
}

// show replaces the records, and keeps the open one open.
func (b *browser[T]) show(records []T, err error) {
	reopen := -1
	if row := b.table.Selected(); row >= 0 {
		reopen = slices.IndexFunc(records, func(record T) bool { return b.id(record) == b.id(b.records[row]) })
	}
	rows := make([][]ui.Cell, len(records))
	for i, record := range records {
		rows[i] = b.row(record)
	}
	b.open(-1)
	b.records = records
	b.table.SetRows(rows)
	switch {
	case err != nil:
		ui.Fill(b.content, ui.Scroll(ui.Column(b.Problem(err))))
	case len(records) == 0:
		ui.Fill(b.content, ui.Surface(b.empty))
	default:
		ui.Fill(b.content, b.both)
		b.table.Select(reopen)
	}
	if ui.FocusLost() {
		ui.Focus(b.content)
	}
}

func (b *browser[T]) close() {
	b.open(-1)
	ui.Focus(b.table)
}

func (b *browser[T]) open(row int) {
	const width = 310
	if row < 0 {
		b.table.Select(-1)
		b.table.ShowColumns(0)
		ui.Fill(b.side)
	} else {
		title, body := b.details(b.records[row])
		head := ui.TopRow(ui.Grow(ui.Pad(2, 0, ui.Heading(title))), ui.NewChip("", assets.Close, b.close).As(ui.Quiet))
		b.table.ShowColumns(b.narrow)
		ui.Fill(b.side, ui.Sized(width, 0, ui.Surface(ui.Pad(2, 2, ui.Scroll(ui.Pad(ui.Gap, ui.Gap+2, ui.Column(head, body)))))))
	}
	b.content.Refresh()
}

// stateCell shows a state in its tone.
func stateCell[S ~string](state S, tones map[S]ui.Tone) ui.Cell {
	return ui.Cell{Text: word(string(state)), Tone: tones[state]}
}

func stateBadge(state ui.Cell) fyne.CanvasObject { return ui.Row(ui.Badge(state.Tone, state.Text)) }

// moment is a time as the screens show it.
func moment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.Local().Format("2006-01-02 15:04")
}

// headerButton opens a job from a page's header, if the operator may run it.
func headerButton(c *screen.Context, action app.Action, icon assets.Icon, look ui.Look) fyne.CanvasObject {
	if len(c.Desk.Allowed([]app.Action{action})) == 0 {
		return nil
	}
	return ui.NewButton(action.Label, icon, func() { c.Open(action) }).As(look)
}
