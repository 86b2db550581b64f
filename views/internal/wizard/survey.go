package wizard

import (
	"context"
	"maps"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// survey is what the kernel says about the answers so far. Making one reads
// the vault and the disk, so it is done off the UI goroutine.
type survey struct {
	// steps are those with something to ask.
	steps []int
	// findings are by name, for the shown fields of one step.
	findings map[string]finding
}

type finding struct {
	// value is the answer, or the only one possible.
	value   string
	choices []app.Choice
	hint    string
	problem error
}

func (s survey) valid() bool {
	for _, f := range s.findings {
		if f.problem != nil {
			return false
		}
	}
	return true
}

// after returns the next step with something to ask.
func (s survey) after(step int) (int, bool) {
	i := slices.IndexFunc(s.steps, func(next int) bool { return next > step })
	if i < 0 {
		return 0, false
	}
	return s.steps[i], true
}

// check surveys a step. Of several checks under way only the last is answered.
func (w *wizard) check(step int, done func(survey)) {
	in := maps.Clone(w.in)
	ui.Load(w.pending.Next(w.visit), func(context.Context) (survey, error) {
		return w.takeSurvey(step, in), nil
	}, func(s survey, err error) {
		if err != nil {
			w.failed(reviewStage, err, nil)
			return
		}
		w.steps = s.steps
		done(s)
	})
}

// takeSurvey follows [app.Run.Review]: field by field, a hidden field's value
// being dropped before the next is looked at.
func (w *wizard) takeSurvey(step int, in app.Values) survey {
	s := survey{findings: map[string]finding{}}
	for i, each := range w.job.Steps {
		for _, field := range each.Fields {
			if field.Kind == app.Text || field.Kind == app.Number {
				in[field.Name] = strings.TrimSpace(in[field.Name])
			}
			if !field.Shown(w.Desk, in) {
				delete(in, field.Name)
				continue
			}
			if field.CommandOnly {
				continue
			}
			if !slices.Contains(s.steps, i) {
				s.steps = append(s.steps, i)
			}
			if i == step {
				s.findings[field.Name] = w.examine(field, in)
			}
		}
	}
	return s
}

func isReader(field app.Field) bool {
	return field.Kind == app.CardReader || field.Kind == app.SAMReader
}

func (w *wizard) examine(field app.Field, in app.Values) finding {
	var f finding
	switch {
	case isReader(field):
		f.choices, f.hint = readerChoices(w.Desk, in.List(field.Name))
	case field.Choices != nil:
		f.choices, f.problem = field.Choices(w.Desk, in)
	case field.Kind == app.InputFile && w.Samples != "":
		f.choices = w.sampleChoices(field, in)
	}
	if field.Kind == app.OneOf && len(f.choices) == 1 && !field.Optional && in[field.Name] == "" {
		in[field.Name] = f.choices[0].Value
	}
	f.value = in[field.Name]
	if f.problem == nil {
		f.problem = field.Validate(w.Desk, in)
	}
	if f.problem == nil && f.value != "" && field.Hint != nil {
		values := []string{f.value}
		if field.Multiple {
			values = in.List(field.Name)
		}
		hints := make([]string, len(values))
		for i, value := range values {
			hints[i] = field.Hint(value, in)
		}
		f.hint = strings.TrimSpace(strings.Join(hints, "\n"))
	}
	return f
}

// readerChoices lists the readers with what they hold, and says why if there
// are none. A chosen reader stays in the list while it is unplugged.
func readerChoices(desk *app.Desk, chosen []string) (choices []app.Choice, trouble string) {
	found, err := desk.Readers.List()
	for _, reader := range found {
		choices = append(choices, app.Choice{Value: reader.Name, Label: reader.Name + " (" + screen.Holding(reader) + ")"})
	}
	for _, name := range chosen {
		if !slices.ContainsFunc(found, func(r readers.Reader) bool { return r.Name == name }) {
			choices = append(choices, app.Choice{Value: name, Label: name + " (not connected)"})
		}
	}
	switch {
	case err != nil:
		trouble = app.Sentence(err.Error()) + " " + readers.Advice(err)
	case len(found) == 0:
		trouble = "No reader is connected. Plug one in and it will appear here."
	}
	return choices, trouble
}
