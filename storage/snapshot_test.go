package storage

import (
	"errors"
	"path/filepath"
	"strconv"
	"testing"
)

func TestBackupsAndVerifyingRunBesideUpdates(t *testing.T) {
	v, _ := staffed(t)
	stop, stopped := make(chan struct{}), make(chan error)
	go func() {
		table := Table[int]{In: Till, Name: "churn"}
		for i := 0; ; i++ {
			select {
			case <-stop:
				stopped <- nil
				return
			default:
			}
			if err := v.Update(func(tx *Tx) error { return table.Put(tx, strconv.Itoa(i%300), i) }); err != nil {
				<-stop
				stopped <- err
				return
			}
		}
	}()
	var errs []error
	for range 10 {
		_, backupErr := v.Backup(filepath.Join(t.TempDir(), "desk.backup"), epoch)
		_, verifyErr := v.Verify()
		errs = append(errs, backupErr, verifyErr)
	}
	close(stop)
	must(t, errors.Join(append(errs, <-stopped)...))
}
