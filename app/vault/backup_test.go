package vault

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/storage"
)

func (d *desk) backups() []backup {
	d.t.Helper()
	set, err := loadBackupSet(d.Desk.Desk)
	must(d.t, err)
	backups, err := set.list()
	must(d.t, err)
	return backups
}

func (d *desk) keysIn(path string) []string {
	d.t.Helper()
	v, err := storage.Open(path, "admin", apptest.Passphrase)
	must(d.t, err)
	defer func() { must(d.t, v.Close()) }()
	return keyNames(d.t, d.With(v))
}

func TestBackupAndRestore(t *testing.T) {
	d := newDesk(t)
	file, first, firstDesk := d.path("desk.backup"), d.VaultPath, d.Vault.DeskID()
	d.addKey("before")
	d.addOperator("Bo", app.Agent)
	d.Fails("vault backup", app.Values{"file": d.VaultPath}, "is the vault")
	d.Run("vault backup", app.Values{"file": file})
	backedUp := d.now
	d.pass(time.Hour)
	d.addKey("after")

	restore := app.Values{"file": file, "passphrase": apptest.Passphrase}
	d.lockAt(first)
	before := readFile(t, first)
	d.Fails("vault restore", restore, "already exists")
	same(t, readFile(t, first), before)

	d.lockAt(d.path("restored.vault"))
	d.Fails("vault restore", app.Values{"file": file, "passphrase": otherPassphrase}, "wrong operator name or passphrase")
	d.Fails("vault restore", app.Values{"file": file, "passphrase": apptest.Passphrase, "operator": "Bo"}, "only an administrator")
	d.Fails("vault restore", app.Values{"file": d.File("list.csv", "pan\n"), "passphrase": apptest.Passphrase}, "too short to be a vault")
	same(t, d.HasVault(), false)
	result := d.Run("vault restore", restore)
	says(t, fmt.Sprint(result.Headline, result.Facts), showTime(backedUp), "Rows issued since", "Payments since", "Keys made or rotated")

	d.Login("admin")
	same(t, keyNames(t, d.Desk.Desk), []string{"before"})
	same(t, d.Vault.DeskID() != firstDesk, true)
	says(t, d.noticeTitles(), "knows nothing from "+showTime(backedUp))
	d.pass(week + time.Hour)
	d.Run("vault backup", app.Values{"file": d.path("later.backup")})
	same(t, d.noticeTitles(), "")
}

func TestReplacingABackupNeedsConsent(t *testing.T) {
	d := newDesk(t)
	in := app.Values{"file": d.path("desk.backup")}
	d.Run("vault backup", in)
	d.addKey("new")
	d.Consent.Confirmed = false
	_, err := d.Try("vault backup", in)
	same(t, errors.Is(err, app.ErrUnconfirmed), true)
	same(t, d.keysIn(in["file"]), nil)
	d.Consent.Confirmed = true
	d.Run("vault backup", in)
	same(t, d.keysIn(in["file"]), []string{"new"})

	d.lockAt(in["file"])
	d.Login("admin")
	says(t, d.noticeTitles(), "This is a backup")
}

func TestRestoreInPlaceKeepsTheDamagedVault(t *testing.T) {
	d := newDesk(t)
	code := apptest.Decode[opened](t, d.Run("vault rekey", nil)).RecoveryCode
	d.addKey("kmc")
	in := app.Values{
		"file": d.backups()[0].Path, "set-aside": app.On, "with-recovery-code": app.On, "recovery-code": code,
		"operator": "heir", "passphrase": apptest.Passphrase,
	}
	d.lockAt(d.VaultPath)
	elsewhere, err := storage.Open(d.VaultPath, "admin", apptest.Passphrase)
	must(t, err)
	d.Fails("vault restore", in, "open elsewhere")
	must(t, elsewhere.Close())

	must(t, os.WriteFile(d.VaultPath, []byte("damaged"), 0o600))
	restored := apptest.Decode[opened](t, d.Run("vault restore", in))
	same(t, restored.Vault, d.VaultPath)
	same(t, len(restored.RecoveryCode), len(code))
	aside, err := filepath.Glob(d.VaultPath + ".re*")
	must(t, err)
	same(t, len(aside), 1)
	same(t, string(readFile(t, aside[0])), "damaged")
	d.Login("heir")
	same(t, keyNames(t, d.Desk.Desk), []string{"kmc"})

	d.Run("vault restore", app.Values{"file": in["file"], "to": d.path("beside.vault"), "operator": "admin", "passphrase": apptest.Passphrase})
	same(t, d.keysIn(d.path("beside.vault")), []string{"kmc"})
}

