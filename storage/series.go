package storage

import (
	"encoding/json"
	"fmt"
	"math"
)

// A Series keeps values of one type in the order they were added, numbered from 1, as sealed JSON.
type Series[T any] struct {
	In   Compartment
	Name string
	// Tags, if set, names the indexes that a value belongs in. The file holds only keyed hashes of them.
	Tags func(T) []string
}

// A Range chooses values of a series.
type Range struct {
	Tag    string // only values with this tag; all if empty
	After  uint64 // resume past this number in the direction of travel; 0 starts at the beginning
	Newest bool   // newest first
}

func (s Series[T]) collection() string { return "series " + s.Name }

// Last returns the number of the newest value; 0 if there is none.
func (s Series[T]) Last(tx *Tx) (uint64, error) {
	shelf, err := tx.shelf(s.In)
	if err != nil {
		return 0, err
	}
	return shelf.nearest(shelf.prefix(s.collection(), ""), math.MaxUint64, true)
}

// Add appends v and returns its number.
func (s Series[T]) Add(tx *Tx, v T) (uint64, error) {
	last, err := s.Last(tx)
	if err != nil {
		return 0, err
	}
	if err := s.store(tx, last+1, v, nil); err != nil {
		return 0, err
	}
	return last + 1, nil
}

// Set replaces value n, which must exist, and moves it between the indexes as its tags say.
func (s Series[T]) Set(tx *Tx, n uint64, v T) error {
	shelf, err := tx.shelf(s.In)
	if err != nil {
		return err
	}
	old, found, err := shelf.find(record{collection: s.collection(), number: n})
	if err != nil {
		return err
	}
	if !found {
		return fmt.Errorf("%s has no record %d", s.collection(), n)
	}
	return s.store(tx, n, v, old.tags)
}

func (s Series[T]) store(tx *Tx, n uint64, v T, had []string) error {
	shelf, err := tx.writable(s.In)
	if err != nil {
		return err
	}
	r := record{collection: s.collection(), number: n}
	if r.body, err = json.Marshal(v); err != nil {
		return fmt.Errorf("encode a record of %s: %w", s.collection(), err)
	}
	if s.Tags != nil {
		r.tags = s.Tags(v)
	}
	return shelf.store(r, had)
}

// Get returns value n, and whether there is one.
func (s Series[T]) Get(tx *Tx, n uint64) (T, bool, error) {
	return lookUp[T](tx, s.In, record{collection: s.collection(), number: n})
}

// Each visits the values in r until visit returns false or an error. Inside Update, visit may Set and Add.
func (s Series[T]) Each(tx *Tx, r Range, visit func(n uint64, v T) (more bool, err error)) error {
	shelf, err := tx.shelf(s.In)
	if err != nil {
		return err
	}
	return shelf.walk(newWalk(s.collection(), r.After, r.Newest, r.Tag), func(r record) (bool, error) {
		v, err := valueOf[T](r)
		if err != nil {
			return false, err
		}
		return visit(r.number, v)
	})
}
