// Package sim holds the virtual ACOS6-SAM and the cards that it serves: ACOS6,
// ACOS3, ACOS2 and MIFARE Ultralight C. The contact cards speak T=0 byte for
// byte, with 61xx. Section numbers are those of the ACOS6-SAM manual.
//
// Every constructor draws the card's serial number from random first, and its
// challenges later.
package sim

import (
	"io"

	"samdesk/domain/apdu"
)

// Status words of section 8 and of ACOS3 that ISO 7816-4 does not share.
const (
	swAccountSuspect apdu.Status = 0x6281
	swBadOffset      apdu.Status = 0x6282
	swFileBlocked    apdu.Status = 0x6283
	swTriesLeft      apdu.Status = 0x63C0
	swTerminated     apdu.Status = 0x6400
	swNoSM           apdu.Status = 0x6882
	swOptionOff      apdu.Status = 0x6966
	swWrongFileType  apdu.Status = 0x6981
	swNoSelection    apdu.Status = 0x6986
	swSMMissing      apdu.Status = 0x6987
	swSMWrong        apdu.Status = 0x6988
	swInconsistent   apdu.Status = 0x69F0
	swKeyUnfit       apdu.Status = 0x6A87
	swFileExists     apdu.Status = 0x6A89
	swBadReference   apdu.Status = 0x6B00
	swAmount         apdu.Status = 0x6B20
	swRightLength    apdu.Status = 0x6C00
	swCounterSpent   apdu.Status = 0x6F10
	swMoreData       apdu.Status = 0x6100
	swUserFile       apdu.Status = 0x9100
)

const (
	block   = 8
	macSize = 4
	keySize = 16
	erased  = 0xFF

	classISO   = 0x00
	classACOS  = 0x80
	classSMMAC = 0x04
	classSMENC = 0x0C

	insGetResponse = 0xC0
)

// command is a T=0 command: P3 counts the data if there is any, and otherwise
// the bytes asked for.
type command struct {
	cla, ins, p1, p2 byte
	p3               int
	data             []byte
	// protection is the class bits of the secure messaging that it came under.
	protection byte
}

// parseT0 drops a trailing Le, as a reader does for T=0.
func parseT0(raw []byte) (command, bool) {
	if len(raw) < 4 {
		return command{}, false
	}
	c := command{cla: raw[0], ins: raw[1], p1: raw[2], p2: raw[3]}
	if len(raw) == 4 {
		return c, true
	}
	c.p3 = int(raw[4])
	body := raw[5:]
	if len(body) == 0 {
		return c, true
	}
	if len(body) != c.p3 && len(body) != c.p3+1 {
		return command{}, false
	}
	c.data = append([]byte(nil), body[:c.p3]...)
	return c, true
}

// carries reports whether the command has exactly n bytes of data.
func (c command) carries(n int) bool { return c.p3 == n && len(c.data) == n }

// asks reports whether the command has no data and asks for n bytes.
func (c command) asks(n int) bool { return c.p3 == n && len(c.data) == 0 }

// wanted is the number of bytes that an ISO-out command asks for.
func (c command) wanted() int {
	if c.p3 == 0 {
		return 256
	}
	return c.p3
}

// outbox keeps an answer for GET RESPONSE (6.19).
type outbox struct{ pending []byte }

// post holds data back and announces it.
func (o *outbox) post(data []byte, status apdu.Status) ([]byte, apdu.Status) {
	if len(data) == 0 || status != apdu.OK {
		return data, status
	}
	o.pending = data
	return nil, swMoreData | low(len(data))
}

func (o *outbox) fetch(c command) ([]byte, apdu.Status) {
	switch {
	case c.p1 != 0 || c.p2 != 0:
		return nil, apdu.WrongParameters
	case o.pending == nil:
		return nil, apdu.WrongState
	case !c.asks(len(o.pending)):
		return nil, swRightLength | low(len(o.pending))
	}
	data := o.pending
	o.pending = nil
	return data, apdu.OK
}

// low is n as a status word's second byte.
func low(n int) apdu.Status { return apdu.Status(n & 0xFF) }

func answer(data []byte, status apdu.Status) []byte {
	return apdu.Response{Data: data, Status: status}.Encode()
}

// draw returns n random bytes. A card cannot fail, so a source that runs dry
// leaves zeros.
func draw(random io.Reader, n int) []byte {
	out := make([]byte, n)
	_, _ = io.ReadFull(random, out)
	return out
}
