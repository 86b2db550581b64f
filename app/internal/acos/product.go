package acos

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/issue"
	"samdesk/app/keyring"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/acos6"
	"samdesk/domain/acos6/keyset"
	"samdesk/domain/acos6/ultralight"
)

// product is what the three kinds of profile share. Each kind supplies plan.
type product struct {
	document *profile.Document
	kind     keyset.Kind
	keySet   string
	// columns begin with the one that identifies a card.
	columns []list.Column
	framing ultralight.Framing
	plan    func(list.Row) keyset.Plan
	// forEver names the irreversible step of issuing, if there is one.
	forEver string
	assumes []app.Assumption
	faults  []error
}

var (
	cardIDColumn = list.Column{Name: "card_id", Type: list.Text, Max: 32}
	pinColumn    = list.Column{Name: "pin", Type: list.PIN}
)

// newProduct checks the keys that every kind has.
func newProduct(document *profile.Document, kind keyset.Kind, keySet string, own []list.Column, declared map[string]list.Column) *product {
	p := &product{document: document, kind: kind, keySet: keySet, columns: own, framing: ultralight.Detect}
	if keySet == "" {
		p.fault("key_set", "name the key set, as made with `samdesk acos create`")
	} else {
		p.check("key_set", keyring.CheckName(keySet))
	}
	names := document.Order("columns")
	if len(names) != len(declared) {
		names = slices.Sorted(maps.Keys(declared))
	}
	for _, name := range names {
		column := declared[name]
		column.Name = name
		if slices.ContainsFunc(p.columns, func(c list.Column) bool { return strings.EqualFold(c.Name, name) }) {
			p.fault(profile.Path("columns", name), "this profile has that column already")
		}
		p.check(profile.Path("columns", name), column.Check())
		p.columns = append(p.columns, column)
	}
	return p
}

func (p *product) check(path string, err error) {
	if err != nil {
		p.faults = append(p.faults, p.document.Fault(path, err))
	}
}

func (p *product) fault(path, text string) { p.check(path, errors.New(text)) }

// oneOf looks a word of the profile up, and names the others if it is unknown.
func oneOf[T any](p *product, path, word string, meanings map[string]T) T {
	meaning, known := meanings[word]
	if !known {
		words := slices.DeleteFunc(slices.Sorted(maps.Keys(meanings)), func(w string) bool { return w == "" })
		given := fmt.Sprintf("%q is unknown", word)
		if word == "" {
			given = "this is required"
		}
		p.fault(path, given+": use one of "+strings.Join(words, ", "))
	}
	return meaning
}

func (p *product) within(path string, value, low, high int) bool {
	if value < low || value > high {
		p.fault(path, fmt.Sprintf("it must be from %d to %d, not %d", low, high, value))
	}
	return value >= low && value <= high
}

func (p *product) Name() string            { return p.document.Name }
func (p *product) Columns() []list.Column  { return p.columns }
func (p *product) IssueNeeds() issue.Needs { return issue.Needs{SAM: true, SAMPIN: true} }

// Keys names the set's key for no purpose: it is the SAM that must hold it.
func (p *product) Keys() []app.KeyRef {
	return []app.KeyRef{{Name: p.keySet, Usage: keyring.SAM, Path: "key_set"}}
}

func (p *product) Identify(row list.Row) issue.Identity {
	id := row.Get(p.columns[0].Name)
	return issue.Identity{ID: p.keySet + " " + id, Label: strings.TrimSuffix(p.columns[0].Name, "_id") + " " + id}
}

func (p *product) CheckRow(row list.Row) error {
	if n := len(row.Get(pinColumn.Name)); n > acos6.BlockSize && slices.Contains(p.columns, pinColumn) {
		return &list.CellError{Column: pinColumn.Name, Err: fmt.Errorf("the PIN has %d digits, and these cards take at most %d", n, acos6.BlockSize)}
	}
	return nil
}

// pin is the row's PIN, if the product has one.
func (p *product) pin(row list.Row) string {
	if slices.Contains(p.columns, pinColumn) {
		return row.Get(pinColumn.Name)
	}
	return ""
}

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
