package vault

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

const (
	backupExtension = ".backup"
	stampLayout     = "20060102-150405.000Z"
	defaultHours    = 24
	defaultKeep     = 7
	onlyRecord      = "desk"
	// clockSlack is how far in the future a backup may be dated before the clock is taken to have been wrong.
	clockSlack = time.Minute
	// abandoned is the age at which an unfinished backup is taken to be a killed process's.
	abandoned = time.Hour
)

// A schedule says where and how often the vault is backed up without being asked.
type schedule struct {
	// Folder is empty for a folder beside the vault.
	Folder string `json:"folder"`
	// Hours is the time between backups; zero turns automatic backups off.
	Hours int `json:"hours"`
	Keep  int `json:"keep"`
}

// A backup is one backup file.
type backup struct {
	Path string    `json:"path"`
	Time time.Time `json:"time"`
}

var (
	schedules     = storage.Table[schedule]{In: storage.Common, Name: "backup schedule"}
	manualBackups = storage.Table[backup]{In: storage.Common, Name: "last manual backup"}
)

// A backupSet is a desk's automatic backups. The folder is the only record of them, so a file that was deleted does not
// count as a backup, and making one costs the vault no commit.
type backupSet struct {
	schedule
	desk   *app.Desk
	folder string
	prefix string // tells this desk's files from another's in a shared folder
}

func loadBackupSet(d *app.Desk) (backupSet, error) {
	s, found, err := app.Load(d, schedules, onlyRecord)
	if !found {
		s = schedule{Hours: defaultHours, Keep: defaultKeep}
		if d.Training {
			s.Hours = 0
		}
	}
	return s.of(d), err
}

func (s schedule) of(d *app.Desk) backupSet {
	set := backupSet{s, d, s.Folder, "samdesk-" + shortFingerprint(d.Vault.Identity().Public) + "-"}
	if s.Folder == "" {
		set.folder = d.Vault.Path() + ".backups"
	}
	return set
}

func (s backupSet) interval() time.Duration { return time.Duration(s.Hours) * time.Hour }

// list returns the backups, newest first.
func (s backupSet) list() ([]backup, error) {
	files, err := os.ReadDir(s.folder)
	if errors.Is(err, fs.ErrNotExist) && s.Folder == "" {
		return nil, nil
	}
	var backups []backup
	for _, file := range slices.Backward(files) {
		if t, err := time.Parse(stampLayout+backupExtension, strings.TrimPrefix(file.Name(), s.prefix)); err == nil && file.Name() == s.name(t) {
			backups = append(backups, backup{filepath.Join(s.folder, file.Name()), t})
		}
	}
	return backups, err
}

func (s backupSet) name(t time.Time) string {
	return s.prefix + t.UTC().Format(stampLayout) + backupExtension
}

// past leaves out the backups that a wrong clock dated in the future, which would otherwise always seem the newest.
func (s backupSet) past() ([]backup, error) {
	backups, err := s.list()
	limit := s.desk.Now().Add(clockSlack)
	return slices.DeleteFunc(backups, func(b backup) bool { return b.Time.After(limit) }), err
}

// adding keeps a job's backup and the watcher's apart.
var adding sync.Mutex

// add makes a backup, then deletes those that the schedule no longer keeps.
func (s backupSet) add() (backup, error) {
	adding.Lock()
	defer adding.Unlock()
	// A chosen folder is never created: if it is missing, its disk is probably not mounted.
	if s.Folder == "" {
		if err := os.MkdirAll(s.folder, 0o700); err != nil {
			return backup{}, err
		}
	}
	earlier, err := s.past()
	if err != nil {
		return backup{}, err
	}
	now := s.desk.Now().Truncate(time.Millisecond)
	if len(earlier) > 0 && !now.After(earlier[0].Time) {
		now = earlier[0].Time.Add(time.Millisecond)
	}
	s.removeAbandoned()
	made := backup{filepath.Join(s.folder, s.name(now)), now}
	if _, err := s.desk.Vault.Backup(made.Path, now); err != nil {
		return backup{}, err
	}
	if w := watcherOf(s.desk); w != nil {
		w.failure.Store(nil)
	}
	return made, remove(surplus(append([]backup{made}, earlier...), s.Keep))
}

// surplus returns what is left of backups, newest first, after keeping the newest few and the last of as many days.
// A burst of key changes therefore cannot push yesterday's backup out.
func surplus(backups []backup, keep int) (rest []backup) {
	var days []string
	for i, b := range backups {
		day := b.Time.UTC().Format(time.DateOnly)
		if len(days) < keep && !slices.Contains(days, day) {
			days = append(days, day)
		} else if i >= keep {
			rest = append(rest, b)
		}
	}
	return rest
}

func remove(backups []backup) error {
	var errs []error
	for _, b := range backups {
		errs = append(errs, os.Remove(b.Path))
	}
	return errors.Join(errs...)
}

func (s backupSet) removeAbandoned() {
	files, _ := os.ReadDir(s.folder) // the backup that follows reports a folder that cannot be used
	for _, file := range files {
		if info, err := file.Info(); err == nil && strings.HasPrefix(file.Name(), "."+s.prefix) && time.Since(info.ModTime()) > abandoned {
			_ = os.Remove(filepath.Join(s.folder, file.Name())) // the next backup tries again
		}
	}
}

// due is also true of a folder that cannot be read, so that the attempt reports it.
func (s backupSet) due(keysChanged bool) bool {
	if s.Hours == 0 || !s.desk.Vault.Identity().BackedUp.IsZero() {
		return false
	}
	backups, err := s.past()
	return keysChanged || err != nil || len(backups) == 0 || s.desk.Now().Sub(backups[0].Time) >= s.interval()
}

func backUpAutomatically(d *app.Desk, keysChanged bool) error {
	set, err := loadBackupSet(d)
	if err != nil || !set.due(keysChanged) {
		return err
	}
	if _, err := set.add(); err != nil {
		return fmt.Errorf("the automatic backup to %s failed: %w", set.folder, err)
	}
	return nil
}
