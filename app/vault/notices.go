package vault

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

const week = 7 * 24 * time.Hour

var (
	backUpNow    = app.Action{Label: "Back up now", Command: "vault backup"}
	chooseFolder = app.Action{Label: "Choose a backup folder", Command: "backup schedule"}
)

func notices(d *app.Desk) ([]app.Notice, error) {
	if d.Vault == nil {
		return nil, nil
	}
	if made := d.Vault.Identity().BackedUp; !made.IsZero() {
		return []app.Notice{{
			Severity: app.Urgent, Title: "This is a backup, not the working vault",
			Text: "It was made on " + showTime(made) + ". To work from it, restore it first.",
		}}, nil
	}
	restored, restoreErr := restoreNotice(d)
	old, backupErr := backupNotice(d)
	return append(restored, old...), errors.Join(restoreErr, backupErr)
}

func restoreNotice(d *app.Desk) ([]app.Notice, error) {
	last, found, err := app.Load(d, restores, onlyRecord)
	if !found || d.Now().Sub(last.Time) > week {
		return nil, err
	}
	return []app.Notice{{
		Severity: app.Warning, Title: "This vault knows nothing from " + showTime(last.Since) + " to " + showTime(last.Time),
		Text: "It was restored from a backup. " + strings.Join([]string{sinceCards, sincePayments, sinceKeys}, " "),
	}}, nil
}

func backupNotice(d *app.Desk) ([]app.Notice, error) {
	if d.Training {
		return nil, nil
	}
	set, err := loadBackupSet(d)
	if err != nil {
		return nil, err
	}
	automatic, err := set.past()
	if err != nil && set.Hours > 0 {
		return backupWarning(app.Warning, "Automatic backups are not being made", "The folder "+set.folder+" cannot be read. Is its disk plugged in?"), nil
	}
	if err := watcherOf(d).lastFailure(); err != nil && set.Hours > 0 {
		return backupWarning(app.Warning, "The last automatic backup failed", app.Sentence(err.Error())), nil
	}
	manual, _, err := app.Load(d, manualBackups, onlyRecord)
	if err != nil {
		return nil, err
	}
	last := manual.Time
	if len(automatic) > 0 && automatic[0].Time.After(last) {
		last = automatic[0].Time
	}
	unsaved, err := oldestUnsaved(d, last)
	if err != nil {
		return nil, err
	}
	patience := week
	if set.Hours > 0 {
		patience = 2 * set.interval()
	}
	switch overdue := !unsaved.IsZero() && d.Now().Sub(unsaved) > patience; {
	case overdue && last.IsZero():
		return backupWarning(app.Warning, "The vault has never been backed up", "If this disk fails, every key is lost."), nil
	case overdue:
		return backupWarning(app.Warning, "The last backup is old", fmt.Sprintf("It is from %s, and lacks all that was done since.", showTime(last))), nil
	case set.Folder == "" && len(automatic) > 0 && d.Now().Sub(manual.Time) > week && d.May(app.Administrators):
		return backupWarning(app.Info, "The backups lie beside the vault", "If this disk fails, they are lost with it. Choose a folder on another disk."), nil
	}
	return nil, nil
}

func backupWarning(severity app.Severity, title, text string) []app.Notice {
	return []app.Notice{{Severity: severity, Title: title, Text: text, Actions: []app.Action{backUpNow, chooseFolder}}}
}

// oldestUnsaved returns the time of the first work since a backup. A desk that has been idle needs no newer one.
func oldestUnsaved(d *app.Desk, backedUp time.Time) (oldest time.Time, err error) {
	err = d.Vault.View(func(tx *storage.Tx) error {
		return tx.History(storage.Query{From: backedUp}, func(e storage.Entry) (bool, error) {
			// A backup's time is kept to the millisecond, and its own entry comes after it.
			if e.Kind != "vault.backup" && e.Time.Sub(backedUp) >= time.Millisecond {
				oldest = e.Time
			}
			return oldest.IsZero(), nil
		})
	})
	return oldest, err
}
