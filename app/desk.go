// Package app is the kernel that the window and the command line share.
//
// Everything an operator can do is a [Job]: steps of typed fields, a [Plan] to
// review, and a [Result]. The wizard frame and the command line are both
// generated from that one declaration, and both carry it out through a [Run],
// which is where roles, confirmations and the rules that protect cards are
// enforced. Each card system and each feature contributes a [Module].
//
// Exported names, commands, flags and JSON fields keep working in later
// releases. Packages named internal, and those meant for tests, promise nothing.
package app

import (
	"crypto/rand"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"samdesk/app/readers"
	"samdesk/storage"
)

// Role is what an operator may do.
type Role = storage.Role

// The roles.
const (
	Administrator = storage.Administrator
	Issuer        = storage.Issuer
	Agent         = storage.Agent
)

// Sets of roles for [Job.Roles].
var (
	Administrators = []Role{Administrator}
	Issuers        = []Role{Administrator, Issuer}
	Agents         = []Role{Administrator, Agent}
)

// Desk is a workplace: its readers, its modules and, once unlocked, its vault.
// Unlocking returns a new Desk, so the fields of one in use never change.
type Desk struct {
	// VaultPath is where the vault is or will be.
	VaultPath    string
	VaultOptions storage.Options
	// User is the operator's name. On a locked desk it is only a proposal.
	User string
	// Vault is nil on a locked desk.
	Vault    *storage.Vault
	Readers  readers.Hub
	Catalog  Catalog
	Training bool
	// StaysOpen says that the desk is a window's, so that modules may work
	// beside its jobs from unlocking until [Desk.Lock].
	StaysOpen bool
	Now       func() time.Time
	// Random is safe for concurrent use.
	Random io.Reader

	working *atomic.Int32
}

// NewDesk returns a locked desk.
func NewDesk(vaultPath string, hub readers.Hub, catalog Catalog) *Desk {
	return &Desk{
		VaultPath: vaultPath, User: "admin", Readers: hub, Catalog: catalog,
		Now: time.Now, Random: rand.Reader, working: new(atomic.Int32),
	}
}

// Create makes the vault with its first administrator. It returns the unlocked
// desk and the recovery code, which cannot be shown again.
func (d *Desk) Create(user, passphrase string) (*Desk, string, error) {
	if err := d.makeVaultFolder(); err != nil {
		return nil, "", err
	}
	vault, code, err := storage.Create(d.VaultPath, user, passphrase, d.VaultOptions)
	if err != nil {
		return nil, "", err
	}
	unlocked := d.With(vault)
	err = vault.Update(func(tx *storage.Tx) error {
		if err := purposeTable.Put(tx, purposeID, purpose{Training: d.Training}); err != nil {
			return err
		}
		return unlocked.Log(tx, Entry{Kind: "vault.created", Summary: "Vault created"})
	})
	if err != nil {
		return nil, "", errors.Join(err, vault.Close())
	}
	unlocked.announce()
	return unlocked, code, nil
}

// Unlock opens the vault as an operator.
func (d *Desk) Unlock(user, passphrase string) (*Desk, error) {
	vault, err := storage.Open(d.VaultPath, user, passphrase)
	if err != nil {
		return nil, err
	}
	unlocked := d.With(vault)
	if err := unlocked.checkPurpose(); err != nil {
		return nil, errors.Join(err, vault.Close())
	}
	unlocked.announce()
	return unlocked, nil
}

func (d *Desk) announce() {
	for _, module := range d.Catalog {
		if module.Unlocked != nil {
			module.Unlocked(d)
		}
	}
}

// With returns the desk with a vault that is already open.
func (d *Desk) With(vault *storage.Vault) *Desk {
	unlocked := *d
	unlocked.Vault, unlocked.User = vault, vault.Operator()
	return &unlocked
}

// Lock closes the vault. The Desk from which this one was unlocked stays usable.
func (d *Desk) Lock() error {
	if d.Vault == nil {
		return nil
	}
	for _, module := range d.Catalog {
		if module.Locked != nil {
			module.Locked(d)
		}
	}
	return d.Vault.Close()
}

// Busy reports whether a card is held. The vault must not be locked meanwhile.
func (d *Desk) Busy() bool { return d.working.Load() > 0 }

// Role is the operator's role, or empty on a locked desk.
func (d *Desk) Role() Role {
	if d.Vault == nil {
		return ""
	}
	return d.Vault.Role()
}

// May reports whether the operator has one of the roles. No roles means anyone.
func (d *Desk) May(roles []Role) bool { return len(roles) == 0 || slices.Contains(roles, d.Role()) }

// Entry is a line of history. It holds no key, PIN or whole card number.
type Entry = storage.Entry

// Fact is a named value, in history, on a review page or in a result.
type Fact = storage.Detail

// The outcomes of an [Entry].
const (
	Done    = "done"
	Failed  = "failed"
	InDoubt = "in-doubt"
)

// Log adds an entry to history within a transaction. The time defaults to
// now and the outcome to [Done].
func (d *Desk) Log(tx *storage.Tx, entry Entry) error {
	if entry.Time.IsZero() {
		entry.Time = d.Now()
	}
	if entry.Outcome == "" {
		entry.Outcome = Done
	}
	_, err := tx.Append(entry)
	return err
}

// Record is [Desk.Log] in a commit of its own.
func (d *Desk) Record(entry Entry) error {
	return d.Vault.Update(func(tx *storage.Tx) error { return d.Log(tx, entry) })
}

// Commit makes a change and its entry in history in one commit.
func (d *Desk) Commit(entry Entry, change func(*storage.Tx) error) error {
	return d.Vault.Update(func(tx *storage.Tx) error {
		if err := change(tx); err != nil {
			return err
		}
		return d.Log(tx, entry)
	})
}

// Load reads one record in a transaction of its own.
func Load[T any](d *Desk, table storage.Table[T], id string) (value T, found bool, err error) {
	err = d.Vault.View(func(tx *storage.Tx) error {
		value, found, err = table.Get(tx, id)
		return err
	})
	return value, found, err
}

// LoadAll reads a small table whole, in no particular order.
func LoadAll[T any](d *Desk, table storage.Table[T]) ([]T, error) {
	var values []T
	err := d.Vault.View(func(tx *storage.Tx) error {
		return table.Each(tx, func(_ string, value T) error {
			values = append(values, value)
			return nil
		})
	})
	return values, err
}
