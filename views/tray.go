package views

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/app/training"
	"samdesk/assets"
	"samdesk/domain/twin"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// tray is the training desk's hands: it moves virtual cards in and out of the
// readers, also while a job runs.
type tray struct {
	*training.Tray
	window  *window
	loading ui.Latest
	cards   []training.Card
	// onChange redraws the open dialog.
	onChange func()
}

func newTray(w *window, cards *training.Tray) *tray {
	t := &tray{Tray: cards, window: w, onChange: func() {}}
	(&screen.Context{Desk: w.desk}).WatchReaders(w.bridge, func([]readers.Reader, error) { t.reload() })
	return t
}

func (t *tray) reload() {
	ui.Load(t.loading.Next(t.window.bridge), func(context.Context) ([]training.Card, error) { return t.Cards(), nil }, func(cards []training.Card, _ error) {
		t.cards = cards
		t.window.status.draw()
		t.onChange()
	})
}

func (t *tray) do(action func() error) {
	t.window.bridge.Go(func(context.Context) error { return action() }, func(err error) {
		if err != nil {
			ui.Tell("The tray could not do that", t.window.stage.Problem(err))
		}
		t.reload()
	})
}

func (t *tray) insertBlank(reader, kind string) {
	t.do(func() error {
		card, err := t.Add(kind, "")
		if err != nil {
			return err
		}
		return t.Insert(reader, card.Label)
	})
}

func (t *tray) labelIn(reader string) string {
	if i := slices.IndexFunc(t.cards, func(card training.Card) bool { return card.Reader == reader }); i >= 0 {
		return t.cards[i].Label
	}
	return ""
}

func (t *tray) banner() fyne.CanvasObject {
	ink := ui.Warning.Ink()
	return ui.Spaced(0, ui.NewBox(ui.Paint{Fill: ui.Warning.Tint()}, ui.Pad(3, ui.GapLarge, ui.Row(
		ui.NewGlyph(assets.Training, 20, ink),
		ui.NewText("Training desk", ui.Style{Size: 13, Bold: true, Color: ink}).Whole(),
		ui.Grow(ui.NewText("The cards are virtual and the keys are samples. Nothing here reaches a real card.", ui.Style{Size: 13}).Shortened()),
		ui.NewChip("Card tray", assets.Card, func() { t.open("") }),
	))), ui.Rule())
}

// help stands in for the operator's hand wherever a screen asks for a card.
// Blank may name the kind of new card that is wanted.
func (t *tray) help(reader, blank string) fyne.CanvasObject {
	buttons := ui.Flow()
	if kind, ok := t.window.desk.Catalog.Twin(blank); ok {
		label := "Insert a new " + strings.Replace(kind.Title, "Blank ", "blank ", 1)
		buttons.Add(ui.NewChip(label, assets.Add, func() { t.insertBlank(reader, blank) }).As(ui.Primary))
	}
	buttons.Add(ui.NewChip("Take a card from the tray…", assets.Training, func() { t.open(reader) }))
	return buttons
}

// trayDialog is the tray, opened for one reader at a time.
type trayDialog struct {
	*tray
	dialog *ui.Dialog
	reader string

	// listed are the cards in the table.
	listed                  []training.Card
	search                  *ui.Entry
	table                   *ui.Table
	holds                   *ui.Text
	insert, remove, discard *ui.Button
}

func (t *tray) open(reader string) {
	names := training.Readers()
	d := &trayDialog{tray: t, reader: cmp.Or(reader, names[0]), table: ui.NewTable("Card", "Where it is"), holds: ui.Body("").Shortened()}
	d.search = ui.NewEntry("Find a card, such as “blank” or “purse”")
	d.search.OnKey, d.search.OnChanged = d.table.Steer, func(string) { d.restart() }
	d.table.OnSelected = func(int) { d.enable() }
	d.insert = ui.NewButton("Insert", assets.Reader, d.insertSelected).As(ui.Primary)
	d.remove = ui.NewChip("Take it out", assets.Eject, func() {
		reader := d.reader
		t.do(func() error { return t.Remove(reader) })
	})
	d.discard = ui.NewButton("Throw away", "", d.discardSelected).As(ui.Quiet)
	d.dialog = ui.ShowDialog("Card tray", 700, ui.Column(
		ui.Segments(names, slices.Index(names, d.reader), func(i int) {
			d.reader = names[i]
			d.restart()
		}),
		ui.Row(ui.Grow(d.holds), d.remove),
		d.search, ui.Sized(0, 222, d.table),
		ui.Beside(ui.Gap, ui.Grow(d.blanks()), ui.Grow(d.pulls())),
	), d.insertSelected, d.discard, ui.NewButton("Close", "", func() { d.dialog.Close() }), d.insert)
	t.onChange = d.draw
	d.restart()
	ui.Focus(d.search)
}

