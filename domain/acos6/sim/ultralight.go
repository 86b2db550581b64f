package sim

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/apdu"
)

const (
	pageSize       = 4
	pageLocks      = 0x02
	pageOTP        = 0x03
	pageMoreLocks  = 0x28
	pageFirstGuard = 0x2A
	pageGuardMode  = 0x2B
	pageKey        = 0x2C
	pages          = 0x30

	nativeRead     = 0x30
	nativeWrite    = 0xA2
	nativeAuth     = 0x1A
	nativeContinue = 0xAF
	nativeACK      = 0x0A
)

// Framing is a set of ways in which a reader passes native commands on.
type Framing uint8

// The framings.
const (
	// ACR122 is the ACR122U's pseudo-APDU around PN532 commands.
	ACR122 Framing = 1 << iota
	// PCSC is the transparent session of PC/SC part 3.
	PCSC
)

// Ultralight is a virtual MIFARE Ultralight C, seen through a contactless reader.
type Ultralight struct {
	framings Framing
	random   io.Reader
	memory   []byte
	ram      ultralightSession
}

type ultralightSession struct {
	// halted is a card that refused a command, and is silent until a reset.
	halted, authenticated, transparent bool
	// secret is RndB, and sent its cryptogram, between the two passes.
	secret, sent []byte
}

// NewUltralight returns a factory-fresh card in a reader that knows the framings.
func NewUltralight(random io.Reader, framings Framing) *Ultralight {
	const maker, cascadeTag, internal = 0x04, 0x88, 0x48
	u := draw(random, 6)
	c := &Ultralight{framings: framings, random: random, memory: make([]byte, pages*pageSize)}
	copy(c.memory, []byte{maker, u[0], u[1], cascadeTag ^ maker ^ u[0] ^ u[1], u[2], u[3], u[4], u[5], u[2] ^ u[3] ^ u[4] ^ u[5], internal})
	c.page(pageFirstGuard)[0] = pages
	copy(c.memory[pageKey*pageSize:], "BREAKMEIFYOUCAN!")
	return c
}

// Reset implements [apdu.Card].
func (c *Ultralight) Reset() error {
	c.ram = ultralightSession{}
	return nil
}

// ATR implements [apdu.Card]: what PC/SC part 3 makes up for this card.
func (c *Ultralight) ATR() []byte {
	return []byte{0x3B, 0x8F, 0x80, 0x01, 0x80, 0x4F, 0x0C, 0xA0, 0, 0, 0x03, 0x06, 0x03, 0x00, 0x3A, 0, 0, 0, 0, 0x51}
}

type ultralightMemory struct {
	Chip  string `json:"chip"`
	Pages []byte `json:"pages"`
}

// MarshalBinary implements encoding.BinaryMarshaler.
func (c *Ultralight) MarshalBinary() ([]byte, error) {
	return json.Marshal(ultralightMemory{"ultralight-c", c.memory})
}

// UnmarshalBinary implements encoding.BinaryUnmarshaler.
func (c *Ultralight) UnmarshalBinary(state []byte) error {
	var rom ultralightMemory
	if err := json.Unmarshal(state, &rom); err != nil {
		return fmt.Errorf("read the card's state: %w", err)
	}
	if rom.Chip != "ultralight-c" || len(rom.Pages) != pages*pageSize {
		return fmt.Errorf("the state is not that of an Ultralight C: %w", errDamaged)
	}
	c.memory = rom.Pages
	return c.Reset()
}

// Transmit implements [apdu.Card], as the reader.
func (c *Ultralight) Transmit(raw []byte) ([]byte, error) {
	cmd, ok := parseT0(raw)
	switch {
	case !ok:
		return answer(nil, apdu.WrongLength), nil
	case cmd.cla != 0xFF:
		return answer(nil, apdu.UnknownClass), nil
	case cmd.ins == 0xCA && cmd.p1 == 0:
		return answer(slices.Concat(c.memory[:3], c.page(1)), apdu.OK), nil
	case cmd.ins == 0x00 && c.framings&ACR122 != 0:
		return answer(c.viaPN532(cmd.data)), nil
	case cmd.ins == 0xC2 && c.framings&PCSC != 0:
		return answer(c.viaSession(cmd), apdu.OK), nil
	}
	return answer(nil, apdu.NotSupported), nil
}

