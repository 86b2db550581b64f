package views

import (
	"cmp"
	"strconv"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// statusBar shows each reader and what is in it.
type statusBar struct {
	window  *window
	content fyne.CanvasObject
	line    *fyne.Container

	readers []readers.Reader
	trouble error
	// seen is what the Desk recognised each card as. The bar itself never
	// talks to a card.
	seen map[stay]string
}

// stay is one card's time in a reader.
type stay struct {
	reader    string
	insertion uint32
}

func stayOf(reader readers.Reader) stay { return stay{reader.Name, reader.Insertion} }

func newStatusBar(w *window) *statusBar {
	b := &statusBar{window: w, line: ui.Slot(), seen: map[stay]string{}}
	b.content = ui.NewBox(ui.Paint{Fill: assets.ColorSurface}, ui.Pad(3, ui.GapLarge, ui.Sized(1, 32, b.line)))
	(&screen.Context{Desk: w.desk}).WatchReaders(w.bridge, func(found []readers.Reader, err error) {
		b.readers, b.trouble = found, err
		b.draw()
	})
	return b
}

// recognised names a card until a job may have made something else of it.
func (b *statusBar) recognised(reader readers.Reader, title string) {
	b.seen[stayOf(reader)] = title
	b.draw()
}

func (b *statusBar) forget() {
	clear(b.seen)
	b.draw()
}

func (b *statusBar) draw() {
	const mostShown = 4
	switch {
	case b.trouble != nil:
		advise := func() { ui.Tell("Card readers are not available", b.window.stage.Problem(b.trouble)) }
		ui.Fill(b.line, ui.Row(ui.NewGlyph(assets.Warning, 18, ui.Warning.Ink()),
			ui.Grow(ui.Caption(app.Explain(b.trouble).What).Shortened()), ui.NewChip("What to do", "", advise).As(ui.Quiet)))
	case len(b.readers) == 0:
		ui.Fill(b.line, ui.Row(ui.NewGlyph(assets.Slot, 18, assets.ColorMuted), ui.Grow(ui.Caption("No reader is connected."))))
	default:
		slots := ui.Beside(ui.Gap)
		for i, reader := range b.readers[:min(len(b.readers), mostShown)] {
			if i > 0 {
				slots.Add(ui.Pad(4, 0, ui.Rule()))
			}
			slots.Add(ui.Grow(b.slot(reader)))
		}
		if more := len(b.readers) - mostShown; more > 0 {
			slots.Add(ui.Row(ui.NewChip(strconv.Itoa(more)+" more", "", b.showAll).As(ui.Quiet)))
		}
		ui.Fill(b.line, slots)
	}
}

func (b *statusBar) slot(reader readers.Reader) fyne.CanvasObject {
	icon, tone := assets.Warning, ui.Warning
	switch reader.State {
	case readers.Empty:
		icon, tone = assets.Slot, ui.Neutral
	case readers.Present:
		icon, tone = assets.Reader, ui.Success
	}
	// A training card's label may end in an aside, such as its PIN.
	name := reader.Name
	holds, aside, found := strings.Cut(b.holding(reader), " (")
	if found {
		name += " · " + strings.TrimSuffix(aside, ")")
	}
	return ui.Row(ui.NewGlyph(icon, 20, tone.Ink()), ui.Grow(ui.Spaced(-3,
		ui.NewText(name, ui.Style{Size: 11.5, Color: assets.ColorMuted}).Shortened(),
		ui.NewText(holds, ui.Style{Size: 12.5, Bold: reader.State != readers.Empty}).Shortened(),
	)))
}

func (b *statusBar) holding(reader readers.Reader) string {
	if reader.State != readers.Present {
		return word(screen.Holding(reader))
	}
	label := ""
	if b.window.tray != nil {
		// A card keeps its label in the tray, also when it is no longer blank.
		label = strings.TrimPrefix(b.window.tray.labelIn(reader.Name), "Blank ")
	}
	return cmp.Or(label, b.seen[stayOf(reader)], "Card present")
}

func (b *statusBar) showAll() {
	rows := make([][]ui.Cell, len(b.readers))
	for i, reader := range b.readers {
		rows[i] = ui.Cells(reader.Name, b.holding(reader))
	}
	ui.Tell("Readers", ui.Sheet([]string{"Reader", "Holds"}, rows))
}
