package storage

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"samdesk/storage/internal/pages"
)

// A copy is written in commits of at most this many items or bytes, which bounds its memory.
const (
	batchItems = 5000
	batchBytes = 8 << 20
)

// An edition describes a new file to be written from a vault: the same records, under this header, root and keys.
// The old header never touches the new file, not even a page that is later freed.
type edition struct {
	header header
	root   root
	grant  grant
	finish []func(*Tx) error // last changes
}

// A plan says how an edition differs from the vault that tx shows.
type plan func(tx *Tx, e *edition) error

func unchanged(*Tx, *edition) error { return nil }

// draftEdition writes an edition beside path, opens it again and verifies it. It returns the draft's name.
func draftEdition(from *Tx, path string, p plan) (name string, g grant, report Report, err error) {
	e := edition{root: from.root, grant: from.grant}
	if e.header, err = from.header(); err != nil {
		return "", g, report, err
	}
	if err := from.checkParts(); err != nil {
		return "", g, report, err
	}
	if err := p(from, &e); err != nil {
		return "", g, report, err
	}
	if name, err = draft(path, e.header.KDF, func(to file) error { return e.write(from, to) }); err != nil {
		return "", g, report, err
	}
	copied, err := inspect(name, time.Now(), pages.Options{Leaves: true})
	if err == nil {
		err = copied.view(e.grant, report.verify)
		err = errors.Join(err, copied.Close())
	}
	if err != nil {
		return "", g, report, errors.Join(err, os.Remove(name))
	}
	return name, e.grant, report, nil
}

func (e edition) write(from *Tx, to file) error {
	rekeyed := func(c Compartment) bool { return !bytes.Equal(from.grant.Keys[c], e.grant.Keys[c]) }
	_, err := transact(to.DB, true, e.grant, func(tx *Tx) error {
		tx.root = e.root
		for _, c := range slices.DeleteFunc(allCompartments(), func(c Compartment) bool { return !rekeyed(c) }) {
			if err := tx.startShelf(c); err != nil {
				return err
			}
		}
		return tx.setHeader(e.header)
	})
	for _, c := range allCompartments() {
		switch {
		case err != nil:
			return err
		case rekeyed(c):
			err = e.reseal(from, to, c)
		default:
			err = copyBucket(from, to, c)
		}
	}
	for i := 0; err == nil && i < len(e.finish); i++ {
		err = to.update(e.grant, e.finish[i])
	}
	return err
}

// A batch gathers values and hands them to flush a commit's worth at a time.
type batch[T any] struct {
	values []T
	size   int
	flush  func([]T) error
}

func (b *batch[T]) add(v T, size int) error {
	b.values, b.size = append(b.values, v), b.size+size
	if len(b.values) < batchItems && b.size < batchBytes {
		return nil
	}
	return b.end()
}

func (b *batch[T]) end() error {
	values := b.values
	b.values, b.size = nil, 0
	return b.flush(values)
}

// copyBucket needs no key, so any role can compact and back up the whole vault.
func copyBucket(from *Tx, to file, c Compartment) error {
	source, err := from.bucket(string(c))
	if err != nil {
		return err
	}
	b := batch[item]{flush: func(items []item) error { return to.appendItems(c, items) }}
	if err := eachItem(source, func(it item) error { return b.add(it, len(it.sealed)) }); err != nil {
		return err
	}
	return b.end()
}

// reseal writes a compartment's records under its new key. It checks the old tally as it goes, or re-keying would put a
// fresh seal on tampering.
func (e edition) reseal(from *Tx, to file, c Compartment) error {
	source, err := from.shelf(c)
	if err != nil {
		return err
	}
	b := batch[record]{flush: func(records []record) error {
		return to.update(e.grant, func(tx *Tx) error {
			s, err := tx.writable(c)
			for i := 0; err == nil && i < len(records); i++ {
				err = s.store(records[i], nil)
			}
			return err
		})
	}}
	if err := source.audit(func(r record) error { return b.add(r, len(r.body)) }); err != nil {
		return err
	}
	return b.end()
}

// Compact writes the vault into a new file, verifies that, and renames it over the old one. Freed pages, which keep the
// bytes of deleted and replaced records, are left behind. Views go on meanwhile; Updates wait.
func (v *Vault) Compact() error { return v.rewrite(unchanged) }

func (v *Vault) rewrite(p plan) error {
	return v.exclusively(func() error {
		var name string
		var g grant
		if err := v.noteDamage(v.file.checkPages(pages.Options{Leaves: true})); err != nil {
			return err
		}
		err := v.file.view(v.grant, func(tx *Tx) (err error) {
			name, g, _, err = draftEdition(tx, v.realPath, p)
			return err
		})
		if err != nil {
			return v.noteDamage(err)
		}
		v.readers.shut()
		defer v.readers.reopen()
		if err := v.replace(name, g); err != nil {
			_ = os.Remove(name) // gone already if the rename was done
			return fmt.Errorf("replace the vault's file: %w", err)
		}
		v.commits.Add(1)
		return syncFolder(v.realPath)
	})
}

// replace locks the draft before renaming it, so that no other process finds the vault free in between.
func (v *Vault) replace(draft string, g grant) error {
	if v.closeToRename {
		return v.replaceClosed(draft, g)
	}
	next, err := lockFile(draft, false, time.Now())
	if err != nil {
		return err
	}
	if err := os.Rename(draft, v.realPath); err != nil {
		return errors.Join(err, next.Close())
	}
	_ = v.file.Close() // it has no name now, and nothing in it is needed
	next.NoSync = v.kdf.cheap()
	v.file, v.grant = next, g
	return nil
}

// replaceClosed lets go of the file for the rename. If another process takes it in that moment, this Vault ends closed
// and the file is whole, old or new.
func (v *Vault) replaceClosed(draft string, g grant) error {
	err := v.file.Close()
	if err == nil {
		err = os.Rename(draft, v.realPath)
	}
	if err == nil {
		v.grant = g
	}
	var reopenErr error
	if v.file, reopenErr = lockFile(v.realPath, false, time.Now().Add(lockWait)); reopenErr == nil {
		v.file.NoSync = v.kdf.cheap()
	}
	return errors.Join(err, reopenErr)
}
