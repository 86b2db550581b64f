package sim

import (
	"bytes"
	"encoding/binary"
	"maps"
	"math"

	"samdesk/domain/apdu"
)

// The tags of Tables 1 and 2.
const (
	tagPurseID         = 1
	tagCurrency        = 2
	tagMaxTransactions = 3
	tagMaxBalance      = 4
	tagMaxDebit        = 5
	tagBank            = 6
	tagAgent           = 7
	tagNumber          = 14
	tagBalance         = 15
	tagPINCounter      = 16
	tagStatus          = 17
)

func isParameter(tag byte) bool { return tag >= tagPurseID && tag <= tagAgent }
func isVariable(tag byte) bool  { return tag >= tagNumber && tag <= tagStatus }

// parameters holds the values of Table 1 by tag. An undefined one is empty.
type parameters map[byte][]byte

func (p parameters) number(tag byte) int {
	if len(p[tag]) != 2 {
		return 0
	}
	return int(binary.BigEndian.Uint16(p[tag]))
}

// inRange checks a parameter's length and value against Table 1.
func inRange(tag byte, value []byte) bool {
	switch n := len(value); tag {
	case tagPurseID:
		return n == 4
	case tagMaxBalance, tagMaxDebit:
		return n == 2 && binary.BigEndian.Uint16(value) <= math.MaxInt16
	case tagBank:
		return n == 0 || n == 16
	case tagAgent:
		return n == 0 || (n >= 5 && n <= 16)
	default:
		return n == 2
	}
}

// adopt makes the parameters the purse's if they are consistent (3.2.4).
func (p *instance) adopt(proposed parameters) apdu.Response {
	for tag := byte(tagPurseID); tag <= tagMaxDebit; tag++ {
		if len(proposed[tag]) == 0 {
			return refuse(apdu.WrongData)
		}
	}
	if p.Number > proposed.number(tagMaxTransactions) || p.Balance > proposed.number(tagMaxBalance) {
		return refuse(apdu.WrongData)
	}
	p.Parameters = proposed
	return answer()
}

// storeData is STORE DATA as sent to the application (5.6).
func (c *Card) storeData(command apdu.Command) apdu.Response {
	switch {
	case c.memory.Variant == OP21 || c.memory.Purse.personalised():
		return refuse(apdu.WrongState)
	case c.access() < adminAccess:
		return refuse(apdu.NotAuthorised)
	default:
		return c.personalise(command.Data)
	}
}

func (c *Card) personalise(data []byte) apdu.Response {
	proposed := parameters{}
	for len(data) > 0 {
		if len(data) < 2 || len(data) < 2+int(data[1]) {
			return refuse(inconsistentTLV)
		}
		tag, value := data[0], data[2:2+int(data[1])]
		if isVariable(tag) {
			return refuse(apdu.NotSupported)
		}
		if !isParameter(tag) || !inRange(tag, value) {
			return refuse(apdu.WrongData)
		}
		proposed[tag], data = bytes.Clone(value), data[2+len(value):]
	}
	// The keys and the PIN are mandatory too (4.2).
	p := c.memory.Purse
	if c.memory.PIN.Digits == "" || (c.memory.Variant != OP21 && (len(p.Keys) < len(accessOfSet) || p.InitialKeys)) {
		return refuse(apdu.WrongData)
	}
	return p.adopt(proposed)
}

func dataHeader(p1, tag byte) bool { return p1 == 0x02 && (isParameter(tag) || isVariable(tag)) }

func dataLength(c *Card, command apdu.Command) int { return 1 + len(c.value(command.P2)) }

func (c *Card) value(tag byte) []byte {
	switch p := c.memory.Purse; tag {
	case tagNumber:
		return word(p.Number)
	case tagBalance:
		return word(p.Balance)
	case tagPINCounter:
		return []byte{c.memory.PIN.Left}
	case tagStatus:
		return []byte{c.administrativeStatus()}
	default:
		return p.Parameters[tag]
	}
}

// getData is GET DATA (5.15). The bank information is private (3.2.1): only an
// administration terminal reads it, through its secure channel.
func (c *Card) getData(command apdu.Command) apdu.Response {
	if command.P2 == tagBank && c.access() < adminAccess {
		return refuse(apdu.NotAuthorised)
	}
	value := c.value(command.P2)
	return answer([]byte{byte(len(value))}, value)
}

// putData is PUT DATA (5.16).
func (c *Card) putData(command apdu.Command) apdu.Response {
	p, tag := c.memory.Purse, command.P2
	switch {
	case !p.personalised():
		return refuse(apdu.WrongState)
	case c.access() < adminAccess:
		return refuse(apdu.NotAuthorised)
	case isVariable(tag), tag == tagPurseID, tag == tagCurrency && p.Balance != 0:
		return refuse(apdu.NotSupported)
	case !inRange(tag, command.Data):
		return refuse(apdu.WrongData)
	}
	proposed := maps.Clone(p.Parameters)
	proposed[tag] = bytes.Clone(command.Data)
	return p.adopt(proposed)
}
