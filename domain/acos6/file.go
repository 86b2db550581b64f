package acos6

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
	"samdesk/domain/tlv"
)

// FileID identifies a file within its DF.
type FileID uint16

// MF is the root's identifier.
const MF FileID = 0x3F00

// Bytes returns the identifier as it is sent.
func (id FileID) Bytes() []byte { return binary.BigEndian.AppendUint16(nil, uint16(id)) }

func (id FileID) String() string { return fmt.Sprintf("%04X", uint16(id)) }

// FileType is the file descriptor byte (Table 7).
type FileType byte

// The types.
const (
	MasterFile     FileType = 0x3F
	DedicatedFile  FileType = 0x38
	Transparent    FileType = 0x01
	LinearFixed    FileType = 0x02
	LinearVariable FileType = 0x04
	Cyclic         FileType = 0x06
	// Internal holds PINs (SFI 1), keys (SFI 2) or security environments.
	Internal       FileType = 0x0C
	InternalCyclic FileType = 0x0E
)

// IsDF reports whether files of the type hold other files.
func (t FileType) IsDF() bool { return t == MasterFile || t == DedicatedFile }

func (t FileType) String() string {
	names := map[FileType]string{
		MasterFile: "MF", DedicatedFile: "DF", Transparent: "transparent", LinearFixed: "linear fixed",
		LinearVariable: "linear variable", Cyclic: "cyclic", Internal: "internal", InternalCyclic: "purse",
	}
	if name, ok := names[t]; ok {
		return name
	}
	return fmt.Sprintf("type %02X", byte(t))
}

// Life is a file's life cycle status (Table 8).
type Life byte

// Activated reports whether the file is in service, with its rules in force.
func (l Life) Activated() bool { return l == 0x05 || l == 0x07 }

func (l Life) String() string {
	switch {
	case l >= 0x08:
		return "terminated"
	case l.Activated():
		return "activated"
	case l >= 0x04:
		return "deactivated"
	}
	return "not activated (no rule is in force)"
}

// File is a file's header (4.2).
type File struct {
	Type FileType
	ID   FileID
	// SFI 0 leaves the choice to the card, which takes the identifier's low bits.
	SFI  byte
	Life Life
	// Size is for a transparent file, RecordSize and Records for the other EFs.
	Size                uint16
	RecordSize, Records byte
	SAC                 SAC
	// Name, SAE and Environments, the SE file, are for a DF.
	Name         []byte
	SAE          SAE
	Environments FileID
}

// The tags of a file's control parameters (6.1).
const (
	tagFCP          = 0x62
	tagSize         = 0x80
	tagDescriptor   = 0x82
	tagID           = 0x83
	tagName         = 0x84
	tagSFI          = 0x88
	tagLife         = 0x8A
	tagSAC          = 0x8C
	tagEnvironments = 0x8D
	tagSAE          = 0xAB
)

func (f File) fcp() []byte {
	var body []byte
	add := func(wanted bool, tag tlv.Tag, value ...byte) {
		if wanted {
			body = tlv.Append(body, tag, value)
		}
	}
	hasRecords := !f.Type.IsDF() && f.Type != Transparent
	add(f.Type == Transparent, tagSize, binary.BigEndian.AppendUint16(nil, f.Size)...)
	add(!hasRecords, tagDescriptor, byte(f.Type))
	add(hasRecords, tagDescriptor, byte(f.Type), 0, 0, f.RecordSize, f.Records)
	add(true, tagID, f.ID.Bytes()...)
	add(len(f.Name) > 0, tagName, f.Name...)
	add(f.SFI != 0, tagSFI, f.SFI)
	add(f.Life != 0, tagLife, byte(f.Life))
	add(len(f.SAC) > 0, tagSAC, f.SAC...)
	add(len(f.SAE) > 0, tagSAE, f.SAE...)
	add(f.Environments != 0, tagEnvironments, f.Environments.Bytes()...)
	return tlv.Encode(tagFCP, body)
}

// parseFCI reads the answer to SELECT, which has at most 256 bytes.
func parseFCI(fci []byte) (File, error) {
	malformed := fmt.Errorf("%w: it does not describe a file", apdu.ErrMalformed)
	template, _, err := tlv.Read(fci)
	if err != nil || len(fci) > noData {
		return File{}, malformed
	}
	values := map[tlv.Tag][]byte{}
	for rest := template.Value; len(rest) > 0; {
		var object tlv.Object
		if object, rest, err = tlv.Read(rest); err != nil {
			return File{}, malformed
		}
		values[object.Tag] = object.Value
	}
	descriptor := values[tagDescriptor]
	if len(descriptor) == 0 || len(values[tagID]) != 2 {
		return File{}, malformed
	}
	word := func(tag tlv.Tag) uint16 { return binary.BigEndian.Uint16(slices.Concat(values[tag], []byte{0, 0})) }
	single := func(tag tlv.Tag) byte { return slices.Concat(values[tag], []byte{0})[0] }
	f := File{
		Type: FileType(descriptor[0]), ID: FileID(word(tagID)), SFI: single(tagSFI), Life: Life(single(tagLife)), Size: word(tagSize),
		SAC: values[tagSAC], Name: values[tagName], SAE: values[tagSAE], Environments: FileID(word(tagEnvironments)),
	}
	if len(descriptor) >= 5 {
		f.RecordSize, f.Records = descriptor[3], descriptor[len(descriptor)-1]
	}
	return f, nil
}

// Create makes a file in the current DF, and selects it (6.1).
func (c Card) Create(f File) error { return wire.Do(c, apdu.Command{INS: 0xE0, Data: f.fcp()}) }

// Select makes a file current and returns its header (6.2).
func (c Card) Select(id FileID) (File, error) {
	return c.selectBy(apdu.Command{INS: 0xA4, Data: id.Bytes()})
}

// SelectName selects a DF by its name (6.2).
func (c Card) SelectName(name []byte) (File, error) {
	return c.selectBy(apdu.Command{INS: 0xA4, P1: 0x04, Data: name})
}

func (c Card) selectBy(command apdu.Command) (File, error) {
	fci, err := wire.Ask(c, command, wire.AnySize)
	if err != nil {
		return File{}, err
	}
	return parseFCI(fci)
}

// Blank reports whether the card has no MF. If it has, that becomes current.
func (c Card) Blank() (bool, error) {
	_, err := c.Select(MF)
	if errors.Is(err, StatusNoSelection) || errors.Is(err, apdu.NotFound) {
		return true, nil
	}
	return false, err
}

// Activate puts the rules of the current DF, or of a file in it, in force (6.9).
func (c Card) Activate(id FileID) error { return wire.Do(c, apdu.Command{INS: 0x44, Data: id.Bytes()}) }

// Deactivate takes a file out of service until it is activated again (6.10).
func (c Card) Deactivate(id FileID) error {
	return wire.Do(c, apdu.Command{INS: 0x04, Data: id.Bytes()})
}

// TerminateDF takes a DF out of service for ever (6.11).
func (c Card) TerminateDF(id FileID) error {
	return wire.Do(c, apdu.Command{INS: 0xE6, Data: id.Bytes()})
}

// TerminateEF takes an EF out of service for ever (6.12).
func (c Card) TerminateEF(id FileID) error {
	return wire.Do(c, apdu.Command{INS: 0xE8, Data: id.Bytes()})
}

// Delete removes a file, which must be the one created last (6.13).
func (c Card) Delete(id FileID) error { return wire.Do(c, apdu.Command{INS: 0xE4, Data: id.Bytes()}) }
