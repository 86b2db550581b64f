package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

const (
	pinSFI   = 0x01
	userPIN  = 1
	adminPIN = 2
	pinCount = 2

	minPIN, maxPIN = 4, 8
	pinRecordSize  = 3 + maxPIN

	unblockPIN, changePIN, setPIN = 0, 1, 2
)

// pin is a record of "PIN Storage". Value is padded with zeros.
type pin struct {
	Number  byte
	Retries retries
	Value   block
}

// retries has the wrong uses in its high half and their maximum in the low one.
type retries byte

func (r retries) left() byte { return byte(r&0x0F - min(r>>4, r&0x0F)) }

func (r retries) cleared() retries { return r & 0x0F }

func (r retries) counted() retries { return r + 0x10 }

func (s *SAM) pin(number byte) *pin {
	f := s.recordFile(pinSFI)
	if f == nil || number > pinCount {
		return nil
	}
	return find(f.PINs, func(p pin) bool { return p.Number == number })
}

func verifyPINFormat(c apdu.Command) apdu.Status {
	return format(c.P1 == 0 && validNumber(c.P2), len(c.Data) == blockSize)
}

// verifyPIN is "Verify PIN".
func (s *SAM) verifyPIN(c apdu.Command) reply {
	p := s.pin(c.P2)
	switch {
	case p == nil:
		return refuse(apdu.WrongData)
	case p.Retries.left() == 0:
		return refuse(apdu.Blocked)
	case !equal(decrypt(p.Value[:], c.Data), p.Value[:]):
		p.Retries = p.Retries.counted()
		return triesLeft(p.Retries.left())
	}
	p.Retries, s.verified[c.P2] = p.Retries.cleared(), true
	return answer(nil)
}

func changePINFormat(c apdu.Command) apdu.Status {
	n := len(c.Data)
	switch {
	case c.P1 > setPIN || c.P2 == 0xFF:
		return apdu.WrongParameters
	case (c.P1 == unblockPIN) != (n == 0):
		return apdu.WrongData
	}
	return format(true, n == 0 || n == blockSize+macSize || n == 2*blockSize+macSize)
}

// changePIN is "PIN Change / Un-Block".
func (s *SAM) changePIN(c apdu.Command) reply {
	p := s.pin(c.P2)
	switch {
	case c.P1 != setPIN && p == nil:
		return refuse(apdu.WrongData)
	case !s.authenticated() || (c.P1 == setPIN) != (s.memory.LifeCycle == perso):
		return refuse(apdu.WrongState)
	case c.P1 == unblockPIN:
		p.Retries = p.Retries.cleared()
		return answer(nil)
	case c.P1 == changePIN && !s.verified[c.P2]:
		return refuse(apdu.NotAuthorised)
	}
	master, status := s.channelMasterKey()
	if status != apdu.OK {
		return refuse(status)
	}
	plain, ok := unseal(master.Value, c.Data)
	length := int(plain[0])
	switch {
	case !ok:
		return refuse(apdu.NotAuthorised)
	case length < minPIN || length > maxPIN || 2+length > len(plain) || c.P2 == 0 || c.P2 > pinCount:
		return refuse(apdu.WrongData)
	}
	record := pin{Number: c.P2, Retries: retries(plain[1])}
	copy(record.Value[:], plain[2:2+length])
	return s.storePIN(record)
}

func (s *SAM) storePIN(record pin) reply {
	f := s.recordFile(pinSFI)
	if f == nil {
		return refuse(apdu.NotFound)
	}
	others := slices.DeleteFunc(slices.Clone(f.PINs), func(p pin) bool { return p.Number == record.Number })
	if (len(others)+1)*pinRecordSize > f.Space {
		return refuse(apdu.NoSpace)
	}
	f.PINs = slices.Concat(others, []pin{record})
	return answer(nil)
}
