package sim

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/apdu"
)

// The option register, byte 0 of file FF02.
const (
	optionAccount = 1 << iota
	optionTripleDES
	optionChangePIN
	optionDebitMAC
	optionDebitPIN
	optionRevoke
	optionTransactionSession
	optionInquirySession
)

// Byte 0 of file FF01.
const (
	makerFuse         = 0x80
	makerLongInquiry  = 0x40
	makerCountFromOne = 0x20
)

// Codes are numbered as their bits in an access byte: 1 to 5 are AC1 to AC5.
const (
	codePIN    = 6
	codeIssuer = 7
)

// The error counters: one for each code, the terminal key's, and one for each
// account key.
const (
	counterTerminal = 0
	counterAccount  = 8
	counters        = counterAccount + accountKeys
	maxFailures     = 8
)

// ACOS3Model is how a card leaves the factory.
type ACOS3Model struct {
	// ACOS2 has no GET CARD INFO: its serial number is read from file FF00.
	ACOS2 bool
	// LongInquiry makes the inquiry's MAC cover both terminal references.
	LongInquiry bool
	// CountFromOne numbers records from 1.
	CountFromOne bool
}

// ACOS3 is a virtual ACOS3 or ACOS2 card.
type ACOS3 struct {
	random io.Reader
	rom    acos3Memory
	ram    acos3Session
}

type acos3Memory struct {
	Chip string `json:"chip"`
	// System holds the files FF00 to FF06, and User all user files in a row.
	System   [systemFiles][]byte `json:"system"`
	User     []byte              `json:"user"`
	Failures [counters]int       `json:"failures"`
}

type acos3Session struct {
	outbox
	// File FF02 takes effect at a reset.
	options, encrypted byte
	userFiles          int
	personalised       bool

	selected  int
	submitted byte
	challenge []byte
	channel   channel
	// wrapped says that the pending answer is under secure messaging.
	wrapped bool
}

// NewACOS3 returns a factory-fresh card, whose issuer code is ACOSTEST.
func NewACOS3(random io.Reader, model ACOS3Model) *ACOS3 {
	c := &ACOS3{random: random, rom: acos3Memory{Chip: "acos3"}}
	for i, layout := range systemLayouts {
		c.rom.System[i] = make([]byte, layout.size*layout.records)
	}
	version := "ACOS\x03\x01\x17\x20"
	if model.ACOS2 {
		c.rom.Chip, version = "acos2", "ACOS\x02\x01\x00\x08"
	}
	copy(c.rom.System[fileChip], append(draw(random, block), version...))
	c.rom.System[fileMaker][0] = makerFuse
	if model.LongInquiry {
		c.rom.System[fileMaker][0] |= makerLongInquiry
	}
	if model.CountFromOne {
		c.rom.System[fileMaker][0] |= makerCountFromOne
	}
	c.wipe()
	return c
}

func (c *ACOS3) wipe() {
	for _, contents := range c.rom.System[filePersonalisation:] {
		clear(contents)
	}
	copy(c.code(codeIssuer), "ACOSTEST")
	c.rom.User, c.rom.Failures = nil, [counters]int{}
	c.restart()
}

func (c *ACOS3) restart() {
	const personalisationBit = 0x80
	settings := c.rom.System[filePersonalisation]
	c.ram = acos3Session{
		options: settings[0], encrypted: settings[1], userFiles: min(int(settings[2]), maxUserFiles),
		personalised: settings[3]&personalisationBit != 0, selected: noFile,
	}
}

// Reset implements [apdu.Card].
func (c *ACOS3) Reset() error {
	c.restart()
	return nil
}

// ATR implements [apdu.Card]. It shows file FF02 and the card's stage.
func (c *ACOS3) ATR() []byte {
	var stage byte = 0x02
	if c.ram.personalised {
		stage = 0x00
	}
	return slices.Concat([]byte{0x3B, 0xBE, 0x11, 0, 0, 0x41, 0x01, 0x38}, c.rom.System[filePersonalisation][:8], []byte{stage, 0x90, 0x00})
}

