package cps

import "math/bits"

// offersExtendedLength reads the third software function of the card
// capabilities in an ATR's historical bytes (4.3.4.3; ISO 7816-4 12.1.1.9).
func offersExtendedLength(atr []byte) bool {
	const (
		statusAtEnd, compactTLV = 0x00, 0x80
		capabilities            = 0x7
		extendedLengths         = 0x40
	)
	objects := historicalBytes(atr)
	switch {
	case len(objects) > 0 && objects[0] == compactTLV:
		objects = objects[1:]
	case len(objects) > 3 && objects[0] == statusAtEnd:
		objects = objects[1 : len(objects)-3]
	default:
		return false
	}
	for len(objects) > 0 {
		tag, length := objects[0]>>4, int(objects[0]&0x0F)
		if length >= len(objects) {
			return false
		}
		if tag == capabilities && length >= 3 {
			return objects[3]&extendedLengths != 0
		}
		objects = objects[1+length:]
	}
	return false
}

// historicalBytes skips the interface bytes (ISO 7816-3 8.2).
func historicalBytes(atr []byte) []byte {
	const anotherGroup = 0x80
	for i := 1; i < len(atr); {
		indicator := atr[i]
		i += bits.OnesCount8(indicator >> 4)
		if indicator&anotherGroup != 0 {
			continue
		}
		if end := i + 1 + int(atr[1]&0x0F); end <= len(atr) {
			return atr[i+1 : end]
		}
		break
	}
	return nil
}
