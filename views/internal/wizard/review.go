package wizard

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// review has the kernel check the answers and make a plan. LastTry allows an
// authentication that could lock the card.
func (w *wizard) review(lastTry bool) {
	attempt := w.attempt.Next(w.visit)
	ctx, stop := context.WithCancel(attempt.Context())
	p := newProgress(w.Context, stop)
	run := w.Desk.Start(ctx, w.job, app.Request{
		In: maps.Clone(w.in), Listen: ui.Batch(attempt, p.hear), Trace: true, Attended: true, LastTry: lastTry,
	})
	stage := reviewStage
	if w.job.Plan == nil {
		stage = runStage
	}
	var plan *app.Plan
	var blank string
	w.work(stage, "Checking…", p, func() (err error) {
		plan, err = run.Review()
		blank = blankFor(run)
		return err
	}, func(err error) {
		p.blank = blank
		switch {
		case err != nil:
			w.refused(err, p)
		case plan.NeedsReview():
			w.showPlan(run, plan, p)
		default:
			w.carry(run, plan, app.Consent{}, p)
		}
	})
}

// refused shows why there is no plan: beside the answer at fault, if there is one.
func (w *wizard) refused(err error, p *progress) {
	var objection *app.FieldError
	if errors.As(err, &objection) && !objection.Field.CommandOnly && app.Explain(err).Table == nil {
		for _, step := range w.steps {
			if slices.ContainsFunc(w.job.Steps[step].Fields, func(f app.Field) bool { return f.Name == objection.Field.Name }) {
				w.ask(step, objection)
				return
			}
		}
	}
	w.failed(reviewStage, err, p)
}

func (w *wizard) showPlan(run *app.Run, plan *app.Plan, p *progress) {
	start := ui.NewButton(cmp.Or(plan.Button, w.job.Title), assets.Play, nil).As(ui.Primary)
	c := newConsent(plan, start)
	start.OnTapped = func() { w.carry(run, plan, c.given(), p) }

	body := []fyne.CanvasObject{ui.NewText(plan.Summary, ui.Style{Size: 15, Bold: true})}
	body = append(body, warnings(w.Context, slices.Concat(p.warnings, plan.Warnings)))
	p.warnings = nil
	body = append(body, screen.Result(app.Result{Facts: plan.Facts, Table: plan.Table}), c.content)
	back, escape := w.backButton(reviewStage)
	review := page{
		stage: reviewStage, body: body, leave: w.cancelButton(),
		onward: []fyne.CanvasObject{c.missing, back, start}, focus: start,
		keys: ui.Keys{Escape: escape, Enter: func() {
			if start.Disabled() {
				c.focusMissing()
			} else {
				start.OnTapped()
			}
		}},
	}
	if start.Disabled() {
		// The page opens at its top, to be read; Tab or Enter leads to what is asked.
		review.focus = ui.Nowhere
	}
	w.show(review)
}

func warnings(c *screen.Context, said []string) fyne.CanvasObject {
	const mostShown = 8
	texts := make([]string, len(said))
	for i, text := range said {
		texts[i] = c.ForWindow(text)
	}
	if len(texts) > mostShown {
		texts = append(slices.Clip(texts[:mostShown]), "… and "+app.Count(len(texts)-mostShown, "more warning"))
	}
	switch len(texts) {
	case 0:
		return nil
	case 1:
		return ui.Banner(ui.Warning, "", app.Sentence(texts[0]))
	}
	return ui.Callout(ui.Warning, ui.Bullets(texts...))
}

// consent is what the operator must give before a plan may start.
type consent struct {
	content *fyne.Container
	// missing says why the start button is disabled.
	missing          *ui.Text
	ticks            []*ui.Check
	name, passphrase *ui.Entry
	needsSecond      bool
}

func newConsent(plan *app.Plan, start *ui.Button) *consent {
	c := &consent{
		content: ui.Column(), missing: ui.Caption("").Whole(),
		name: ui.NewEntry(""), passphrase: ui.NewSecret(), needsSecond: plan.NeedsSecondAdministrator(),
	}
	update := func() {
		_, why := c.firstMissing()
		c.missing.SetText(why)
		ui.SetEnabled(start, why == "")
	}
	if len(plan.Irreversible) > 0 {
		list := ui.Tight(ui.Strong("This cannot be undone. Tick each step to confirm it."))
		for _, step := range plan.Irreversible {
			tick := ui.NewCheck(step.What, func(bool) { update() })
			c.ticks = append(c.ticks, tick)
			list.Add(tick)
		}
		c.content.Add(ui.Callout(ui.Warning, list))
	}
	if c.needsSecond {
		c.name.OnChanged, c.passphrase.OnChanged = func(string) { update() }, func(string) { update() }
		c.content.Add(ui.Panel("A second administrator must approve", ui.Beside(ui.Gap,
			ui.Grow(ui.Labelled("Their name", "", c.name)), ui.Grow(ui.Labelled("Their passphrase", "", c.passphrase)))))
	}
	update()
	return c
}

func (c *consent) firstMissing() (control fyne.CanvasObject, why string) {
	for _, tick := range c.ticks {
		if !tick.Checked {
			return tick, "Confirm what cannot be undone"
		}
	}
	for _, entry := range []*ui.Entry{c.name, c.passphrase} {
		if c.needsSecond && entry.Text == "" {
			return entry, "Needs a second administrator"
		}
	}
	return nil, ""
}

func (c *consent) focusMissing() {
	control, _ := c.firstMissing()
	ui.Focus(control)
}

func (c *consent) given() app.Consent {
	_, why := c.firstMissing()
	return app.Consent{Confirmed: why == "", SecondAdministrator: c.name.Text, SecondPassphrase: c.passphrase.Text}
}
