package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

// File descriptor bytes (Table 7).
const (
	fdbMF          = 0x3F
	fdbDF          = 0x38
	fdbTransparent = 0x01
	fdbFixed       = 0x02
	fdbVariable    = 0x04
	fdbCyclic      = 0x06
	fdbInternal    = 0x0C
	fdbPurse       = 0x0E
)

// Life cycle states (Table 8).
const (
	lifeCreation    = 0x01
	lifeInitial     = 0x03
	lifeDeactivated = 0x04
	lifeActivated   = 0x05
	lifeTerminated  = 0x0C
)

const (
	idMF      = 0x3F00
	idCurrent = 0x3FFF
	maxSFI    = 0x1F
	sfiPINs   = 1
	sfiKeys   = 2
	noRecord  = -1
)

// file is a header (Table 6) with its contents.
type file struct {
	FDB     byte   `json:"fdb"`
	DCB     byte   `json:"dcb"`
	ID      int    `json:"id"`
	SFI     byte   `json:"sfi"`
	Life    byte   `json:"life"`
	SAC     []byte `json:"sac,omitempty"`
	SAE     []byte `json:"sae,omitempty"`
	Name    []byte `json:"name,omitempty"`
	SEFile  []byte `json:"se_file,omitempty"`
	FCIFile []byte `json:"fci_file,omitempty"`
	// Parent is an index into the card's files; the MF's is -1.
	Parent int    `json:"parent"`
	Body   []byte `json:"body,omitempty"`
	MRL    byte   `json:"mrl,omitempty"`
	// Records hold what was written; the rest of each reads as FF.
	Records [][]byte `json:"records,omitempty"`
	// Latest is the index of a cyclic file's last altered record.
	Latest int `json:"latest,omitempty"`
}

func (f *file) isDF() bool       { return f.FDB == fdbMF || f.FDB == fdbDF }
func (f *file) hasRecords() bool { return !f.isDF() && f.FDB != fdbTransparent }
func (f *file) cyclic() bool     { return f.FDB == fdbCyclic || f.FDB == fdbPurse }
func (f *file) variable() bool   { return f.FDB == fdbVariable || f.FDB == fdbInternal }
func (f *file) terminated() bool { return f.Life >= 0x08 }
func (f *file) guarded() bool    { return f.Life >= lifeDeactivated }
func (f *file) blocked() bool    { return f.terminated() || (f.guarded() && f.Life&1 == 0) }

// sound reports whether the header is one that CREATE FILE accepts.
func (f *file) sound() bool {
	types := []byte{fdbMF, fdbDF, fdbTransparent, fdbFixed, fdbVariable, fdbCyclic, fdbInternal, fdbPurse}
	return slices.Contains(types, f.FDB) && (f.FDB == fdbMF) == (f.ID == idMF) &&
		f.ID > 0 && f.ID < 0xFFFF && f.ID != idCurrent && f.SFI <= maxSFI &&
		(f.Life == lifeCreation || f.Life >= lifeInitial) &&
		len(f.SAC) <= 8 && len(f.SAE) <= 32 && len(f.Name) <= 16 && len(f.SEFile) <= 2 && len(f.FCIFile) <= 2 &&
		f.Latest >= 0 && f.Latest <= max(0, len(f.Records)-1)
}

// footprint is the EEPROM that the file takes.
func (f *file) footprint() int {
	const header, dfExtra = 13, 4
	size := header + len(f.SAC) + len(f.SAE) + len(f.Body) + int(f.MRL)*len(f.Records)
	if f.isDF() {
		size += dfExtra + len(f.Name)
	}
	return size
}

// summary is the file's entry in GET CARD INFO (6.18).
func (f *file) summary() []byte {
	size := digits(len(f.Body), 2)
	if f.hasRecords() {
		size = append([]byte{f.MRL}, digits(len(f.Records), 1)...)
	}
	return slices.Concat([]byte{f.FDB, f.DCB}, digits(f.ID, 2), size, []byte{f.SFI, f.Life})
}

// fci is the answer to SELECT. Its objects are those that give the lengths
// that 10.1.1 and 11.3 show.
func (f *file) fci() []byte {
	var size, name, links []byte
	descriptor := []byte{f.FDB, f.DCB}
	switch {
	case f.isDF():
		name, links = object(0x84, f.Name), object(0x8D, padded(f.SEFile, 2))
		if f.FCIFile != nil {
			links = append(links, object(0x87, f.FCIFile)...)
		}
	case f.hasRecords():
		descriptor = slices.Concat(descriptor, []byte{0, f.MRL}, digits(len(f.Records), 2))
	default:
		size = object(0x80, digits(len(f.Body), 2))
	}
	return object(0x62, slices.Concat(size, object(0x82, descriptor), object(0x83, digits(f.ID, 2)), name,
		object(0x88, []byte{f.SFI}), object(0x8A, []byte{f.Life}), object(0x8C, f.SAC), object(0xAB, f.SAE), links))
}

// parseFCP reads CREATE FILE's template (6.1).
func parseFCP(data []byte) (*file, apdu.Status) {
	if len(data) < 2 || int(data[1]) != len(data)-2 {
		return nil, apdu.WrongLength
	}
	objects, ok := split(data[2:])
	if data[0] != 0x62 || !ok {
		return nil, apdu.WrongData
	}
	lengths := map[byte][]int{0x80: {2}, 0x82: {1, 2, 5, 6}, 0x83: {2}, 0x88: {1}, 0x8A: {1}, 0x8D: {2}, 0x87: {2},
		0x84: nil, 0x8C: nil, 0xAB: nil}
	values := map[byte][]byte{0x82: {0}, 0x8A: {lifeCreation}}
	for _, o := range objects {
		allowed, known := lengths[o.tag]
		if !known || (allowed != nil && !slices.Contains(allowed, len(o.value))) {
			return nil, apdu.WrongData
		}
		values[o.tag] = o.value
	}
	f := fileFrom(values)
	if !f.sound() {
		return nil, apdu.WrongData
	}
	return f, apdu.OK
}

func fileFrom(values map[byte][]byte) *file {
	descriptor := values[0x82]
	f := &file{FDB: descriptor[0], ID: number(values[0x83]), Life: values[0x8A][0], SAC: values[0x8C]}
	f.SFI = byte(f.ID & maxSFI)
	if sfi := values[0x88]; sfi != nil {
		f.SFI = sfi[0]
	}
	if len(descriptor) > 1 {
		f.DCB = descriptor[1]
	}
	switch {
	case f.isDF():
		f.Name, f.SAE, f.SEFile, f.FCIFile = values[0x84], values[0xAB], values[0x8D], values[0x87]
	case !f.hasRecords():
		f.Body = filled(number(values[0x80]))
	case len(descriptor) > 2:
		f.MRL, f.Records = descriptor[3], make([][]byte, descriptor[len(descriptor)-1])
	}
	return f
}

// tagged is a data object with one byte each of tag and length, which is all
// that ACOS cards use.
type tagged struct {
	tag   byte
	value []byte
}

func object(tag byte, value []byte) []byte {
	return slices.Concat([]byte{tag}, digits(len(value), 1), value)
}

// split returns the objects before the first fault, and whether there was none.
func split(data []byte) ([]tagged, bool) {
	var objects []tagged
	for len(data) > 0 {
		if len(data) < 2 || int(data[1]) > len(data)-2 {
			return objects, false
		}
		end := 2 + int(data[1])
		objects, data = append(objects, tagged{data[0], data[2:end:end]}), data[end:]
	}
	return objects, true
}
