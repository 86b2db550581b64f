package wizard

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// progress shows the events of one review and its run.
type progress struct {
	*screen.Context
	stop context.CancelFunc
	task *screen.Task
	// blank is the kind of card that a training batch wants.
	blank string

	result   app.Result
	doing    string
	said     []string
	warnings []string
	// prompts are what the operator should do now, one for each waiting reader.
	prompts []app.Event

	now, lines, warned, count *fyne.Container
	meter                     *ui.Meter
	counted                   *ui.Text
	trace                     *screen.Trace
	traceFold                 *ui.Fold
}

func newProgress(c *screen.Context, stop context.CancelFunc) *progress {
	p := &progress{
		Context: c, stop: stop, now: ui.Column(), lines: ui.Spaced(6), warned: ui.Slot(),
		meter: ui.NewMeter(), counted: ui.Strong("").Whole(), trace: screen.NewTrace(),
	}
	p.count = ui.Beside(ui.Gap, ui.Grow(ui.Row(ui.Grow(p.meter.Box))), p.counted)
	p.traceFold = ui.NewFold("Commands sent to the card", p.trace.Content)
	p.count.Hidden, p.traceFold.Hidden = true, true
	return p
}

func (p *progress) hear(events []app.Event) {
	const mostLines = 5
	ui.Touch()
	p.trace.Add(events...)
	ui.SetVisible(p.traceFold.Container, !p.trace.Empty())
	news := false
	for _, event := range events {
		news = news || event.Kind != app.Traced
		switch event.Kind {
		case app.Said:
			p.said = append(p.said[max(0, len(p.said)+1-mostLines):], event.Text)
		case app.Warned:
			p.warnings = append(p.warnings, event.Text)
		case app.Counted:
			p.meter.Set(event.Done, event.Total)
			p.counted.SetText(fmt.Sprintf("%d of %d", event.Done, event.Total))
			ui.SetVisible(p.count, event.Total > 0)
		case app.Prompted:
			p.prompts = slices.DeleteFunc(p.prompts, func(e app.Event) bool { return e.Reader == event.Reader })
			if event.Text != "" {
				p.prompts = append(p.prompts, event)
				// Each reader keeps its place on the page.
				slices.SortFunc(p.prompts, func(a, b app.Event) int { return cmp.Compare(a.Reader, b.Reader) })
			}
		}
	}
	if news {
		p.draw()
	}
}

func (p *progress) draw() {
	p.task.Waiting = len(p.prompts) > 0
	var now, lines []fyne.CanvasObject
	for i, prompt := range p.prompts {
		if i > 0 {
			now = append(now, ui.Rule())
		}
		now = append(now, ui.Lead(ui.Info, assets.Reader, strings.TrimSuffix(prompt.Text, "."), prompt.Reader))
		if p.Tray != nil {
			now = append(now, p.Tray(prompt.Reader, p.blank))
		}
	}
	if len(now) == 0 {
		advice := ""
		if !p.trace.Empty() {
			advice = "Leave the card where it is."
		}
		now = append(now, ui.Lead(ui.Neutral, assets.History, p.doing, advice))
	}
	for i, line := range slices.Backward(p.said) {
		if i == len(p.said)-1 {
			lines = append(lines, ui.Body(line))
		} else {
			lines = append(lines, ui.Muted(line))
		}
	}
	ui.Fill(p.now, now...)
	ui.Fill(p.lines, lines...)
	ui.Fill(p.warned, warnings(p.Context, p.warnings))
	if ui.FocusLost() {
		ui.Focus(p.now)
	}
}

// work shows the progress page while a part of the run is under way.
func (w *wizard) work(stage int, doing string, p *progress, work func() error, done func(error)) {
	p.task = w.Work(func(context.Context) error { return work() }, done)
	cancel := ui.NewButton("Cancel", "", nil)
	p.task.Cancel = func() {
		p.stop()
		p.doing = "Stopping after this card…"
		cancel.Disable()
		p.draw()
	}
	cancel.OnTapped = p.task.Cancel
	p.doing = doing
	w.show(page{
		stage: stage, leave: cancel, focus: ui.Nowhere,
		body:   []fyne.CanvasObject{ui.Panel("", p.now, p.count, p.lines), p.warned, p.traceFold.Container},
		onward: []fyne.CanvasObject{ui.Caption("Cancel never interrupts a card.").Whole()},
		keys: ui.Keys{Escape: func() {
			ui.Confirm(ui.Question{Title: "Stop this job?", Detail: "A card that is being written is finished first.", Yes: "Stop", No: "Carry on"}, cancel.OnTapped)
		}},
	})
	p.draw()
}

func (w *wizard) carry(run *app.Run, plan *app.Plan, consent app.Consent, p *progress) {
	w.ran = true
	var result app.Result
	w.work(runStage, "Working…", p, func() (err error) {
		result, err = run.Carry(plan, consent)
		return err
	}, func(err error) {
		p.result = result
		if err != nil {
			w.failed(runStage, err, p)
		} else {
			w.succeeded(p)
		}
	})
}
