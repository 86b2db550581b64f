package editor

import (
	"slices"
	"strconv"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/assets"
	"samdesk/views/internal/ui"
)

// form binds the controls of one part to the profile. A control writes only
// when the operator changes it, so looking at a form changes nothing.
type form struct {
	*editor
	path   string
	fields map[string]*ui.Field
}

// option is a value with its words on screen.
type option struct{ value, label string }

func plain(values ...string) []option {
	options := make([]option, len(values))
	for i, value := range values {
		options[i] = option{value, value}
	}
	return options
}

// field labels a control, which shows the faults at and inside key.
func (f *form) field(key, label, help string, control fyne.CanvasObject) fyne.CanvasObject {
	field := ui.NewField(label, help, control)
	f.fields[strings.TrimSuffix(f.path+"."+key, ".")] = field
	return field.Container
}

func (f *form) showFaults(faults []fault) {
	for path, field := range f.fields {
		var texts []string
		for _, fault := range faults {
			if within(fault.path, path) {
				texts = append(texts, fault.text)
			}
		}
		field.SetProblem(strings.Join(texts, "\n"))
	}
}

// reveal puts the keyboard on the field that holds path.
func (f *form) reveal(path string) {
	for place, field := range f.fields {
		if within(path, place) {
			ui.Focus(field.Container)
		}
	}
}

func (f *form) entry(placeholder, text string, set func(string)) *ui.Entry {
	entry := ui.NewEntry(placeholder)
	entry.SetText(text)
	entry.OnChanged = func(text string) {
		set(text)
		f.changed()
	}
	return entry
}

func (f *form) text(placeholder string, value *string) *ui.Entry {
	return f.entry(placeholder, *value, func(text string) { *value = text })
}

// number edits a whole number, of which 0 is shown as nothing. What is no number
// becomes -1, which the loader refuses.
func number[N int | int64](f *form, placeholder string, value *N) *ui.Entry {
	text := ""
	if *value != 0 {
		text = strconv.FormatInt(int64(*value), 10)
	}
	return f.entry(placeholder, text, func(text string) {
		n, err := strconv.ParseInt("0"+strings.TrimSpace(text), 10, 64)
		if *value = N(n); err != nil {
			*value = -1
		}
	})
}

// ids edits a list of DGIs as one line.
func (f *form) ids(value *[]string) *ui.Entry {
	return f.entry("DGIs, such as 0101 0102", strings.Join(*value, " "), func(text string) {
		*value = strings.Fields(strings.ReplaceAll(text, ",", " "))
	})
}

// pick offers options. A present value that is not among them is offered too.
func (f *form) pick(present string, options []option, set func(string)) *ui.Select {
	at := slices.IndexFunc(options, func(o option) bool { return o.value == present })
	if at < 0 && present != "" {
		at, options = len(options), append(slices.Clip(options), option{present, present})
	}
	labels := make([]string, len(options))
	for i, o := range options {
		labels[i] = o.label
	}
	list := ui.NewSelect(labels, nil)
	list.SetSelectedIndex(at)
	list.OnChanged = func(string) {
		set(options[list.SelectedIndex()].value)
		f.changed()
	}
	return list
}

func (f *form) choice(value *string, options ...option) *ui.Select {
	return f.pick(*value, options, func(chosen string) { *value = chosen })
}

// usual is a choice whose first option is what leaving the key out means.
func (f *form) usual(value *string, options ...option) *ui.Select {
	present := *value
	if present == "" {
		present = options[0].value
	}
	return f.pick(present, options, func(chosen string) { *value = chosen })
}

// size is [form.usual] for a number.
func (f *form) size(value *int, options ...option) *ui.Select {
	present := strconv.Itoa(*value)
	if *value == 0 {
		present = options[0].value
	}
	return f.pick(present, options, func(chosen string) { *value, _ = strconv.Atoi(chosen) }) // The options are numbers.
}

func (f *form) tick(label string, checked bool, set func(bool)) *ui.Check {
	check := ui.NewCheck(label, nil)
	check.SetChecked(checked)
	check.OnChanged = func(checked bool) {
		set(checked)
		f.changed()
	}
	return check
}

