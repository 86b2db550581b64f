package wdcmc

import (
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// Access is a byte of "Security Access Condition": the highest and the lowest
// security state that may pass.
type Access byte

// The conditions that Samdesk uses.
const (
	Always             Access = 0xF0
	AfterAuthenticated Access = 0xF1
	Never              Access = 0xEF
)

// Authenticate proves that the host knows an external authentication key
// ("External Authentication (Perso)"). A wrong key costs one try.
func (s *SAM) Authenticate(id byte, key keys.Key) error {
	challenge, err := s.GetChallenge()
	if err != nil {
		return err
	}
	cryptogram, err := authenticationCryptogram(key, challenge)
	if err != nil {
		return err
	}
	return s.guarded(Key00, func() error {
		_, err := send(s.Card, apdu.Command{INS: insAuthenticate, P2: id, Data: cryptogram}, 0)
		return err
	})
}

// FCI is the file control information of "Create File".
type FCI []byte

// DirectoryFCI describes a DF.
func DirectoryFCI(space uint16, create, erase Access, name []byte) FCI {
	return append(FCI{0x38, byte(space >> 8), byte(space), byte(create), byte(erase), 0xFF, 0xFF, 0xFF}, name...)
}

// KeyFileFCI describes a directory's key file, which must be its first file.
func KeyFileFCI(space uint16, appendKeys Access) FCI {
	return FCI{0x3F, byte(space >> 8), byte(space), 0x00, byte(appendKeys), 0xFF, 0xFF}
}

// BinaryFCI describes a binary EF.
func BinaryFCI(size uint16, read, write Access) FCI {
	return FCI{0x28, byte(size >> 8), byte(size), byte(read), byte(write), 0xFF, 0xFF}
}

// RecordFCI describes an EF of fixed-length records.
func RecordFCI(records, length byte, read, write Access) FCI {
	return FCI{0x2A, records, length, byte(read), byte(write), 0xFF, 0xFF}
}

// CreateFile creates a file in the current directory ("Create File"). An EF's
// SFI is the low five bits of its identifier.
func (s *SAM) CreateFile(id uint16, fci FCI) error {
	return s.do(insCreateFile, byte(id>>8), byte(id), fci)
}

const (
	uploadKey   = 0x01
	externalKey = 0x39
)

// ExternalKey is an external authentication key with its header.
type ExternalKey struct {
	Use, Modify Access
	// Following is the security state that the key leads to.
	Following byte
	Tries     byte
	Value     keys.Secret
}

// UploadKey adds a key to the current directory, in clear ("Write Key").
func (s *SAM) UploadKey(id byte, k ExternalKey) error {
	header := []byte{externalKey, byte(k.Use), byte(k.Modify), k.Following, k.Tries<<4 | k.Tries}
	return s.do(insWriteKey, uploadKey, id, slices.Concat(header, k.Value.Bytes()))
}

// RenewKey gives an external authentication key a new value, which travels
// under key 00 ("Write Key").
func (s *SAM) RenewKey(id byte, value, key00 keys.Secret) error {
	c, err := s.renewal(id, value, key00)
	if err == nil {
		_, err = send(s.Card, c, 0)
	}
	return err
}

// renewal makes the command of [SAM.RenewKey], which must be the next one sent.
func (s *SAM) renewal(id byte, value, key00 keys.Secret) (apdu.Command, error) {
	c := apdu.Command{CLA: claSecure, INS: insWriteKey, P1: externalKey, P2: id}
	challenge, err := s.GetChallenge()
	if err == nil {
		c.Data, err = sealKeyData(key00, challenge, []byte{c.CLA, c.INS, c.P1, c.P2}, value.Bytes())
	}
	return c, err
}
