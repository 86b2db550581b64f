package storage

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
)

// MaxRecord is the most bytes that one record may take as JSON, with its id and tags.
const MaxRecord = 32 << 20

const (
	prefixSize = 12 // of the keyed hash that names a collection or a tag
	idHashSize = 16
)

// A record is what an item holds once opened. It carries all that its key and its index entries are made from, so that
// a compartment can be re-keyed without knowing the types in it.
type record struct {
	collection string
	number     uint64 // in a series; 0 in a table
	id         string // in a table
	tags       []string
	body       []byte
}

func (r record) encode() []byte {
	parts := [][]byte{[]byte(r.collection), binary.AppendUvarint(nil, r.number), []byte(r.id), r.body}
	for _, tag := range r.tags {
		parts = append(parts, []byte(tag))
	}
	return frame(parts...)
}

func (s *shelf) decode(it item) (record, error) {
	const fixedParts = 4
	plain, opened := s.sealKey.open(it.sealed, s.place(it.key))
	parts, ok := unframe(plain)
	if !opened || !ok || len(parts) < fixedParts {
		return record{}, s.damaged("a record was changed")
	}
	r := record{collection: string(parts[0]), id: string(parts[2]), body: parts[3]}
	r.number, _ = binary.Uvarint(parts[1])
	for _, tag := range parts[fixedParts:] {
		r.tags = append(r.tags, string(tag))
	}
	return r, nil
}

// prefix begins the keys of a collection's records or, given a tag, of that tag's index.
func (s *shelf) prefix(collection, tag string) []byte {
	return append([]byte(itemMark), s.prf.of("prefix", []byte(collection), []byte(tag))[:prefixSize]...)
}

func numbered(prefix []byte, n uint64) []byte {
	return binary.BigEndian.AppendUint64(slices.Clip(prefix), n)
}

func (s *shelf) keyOf(r record) []byte {
	prefix := s.prefix(r.collection, "")
	if r.number != 0 {
		return numbered(prefix, r.number)
	}
	return append(prefix, s.prf.of("id", []byte(r.collection), []byte(r.id))[:idHashSize]...)
}

// find returns the record with the collection and the id or number of wanted.
func (s *shelf) find(wanted record) (record, bool, error) {
	key := s.keyOf(wanted)
	_, it, err := s.around(key)
	if err != nil || !bytes.Equal(it.key, key) {
		return record{}, false, err
	}
	r, err := s.decode(it)
	return r, err == nil, err
}

// store writes a record and brings its index entries from the tags it had to the tags it has.
func (s *shelf) store(r record, had []string) error {
	key, plain := s.keyOf(r), r.encode()
	if len(plain) > MaxRecord {
		return fmt.Errorf("a record of %d bytes is over the vault's limit of %d", len(plain), MaxRecord)
	}
	sealed, err := s.sealKey.seal(plain, s.place(key))
	if err != nil {
		return err
	}
	for _, tag := range without(had, r.tags) {
		if err := s.delete(numbered(s.prefix(r.collection, tag), r.number)); err != nil {
			return err
		}
	}
	for _, tag := range without(r.tags, had) {
		if err := s.put(numbered(s.prefix(r.collection, tag), r.number), nil); err != nil {
			return err
		}
	}
	return s.put(key, sealed)
}

func without(tags, others []string) []string {
	return slices.DeleteFunc(slices.Clone(tags), func(tag string) bool { return tag == "" || slices.Contains(others, tag) })
}

// nearest returns the first number under prefix that is n or lies beyond it in the direction of travel; 0 if none does.
func (s *shelf) nearest(prefix []byte, n uint64, down bool) (uint64, error) {
	key := numbered(prefix, n)
	before, it, err := s.around(key)
	if err != nil {
		return 0, err
	}
	if down && !bytes.Equal(it.key, key) {
		it = before
	}
	if len(it.key) != len(key) || !bytes.HasPrefix(it.key, prefix) {
		return 0, nil
	}
	return binary.BigEndian.Uint64(it.key[len(prefix):]), nil
}

// A walk chooses records of a series: those from low to high that have every one of the tags.
type walk struct {
	collection string
	tags       []string
	low, high  uint64
	down       bool
}

func newWalk(collection string, after uint64, down bool, tags ...string) walk {
	w := walk{collection, without(tags, nil), 1, math.MaxUint64 - 1, down}
	if down && after > 0 {
		w.high = after - 1
	} else {
		w.low = min(after, w.high) + 1
	}
	return w
}

// walk looks each step up afresh, so visit may write to the series. The indexes take turns to skip ahead until all of
// them stand on one number; only then is a record opened.
func (s *shelf) walk(w walk, visit func(record) (more bool, err error)) error {
	if len(w.tags) == 0 {
		w.tags = []string{""}
	}
	var prefixes [][]byte
	for _, tag := range w.tags {
		prefixes = append(prefixes, s.prefix(w.collection, tag))
	}
	n, step := w.low, uint64(1)
	if w.down {
		n, step = w.high, math.MaxUint64 // adding it subtracts one
	}
	for turn, agreed := 0, 0; w.low <= n && n <= w.high; turn++ {
		if agreed < len(prefixes) {
			found, err := s.nearest(prefixes[turn%len(prefixes)], n, w.down)
			if err != nil {
				return err
			}
			if found != n {
				n, agreed = found, 0
			}
			agreed++
			continue
		}
		if more, err := s.visitNumber(w.collection, n, visit); err != nil || !more {
			return err
		}
		n, agreed, turn = n+step, 0, -1
	}
	return nil
}

func (s *shelf) visitNumber(collection string, n uint64, visit func(record) (bool, error)) (bool, error) {
	r, found, err := s.find(record{collection: collection, number: n})
	if err != nil {
		return false, err
	}
	if !found {
		return false, s.damaged("an index names a missing record")
	}
	return visit(r)
}

// eachOf visits the records of a table. Like walk, it lets visit write.
func (s *shelf) eachOf(collection string, visit func(record) error) error {
	prefix := s.prefix(collection, "")
	for key := prefix; ; {
		_, it, err := s.around(key)
		if err != nil || !bytes.HasPrefix(it.key, prefix) {
			return err
		}
		r, err := s.decode(it)
		if err != nil {
			return err
		}
		if err := visit(r); err != nil {
			return err
		}
		key = justAfter(it.key)
	}
}
