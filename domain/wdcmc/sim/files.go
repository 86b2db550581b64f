package sim

import (
	"encoding/binary"
	"slices"

	"samdesk/domain/apdu"
)

const (
	mfID = 0x3F00

	directoryFile = 0x38
	binaryFile    = 0x28
	fixedRecords  = 0x2A
	varyingRecord = 0x2C
	cyclicRecords = 0x2E
	keyFileType   = 0x3F
	// protection is the two bits of a file type that ask for secure messaging.
	protection = 0xC0

	maxDepth        = 3
	maxRecordLength = 178
	headerSpace     = 16
)

type directory struct {
	ID            uint16
	Name          []byte
	Parent, Depth int
	// Space is what is still free.
	Space   int
	Create  byte
	KeyFile *keyFile
	Files   []file
}

type file struct {
	ID                     uint16
	Type, SFI, Read, Write byte
	Content                []byte
	// A record file holds SAM keys or PINs, as far as its space goes.
	Space int
	Keys  []samKey
	PINs  []pin
}

func (s *SAM) current() *directory { return &s.memory.Directories[s.directory] }

// allows applies "Security Access Condition".
func (s *SAM) allows(access byte) bool {
	high, low := access>>4, access&0x0F
	switch {
	case s.free:
		return true
	case high == 0:
		return s.mfRegister >= low
	}
	return s.dfRegister >= low && s.dfRegister <= high
}

func (s *SAM) setRegister(following byte) {
	if s.dfRegister = following & 0x0F; s.directory == 0 {
		s.mfRegister = s.dfRegister
	}
}

// find returns the first element that matches, or nil.
func find[E any](list []E, matches func(E) bool) *E {
	if i := slices.IndexFunc(list, matches); i >= 0 {
		return &list[i]
	}
	return nil
}

func (s *SAM) fileByID(id uint16) *file {
	return find(s.current().Files, func(f file) bool { return f.ID == id })
}

func (s *SAM) fileBySFI(sfi byte) *file {
	return find(s.current().Files, func(f file) bool { return f.SFI == sfi })
}

func (s *SAM) selectFile(c apdu.Command) reply {
	const byName = 0x04
	if status := format(c.P1 == 0 || c.P1 == byName, c.P1 == byName || len(c.Data) == 2); status != apdu.OK {
		return refuse(status)
	}
	matches := func(_ int, d directory) bool { return len(d.Name) > 0 && slices.Equal(d.Name, c.Data) }
	if c.P1 != byName {
		id := binary.BigEndian.Uint16(c.Data)
		if s.fileByID(id) != nil {
			s.file = &id
			return answer(nil)
		}
		matches = func(i int, d directory) bool {
			return d.ID == id && (i == 0 || i == s.directory || i == s.current().Parent || d.Parent == s.directory)
		}
	}
	for i, d := range s.memory.Directories {
		if matches(i, d) {
			s.enter(i)
			return answer(nil)
		}
	}
	return refuse(apdu.NotFound)
}

func (s *SAM) enter(index int) {
	s.directory, s.file, s.dfRegister, s.application = index, nil, 0, application{}
	if s.free = s.current().KeyFile == nil; index == 0 {
		s.dfRegister = s.mfRegister
	}
}

// binaryTarget finds the file and offset that P1 and P2 name.
func (s *SAM) binaryTarget(c apdu.Command) (*file, int, apdu.Status) {
	var target *file
	offset := int(c.P2)
	switch {
	case c.P1&0x80 != 0:
		target = s.fileBySFI(c.P1 & maxSFI)
	case s.file == nil:
		return nil, 0, noCurrentFile
	default:
		target, offset = s.fileByID(*s.file), int(c.P1)<<8|offset
	}
	switch {
	case target == nil:
		return nil, 0, apdu.NotFound
	case target.Type&^protection != binaryFile:
		return nil, 0, wrongFileType
	}
	return target, offset, apdu.OK
}

func (s *SAM) readBinary(c apdu.Command) reply {
	target, offset, status := s.binaryTarget(c)
	switch {
	case status != apdu.OK:
		return refuse(status)
	case !s.allows(target.Read):
		return refuse(apdu.NotAuthorised)
	}
	return readRange(target.Content, offset, c.Ne)
}

