package screen

import (
	"context"
	"errors"
	"slices"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/assets"
	"samdesk/views/internal/ui"
)

// Problem shows an error: what happened, whether the card changed, what to do,
// and the status word last. For no error it returns nil.
func (c *Context) Problem(err error) fyne.CanvasObject {
	if err == nil {
		return nil
	}
	e := app.Explain(err)
	tone := ui.Failure
	var badge, card, advice, status fyne.CanvasObject
	switch {
	case e.InDoubt:
		tone, badge = ui.Warning, ui.NewText("IN DOUBT", ui.Style{Size: 12, Bold: true, Color: ui.Warning.Ink()})
	case errors.Is(err, context.Canceled):
		tone = ui.Info
	case errors.Is(err, readers.ErrNoCard) && e.Card != app.Changed:
		// An empty reader is no cause for alarm.
		tone, e.Card = ui.Info, app.NoCard
	}
	if e.Card != app.NoCard {
		card = ui.Row(ui.NewGlyph(assets.Card, 18, ""), ui.Grow(ui.Strong(e.Card.String())))
	}
	if e.Advice != "" {
		advice = ui.Tight(ui.Caption("What to do"), ui.Body(c.ForWindow(e.Advice)))
	}
	if e.Status != "" {
		status = ui.Caption("Status word " + e.Status)
	}
	return ui.Column(
		ui.Callout(tone, ui.Spaced(ui.GapSmall, ui.Tight(badge, ui.Strong(c.ForWindow(e.What)), ui.Body(c.ForWindow(e.Cause))), card, advice, c.Actions(e.Next), status)),
		c.faultTable(e.Table),
	)
}

func (c *Context) faultTable(faults *app.Table) fyne.CanvasObject {
	if faults == nil {
		return nil
	}
	plain := &app.Table{Columns: faults.Columns}
	for _, row := range faults.Rows {
		last := len(row) - 1
		plain.Add(append(row[:last:last], c.ForWindow(row[last]))...)
	}
	return Table(plain)
}

// Actions is a line of buttons for those next steps that the operator may take.
func (c *Context) Actions(actions []app.Action) *fyne.Container {
	line := ui.Flow()
	for _, action := range c.Desk.Allowed(actions) {
		line.Add(ui.NewChip(action.Label, "", func() { c.Open(action) }))
	}
	return line
}

// Notice shows something that needs attention, with its next steps.
func (c *Context) Notice(notice app.Notice) fyne.CanvasObject {
	tone := map[app.Severity]ui.Tone{app.Info: ui.Info, app.Warning: ui.Warning, app.Urgent: ui.Failure}[notice.Severity]
	const widestBeside = 260
	actions := c.Actions(notice.Actions)
	if ui.Row(actions.Objects...).MinSize().Width <= widestBeside {
		return ui.Banner(tone, notice.Title, c.ForWindow(notice.Text), actions.Objects...)
	}
	return ui.Callout(tone, ui.Spaced(ui.GapSmall, ui.Tight(ui.Strong(notice.Title), ui.Body(c.ForWindow(notice.Text))), actions))
}

// Facts converts the kernel's facts for [ui.Facts] and [ui.StackedFacts].
func Facts(facts []app.Fact) []ui.Fact {
	converted := make([]ui.Fact, len(facts))
	for i, fact := range facts {
		converted[i] = ui.Fact(fact)
	}
	return converted
}

// Table shows a table in a page that scrolls. For no rows it returns nil.
func Table(table *app.Table) fyne.CanvasObject {
	if table == nil || len(table.Rows) == 0 {
		return nil
	}
	rows := make([][]ui.Cell, len(table.Rows))
	for i, row := range table.Rows {
		rows[i] = ui.Cells(row...)
	}
	return ui.Sheet(headings(table.Columns), rows)
}

