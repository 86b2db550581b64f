package views

import (
	"context"
	"fmt"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
	"samdesk/views/internal/wizard"
)

// stage shows the top one of a stack of panels: a screen, and the wizards and
// pages opened from it.
type stage struct {
	*screen.Context
	content *fyne.Container
	end     context.CancelFunc

	stack []screen.Panel
	visit ui.Latest
	// onChange is called when another panel comes to the top.
	onChange func()
}

func newStage(desk *app.Desk, parent *ui.Bridge) *stage {
	s := &stage{Context: &screen.Context{Desk: desk}, content: ui.Slot(), onChange: func() {}}
	s.Bridge, s.end = parent.Child()
	s.Open = s.openWizard
	s.Push = func(panel screen.Panel) { s.show(append(s.stack, panel)...) }
	s.Pop = func() { s.show(s.stack[:max(1, len(s.stack)-1)]...) }
	return s
}

func (s *stage) show(stack ...screen.Panel) {
	s.stack = stack
	top := stack[len(stack)-1]
	ui.Focus(ui.Nowhere)
	ui.Fill(s.content, top.Content)
	s.onChange()
	if visit := s.visit.Next(s.Bridge); top.Shown != nil {
		top.Shown(visit)
	}
	if ui.FocusLost() {
		ui.Focus(s.content)
	}
}

func (s *stage) openWizard(action app.Action) {
	job, found := s.Desk.Catalog.Job(action.Command)
	err := s.Desk.Permit(job)
	if !found {
		err = fmt.Errorf("this build of Samdesk has no job %q", action.Command)
	}
	if err != nil {
		ui.Tell("This cannot be opened", s.Problem(err))
		return
	}
	s.Push(wizard.New(s.Context, job, action.Values))
}

// leave calls then, unless that would abandon a running job, or lose something
// that the operator wants to keep.
func (s *stage) leave(then func()) {
	if tasks := s.Tasks(); len(tasks) > 0 {
		ui.Confirm(ui.Question{
			Title: "A job is still running", Yes: "Stop the job", No: "Carry on", Risky: true,
			Detail: "Let it finish or stop it before you leave. A card that is being written is finished first.",
		}, func() {
			for _, task := range s.Tasks() {
				task.Cancel()
			}
		})
		return
	}
	for _, panel := range s.stack {
		if panel.Unsaved != nil && panel.Unsaved() != "" {
			ui.Confirm(ui.Question{Title: "Leave without finishing?", Detail: panel.Unsaved(), Yes: "Leave", No: "Stay", Risky: true}, then)
			return
		}
	}
	then()
}
