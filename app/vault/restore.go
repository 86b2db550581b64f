package vault

import (
	"errors"
	"fmt"
	"os"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

// What a restored vault cannot know.
const (
	sinceCards     = "Rows issued since then count as not issued: take them out of the list before resuming a batch."
	sincePayments  = "Payments since then are missing from the journal and the totals, though the cards have them."
	sinceKeys      = "Keys made or rotated since then are lost, and SAMs and cards may hold them."
	sinceOperators = "Operators, passphrases and keys that were removed since then are back: remove them again."
	sinceFailures  = "Failed authentications since then are not counted, so a card may have fewer tries left than is shown."
)

// A restore is the gap that restoring left in the vault's knowledge.
type restore struct {
	Since time.Time `json:"since"`
	Time  time.Time `json:"time"`
}

var restores = storage.Table[restore]{In: storage.Common, Name: "last restore"}

func restoreJob() app.Job {
	code := recoveryCodeField()
	code.When = app.Is("with-recovery-code", app.On)
	return app.Job{
		Command: "vault restore", Title: "Restore a backup", NoVault: true, Screen: app.SettingsScreen, Group: vaultGroup, Roles: app.Administrators,
		Summary: "Makes a vault from a backup, and says what it cannot know. It never overwrites a file.",
		Example: "samdesk vault restore /media/stick/desk.backup --vault restored.vault",
		Steps: []app.Step{
			{Title: "Which backup?", Fields: []app.Field{
				{Name: "file", Kind: app.InputFile, Label: "Backup file", Help: "A backup, or any copy of a vault's file.", Positional: true},
				{
					Name: "set-aside", Kind: app.Switch, Label: "Set the present vault aside", Help: "It is kept under another name, and the backup takes its place.",
					When: func(d *app.Desk, _ app.Values) bool { return d.Vault == nil && d.HasVault() },
				},
				{
					Name: "to", Kind: app.OutputFile, Label: "New vault", Default: "restored.vault",
					Help: "To put a backup in the place of the open vault, lock it and restore from there.",
					When: func(d *app.Desk, _ app.Values) bool { return d.Vault != nil },
				},
			}},
			{Title: "Unlock the backup", Text: "Use a name and passphrase from the time of the backup.", Fields: []app.Field{
				operatorField("An administrator of the backup."),
				{Name: "passphrase", Kind: app.Passphrase, Label: "Passphrase", Help: "Theirs when the backup was made."},
				{Name: "with-recovery-code", Kind: app.Switch, Label: "Use the recovery code instead", Help: "The passphrase above then becomes the operator's new one."},
				code,
			}},
		},
		Plan: planRestore,
	}
}

func planRestore(r *app.Run) (*app.Plan, error) {
	path := r.VaultPath
	if r.In["to"] != "" {
		path = r.In["to"]
	}
	if _, err := os.Lstat(path); err == nil && !r.In.Bool("set-aside") {
		return nil, &app.Problem{
			What: "Nothing was restored", Err: fmt.Errorf("%w: %s", storage.ErrExists, path),
			Advice: "Name a file that does not exist (--vault), or set the present vault aside (--set-aside).",
		}
	}
	if r.In["recovery-code"] != "" {
		if err := CheckPassphrase(r.In["passphrase"]); err != nil {
			return nil, fmt.Errorf("the new passphrase: %w", err)
		}
	}
	plan := &app.Plan{Summary: "The backup will be verified and copied. It stays as it is.", Button: "Restore"}
	plan.AddFact("Backup", r.In["file"])
	plan.AddFact("New vault", path)
	if !r.In.Bool("set-aside") {
		plan.Do = func() (app.Result, error) { return restoreTo(r, path, func() (string, error) { return path, nil }) }
		return plan, nil
	}
	stamp := r.Now().UTC().Format(stampLayout)
	beside, aside := path+".restored-"+stamp, path+".replaced-"+stamp
	plan.AddFact("The present vault becomes", aside)
	plan.Warnings = []string{"The desk will go on without whatever was done after the backup."}
	plan.Do = func() (app.Result, error) {
		// No name opens a vault, so this only asks whether another process holds it.
		if _, err := storage.Open(path, "", ""); errors.Is(err, storage.ErrBusy) {
			return app.Result{}, err
		}
		return restoreTo(r, beside, func() (string, error) {
			if err := os.Rename(path, aside); err != nil {
				return beside, err
			}
			if err := os.Rename(beside, path); err != nil {
				return beside, errors.Join(err, os.Rename(aside, path))
			}
			return path, nil
		})
	}
	return plan, nil
}

// restoreTo restores to path, then has settle say where the vault ends up.
func restoreTo(r *app.Run, path string, settle func() (string, error)) (app.Result, error) {
	gap := restore{Time: r.Now()}
	v, code, err := storage.Restore(storage.Restoration{
		Backup: r.In["file"], Path: path, User: operatorOf(r), Passphrase: r.In["passphrase"], RecoveryCode: r.In["recovery-code"],
		Finish: func(tx *storage.Tx, from storage.Identity) (err error) {
			if gap.Since, err = knownUntil(tx, from); err != nil {
				return err
			}
			summary := "Restored from " + r.In["file"] + ", which knows nothing after " + showTime(gap.Since)
			return errors.Join(restores.Put(tx, onlyRecord, gap), r.Log(tx, app.Entry{Kind: "vault.restored", Summary: summary}))
		},
	})
	if err != nil {
		return app.Result{}, &app.Problem{What: "Nothing was restored", Err: err}
	}
	restored := describe(v, code)
	restored.Since = []string{sinceCards, sincePayments, sinceKeys, sinceOperators, sinceFailures}
	if err = v.Close(); err == nil {
		restored.Vault, err = settle()
	}
	result := restored.result("The vault is restored to how it was on " + showTime(gap.Since))
	for i, name := range []string{"Cards", "Payments", "Keys", "Operators", "Tries"} {
		result.AddFact(name, restored.Since[i])
	}
	result.AddFact("Till numbers", fmt.Sprintf("They go on under the new desk number %08X, so none is used twice.", v.DeskID()))
	return result, err
}

// knownUntil returns when a backup was made or, for a plain copy of a vault, the time of its last entry.
// It refuses anyone but an administrator.
func knownUntil(tx *storage.Tx, from storage.Identity) (until time.Time, err error) {
	if _, err := tx.SigningKey(); errors.Is(err, storage.ErrSealed) {
		return until, fmt.Errorf("%w: only an administrator restores a backup", app.ErrForbidden)
	}
	if !from.BackedUp.IsZero() {
		return from.BackedUp, nil
	}
	err = tx.History(storage.Query{Newest: true}, func(e storage.Entry) (bool, error) { until = e.Time; return false, nil })
	return until, err
}