// Nodes converts the kernel's tree for [ui.NewTree].
func Nodes(nodes []app.Node) []ui.Node {
	converted := make([]ui.Node, len(nodes))
	for i, node := range nodes {
		converted[i] = ui.Node{Name: node.Label, Value: node.Value, Children: Nodes(node.Children)}
	}
	return converted
}

// Result shows all of a result but its headline and its next steps.
func Result(result app.Result) fyne.CanvasObject {
	parts := ui.Column()
	if len(result.Tree) > 0 {
		parts.Add(ui.TreeSheet(Nodes(result.Tree)))
	}
	if len(result.Facts) > 0 {
		parts.Add(ui.Panel("", ui.Facts(Facts(result.Facts)...)))
	}
	if result.Text != "" {
		parts.Add(Copyable(result.Text))
	}
	if table := Table(result.Table); table != nil {
		parts.Add(table)
	}
	return parts
}

// Copyable shows text exactly as it is, with a button that copies it.
func Copyable(text string) fyne.CanvasObject {
	const mostLines = 60
	button := ui.NewChip("Copy", assets.Copy, nil)
	button.OnTapped = func() {
		fyne.CurrentApp().Clipboard().SetContent(text)
		button.Set("Copied", assets.Check)
	}
	lines := strings.Split(strings.TrimRight(text, "\n"), "\n")
	if len(lines) > mostLines {
		lines = append(slices.Clip(lines[:mostLines]), "… and "+app.Count(len(lines)-mostLines, "more line"))
	}
	return ui.Panel("", ui.TopRow(ui.Grow(ui.Mono(strings.Join(lines, "\n"))), button))
}

// CodeShownOnce is what leaving a [RecoveryCode] loses.
const CodeShownOnce = "The recovery code will not be shown again."

// RecoveryCode shows a new code, and keeps the way onward disabled until the
// operator says that it is written down.
func RecoveryCode(code string, onward *ui.Button) fyne.CanvasObject {
	onward.Disable()
	return ui.Column(
		ui.Surface(ui.Pad(ui.GapLarge, ui.GapSmall, ui.NewText(code, ui.Style{Size: 20, Mono: true}).Centred())),
		ui.Banner(ui.Warning, "This recovery code is shown only once", "Whoever has it can open the vault. Without it or a passphrase, nobody can."),
		ui.NewCheck("I have written the code down and will keep it away from this computer.", func(on bool) { ui.SetEnabled(onward, on) }),
	)
}

// Trace lists decoded APDUs, whose secrets the kernel has masked.
type Trace struct {
	// Content is the list, above the selected exchange in full.
	Content fyne.CanvasObject
	table   *ui.Table
	reader  string
}

// NewTrace returns an empty trace.
func NewTrace() *Trace {
	t := &Trace{table: ui.NewTable("Command", "Sent", "Answer")}
	whole := ui.Mono("")
	t.table.OnSelected = func(row int) {
		cells := t.table.Rows()[row]
		whole.SetText(strings.TrimSpace(cells[1].Text + "\n" + cells[2].Text))
	}
	t.Content = ui.Spaced(ui.GapSmall, ui.Grow(ui.Sized(0, 220, t.table)), whole)
	return t
}

// Add appends the exchanges among events.
func (t *Trace) Add(events ...app.Event) {
	var rows [][]ui.Cell
	for _, event := range events {
		if event.Kind != app.Traced {
			continue
		}
		if event.Reader != t.reader {
			t.reader = event.Reader
			rows = append(rows, []ui.Cell{{Text: event.Reader, Icon: assets.Reader, Bold: true}, {}, {}})
		}
		line := event.Trace
		rows = append(rows, []ui.Cell{{Text: line.Name}, {Text: line.Command, Mono: true}, {Text: line.Answer, Mono: true}})
	}
	if len(rows) > 0 {
		t.table.Append(rows...)
	}
}

// Empty reports whether nothing has been traced.
func (t *Trace) Empty() bool { return len(t.table.Rows()) == 0 }
