package readers

import (
	"fmt"
	"math/bits"

	"samdesk/app/readers/internal/pcsc"
	"samdesk/domain/apdu"
)

const (
	headerSize = 4
	maxT0Data  = 255
	maxT0Ne    = 256
)

// frame returns a command as its protocol carries it. T=0 has one length byte
// after the header (ISO 7816-3 12.2): case 1 gains a zero, case 4 loses its Le
// and is answered with 61xx, and extended lengths become short ones.
func frame(protocol pcsc.Protocol, raw []byte) ([]byte, error) {
	if len(raw) < headerSize {
		return nil, fmt.Errorf("a command has at least %d bytes, not %d", headerSize, len(raw))
	}
	if protocol != pcsc.T0 {
		return raw, nil
	}
	command, malformed := apdu.ParseCommand(raw)
	switch {
	case malformed != nil:
		return nil, malformed
	case len(command.Data) > maxT0Data:
		return nil, fmt.Errorf("the card speaks T=0, which carries %d bytes in a command, not %d", maxT0Data, len(command.Data))
	case len(command.Data) > 0:
		command.Ne = 0
	case command.Ne == 0 || command.Ne > maxT0Ne:
		command.Ne = maxT0Ne
	}
	return command.Encode()
}

// offersT1 reports whether one of an ATR's TD bytes names T=1 (ISO 7816-3 8.2.3).
func offersT1(atr []byte) bool {
	const (
		formatByte = 1
		hasTD      = 0x80
	)
	for at := formatByte; at < len(atr); at += bits.OnesCount8(atr[at] >> 4) {
		if at > formatByte && atr[at]&0x0F == 1 {
			return true
		}
		if atr[at]&hasTD == 0 {
			break
		}
	}
	return false
}
