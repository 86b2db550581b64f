package readers

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
)

var errReleased = errors.New("the card was used after its job had given it back")

// turns lets one Hold at a time have each reader.
type turns struct {
	mu    sync.Mutex
	taken map[string]chan struct{} // Closed when the turn ends.
}

// take waits for the reader's turn, and returns the function that ends it.
func (t *turns) take(ctx context.Context, reader string) (done func(), err error) {
	for ctx.Err() == nil {
		ended, mine := t.try(reader)
		if mine {
			return func() {
				t.mu.Lock()
				defer t.mu.Unlock()
				delete(t.taken, reader)
				close(ended)
			}, nil
		}
		select {
		case <-ended:
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

func (t *turns) try(reader string) (ended chan struct{}, mine bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if ended, busy := t.taken[reader]; busy {
		return ended, false
	}
	if t.taken == nil {
		t.taken = map[string]chan struct{}{}
	}
	ended = make(chan struct{})
	t.taken[reader] = ended
	return ended, true
}

// onChange returns a function that passes on its first call, and each later
// one that differs from the one before.
func onChange(changed func([]Reader, error)) func([]Reader, error) {
	var (
		told   bool
		last   []Reader
		reason string
	)
	return func(list []Reader, err error) {
		why := fmt.Sprint(err)
		if told && why == reason && slices.EqualFunc(list, last, Reader.equal) {
			return
		}
		told, last, reason = true, slices.Clone(list), why
		changed(list, err)
	}
}

func (r Reader) equal(other Reader) bool {
	return r.Name == other.Name && r.State == other.State && r.Insertion == other.Insertion && bytes.Equal(r.ATR, other.ATR)
}
