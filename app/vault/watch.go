package vault

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

const (
	// watchEvery is how often an unlocked window looks whether a backup is due.
	watchEvery = 5 * time.Minute
	// quickBackup is the size of a vault that takes about as long to back up as to unlock.
	quickBackup = 4 << 20
)

// A watcher makes the scheduled backups of a desk that stays open, beside its work.
type watcher struct {
	stop, stopped chan struct{}
	// failure is the last attempt's, for the Desk.
	failure atomic.Pointer[error]
}

var (
	watchersMu sync.Mutex
	watchers   = map[*storage.Vault]*watcher{}
)

func watcherOf(d *app.Desk) *watcher {
	watchersMu.Lock()
	defer watchersMu.Unlock()
	return watchers[d.Vault]
}

func startWatching(d *app.Desk) {
	if !d.StaysOpen {
		return
	}
	w := &watcher{stop: make(chan struct{}), stopped: make(chan struct{})}
	watchersMu.Lock()
	defer watchersMu.Unlock()
	watchers[d.Vault] = w
	go func() {
		defer close(w.stopped)
		for {
			err := backUpAutomatically(d, false)
			w.failure.Store(&err)
			select {
			case <-w.stop:
				return
			case <-time.After(watchEvery):
			}
		}
	}()
}

// stopWatching lets a backup that has begun finish.
func stopWatching(d *app.Desk) {
	watchersMu.Lock()
	w := watchers[d.Vault]
	delete(watchers, d.Vault)
	watchersMu.Unlock()
	if w != nil {
		close(w.stop)
		<-w.stopped
	}
}

func (w *watcher) lastFailure() error {
	if w == nil || w.failure.Load() == nil {
		return nil
	}
	return *w.failure.Load()
}

// backUpAfter backs up after a job that changed keys. Where there is no watcher it also keeps the schedule, but never
// holds up the next card for long.
func backUpAfter(r *app.Run) error {
	switch {
	case r.KeysChanged():
		return backUpAutomatically(r.Desk, true)
	case watcherOf(r.Desk) != nil:
		return nil
	case !takesCards(r.Job) || isSmall(r.Vault):
		return backUpAutomatically(r.Desk, false)
	}
	set, err := loadBackupSet(r.Desk)
	if err == nil && set.due(false) {
		return fmt.Errorf("a backup to %s is due: any command that takes no card makes it, such as `samdesk status`", set.folder)
	}
	return err
}

func takesCards(job app.Job) bool {
	return slices.ContainsFunc(job.Fields(), func(f app.Field) bool { return f.Kind == app.CardReader || f.Kind == app.SAMReader })
}

func isSmall(v *storage.Vault) bool {
	info, err := os.Stat(v.Path())
	return err == nil && info.Size() <= quickBackup
}
