package sim

import (
	"encoding/binary"

	"samdesk/domain/apdu"
)

// loyalty is a purchase agent (B.4) that awards a point for each 100 minor
// units of a purchase. It answers SELECT with its points, in four bytes, and
// the last notification that it received.
type loyalty struct {
	Points       uint32
	LastPurchase []byte
}

// notifyPurchase takes the information of Table 32.
func (l *loyalty) notifyPurchase(information []byte) {
	l.Points += uint32(binary.BigEndian.Uint16(information[2:])) / 100
	l.LastPurchase = information
}

var loyaltyCommands = map[byte]instruction{
	insSelect: {header: header(0x04), lc: lc(5, 16), run: (*Card).selectLoyalty},
}

func (c *Card) selectLoyalty(command apdu.Command) apdu.Response {
	if string(command.Data) != LoyaltyAID {
		return refuse(apdu.NotFound)
	}
	return answer(binary.BigEndian.AppendUint32(nil, c.memory.Loyalty.Points), c.memory.Loyalty.LastPurchase)
}
