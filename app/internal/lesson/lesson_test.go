package lesson

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"samdesk/app"
)

// failing is a trainer whose second job fails, and which has no other step.
type failing struct {
	app.Trainer
	jobs []string
}

var errSecond = errors.New("the second job fails")

func (f *failing) Perform(command string, in app.Values) (app.Result, error) {
	if f.jobs = append(f.jobs, fmt.Sprint(command, in)); len(f.jobs) == 2 {
		return app.Result{}, errSecond
	}
	return app.Result{}, nil
}

func TestALessonStopsAtItsFirstFailure(t *testing.T) {
	trainer := &failing{}
	l := New(trainer, app.Values{"reader": "usual"})
	l.Perform("first ", app.Values{"reader": "other"})
	l.Perform("second ", nil)
	l.Perform("third ", nil)
	l.Card("kind", "label", "reader")
	l.File(app.Sample{})
	if want := []string{"first map[reader:other]", "second map[reader:usual]"}; !slices.Equal(trainer.jobs, want) || !errors.Is(l.Err(), errSecond) {
		t.Errorf("ran %q, and ended with %v", trainer.jobs, l.Err())
	}
}
