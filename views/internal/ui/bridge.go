package ui

import (
	"context"
	"fmt"
	"sync"

	"fyne.io/fyne/v2"
)

// Bridge runs slow work off the UI goroutine and brings its results back. It is
// the only caller of fyne.Do.
type Bridge struct {
	ctx     context.Context
	post    func(func())
	parent  *Bridge
	running sync.WaitGroup
}

// NewBridge returns a bridge that lasts until ctx ends. A test passes its own
// post, which runs a function on the test's goroutine; nil means Fyne's.
func NewBridge(ctx context.Context, post func(func())) *Bridge {
	if post == nil {
		post = fyne.Do
	}
	return &Bridge{ctx: ctx, post: post}
}

// Child returns a bridge that can be ended early, as when its screen is left.
// That cancels its work and drops its results.
func (b *Bridge) Child() (*Bridge, context.CancelFunc) {
	ctx, cancel := context.WithCancel(b.ctx)
	return &Bridge{ctx: ctx, post: b.post, parent: b}, cancel
}

// Context ends when the bridge does.
func (b *Bridge) Context() context.Context { return b.ctx }

// Post runs show on the UI goroutine, unless the bridge has ended by then. Any
// goroutine may call it.
func (b *Bridge) Post(show func()) {
	if b.ctx.Err() != nil {
		return
	}
	b.post(func() {
		if b.ctx.Err() == nil {
			show()
		}
	})
}

// Wait returns when the work of the bridge and of its children has returned.
func (b *Bridge) Wait() { b.running.Wait() }

// Go runs work on its own goroutine, and then done on the UI goroutine. A
// panic in work becomes its error, so that a fault in one job does not take the
// window away from the others.
func (b *Bridge) Go(work func(context.Context) error, done func(error)) {
	if b.ctx.Err() != nil {
		return
	}
	b.count(1)
	go func() {
		defer b.count(-1)
		var err error
		defer func() {
			if fault := recover(); fault != nil {
				err = fmt.Errorf("a fault in Samdesk stopped this: %v", fault)
			}
			b.Post(func() { done(err) })
		}()
		err = work(b.ctx)
	}()
}

func (b *Bridge) count(delta int) {
	for ; b != nil; b = b.parent {
		b.running.Add(delta)
	}
}

// Load is [Bridge.Go] for work that returns a value.
func Load[T any](b *Bridge, work func(context.Context) (T, error), done func(T, error)) {
	var value T
	b.Go(func(ctx context.Context) (err error) {
		value, err = work(ctx)
		return err
	}, func(err error) { done(value, err) })
}

// Batch returns a function that any goroutine may call as often as it likes.
// The values reach show in order, as many at a time as have gathered.
func Batch[T any](b *Bridge, show func([]T)) func(T) {
	var (
		mu       sync.Mutex
		gathered []T
	)
	flush := func() {
		mu.Lock()
		values := gathered
		gathered = nil
		mu.Unlock()
		show(values)
	}
	return func(value T) {
		mu.Lock()
		gathered = append(gathered, value)
		first := len(gathered) == 1
		mu.Unlock()
		if first {
			b.Post(flush)
		}
	}
}

// Latest is for work that is asked for again before it ends, such as a search
// while the operator types: only the last request gets its answer.
type Latest struct{ cancel context.CancelFunc }

// Next cancels the previous request and returns the bridge for a new one.
func (l *Latest) Next(parent *Bridge) *Bridge {
	l.Cancel()
	var child *Bridge
	child, l.cancel = parent.Child()
	return child
}

// Cancel cancels the last request.
func (l *Latest) Cancel() {
	if l.cancel != nil {
		l.cancel()
	}
}
