// Package pages checks the structure of a bbolt file before bbolt is let loose on it.
//
// bbolt trusts its file. A changed page number can send it round in a circle, back to stale data in a freed page, or
// make it write over live data, and a changed meta page makes it fall back on the previous commit without a word.
// Its own Check panics on such a file, in a goroutine that no caller can recover.
package pages

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
)

// Size is the page size of every vault, on every platform.
const Size = 4096

// The layout of bbolt's file format 2.
const (
	headerSize       = 16 // id, flags, count, overflow
	elementSize      = 16
	bucketHeaderSize = 16 // root page, sequence
	metaSummed       = 56 // the bytes of a meta record before its checksum
	idSize           = 8

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketLeaf   = 0x01
	longCount    = 0xFFFF // the free list's true count is its first element

	maxDepth = 32
)

// Options say how far Check goes.
type Options struct {
	// Leaves reads the whole tree. Without it only the branches are read, about one page in fifty.
	Leaves bool
	// Salvage accepts a file with one bad meta page, which may then lack its last commit.
	Salvage bool
}

var order = binary.NativeEndian

type checker struct {
	file io.ReaderAt
	used []bool
}

// Check returns an error unless the file's pages form one tree that shares no page with itself or the free list.
func Check(file io.ReaderAt, size int64, how Options) error {
	m, err := newestMeta(file, how.Salvage)
	if err != nil {
		return err
	}
	if size < 0 || m.pages > uint64(size)/Size {
		return errors.New("the file is cut short")
	}
	c := checker{file, make([]bool, m.pages)}
	if err := c.claim(0, 2); err != nil {
		return err
	}
	if err := c.freelist(m.freelist); err != nil {
		return err
	}
	_, err = c.tree(m.root, 0, true, func(bucket []byte) error { return c.bucket(bucket, how.Leaves) })
	return err
}

type meta struct{ root, freelist, pages, commit uint64 }

func newestMeta(file io.ReaderAt, salvage bool) (meta, error) {
	var good []meta
	for id := range int64(2) {
		b := make([]byte, metaSummed+idSize)
		if _, err := file.ReadAt(b, id*Size+headerSize); err != nil {
			return meta{}, fmt.Errorf("page %d: %w", id, err)
		}
		sum := fnv.New64a()
		_, _ = sum.Write(b[:metaSummed]) // a hash never fails to write
		if sum.Sum64() == order.Uint64(b[metaSummed:]) && order.Uint32(b[8:]) == Size {
			good = append(good, meta{order.Uint64(b[16:]), order.Uint64(b[32:]), order.Uint64(b[40:]), order.Uint64(b[48:])})
		}
	}
	switch {
	case len(good) == 2 && good[1].commit > good[0].commit:
		return good[1], nil
	case len(good) == 2, len(good) == 1 && salvage:
		return good[0], nil
	}
	return meta{}, errors.New("a record of its last commits is unreadable")
}

func (c checker) claim(id, count uint64) error {
	if total := uint64(len(c.used)); id >= total || count > total-id {
		return fmt.Errorf("page %d lies outside the file", id)
	}
	for i := id; i < id+count; i++ {
		if c.used[i] {
			return fmt.Errorf("page %d is used twice", i)
		}
		c.used[i] = true
	}
	return nil
}

// A page is a page with its overflow, or the inline page of a small bucket.
type page []byte

func (p page) flags() uint16 { return order.Uint16(p[8:]) }
func (p page) count() uint64 { return uint64(order.Uint16(p[10:])) }

func (c checker) read(id uint64) (page, error) {
	if err := c.claim(id, 1); err != nil {
		return nil, err
	}
	p, offset := make(page, Size), int64(id)*Size
	if _, err := c.file.ReadAt(p, offset); err != nil {
		return nil, fmt.Errorf("page %d: %w", id, err)
	}
	if order.Uint64(p) != id {
		return nil, malformed(id)
	}
	overflow := uint64(order.Uint32(p[12:]))
	if overflow == 0 {
		return p, nil
	}
	if err := c.claim(id+1, overflow); err != nil {
		return nil, err
	}
	p = append(p, make([]byte, overflow*Size)...)
	_, err := c.file.ReadAt(p[Size:], offset+Size)
	return p, err
}

