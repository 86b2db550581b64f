// Package screen is how a panel plugs into the window, and how the kernel's
// problems, results, traces and jobs are drawn.
//
// A panel is a function from a [Context] to a [Panel]. It is called once after
// each unlock, when the panel is first wanted.
package screen

import (
	"context"
	"maps"
	"slices"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/views/internal/ui"
)

// Panel is a screen, a tab of one, or a page pushed on top of one. Only
// Content is required.
type Panel struct {
	Content fyne.CanvasObject
	// Shown is called each time the panel comes into view, also on return from
	// a wizard. The visit ends when it leaves view: load and watch through it.
	// Afterwards the keyboard goes to the first control, unless Shown placed it.
	Shown func(visit *ui.Bridge)
	// Unsaved says in a sentence what leaving now would lose, or nothing.
	Unsaved func() string
}

// Context is what the window gives a panel. Its methods and functions are for
// the UI goroutine.
type Context struct {
	Desk *app.Desk
	// Bridge lasts until the desk is locked.
	Bridge *ui.Bridge
	// Open opens a job's wizard with some fields filled in, or turns to a screen.
	Open func(app.Action)
	// Push shows a panel in place of the present one, until Pop.
	Push func(Panel)
	Pop  func()
	// Tray returns the training desk's buttons that put a card in a reader. It
	// is nil on a real desk; see [Context.CardHelp]. Blank may name a kind of twin.
	Tray func(reader, blank string) fyne.CanvasObject
	// Samples is the folder of the training desk's files, or empty.
	Samples string

	tasks map[*Task]bool
}

// CardHelp goes beside any request to present a card. Outside training it is nil.
func (c *Context) CardHelp(reader string) fyne.CanvasObject {
	if c.Tray == nil {
		return nil
	}
	return c.Tray(reader, "")
}

// Task is work that changes a card or the vault.
type Task struct {
	// Waiting says that the task only waits for the operator, so that an idle
	// desk may cancel it and lock.
	Waiting bool
	// Cancel ends the work's context. A card in hand is finished first.
	Cancel context.CancelFunc
}

// Work is [ui.Bridge.Go] for work that changes a card or the vault. Until it
// ends the desk does not lock, and the operator is asked before leaving the
// screen or closing the window.
func (c *Context) Work(work func(context.Context) error, done func(error)) *Task {
	ctx, cancel := context.WithCancel(c.Bridge.Context())
	task := &Task{Cancel: cancel}
	if c.tasks == nil {
		c.tasks = map[*Task]bool{}
	}
	c.tasks[task] = true
	c.Bridge.Go(func(context.Context) error { return work(ctx) }, func(err error) {
		cancel()
		delete(c.tasks, task)
		done(err)
	})
	return task
}

// Tasks returns the work under way.
func (c *Context) Tasks() []*Task { return slices.Collect(maps.Keys(c.tasks)) }

// WatchReaders calls changed on the UI goroutine with the readers as they are,
// and after each change, until the visit ends.
func (c *Context) WatchReaders(visit *ui.Bridge, changed func([]readers.Reader, error)) {
	visit.Go(func(ctx context.Context) error {
		c.Desk.Readers.Watch(ctx, func(found []readers.Reader, err error) {
			visit.Post(func() { changed(found, err) })
		})
		return nil
	}, func(err error) {
		if err != nil {
			changed(nil, err)
		}
	})
}

// Holding says in a word or two what a reader holds.
func Holding(reader readers.Reader) string {
	switch reader.State {
	case readers.Present:
		return "card present"
	case readers.Mute:
		return "card does not answer"
	case readers.InUse:
		return "in use by another program"
	}
	return "empty"
}
