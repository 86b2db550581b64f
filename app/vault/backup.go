package vault

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"samdesk/app"
	"samdesk/storage"
)

const (
	maxHours = 24 * 31
	maxKeep  = 365
)

func backupsJob(job app.Job) app.Job {
	job.Screen, job.Group, job.Roles = app.SettingsScreen, vaultGroup, app.Administrators
	return job
}

func backupJob() app.Job {
	return backupsJob(app.Job{
		Command: "vault backup", Title: "Back up the vault",
		Summary: "Writes an encrypted copy of the vault, and proves it by opening and verifying it.",
		Example: "samdesk vault backup /media/stick/desk.backup",
		Steps: app.Ask("Where to?", app.Field{
			Name: "file", Kind: app.OutputFile, Label: "Backup file", Positional: true, Default: "samdesk" + backupExtension,
			Help: "Choose another disk than the vault's.",
		}),
		Do: backUp,
	})
}

func backUp(r *app.Run) (app.Result, error) {
	path, err := filepath.Abs(r.In["file"])
	if err != nil {
		return app.Result{}, err
	}
	made := backup{path, r.Now()}
	report, err := writeBackup(r.Vault, made)
	if err != nil {
		return app.Result{}, &app.Problem{What: "No backup was written", Err: err}
	}
	result := app.Result{Headline: "The backup is written and verified", JSON: app.JSON(struct {
		backup
		storage.Report
	}{made, report})}
	result.AddFact("File", path)
	result.AddFact("History", entries(report.Entries))
	result.AddFact("Opens with", "The passphrases and the recovery code of this moment")
	err = r.Vault.Update(func(tx *storage.Tx) error {
		return errors.Join(manualBackups.Put(tx, onlyRecord, made), r.Log(tx, app.Entry{Kind: "vault.backup", Summary: "Backed up to " + path}))
	})
	if err != nil {
		// A full disk is just when a backup is wanted.
		r.Warn("The backup is good, but could not be added to the history: " + err.Error())
	}
	return result, nil
}

// writeBackup replaces a file, which the operator has confirmed, only with a backup that has been verified.
func writeBackup(v *storage.Vault, b backup) (storage.Report, error) {
	report, err := v.Backup(b.Path, b.Time)
	if !errors.Is(err, storage.ErrExists) {
		return report, err
	}
	beside := b.Path + "." + rand.Text()
	if report, err = v.Backup(beside, b.Time); err != nil {
		return report, err
	}
	if err := os.Rename(beside, b.Path); err != nil {
		return report, errors.Join(err, os.Remove(beside))
	}
	return report, nil
}

func scheduleJob() app.Job {
	return backupsJob(app.Job{
		Command: "backup schedule", Title: "Schedule automatic backups",
		Summary: "Sets where the vault is backed up after every key change, and how often besides.",
		Example: "samdesk backup schedule --folder /media/stick --hours 24 --keep 7",
		Steps: []app.Step{{Title: "Automatic backups", Text: "What you leave empty stays as it is.", Fields: []app.Field{
			{Name: "folder", Kind: app.Folder, Label: "Folder", Optional: true, Help: "Best on another disk. Until one is chosen, backups lie beside the vault."},
			{Name: "hours", Kind: app.Number, Label: "Hours between backups", Optional: true, Max: maxHours, Help: "24 at first. 0 turns all automatic backups off."},
			{Name: "keep", Kind: app.Number, Label: "Backups to keep", Optional: true, Min: 1, Max: maxKeep, Help: "7 at first. The last backup of as many days is kept too."},
		}}},
		Do: setSchedule,
	})
}

func setSchedule(r *app.Run) (app.Result, error) {
	old, err := loadBackupSet(r.Desk)
	if err != nil {
		return app.Result{}, err
	}
	s := old.schedule
	if r.In["folder"] != "" {
		if s.Folder, err = filepath.Abs(r.In["folder"]); err != nil {
			return app.Result{}, err
		}
	}
	if r.In["hours"] != "" {
		s.Hours = r.In.Int("hours")
	}
	if r.In["keep"] != "" {
		s.Keep = r.In.Int("keep")
	}
	set := s.of(r.Desk)
	if s == old.schedule {
		return set.result()
	}
	if s.Hours > 0 {
		if _, err := set.add(); err != nil {
			return app.Result{}, &app.Problem{What: "The schedule was not changed, because a trial backup to " + set.folder + " failed", Err: err}
		}
	}
	err = r.Vault.Update(func(tx *storage.Tx) error {
		return errors.Join(schedules.Put(tx, onlyRecord, s), r.Log(tx, app.Entry{Kind: "vault.schedule", Summary: set.describe()}))
	})
	if err != nil {
		return app.Result{}, err
	}
	return set.result()
}

func (s backupSet) describe() string {
	if s.Hours == 0 {
		return "Automatic backups are off"
	}
	return fmt.Sprintf("The vault is backed up to %s after every key change and every %s", s.folder, app.Count(s.Hours, "hour"))
}

func (s backupSet) result() (app.Result, error) {
	backups, err := s.list()
	if err != nil && s.Hours > 0 {
		return app.Result{}, err
	}
	s.Folder = s.folder
	result := app.Result{Headline: s.describe(), Table: &app.Table{Columns: []string{"Made", "File"}}, JSON: app.JSON(struct {
		schedule
		Backups []backup `json:"backups"`
	}{s.schedule, append([]backup{}, backups...)})}
	for _, b := range backups {
		result.Table.Add(showTime(b.Time), filepath.Base(b.Path))
	}
	return result, nil
}

func listBackupsJob() app.Job {
	return backupsJob(app.Job{
		Command: "backup list", Title: "List the automatic backups", Summary: "Shows the schedule and the backups that it has made.",
		Example: "samdesk backup list",
		Do: func(r *app.Run) (app.Result, error) {
			set, err := loadBackupSet(r.Desk)
			if err != nil {
				return app.Result{}, err
			}
			return set.result()
		},
	})
}

func pruneJob() app.Job {
	return backupsJob(app.Job{
		Command: "backup prune", Title: "Delete earlier automatic backups",
		Summary: "Makes a fresh backup and deletes the earlier ones, which may hold destroyed keys and old passphrases.",
		Example: "samdesk backup prune",
		Plan: func(r *app.Run) (*app.Plan, error) {
			set, err := loadBackupSet(r.Desk)
			if err != nil {
				return nil, err
			}
			earlier, err := set.list()
			if err != nil {
				return nil, err
			}
			what := app.Count(len(earlier), "earlier backup") + " in " + set.folder
			return &app.Plan{
				Summary: "A fresh backup is made and verified first.", Button: "Delete earlier backups", Sensitive: true,
				Irreversible: []app.Irreversible{{What: what + " will be deleted.", Implied: true}},
				Do:           func() (app.Result, error) { return set.prune(what) },
			}, nil
		},
	})
}

func (s backupSet) prune(what string) (app.Result, error) {
	made, err := s.add()
	if err != nil {
		return app.Result{}, err
	}
	all, err := s.list()
	if err != nil {
		return app.Result{}, err
	}
	if err := remove(slices.DeleteFunc(all, func(b backup) bool { return b.Path == made.Path })); err != nil {
		return app.Result{}, err
	}
	if err := s.desk.Record(app.Entry{Kind: "vault.pruned", Summary: "Deleted " + what}); err != nil {
		return app.Result{}, err
	}
	return s.result()
}
