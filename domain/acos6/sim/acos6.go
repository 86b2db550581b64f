package sim

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/apdu"
)

// The card header block (3.2): its address, and offsets within it.
const (
	headerAddress = 0xEEC0
	headerSize    = 0x40
	cardIDSize    = 6
	atATRLength   = 0x06
	atFuse        = 0x07
	atNumbering   = 0x0B
	atATR         = 0x10
	atFlags       = 0x30
	maxATR        = 32

	countFromOne = 0x20
	// A special function is on when its bit is 0.
	flagInjectionOnly = 0x80
	flagProtectMaster = 0x40
	flagDeactivate    = 0x20
)

// ACOS6 is a virtual ACOS6-SAM or ACOS6 client card.
type ACOS6 struct {
	isSAM  bool
	random io.Reader
	rom    acos6Memory
	ram    acos6Session
}

// acos6Memory is what the card keeps without power.
type acos6Memory struct {
	Chip   string `json:"chip"`
	Serial []byte `json:"serial"`
	Header []byte `json:"header"`
	// Files are in the order of their creation, the MF first.
	Files []*file `json:"files"`
}

// acos6Session is what a reset clears.
type acos6Session struct {
	outbox
	df, ef *file
	// record is the current record's index, or noRecord.
	record int
	// verified and authenticated hold PIN and key references.
	verified, authenticated map[byte]bool
	// challenge is the last one given out, until it is used.
	challenge []byte
	channel   channel
	engine    engine
}

// NewSAM returns a factory-fresh ACOS6-SAM.
func NewSAM(random io.Reader) *ACOS6 { return newACOS6(random, "acos6-sam") }

// NewACOS6 returns a factory-fresh ACOS6 client card: the SAM's file system,
// authentication and Set Key, without the commands of section 7.
func NewACOS6(random io.Reader) *ACOS6 { return newACOS6(random, "acos6") }

func newACOS6(random io.Reader, chip string) *ACOS6 {
	c := &ACOS6{isSAM: chip == "acos6-sam", random: random}
	c.rom = acos6Memory{Chip: chip, Serial: draw(random, block), Header: filled(headerSize)}
	c.restart()
	return c
}

// Reset implements [apdu.Card].
func (c *ACOS6) Reset() error {
	c.restart()
	return nil
}

func (c *ACOS6) restart() {
	c.ram = acos6Session{df: c.mf(), record: noRecord, verified: map[byte]bool{}, authenticated: map[byte]bool{}}
	c.ram.engine.iv = zeroIV()
}

// ATR implements [apdu.Card] (3.4).
func (c *ACOS6) ATR() []byte {
	if n := int(c.rom.Header[atATRLength]); n > 0 && n <= maxATR {
		return bytes.Clone(c.rom.Header[atATR : atATR+n])
	}
	var stage byte = 0x02
	if c.fused() {
		stage = 0x00
	}
	return []byte{0x3B, 0xBE, 0x95, 0, 0, 0x41, 0x03, 0, 0, 0, 0, 0, 0, 0, 0, 0, stage, 0x90, 0x00}
}

func (c *ACOS6) fused() bool           { return c.rom.Header[atFuse] != erased }
func (c *ACOS6) special(bit byte) bool { return c.rom.Header[atFlags]&bit == 0 }

// MarshalBinary implements encoding.BinaryMarshaler.
func (c *ACOS6) MarshalBinary() ([]byte, error) { return json.Marshal(c.rom) }

// UnmarshalBinary implements encoding.BinaryUnmarshaler.
func (c *ACOS6) UnmarshalBinary(state []byte) error {
	var rom acos6Memory
	if err := json.Unmarshal(state, &rom); err != nil {
		return fmt.Errorf("read the card's state: %w", err)
	}
	if rom.Chip != c.rom.Chip {
		return fmt.Errorf("the state is not that of an %s card", c.rom.Chip)
	}
	if len(rom.Serial) != block || len(rom.Header) != headerSize {
		return errDamaged
	}
	for i, f := range rom.Files {
		if f == nil || !f.sound() || (i == 0) != (f.FDB == fdbMF) || f.Parent >= i || (i > 0 && f.Parent < 0) {
			return errDamaged
		}
	}
	c.rom = rom
	c.restart()
	return nil
}

