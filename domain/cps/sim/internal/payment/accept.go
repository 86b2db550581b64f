package payment

import (
	"bytes"
	"encoding/binary"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/tlv"
)

const checkValueSize = 3

// Accept checks one clear data grouping and stores it in dgis. It answers 6A88
// for a grouping that the application does not know (CPS 5.4.2.3).
func Accept(dgis map[uint16][]byte, id uint16, value []byte) apdu.Status {
	status := apdu.OK
	switch {
	case id == dgiFiles || id == dgiInternal:
		// These two may come several times (CPS Table A-18, A.5).
		value = slices.Concat(dgis[id], value)
		if _, ok := parseFiles(value); id == dgiFiles && !ok {
			status = apdu.WrongData
		}
	case isRecord(id):
		status = roomFor(dgis, id, len(value))
	case id == dgiKeys:
		status = wellFormed(len(value) >= 16 && len(value)%8 == 0 && checkValuesMatch(value, dgis[dgiCheckValues]))
	case id == dgiCheckValues:
		status = wellFormed(len(value) > 0 && len(value)%checkValueSize == 0 && checkValuesMatch(dgis[dgiKeys], value))
	case id&0xFFF0 == dgiPIN:
		status = wellFormed(len(value) == pinBlockSize || len(value) == 2*pinBlockSize)
	case id&0xFFF0 == dgiPINTries:
		status = wellFormed(len(value) == 2)
	case id == dgiCommon, id == 0x7FFF, id>>8 == dgiProcessing>>8,
		id >= 0x8101 && id <= 0x8106, id >= 0x8201 && id <= 0x8205, id >= 0x8301 && id <= 0x8305:
	default:
		status = apdu.DataNotFound
	}
	if status == apdu.OK {
		dgis[id] = bytes.Clone(value)
	}
	return status
}

func wellFormed(ok bool) apdu.Status {
	if ok {
		return apdu.OK
	}
	return apdu.WrongData
}

// checkValuesMatch compares keys with their check values once both are there.
func checkValuesMatch(values, checks []byte) bool {
	return values == nil || checks == nil || !firstKey(values, checks).IsZero()
}

// firstKey returns the key for cryptograms. A real application is installed
// for one cipher and key size; this one takes those that fit the check values,
// and without check values takes keys of odd parity for DES.
func firstKey(values, checks []byte) keys.Secret {
	shapes := []struct {
		algorithm keys.Algorithm
		size      int
	}{{keys.TDES, 16}, {keys.AES, 16}, {keys.AES, 24}, {keys.AES, 32}}
	for _, shape := range shapes {
		fits := len(values) >= shape.size
		if checks == nil {
			// Up to three keys, and less than a block of padding.
			fits = fits && len(values) < 3*shape.size+16 && (shape.algorithm == keys.AES || keys.HasOddParity(values[:shape.size]))
		}
		for i := 0; fits && i < len(checks)/checkValueSize; i++ {
			fits = len(values) >= (i+1)*shape.size && hasCheckValue(shape.algorithm, values[i*shape.size:][:shape.size], checks[i*checkValueSize:])
		}
		if fits {
			return keys.Must(shape.algorithm, values[:shape.size])
		}
	}
	return keys.Secret{}
}

func hasCheckValue(algorithm keys.Algorithm, value, checks []byte) bool {
	kcv, err := keys.KCV(keys.Must(algorithm, value))
	return err == nil && bytes.HasPrefix(checks, kcv)
}

// file is what an FCP allows (CPS Table A-27). A bound of 0 is none.
type file struct{ size, recordSize, records int }

func parseFiles(data []byte) (map[byte]file, bool) {
	const tagSize, tagDescriptor = 0x80, 0x82
	list, err := tlv.Parse(data)
	files := map[byte]file{}
	for _, fcp := range list {
		size, _ := fcp.Children.Find(tagSize)
		descriptor, _ := fcp.Children.Find(tagDescriptor)
		sfi, _ := fcp.Children.Find(tagSFI)
		d := descriptor.Value
		if fcp.Tag != tagFCP || len(size.Value) != 2 || (len(d) != 2 && len(d) != 5) || len(sfi.Value) != 1 {
			return nil, false
		}
		if _, twice := files[sfi.Value[0]]; twice || sfi.Value[0] == 0 || sfi.Value[0] > maxSFI {
			return nil, false
		}
		f := file{size: int(binary.BigEndian.Uint16(size.Value))}
		if len(d) == 5 {
			f.recordSize, f.records = int(binary.BigEndian.Uint16(d[2:])), int(d[4])
		}
		files[sfi.Value[0]] = f
	}
	return files, err == nil
}

// roomFor checks a record against its file. A card that was sent no file
// structure makes room as records come (CPS 5.3).
func roomFor(dgis map[uint16][]byte, id uint16, size int) apdu.Status {
	files, _ := parseFiles(dgis[dgiFiles])
	if len(files) == 0 {
		return apdu.OK
	}
	f, ok := files[byte(id>>8)]
	if !ok {
		return apdu.DataNotFound
	}
	used := size
	for other, record := range dgis {
		if other>>8 == id>>8 && other != id {
			used += len(record)
		}
	}
	if used > f.size || f.records > 0 && (int(byte(id)) > f.records || size > f.recordSize) {
		return apdu.NoSpace
	}
	return apdu.OK
}