func malformed(id uint64) error { return fmt.Errorf("page %d is malformed", id) }

func (c checker) freelist(id uint64) error {
	p, err := c.read(id)
	if err != nil {
		return err
	}
	count, ids := p.count(), p[headerSize:]
	if count == longCount {
		count, ids = order.Uint64(ids), ids[idSize:]
	}
	if p.flags() != freelistPage || count > uint64(len(ids))/idSize {
		return malformed(id)
	}
	for i := range count {
		if err := c.claim(order.Uint64(ids[i*idSize:]), 1); err != nil {
			return err
		}
	}
	return nil
}

// tree checks the tree under a page and returns that page. All leaves lie at one depth, so when the first child of a
// branch is a leaf the others need not be read to know that they are too.
func (c checker) tree(id uint64, depth int, leaves bool, bucket func([]byte) error) (page, error) {
	p, err := c.read(id)
	if err != nil {
		return nil, err
	}
	if p.flags() == leafPage {
		return p, checkLeaf(id, p, bucket)
	}
	if !p.isBranch() || depth > maxDepth {
		return nil, malformed(id)
	}
	skip := false
	for i := range p.count() {
		childID := order.Uint64(p[headerSize+i*elementSize+8:])
		if skip {
			if err := c.claim(childID, 1); err != nil {
				return nil, err
			}
			continue
		}
		child, err := c.tree(childID, depth+1, leaves, bucket)
		if err != nil {
			return nil, err
		}
		if child.count() == 0 || !bytes.Equal(child.key(0), p.key(i)) {
			return nil, malformed(id)
		}
		skip = child.flags() == leafPage && !leaves
	}
	return p, nil
}

func (p page) isBranch() bool {
	if p.flags() != branchPage || p.count() == 0 || !p.holds(headerSize, p.count()*elementSize) {
		return false
	}
	for i := range p.count() {
		if at := headerSize + i*elementSize; !p.holds(at+p.field(at, 0), p.field(at, 1)) {
			return false
		}
	}
	return true
}

// key returns the i-th key of a page that has been checked. A leaf's element has its flags before the key's place.
func (p page) key(i uint64) []byte {
	at, first := headerSize+i*elementSize, uint64(0)
	if p.flags() == leafPage {
		first = 1
	}
	return p[at+p.field(at, first):][:p.field(at, first+1)]
}

func (p page) holds(start, size uint64) bool { return start+size <= uint64(len(p)) }

// field returns the n-th 32-bit field of the element at an offset.
func (p page) field(at, n uint64) uint64 { return uint64(order.Uint32(p[at+4*n:])) }

// checkLeaf passes each nested bucket to bucket, which is nil where there may be none.
func checkLeaf(id uint64, p page, bucket func([]byte) error) error {
	if !p.holds(0, headerSize) || order.Uint64(p) != id || p.flags() != leafPage || !p.holds(headerSize, p.count()*elementSize) {
		return malformed(id)
	}
	next := headerSize + p.count()*elementSize
	for i := range p.count() {
		at := headerSize + i*elementSize
		flags, start, keySize, valueSize := p.field(at, 0), at+p.field(at, 1), p.field(at, 2), p.field(at, 3)
		if start != next || keySize == 0 || !p.holds(start, keySize+valueSize) {
			return malformed(id)
		}
		next += keySize + valueSize
		if flags == 0 {
			continue
		}
		if flags != bucketLeaf || bucket == nil || valueSize < bucketHeaderSize {
			return malformed(id)
		}
		if err := bucket(p[start+keySize : next]); err != nil {
			return err
		}
	}
	return nil
}

func (c checker) bucket(value []byte, leaves bool) error {
	root := order.Uint64(value)
	if root == 0 {
		return checkLeaf(0, value[bucketHeaderSize:], nil)
	}
	_, err := c.tree(root, 0, leaves, nil)
	return err
}
