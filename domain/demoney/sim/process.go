package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

// The status words of Tables 8 and 9 that package apdu does not name.
const (
	wrongPIN            apdu.Status = 0x63C0
	inconsistentTLV     apdu.Status = 0x6A85
	wrongLe             apdu.Status = 0x6C00
	noTransactionsLeft  apdu.Status = 0x9102
	wrongCurrency       apdu.Status = 0x9401
	creditTooHigh       apdu.Status = 0x9402
	debitTooHigh        apdu.Status = 0x9403
	amountIsNotPositive apdu.Status = 0x9404
)

const (
	secureMessaging         = 0x04
	insExternalAuthenticate = 0x82
)

// instruction is a command's format and its own processing.
type instruction struct {
	// absent lists the variants that do not know the instruction.
	absent []Variant
	// header, lc and le are steps 5 to 7 of 5.3. A nil le is an empty answer.
	header func(p1, p2 byte) bool
	lc     func(apdu.Command) bool
	le     func(*Card, apdu.Command) int
	run    func(*Card, apdu.Command) apdu.Response
}

// process is the general command processing of 5.3, steps 1 to 7.
func (c *Card) process(known map[byte]instruction, command apdu.Command) apdu.Response {
	if !slices.Contains([]byte{0x00, 0x80, 0x84, 0x94}, command.CLA) {
		return refuse(apdu.UnknownClass)
	}
	if command.CLA&secureMessaging == 0 {
		c.session.channel = nil
	} else if status := c.unwrap(&command); status != apdu.OK {
		return refuse(status)
	}
	in, ok := known[command.INS]
	switch {
	case !ok || slices.Contains(in.absent, c.memory.Variant):
		return refuse(apdu.UnknownCommand)
	case !in.header(command.P1, command.P2):
		return refuse(apdu.WrongParameters)
	case !in.lc(command):
		return refuse(apdu.WrongLength)
	}
	// T=0 drops the Le of a command with data, so an absent one is accepted.
	if in.le != nil && command.Ne != 0 {
		if length := in.le(c, command); command.Ne < length {
			return refuse(wrongLe | apdu.Status(length))
		}
	}
	return in.run(c, command)
}

// unwrap checks and removes a command's C-MAC (5.3 step 2). A wrong one closes
// the channel.
func (c *Card) unwrap(command *apdu.Command) apdu.Status {
	ch := c.session.channel
	if command.INS == insExternalAuthenticate {
		ch = c.session.previous.handshake
	}
	if ch == nil {
		return apdu.WrongState
	}
	end := len(command.Data) - macSize
	if end < 0 {
		return apdu.WrongLength
	}
	header := []byte{command.CLA, command.INS, command.P1, command.P2, byte(len(command.Data))}
	if !ch.verify(slices.Concat(header, command.Data[:end]), command.Data[end:]) {
		c.session.channel = nil
		return apdu.NotAuthorised
	}
	command.Data = command.Data[:end]
	return apdu.OK
}

// header accepts one P1, with a P2 of zero.
func header(want byte) func(p1, p2 byte) bool {
	return func(p1, p2 byte) bool { return p1 == want && p2 == 0 }
}

func lc(least, most int) func(apdu.Command) bool {
	return func(command apdu.Command) bool { return len(command.Data) >= least && len(command.Data) <= most }
}

func le(length int) func(*Card, apdu.Command) int {
	return func(*Card, apdu.Command) int { return length }
}
