package sim

import (
	"bytes"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// bootstrapKeys is the stand-alone variant's private key data (3.1).
const bootstrapKeys = "bootstrap S-ENC." + "bootstrap S-MAC." + "bootstrap DEK..."

// Install creates a selectable instance from the installation data of Table
// 10, as a stand-alone card's own loader would. A refusal is an [apdu.Status].
func (c *Card) Install(data []byte) error {
	fields, ok := splitLV(data)
	if c.memory.Variant != StandAlone {
		ok = ok && len(fields) == 3 && bytes.Equal(fields[1], []byte{0})
	} else {
		ok = ok && len(fields) == 2
	}
	if !ok {
		return apdu.WrongData
	}
	if status := c.install(fields[0], fields[len(fields)-1]); status != apdu.OK {
		return status
	}
	return nil
}

// install is the command processing of 5.4, given the parameters of Table 11.
func (c *Card) install(aid, specific []byte) apdu.Status {
	standAlone, length := c.memory.Variant == StandAlone, 1
	if standAlone {
		length = 2 + 3*keySize
	}
	_, taken := c.find(aid)
	switch {
	case len(aid) < 5 || len(aid) > 16 || taken || len(specific) != length:
		return apdu.WrongData
	case specific[0] < 1 || specific[0] > maxLogSize:
		return apdu.WrongData
	case standAlone && (specific[1] < minPINTries || specific[1] > maxPINTries):
		return apdu.WrongData
	case c.memory.Purse != nil:
		return apdu.NoSpace
	}
	p := &instance{
		AID: bytes.Clone(aid), Selectable: true, LogSize: int(specific[0]),
		Keys: map[byte]*keySet{}, Parameters: parameters{},
	}
	if standAlone {
		c.memory.PIN = holderPIN{Limit: specific[1], Left: specific[1]}
		p.Keys[adminSet], p.InitialKeys = newKeySet(keys.XOR(specific[2:], []byte(bootstrapKeys))), true
	}
	c.memory.Purse = p
	return apdu.OK
}

// splitLV splits an LV sequence (2.3).
func splitLV(data []byte) ([][]byte, bool) {
	var values [][]byte
	for len(data) > 0 {
		end := 1 + int(data[0])
		if end > len(data) {
			return nil, false
		}
		values, data = append(values, data[1:end]), data[end:]
	}
	return values, true
}
