package acos6

import (
	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
)

// AccountMode is how a client card computes its purse MACs (7.7 to 7.9).
type AccountMode byte

// The modes, which may be combined.
const (
	// BoundToSession is the card's INQ_AUT or TRNS_AUT.
	BoundToSession AccountMode = 0x02
	// LongInquiry is for an inquiry whose MAC covers both terminal references.
	LongInquiry AccountMode = 0x04
)

// Transaction is the client card's instruction for a purse command.
type Transaction byte

// The transactions that a SAM prepares.
const (
	Credit Transaction = 0xE2
	Debit  Transaction = 0xE6
)

// VerifyInquiry checks a card's 25-byte answer to INQUIRE ACCOUNT, under the
// account key last diversified (7.7).
func (s SAM) VerifyInquiry(mode AccountMode, reference, answer []byte) error {
	return notGenuineOn(apdu.UnexplainedFault, wire.Do(s, s.command(0x7C, byte(mode)|s.des(), 0, reference, answer)))
}

// PrepareTransaction returns the data of CREDIT or DEBIT (7.8). The ATREF is
// the inquiry's: the SAM steps its counter.
func (s SAM) PrepareTransaction(mode AccountMode, t Transaction, amount [3]byte, ttref [4]byte, atref [6]byte) ([]byte, error) {
	command := s.command(0x7E, byte(mode)|s.des(), byte(t), amount[:], ttref[:], atref[:])
	return wire.Ask(s, command, MACSize+len(amount)+len(ttref))
}

// VerifyCertificate checks the card's answer to DEBIT (7.9). The balance is
// the new one, and the ATREF the one from before.
func (s SAM) VerifyCertificate(mode AccountMode, certificate []byte, amount, balance [3]byte, ttref [4]byte, atref [6]byte) error {
	command := s.command(0x70, byte(mode)|s.des(), 0, certificate, amount[:], balance[:], atref[:], ttref[:])
	return notGenuineOn(apdu.UnexplainedFault, wire.Do(s, command))
}
