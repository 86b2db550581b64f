package storage

import (
	"encoding/json"
	"fmt"
)

// A Table keeps values of one type by id, as sealed JSON. The file holds only keyed hashes of its name and ids.
// It needs no creating: declare it and use it.
type Table[T any] struct {
	In   Compartment
	Name string

	own bool // one of this package's, which no caller can name
}

func (t Table[T]) collection() string {
	if t.own {
		return t.Name
	}
	return "table " + t.Name
}

// Get returns the value under id, and whether there is one.
func (t Table[T]) Get(tx *Tx, id string) (T, bool, error) {
	return lookUp[T](tx, t.In, record{collection: t.collection(), id: id})
}

// Put stores v under id, replacing any value there.
func (t Table[T]) Put(tx *Tx, id string, v T) error {
	s, err := tx.writable(t.In)
	if err != nil {
		return err
	}
	body, err := json.Marshal(v)
	if err != nil {
		return fmt.Errorf("encode a record of %s: %w", t.collection(), err)
	}
	return s.store(record{collection: t.collection(), id: id, body: body}, nil)
}

// Delete removes the value under id, if there is one. Its sealed bytes stay in a freed page until Compact.
func (t Table[T]) Delete(tx *Tx, id string) error {
	s, err := tx.writable(t.In)
	if err != nil {
		return err
	}
	return s.delete(s.keyOf(record{collection: t.collection(), id: id}))
}

// Each visits every value, in no order, until visit returns an error. Inside Update, visit may Put and Delete.
func (t Table[T]) Each(tx *Tx, visit func(id string, v T) error) error {
	s, err := tx.shelf(t.In)
	if err != nil {
		return err
	}
	return s.eachOf(t.collection(), func(r record) error {
		v, err := valueOf[T](r)
		if err != nil {
			return err
		}
		return visit(r.id, v)
	})
}

func lookUp[T any](tx *Tx, in Compartment, wanted record) (v T, found bool, err error) {
	s, err := tx.shelf(in)
	if err != nil {
		return v, false, err
	}
	r, found, err := s.find(wanted)
	if !found {
		return v, false, err
	}
	v, err = valueOf[T](r)
	return v, err == nil, err
}

func valueOf[T any](r record) (v T, err error) {
	if err := json.Unmarshal(r.body, &v); err != nil {
		return v, fmt.Errorf("decode a record of %s: %w", r.collection, err)
	}
	return v, nil
}
