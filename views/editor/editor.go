// Package editor creates and changes EMV profiles in the window. It edits an
// [emvprofile.Spec], and after each change has the real loader judge the TOML
// that it would save, so the two cannot disagree.
package editor

import (
	"context"
	"slices"

	"fyne.io/fyne/v2"

	"samdesk/app/emvprofile"
	"samdesk/app/product"
	"samdesk/app/profile"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

const (
	outlineWidth  = 200
	previewHeight = 196
)

type editor struct {
	*screen.Context
	page  *fyne.Container
	vault vaultKeys

	spec *emvprofile.Spec
	// opened is the text that was opened, and written what the editor made of it
	// before any change. kept is what the vault or a file has of it.
	opened, written, kept string
	// savedAs is the product's name in the vault, or empty.
	savedAs string
	// usedAs has the name by which values still refer to a column whose own name
	// is, for the moment, empty or taken.
	usedAs map[*emvprofile.ColumnSpec]string

	outline *ui.Table
	parts   []part
	place   *fyne.Container
	form    *form
	status  *ui.Text
	preview *preview

	judging ui.Latest
	verdict verdict
}

// New returns the editor for a saved product or, if it has no name, for a new one.
func New(c *screen.Context, saved product.Saved) screen.Panel {
	e := &editor{Context: c, page: ui.Slot(), usedAs: map[*emvprofile.ColumnSpec]string{}}
	return screen.Panel{Content: e.page, Unsaved: e.unsaved, Shown: func(visit *ui.Bridge) {
		ui.Load(visit, func(context.Context) (vaultKeys, error) { return loadKeys(c.Desk) }, func(vault vaultKeys, err error) {
			e.vault = vault
			switch {
			case e.spec != nil:
				e.changed()
			case err != nil || saved.Name == "":
				e.showStart(err)
			default:
				e.savedAs = saved.Name
				e.open(profile.Parse(saved.Name, []byte(saved.Text)))
			}
		})
	}}
}

// open starts editing a document, or says why it cannot.
func (e *editor) open(doc *profile.Document, err error) {
	if err == nil {
		e.spec, err = emvprofile.ReadSpec(doc)
	}
	if err != nil {
		e.savedAs = ""
		e.showStart(err)
		return
	}
	e.opened, e.written = doc.Text, string(e.spec.TOML())
	e.kept = e.opened
	e.layOut()
	e.restructured("name")
	ui.Focus(e.outline)
}

func (e *editor) layOut() {
	e.outline, e.place, e.status, e.preview = ui.NewTable(""), ui.Slot(), ui.Caption("").Shortened(), newPreview(e)
	e.outline.OnSelected = e.show
	e.outline.OnActivated = func(int) { ui.Focus(e.place) }
	header := ui.Row(
		ui.Grow(ui.Spaced(0, ui.Title("Design an EMV card"), e.status)),
		ui.NewButton("Close", "", e.close),
		ui.NewButton("Export", assets.Export, e.export),
		ui.NewButton("Save", assets.Check, e.save).As(ui.Primary),
	)
	left := ui.Spaced(ui.GapSmall, ui.Grow(ui.Surface(e.outline)),
		ui.NewChip("Add a DGI", assets.Add, e.pickDGI), ui.NewChip("Add an application", assets.Add, e.pickApplication))
	right := ui.Spaced(ui.GapSmall, ui.Grow(e.place), ui.Sized(0, previewHeight, e.preview.content))
	ui.Fill(e.page, ui.WithKeys(ui.Keys{Escape: e.close},
		ui.Page(header, ui.Beside(ui.GapLarge, ui.Sized(outlineWidth, 0, left), ui.Grow(right)))))
}

// text is the profile to save. One that was not changed keeps its own layout.
func (e *editor) text() string {
	if text := string(e.spec.TOML()); text != e.written {
		return text
	}
	return e.opened
}

func (e *editor) unsaved() string {
	if e.spec == nil || e.text() == e.kept {
		return ""
	}
	return "The changes to the profile have not been saved."
}

// show puts a part's form on screen.
func (e *editor) show(row int) {
	if row < 0 {
		return
	}
	part := e.parts[row]
	e.form = &form{editor: e, path: part.path, fields: map[string]*ui.Field{}}
	ui.Fill(e.place, ui.Scroll(part.build(e.form)))
	e.showVerdict()
}

// restructured lists the parts again, and turns to the one at path.
func (e *editor) restructured(path string) {
	e.verdict, e.parts = verdict{}, e.listParts()
	e.outline.Select(-1)
	e.showOutline()
	e.turnTo(path)
	e.changed()
}

func (e *editor) turnTo(path string) {
	e.outline.Select(max(0, slices.IndexFunc(e.parts, func(p part) bool { return p.path == path })))
}

// changed has the profile judged again, off the UI goroutine.
func (e *editor) changed() {
	e.parts = e.listParts()
	text, cells := e.text(), e.preview.cells()
	ui.Load(e.judging.Next(e.Bridge), func(context.Context) (verdict, error) {
		return judge(e.Desk, text, cells), nil
	}, func(v verdict, err error) {
		if err != nil {
			v = verdict{faults: faultsOf(err, true)}
		}
		e.verdict = v
		e.showVerdict()
	})
}

func (e *editor) showVerdict() {
	e.showOutline()
	e.form.showFaults(e.verdict.faults)
	e.preview.show(e.verdict, e.parts[e.outline.Selected()])
	switch {
	case e.unsaved() != "":
		e.status.SetText(e.spec.Name + ": not saved")
	case e.savedAs == "":
		e.status.SetText(e.spec.Name + ": not in the vault yet")
	default:
		e.status.SetText(e.spec.Name)
	}
}
