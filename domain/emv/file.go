package emv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"samdesk/domain/tlv"
)

// The tags and values of CPS Tables.
const (
	tagFileSize       tlv.Tag = 0x80
	tagFileDescriptor tlv.Tag = 0x82
	tagAccessRules    tlv.Tag = 0x8C

	linearVariableFile = 0x04 // ISO 7816-4: a working EF of records of any size
	dataCoding         = 0x21 // proprietary writes, data units of one byte
)

var accessRules = []byte{0x07, 0xA1, 0xC2, 0x00}

// File is a file of records that DGI 0062 creates (CPS A.5).
type File struct {
	SFI int
	// Size is the number of data bytes in the file.
	Size int
	// Records and RecordSize are both 0, or bound the records.
	Records, RecordSize int
	// AccessRules spells out Table A-28 for a card that does not imply it.
	AccessRules bool
}

// FCP returns the file's control parameters (CPS Table A-27).
func (f File) FCP() ([]byte, error) {
	switch {
	case f.SFI < 1 || f.SFI > MaxSFI:
		return nil, fmt.Errorf("a file's sfi is 1 to %d, not %d", MaxSFI, f.SFI)
	case f.Size < 1 || f.Size > math.MaxUint16:
		return nil, fmt.Errorf("a file's size is 1 to %d bytes, not %d", math.MaxUint16, f.Size)
	case (f.Records == 0) != (f.RecordSize == 0):
		return nil, errors.New("give a file both its number of records and their size, or neither")
	case f.Records < 0 || f.Records > math.MaxUint8 || f.RecordSize < 0 || f.RecordSize > MaxRecordSize:
		return nil, fmt.Errorf("a file has up to %d records of up to %d bytes", math.MaxUint8, MaxRecordSize)
	}
	descriptor := []byte{linearVariableFile, dataCoding}
	if f.Records > 0 {
		descriptor = append(descriptor, 0, byte(f.RecordSize), byte(f.Records))
	}
	fcp := tlv.Encode(tagFileSize, binary.BigEndian.AppendUint16(nil, uint16(f.Size)))
	fcp = tlv.Append(fcp, tagFileDescriptor, descriptor)
	fcp = tlv.Append(fcp, TagSFI, []byte{byte(f.SFI)})
	if f.AccessRules {
		fcp = tlv.Append(fcp, tagAccessRules, accessRules)
	}
	return tlv.Encode(TagFCP, fcp), nil
}
