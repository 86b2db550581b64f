package ui

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"

	"samdesk/assets"
)

// Sheet is a read-only table for a page that scrolls. A short one shows every
// word; a long one becomes a [Table] of fixed height.
func Sheet(titles []string, rows [][]Cell) fyne.CanvasObject {
	const mostRows, mostColumns, height = 12, 7, 300
	if len(rows) > mostRows || len(titles) > mostColumns {
		table := NewTable(titles...)
		table.SetRows(rows)
		return table.withDetail(table, height)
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

// withDetail gives the table at most a height, and spells its selected row out
// below it, since long cells are shortened. Outer is the table or its tree.
func (t *Table) withDetail(outer fyne.CanvasObject, height float32) fyne.CanvasObject {
	const header, row = 52, 36
	detail := Slot()
	t.OnSelected = func(selected int) {
		var facts []Fact
		for i, cell := range t.rows[selected][:min(len(t.rows[selected]), len(t.grid.titles))] {
			facts = append(facts, Fact{t.grid.titles[i], cell.Text})
		}
		Fill(detail, Panel("", Facts(facts...)))
	}
	return Spaced(GapSmall, Sized(0, min(height, float32(header+row*len(t.rows))), outer), detail)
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
	shown    int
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
	if t.shown > 0 {
		t.grid.wanted = t.grid.wanted[:min(t.shown, len(t.grid.wanted))]
	}
	t.head.Refresh()
	t.list.Refresh()
}

// ShowColumns shows only the first n columns, or with zero all.
func (t *Table) ShowColumns(n int) {
	if n != t.shown {
		t.shown = n
		t.SetRows(t.rows)
	}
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
	Touch()
	if t.selected = row; !t.list.moving {
		Focus(t.list)
	}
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

// Steer moves the selection for the Up and Down keys. As the OnKey of a search
// box, it lets the operator choose without leaving the box.
func (t *Table) Steer(event *fyne.KeyEvent) bool {
	steers := event.Name == fyne.KeyUp || event.Name == fyne.KeyDown
	if steers {
		t.list.TypedKey(event)
	}
	return steers
}
