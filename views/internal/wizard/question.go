package wizard

import (
	"errors"
	"slices"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/views/internal/ui"
)

// question is one field on a form.
type question struct {
	app.Field
	form  *form
	view  *ui.Field
	place *fyne.Container
	hint  *fyne.Container
	// choices are those for which the control was built.
	choices []app.Choice
	built   bool
	// again is where a new secret is typed a second time.
	again *ui.Entry
}

func newQuestion(f *form, field app.Field) *question {
	q := &question{Field: field, form: f, place: ui.Slot(), hint: ui.Slot()}
	label := field.Label
	help := field.Help
	if strings.Contains(help, "`") {
		// It says which command lists the values, and here they are listed already.
		help = ""
	}
	switch {
	case field.Kind == app.Switch:
		label, help = "", ""
	case field.Optional:
		label += " (optional)"
	}
	q.view = ui.NewWideField(label, f.ForWindow(help), ui.Spaced(6, q.place, q.hint))
	return q
}

func (q *question) value() string    { return q.form.in[q.Name] }
func (q *question) set(value string) { q.form.answer(q, value) }
func (q *question) mismatched() bool { return q.Repeat && q.form.repeated[q.Name] != q.value() }

func (q *question) update(found finding) {
	if !q.built || !slices.Equal(found.choices, q.choices) {
		focused := ui.HasFocus(q.place)
		q.built, q.choices = true, found.choices
		ui.Fill(q.place, q.control())
		if focused {
			ui.Focus(q.place)
		}
	}
	ui.Fill(q.hint)
	if found.hint != "" {
		ui.Fill(q.hint, ui.Note(ui.Info, found.hint))
	}
	problem := ""
	switch {
	case errors.Is(found.problem, app.ErrRequired) && !q.form.insist:
	case found.problem != nil:
		e := app.Explain(found.problem)
		problem = q.form.ForWindow(strings.Join(strings.Fields(e.What+" "+e.Cause+" "+e.Advice), " "))
	case q.mismatched() && (q.form.insist || !strings.HasPrefix(q.value(), q.form.repeated[q.Name])):
		problem = "The two entries are not the same."
	}
	q.view.SetProblem(problem)
}
