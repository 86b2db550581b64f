package wizard

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/assets"
	"samdesk/views/internal/ui"
)

// control builds the widget for the question's kind, holding its answer.
func (q *question) control() fyne.CanvasObject {
	switch {
	case q.Kind == app.Switch:
		return q.tickBox()
	case q.IsSecret() && q.value() != "" && !q.mismatched():
		return q.sealed()
	case q.IsSecret() && (q.Multiple || q.Stdin):
		return q.secretLines()
	case q.IsSecret():
		return q.secret()
	case isReader(q.Field):
		return q.reader()
	case q.Kind == app.OneOf && len(q.choices) == 0:
		return ui.Muted("There is nothing to choose from yet.")
	case q.Kind == app.OneOf && q.Multiple:
		return q.several()
	case q.Kind == app.OneOf:
		return q.pick(q.withNone(), q.value(), q.set)
	case q.Kind == app.InputFile && len(q.choices) > 0 && !q.Multiple:
		return q.choiceOrFile()
	case q.Kind == app.InputFile, q.Kind == app.OutputFile, q.Kind == app.Folder:
		return q.path(q.entry())
	case q.Kind == app.Number && !q.Multiple:
		return ui.Row(ui.Sized(180, 0, q.entry()))
	}
	return q.text()
}

func (q *question) tickBox() fyne.CanvasObject {
	box := ui.NewCheck(q.Label, nil)
	box.SetChecked(q.value() == app.On)
	// "false" and not nothing, which the kernel would replace with the default.
	box.OnChanged = func(on bool) { q.set(strconv.FormatBool(on)) }
	return ui.Spaced(0, box, ui.Pad(0, 38, ui.Caption(q.Help)))
}

func (q *question) entry() *ui.Entry {
	entry := ui.NewEntry("")
	switch {
	case q.Multiple:
		entry = ui.NewLines("One on each line", 3)
	case q.Kind == app.Number && q.Max > 0:
		entry.PlaceHolder = fmt.Sprintf("%d to %d", q.Min, q.Max)
	}
	entry.Put(q.value())
	entry.OnChanged = func(text string) { q.set(joinLines(strings.Split(text, "\n"))) }
	return entry
}

func joinLines(lines []string) string {
	return strings.Join(slices.DeleteFunc(lines, func(line string) bool { return line == "" }), "\n")
}

// text is an entry, with any choices as suggestions.
func (q *question) text() fyne.CanvasObject {
	entry := q.entry()
	if len(q.choices) == 0 {
		return entry
	}
	suggestions := dropDown(q.choices, "", func(value string) { q.put(entry, value) })
	suggestions.PlaceHolder = "Suggestions"
	return ui.TopRow(ui.Grow(entry), ui.Sized(150, 0, suggestions))
}

// put replaces an entry's value or, where there may be several, adds one.
func (q *question) put(entry *ui.Entry, value string) {
	if q.Multiple {
		value = joinLines([]string{q.value(), value})
	}
	entry.Put(value)
	ui.Focus(entry)
}

func (q *question) path(entry *ui.Entry) *fyne.Container {
	purpose := map[app.FieldKind]ui.Purpose{app.InputFile: ui.ToOpen, app.OutputFile: ui.ToSave, app.Folder: ui.AFolder}[q.Kind]
	return ui.TopRow(ui.Grow(entry), ui.NewButton("Browse…", assets.Folder, func() {
		start, _, _ := strings.Cut(entry.Text, "\n")
		request := ui.PathRequest{Purpose: purpose, Start: cmp.Or(start, q.Default), Extensions: q.Extensions}
		ui.ChoosePath(q.form.Bridge, request, func(path string) { q.put(entry, path) })
	}))
}

// choiceOrFile offers the known choices, and a file as the last of them.
func (q *question) choiceOrFile() fyne.CanvasObject {
	const aFile = "\x00"
	chosen, entry := q.value(), ui.NewEntry("")
	if chosen != "" && indexOf(q.choices, chosen) < 0 {
		entry.Put(chosen)
		chosen = aFile
	}
	entry.OnChanged = q.set
	file := q.path(entry)
	file.Hidden = chosen != aFile
	choices := append(q.withNone(), app.Choice{Value: aFile, Label: "Another file…"})
	return ui.Spaced(6, q.pick(choices, chosen, func(value string) {
		ui.SetVisible(file, value == aFile)
		if value == aFile {
			value = entry.Text
			ui.Focus(entry)
		}
		q.set(value)
	}), file)
}

