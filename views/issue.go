package views

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/issue"
	"samdesk/app/product"
	"samdesk/assets"
	"samdesk/views/editor"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// issueScreen lists the products, after the batches and rows that wait.
type issueScreen struct {
	*screen.Context
	page *fyne.Container
}

type issueState struct {
	products []product.Saved
	batches  []issue.Batch
	held     []issue.HeldRow
}

func newIssueScreen(c *screen.Context) screen.Panel {
	s := &issueScreen{Context: c, page: ui.Slot()}
	batches := &browser[issue.Batch]{
		Context: c, titles: []string{"Product", "Issued", "State", "List", "Last card"}, narrow: 3,
		id: func(b issue.Batch) string { return b.Ref },
		row: func(b issue.Batch) []ui.Cell {
			return []ui.Cell{{Text: b.Product, Bold: true}, {Text: settled(b)}, batchState(b), {Text: filepath.Base(b.File)}, {Text: moment(b.Changed)}}
		},
		details: func(b issue.Batch) (string, fyne.CanvasObject) {
			return b.Product, ui.Column(stateBadge(batchState(b)), c.Actions(batchActions(b)), ui.StackedFacts(
				ui.Fact{Name: "Rows issued or given up", Value: settled(b)}, ui.Fact{Name: "List", Value: b.File},
				ui.Fact{Name: "Last card", Value: moment(b.Changed)}, ui.Fact{Name: "Reference", Value: b.Ref}))
		},
		empty: ui.Empty(assets.Card, "No batches yet", "Each list that you issue from appears here, with how far it has come."),
	}
	return screen.Tabbed(
		ui.Header("Issue cards", "Choose a product and a list, then only swap cards.",
			headerButton(c, app.Action{Label: "Start a batch", Command: "issue"}, assets.Play, ui.Primary)),
		screen.Tab{Title: "Products", Panel: screen.Panel{Content: s.page, Shown: s.load}},
		screen.Tab{Title: "Batches", Panel: batches.panel(func() ([]issue.Batch, error) { return issue.Batches(c.Desk) })},
		c.JobsTab("Tasks", slices.DeleteFunc(c.Jobs(app.IssueScreen), func(job app.Job) bool { return job.Command == "issue" })),
	)
}

func settled(b issue.Batch) string { return fmt.Sprintf("%d of %d", b.Settled, b.Total) }

func batchState(b issue.Batch) ui.Cell {
	switch {
	case b.Settled >= b.Total:
		return ui.Cell{Text: "Finished", Tone: ui.Success}
	case b.Closed:
		return ui.Cell{Text: "Closed"}
	}
	return ui.Cell{Text: "Unfinished", Tone: ui.Info}
}

func batchActions(b issue.Batch) []app.Action {
	switch {
	case b.Unfinished():
		return b.Notice().Actions
	case b.Settled < b.Total:
		return []app.Action{b.Resume()}
	}
	return nil
}

func (s *issueScreen) load(visit *ui.Bridge) {
	ui.Load(visit, func(context.Context) (state issueState, _ error) {
		var errs [3]error
		state.products, errs[0] = product.List(s.Desk)
		state.batches, errs[1] = issue.Batches(s.Desk)
		state.held, errs[2] = issue.Held(s.Desk)
		return state, errors.Join(errs[:]...)
	}, func(state issueState, err error) {
		ui.Fill(s.page, ui.Scroll(ui.Column(s.Problem(err), s.waiting(state), s.products(state.products))))
	})
}

func (s *issueScreen) waiting(state issueState) fyne.CanvasObject {
	const mostShown = 20
	list := ui.Spaced(ui.GapSmall)
	for _, row := range state.held[:min(len(state.held), mostShown)] {
		list.Add(s.Notice(row.Notice()))
	}
	for _, b := range state.batches {
		if b.Unfinished() && len(list.Objects) < mostShown {
			list.Add(s.Notice(b.Notice()))
		}
	}
	return list
}

func (s *issueScreen) products(products []product.Saved) fyne.CanvasObject {
	add := headerButton(s.Context, app.Action{Label: "Add from a file", Command: "product add"}, assets.File, ui.Plain)
	design := s.editButton("Design an EMV card", product.Saved{Kind: editedKind})
	if len(products) == 0 {
		sample := headerButton(s.Context, app.Action{Label: "Save a sample to edit", Command: "product sample"}, assets.Export, ui.Plain)
		return ui.Surface(ui.Sized(0, 300, ui.Empty(assets.Card, "No products yet",
			"A product describes one kind of card: what is written to it, and with which keys.", design, sample, add)))
	}
	list := ui.Spaced(0)
	for i, saved := range products {
		if i > 0 {
			list.Add(ui.Rule())
		}
		start := ui.NewChip("Issue", assets.Play, func() { s.Open(app.Action{Command: "issue", Values: app.Values{"profile": saved.Name}}) })
		list.Add(ui.Pad(10, ui.GapLarge, ui.Beside(ui.Gap, ui.Row(ui.Medallion(ui.Info, assets.Card, 36)),
			ui.Grow(ui.Spaced(0, ui.Strong(saved.Name), ui.Caption(s.kindTitle(saved.Kind)))), ui.Row(s.editButton("Edit", saved), start))))
	}
	return ui.Column(ui.Row(ui.Grow(ui.Muted("A product describes one kind of card.")), design, add), ui.Surface(list))
}

func (s *issueScreen) kindTitle(name string) string {
	for _, kind := range s.Desk.Catalog.Kinds() {
		if kind.Name == name {
			return kind.Title
		}
	}
	return name
}

// editedKind is the kind of profile that the editor knows.
const editedKind = "emv-cps"

func (s *issueScreen) editButton(label string, saved product.Saved) fyne.CanvasObject {
	if saved.Kind != editedKind {
		return nil
	}
	edit := func() { s.Push(editor.New(s.Context, saved)) }
	if saved.Name == "" {
		return ui.NewButton(label, assets.Add, edit)
	}
	return ui.NewChip(label, assets.Edit, edit).As(ui.Quiet)
}
