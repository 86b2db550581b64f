package acos

import (
	"encoding/binary"
	"fmt"
	"slices"

	"samdesk/app/internal/acos/keyset"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/acos6"
)

// fileProfile is a [[file]] of an ACOS3 or ACOS6 profile.
type fileProfile struct {
	ID         profile.Hex `toml:"id"`
	Type       string      `toml:"type"`
	Size       int         `toml:"size"`
	RecordSize int         `toml:"record_size"`
	Records    int         `toml:"records"`
	Read       string      `toml:"read"`
	Write      string      `toml:"write"`
	Secure     string      `toml:"secure"`
	Content    []string    `toml:"content"`
}

// Limits on a profile's files.
const (
	maxFiles  = 24
	maxMemory = 30000
)

// file is a checked fileProfile, without its access rules.
type file struct {
	path                    string
	id                      acos6.FileID
	size                    uint16
	recordSize, records     byte
	secureRead, secureWrite bool
	content                 []template
}

func (f file) fill(row list.Row) keyset.Content {
	content := make(keyset.Content, len(f.content))
	for i, t := range f.content {
		content[i] = t.fill(row)
	}
	return content
}

func (p *product) files(declared []fileProfile) []file {
	if len(declared) > maxFiles {
		p.fault(profile.Index("file", maxFiles), fmt.Sprintf("a card has at most %d files", maxFiles))
		return nil
	}
	files, memory := make([]file, 0, len(declared)), 0
	for i, each := range declared {
		f := p.file(profile.Index("file", i), each)
		if slices.ContainsFunc(files, func(other file) bool { return other.id == f.id }) {
			p.fault(f.path+".id", "another file has this identifier")
		}
		if memory += int(f.size) + int(f.recordSize)*int(f.records); memory > maxMemory {
			p.fault(f.path, fmt.Sprintf("the files need more than %d bytes in all", maxMemory))
		}
		files = append(files, f)
	}
	return files
}

func (p *product) file(path string, declared fileProfile) file {
	f := file{path: path}
	if id := declared.ID; len(id) != 2 || slices.Contains([]byte{0x00, 0x3F, 0x5D, 0xFF}, id[0]) {
		p.fault(path+".id", "a file's identifier is four hex digits that do not begin with 00, 3F, 5D or FF, such as AA01")
	} else {
		f.id = acos6.FileID(binary.BigEndian.Uint16(id))
	}
	secure := oneOf(p, path+".secure", declared.Secure, map[string][2]bool{"": {}, "none": {}, "read": {true, false}, "write": {false, true}, "both": {true, true}})
	f.secureRead, f.secureWrite = secure[0], secure[1]
	room, parts := declared.Size, 1
	switch {
	case (declared.Size != 0) == (declared.RecordSize != 0 || declared.Records != 0):
		p.fault(path, "give either size, for a binary file, or record_size and records")
		return f
	case declared.Size != 0 && p.within(path+".size", declared.Size, 1, maxMemory):
		f.size = uint16(declared.Size & 0xFFFF)
	case declared.Size == 0 && p.within(path+".record_size", declared.RecordSize, 1, 255) && p.within(path+".records", declared.Records, 1, 254):
		f.recordSize, f.records, room, parts = byte(declared.RecordSize&0xFF), byte(declared.Records&0xFF), declared.RecordSize, declared.Records
	default:
		return f
	}
	if len(declared.Content) > parts {
		p.fault(path+".content", fmt.Sprintf("there are %d entries, and the file takes %d", len(declared.Content), parts))
	}
	for i, text := range declared.Content {
		f.content = append(f.content, p.template(profile.Index(path+".content", i), text, room))
	}
	return f
}

// usesPIN refuses a rule that names a PIN which the cards will not have.
func (p *product) usesPIN(path string, uses bool) {
	if uses && !slices.Contains(p.columns, pinColumn) {
		p.fault(path, "this needs the holder's PIN, and the profile gives the cards none")
	}
}
