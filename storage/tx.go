package storage

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"
)

// The root ties the file together: it names the current header, the current state of each compartment and the head of
// the history. It is sealed under Common and rewritten by every commit.
type root struct {
	Header  []byte                 `json:"header"`
	Tallies map[Compartment][]byte `json:"tallies"`
	History Head                   `json:"history"`
	Desk    uint32                 `json:"desk"`
	Former  []uint32               `json:"former,omitempty"`
	Public  []byte                 `json:"public"`
	// BackedUp is when this file was written as a backup; zero in a working vault.
	BackedUp time.Time `json:"backed_up,omitzero"`
}

// A Tx is one consistent view of the vault, and inside Update one atomic change to it.
// It belongs to one goroutine and ends with the function that it was given to.
type Tx struct {
	bolt    *bolt.Tx
	grant   grant
	root    root
	shelves map[Compartment]*shelf
	changed bool  // the root or the header
	failure error // the first fault; the transaction cannot commit after one
	ended   bool
}

// transact runs fn in a bbolt transaction, and commits if it is writable and fn has changed something.
func transact(db *bolt.DB, writable bool, g grant, fn func(*Tx) error) (committed bool, err error) {
	tx := &Tx{grant: g, shelves: map[Compartment]*shelf{}}
	if err := guarded(func() (err error) { tx.bolt, err = db.Begin(writable); return err }); err != nil {
		return false, err
	}
	defer func() {
		tx.ended = true
		_ = guarded(tx.bolt.Rollback) // fails only when Commit has already ended the transaction
	}()
	if err := fn(tx); err != nil {
		return false, err
	}
	if tx.failure != nil {
		return false, tx.failure
	}
	return tx.commit()
}

// withRoot makes fn begin by loading the root.
func withRoot(fn func(*Tx) error) func(*Tx) error {
	return func(tx *Tx) error {
		sealed, err := tx.meta(rootKey)
		if err != nil {
			return err
		}
		plain, ok := tx.rootKey().open(sealed, []byte(rootKey))
		if !ok || json.Unmarshal(plain, &tx.root) != nil || tx.root.Tallies == nil {
			return damaged("its root record was changed")
		}
		return fn(tx)
	}
}

func (tx *Tx) rootKey() sealKey { return newPRF(tx.grant.Keys[Common]).of("root") }

func (tx *Tx) commit() (committed bool, err error) {
	for name, s := range tx.shelves {
		if s.changed {
			tx.changed = true
			if tx.root.Tallies[name], err = s.saveTally(); err != nil {
				return false, err
			}
		}
	}
	if !tx.changed {
		return false, nil
	}
	plain, err := json.Marshal(tx.root)
	if err != nil {
		return false, err
	}
	sealed, err := tx.rootKey().seal(plain, []byte(rootKey))
	if err != nil {
		return false, err
	}
	if err := tx.setMeta(rootKey, sealed); err != nil {
		return false, err
	}
	if err := guarded(tx.bolt.Commit); err != nil {
		return false, fmt.Errorf("write the vault: %w", err)
	}
	return true, nil
}

func (tx *Tx) fail(err error) error {
	if tx.failure == nil {
		tx.failure = err
	}
	return err
}

func (tx *Tx) bucket(name string) (b *bolt.Bucket, err error) {
	err = guarded(func() error {
		if b = tx.bolt.Bucket([]byte(name)); b == nil {
			return damaged("its %s part is missing, or it is not a vault", name)
		}
		b.FillPercent = fill
		return nil
	})
	return b, tx.fail(err)
}

func (tx *Tx) meta(key string) (value []byte, err error) {
	b, err := tx.bucket(metaBucket)
	if err != nil {
		return nil, err
	}
	err = guarded(func() error {
		if v := b.Get([]byte(key)); len(v) <= maxItem {
			value = bytes.Clone(v)
		}
		return nil
	})
	return value, err
}

func (tx *Tx) setMeta(key string, value []byte) error {
	tx.changed = true
	return guarded(func() error {
		b, err := tx.bolt.CreateBucketIfNotExists([]byte(metaBucket))
		if err != nil {
			return err
		}
		return b.Put([]byte(key), value)
	})
}

// header also checks the header against the root, if that is loaded.
func (tx *Tx) header() (header, error) {
	mark, err := tx.meta(formatKey)
	if err != nil {
		return header{}, err
	}
	if err := checkFormat(mark); err != nil {
		return header{}, err
	}
	encoded, err := tx.meta(headerKey)
	if err != nil {
		return header{}, err
	}
	if tx.root.Tallies != nil && !bytes.Equal(tx.root.Header, checksum(encoded)) {
		return header{}, damaged("the operators' slots were changed")
	}
	return decodeHeader(encoded)
}

func (tx *Tx) setHeader(h header) error {
	encoded, err := h.encode()
	if err != nil {
		return err
	}
	tx.root.Header = checksum(encoded)
	return errors.Join(tx.setMeta(formatKey, []byte(formatPrefix+strconv.Itoa(Format))), tx.setMeta(headerKey, encoded))
}

func (tx *Tx) newShelf(c Compartment) (*shelf, error) {
	if !tx.grant.Role.opens(c) {
		return nil, fmt.Errorf("%w: an %s has no key to the %s compartment", ErrSealed, tx.grant.Role, c)
	}
	bucket, err := tx.bucket(string(c))
	if err != nil {
		return nil, err
	}
	master := newPRF(tx.grant.Keys[c])
	return &shelf{tx: tx, name: c, bucket: bucket, prf: newPRF(master.of("hash")), sealKey: master.of("seal")}, nil
}

func (tx *Tx) shelf(c Compartment) (*shelf, error) {
	if tx.ended {
		return nil, ErrClosed
	}
	if s := tx.shelves[c]; s != nil {
		return s, nil
	}
	s, err := tx.newShelf(c)
	if err != nil {
		return nil, err
	}
	if err := s.loadTally(); err != nil {
		return nil, err
	}
	tx.shelves[c] = s
	return s, nil
}

func (tx *Tx) writable(c Compartment) (*shelf, error) {
	if !tx.bolt.Writable() {
		return nil, errReadOnly
	}
	return tx.shelf(c)
}

// startShelf creates an empty compartment.
func (tx *Tx) startShelf(c Compartment) error {
	if _, err := tx.bolt.CreateBucket([]byte(c)); err != nil {
		return err
	}
	s, err := tx.newShelf(c)
	if err != nil {
		return err
	}
	tx.shelves[c] = s
	return s.start()
}

// checkParts proves, without reading any record, that the header and every compartment are the ones that the root
// names, and that the grant holds the true key to each compartment of its role.
func (tx *Tx) checkParts() error {
	if _, err := tx.header(); err != nil {
		return err
	}
	for _, c := range allCompartments() {
		bucket, err := tx.bucket(string(c))
		if err != nil {
			return err
		}
		first, err := firstItem(bucket)
		if err != nil {
			return err
		}
		if !bytes.Equal(tx.root.Tallies[c], checksum(first.sealed)) {
			return damaged("the %s compartment was changed or put back to an older state", c)
		}
		if _, err := tx.shelf(c); err != nil && !errors.Is(err, ErrSealed) {
			return err
		}
	}
	return nil
}
