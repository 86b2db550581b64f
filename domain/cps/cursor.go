package cps

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// FileError is a fault in a batch file, and where it is.
type FileError struct {
	// Record counts the chip records from 1.
	Record int
	// Field is named as in Table 3-8 and those that follow it.
	Field string
	// Offset counts the file's bytes from 0.
	Offset int64
	Err    error
}

func (e *FileError) Error() string {
	return fmt.Sprintf("record %d, field %s, offset %d: %v", e.Record, e.Field, e.Offset, e.Err)
}

func (e *FileError) Unwrap() error { return e.Err }

// cursor reads the fields of one part of a record. After the first fault, which
// all of a record's cursors share, it yields zeros and has no more.
type cursor struct {
	data   []byte
	offset int64
	fault  *FileError
}

func (c *cursor) more() bool { return len(c.data) > 0 && c.fault.Err == nil }

func (c *cursor) failAt(offset int64, field string, err error) {
	if c.fault.Err == nil {
		c.fault.Field, c.fault.Offset, c.fault.Err = field, offset, err
	}
}

// refuse blames the field of size bytes that was just read.
func (c *cursor) refuse(field string, size int, err error) {
	c.failAt(c.offset-int64(size), field, err)
}

func (c *cursor) take(field string, n int) []byte {
	if n > len(c.data) {
		c.failAt(c.offset, field, fmt.Errorf("it needs %d bytes, but the lengths before it leave %d", n, len(c.data)))
	}
	if c.fault.Err != nil {
		return nil
	}
	taken := c.data[:n:n]
	c.data, c.offset = c.data[n:], c.offset+int64(n)
	return taken
}

func (c *cursor) number(field string, size int) (n int) {
	for _, b := range c.take(field, size) {
		n = n<<8 | int(b)
	}
	return n
}

func (c *cursor) byte(field string) byte { return byte(c.number(field, 1)) }

// flag reads a byte that is 00 or 01.
func (c *cursor) flag(field string) bool {
	b := c.byte(field)
	if b > 1 {
		c.refuse(field, 1, fmt.Errorf("it must be 00 or 01, not %02X", b))
	}
	return b == 1
}

// part reads a length of size bytes, and returns a cursor over what it spans.
func (c *cursor) part(length string, size int) cursor {
	n := c.number(length, size)
	if n > len(c.data) {
		c.refuse(length, size, fmt.Errorf("it announces %d bytes, but %d are left", n, len(c.data)))
	}
	offset := c.offset
	return cursor{c.take(length, n), offset, c.fault}
}

// ids reads n identifiers, or all that are left if n is negative.
func (c *cursor) ids(field string, n int) (ids []ID) {
	for c.fault.Err == nil && len(ids) != n && (n > 0 || len(c.data) > 0) {
		ids = append(ids, ID(c.number(field, 2)))
	}
	return ids
}

// end refuses bytes that a part's length spans and no field accounts for.
func (c *cursor) end(length string) {
	if len(c.data) > 0 {
		c.failAt(c.offset, length, fmt.Errorf("it spans %d bytes more than its fields hold", len(c.data)))
	}
}

// builder writes the fields of a record, and keeps the first that is too long.
type builder struct {
	data []byte
	err  error
}

func (b *builder) add(data ...byte) { b.data = append(b.data, data...) }

func (b *builder) ids(ids []ID) {
	for _, id := range ids {
		b.data = binary.BigEndian.AppendUint16(b.data, uint16(id))
	}
}

func (b *builder) number(field string, size, n int) {
	b.data = slices.Grow(b.data, size)[:len(b.data)+size]
	b.put(field, b.data[len(b.data)-size:], n)
}

func (b *builder) put(field string, dst []byte, n int) {
	if limit := 1<<(8*len(dst)) - 1; n > limit && b.err == nil {
		b.err = fmt.Errorf("field %s can count to %d, and this card needs %d", field, limit, n)
	}
	for i := range dst {
		dst[len(dst)-1-i] = byte(n >> (8 * i))
	}
}

// part writes what fill writes, behind its length of size bytes.
func (b *builder) part(length string, size int, fill func()) {
	b.number(length, size, 0)
	start := len(b.data)
	fill()
	b.put(length, b.data[start-size:start], len(b.data)-start)
}

func (b *builder) value(length string, size int, value []byte) {
	b.number(length, size, len(value))
	b.add(value...)
}
