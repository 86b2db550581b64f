package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

// How P2 of a record command names its record (6.5).
const (
	recordFirst = iota
	recordLast
	recordNext
	recordPrevious
	recordNumbered
)

// open returns the EF with the short identifier, or the current EF for 0,
// once the action is allowed on it.
func (c *ACOS6) open(cmd command, sfi byte, fits func(*file) bool, act action) (*file, apdu.Status) {
	if sfi == maxSFI {
		return nil, swBadReference
	}
	if sfi != 0 {
		named := first(c.children(c.ram.df), withSFI(sfi))
		if named == nil {
			return nil, apdu.NotFound
		}
		if named != c.ram.ef {
			c.enter(named)
		}
	}
	f := c.ram.ef
	switch {
	case f == nil:
		return nil, swNoSelection
	case f.blocked() || c.ram.df.blocked():
		return nil, swFileBlocked
	case !fits(f):
		return nil, swWrongFileType
	case !c.allows(f, act, cmd), f.FDB == fdbInternal && f.SFI == sfiKeys && f.guarded() && c.special(flagInjectionOnly):
		return nil, apdu.NotAuthorised
	}
	return f, apdu.OK
}

// window returns the n bytes that a binary command addresses: in the header
// block while there is no MF, and in a transparent EF afterwards (6.3, 6.4).
func (c *ACOS6) window(cmd command, n int, act action) ([]byte, apdu.Status) {
	offset, sfi := number([]byte{cmd.p1, cmd.p2}), byte(0)
	if c.mf() == nil {
		if offset -= headerAddress; offset < 0 || offset+n > headerSize || (c.fused() && act == actUpdate) {
			return nil, apdu.UnexplainedFault
		}
		return c.rom.Header[offset : offset+n], apdu.OK
	}
	if cmd.p1&0x80 != 0 {
		if offset, sfi = int(cmd.p2), cmd.p1&0x7F; sfi == 0 || sfi > maxSFI {
			return nil, swBadReference
		}
	}
	f, status := c.open(cmd, sfi, func(f *file) bool { return f.FDB == fdbTransparent }, act)
	switch {
	case status != apdu.OK:
		return nil, status
	case offset >= len(f.Body):
		return nil, swBadOffset
	case offset+n > len(f.Body):
		return nil, swRightLength | low(len(f.Body)-offset)
	}
	return f.Body[offset : offset+n], apdu.OK
}

func (c *ACOS6) readBinary(cmd command) ([]byte, apdu.Status) {
	return c.window(cmd, cmd.wanted(), actRead)
}

func (c *ACOS6) updateBinary(cmd command) ([]byte, apdu.Status) {
	if cmd.p3 == 0 {
		return nil, apdu.WrongLength
	}
	window, status := c.window(cmd, cmd.p3, actUpdate)
	copy(window, cmd.data)
	return nil, status
}

// seek makes current the record that a command addresses (6.5, 6.6).
func (c *ACOS6) seek(cmd command, act action) (*file, apdu.Status) {
	sfi, mode := cmd.p2>>3, cmd.p2&0x07
	if cmd.cla == classACOS {
		if cmd.p2 != 0 {
			return nil, apdu.WrongParameters
		}
		mode = recordNumbered
	}
	if mode > recordNumbered {
		return nil, swBadReference
	}
	f, status := c.open(cmd, sfi, (*file).hasRecords, act)
	if status != apdu.OK {
		return nil, status
	}
	nth := int(cmd.p1)
	if c.rom.Header[atNumbering]&countFromOne != 0 {
		nth--
	}
	index := f.locate(mode, nth, c.ram.record)
	switch {
	case f.MRL == 0 || index < 0 || index >= len(f.Records):
		return nil, apdu.RecordNotFound
	case cmd.wanted() > int(f.MRL):
		return nil, swRightLength | low(int(f.MRL))
	}
	c.ram.record = index
	return f, apdu.OK
}

// locate returns a record's index. In a cyclic file the first record is the
// one last written, and next and previous wrap around (11.3).
func (f *file) locate(mode byte, nth, current int) int {
	n := len(f.Records)
	if f.cyclic() && n > 0 && (mode != recordNumbered || (nth >= 0 && nth < n)) {
		if current == noRecord {
			current = f.Latest
		}
		return ([...]int{f.Latest, f.Latest + 1, current + 1, current - 1, f.Latest - nth}[mode] + n) % n
	}
	if mode == recordPrevious && current == noRecord {
		current = n
	}
	return [...]int{0, n - 1, current + 1, current - 1, nth}[mode]
}

func (c *ACOS6) readRecord(cmd command) ([]byte, apdu.Status) {
	f, status := c.seek(cmd, actRead)
	if status != apdu.OK {
		return nil, status
	}
	return padded(f.Records[c.ram.record], cmd.wanted()), apdu.OK
}

// updateRecord erases a variable record first, and keeps the tail of a fixed
// one (11.3).
func (c *ACOS6) updateRecord(cmd command) ([]byte, apdu.Status) {
	if cmd.p3 == 0 {
		return nil, apdu.WrongLength
	}
	f, status := c.seek(cmd, actUpdate)
	if status != apdu.OK {
		return nil, status
	}
	record := cmd.data
	if !f.variable() {
		record = padded(f.Records[c.ram.record], int(f.MRL))
		copy(record, cmd.data)
	}
	f.Records[c.ram.record] = record
	if f.cyclic() {
		f.Latest = c.ram.record
	}
	return nil, apdu.OK
}

// appendRecord is 6.8.
func (c *ACOS6) appendRecord(cmd command) ([]byte, apdu.Status) {
	if cmd.p1 != 0 || cmd.p2 != 0 {
		return nil, swBadReference
	}
	f, status := c.open(cmd, 0, (*file).variable, actUpdate)
	if status != apdu.OK {
		return nil, status
	}
	if cmd.p3 == 0 || cmd.p3 > int(f.MRL) {
		return nil, apdu.WrongLength
	}
	free := slices.IndexFunc(f.Records, empty)
	if free < 0 {
		return nil, apdu.NoSpace
	}
	f.Records[free], c.ram.record = cmd.data, free
	return nil, apdu.OK
}

func empty(record []byte) bool { return len(record) == 0 || record[0] == erased }
