package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"samdesk/storage/internal/pages"
)

const (
	fileMode   = 0o600
	folderMode = 0o700
	lockWait   = 1200 * time.Millisecond
	// Opening checks every page of a file up to this size, and only the upper levels of a larger one, so that a long
	// history does not slow unlocking down.
	smallFile = 16 << 20
)

// A file is an open, locked bbolt database.
type file struct {
	*bolt.DB
	os *os.File
}

// lockFile opens an existing file. Compaction replaces a vault's file, so a lock that was waited for may turn out to be
// on a file that no longer has the name.
func lockFile(path string, readOnly bool, deadline time.Time) (file, error) {
	for {
		f, err := lockOnce(path, readOnly, max(time.Until(deadline), time.Millisecond))
		if err != nil {
			return file{}, err
		}
		held, heldErr := f.os.Stat()
		named, namedErr := os.Stat(path)
		if heldErr == nil && namedErr == nil && os.SameFile(held, named) {
			return f, nil
		}
		if err := errors.Join(heldErr, namedErr, f.Close()); err != nil {
			return file{}, err
		}
	}
}

func lockOnce(path string, readOnly bool, wait time.Duration) (f file, err error) {
	options := &bolt.Options{
		Timeout: wait, ReadOnly: readOnly, PageSize: pages.Size, FreelistType: bolt.FreelistMapType, NoStatistics: true,
		OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
			f.os, err = os.OpenFile(filepath.Clean(name), flag&^os.O_CREATE, mode)
			return f.os, err
		},
	}
	err = guarded(func() (err error) { f.DB, err = bolt.Open(path, fileMode, options); return err })
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return file{}, fmt.Errorf("%w: close the other Samdesk that is using %s", ErrBusy, path)
	case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum), errors.Is(err, bolterrors.ErrVersionMismatch):
		return file{}, damaged("%s does not begin as a vault does", path)
	}
	return f, err
}

// inspect opens a file for reading once its pages have been found safe for bbolt to follow.
func inspect(path string, deadline time.Time, how pages.Options) (file, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return file{}, fmt.Errorf("%w at %s", ErrNoVault, path)
	case err != nil:
		return file{}, err
	case !info.Mode().IsRegular():
		return file{}, fmt.Errorf("%s is not a file", path)
	case info.Size() < 2*pages.Size:
		return file{}, damaged("%s is too short to be a vault", path)
	}
	f, err := lockFile(path, true, deadline)
	if err != nil {
		return file{}, err
	}
	how.Leaves = how.Leaves || info.Size() <= smallFile
	if err := f.checkPages(how); err != nil {
		return file{}, errors.Join(err, f.Close())
	}
	return f, nil
}

// checkPages must not run beside a write.
func (f file) checkPages(how pages.Options) error {
	info, err := f.os.Stat()
	if err != nil {
		return err
	}
	if err := pages.Check(f.os, info.Size(), how); err != nil {
		return damaged("%v", err)
	}
	return nil
}

// openFile opens a vault's file for writing.
func openFile(path string) (file, error) {
	deadline := time.Now().Add(lockWait)
	f, err := inspect(path, deadline, pages.Options{})
	if err != nil {
		return file{}, err
	}
	// bbolt would write to some databases of other programs just by opening them.
	_, err = f.header()
	if err := errors.Join(err, f.Close()); err != nil {
		return file{}, err
	}
	return lockFile(path, false, deadline)
}

func (f file) header() (h header, err error) {
	_, err = transact(f.DB, false, grant{}, func(tx *Tx) error { h, err = tx.header(); return err })
	return h, err
}

func (f file) view(g grant, fn func(*Tx) error) error {
	_, err := transact(f.DB, false, g, withRoot(fn))
	return err
}

func (f file) update(g grant, fn func(*Tx) error) error {
	_, err := transact(f.DB, true, g, withRoot(fn))
	return err
}

// draftPrefix begins the name of a file that is being written and will become path.
func draftPrefix(path string) string { return "." + filepath.Base(path) + ".draft-" }

// draft writes a database under a temporary name beside path, syncs it, and returns the name.
func draft(path string, k kdf, write func(file) error) (name string, err error) {
	temp, err := os.CreateTemp(filepath.Dir(path), draftPrefix(path))
	if err != nil {
		return "", fmt.Errorf("write in %s: %w", filepath.Dir(path), errors.Unwrap(err))
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, os.Remove(temp.Name()))
		}
	}()
	if err := temp.Close(); err != nil {
		return "", err
	}
	f, err := lockFile(temp.Name(), false, time.Now())
	if err != nil {
		return "", err
	}
	f.NoSync = true
	if err = write(f); err == nil && !k.cheap() {
		err = f.Sync()
	}
	return temp.Name(), errors.Join(err, f.Close())
}

// removeDrafts clears what a killed process left beside path. A draft may hold slots that have since been replaced.
func removeDrafts(path string) {
	entries, _ := os.ReadDir(filepath.Dir(path)) // a folder that cannot be listed is no reason to refuse the vault
	prefix := draftPrefix(path)
	for _, e := range entries {
		if name := e.Name(); strings.HasPrefix(name, prefix) {
			_ = os.Remove(filepath.Join(filepath.Dir(path), name))
		}
	}
}

func refuseExisting(path string) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%w: %s", ErrExists, path)
	}
	return nil
}

// publish gives a draft its name without ever replacing a file. A link does that atomically; on a file system without
// links, such as a FAT stick, it looks first.
func publish(draft, path string) error {
	err := os.Link(draft, path)
	if err != nil {
		if err = refuseExisting(path); err == nil {
			err = os.Rename(draft, path)
		}
	}
	_ = os.Remove(draft) // gone already if it was renamed
	if err != nil {
		return err
	}
	return syncFolder(path)
}

// syncFolder makes a new name durable. Windows has no such call and needs none.
func syncFolder(path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	if err = folder.Sync(); errors.Is(err, errors.ErrUnsupported) {
		err = nil
	}
	return errors.Join(err, folder.Close())
}

// appendItems adds items, which come in order, to a compartment's bucket as they are.
func (f file) appendItems(c Compartment, items []item) error {
	return f.Update(func(tx *bolt.Tx) error {
		bucket, err := tx.CreateBucketIfNotExists([]byte(c))
		if err != nil {
			return err
		}
		bucket.FillPercent = 1
		for _, it := range items {
			if err := bucket.Put(it.key, slices.Concat(it.link, it.sealed)); err != nil {
				return err
			}
		}
		return nil
	})
}
