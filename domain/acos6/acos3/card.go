// Package acos3 is the host's side of ACOS3 and ACOS2 cards: their files, codes
// and keys, and a [Purse] whose keys stay in an ACOS6-SAM. It expects
// [apdu.FollowUp] beneath it, with [acos6.CardDialect].
package acos3

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
)

// FactoryCode is the issuer code of a new card.
const FactoryCode = "ACOSTEST"

const class = 0x80

// The system files.
const (
	fileChip        acos6.FileID = 0xFF00
	fileMaker       acos6.FileID = 0xFF01
	fileSettings    acos6.FileID = 0xFF02
	fileSecurity    acos6.FileID = 0xFF03
	fileDefinitions acos6.FileID = 0xFF04
	fileAccount     acos6.FileID = 0xFF05
	fileAccountKeys acos6.FileID = 0xFF06
)

// Assumed bits: two in byte 0 of file FF01, and the one in file FF02 that ends
// personalisation.
const (
	makerLongInquiry   = 0x40
	makerCountFromOne  = 0x20
	personalisationBit = 0x80
)

// Card is an opened ACOS3 or ACOS2 card.
type Card struct {
	apdu.Card
	Serial []byte
	// ACOS2 is a card without GET CARD INFO.
	ACOS2 bool
	// Settings are file FF02 as it was read, or last written.
	Settings Settings

	firstRecord byte
	longInquiry bool
}

// MatchesATR reports whether atr is that of an ACOS3 or ACOS2 card.
func MatchesATR(atr []byte) bool {
	return len(atr) == 19 && slices.Equal(atr[:2], []byte{0x3B, 0xBE}) && slices.Equal(atr[5:8], []byte{0x41, 0x01, 0x38})
}

// Open reads what any reader may know about a card. It spends no try.
func Open(card apdu.Card) (*Card, error) {
	c := &Card{Card: card}
	maker, err := c.readSystem(fileMaker, 1)
	if errors.Is(err, apdu.RecordNotFound) {
		c.firstRecord = 1
		maker, err = c.ReadRecord(0, 1)
	}
	if err != nil {
		return nil, err
	}
	if (maker[0]&makerCountFromOne != 0) != (c.firstRecord == 1) {
		return nil, fmt.Errorf("%w: file FF01 contradicts how the card numbers its records", apdu.ErrMalformed)
	}
	c.longInquiry = maker[0]&makerLongInquiry != 0
	c.Serial, err = wire.Ask(c, apdu.Command{CLA: class, INS: 0x14, Ne: acos6.BlockSize}, acos6.BlockSize)
	if _, c.ACOS2 = apdu.StatusOf(err); c.ACOS2 {
		c.Serial, err = c.readSystem(fileChip, acos6.BlockSize)
	}
	if err != nil {
		return nil, err
	}
	settings, err := c.readSystem(fileSettings, 4)
	if err != nil {
		return nil, err
	}
	c.Settings = Settings{Options(settings[0]), Access(settings[1]), settings[2], settings[3]&personalisationBit != 0}
	return c, nil
}

func (c *Card) readSystem(id acos6.FileID, size int) ([]byte, error) {
	if err := c.Select(id); err != nil {
		return nil, err
	}
	return c.ReadRecord(0, size)
}

// Through returns the same card behind a secure channel.
func (c *Card) Through(channel apdu.Card) *Card {
	secure := *c
	secure.Card = channel
	return &secure
}

// Select makes a file current. The card answers 90xx or 91xx.
func (c *Card) Select(id acos6.FileID) error {
	err := wire.Do(c, apdu.Command{CLA: class, INS: 0xA4, Data: id.Bytes()})
	if status, refused := apdu.StatusOf(err); refused && status.SW1()&^1 == 0x90 {
		return nil
	}
	return err
}

// ReadRecord reads from a record of the current file. Records count from 0
// here, however the card counts them.
func (c *Card) ReadRecord(record byte, size int) ([]byte, error) {
	return c.read(size, func(_, offset byte) apdu.Command {
		return apdu.Command{CLA: class, INS: 0xB2, P1: record + c.firstRecord, P2: offset}
	})
}

// ReadBinary reads from the start of the current binary file.
func (c *Card) ReadBinary(size int) ([]byte, error) {
	return c.read(size, func(p1, p2 byte) apdu.Command { return apdu.Command{CLA: class, INS: 0xB0, P1: p1, P2: p2} })
}

func (c *Card) read(size int, at func(p1, p2 byte) apdu.Command) ([]byte, error) {
	var data []byte
	err := wire.EachChunk(0, size, func(p1, p2 byte, from, to int) error {
		command := at(p1, p2)
		command.Ne = to - from
		piece, err := wire.Ask(c, command, command.Ne)
		data = append(data, piece...)
		return err
	})
	return data, err
}

// WriteRecord writes to a record of the current file, counting from 0.
func (c *Card) WriteRecord(record byte, data []byte) error {
	return wire.EachChunk(0, len(data), func(_, offset byte, from, to int) error {
		return wire.Do(c, apdu.Command{CLA: class, INS: 0xD2, P1: record + c.firstRecord, P2: offset, Data: data[from:to]})
	})
}

// WriteBinary writes to the start of the current binary file.
func (c *Card) WriteBinary(data []byte) error {
	return wire.EachChunk(0, len(data), func(p1, p2 byte, from, to int) error {
		return wire.Do(c, apdu.Command{CLA: class, INS: 0xD0, P1: p1, P2: p2, Data: data[from:to]})
	})
}

// Code is one of a card's secret codes: 1 to 5 are the application codes.
type Code byte

// The other codes.
const (
	PIN        Code = 6
	IssuerCode Code = 7
)

// Secret names the code in errors.
func (c Code) Secret() acos6.Secret {
	switch c {
	case PIN:
		return acos6.HolderPIN
	case IssuerCode:
		return "issuer code"
	}
	return acos6.Secret(fmt.Sprintf("application code %d", c))
}

// Submit presents an 8-byte code, encrypted if the settings say so. A wrong
// one is an [acos6.DeniedError].
func (c *Card) Submit(code Code, value []byte) error {
	return code.Secret().Check(wire.Do(c, apdu.Command{CLA: class, INS: 0x20, P1: byte(code), Data: value}))
}

// ChangePIN replaces the PIN, which must have been submitted.
func (c *Card) ChangePIN(value []byte) error {
	return wire.Do(c, apdu.Command{CLA: class, INS: 0x24, Data: value})
}

// Challenge implements [acos6.Partner].
func (c *Card) Challenge() ([]byte, error) {
	return wire.Ask(c, apdu.Command{CLA: class, INS: 0x84, Ne: acos6.BlockSize}, acos6.BlockSize)
}

// Answer implements [acos6.Partner].
func (c *Card) Answer(token []byte) ([]byte, error) {
	proof, err := wire.Ask(c, apdu.Command{CLA: class, INS: 0x82, Data: token}, acos6.BlockSize)
	return proof, acos6.TerminalKey.Check(err)
}

// Clear erases a card that is not personalised yet. It needs the issuer code.
func (c *Card) Clear() error { return wire.Do(c, apdu.Command{CLA: class, INS: 0x30}) }