func TestAutomaticBackups(t *testing.T) {
	d := newDesk(t)
	d.addKey("a")
	d.addKey("b")
	same(t, len(d.backups()), 2)
	same(t, d.keysIn(d.backups()[0].Path), []string{"a", "b"})

	d.pass(23 * time.Hour)
	d.Run("key list", nil)
	same(t, len(d.backups()), 2)
	d.pass(2 * time.Hour)
	d.Become(app.Agent)
	d.Run("key list", nil)
	same(t, len(d.backups()), 3)
	same(t, d.Vault.Commits(), 0)
	same(t, d.keysIn(d.backups()[0].Path), []string{"a", "b"})

	d.Login("admin")
	d.Run("backup prune", nil)
	same(t, len(d.backups()), 1)
	same(t, d.keysIn(d.backups()[0].Path), []string{"a", "b"})
	d.Run("backup schedule", app.Values{"hours": "0"})
	d.addKey("c")
	same(t, len(d.backups()), 1)
}

func TestABurstOfKeyChangesKeepsEarlierDaysAndOtherFiles(t *testing.T) {
	d := newDesk(t)
	d.now = d.now.UTC().Truncate(24 * time.Hour).Add(25 * time.Hour)
	folder := t.TempDir()
	others := []string{"notes.backup", "samdesk-00000000-20200101-000000.000Z.backup", "20200101-000000.000Z.backup"}
	for _, name := range others {
		must(t, os.WriteFile(filepath.Join(folder, name), nil, 0o600))
	}
	d.Run("backup schedule", app.Values{"folder": folder, "keep": "3"})
	for day := range 4 {
		for i := range 4 {
			d.addKey(fmt.Sprintf("key-%d-%d", day, i))
		}
		d.pass(24 * time.Hour)
	}
	var counts []int
	for _, b := range d.backups() {
		counts = append(counts, len(d.keysIn(b.Path)))
	}
	same(t, counts, []int{16, 15, 14, 12, 8})
	files, err := os.ReadDir(folder)
	must(t, err)
	same(t, len(files), len(counts)+len(others))
}

func TestABackupFromTheFutureDoesNotStopTheSchedule(t *testing.T) {
	d := newDesk(t)
	d.pass(1000 * time.Hour)
	d.addKey("a")
	d.pass(-1000 * time.Hour)
	d.Run("key list", nil)
	d.Run("key list", nil)
	same(t, len(d.backups()), 2)
}

func TestAnUnpluggedFolderWarnsAndLosesNoKey(t *testing.T) {
	d := newDesk(t)
	folder := t.TempDir()
	d.Run("backup schedule", app.Values{"folder": folder})
	same(t, d.noticeTitles(), "")
	must(t, os.RemoveAll(folder))
	d.addKey("kmc")
	says(t, d.Shown(), "automatic backup to "+folder+" failed")
	same(t, keyNames(t, d.Desk.Desk), []string{"kmc"})
	same(t, d.noticeTitles(), "Automatic backups are not being made")
	d.Fails("backup schedule", app.Values{"hours": "2"}, "trial backup")
	d.Run("backup schedule", app.Values{"hours": "0"})
}

func TestTheDeskNoticesAnOldBackup(t *testing.T) {
	d := newDesk(t)
	same(t, d.noticeTitles(), "")
	d.Run("backup schedule", app.Values{"hours": "0"})
	d.pass(week + time.Hour)
	same(t, d.noticeTitles(), "The vault has never been backed up")
	d.Run("vault backup", app.Values{"file": d.path("desk.backup")})
	d.pass(2 * week)
	same(t, d.noticeTitles(), "")
	d.addKey("kmc")
	d.pass(week + time.Hour)
	same(t, d.noticeTitles(), "The last backup is old")
	d.Run("backup schedule", app.Values{"hours": "24"})
	same(t, d.noticeTitles(), "The backups lie beside the vault")
}
