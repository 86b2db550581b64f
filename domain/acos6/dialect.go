package acos6

import (
	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
)

// Status words of section 8, and of ACOS3, that callers act on.
const (
	// StatusNoSelection also means that the card has no MF.
	StatusNoSelection apdu.Status = 0x6986
	// StatusFileBlocked selects the file all the same.
	StatusFileBlocked apdu.Status = 0x6283
)

// SAMDialect fetches answers with class 00, as the manual's samples do.
func SAMDialect() apdu.Dialect {
	return apdu.Dialect{GetResponseClass: func(byte) byte { return 0 }, Describe: wire.Describe}
}

// CardDialect suits every client card: ACOS3 wants GET RESPONSE with class 80,
// and ACOS6 takes either class (6.19).
func CardDialect() apdu.Dialect {
	return apdu.Dialect{GetResponseClass: func(cla byte) byte { return cla & classACOS }, Describe: wire.Describe}
}
