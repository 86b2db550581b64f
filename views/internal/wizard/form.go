package wizard

import (
	"cmp"
	"context"
	"slices"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/views/internal/ui"
)

// begin fills in the defaults and opens the first step that still has a question.
func (w *wizard) begin() {
	ui.Load(w.pending.Next(w.visit), func(context.Context) (app.Values, error) {
		initial := app.Values{}
		for _, field := range w.job.Fields() {
			initial[field.Name] = field.Initial(w.Desk)
		}
		return initial, nil
	}, func(initial app.Values, _ error) {
		for _, field := range w.job.Fields() {
			value := initial[field.Name]
			if field.Kind == app.OutputFile && field.Optional {
				value = ""
			}
			if value = cmp.Or(w.in[field.Name], value); field.Kind == app.OutputFile {
				value = ui.ProposePath(value)
			}
			w.in[field.Name] = value
		}
		w.skipAnswered(-1)
	})
}

func (w *wizard) skipAnswered(step int) {
	w.check(step, func(s survey) {
		open := func(field app.Field) bool {
			_, shown := s.findings[field.Name]
			// An action only proposes a file's name: the operator sees where it goes.
			return shown && !field.Advanced && (w.preset[field.Name] == "" || field.Kind == app.OutputFile)
		}
		next, more := s.after(step)
		switch {
		case step >= 0 && (!s.valid() || slices.ContainsFunc(w.job.Steps[step].Fields, open)):
			w.showForm(step, s, nil)
		case more:
			w.skipAnswered(next)
		default:
			w.review(false)
		}
	})
}

// ask opens a step, perhaps with the kernel's objection to one of its answers.
func (w *wizard) ask(step int, objection *app.FieldError) {
	w.attempt.Cancel()
	// The page that is being left must not cancel this check with one of its own.
	w.onReaders = nil
	w.check(step, func(s survey) { w.showForm(step, s, objection) })
}

// form is the page of one step.
type form struct {
	*wizard
	step      int
	questions []*question
	advanced  *ui.Fold
	// insist is set once the operator has tried to go on.
	insist bool
	// advancing is set while the check for going on is under way.
	advancing bool
}

func (w *wizard) showForm(step int, s survey, objection *app.FieldError) {
	f := &form{wizard: w, step: step}
	plain, advanced := ui.Spaced(ui.GapLarge), ui.Spaced(ui.GapLarge)
	for _, field := range w.job.Steps[step].Fields {
		q := newQuestion(f, field)
		f.questions = append(f.questions, q)
		if field.Advanced {
			advanced.Add(q.view.Container)
		} else {
			plain.Add(q.view.Container)
		}
	}
	f.advanced = ui.NewFold("More options", advanced)
	if objection != nil {
		f.insist = true
		found := s.findings[objection.Field.Name]
		found.problem = objection.Err
		s.findings[objection.Field.Name] = found
	}
	f.apply(s)

	label := "Next"
	if _, more := s.after(step); !more && w.job.Plan == nil {
		label = w.job.Title
	}
	next := ui.NewButton(label, "", f.next).As(ui.Primary)
	back, escape := w.backButton(step)
	w.show(page{
		stage: step,
		body: []fyne.CanvasObject{
			ui.Body(w.job.Steps[step].Text),
			ui.Surface(ui.Pad(ui.GapLarge+4, ui.GapLarge+4, ui.Spaced(ui.GapLarge, plain, f.advanced.Container))),
		},
		leave: w.cancelButton(), onward: []fyne.CanvasObject{back, next}, focus: f.firstOpen(s),
		keys: ui.Keys{Enter: f.next, Escape: escape}, onReaders: f.recheck,
	})
	if f.insist {
		f.focusProblem(s)
	}
}

// firstOpen is the first question that is not settled already: by the action that
// opened the wizard, by an assigned slot, or by having one possible answer.
func (f *form) firstOpen(s survey) fyne.CanvasObject {
	for _, q := range f.questions {
		found, shown := s.findings[q.Name]
		settled := found.problem == nil && (f.preset[q.Name] != "" || isReader(q.Field) || q.Kind == app.OneOf && len(found.choices) == 1)
		if shown && !q.Advanced && !settled {
			return q.place
		}
	}
	return nil
}

func (f *form) answer(q *question, value string) {
	f.in[q.Name], f.edited, f.advancing = value, true, false
	f.recheck()
}

func (f *form) recheck() {
	if f.advancing {
		return
	}
	f.check(f.step, func(s survey) {
		f.apply(s)
		f.markStage(f.step)
	})
}

func (f *form) apply(s survey) {
	anyAdvanced := false
	for _, q := range f.questions {
		found, shown := s.findings[q.Name]
		ui.SetVisible(q.view.Container, shown)
		if !shown {
			continue
		}
		f.in[q.Name] = cmp.Or(f.in[q.Name], found.value)
		anyAdvanced = anyAdvanced || q.Advanced
		q.update(found)
	}
	ui.SetVisible(f.advanced.Container, anyAdvanced)
}

func (f *form) next() {
	f.insist, f.advancing = true, true
	f.check(f.step, func(s survey) {
		f.advancing = false
		f.apply(s)
		if f.focusProblem(s) {
			return
		}
		if next, more := s.after(f.step); more {
			f.ask(next, nil)
		} else {
			f.review(false)
		}
	})
}

// focusProblem moves the keyboard to the first bad answer, if there is one.
func (f *form) focusProblem(s survey) bool {
	for _, q := range f.questions {
		found, shown := s.findings[q.Name]
		if !shown || found.problem == nil && !q.mismatched() {
			continue
		}
		if q.Advanced {
			f.advanced.SetOpen(true)
		}
		if found.problem == nil {
			ui.Focus(q.again)
		} else {
			ui.Focus(q.view.Container)
		}
		return true
	}
	return false
}