// sealed stands for a secret that was typed on an earlier visit to the step. It
// is not put back in an entry, where the next custodian could reveal it.
func (q *question) sealed() fyne.CanvasObject {
	return ui.Row(ui.NewGlyph(assets.Lock, 18, assets.ColorMuted), ui.Grow(ui.Muted("Entered, and not shown again.")),
		ui.NewButton("Type it anew", "", func() {
			delete(q.form.repeated, q.Name)
			q.set("")
			ui.Fill(q.place, q.control())
			ui.Focus(q.place)
		}))
}

func (q *question) secret() fyne.CanvasObject {
	entry := ui.NewSecret()
	entry.Put(q.value())
	entry.OnChanged = q.set
	if !q.Repeat {
		return entry
	}
	q.again = ui.NewSecret()
	q.again.PlaceHolder = "Type it again"
	q.again.Put(q.form.repeated[q.Name])
	q.again.OnChanged = func(text string) {
		q.form.repeated[q.Name] = text
		q.form.recheck()
	}
	entry.OnSubmitted = func(string) { ui.Focus(q.again) }
	return ui.Spaced(6, entry, q.again)
}

// secretLines takes several secrets, such as a key's components, each unseen.
func (q *question) secretLines() fyne.CanvasObject {
	list := ui.Spaced(6)
	lines := strings.Split(q.value(), "\n")
	add := func(i int) {
		entry := ui.NewSecret()
		entry.Put(lines[i])
		entry.OnChanged = func(text string) {
			lines[i] = text
			q.set(joinLines(slices.Clone(lines)))
		}
		list.Add(entry)
		ui.Focus(entry)
	}
	for i := range lines {
		add(i)
	}
	return ui.Spaced(6, list, ui.Row(ui.NewChip("Add another", assets.Add, func() {
		lines = append(lines, "")
		add(len(lines) - 1)
	})))
}

func (q *question) reader() fyne.CanvasObject {
	if q.Multiple {
		return q.several()
	}
	help := ui.Slot()
	offerCards := func(reader string) {
		if ui.Fill(help); reader != "" {
			ui.Fill(help, q.form.CardHelp(reader))
		}
	}
	offerCards(q.value())
	return ui.Spaced(6, dropDown(q.withNone(), q.value(), func(reader string) {
		offerCards(reader)
		q.set(reader)
	}), help)
}

func (q *question) several() fyne.CanvasObject {
	list := ui.Tight()
	for _, choice := range q.choices {
		box := ui.NewCheck(labelOf(choice), nil)
		box.SetChecked(slices.Contains(q.form.in.List(q.Name), choice.Value))
		box.OnChanged = func(on bool) {
			values := slices.DeleteFunc(q.form.in.List(q.Name), func(value string) bool { return value == choice.Value })
			if on {
				values = append(values, choice.Value)
			}
			q.set(joinLines(values))
		}
		list.Add(box)
	}
	return list
}

// withNone returns the choices, after "None" if the answer may be left out.
func (q *question) withNone() []app.Choice {
	if q.Optional && q.Default == "" && indexOf(q.choices, "") < 0 {
		return append([]app.Choice{{Label: "None"}}, q.choices...)
	}
	return slices.Clone(q.choices)
}

// pick shows the choices at once where the step has room for them, or where a
// drop-down list would cut their words.
func (q *question) pick(choices []app.Choice, chosen string, changed func(string)) fyne.CanvasObject {
	const few, most, longLabel = 3, 10, 55
	roomy := len(slices.DeleteFunc(slices.Clone(q.form.questions), func(other *question) bool { return other.Advanced || other.CommandOnly })) <= 2
	wordy := slices.ContainsFunc(choices, func(choice app.Choice) bool { return len(labelOf(choice)) > longLabel })
	if len(choices) > most || len(choices) > few && !roomy && !wordy {
		return dropDown(choices, chosen, changed)
	}
	options := make([]ui.Option, len(choices))
	for i, choice := range choices {
		options[i].Label = labelOf(choice)
	}
	return ui.Radio(options, indexOf(choices, chosen), func(i int) { changed(choices[i].Value) })
}

func dropDown(choices []app.Choice, chosen string, changed func(string)) *ui.Select {
	labels := make([]string, len(choices))
	for i, choice := range choices {
		// Fyne tells choices apart by their labels.
		if labels[i] = labelOf(choice); slices.Contains(labels[:i], labels[i]) {
			labels[i] += " (" + choice.Value + ")"
		}
	}
	list := ui.NewSelect(labels, nil)
	list.SetSelectedIndex(indexOf(choices, chosen))
	list.OnChanged = func(string) { changed(choices[list.SelectedIndex()].Value) }
	return list
}

func labelOf(choice app.Choice) string { return cmp.Or(choice.Label, choice.Value) }

func indexOf(choices []app.Choice, value string) int {
	return slices.IndexFunc(choices, func(choice app.Choice) bool { return choice.Value == value })
}
