package cps

import (
	"errors"
	"fmt"

	"samdesk/domain/keys"
	"samdesk/domain/scp"
	"samdesk/domain/tlv"
)

// The codes of ENC's encryption type and of CMODE (Tables 3-5 and 3-10).
const (
	codeCBC = 0x10
	codeECB = 0x11
)

const severalLevels = 0xFF

// pdi is the personalisation device instructions as a file has them (Table 3-12).
type pdi struct {
	Instructions
	// encrypted is ENC's groupings, which all have the type for cipher.
	encrypted []ID
	cipher    keys.Algorithm
	random    []byte
}

// usualMode is the mode of a card's DEK, and of a transport key that names none.
func usualMode(algorithm keys.Algorithm) byte {
	if algorithm == keys.AES {
		return codeCBC
	}
	return codeECB
}

func (p pdi) write(b *builder) {
	b.part("L-ORDER", 2, func() {
		for i, order := range p.Order {
			b.add(byte(i+1), order.Position)
			b.part("ORDER", 1, func() { b.ids(order.DGIs) })
		}
	})
	b.part("L-VERCNTL", 2, func() { b.ids(p.MayReject) })
	b.part("L-ENC", 2, func() {
		for _, id := range p.encrypted {
			b.add(byte(id>>8), byte(id), usualMode(p.cipher))
		}
	})
	b.value("L-RANDOM", 2, p.random)
	b.part("L-GROUP", 2, func() {
		for i, group := range p.Groups {
			b.add(byte(i + 1))
			b.part("GROUP", 1, func() { b.ids(group) })
		}
	})
	p.writeLevels(b)
	b.add(asByte(p.UpdateCPLC))
}

// writeLevels is Table 3-7. A single level is one byte, unless it needs LASTSCS.
func (p pdi) writeLevels(b *builder) {
	last := len(p.Levels) - 1
	if last > 0 {
		b.add(severalLevels)
		b.number("NBSECLEV", 1, len(p.Levels))
	}
	for i, set := range p.Levels {
		if b.add(byte(set.Level)); i < last {
			b.number("NBDGI", 2, len(set.DGIs))
			b.ids(set.DGIs)
		}
	}
	if last > 0 || p.LeaveOpen {
		b.add(asByte(p.LeaveOpen))
	}
}

func asByte(flag bool) byte {
	if flag {
		return 1
	}
	return 0
}

func readPDI(c *cursor) (p pdi) {
	for orders := c.part("L-ORDER", 2); orders.more(); {
		orders.byte("ORDER")
		position := orders.byte("ORDER")
		list := orders.part("ORDER", 1)
		p.Order = append(p.Order, Order{Position: position, DGIs: list.ids("ORDER", -1)})
	}
	list := c.part("L-VERCNTL", 2)
	p.MayReject = list.ids("VERCNTL", -1)
	for enc := c.part("L-ENC", 2); enc.more(); {
		p.readEncrypted(&enc)
	}
	p.random = c.part("L-RANDOM", 2).data
	for groups := c.part("L-GROUP", 2); groups.more(); {
		groups.byte("GROUP")
		list := groups.part("GROUP", 1)
		p.Groups = append(p.Groups, list.ids("GROUP", -1))
	}
	p.Levels = readLevels(c)
	if len(c.data) > 1 {
		p.LeaveOpen = c.flag("LASTSCS")
	}
	p.UpdateCPLC = c.byte("UPDATE-CPLC") != 0
	c.end("L-PDI")
	return p
}

func (p *pdi) readEncrypted(c *cursor) {
	id, cipher := ID(c.number("ENC", 2)), keys.TDES
	if readMode(c, "ENC") == codeCBC {
		cipher = keys.AES
	}
	if p.cipher != "" && p.cipher != cipher {
		c.refuse("ENC", 1, errors.New("it mixes the encryption types of SCP02 and SCP03"))
	}
	p.encrypted, p.cipher = append(p.encrypted, id), cipher
}

func readMode(c *cursor, field string) byte {
	mode := c.byte(field)
	if mode != codeCBC && mode != codeECB {
		c.refuse(field, 1, fmt.Errorf("%02X is neither 11 (ECB) nor 10 (CBC)", mode))
	}
	return mode
}

func readLevels(c *cursor) []LevelSet {
	count := 1
	if c.more() && c.data[0] == severalLevels {
		c.byte("SECLEV")
		if count = c.number("NBSECLEV", 1); count == 0 {
			c.refuse("NBSECLEV", 1, errors.New("it must be at least 1"))
		}
	}
	levels := make([]LevelSet, count)
	for i := range levels {
		if levels[i].Level = scp.Level(c.byte("SECLEV")); !levels[i].Level.Valid() {
			c.refuse("SECLEV", 1, fmt.Errorf("%s is not a security level", levels[i].Level))
		}
		if i < count-1 {
			levels[i].DGIs = c.ids("SECLEV", c.number("NBDGI", 2))
		}
	}
	return levels
}

// An [Expectation] in POINTER is this mark and then these objects.
const (
	pointerMark = "SDX1"

	tagExpectedKeyData    = 0x81
	tagExpectedCryptogram = 0x82
	tagExpectedRecords    = 0x83
	tagExpectedDigest     = 0x84
	tagExpectedPAN        = 0x85
	tagExpectedPSN        = 0x86
)

func (e Expectation) write(b *builder) {
	var objects []byte
	if e.KeyData != nil {
		objects = tlv.Append(objects, tagExpectedKeyData, e.KeyData)
	}
	for _, cryptogram := range e.Cryptograms {
		objects = tlv.Append(objects, tagExpectedCryptogram, cryptogram)
	}
	if e.Digest != nil {
		var records builder
		records.ids(e.Records)
		objects = tlv.Append(tlv.Append(objects, tagExpectedRecords, records.data), tagExpectedDigest, e.Digest)
	}
	if e.PAN != nil {
		objects = tlv.Append(tlv.Append(objects, tagExpectedPAN, e.PAN), tagExpectedPSN, e.PSN)
	}
	if objects != nil {
		b.add(append([]byte(pointerMark), objects...)...)
	}
}

// readExpectation ignores a POINTER that is another system's.
func readExpectation(c cursor) (e Expectation) {
	if len(c.data) < len(pointerMark) || string(c.take("POINTER", len(pointerMark))) != pointerMark {
		return e
	}
	for c.more() {
		switch tag, value := c.object("POINTER"); tag {
		case tagExpectedKeyData:
			e.KeyData = value.data
		case tagExpectedCryptogram:
			e.Cryptograms = append(e.Cryptograms, value.data)
		case tagExpectedRecords:
			e.Records = value.ids("POINTER", -1)
		case tagExpectedDigest:
			e.Digest = value.data
		case tagExpectedPAN:
			e.PAN = value.data
		case tagExpectedPSN:
			e.PSN = value.data
		}
	}
	return e
}

// object reads a BER-TLV object, and returns a cursor over its value.
func (c *cursor) object(field string) (tlv.Tag, cursor) {
	object, rest, err := tlv.Read(c.data)
	if err != nil {
		c.failAt(c.offset, field, err)
	}
	c.take(field, len(c.data)-len(rest))
	return object.Tag, cursor{object.Value, c.offset - int64(len(object.Value)), c.fault}
}