func (f *form) flag(label string, value *bool) *ui.Check {
	return f.tick(label, *value, func(checked bool) { *value = checked })
}

// pairs sets fields two to a line.
func pairs(fields ...fyne.CanvasObject) fyne.CanvasObject {
	const leastWidth = 250
	return ui.Tiles(leastWidth, fields...)
}

// fold hides the rarer settings, unless the profile uses them.
func fold(label string, used bool, parts ...fyne.CanvasObject) fyne.CanvasObject {
	folded := ui.NewFold(label, ui.Column(parts...))
	folded.SetOpen(used)
	return folded.Container
}

// series edits a list: a line for each item, which can be moved up and removed.
type series[T any] struct {
	form  *form
	items *[]T
	line  func(i int) fyne.CanvasObject
	lines *fyne.Container
}

func newSeries[T any](f *form, items *[]T, line func(i int) fyne.CanvasObject) *series[T] {
	s := &series[T]{form: f, items: items, line: line, lines: ui.Spaced(ui.GapSmall)}
	s.fill()
	return s
}

func (s *series[T]) fill() {
	lines := make([]fyne.CanvasObject, len(*s.items))
	for i := range lines {
		up := ui.NewChip("", assets.Up, func() { s.set(swapped(*s.items, i-1, i), i-1) }).As(ui.Quiet)
		ui.SetEnabled(up, i > 0)
		remove := ui.NewChip("", assets.Delete, func() { s.set(slices.Delete(*s.items, i, i+1), i-1) }).As(ui.Quiet)
		lines[i] = ui.TopRow(ui.Grow(s.line(i)), ui.Pad(ui.GapTight, 0, ui.Beside(0, up, remove)))
	}
	ui.Fill(s.lines, lines...)
}

// set replaces the items, and puts the keyboard on one of them.
func (s *series[T]) set(items []T, focus int) {
	*s.items = items
	s.fill()
	s.form.place.Refresh()
	if len(items) > 0 {
		ui.Focus(s.lines.Objects[max(focus, 0)])
	}
	s.form.changed()
}

func (s *series[T]) add(item T) { s.set(append(*s.items, item), len(*s.items)) }

// above returns the lines above a button that adds one.
func (s *series[T]) above(label string, add func()) fyne.CanvasObject {
	return ui.Spaced(ui.GapSmall, s.lines, ui.Row(ui.NewChip(label, assets.Add, add)))
}

// growing is [series.above] where a new item starts out empty.
func growing[T any](f *form, label string, items *[]*T, line func(*T) fyne.CanvasObject) fyne.CanvasObject {
	s := newSeries(f, items, func(i int) fyne.CanvasObject { return line((*items)[i]) })
	return s.above(label, func() { s.add(new(T)) })
}

func swapped[T any](items []T, i, j int) []T {
	items[i], items[j] = items[j], items[i]
	return items
}

// heading is the title of an application or a DGI, with the buttons that move
// it among its siblings and remove it.
func heading[T any](f *form, title string, beside fyne.CanvasObject, items *[]T, i int, pathOf func(int) string, parent string) fyne.CanvasObject {
	move := func(label string, icon assets.Icon, to int) fyne.CanvasObject {
		button := ui.NewChip(label, icon, func() {
			swapped(*items, i, to)
			f.restructured(pathOf(to))
			ui.Focus(f.outline)
		}).As(ui.Quiet)
		ui.SetEnabled(button, to >= 0 && to < len(*items))
		return button
	}
	remove := ui.NewChip("Remove", assets.Delete, func() {
		ui.Confirm(ui.Question{Title: "Remove " + f.parts[f.outline.Selected()].title + "?", Detail: "All that it holds leaves the profile.", Yes: "Remove", Risky: true}, func() {
			*items = slices.Delete(*items, i, i+1)
			f.restructured(parent)
			ui.Focus(f.outline)
		})
	}).As(ui.Quiet)
	return ui.Row(ui.Heading(title).Whole(), ui.Grow(beside), ui.Beside(0, move("Earlier", assets.Up, i-1), move("Later", assets.Down, i+1), remove))
}
