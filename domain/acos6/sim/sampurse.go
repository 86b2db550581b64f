package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

// P1 of the SAM's purse commands, beside singleDES (7.7 to 7.9).
const (
	boundToSession = 0x02
	longInquiry    = 0x04
)

const (
	insCredit = 0xE2
	insDebit  = 0xE6
	insRevoke = 0xE8
)

// accountMAC checks a purse command's form, and signs with the account key
// what input takes from its data.
func (c *ACOS6) accountMAC(cmd command, options byte, size int, input func(data []byte) []byte) ([]byte, apdu.Status) {
	key, session := c.ram.engine.targets[targetAccount], c.ram.channel.key
	switch {
	case cmd.p1&^options != 0:
		return nil, apdu.WrongParameters
	case cmd.p3 != size:
		return nil, apdu.WrongLength
	case key == nil || (cmd.p1&boundToSession != 0 && session == nil):
		return nil, apdu.RecordNotFound
	case cmd.p1&boundToSession == 0:
		session = nil
	}
	return purseMAC(key.narrowed(cmd.p1&singleDES != 0), session, input(cmd.data)), apdu.OK
}

func nextATC(atref []byte) []byte { return digits(number(atref[4:6])+1, 2) }

// verifyInquiry is 7.7: reference, MAC, type, balance, ATREF, maximum, TTREFs.
func (c *ACOS6) verifyInquiry(cmd command) ([]byte, apdu.Status) {
	if cmd.p2 != 0 {
		return nil, apdu.WrongParameters
	}
	mac, status := c.accountMAC(cmd, singleDES|boundToSession|longInquiry, 29, func(data []byte) []byte {
		input := slices.Concat(data[:4], data[8:18], []byte{0, 0})
		if cmd.p1&longInquiry != 0 {
			input = append(input, data[21:]...)
		}
		return input
	})
	if status == apdu.OK && !same(mac, cmd.data[4:8]) {
		status = apdu.UnexplainedFault
	}
	return nil, status
}

// prepareTransaction is 7.8: amount, TTREF, ATREF. The SAM steps the counter.
func (c *ACOS6) prepareTransaction(cmd command) ([]byte, apdu.Status) {
	if cmd.p2 != insCredit && cmd.p2 != insDebit {
		return nil, apdu.WrongParameters
	}
	mac, status := c.accountMAC(cmd, singleDES|boundToSession, 13, func(data []byte) []byte {
		return slices.Concat([]byte{cmd.p2}, data[:11], nextATC(data[7:]), []byte{0, 0})
	})
	if status != apdu.OK {
		return nil, status
	}
	return slices.Concat(mac, cmd.data[:7]), apdu.OK
}

// verifyCertificate is 7.9: MAC, amount, new balance, old ATREF, TTREF-D.
func (c *ACOS6) verifyCertificate(cmd command) ([]byte, apdu.Status) {
	if cmd.p2 != 0 {
		return nil, apdu.WrongParameters
	}
	mac, status := c.accountMAC(cmd, singleDES|boundToSession, 20, func(data []byte) []byte {
		return slices.Concat([]byte{typeDebit}, data[7:10], data[4:7], nextATC(data[10:]), data[16:], []byte{0, 0, 0})
	})
	if status == apdu.OK && !same(mac, cmd.data[:macSize]) {
		status = apdu.UnexplainedFault
	}
	return nil, status
}
