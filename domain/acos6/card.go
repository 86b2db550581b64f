// Package acos6 is the host's side of the ACOS6-SAM and of ACOS6 client cards.
// Section numbers are those of the ACOS6-SAM reference manual.
//
// [Card] has the commands of section 6 and [SAM] adds those of section 7. Both
// expect [apdu.FollowUp] beneath them, with [SAMDialect] or [CardDialect].
// Mutual authentication gives a [Session], whose secure channels are cards
// again:
//
//	session, err := acos6.Authenticate(card.Partner(pair), cardKey, terminalKey, random)
//	secure := acos6.Card{Card: session.Encrypted(card)}
package acos6

import (
	"encoding/binary"
	"fmt"
	"slices"

	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
)

const (
	// BlockSize is the length of serial numbers, challenges and DES blocks.
	BlockSize = 8
	// KeySize is the length of a 3DES key.
	KeySize = 16
	// MACSize is the length of every MAC on the wire.
	MACSize = 4

	classACOS = 0x80
	// noData as Ne sends P3 = 00.
	noData = 256
)

// Card is an ACOS6 card or SAM.
type Card struct{ apdu.Card }

// Reference names a PIN or a key: its number, from 1 to 31, with [Local] set
// for one in the current DF and clear for one in the MF.
type Reference byte

// Local is the bit of a [Reference] that means the current DF.
const Local Reference = 0x80

func (c Card) info(what, index byte, size int) ([]byte, error) {
	return wire.Ask(c, apdu.Command{CLA: classACOS, INS: 0x14, P1: what, P2: index, Ne: size}, size)
}

// Serial returns the chip's unique number (6.18).
func (c Card) Serial() ([]byte, error) { return c.info(0x00, 0, BlockSize) }

// ID returns the issuer's six bytes from the header block (6.18).
func (c Card) ID() ([]byte, error) { return c.info(0x04, 0, 6) }

// Revision returns the operating system's version, as in "4.07" (6.18).
func (c Card) Revision() (string, error) {
	version, err := c.info(0x06, 0, BlockSize)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%X.%02X", version[5], version[6]), nil
}

// MemoryKB returns the size of the EEPROM (6.18).
func (c Card) MemoryKB() (int, error) { return c.count(0x05) }

// count asks for a number that comes as the status word 90xx.
func (c Card) count(what byte) (int, error) {
	_, err := c.info(what, 0, 0)
	if status, refused := apdu.StatusOf(err); refused && status.SW1() == 0x90 {
		return int(status.SW2()), nil
	}
	return 0, err
}

// Header is the address of a field in the card header block (3.2).
type Header uint16

// The fields.
const (
	HeaderID        Header = 0xEEC0
	HeaderFuse      Header = 0xEEC7
	HeaderNumbering Header = 0xEECB
	HeaderFlags     Header = 0xEEF0
)

// Flags are the special functions of Table 2. A set bit turns one on.
type Flags byte

// The special functions.
const (
	// InjectionOnly closes an activated key file to all but Get Key and Set Key.
	InjectionOnly Flags = 0x80
	// ProtectMasters lets Get Key give only diversified keys.
	ProtectMasters Flags = 0x40
	// AllowDeactivation lets Deactivate Card mend the fuse.
	AllowDeactivation Flags = 0x20
)

// ReadHeader reads the header block, which is open only while there is no MF.
func (c Card) ReadHeader(field Header, size int) ([]byte, error) {
	address := binary.BigEndian.AppendUint16(nil, uint16(field))
	return wire.Ask(c, apdu.Command{INS: 0xB0, P1: address[0], P2: address[1], Ne: size}, size)
}

// WriteHeader writes the header block, which is open only while there is no MF.
func (c Card) WriteHeader(field Header, value []byte) error {
	address := binary.BigEndian.AppendUint16(nil, uint16(field))
	return wire.Do(c, apdu.Command{INS: 0xD6, P1: address[0], P2: address[1], Data: value})
}

// WriteFlags turns on the given special functions, and the others off.
func (c Card) WriteFlags(on Flags) error { return c.WriteHeader(HeaderFlags, []byte{^byte(on)}) }

// ActivateCard blows the life cycle fuse (6.9). Unless [AllowDeactivation] is
// on, that is for ever.
func (c Card) ActivateCard() error { return wire.Do(c, apdu.Command{INS: 0x44, P1: 0x01}) }

// DeactivateCard mends the fuse (6.10).
func (c Card) DeactivateCard() error { return wire.Do(c, apdu.Command{INS: 0x04, P1: 0x01}) }

// Clear erases a card whose fuse is whole (6.20).
func (c Card) Clear() error { return wire.Do(c, apdu.Command{CLA: classACOS, INS: 0x30}) }

// Fused reads from the answer to the last reset whether the fuse is blown
// (Table 4). A card with a customised ATR does not say.
func (c Card) Fused() (fused, known bool) {
	const stage, personalisation = 16, 0x02
	atr := c.ATR()
	if !MatchesATR(atr) {
		return false, false
	}
	return atr[stage]&personalisation == 0, true
}

// MatchesATR reports whether atr is the default one of an ACOS6 card or SAM (3.4).
func MatchesATR(atr []byte) bool {
	return len(atr) == 19 && slices.Equal(atr[:2], []byte{0x3B, 0xBE}) && slices.Equal(atr[5:7], []byte{0x41, 0x03})
}

// IsSAM tells a SAM from a client card, whose ATR is the same: only a SAM
// knows Diversify. The probe loads an IV of zeros, and spends no counter.
func (c Card) IsSAM() (bool, error) {
	err := SAM{Card: c}.LoadIV(make([]byte, BlockSize))
	status, refused := apdu.StatusOf(err)
	if err != nil && !refused {
		return false, err
	}
	return status != apdu.UnknownCommand && status != apdu.UnknownClass, nil
}
