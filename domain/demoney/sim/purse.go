package sim

import (
	"encoding/binary"
	"slices"

	"samdesk/domain/apdu"
)

// The key set numbers, which 5.8 leaves to the implementation.
const (
	debitSet  = 0x01
	creditSet = 0x02
	adminSet  = 0x03
)

var accessOfSet = map[byte]access{debitSet: debitAccess, creditSet: creditAccess, adminSet: adminAccess}

// instance is the persistent data of an installed Demoney (3.2).
type instance struct {
	AID        []byte
	Selectable bool
	// Keys are the application's own key sets. OP-2.1 has none.
	Keys map[byte]*keySet
	// InitialKeys says that the administration set is still the one made at
	// installation, which does not count as defined (5.4).
	InitialKeys bool
	Parameters  parameters
	Number      int
	Balance     int
	LogSize     int
	// Log holds the records that are not void, newest first.
	Log [][recordSize]byte
}

// personalised follows the note in 5.6.
func (p *instance) personalised() bool { return len(p.Parameters[tagPurseID]) > 0 }

var purseCommands = map[byte]instruction{
	insSelect: {header: header(0x04), lc: lc(5, 16), le: selectLength, run: (*Card).selectPurse},
	0x50: {
		header: func(p1, p2 byte) bool { return accessOfSet[p1] != public && p2 == 0x01 },
		lc:     lc(8, 8), le: le(28), run: (*Card).purseInitializeUpdate,
	},
	insExternalAuthenticate: {
		header: func(p1, p2 byte) bool { return (p1 == levelCMAC || p1 == levelRMAC) && p2 == 0 },
		lc:     lc(8, 8), run: (*Card).purseExternalAuthenticate,
	},
	0xD8: {
		absent: []Variant{OP21},
		header: func(p1, p2 byte) bool { return accessOfSet[p1] != public && p2 == 0x81 },
		lc:     lc(67, 67), le: le(10), run: (*Card).putKey,
	},
	0x24: {absent: []Variant{OP20, OP21}, header: changePINHeader, lc: changePINLength, run: (*Card).changePIN},
	0x20: {header: header(0), lc: lc(8, 8), run: (*Card).verifyPIN},
	0xE2: {header: header(0x80), lc: lc(1, 255), run: (*Card).storeData},
	0x44: {
		header: func(p1, p2 byte) bool { return p1 <= creditFromBank && p2 == 0 },
		lc:     lc(4, 4), le: initializeLength, run: (*Card).initializeTransaction,
	},
	0x46: {header: header(0), lc: lc(16, 16), le: le(16 + macSize), run: (*Card).completeTransaction},
	0xCA: {header: dataHeader, lc: lc(0, 0), le: dataLength, run: (*Card).getData},
	0xDA: {header: dataHeader, lc: lc(0, 255), run: (*Card).putData},
	0xB2: {
		header: func(p1, p2 byte) bool { return p1 >= 1 && p1 <= maxLogSize && p2 == 0x0C },
		lc:     lc(0, 0), le: le(recordSize), run: (*Card).readRecord,
	},
}

// access is the current access level (4.3).
func (c *Card) access() access {
	ch := c.session.channel
	switch {
	case ch == nil:
		return public
	case ch.access == creditAccess && c.session.pinValidated:
		return identifiedAccess
	default:
		return ch.access
	}
}

func selectLength(c *Card, _ apdu.Command) int {
	if c.memory.Purse.personalised() {
		return 11
	}
	return 1
}

// selectPurse is SELECT (5.7). A name that no application has ends up here too.
func (c *Card) selectPurse(command apdu.Command) apdu.Response {
	p := c.memory.Purse
	switch {
	case !slices.Equal(command.Data, p.AID):
		return refuse(apdu.NotFound)
	case !p.personalised():
		return answer([]byte{c.administrativeStatus()})
	default:
		return answer([]byte{c.administrativeStatus()}, p.operationalStatus())
	}
}

// administrativeStatus is Table 6.
func (c *Card) administrativeStatus() byte {
	status := byte(c.memory.Variant)
	for i, set := range []bool{c.memory.Purse.personalised(), c.hasBank(), c.hasAgent(), c.session.pinValidated} {
		if set {
			status |= 0x10 << i
		}
	}
	return status
}

func (c *Card) hasBank() bool {
	return len(c.memory.Purse.Parameters[tagBank]) > 0 && c.memory.PIN.Digits != ""
}

func (c *Card) hasAgent() bool { return string(c.memory.Purse.Parameters[tagAgent]) == LoyaltyAID }

// operationalStatus is Table 7.
func (p *instance) operationalStatus() []byte {
	return slices.Concat(
		word(p.Parameters.number(tagMaxTransactions)-p.Number),
		p.Parameters[tagCurrency],
		word(p.Balance),
		word(min(p.Balance, p.Parameters.number(tagMaxDebit))),
		word(p.Parameters.number(tagMaxBalance)-p.Balance),
	)
}

// purseInitializeUpdate is INITIALIZE UPDATE (5.8).
func (c *Card) purseInitializeUpdate(command apdu.Command) apdu.Response {
	c.session.channel = nil
	p, variant := c.memory.Purse, c.memory.Variant
	set := p.Keys[command.P1]
	switch {
	case variant == OP21 && !p.personalised():
		return refuse(apdu.WrongState)
	case !p.personalised() && command.P1 != adminSet:
		return refuse(apdu.WrongParameters)
	case variant == OP21:
		set = c.memory.DomainKeys[command.P1]
	case variant == OP20 && !p.personalised():
		// The personalisation key set is the security domain's (3.2.1).
		if set = c.memory.DomainKeys[adminSet]; set == nil {
			set = c.memory.DomainKeys[c.defaultKeyVersion()]
		}
	}
	if set == nil {
		return refuse(apdu.DataNotFound)
	}
	return c.initializeUpdate(set, accessOfSet[command.P1], command.P1, command.Data)
}

func (c *Card) purseExternalAuthenticate(command apdu.Command) apdu.Response {
	if c.memory.Variant == OP20 && command.P1 != levelCMAC {
		return refuse(apdu.WrongParameters)
	}
	return c.externalAuthenticate(command)
}

// putKey is PUT KEY (5.10).
func (c *Card) putKey(command apdu.Command) apdu.Response {
	if c.access() < adminAccess {
		return refuse(apdu.NotAuthorised)
	}
	if command.Data[0] != command.P1 {
		return refuse(apdu.WrongData)
	}
	set, checks, status := c.session.channel.readKeys(command.Data[1:], 0x81)
	if status != apdu.OK {
		return refuse(status)
	}
	p := c.memory.Purse
	replaceKeys(p.Keys, command.P1, command.P1, set)
	p.InitialKeys = p.InitialKeys && command.P1 != adminSet
	return answer([]byte{command.P1}, checks)
}

// replaceKeys overwrites a key set in place, where an open channel sees it.
func replaceKeys(sets map[byte]*keySet, old, number byte, set *keySet) {
	if existing := sets[old]; existing != nil {
		*existing, set = *set, existing
		delete(sets, old)
	}
	sets[number] = set
}

func word(n int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(n)) }
