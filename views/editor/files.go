package editor

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"samdesk/app/emvprofile"
	"samdesk/app/keyring"
	"samdesk/app/profile"
	"samdesk/assets"
	"samdesk/views/internal/ui"
)

const emptyProfile = `kind = "emv-cps"
name = "New card"
[channel]
kmc = %q
diversification = "emv-cps"
security_level = "03"
[columns]
pan = { type = "pan" }
`

var profileFiles = []string{".toml"}

// showStart offers what a new profile can start from.
func (e *editor) showStart(problem error) {
	const tileWidth = 300
	tiles := ui.Tiles(tileWidth)
	for _, sample := range slices.Backward(emvprofile.Samples()) {
		doc, err := profile.Parse(sample.Name, sample.Data)
		if err != nil {
			continue // The sample list is no profile.
		}
		about, _, _ := strings.Cut(strings.TrimPrefix(doc.Text, "# "), "\n")
		tiles.Add(ui.NewTile(doc.Name, about, assets.Card, func() { e.open(doc, nil) }))
	}
	others := ui.Tiles(tileWidth,
		ui.NewTile("Empty profile", "No applications yet: add each DGI yourself.", assets.Add, func() {
			e.open(profile.Parse("the profile", fmt.Appendf(nil, emptyProfile, e.vault.first(keyring.KMC))))
		}),
		ui.NewTile("Open a file", "A profile in TOML. Its comments are kept.", assets.Folder, e.openFile),
	)
	header := ui.Header("Design an EMV card", "Choose what to start from. Everything can be changed.", ui.NewButton("Close", "", e.Pop))
	body := ui.Scroll(ui.Spaced(ui.GapLarge, e.Problem(problem), ui.Section("Ready profiles", tiles), ui.Section("Other ways", others)))
	ui.Fill(e.page, ui.WithKeys(ui.Keys{Escape: e.Pop}, ui.Page(header, body)))
	ui.Focus(body)
}

func (e *editor) openFile() {
	ui.ChoosePath(e.Bridge, ui.PathRequest{Purpose: ui.ToOpen, Start: e.Samples, Extensions: profileFiles}, func(path string) {
		ui.Load(e.Bridge, func(context.Context) (*profile.Document, error) { return profile.Read(path) }, e.open)
	})
}

func (e *editor) close() {
	if e.unsaved() == "" {
		e.Pop()
		return
	}
	ui.Confirm(ui.Question{Title: "Discard the changes?", Detail: e.unsaved(), Yes: "Discard", No: "Keep editing", Risky: true}, e.Pop)
}

// save keeps the profile in the vault, if it loads. Keys may still be missing.
func (e *editor) save() {
	text, replaces := e.text(), false
	ui.Load(e.Bridge, func(context.Context) (v verdict, err error) {
		if v = judge(e.Desk, text, nil); v.opened.Product != nil {
			replaces, err = v.opened.Replaces(e.Desk)
		}
		return v, err
	}, func(v verdict, err error) {
		switch {
		case err != nil:
			ui.Tell("The profile was not saved", e.Problem(err))
		case v.opened.Product == nil:
			e.tell("Correct this before saving, or export the profile as it is", v.faults)
		case replaces && v.opened.Document.Name != e.savedAs:
			ui.Confirm(ui.Question{
				Title: "Replace " + v.opened.Document.Name + "?", Detail: "The vault has another product of that name. Its profile would be lost.",
				Yes: "Replace", Risky: true,
			}, func() { e.store(v) })
		default:
			e.store(v)
		}
	})
}

func (e *editor) store(v verdict) {
	e.Work(func(context.Context) error { return v.opened.Save(e.Desk) }, func(err error) {
		if err != nil {
			ui.Tell("The profile was not saved", e.Problem(err))
			return
		}
		if e.savedAs, e.kept = v.opened.Document.Name, v.opened.Document.Text; e.unsaved() == "" {
			e.Pop()
		}
	})
}

// export writes the profile to a file, even one that is half done.
func (e *editor) export() {
	text := e.text()
	name := strings.Join(strings.FieldsFunc(strings.ToLower(e.spec.Name), func(r rune) bool { return strings.ContainsRune(` /\:.`, r) }), "-")
	ui.ChoosePath(e.Bridge, ui.PathRequest{Purpose: ui.ToSave, Start: name + ".toml", Extensions: profileFiles}, func(path string) {
		e.Work(func(context.Context) error {
			return e.Desk.WriteFile(path, func(w io.Writer) error {
				_, err := io.WriteString(w, text)
				return err
			})
		}, func(err error) {
			if err != nil {
				ui.Tell("The profile was not exported", e.Problem(err))
				return
			}
			e.status.SetText("Exported as " + filepath.Base(path))
			if e.savedAs == "" {
				e.kept = text
			}
		})
	})
}
