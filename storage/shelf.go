package storage

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// Every key of a compartment's bucket lies between these two, so each has a neighbour on both sides.
const (
	firstKey = "\x00" // holds the tally
	itemMark = "\x01" // begins every other key
	lastKey  = "\x02"
)

const (
	linkSize = 16
	maxItem  = MaxRecord + 1<<10
	// fill is how full bbolt leaves a page that it splits. Most writes append.
	fill = 0.8
)

// A shelf is one compartment's bucket within one transaction.
//
// Each value begins with a link: a MAC over its own key and the next. Every lookup checks the link that spans the
// place it lands on, so "there is no such record" is as authentic as a record. A tally of all values, kept in step with
// each write, lets Verify find an old version of a record put back in its place.
type shelf struct {
	tx      *Tx
	name    Compartment
	bucket  *bolt.Bucket
	prf     prf
	sealKey sealKey
	tally   tally
	changed bool
	deleted int
}

// An item is a key of the bucket with its value, copied out of the file.
type item struct{ key, link, sealed []byte }

// A tally is a count of items and the XOR of a keyed hash of each, which no order of writing changes.
type tally struct {
	count  uint64
	digest [sha256.Size]byte
}

func (t tally) encode() []byte { return binary.BigEndian.AppendUint64(t.digest[:], t.count) }

func (s *shelf) add(t *tally, key, sealed []byte) {
	t.count++
	subtle.XORBytes(t.digest[:], t.digest[:], s.prf.of("tally", key, sealed))
}

func (s *shelf) subtract(t *tally, it item) {
	t.count--
	subtle.XORBytes(t.digest[:], t.digest[:], s.prf.of("tally", it.key, it.sealed))
}

func (s *shelf) damaged(what string) error {
	return s.tx.fail(damaged("%s in the %s compartment", what, s.name))
}

func (s *shelf) place(key []byte) []byte { return frame([]byte(s.name), key) }

func (s *shelf) link(key, next []byte) []byte { return s.prf.of("link", key, next)[:linkSize] }

func (s *shelf) linked(it, next item) bool { return hmac.Equal(it.link, s.link(it.key, next.key)) }

// copyItem gives the zero item, which links to nothing, for what cannot be an item.
func copyItem(key, value []byte) item {
	if len(key) > bolt.MaxKeySize || len(value) < linkSize || len(value) > maxItem {
		return item{}
	}
	value = bytes.Clone(value)
	return item{bytes.Clone(key), value[:linkSize], value[linkSize:]}
}

// around returns the last item before key and the first at or after it, and proves that nothing lies between them.
func (s *shelf) around(key []byte) (before, from item, err error) {
	err = guarded(func() error {
		cursor := s.bucket.Cursor()
		from = copyItem(cursor.Seek(key))
		// Prev stops on each page that this transaction has emptied.
		for tries := 0; before.key == nil && tries <= s.deleted; tries++ {
			before = copyItem(cursor.Prev())
		}
		return nil
	})
	if err != nil {
		return item{}, item{}, s.tx.fail(err)
	}
	if !s.linked(before, from) || bytes.Compare(before.key, key) >= 0 || bytes.Compare(from.key, key) < 0 {
		return item{}, item{}, s.damaged("a record is missing or out of place")
	}
	return before, from, nil
}

func (s *shelf) write(key, link, sealed []byte) error {
	s.changed = true
	return s.tx.fail(guarded(func() error { return s.bucket.Put(key, slices.Concat(link, sealed)) }))
}

func (s *shelf) put(key, sealed []byte) error {
	before, from, err := s.around(key)
	if err != nil {
		return err
	}
	s.add(&s.tally, key, sealed)
	if bytes.Equal(from.key, key) {
		s.subtract(&s.tally, from)
		return s.write(key, from.link, sealed)
	}
	if err := s.write(before.key, s.link(before.key, key), before.sealed); err != nil {
		return err
	}
	return s.write(key, s.link(key, from.key), sealed)
}

func (s *shelf) delete(key []byte) error {
	before, it, err := s.around(key)
	if err != nil || !bytes.Equal(it.key, key) {
		return err
	}
	_, next, err := s.around(justAfter(key))
	if err != nil {
		return err
	}
	if err := s.write(before.key, s.link(before.key, next.key), before.sealed); err != nil {
		return err
	}
	s.subtract(&s.tally, it)
	s.deleted++
	return s.tx.fail(guarded(func() error { return s.bucket.Delete(key) }))
}

func justAfter(key []byte) []byte { return append(slices.Clip(key), 0) }

// start lays down the two ends of an empty bucket.
func (s *shelf) start() error {
	if err := s.write([]byte(firstKey), s.link([]byte(firstKey), []byte(lastKey)), nil); err != nil {
		return err
	}
	return s.write([]byte(lastKey), s.link([]byte(lastKey), nil), nil)
}

func firstItem(bucket *bolt.Bucket) (it item, err error) {
	err = guarded(func() error {
		it = copyItem([]byte(firstKey), bucket.Get([]byte(firstKey)))
		return nil
	})
	return it, err
}

// loadTally also proves that the shelf's key is the compartment's.
func (s *shelf) loadTally() error {
	first, err := firstItem(s.bucket)
	if err != nil {
		return s.tx.fail(err)
	}
	plain, ok := s.sealKey.open(first.sealed, s.place(first.key))
	if !ok || len(plain) != len(tally{}.encode()) {
		return s.damaged("the tally cannot be read")
	}
	s.tally = tally{binary.BigEndian.Uint64(plain[sha256.Size:]), [sha256.Size]byte(plain)}
	return nil
}

// saveTally returns the checksum by which the root knows this state of the compartment.
func (s *shelf) saveTally() ([]byte, error) {
	first, err := firstItem(s.bucket)
	if err != nil {
		return nil, err
	}
	sealed, err := s.sealKey.seal(s.tally.encode(), s.place([]byte(firstKey)))
	if err != nil {
		return nil, err
	}
	return checksum(sealed), s.write([]byte(firstKey), first.link, sealed)
}

// eachItem visits a bucket in the file's order, both ends included, and checks nothing.
func eachItem(bucket *bolt.Bucket, visit func(item) error) error {
	return guarded(func() error {
		return bucket.ForEach(func(key, value []byte) error {
			it := copyItem(key, value)
			if it.key == nil {
				return damaged("a record has an impossible size")
			}
			return visit(it)
		})
	})
}
