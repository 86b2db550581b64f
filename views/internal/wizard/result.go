package wizard

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

func (w *wizard) succeeded(p *progress) {
	result := p.result
	done := ui.NewButton("Done", assets.Check, w.Pop).As(ui.Primary)
	finish := func() { done.Tapped(nil) }
	var code fyne.CanvasObject
	if i := slices.IndexFunc(result.Facts, func(f app.Fact) bool { return f.Name == "Recovery code" }); i >= 0 {
		code, w.showsCode = screen.RecoveryCode(result.Facts[i].Value, done), true
		result.Facts = slices.Delete(result.Facts, i, i+1)
	}
	w.show(page{
		stage: resultStage,
		body: []fyne.CanvasObject{
			ui.Lead(ui.Success, assets.Check, strings.TrimSuffix(cmp.Or(result.Headline, "Finished"), "."), ""),
			code, warnings(w.Context, p.warnings), w.nextSteps(result.Next), screen.Result(result), w.saveButton(result), p.traceFold.Container,
		},
		onward: []fyne.CanvasObject{done}, focus: done, keys: ui.Keys{Enter: finish, Escape: finish},
	})
}

// onward is a context whose actions take this wizard's place.
func (w *wizard) onward() *screen.Context {
	return &screen.Context{Desk: w.Desk, Open: func(action app.Action) {
		w.Pop()
		w.Open(action)
	}}
}

func (w *wizard) nextSteps(actions []app.Action) fyne.CanvasObject {
	buttons := w.onward().Actions(actions)
	if len(buttons.Objects) == 0 {
		return nil
	}
	return ui.Spaced(ui.GapSmall, ui.Strong("What next"), buttons)
}

// saveButton offers a result that is too long to show.
func (w *wizard) saveButton(result app.Result) fyne.CanvasObject {
	if result.Stream == nil {
		return nil
	}
	outcome := ui.Slot()
	save := func(path string) {
		w.Work(func(context.Context) error {
			return w.Desk.WriteFile(path, func(file io.Writer) error { return result.Stream(file, false) })
		}, func(err error) {
			ui.Fill(outcome, cmp.Or(w.Problem(err), fyne.CanvasObject(ui.Banner(ui.Success, "Saved", path))))
		})
	}
	return ui.Column(ui.Row(ui.NewChip("Save it all to a file…", assets.Export, func() {
		name := strings.ReplaceAll(w.job.Command, " ", "-") + ".txt"
		ui.ChoosePath(w.Bridge, ui.PathRequest{Purpose: ui.ToSave, Start: name}, save)
	})), outcome)
}

// failed shows a problem, with whatever the job had done by then. Nothing is
// repeated unless the operator asks, and what is in doubt is not offered again.
func (w *wizard) failed(stage int, err error, p *progress) {
	leave := ui.NewButton("Close", "", w.Pop)
	back, escape := w.backButton(stage)
	if stage == runStage || back == nil {
		escape = w.Pop
	}
	if w.job.Plan == nil {
		stage = runStage
	}
	retry := ui.NewButton("Try again", assets.Refresh, func() { w.review(false) })
	failure := page{
		stage: stage, body: []fyne.CanvasObject{w.onward().Problem(err)}, keys: ui.Keys{Escape: escape},
		leave: leave, onward: []fyne.CanvasObject{back, retry}, focus: leave,
	}
	if stage == reviewStage {
		failure.focus = back
	}
	switch {
	case errors.Is(err, app.ErrInDoubt):
		failure.onward = nil
	case errors.Is(err, app.ErrLastTry):
		failure.body = append(failure.body, w.lastTry(retry))
	case errors.Is(err, app.ErrTrySpent), strings.HasPrefix(app.Explain(err).Status, "63"):
		// The same wrong PIN or key would only cost another try.
		failure.onward = []fyne.CanvasObject{back}
	case errors.Is(err, readers.ErrNoCard):
		failure.body, failure.focus = append(failure.body, w.cardHelp()), retry.As(ui.Primary)
		failure.keys.Enter = retry.OnTapped
	}
	if p != nil {
		if len(app.Explain(err).Next) > 0 {
			p.result.Next = nil
		}
		failure.body = append(failure.body, warnings(w.Context, p.warnings), ui.Heading(p.result.Headline),
			screen.Result(p.result), w.nextSteps(p.result.Next), p.traceFold.Container)
	}
	w.show(failure)
}

// lastTry turns the retry button into one that spends a card's last try.
func (w *wizard) lastTry(retry *ui.Button) fyne.CanvasObject {
	retry.Set("Use the last try", assets.Warning)
	retry.As(ui.Danger).Disable()
	retry.OnTapped = func() { w.review(true) }
	return ui.Callout(ui.Warning, ui.NewCheck("I have checked the keys and the PIN, and accept that one more failure locks this card.",
		func(accepted bool) { ui.SetEnabled(retry, accepted) }))
}

// cardHelp offers the training tray for each of the job's readers.
func (w *wizard) cardHelp() fyne.CanvasObject {
	help := ui.Column()
	for _, field := range w.job.Fields() {
		if w.Tray == nil || !isReader(field) {
			continue
		}
		for _, reader := range w.in.List(field.Name) {
			help.Add(ui.Labelled(reader, "", w.CardHelp(reader)))
		}
	}
	return help
}