var errDamaged = errors.New("the card's state is damaged")

// instruction is one line of Table 24.
type instruction struct {
	run func(*ACOS6, command) ([]byte, apdu.Status)
	// classes are the plain classes that it accepts.
	classes []byte
	traits  trait
}

type trait uint8

const (
	// isoOut answers at once, not through GET RESPONSE.
	isoOut trait = 1 << iota
	// takesMAC may come under SM-MAC (Table 21).
	takesMAC
	// neverWrapped may not come under SM-ENC (5.6).
	neverWrapped
	// samOnly is in section 7.
	samOnly
	// needsDF is refused without a current DF that is in service.
	needsDF
)

var (
	iso    = []byte{classISO}
	acos   = []byte{classACOS}
	either = []byte{classISO, classACOS}
)

var instructions = map[byte]instruction{
	0xE0: {(*ACOS6).createFile, iso, takesMAC},
	0xA4: {(*ACOS6).selectFile, either, 0},
	0xB0: {(*ACOS6).readBinary, iso, isoOut | takesMAC},
	0xD6: {(*ACOS6).updateBinary, iso, takesMAC},
	0xD0: {(*ACOS6).updateBinary, iso, takesMAC}, // as 11.1 spells it
	0xB2: {(*ACOS6).readRecord, either, isoOut | takesMAC | needsDF},
	0xDC: {(*ACOS6).updateRecord, either, takesMAC | needsDF},
	0xD2: {(*ACOS6).updateRecord, either, takesMAC | needsDF},
	0xE2: {(*ACOS6).appendRecord, iso, takesMAC | needsDF},
	0x44: {(*ACOS6).activate, iso, takesMAC},
	0x04: {(*ACOS6).deactivate, iso, takesMAC},
	0xE6: {(*ACOS6).terminateDF, iso, takesMAC},
	0xE8: {(*ACOS6).terminateEF, iso, takesMAC},
	0xE4: {(*ACOS6).deleteFile, iso, takesMAC},
	0x84: {(*ACOS6).getChallenge, either, isoOut | neverWrapped},
	0x82: {(*ACOS6).authenticate, either, neverWrapped | needsDF},
	0x20: {(*ACOS6).verify, either, needsDF},
	0x24: {(*ACOS6).changeCode, either, needsDF},
	0x14: {(*ACOS6).cardInfo, acos, isoOut},
	0x30: {(*ACOS6).clearCard, acos, neverWrapped},
	0xDA: {(*ACOS6).setKey, acos, needsDF},
	0x88: {(*ACOS6).generateKey, acos, samOnly | needsDF},
	0x72: {(*ACOS6).diversify, acos, samOnly | needsDF},
	0x74: {(*ACOS6).encrypt, acos, samOnly | needsDF},
	0x76: {(*ACOS6).decrypt, acos, samOnly | needsDF},
	0x78: {(*ACOS6).prepareAuthentication, acos, samOnly | needsDF | neverWrapped},
	0x7A: {(*ACOS6).verifyAuthentication, acos, samOnly | needsDF | neverWrapped},
	0x7C: {(*ACOS6).verifyInquiry, acos, samOnly | needsDF},
	0x7E: {(*ACOS6).prepareTransaction, acos, samOnly | needsDF},
	0x70: {(*ACOS6).verifyCertificate, acos, samOnly | needsDF},
	0xCA: {(*ACOS6).getKey, acos, samOnly | needsDF},
}

// Transmit implements [apdu.Card].
func (c *ACOS6) Transmit(raw []byte) ([]byte, error) { return answer(c.receive(raw)), nil }

