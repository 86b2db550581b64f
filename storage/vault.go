// Package storage is Samdesk's encrypted vault: one bbolt file that knows records, not cards.
//
// [Create] makes a vault and [Open] unlocks one as an operator. Records lie in a [Table] or a [Series], each in a
// [Compartment] whose key only some roles hold, and are read and written inside [Vault.View] and [Vault.Update]:
//
//	var products = storage.Table[Product]{In: storage.Issuing, Name: "products"}
//
//	err := vault.Update(func(tx *storage.Tx) error {
//		if err := products.Put(tx, "staff", product); err != nil {
//			return err
//		}
//		_, err := tx.Append(storage.Entry{Kind: "product.saved", Summary: "Saved the staff card"})
//		return err
//	})
//
// A damaged file gives [ErrDamaged], never a panic or a wrong value. Every later version will open format 1, which
// docs/vault-format.md describes.
package storage

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
)

// A Vault is an unlocked vault. It is safe for concurrent use.
type Vault struct {
	path     string // as the caller gave it
	realPath string // with links followed, so that compaction replaces the file and not a link to it
	operator string
	role     Role
	identity Identity
	kdf      kdf
	// closeToRename is set where an open file cannot be renamed or replaced.
	closeToRename bool

	commits atomic.Uint64
	damage  atomic.Pointer[error]

	// file and grant change only with writing held and readers shut out.
	writing sync.Mutex
	readers gate
	file    file
	grant   grant
}

// Create makes a vault with its first administrator and returns it unlocked, with a recovery code that is stored
// nowhere. It never replaces a file, and leaves either a whole vault or none.
func Create(path, user, passphrase string, opts Options) (v *Vault, recoveryCode string, err error) {
	k, err := opts.kdf()
	if err != nil {
		return nil, "", err
	}
	if err := refuseExisting(path); err != nil {
		return nil, "", err
	}
	r := roster{header: header{KDF: k}, keys: keyring{}}
	r.rekey(allCompartments())
	first, err := r.add(user, passphrase, Administrator)
	if err != nil {
		return nil, "", err
	}
	if recoveryCode, err = r.newRecoveryCode(); err != nil {
		return nil, "", err
	}
	if err := os.MkdirAll(filepath.Dir(path), folderMode); err != nil {
		return nil, "", err
	}
	g := grant{first.Name, Administrator, r.keys}
	name, err := draft(path, k, func(f file) error {
		_, err := transact(f.DB, true, g, func(tx *Tx) error { return tx.found(&r) })
		return err
	})
	if err != nil {
		return nil, "", err
	}
	if err := publish(name, path); err != nil {
		return nil, "", err
	}
	v, err = open(path, func(header) (grant, error) { return g, nil })
	return v, recoveryCode, err
}

// found writes the first state of a new vault.
func (tx *Tx) found(r *roster) error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	tx.root = root{Tallies: map[Compartment][]byte{}, Public: public}
	tx.root.renumber()
	for _, c := range allCompartments() {
		if err := tx.startShelf(c); err != nil {
			return err
		}
	}
	if err := signingKeys().Put(tx, signingKeyID, private.Seed()); err != nil {
		return err
	}
	return r.save(tx)
}

// Open unlocks the vault at path. Names are matched without regard to case. It does not write to the file.
func Open(path, user, passphrase string) (*Vault, error) {
	return open(path, asOperator(user, passphrase))
}

func asOperator(user, passphrase string) func(header) (grant, error) {
	return func(h header) (grant, error) {
		if foldName(user) == recoveryName {
			return grant{}, ErrPassphrase
		}
		s, err := h.unlock(h.KDF.stretch(user, passphrase))
		return s.grant, err
	}
}

func open(path string, unlock func(header) (grant, error)) (_ *Vault, err error) {
	f, err := openFile(path)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, f.Close())
		}
	}()
	h, err := f.header()
	if err != nil {
		return nil, err
	}
	g, err := unlock(h)
	if err != nil {
		return nil, err
	}
	v := &Vault{path: path, operator: g.Name, role: g.Role, kdf: h.KDF, file: f, grant: g}
	v.closeToRename = runtime.GOOS == "windows"
	if err := f.view(g, func(tx *Tx) error { v.identity = tx.root.identity(); return tx.checkParts() }); err != nil {
		return nil, err
	}
	if v.realPath, err = filepath.Abs(path); err != nil {
		return nil, err
	}
	if v.realPath, err = filepath.EvalSymlinks(v.realPath); err != nil {
		return nil, err
	}
	f.NoSync = h.KDF.cheap()
	removeDrafts(v.realPath)
	return v, nil
}

// Close waits for transactions under way, locks the vault and releases the file. Closing twice is harmless.
func (v *Vault) Close() error {
	v.writing.Lock()
	defer v.writing.Unlock()
	v.readers.shut()
	defer v.readers.reopen()
	if v.file.DB == nil {
		return nil
	}
	for _, key := range v.grant.Keys {
		clear(key)
	}
	err := v.file.Close()
	v.file, v.grant = file{}, grant{}
	return err
}

// Path returns the path that the vault was opened by.
func (v *Vault) Path() string { return v.path }

// Operator returns the name of the operator who unlocked the vault.
func (v *Vault) Operator() string { return v.operator }

// Role returns that operator's role.
func (v *Vault) Role() Role { return v.role }

// CanOpen reports whether the operator holds the key to a compartment. A nil Vault opens none.
func (v *Vault) CanOpen(c Compartment) bool { return v != nil && v.role.opens(c) }

// Commits counts the durable commits since the vault was opened.
func (v *Vault) Commits() uint64 { return v.commits.Load() }

// View runs fn on a consistent snapshot. fn must not call the vault's methods that write.
// A nil Vault is a closed one.
func (v *Vault) View(fn func(*Tx) error) error {
	if v == nil {
		return ErrClosed
	}
	v.readers.enter()
	defer v.readers.leave()
	if v.file.DB == nil {
		return ErrClosed
	}
	return v.noteDamage(v.file.view(v.grant, fn))
}

// Update runs fn and, unless it returns an error, makes all that it wrote durable in one commit.
// Updates run one at a time, so fn must not call the vault's methods that write.
func (v *Vault) Update(fn func(*Tx) error) error {
	return v.exclusively(func() error {
		committed, err := transact(v.file.DB, true, v.grant, withRoot(fn))
		if committed {
			v.commits.Add(1)
		}
		return v.noteDamage(err)
	})
}

// exclusively runs a change while no other runs, unless the vault is closed or known to be damaged.
func (v *Vault) exclusively(change func() error) error {
	v.writing.Lock()
	defer v.writing.Unlock()
	if v.file.DB == nil {
		return ErrClosed
	}
	if damage := v.damage.Load(); damage != nil {
		return fmt.Errorf("nothing was written: %w", *damage)
	}
	return change()
}

func (v *Vault) noteDamage(err error) error {
	if errors.Is(err, ErrDamaged) {
		v.damage.CompareAndSwap(nil, &err)
	}
	return err
}