func (c *Ultralight) viaPN532(frame []byte) ([]byte, apdu.Status) {
	const timeout, garbled = 0x01, 0x02
	native, through := bytes.CutPrefix(frame, []byte{0xD4, 0x42})
	if !through {
		var exchange bool
		if native, exchange = bytes.CutPrefix(frame, []byte{0xD4, 0x40, 0x01}); !exchange {
			return nil, apdu.AuthFailed
		}
	}
	head := []byte{0xD5, frame[1] + 1}
	reply := c.native(native)
	switch {
	case reply == nil:
		return append(head, timeout), apdu.OK
	case len(reply) > 1:
		return slices.Concat(head, []byte{0}, reply), apdu.OK
	case through:
		// A four-bit acknowledgement has no CRC, which only D4 40 expects.
		return append(head, garbled), apdu.OK
	}
	return append(head, 0), apdu.OK
}

func (c *Ultralight) viaSession(cmd command) []byte {
	failed := func(status apdu.Status) []byte { return object(0xC0, []byte{1, status.SW1(), status.SW2()}) }
	done := object(0xC0, []byte{0, 0x90, 0})
	objects, ok := split(cmd.data)
	switch {
	case !ok || len(objects) != 1:
		return failed(apdu.WrongLength)
	case cmd.p2 == 0 && (objects[0].tag == 0x81 || objects[0].tag == 0x82):
		c.ram.transparent = objects[0].tag == 0x81
		return done
	case cmd.p2 != 1 || objects[0].tag != 0x95 || !c.ram.transparent:
		return failed(apdu.NotSupported)
	}
	reply := c.native(objects[0].value)
	if reply == nil {
		const noAnswer = 0x6401
		return failed(noAnswer)
	}
	return slices.Concat(done, object(0x96, []byte{0, 0}), object(0x97, reply))
}

// native runs a command of the card itself. Nil is a refusal.
func (c *Ultralight) native(cmd []byte) []byte {
	secret := c.ram.secret
	c.ram.secret = nil
	var reply []byte
	switch {
	case c.ram.halted || len(cmd) < 2:
	case cmd[0] == nativeRead && len(cmd) == 2:
		reply = c.read(int(cmd[1]))
	case cmd[0] == nativeWrite && len(cmd) == 2+pageSize:
		reply = c.write(int(cmd[1]), cmd[2:])
	case cmd[0] == nativeAuth && len(cmd) == 2:
		c.ram.authenticated, c.ram.secret = false, draw(c.random, block)
		c.ram.sent = c.key().encrypt(c.ram.secret)
		reply = slices.Concat([]byte{nativeContinue}, c.ram.sent)
	case cmd[0] == nativeContinue && len(cmd) == 1+2*block && secret != nil:
		token := c.key().decryptCBC(c.ram.sent, cmd[1:])
		if c.ram.authenticated = same(token[block:], rotated(secret)); c.ram.authenticated {
			reply = slices.Concat([]byte{0}, c.key().encryptCBC(lastBlock(cmd), rotated(token[:block])))
		}
	}
	c.ram.halted = reply == nil
	return reply
}

func (c *Ultralight) page(n int) []byte { return c.memory[n*pageSize:][:pageSize] }

// key is stored with each half reversed.
func (c *Ultralight) key() desKey {
	key := bytes.Clone(c.memory[pageKey*pageSize:])
	slices.Reverse(key[:block])
	slices.Reverse(key[block:])
	return key
}

// open is the number of pages that need no further authentication.
func (c *Ultralight) open() int {
	if c.ram.authenticated {
		return pages
	}
	return min(pages, int(c.page(pageFirstGuard)[0]))
}

// read returns four pages, and wraps around where reading must stop.
func (c *Ultralight) read(page int) []byte {
	limit := pageKey
	if c.page(pageGuardMode)[0]&1 == 0 {
		limit = min(limit, c.open())
	}
	if page >= limit {
		return nil
	}
	return slices.Concat(c.page(page), c.page((page+1)%limit), c.page((page+2)%limit), c.page((page+3)%limit))
}

// write honours the lock bits of pages 3 to 15. Lock and OTP bits never clear.
func (c *Ultralight) write(page int, data []byte) []byte {
	locks := c.page(pageLocks)[2:]
	if page < pageLocks || page >= c.open() || (page >= pageOTP && page < 16 && locks[page/8]&(1<<(page%8)) != 0) {
		return nil
	}
	for i, b := range data {
		switch {
		case page == pageLocks && i < 2:
		case page == pageLocks || page == pageOTP || page == pageMoreLocks:
			c.page(page)[i] |= b
		default:
			c.page(page)[i] = b
		}
	}
	return []byte{nativeACK}
}
