// Package vault holds the jobs that look after the vault itself: creating, verifying, backing up and restoring it, its
// operators, the signed files that an auditor checks, and the exchange with other desks.
package vault

import (
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"samdesk/app"
)

// The headings under which the Settings screen lists the jobs.
const (
	vaultGroup    = "Vault and backups"
	operatorGroup = "Operators"
	auditGroup    = "Audit"
	deskGroup     = "Other desks"
)

// Module returns the vault's jobs, its notices and the automatic backup.
func Module() app.Module {
	return app.Module{
		Name: "vault",
		Jobs: []app.Job{
			initJob(), backupJob(), scheduleJob(), listBackupsJob(), pruneJob(), restoreJob(), recoverJob(), compactJob(),
			listOperatorsJob(), addOperatorJob(), removeOperatorJob(), roleJob(), passphraseJob(), resetJob(), recoveryCodeJob(), policyJob(),
			verifyJob(), checkpointJob(), exportJob(), checkJob(),
			requestJob(), packageJob(), joinJob(), mergeJob(), listDesksJob(), forgetJob(),
		},
		Notices:  notices,
		After:    backUpAfter,
		Unlocked: startWatching,
		Locked:   stopWatching,
	}
}

// minPassphrase is the fewest characters of a new passphrase.
const minPassphrase = 8

// CheckPassphrase returns an error if a new passphrase is too short.
func CheckPassphrase(passphrase string) error {
	if utf8.RuneCountInString(passphrase) < minPassphrase {
		return fmt.Errorf("it needs at least %d characters; four or five unrelated words are best", minPassphrase)
	}
	return nil
}

func newPassphraseField(name string, kind app.FieldKind) app.Field {
	return app.Field{
		Name: name, Kind: kind, Label: "New passphrase", Repeat: true,
		Help:  "Four or five unrelated words are easy to remember and hard to guess.",
		Check: func(value string, _ app.Values) error { return CheckPassphrase(value) },
	}
}

// showRecoveryCode adds a new code, if there is one, to a result.
func showRecoveryCode(result *app.Result, code string) {
	if code != "" {
		result.AddFact("Recovery code", code)
		result.AddFact("Keep it safe", "Write it down now and lock it away from this computer. It opens the whole vault and is never shown again.")
	}
}

// recordAfter logs a change that has already been made. A failure is only a warning, since the result may carry a
// recovery code that must not be lost.
func recordAfter(r *app.Run, d *app.Desk, entry app.Entry) {
	if err := d.Record(entry); err != nil {
		r.Warn("The change was made, but could not be added to the history: " + err.Error())
	}
}

// errUnlocked refuses a job that opens the vault itself on a desk that already has it open.
var errUnlocked = errors.New("the vault is open: lock it first")

func showTime(t time.Time) string { return t.Local().Format("2006-01-02 15:04") }

func entries(n uint64) string {
	if n == 1 {
		return "1 entry"
	}
	return fmt.Sprintf("%d entries", n)
}