// updateBinary refuses a file that asks for secure messaging, whose form the
// manual does not give.
func (s *SAM) updateBinary(c apdu.Command) reply {
	target, offset, status := s.binaryTarget(c)
	switch {
	case status != apdu.OK:
		return refuse(status)
	case !s.allows(target.Write) || target.Type&protection != 0:
		return refuse(apdu.NotAuthorised)
	case offset+len(c.Data) > len(target.Content):
		return refuse(wrongOffset)
	}
	copy(target.Content[offset:], c.Data)
	return answer(nil)
}

// createFile is "Create File". The length of the data tells its forms apart.
func (s *SAM) createFile(c apdu.Command) reply {
	const shortForm, longForm, minDirectory, maxDirectory = 7, 12, 13, 24
	id, d := uint16(c.P1)<<8|uint16(c.P2), c.Data
	isDirectory := len(d) >= minDirectory && len(d) <= maxDirectory && d[0] == directoryFile
	switch {
	case !isDirectory && len(d) != shortForm && len(d) != longForm:
		return refuse(apdu.WrongLength)
	case !s.allows(s.current().Create):
		return refuse(apdu.NotAuthorised)
	case len(d) == shortForm && d[0] == keyFileType:
		return s.createKeyFile(int(binary.BigEndian.Uint16(d[1:])), d[4])
	case s.current().KeyFile == nil:
		return refuse(apdu.WrongState)
	case isDirectory:
		return s.createDirectory(directory{ID: id, Space: int(binary.BigEndian.Uint16(d[1:])), Create: d[3], Name: slices.Clone(d[8:])})
	case len(d) == longForm:
		return s.createEF(file{ID: binary.BigEndian.Uint16(d), Type: d[4], SFI: d[7], Read: d[9], Write: d[10]}, d[5], d[6])
	}
	return s.createEF(file{ID: id, Type: d[0], SFI: c.P2 & maxSFI, Read: d[3], Write: d[4]}, d[1], d[2])
}

func (s *SAM) exists(id uint16) bool {
	return id == mfID || s.fileByID(id) != nil || slices.ContainsFunc(s.memory.Directories,
		func(d directory) bool { return d.ID == id && d.Parent == s.directory })
}

// allot takes space from the current directory.
func (s *SAM) allot(space int) bool {
	if space+headerSpace > s.current().Space {
		return false
	}
	s.current().Space -= space + headerSpace
	return true
}

func (s *SAM) createKeyFile(space int, appendRight byte) reply {
	switch {
	case s.current().KeyFile != nil:
		return refuse(apdu.WrongParameters)
	case !s.allot(space):
		return refuse(apdu.NoSpace)
	}
	s.current().KeyFile = &keyFile{Space: space - keyFileReserve, Append: appendRight}
	return answer(nil)
}

func (s *SAM) createDirectory(d directory) reply {
	d.Parent, d.Depth = s.directory, s.current().Depth+1
	switch {
	case s.exists(d.ID):
		return refuse(apdu.WrongParameters)
	case d.Depth > maxDepth:
		return refuse(apdu.WrongData)
	case !s.allot(d.Space):
		return refuse(apdu.NoSpace)
	}
	s.memory.Directories = append(s.memory.Directories, d)
	return answer(nil)
}

// createEF reads the two size bytes as a space, or as records and their length.
func (s *SAM) createEF(f file, size1, size2 byte) reply {
	f.Space = int(size1)<<8 | int(size2)
	switch f.Type &^ protection {
	case binaryFile, varyingRecord:
	case fixedRecords, cyclicRecords:
		if size1 < 2 || size1 == 0xFF || size2 == 0 || size2 > maxRecordLength {
			return refuse(apdu.WrongData)
		}
		f.Space = int(size1) * int(size2)
	default:
		return refuse(apdu.WrongData)
	}
	switch {
	case s.exists(f.ID):
		return refuse(apdu.WrongParameters)
	case !s.allot(f.Space):
		return refuse(apdu.NoSpace)
	case f.Type&^protection == binaryFile:
		f.Content = make([]byte, f.Space)
	}
	s.current().Files = append(s.current().Files, f)
	return answer(nil)
}

// recordFile returns the record file with an SFI, or nil.
func (s *SAM) recordFile(sfi byte) *file {
	if f := s.fileBySFI(sfi); f != nil && f.Type&^protection != binaryFile {
		return f
	}
	return nil
}
