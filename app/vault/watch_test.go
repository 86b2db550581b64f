package vault

import (
	"os"
	"strings"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

func TestAnOpenWindowBacksUpBesideItsPayments(t *testing.T) {
	d := newOffice(t)
	d.issuePurse()
	before := d.backups()[0]
	d.pass(25 * time.Hour)
	d.StaysOpen = true
	func() {
		// While this is held no backup can end, so a payment that waited for one would never return.
		adding.Lock()
		defer adding.Unlock()
		d.Become(app.Agent)
		d.Run("purse debit", payment("1.00"))
		same(t, d.backups()[0], before)
	}()
	d.StaysOpen = false
	d.Restart()
	same(t, d.backups()[0].Time.Sub(before.Time) > 24*time.Hour, true)
}

func TestTheDeskTellsOfAScheduledBackupThatFailed(t *testing.T) {
	d := newDesk(t)
	must(t, os.WriteFile(d.VaultPath+".backups", nil, 0o600))
	d.StaysOpen = true
	d.Restart()
	for watcherOf(d.Desk.Desk).lastFailure() == nil {
		time.Sleep(time.Millisecond)
	}
	must(t, os.Remove(d.VaultPath+".backups"))
	same(t, d.noticeTitles(), "The last automatic backup failed")
}

func TestACardCommandLeavesALongBackupToAnother(t *testing.T) {
	d := newOffice(t)
	d.issuePurse()
	d.pass(25 * time.Hour)
	count := len(d.backups())
	d.Run("purse debit", payment("1.00"))
	same(t, len(d.backups()), count+1)

	ballast := storage.Table[string]{In: storage.Common, Name: "ballast"}
	must(t, d.Vault.Update(func(tx *storage.Tx) error { return ballast.Put(tx, "", strings.Repeat("x", quickBackup)) }))
	d.pass(25 * time.Hour)
	before := d.backups()[0]
	d.Run("purse debit", payment("1.00"))
	same(t, d.backups()[0], before)
	says(t, d.Shown(), "is due")
	d.Run("key list", nil)
	same(t, d.backups()[0] != before, true)
}
