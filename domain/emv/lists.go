package emv

import (
	"bytes"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/tlv"
)

// The bits of the first byte of the Application Interchange Profile.
const (
	SupportsSDA                  = 0x40
	SupportsDDA                  = 0x20
	SupportsCardholderCheck      = 0x10
	SupportsIssuerAuthentication = 0x04
	SupportsCDA                  = 0x01
)

const (
	// MaxSFI is the highest short file identifier.
	MaxSFI = 30
	// MaxRecordSize bounds a record with its tag and length (Book 3 7).
	MaxRecordSize = 254
	// lastEMVFile is the highest SFI whose records EMV lays out.
	lastEMVFile = 10
)

// The names under which a card lists its applications (Book 1 12.2).
const (
	PSE  = "1PAY.SYS.DDF01"
	PPSE = "2PAY.SYS.DDF01"
)

// IsDirectory reports whether an application's name is the PSE's or the PPSE's.
func IsDirectory(name []byte) bool { return string(name) == PSE || string(name) == PPSE }

// DOL is a data object list: what a card wants from the terminal (Book 3 5.4).
type DOL []DOLEntry

// DOLEntry is one wanted value.
type DOLEntry struct {
	Tag    tlv.Tag
	Length int
}

// ParseDOL reads a list of tags, each followed by a length of one byte.
func ParseDOL(value []byte) (DOL, error) {
	var list DOL
	for len(value) > 0 {
		tag, rest, err := tlv.ReadTag(value)
		if err != nil || len(rest) == 0 {
			return nil, fmt.Errorf("%w: a data object list is cut short", apdu.ErrMalformed)
		}
		list, value = append(list, DOLEntry{tag, int(rest[0])}), rest[1:]
	}
	return list, nil
}

// Has reports whether the list asks for the tag.
func (d DOL) Has(tag tlv.Tag) bool {
	return slices.ContainsFunc(d, func(entry DOLEntry) bool { return entry.Tag == tag })
}

// Fill joins the wanted values, each cut or padded to its length by the rules
// of its format. A value that is missing is zeros.
func (d DOL) Fill(values map[tlv.Tag][]byte) []byte {
	var data []byte
	for _, entry := range d {
		value, field := values[entry.Tag], make([]byte, entry.Length)
		switch format := Lookup(entry.Tag).Format; {
		case format == Numeric:
			n := min(len(value), len(field))
			copy(field[len(field)-n:], value[len(value)-n:])
		case format == Compressed && value != nil:
			copy(field, slices.Concat(value, bytes.Repeat([]byte{0xFF}, len(field))))
		default:
			copy(field, value)
		}
		data = append(data, field...)
	}
	return data
}

// Location is a record that the Application File Locator names.
type Location struct {
	SFI, Record byte
	// Signed says that the record is part of the static data.
	Signed bool
}

// DGI is the data grouping that holds the record (CPS 3.2, rule 4).
func (l Location) DGI() uint16 { return uint16(l.SFI)<<8 | uint16(l.Record) }

// Proprietary reports whether EMV leaves the record's layout to others.
func (l Location) Proprietary() bool { return l.SFI > lastEMVFile }

func (l Location) String() string { return fmt.Sprintf("record %d of file %d", l.Record, l.SFI) }

// MaxRecords is the most records that [ParseAFL] lists.
const MaxRecords = 255

// ParseAFL lists the records of an Application File Locator (Book 3 10.2).
func ParseAFL(afl []byte) ([]Location, error) {
	if len(afl)%4 != 0 {
		return nil, fmt.Errorf("the AFL has %d bytes, not four for each range of records", len(afl))
	}
	var locations []Location
	for entry := range slices.Chunk(afl, 4) {
		sfi, first, last, signed := entry[0]>>3, int(entry[1]), int(entry[2]), int(entry[3])
		if sfi == 0 || sfi > MaxSFI || first == 0 || last < first || signed > last-first+1 {
			return nil, fmt.Errorf("the AFL's entry %X is not a range of records", entry)
		}
		for record := first; record <= last; record++ {
			locations = append(locations, Location{sfi, byte(record), record-first < signed})
		}
		if len(locations) > MaxRecords {
			return nil, fmt.Errorf("the AFL names more than %d records", MaxRecords)
		}
	}
	return locations, nil
}

// StaticPart is what a signed record adds to the static data: in files 1 to 10
// the value of its template 70, in the others all of it (Book 3 10.3).
func (l Location) StaticPart(record []byte) ([]byte, error) {
	object, rest, err := tlv.Read(record)
	if err != nil || object.Tag != TagRecord || len(rest) > 0 {
		return nil, fmt.Errorf("%s is not one template 70", l)
	}
	if l.Proprietary() {
		return record, nil
	}
	return object.Value, nil
}