func (c *ACOS6) receive(raw []byte) ([]byte, apdu.Status) {
	cmd, ok := parseT0(raw)
	if !ok {
		return nil, apdu.WrongLength
	}
	protection := cmd.cla &^ classACOS
	if protection != 0 && protection != classSMMAC && protection != classSMENC {
		return nil, apdu.UnknownClass
	}
	if cmd.ins == insGetResponse {
		if protection != 0 {
			return nil, swNoSM
		}
		return c.ram.fetch(cmd)
	}
	c.ram.pending = nil
	in, known := instructions[cmd.ins]
	switch {
	case !known || (in.traits&samOnly != 0 && !c.isSAM):
		return nil, apdu.UnknownCommand
	case !slices.Contains(in.classes, cmd.cla&classACOS):
		return nil, apdu.UnknownClass
	case protection == classSMMAC && in.traits&takesMAC == 0, protection == classSMENC && in.traits&neverWrapped != 0:
		return nil, swNoSM
	}
	run := func(plain command) ([]byte, apdu.Status) { return c.execute(in, plain) }
	switch {
	case protection == classSMMAC:
		return c.ram.channel.serveMAC(cmd, in.traits&isoOut != 0, run)
	case protection == classSMENC:
		return c.ram.post(c.ram.channel.serveENC(cmd, run))
	case in.traits&isoOut != 0:
		return run(cmd)
	}
	return c.ram.post(run(cmd))
}

func (c *ACOS6) execute(in instruction, cmd command) ([]byte, apdu.Status) {
	if in.traits&samOnly == 0 {
		c.ram.engine.iv = zeroIV() // 7.2
	}
	switch {
	case (in.traits&isoOut != 0 && len(cmd.data) > 0) || (in.traits&isoOut == 0 && len(cmd.data) != cmd.p3):
		return nil, apdu.WrongLength
	case in.traits&needsDF != 0 && c.ram.df == nil:
		return nil, swNoSelection
	case in.traits&needsDF != 0 && c.ram.df.blocked():
		return nil, swFileBlocked
	case !c.expandedAllows(cmd):
		return nil, apdu.NotAuthorised
	}
	return in.run(c, cmd)
}

// cardInfo is 6.18.
func (c *ACOS6) cardInfo(cmd command) ([]byte, apdu.Status) {
	const eepromKB = 64
	children := c.children(c.ram.df)
	var info []byte
	switch {
	case cmd.p1 == 0x02 && int(cmd.p2) < len(children):
		info = children[cmd.p2].summary()
	case cmd.p2 != 0:
		return nil, apdu.WrongData
	case cmd.p1 == 0x00:
		info = c.rom.Serial
	case cmd.p1 == 0x01:
		return nil, apdu.OK | low(len(children))
	case cmd.p1 == 0x04:
		info = c.rom.Header[:cardIDSize]
	case cmd.p1 == 0x05:
		return nil, apdu.OK | eepromKB
	case cmd.p1 == 0x06 && c.isSAM:
		info = []byte("ACOS\x06\x04\x07\x40")
	case cmd.p1 == 0x06:
		info = []byte("ACOS\x06\x03\x07\x40")
	default:
		return nil, apdu.WrongData
	}
	if !cmd.asks(len(info)) {
		return nil, apdu.WrongLength
	}
	return info, apdu.OK
}

// clearCard is 6.20.
func (c *ACOS6) clearCard(cmd command) ([]byte, apdu.Status) {
	switch {
	case cmd.p1 != 0 || cmd.p2 != 0:
		return nil, apdu.WrongParameters
	case cmd.p3 != 0:
		return nil, apdu.WrongLength
	case c.fused():
		return nil, apdu.UnexplainedFault
	}
	c.rom.Header, c.rom.Files = filled(headerSize), nil
	c.restart()
	return nil, apdu.OK
}
