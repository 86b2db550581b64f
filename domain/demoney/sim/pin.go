package sim

import (
	"encoding/hex"
	"strings"

	"samdesk/domain/apdu"
)

const (
	minPINTries = 3
	maxPINTries = 15
)

// holderPIN is a PIN with its presentation counter. Without digits it is undefined.
type holderPIN struct {
	Digits      string
	Limit, Left byte
}

// readPIN decrypts a PIN block: the nibble 2, the length, the digits, and F to
// the end (ISO 9564 format 2).
func (ch *channel) readPIN(encrypted []byte) (string, bool) {
	block := sure(ch.dek().Decrypt(encrypted))
	nibbles, length := hex.EncodeToString(block[1:]), int(block[0]&0x0F)
	if block[0]>>4 != 2 || length < 4 || length > 12 {
		return "", false
	}
	digits, filler := nibbles[:length], nibbles[length:]
	return digits, strings.Trim(digits, "0123456789") == "" && strings.Trim(filler, "f") == ""
}

func changePINHeader(p1, tries byte) bool {
	return p1 == 0 && (tries == 0 || (tries >= minPINTries && tries <= maxPINTries))
}

func changePINLength(command apdu.Command) bool {
	if command.P2 == 0 {
		return len(command.Data) == 0
	}
	return len(command.Data) == blockSize
}

// changePIN is PIN CHANGE / UNBLOCK (5.11), for the application and for the
// card manager.
func (c *Card) changePIN(command apdu.Command) apdu.Response {
	if c.access() < adminAccess {
		return refuse(apdu.NotAuthorised)
	}
	pin := &c.memory.PIN
	if command.P2 != 0 {
		digits, ok := c.session.channel.readPIN(command.Data)
		if !ok {
			return refuse(apdu.WrongData)
		}
		pin.Digits, pin.Limit = digits, command.P2
	}
	pin.Left, c.session.pinValidated = pin.Limit, false
	return answer()
}

// verifyPIN is VERIFY PIN (5.12).
func (c *Card) verifyPIN(command apdu.Command) apdu.Response {
	pin := &c.memory.PIN
	switch {
	case !c.memory.Purse.personalised():
		return refuse(apdu.WrongState)
	case pin.Digits == "":
		return refuse(apdu.NotSupported)
	case c.session.channel == nil:
		return refuse(apdu.NotAuthorised)
	case pin.Left == 0:
		return refuse(apdu.Blocked)
	}
	pin.Left--
	digits, ok := c.session.channel.readPIN(command.Data)
	if c.session.pinValidated = ok && digits == pin.Digits; !c.session.pinValidated {
		return refuse(wrongPIN | apdu.Status(pin.Left))
	}
	pin.Left = pin.Limit
	return answer()
}
