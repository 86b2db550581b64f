package storage

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	bolt "go.etcd.io/bbolt"
)

// tamper changes a closed vault's file as any program could: through bbolt, with no key.
func tamper(t *testing.T, path string, change func(*bolt.Tx) error) {
	t.Helper()
	db, err := bolt.Open(path, fileMode, &bolt.Options{NoSync: true})
	must(t, err)
	must(t, errors.Join(db.Update(change), db.Close()))
}

func onlyFile(t *testing.T, path string) {
	t.Helper()
	names, err := filepath.Glob(filepath.Join(filepath.Dir(path), "*"))
	must(t, err)
	same(t, names, []string{path})
}

func TestDefaultsAreStrong(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "folder", "desk.vault")
	v, _, err := Create(path, adminName, adminPass, Options{MemoryMiB: 1, Passes: 1})
	must(t, err)
	closeLater(t, v)
	h, err := v.file.header()
	must(t, err)
	same(t, []uint32{h.KDF.MemoryKiB, h.KDF.Passes}, []uint32{64 << 10, 3})
	same(t, v.file.NoSync, false)
	onlyFile(t, path)
	must(t, v.Compact())
	same(t, v.file.NoSync, false)
	if info, err := os.Stat(path); runtime.GOOS != "windows" {
		must(t, err)
		same(t, info.Mode().Perm(), 0o600)
	}
}

func TestCreateRefuses(t *testing.T) {
	v, _ := newVault(t)
	before := readFile(t, v.Path())
	_, _, err := Create(v.Path(), "other", "other", Options{Cheap: true})
	wantErr(t, err, ErrExists)
	same(t, readFile(t, v.Path()), before)

	for _, bad := range [][2]string{{" ", "pass"}, {"a\nb", "pass"}, {strings.Repeat("é", 65), "pass"}, {"name", ""}} {
		if _, _, err := Create(v.Path()+"2", bad[0], bad[1], Options{Cheap: true}); err == nil {
			t.Errorf("created a vault for %q", bad)
		}
	}
	onlyFile(t, v.Path())
}

func TestOpenRefuses(t *testing.T) {
	v, code := newVault(t)
	_, err := Open(v.Path(), adminName, adminPass)
	wantErr(t, err, ErrBusy)
	must(t, v.Close())
	before := readFile(t, v.Path())
	for _, wrong := range [][2]string{{adminName, "wrong"}, {"nobody", adminPass}, {"", plainCode(code)}} {
		_, err = Open(v.Path(), wrong[0], wrong[1])
		wantErr(t, err, ErrPassphrase)
	}
	_, err = Open(v.Path()+"2", adminName, adminPass)
	wantErr(t, err, ErrNoVault)
	must(t, reopen(t, v, adminName, adminPass).Close())
	same(t, readFile(t, v.Path()), before)
	onlyFile(t, v.Path())

	tamper(t, v.Path(), func(tx *bolt.Tx) error {
		return tx.Bucket([]byte(metaBucket)).Put([]byte(formatKey), []byte("samdesk vault 2"))
	})
	_, err = Open(v.Path(), adminName, adminPass)
	wantErr(t, err, ErrNewerFormat)
	same(t, strings.Contains(err.Error(), "format 2"), true)
}

func TestOtherFilesAreLeftUntouched(t *testing.T) {
	foreign := filepath.Join(t.TempDir(), "other.db")
	tamper(t, foreign, func(tx *bolt.Tx) error { _, err := tx.CreateBucket([]byte("other")); return err })
	for _, content := range [][]byte{{}, []byte("text"), bytes.Repeat([]byte("pan,name\n"), 5000), readFile(t, foreign)} {
		must(t, os.WriteFile(foreign, content, fileMode))
		_, err := Open(foreign, adminName, adminPass)
		wantErr(t, err, ErrDamaged)
		same(t, readFile(t, foreign), content)
	}
}

func TestPassphrasesAreNormalised(t *testing.T) {
	v, _ := newVault(t)
	must(t, v.AddOperator("Zo\u00eb", "caf\u00e9 au lait", Agent))
	same(t, reopen(t, v, "zoe\u0308", "cafe\u0301 au lait").Role(), Agent)
}

func TestTheFileShowsNothing(t *testing.T) {
	v, code := newVault(t)
	populate(t, v, 20)
	must(t, v.AddOperator("Bartholomew", "his passphrase", Agent))
	file := bytes.ToLower(readFile(t, v.Path()))
	for _, text := range []string{
		adminName, adminPass, "Bartholomew", plainCode(code), string(Administrator), "master", "payments", "purse-1", "id-17", "card.issued",
	} {
		if bytes.Contains(file, bytes.ToLower([]byte(text))) {
			t.Errorf("the file shows %q", text)
		}
	}
}

func TestAClosedVaultRefuses(t *testing.T) {
	v, _ := newVault(t)
	var kept *Tx
	must(t, v.View(func(tx *Tx) error { kept = tx; return nil }))
	_, _, err := notes.Get(kept, "a")
	wantErr(t, err, ErrClosed)
	must(t, v.Close())
	wantErr(t, v.View(func(*Tx) error { return nil }), ErrClosed)
	wantErr(t, v.Update(func(*Tx) error { return nil }), ErrClosed)
	wantErr(t, v.Compact(), ErrClosed)
	_, err = v.Verify()
	wantErr(t, err, ErrClosed)
}

func TestCompactionKeepsTheLockAndTheLink(t *testing.T) {
	for _, closeToRename := range []bool{runtime.GOOS == "windows", true} {
		v, _ := newVault(t)
		must(t, v.Close())
		link := filepath.Join(t.TempDir(), "link.vault")
		if err := os.Symlink(v.Path(), link); err != nil {
			t.Skip("no symbolic links here:", err)
		}
		held, err := Open(link, adminName, adminPass)
		must(t, err)
		held.closeToRename = closeToRename

		waiter := make(chan error)
		go func() { _, err := Open(v.Path(), adminName, adminPass); waiter <- err }()
		for range 5 {
			populate(t, held, 10)
			if !closeToRename {
				must(t, held.Compact())
			}
		}
		wantErr(t, <-waiter, ErrBusy)
		must(t, held.Compact())
		populate(t, held, 10)
		want := mustContents(t, held)
		must(t, held.Close())
		same(t, mustContents(t, reopen(t, v, adminName, adminPass)), want)
		onlyFile(t, v.Path())
	}
}

func TestConcurrentUse(t *testing.T) {
	const writers, each = 4, 40
	v, _ := newVault(t)
	var group sync.WaitGroup
	errs := make([]error, writers)
	for w := range writers {
		group.Go(func() {
			for i := range each {
				errs[w] = errors.Join(errs[w], v.Update(func(tx *Tx) error {
					_, err := payments.Add(tx, payment{fmt.Sprint(w), "done", i})
					return err
				}), v.View(func(tx *Tx) error { _, err := payments.Last(tx); return err }))
			}
		})
	}
	for range 3 {
		must(t, v.Compact())
		_, err := v.NewRecoveryCode()
		must(t, err)
		_, err = v.Verify()
		must(t, err)
	}
	group.Wait()
	must(t, errors.Join(errs...))
	same(t, len(mustContents(t, v)), 2*writers*each)
}

func TestAViewWithinAViewOutlastsAWaitingCompaction(t *testing.T) {
	v, _ := newVault(t)
	compacted := make(chan error)
	must(t, v.View(func(*Tx) error {
		go func() { compacted <- v.Compact() }()
		for range 200 {
			mustContents(t, v)
			runtime.Gosched()
		}
		return nil
	}))
	must(t, <-compacted)
}
