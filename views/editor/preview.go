package editor

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/list"
	"samdesk/assets"
	"samdesk/domain/emv"
	"samdesk/views/internal/ui"
)

// preview shows what the selected part becomes for one row, or else what is
// wrong with the profile.
type preview struct {
	editor  *editor
	content fyne.CanvasObject
	title   *ui.Text
	next    *ui.Button
	faults  *ui.Button
	body    *fyne.Container
	tree    *ui.Tree

	// rows are a list's; without them the row is made up.
	rows *list.List
	at   int
}

func newPreview(e *editor) *preview {
	p := &preview{editor: e, title: ui.Strong("").Shortened(), body: ui.Slot(), tree: ui.NewTree(nil)}
	p.next = ui.NewChip("Next row", assets.Next, func() {
		p.at = (p.at + 1) % len(p.rows.Rows)
		e.changed()
	}).As(ui.Quiet)
	p.faults = ui.NewChip("", assets.Warning, e.tellFaults).As(ui.Quiet)
	use := ui.NewChip("Use a list", assets.File, p.chooseList).As(ui.Quiet)
	p.content = ui.Spaced(ui.GapTight, ui.Rule(), ui.Row(ui.Grow(p.title), p.faults, p.next, use), ui.Grow(p.body))
	return p
}

// cells returns the previewed row of the list, or nil.
func (p *preview) cells() map[string]string {
	if p.rows == nil {
		return nil
	}
	cells := map[string]string{}
	for _, column := range p.rows.Columns {
		cells[column.Name] = p.rows.Rows[p.at].Get(column.Name)
	}
	return cells
}

func (p *preview) chooseList() {
	e := p.editor
	columns := make([]list.Column, len(e.spec.Columns))
	for i, column := range e.spec.Columns {
		columns[i] = column.Column
	}
	request := ui.PathRequest{Purpose: ui.ToOpen, Start: e.Samples, Extensions: []string{".csv", ".tsv", ".txt", ".xlsx"}}
	ui.ChoosePath(e.Bridge, request, func(path string) {
		ui.Load(e.Bridge, func(context.Context) (*list.List, error) { return list.Read(path, columns, list.Options{}) }, func(rows *list.List, err error) {
			if err == nil && len(rows.Rows) == 0 {
				err = errors.New("no row fits the columns: " + rows.Problems[0].String())
			}
			if err != nil {
				ui.Tell("The list cannot be used", e.Problem(err))
				return
			}
			p.rows, p.at = rows, 0
			e.changed()
		})
	})
}

func (p *preview) show(v verdict, selected part) {
	title := "Preview of a made-up row"
	if p.rows != nil {
		title = fmt.Sprintf("Preview of row %d", p.rows.Rows[p.at].Number)
	}
	p.title.SetText(title)
	ui.SetVisible(p.next, p.rows != nil)
	p.faults.Set(app.Count(len(v.faults), "warning"), assets.Warning)
	ui.SetVisible(p.faults, v.card != nil && len(v.faults) > 0)
	if v.card == nil {
		ui.Fill(p.body, ui.Scroll(p.editor.faultList(v.faults, func() {})))
		return
	}
	if len(v.card) == 0 {
		ui.Fill(p.body, ui.Muted("Nothing goes on the card yet. Start with Add an application."))
		return
	}
	nodes := v.card
	if selected.application != none {
		nodes = nodes[selected.application:][:1]
	}
	// The place is small, so lines that only wrap the rest are left out.
	if selected.dgi != none {
		if nodes = nodes[0].Children[selected.dgi:][:1]; len(nodes[0].Children) > 0 {
			p.title.SetText(title + ": " + nodes[0].Value)
			nodes = nodes[0].Children
		}
	}
	for len(nodes) == 1 && nodes[0].Value == "" && len(nodes[0].Children) > 0 {
		nodes = nodes[0].Children
	}
	p.tree.SetNodes(treeOf(nodes))
	ui.Fill(p.body, ui.Surface(p.tree))
}

func treeOf(nodes []emv.Node) []ui.Node {
	tree := make([]ui.Node, len(nodes))
	for i, node := range nodes {
		tree[i] = ui.Node{Name: strings.TrimSpace(node.Label + " " + node.Name), Value: node.Value, Children: treeOf(node.Children)}
	}
	return tree
}

// faultList shows faults, each with a button that turns to its place.
func (e *editor) faultList(faults []fault, leave func()) fyne.CanvasObject {
	const mostShown = 5
	lines := ui.Spaced(ui.GapSmall)
	for _, f := range faults[:min(len(faults), mostShown)] {
		if f.path == "" {
			lines.Add(ui.Banner(f.tone(), "", f.text))
			continue
		}
		row := e.partOf(f.path)
		lines.Add(ui.Banner(f.tone(), e.parts[row].title, f.text, ui.NewChip("Go there", "", func() {
			leave()
			e.outline.Select(row)
			e.form.reveal(f.path)
		})))
	}
	if len(faults) > mostShown {
		lines.Add(ui.Caption("And " + app.Count(len(faults)-mostShown, "more problem") + "."))
	}
	return lines
}

func (e *editor) tellFaults() { e.tell("Cards cannot be issued yet", e.verdict.faults) }

func (e *editor) tell(title string, faults []fault) {
	const width, heightEach, mostHeight = 560, 90, 360
	body := ui.Sized(0, float32(min(heightEach*len(faults), mostHeight)), ui.Scroll(e.faultList(faults, ui.CloseDialogs)))
	ui.ShowDialog(title, width, body, nil, ui.NewButton("Close", "", ui.CloseDialogs))
}
