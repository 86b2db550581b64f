package storage

import (
	"errors"
	"path/filepath"
	"slices"
	"testing"
)

func TestBackupAndRestore(t *testing.T) {
	v, _ := staffed(t)
	want, backup := mustContents(t, v), filepath.Join(t.TempDir(), "desk.backup")
	v = reopen(t, v, "agent", staffPass)
	report, err := v.Backup(backup, epoch)
	must(t, err)
	same(t, report.Skipped, []Compartment{Issuing, Admin})
	onlyFile(t, backup)
	written := readFile(t, backup)
	for _, taken := range []string{backup, v.Path()} {
		_, err = v.Backup(taken, epoch)
		wantErr(t, err, ErrExists)
		_, _, err = Restore(Restoration{Backup: backup, Path: taken, User: adminName, Passphrase: adminPass})
		wantErr(t, err, ErrExists)
	}

	desks := []uint32{v.DeskID()}
	for range 2 {
		restored, _, err := Restore(Restoration{Backup: backup, Path: filepath.Join(t.TempDir(), "a"), User: adminName, Passphrase: adminPass})
		must(t, err)
		same(t, mustContents(t, closeLater(t, restored)), want)
		same(t, restored.Identity(), Identity{Public: v.Identity().Public, Desk: restored.DeskID(), Former: []uint32{v.DeskID()}})
		desks = append(desks, restored.DeskID())
	}
	same(t, readFile(t, backup), written)

	asIs, err := Open(backup, adminName, adminPass)
	must(t, err)
	same(t, closeLater(t, asIs).Identity().BackedUp, epoch)
	desks = append(desks, asIs.DeskID())
	slices.Sort(desks)
	same(t, len(slices.Compact(desks)), 4)
}

func TestRestoreWithTheRecoveryCode(t *testing.T) {
	v, code := staffed(t)
	r := Restoration{Backup: v.Path() + ".backup", Path: filepath.Join(t.TempDir(), "a"), User: "heir", Passphrase: "a new start"}
	_, err := v.Backup(r.Backup, epoch)
	must(t, err)
	_, _, err = Restore(r)
	wantErr(t, err, ErrPassphrase)

	refused := errors.New("refused")
	r.RecoveryCode, r.Finish = code, func(*Tx, Identity) error { return refused }
	_, _, err = Restore(r)
	wantErr(t, err, refused)

	r.Finish = func(_ *Tx, from Identity) error { same(t, from.BackedUp, epoch); return nil }
	restored, next, err := Restore(r)
	must(t, err)
	same(t, len(next), len(code))
	same(t, mustContents(t, reopen(t, restored, "heir", "a new start")), mustContents(t, v))
	onlyFile(t, r.Path)
}
