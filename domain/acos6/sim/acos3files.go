package sim

import (
	"bytes"

	"samdesk/domain/apdu"
)

// The system files, by the low byte of their identifiers. User files follow.
const (
	fileChip = iota
	fileMaker
	filePersonalisation
	fileSecurity
	fileDefinitions
	fileAccount
	fileAccountKeys
	systemFiles

	noFile         = -1
	maxUserFiles   = 64
	definitionSize = 7
	userMemory     = 32 * 1024
)

// Access bytes. Nobody can submit the code of bit 0.
const (
	accessFree   = 0x00
	accessNever  = 0x01
	accessIssuer = 1 << codeIssuer
)

// A user file's flags.
const (
	flagBinary  = 0x80
	flagReadSM  = 0x40
	flagWriteSM = 0x20
)

// layout is a file's shape and rules.
type layout struct {
	size, records      int
	read, write, flags byte
}

func (l layout) length() int {
	if l.flags&flagBinary != 0 {
		return l.size<<8 | l.records
	}
	return l.size * l.records
}

// systemLayouts hold until the card is personalised.
var systemLayouts = [systemFiles]layout{
	fileChip:            {size: 8, records: 2, write: accessNever},
	fileMaker:           {size: 8, records: 2, write: accessNever},
	filePersonalisation: {size: 4, records: 3, write: accessIssuer},
	fileSecurity:        {size: 8, records: 14, read: accessIssuer, write: accessIssuer},
	fileDefinitions:     {size: definitionSize, records: maxUserFiles, write: accessIssuer},
	fileAccount:         {size: 4, records: 8, write: accessIssuer},
	fileAccountKeys:     {size: 8, records: 8, write: accessIssuer},
}

func (c *ACOS3) systemLayout(n int) layout {
	l := systemLayouts[n]
	switch {
	case n == fileDefinitions:
		l.records = c.ram.userFiles
	case n == fileAccountKeys && !c.has(optionTripleDES):
		l.records = accountKeys
	}
	if c.ram.personalised {
		switch n {
		case filePersonalisation:
			l.write = accessNever
		case fileSecurity, fileAccountKeys:
			l.read = accessNever
		case fileAccount:
			l.read = accessIssuer
		}
	}
	return l
}

func (c *ACOS3) definition(n int) (layout, int) {
	d := c.rom.System[fileDefinitions][n*definitionSize:]
	return layout{size: int(d[0]), records: int(d[1]), read: d[2], write: d[3], flags: d[6]}, number(d[4:6])
}

// current returns the selected file and its contents, which are nil if they
// lie beyond the card's memory.
func (c *ACOS3) current() (layout, []byte) {
	if c.ram.selected < systemFiles {
		return c.systemLayout(c.ram.selected), c.rom.System[c.ram.selected]
	}
	var l layout
	end := 0
	for n := range c.ram.selected - systemFiles + 1 {
		l, _ = c.definition(n)
		end += l.length()
	}
	if end > userMemory {
		return l, nil
	}
	c.rom.User = append(c.rom.User, make([]byte, max(0, end-len(c.rom.User)))...)
	return l, c.rom.User[end-l.length() : end]
}

func (c *ACOS3) selectFile(cmd command) ([]byte, apdu.Status) {
	if !cmd.carries(2) {
		return nil, apdu.WrongLength
	}
	n := int(cmd.data[1])
	if cmd.data[0] == 0xFF && (n < fileAccount || (n < systemFiles && c.has(optionAccount))) {
		c.ram.selected = n
		return nil, apdu.OK
	}
	for n := range c.ram.userFiles {
		if _, id := c.definition(n); id == number(cmd.data) {
			c.ram.selected = systemFiles + n
			return nil, swUserFile | low(n)
		}
	}
	return nil, apdu.NotFound
}

// granted needs the issuer code and the PIN if they are named, and any one of
// the application codes that are.
func (c *ACOS3) granted(access byte) bool {
	const applicationCodes = 0x3F
	each, oneOf := access&^applicationCodes, access&applicationCodes
	return c.ram.submitted&each == each && (oneOf == 0 || c.ram.submitted&oneOf != 0)
}

// window returns the bytes that a read or write addresses.
func (c *ACOS3) window(cmd command, writing bool) ([]byte, apdu.Status) {
	if c.ram.selected == noFile {
		return nil, apdu.WrongState
	}
	l, contents := c.current()
	access, needsSM := l.read, l.flags&flagReadSM != 0
	if writing {
		access, needsSM = l.write, l.flags&flagWriteSM != 0
	}
	binary, record := cmd.ins&0x0F == 0, int(cmd.p1)
	if c.rom.System[fileMaker][0]&makerCountFromOne != 0 {
		record--
	}
	start, end := record*l.size+int(cmd.p2), (record+1)*l.size
	if binary {
		start, end = number([]byte{cmd.p1, cmd.p2}), l.length()
	}
	switch {
	case binary != (l.flags&flagBinary != 0):
		return nil, swWrongFileType
	case !c.granted(access) || (needsSM && cmd.protection == 0):
		return nil, apdu.NotAuthorised
	case !binary && (record < 0 || record >= l.records):
		return nil, apdu.RecordNotFound
	case end > len(contents):
		return nil, apdu.NoSpace
	case start+cmd.p3 > end || writing != (len(cmd.data) > 0) || (writing && len(cmd.data) != cmd.p3):
		return nil, apdu.WrongLength
	}
	return contents[start : start+cmd.p3], apdu.OK
}

func (c *ACOS3) read(cmd command) ([]byte, apdu.Status) {
	window, status := c.window(cmd, false)
	return bytes.Clone(window), status
}

func (c *ACOS3) write(cmd command) ([]byte, apdu.Status) {
	window, status := c.window(cmd, true)
	copy(window, cmd.data)
	return nil, status
}