func (d *trayDialog) restart() {
	d.draw()
	d.table.Select(0)
}

// rank puts first what the reader is likeliest to get: SAMs in the SAM reader
// and cards elsewhere, and those that are ready before blank ones.
func (d *trayDialog) rank(card training.Card) (rank int) {
	if strings.HasSuffix(card.Kind, "-sam") != (d.reader == app.TrainingSAMReader) {
		rank = 2
	}
	if strings.HasPrefix(card.Label, "Blank") {
		rank++
	}
	return rank
}

func (d *trayDialog) draw() {
	d.listed = slices.DeleteFunc(slices.Clone(d.cards), func(card training.Card) bool { return !mentions(d.search.Text, card.Label, card.Kind) })
	slices.SortStableFunc(d.listed, func(a, b training.Card) int { return cmp.Or(d.rank(a)-d.rank(b), cmp.Compare(a.Label, b.Label)) })
	rows := make([][]ui.Cell, len(d.listed))
	for i, card := range d.listed {
		rows[i] = []ui.Cell{{Text: card.Label}, {Text: "In the tray"}}
		if card.Reader != "" {
			rows[i][1] = ui.Cell{Text: card.Reader, Icon: assets.Reader, Tone: ui.Success}
		}
	}
	d.table.SetRows(rows)
	d.holds.SetText("This reader holds: " + cmp.Or(d.labelIn(d.reader), "nothing"))
	d.enable()
}

func (d *trayDialog) enable() {
	ui.SetEnabled(d.insert, d.table.Selected() >= 0)
	ui.SetEnabled(d.discard, d.table.Selected() >= 0)
	ui.SetEnabled(d.remove, d.labelIn(d.reader) != "")
}

func (d *trayDialog) insertSelected() {
	if row := d.table.Selected(); row >= 0 {
		label := d.listed[row].Label
		d.dialog.Close()
		d.do(func() error { return d.Insert(d.reader, label) })
	}
}

func (d *trayDialog) discardSelected() {
	label := d.listed[d.table.Selected()].Label
	ui.Confirm(ui.Question{Title: "Throw this card away?", Detail: label + " and all that is on it will be gone.", Yes: "Throw it away", Risky: true},
		func() { d.do(func() error { return d.Discard(label) }) })
}

func (d *trayDialog) blanks() fyne.CanvasObject {
	kinds := d.Kinds()
	titles := make([]string, len(kinds))
	for i, kind := range kinds {
		titles[i] = kind.Title
	}
	return ui.Labelled("Or insert a new blank card", "", ui.NewSelect(titles, func(title string) {
		d.dialog.Close()
		d.insertBlank(d.reader, kinds[slices.Index(titles, title)].Name)
	}))
}

// pulls rehearses the accident of a card that leaves in the middle of a job.
func (d *trayDialog) pulls() fyne.CanvasObject {
	const latest = 999
	command := ui.NewEntry("Its number, such as 6")
	var field *ui.Field
	arm := func() {
		n, err := strconv.Atoi(strings.TrimSpace(command.Text))
		if err != nil || n < 1 || n > latest {
			field.SetProblem("Count the next job's commands from 1.")
			return
		}
		d.PullAt(d.reader, twin.Pull{Command: n, After: true})
		d.dialog.Close()
	}
	command.OnSubmitted = func(string) { arm() }
	field = ui.NewField("Or pull the card out after command", "", ui.Row(ui.Grow(command), ui.NewButton("Arrange it", assets.Bolt, arm)))
	return field.Container
}
