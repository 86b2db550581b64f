package storage

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"samdesk/storage/internal/pages"
)

// Backup writes a compact copy of the vault to path, which must not exist. The copy gets its name only after it has been
// opened again and verified. It opens with the passphrases of this moment, and has a DeskID of its own.
// Updates go on meanwhile.
func (v *Vault) Backup(path string, now time.Time) (report Report, err error) {
	if err := refuseExisting(path); err != nil {
		return Report{}, err
	}
	var name string
	err = v.viewChecked(func(tx *Tx) (err error) {
		name, _, report, err = draftEdition(tx, path, func(_ *Tx, e *edition) error {
			e.root.renumber()
			e.root.BackedUp = now
			return nil
		})
		return err
	})
	if err != nil {
		return Report{}, err
	}
	return report, publish(name, path)
}

// A Restoration says which backup to restore, where to, and as whom.
type Restoration struct {
	Backup, Path     string
	User, Passphrase string
	// RecoveryCode, if set, opens the backup instead. User then becomes an administrator with Passphrase, as in Recover.
	RecoveryCode string
	// Finish, if set, makes last changes to the restored vault before it gets its name.
	Finish func(tx *Tx, from Identity) error
}

// Restore makes a vault from a backup, or from any copy of a vault's file, and returns it unlocked with a new DeskID.
// It verifies all that it copies, never replaces a file, and does not write to the backup. The recovery code returned
// is empty unless one was spent.
func Restore(r Restoration) (v *Vault, recoveryCode string, err error) {
	if err := refuseExisting(r.Path); err != nil {
		return nil, "", err
	}
	source, err := inspect(r.Backup, time.Now().Add(lockWait), pages.Options{Leaves: true, Salvage: true})
	if err != nil {
		return nil, "", err
	}
	name, g, recoveryCode, err := r.draft(source)
	if err := errors.Join(err, source.Close()); err != nil {
		return nil, "", err
	}
	if err := publish(name, r.Path); err != nil {
		return nil, "", err
	}
	v, err = open(r.Path, func(header) (grant, error) { return g, nil })
	return v, recoveryCode, err
}

func (r Restoration) draft(source file) (name string, g grant, recoveryCode string, err error) {
	unlock := asOperator(r.User, r.Passphrase)
	if r.RecoveryCode != "" {
		unlock = asRecovered(r.RecoveryCode, r.User)
	}
	h, err := source.header()
	if err != nil {
		return "", g, "", err
	}
	if g, err = unlock(h); err != nil {
		return "", g, "", err
	}
	if err := os.MkdirAll(filepath.Dir(r.Path), folderMode); err != nil {
		return "", g, "", err
	}
	err = source.view(g, func(tx *Tx) (err error) {
		name, g, _, err = draftEdition(tx, r.Path, func(tx *Tx, e *edition) error {
			e.root.renumber()
			e.root.BackedUp = time.Time{}
			if r.Finish != nil {
				from := tx.root.identity()
				e.finish = append(e.finish, func(tx *Tx) error { return r.Finish(tx, from) })
			}
			if r.RecoveryCode == "" {
				return nil
			}
			return e.changeRoster(tx, func(roster *roster) (err error) {
				recoveryCode, err = roster.recover(r.User, r.Passphrase)
				return err
			})
		})
		return err
	})
	return name, g, recoveryCode, err
}
