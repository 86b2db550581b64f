package ui

import (
	"cmp"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"

	"samdesk/assets"
)

// Cell is one value of a table.
type Cell struct {
	Text string
	// Tone colours the text and, unless Icon is set, gives it its icon.
	Tone       Tone
	Icon       assets.Icon
	Bold, Mono bool
	// Indent counts the levels of a tree.
	Indent int
}

// Cells turns plain text into a row.
func Cells(texts ...string) []Cell {
	row := make([]Cell, len(texts))
	for i, text := range texts {
		row[i].Text = text
	}
	return row
}

const (
	cellIcon   = 16
	cellGap    = 6
	indentStep = 18
	// sampleRows is how many rows decide the widths of the columns.
	sampleRows = 100
)

func (c Cell) style() Style {
	style := Style{Size: 13, Bold: c.Bold, Mono: c.Mono}
	if c.Mono {
		style.Size = 12
	}
	if c.Tone != Neutral {
		style.Color = c.Tone.Ink()
	}
	return style
}

func (c Cell) icon() assets.Icon { return cmp.Or(c.Icon, c.Tone.Icon()) }

func (c Cell) width() float32 {
	runes := []rune(c.Text)
	width := c.style().width(string(runes[:min(len(runes), maxLine)])) + float32(c.Indent*indentStep)
	if c.icon() != "" {
		width += cellIcon + cellGap
	}
	return max(width, narrowest) + 1
}

// cellView shows one Cell after another.
type cellView struct {
	text   *Text
	glyph  *Glyph
	indent float32
}

func newCell(fit Fit) *fyne.Container {
	view := &cellView{text: Body(""), glyph: NewGlyph("", cellIcon, "")}
	view.text.Fit = fit
	return container.New(view, view.glyph, view.text)
}

func (v *cellView) MinSize([]fyne.CanvasObject) fyne.Size {
	return fyne.NewSize(0, max(v.text.MinSize().Height, Cell{}.style().lineHeight()))
}

func (v *cellView) Layout(_ []fyne.CanvasObject, size fyne.Size) {
	x := v.indent
	v.glyph.Move(fyne.NewPos(x, 0))
	v.glyph.Resize(fyne.NewSize(cellIcon, Cell{}.style().lineHeight()))
	if v.glyph.Icon != "" {
		x += cellIcon + cellGap
	}
	v.text.Move(fyne.NewPos(x, 0))
	v.text.Resize(size.SubtractWidthHeight(x, 0))
}

// grid is the columns that a header and its rows share.
type grid struct {
	titles []string
	wanted []float32
}

func (g *grid) fit(rows [][]Cell) {
	g.wanted = make([]float32, len(g.titles))
	for i, title := range g.titles {
		g.wanted[i] = Cell{Text: title, Bold: true}.width()
	}
	// The end is sampled too, for a log that grows.
	for _, sample := range [][][]Cell{rows[:min(len(rows), sampleRows)], rows[max(0, len(rows)-sampleRows/10):]} {
		for _, row := range sample {
			for i, cell := range row[:min(len(row), len(g.titles))] {
				g.wanted[i] = max(g.wanted[i], cell.width())
			}
		}
	}
}

func (g *grid) newRow(fit Fit) *fyne.Container {
	line := container.New(cells{&g.wanted})
	for range g.titles {
		line.Objects = append(line.Objects, newCell(fit))
	}
	return Pad(6, Gap, line)
}

func (g *grid) header() fyne.CanvasObject {
	line := container.New(cells{&g.wanted})
	for _, title := range g.titles {
		line.Add(NewText(title, Style{Size: 12, Bold: true, Color: assets.ColorMuted}).Shortened())
	}
	if line.MinSize().IsZero() {
		return nil
	}
	return Spaced(0, Pad(GapSmall, Gap, line), Rule())
}

func setRow(row fyne.CanvasObject, values []Cell) {
	for i, o := range children(children(row)[0]) {
		var cell Cell
		if i < len(values) {
			cell = values[i]
		}
		if c, ok := o.(*fyne.Container); ok {
			if view, ok := c.Layout.(*cellView); ok {
				view.text.Text, view.text.Style, view.indent = cell.Text, cell.style(), float32(cell.Indent*indentStep)
				view.glyph.Icon, view.glyph.Color = cell.icon(), cell.Tone.Ink()
			}
		}
	}
	row.Refresh()
}