// MarshalBinary implements encoding.BinaryMarshaler.
func (c *ACOS3) MarshalBinary() ([]byte, error) { return json.Marshal(c.rom) }

// UnmarshalBinary implements encoding.BinaryUnmarshaler.
func (c *ACOS3) UnmarshalBinary(state []byte) error {
	var rom acos3Memory
	if err := json.Unmarshal(state, &rom); err != nil {
		return fmt.Errorf("read the card's state: %w", err)
	}
	if rom.Chip != c.rom.Chip {
		return fmt.Errorf("the state is not that of an %s card", c.rom.Chip)
	}
	for i, layout := range systemLayouts {
		if len(rom.System[i]) != layout.size*layout.records {
			return errDamaged
		}
	}
	c.rom = rom
	c.restart()
	return nil
}

var acos3Instructions = map[byte]func(*ACOS3, command) ([]byte, apdu.Status){
	0x20: (*ACOS3).submitCode, 0x24: (*ACOS3).changePIN, 0x84: (*ACOS3).startSession, 0x82: (*ACOS3).authenticate,
	0xA4: (*ACOS3).selectFile, 0xB2: (*ACOS3).read, 0xB0: (*ACOS3).read, 0xD2: (*ACOS3).write, 0xD0: (*ACOS3).write,
	0xE4: (*ACOS3).inquire, insCredit: (*ACOS3).credit, insDebit: (*ACOS3).debit, insRevoke: (*ACOS3).revoke,
	0x14: (*ACOS3).cardInfo, 0x30: (*ACOS3).clearCard,
}

// Transmit implements [apdu.Card].
func (c *ACOS3) Transmit(raw []byte) ([]byte, error) { return answer(c.receive(raw)), nil }

func (c *ACOS3) receive(raw []byte) ([]byte, apdu.Status) {
	cmd, ok := parseT0(raw)
	if !ok {
		return nil, apdu.WrongLength
	}
	// 9.8 fetches a secure answer with class 00.
	if cmd.ins == insGetResponse && (cmd.cla == classACOS || (cmd.cla == classISO && c.ram.wrapped)) {
		return c.ram.fetch(cmd)
	}
	c.ram.pending, c.ram.wrapped = nil, cmd.cla == classACOS|classSMENC
	run, known := acos3Instructions[cmd.ins]
	switch {
	case cmd.cla != classACOS && !c.ram.wrapped:
		return nil, apdu.UnknownClass
	case !known:
		return nil, apdu.UnknownCommand
	case c.ram.wrapped && (cmd.ins == 0x84 || cmd.ins == 0x82):
		return nil, swNoSM
	case c.ram.wrapped:
		return c.ram.post(c.ram.channel.serveENC(cmd, func(plain command) ([]byte, apdu.Status) { return run(c, plain) }))
	case len(cmd.data) > 0:
		return c.ram.post(run(c, cmd))
	}
	return run(c, cmd)
}

func (c *ACOS3) has(option byte) bool { return c.ram.options&option != 0 }

func (c *ACOS3) cardInfo(cmd command) ([]byte, apdu.Status) {
	chip := bytes.Clone(c.rom.System[fileChip])
	switch {
	case c.rom.Chip == "acos2":
		return nil, apdu.UnknownCommand
	case !cmd.asks(block):
		return nil, apdu.WrongLength
	case cmd.p1 == 0x00 && cmd.p2 == 0:
		return chip[:block], apdu.OK
	case cmd.p1 == 0x06 && cmd.p2 == 0:
		return chip[block:], apdu.OK
	}
	return nil, apdu.WrongParameters
}

func (c *ACOS3) clearCard(command) ([]byte, apdu.Status) {
	if c.ram.personalised || c.ram.submitted&(1<<codeIssuer) == 0 {
		return nil, apdu.NotAuthorised
	}
	c.wipe()
	return nil, apdu.OK
}
