// Package lesson lets a card system write its part of the training desk as a
// plain list of steps.
package lesson

import (
	"maps"

	"samdesk/app"
)

// Lesson takes a trainer's steps until one fails, and skips the rest.
type Lesson struct {
	trainer app.Trainer
	usual   app.Values
	err     error
}

// New starts a lesson whose jobs get the usual answers unless they give others.
func New(trainer app.Trainer, usual app.Values) *Lesson {
	return &Lesson{trainer: trainer, usual: usual}
}

// Err is the error of the step that failed.
func (l *Lesson) Err() error { return l.err }

// Perform runs a job.
func (l *Lesson) Perform(command string, in app.Values) {
	values := app.Values{}
	maps.Copy(values, l.usual)
	maps.Copy(values, in)
	if l.err == nil {
		_, l.err = l.trainer.Perform(command, values)
	}
}

// Card adds a blank card to the tray, and puts it into a reader if one is named.
func (l *Lesson) Card(kind, label, reader string) {
	if l.err == nil {
		_, l.err = l.trainer.Card(kind, label)
	}
	if reader != "" {
		l.Insert(reader, label)
	}
}

// Insert puts a card of the tray into a reader.
func (l *Lesson) Insert(reader, label string) {
	if l.err == nil {
		l.err = l.trainer.Insert(reader, label)
	}
}

// File writes a sample among the training files, and returns its path.
func (l *Lesson) File(sample app.Sample) (path string) {
	if l.err == nil {
		path, l.err = l.trainer.File(sample)
	}
	return path
}
