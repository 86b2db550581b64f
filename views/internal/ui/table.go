package ui

import (
	"cmp"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"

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

// Sheet is a read-only table for a page that scrolls. A short one shows every
// word; a long one becomes a [Table] of fixed height.
func Sheet(titles []string, rows [][]Cell) fyne.CanvasObject {
	const mostRows, mostColumns, height = 12, 7, 300
	if len(rows) > mostRows || len(titles) > mostColumns {
		table := NewTable(titles...)
		table.SetRows(rows)
		return Sized(0, min(height, float32(52+35*len(rows))), table)
	}
	g := &grid{titles: titles}
	g.fit(rows)
	sheet := Spaced(0, g.header())
	for i, values := range rows {
		row := g.newRow(Wrap)
		setRow(row, values)
		if i > 0 {
			sheet.Objects = append(sheet.Objects, NewBox(Paint{Fill: theme.ColorNameSeparator}, Sized(1, 1, Slot())))
		}
		sheet.Objects = append(sheet.Objects, row)
	}
	return Surface(sheet)
}

// Table shows any number of rows of equal height, and draws only those in
// view. The arrow keys move the selection.
type Table struct {
	Box
	// OnSelected is called when the selection moves to a row.
	OnSelected func(row int)
	// OnActivated is called for Enter on the selected row.
	OnActivated func(row int)

	grid     grid
	rows     [][]Cell
	selected int
	list     *rowList
	head     *fyne.Container
	body     *fyne.Container
	onKey    func(*fyne.KeyEvent) bool
	onTapped func(row int)
}

// NewTable returns an empty table. With only empty titles it has no header.
func NewTable(titles ...string) *Table {
	t := &Table{}
	t.init(titles)
	t.ExtendBaseWidget(t)
	return t
}

func (t *Table) init(titles []string) {
	t.grid.titles, t.selected = titles, -1
	t.grid.fit(nil)
	t.list = &rowList{table: t}
	t.list.Length = func() int { return len(t.rows) }
	t.list.CreateItem = func() fyne.CanvasObject { return t.grid.newRow(Shorten) }
	t.list.UpdateItem = func(i int, row fyne.CanvasObject) { setRow(row, t.rows[i]) }
	t.list.OnSelected = t.picked
	t.list.ExtendBaseWidget(t.list)
	t.head, t.body = Slot(t.grid.header()), Slot()
	Fill(t.body, Spaced(0, t.head, Grow(t.list)))
	t.Paint, t.Content = Paint{assets.ColorSurface, assets.ColorBorder, panelRadius}, Pad(2, 2, t.body)
	if len(titles) > wideTable {
		t.Content = Pad(2, 2, container.NewHScroll(Sized(float32(len(titles))*wideColumn, 0, t.body)))
	}
}

// A table of more than wideTable columns scrolls sideways.
const wideTable, wideColumn = 8, 130

// SetRows replaces the rows. The selection keeps its place, if that is still there.
func (t *Table) SetRows(rows [][]Cell) {
	t.rows = rows
	if t.selected >= len(rows) {
		t.Select(-1)
	}
	t.grid.fit(rows)
	t.head.Refresh()
	t.list.Refresh()
}

// Append adds rows to a log and scrolls to them. It keeps only the newest.
func (t *Table) Append(rows ...[]Cell) {
	const kept = 20000
	all := append(t.rows, rows...) //nolint:gocritic // The rows are replaced by the result.
	t.SetRows(all[max(0, len(all)-kept):])
	if t.list.Size().Height > 0 {
		t.list.ScrollToBottom()
	}
}

// Rows returns the rows.
func (t *Table) Rows() [][]Cell { return t.rows }

// Selected returns the selected row, or -1.
func (t *Table) Selected() int { return t.selected }

// Select moves the selection, and calls OnSelected if it moved. A row that
// does not exist selects nothing.
func (t *Table) Select(row int) {
	if row < 0 || row >= len(t.rows) {
		t.selected = -1
		t.list.UnselectAll()
		return
	}
	t.list.moving = true
	t.list.Select(row)
	t.list.moving = false
}

func (t *Table) picked(row int) {
	touch()
	t.selected = row
	if t.OnSelected != nil {
		t.OnSelected(row)
	}
	if t.onTapped != nil && !t.list.moving {
		t.onTapped(row)
	}
}

// rowList replaces the keys of Fyne's list, in which the arrows move a second
// highlight and not the selection.
type rowList struct {
	widget.List
	table *Table
	// moving is set while the selection moves other than by a click.
	moving bool
}

func (l *rowList) FocusGained() {
	l.outline(theme.ColorNamePrimary)
	Reveal(l)
}

func (l *rowList) FocusLost() { l.outline(assets.ColorBorder) }

func (l *rowList) outline(color fyne.ThemeColorName) {
	l.table.Stroke = color
	l.table.Refresh()
}

func (l *rowList) TypedKey(event *fyne.KeyEvent) {
	const page = 10
	t := l.table
	steps := map[fyne.KeyName]int{
		fyne.KeyDown: 1, fyne.KeyUp: -1, fyne.KeyPageDown: page, fyne.KeyPageUp: -page,
		fyne.KeyEnd: len(t.rows), fyne.KeyHome: -len(t.rows),
	}
	step, moves := steps[event.Name]
	switch {
	case moves:
		t.Select(max(0, min(t.selected+step, len(t.rows)-1)))
	case t.onKey != nil && t.onKey(event):
	case isEnter(event) && t.selected >= 0 && t.OnActivated != nil:
		t.OnActivated(t.selected)
	default:
		PassKey(event)
	}
}
