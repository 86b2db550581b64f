package acos3

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/money"
)

// Options are the option register.
type Options byte

// The options.
const (
	HasAccount Options = 1 << iota
	TripleDES
	PINChanges
	DebitNeedsMAC
	DebitNeedsPIN
	DebitRevocable
	// TransactionsNeedSession is TRNS_AUT, and InquiriesNeedSession INQ_AUT.
	TransactionsNeedSession
	InquiriesNeedSession
)

// Access is a set of codes. As a file's rule it needs the PIN and the issuer
// code if it names them, and any one of the application codes that it names.
type Access byte

// The rules that name no code.
const (
	Free  Access = 0x00
	Never Access = 0x01
)

// Access returns the set with just this code.
func (c Code) Access() Access { return 1 << c }

// Settings are the first record of file FF02. They take effect at a reset.
type Settings struct {
	Options Options
	// Encrypted lists the codes that travel under the session key.
	Encrypted Access
	UserFiles byte
	// Personalised is for ever: it freezes the settings and hides the keys.
	Personalised bool
}

// Has reports whether an option is on.
func (s Settings) Has(option Options) bool { return s.Options&option != 0 }

// The methods below need the issuer code, and send keys and codes in clear.

func (c *Card) writeSystem(id acos6.FileID, records map[byte][]byte) error {
	if err := c.Select(id); err != nil {
		return err
	}
	for record := range byte(0xFF) {
		if data, ok := records[record]; ok {
			if err := c.WriteRecord(record, data); err != nil {
				return err
			}
		}
	}
	return nil
}

// WriteSettings writes the settings and resets the card, so the issuer code
// must be submitted again.
func (c *Card) WriteSettings(s Settings) error {
	record := []byte{byte(s.Options), byte(s.Encrypted), s.UserFiles, 0}
	if s.Personalised {
		record[3] = personalisationBit
	}
	if err := c.writeSystem(fileSettings, map[byte][]byte{0: record}); err != nil {
		return err
	}
	c.Settings = s
	return c.Reset()
}

// HidesKeys reports whether the card refuses to read out its codes and keys.
// The issuer code is the most that anyone can present.
func (c *Card) HidesKeys() (bool, error) {
	files := []acos6.FileID{fileSecurity}
	if c.Settings.Has(HasAccount) {
		files = append(files, fileAccountKeys)
	}
	for _, id := range files {
		if _, err := c.readSystem(id, 1); !errors.Is(err, apdu.NotAuthorised) {
			return false, err
		}
	}
	return true, nil
}

// WriteCode sets an 8-byte code.
func (c *Card) WriteCode(code Code, value []byte) error {
	record := 4 + byte(code)
	if code >= PIN {
		record = byte(IssuerCode - code)
	}
	return c.writeSystem(fileSecurity, map[byte][]byte{record: value})
}

func halves(key keys.Secret) (left, right []byte, err error) {
	if key.Size() != acos6.KeySize {
		return nil, nil, fmt.Errorf("an ACOS3 key has %d bytes, not %d", acos6.KeySize, key.Size())
	}
	value := key.Bytes()
	return value[:acos6.BlockSize], value[acos6.BlockSize:], nil
}

// WriteSessionKeys sets the card key and the terminal key.
func (c *Card) WriteSessionKeys(card, terminal keys.Secret) error {
	cardLeft, cardRight, err := halves(card)
	if err != nil {
		return err
	}
	terminalLeft, terminalRight, err := halves(terminal)
	if err != nil {
		return err
	}
	return c.writeSystem(fileSecurity, map[byte][]byte{2: cardLeft, 3: terminalLeft, 12: cardRight, 13: terminalRight})
}

// AccountKey is one of the purse's keys.
type AccountKey byte

// The account keys.
const (
	DebitKey AccountKey = iota
	CreditKey
	CertifyKey
	RevokeKey
	accountKeys
)

// WriteAccountKey sets a purse key. Under 3DES the right halves come first.
func (c *Card) WriteAccountKey(which AccountKey, key keys.Secret) error {
	left, right, err := halves(key)
	if err != nil {
		return err
	}
	records := map[byte][]byte{byte(which): left}
	if c.Settings.Has(TripleDES) {
		records = map[byte][]byte{byte(which): right, byte(which + accountKeys): left}
	}
	return c.writeSystem(fileAccountKeys, records)
}

// MaxAmount is the most that a purse's three bytes hold.
const MaxAmount money.Amount = 1<<24 - 1

func threeBytes(amount money.Amount) [3]byte {
	return [3]byte{byte(amount >> 16 & 0xFF), byte(amount >> 8 & 0xFF), byte(amount & 0xFF)}
}

// OpenAccount writes an empty purse.
func (c *Card) OpenAccount(id uint32, maximum money.Amount) error {
	if maximum < 0 || maximum > MaxAmount {
		return fmt.Errorf("a purse holds at most %d minor units, not %d", MaxAmount, maximum)
	}
	// The checksum is the sum of type, balance and counter, plus 1.
	zero, checked, limit := make([]byte, 4), []byte{0, 0, 1, 0}, threeBytes(maximum)
	return c.writeSystem(fileAccount, map[byte][]byte{
		0: zero, 1: checked, 2: zero, 3: checked, 4: append(limit[:], 0), 5: binary.BigEndian.AppendUint32(nil, id), 6: zero, 7: zero,
	})
}

// File is a user file's definition.
type File struct {
	ID acos6.FileID
	// Size is for a binary file; RecordSize and Records are for the other kind.
	Size                uint16
	RecordSize, Records byte
	Read, Write         Access
	// SecureRead and SecureWrite demand secure messaging.
	SecureRead, SecureWrite bool
}

// DefineFiles lays out the user files, as many as the settings announce.
func (c *Card) DefineFiles(files []File) error {
	const binaryFile, secureRead, secureWrite = 0x80, 0x40, 0x20
	records := map[byte][]byte{}
	for i, f := range files {
		shape, flags := []byte{f.RecordSize, f.Records}, byte(0)
		if f.Size > 0 {
			shape, flags = binary.BigEndian.AppendUint16(nil, f.Size), binaryFile
		}
		if f.SecureRead {
			flags |= secureRead
		}
		if f.SecureWrite {
			flags |= secureWrite
		}
		records[byte(i&0xFF)] = slices.Concat(shape, []byte{byte(f.Read), byte(f.Write)}, f.ID.Bytes(), []byte{flags})
	}
	return c.writeSystem(fileDefinitions, records)
}
