// Package wizard is the one frame in which the window runs any [app.Job]: its
// steps, its review, its run and its result.
package wizard

import (
	"fmt"
	"maps"
	"slices"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

type wizard struct {
	*screen.Context
	job app.Job
	// in holds every answer, also those of hidden fields, so that Back loses nothing.
	in     app.Values
	preset app.Values
	// repeated holds the second typing of each new secret.
	repeated app.Values
	// steps are the job's steps that have something to ask, given the answers.
	steps []int

	visit   *ui.Bridge
	pending ui.Latest // The check of the answers.
	attempt ui.Latest // One review and its run.
	// onReaders is what the present page does when a card comes or goes.
	onReaders func()
	edited    bool
	// ran is set once the job has been started, from when answers cannot be lost.
	ran       bool
	showsCode bool

	stepper, frame *fyne.Container
}

// New returns the wizard of a job, with some answers given. It pops itself
// when it is finished.
func New(c *screen.Context, job app.Job, preset app.Values) screen.Panel {
	w := &wizard{Context: c, job: job, in: app.Values{}, preset: preset, repeated: app.Values{}, stepper: ui.Slot(), frame: ui.Slot()}
	maps.Copy(w.in, preset)
	head := ui.Pad(ui.GapLarge, ui.GapMargin, ui.Column(ui.Header(job.Title, job.Summary), w.stepper))
	return screen.Panel{Content: ui.Spaced(0, head, ui.Rule(), ui.Grow(w.frame)), Shown: w.shown, Unsaved: w.unsaved}
}

func (w *wizard) shown(visit *ui.Bridge) {
	first := w.visit == nil
	w.visit = visit
	w.WatchReaders(visit, func([]readers.Reader, error) {
		if w.onReaders != nil {
			w.onReaders()
		}
	})
	if first {
		w.begin()
	}
}

func (w *wizard) unsaved() string {
	if w.showsCode {
		return screen.CodeShownOnce
	}
	if w.edited && !w.ran {
		return "What you have entered will be lost. Nothing has been changed yet."
	}
	return ""
}

// cancel leaves, after asking if that loses something typed.
func (w *wizard) cancel() {
	if w.unsaved() == "" {
		w.Pop()
		return
	}
	ui.Confirm(ui.Question{Title: "Leave without finishing?", Detail: w.unsaved(), Yes: "Leave", No: "Stay", Risky: true}, w.Pop)
}

// page is one state of the frame.
type page struct {
	// stage is an index into the job's steps, or one of those below.
	stage int
	body  []fyne.CanvasObject
	// leave is at the footer's start, and onward at its end.
	leave  fyne.CanvasObject
	onward []fyne.CanvasObject
	keys   ui.Keys
	// focus is where the keyboard starts, if not at the first control.
	focus     fyne.CanvasObject
	onReaders func()
}

// The stages that follow the job's own steps.
const (
	reviewStage = -1 - iota
	runStage
	resultStage
)

func (w *wizard) show(p page) {
	w.pending.Cancel()
	w.onReaders = p.onReaders
	w.markStage(p.stage)
	footer := ui.NewBox(ui.Paint{Fill: assets.ColorSurface}, ui.Pad(10, ui.GapMargin, ui.Sized(0, 36, ui.Row(p.leave, ui.Spacer(), ui.Row(p.onward...)))))
	body := ui.ScrollPage(p.body...)
	ui.Fill(w.frame, ui.WithKeys(p.keys, ui.Spaced(0, ui.Grow(body), ui.Rule(), footer)))
	if p.focus == nil || !ui.Focus(p.focus) {
		ui.Focus(w.frame)
	}
}

func (w *wizard) cancelButton() *ui.Button { return ui.NewButton("Cancel", "", w.cancel).As(ui.Quiet) }

// backButton returns to the last step before a stage. Where there is none, it
// is nil and Escape leaves.
func (w *wizard) backButton(from int) (button fyne.CanvasObject, escape func()) {
	for _, step := range slices.Backward(w.steps) {
		if from < 0 || step < from {
			back := func() { w.ask(step, nil) }
			return ui.NewButton("Back", assets.Back, back), back
		}
	}
	return nil, w.cancel
}

// markStage draws the numbered steps.
func (w *wizard) markStage(current int) {
	const mostLetters = 64
	stages := slices.Clone(w.steps)
	if w.job.Plan != nil || current == reviewStage {
		stages = append(stages, reviewStage)
	}
	stages = append(stages, runStage, resultStage)
	letters := 0
	for _, stage := range stages {
		letters += len(w.stageTitle(stage))
	}
	at, line := slices.Index(stages, current), ui.Row()
	for i, stage := range stages {
		title := ui.NewText(w.stageTitle(stage), ui.Style{Size: 13, Color: assets.ColorMuted}).Whole()
		if i == at {
			title.Style.Bold, title.Style.Color = true, theme.ColorNameForeground
		} else if letters+4*len(stages) > mostLetters+4*4 {
			title.Text = ""
		}
		if i > 0 {
			line.Add(ui.Sized(12, 0, ui.Rule()))
		}
		line.Add(ui.Row(stageMark(i, at), title))
	}
	ui.Fill(w.stepper, line)
}

func (w *wizard) stageTitle(stage int) string {
	if stage >= 0 {
		return w.job.Steps[stage].Title
	}
	return map[int]string{reviewStage: "Review", runStage: "Run", resultStage: "Result"}[stage]
}

func stageMark(i, at int) fyne.CanvasObject {
	const side = 24
	paint := ui.Paint{Fill: assets.ColorSunken, Radius: side / 2}
	number := ui.NewText(fmt.Sprint(i+1), ui.Style{Size: 12, Bold: true, Color: assets.ColorMuted}).Whole().Centred()
	var mark fyne.CanvasObject = ui.Row(ui.Grow(number))
	switch {
	case i < at:
		paint.Fill, mark = assets.ColorInfoTint, ui.NewGlyph(assets.Check, 15, theme.ColorNamePrimary)
	case i == at:
		paint.Fill, number.Style.Color = theme.ColorNamePrimary, theme.ColorNameForegroundOnPrimary
	}
	return ui.NewBox(paint, ui.Sized(side, side, mark))
}
