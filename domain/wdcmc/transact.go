package wdcmc

import (
	"encoding/binary"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
)

const (
	purseCommandSize = 0x2A
	// MaxUpdate is the most that one Atomic Update can write.
	MaxUpdate = 256 - 5 - macSize
)

// KeyPair is a SAM's key and the card's key that derives from it.
type KeyPair struct{ SAM, Card KeyRef }

// Transaction is what both Compute commands take.
type Transaction struct {
	// Key is the debit, auto top-up or first credit key.
	Key, Signature KeyPair
	TRP            uint32
	Purse          byte
	Record         Record
	CardChallenge  []byte
}

func (t Transaction) tail() []byte {
	return slices.Concat([]byte{t.Purse}, t.Signature.Card.bytes(), t.Record[:], t.CardChallenge)
}

// VerifyReadPurse hands the SAM a card's answer to a secure read that used the
// SAM's last challenge ("Verify Read Purse").
func (s *SAM) VerifyReadPurse(key KeyPair, cardChallenge, answer []byte) error {
	return s.do(insVerifyReadPurse, key.SAM.File, key.SAM.Number, slices.Concat(key.Card.bytes(), cardChallenge, answer))
}

// ComputeCredit returns the card's Credit command ("Compute Credit Crypt").
func (s *SAM) ComputeCredit(t Transaction, second KeyPair) (apdu.Command, error) {
	return relayed(s.ask(insComputeCredit, 0, 0, slices.Concat(
		t.Key.SAM.bytes(), second.SAM.bytes(), t.Signature.SAM.bytes(), t.Key.Card.bytes(), second.Card.bytes(),
		binary.BigEndian.AppendUint32(nil, t.TRP), t.tail()), purseCommandSize, purseCommandSize))
}

// VerifyCreditReceipt checks the card's answer to a credit, or to a
// modification that left its balance alone ("Verify Credit Receipt Crypt").
func (s *SAM) VerifyCreditReceipt(receipt []byte, modification bool) error {
	return s.do(insVerifyCredit, flag(modification), 0, receipt)
}

// ComputeDebit returns the card's Debit command ("Compute Debit Crypt").
func (s *SAM) ComputeDebit(t Transaction, options byte, autoTopUp bool) (apdu.Command, error) {
	return relayed(s.ask(insComputeDebit, flag(autoTopUp), 0, slices.Concat(
		t.Key.SAM.bytes(), t.Signature.SAM.bytes(), t.Key.Card.bytes(),
		binary.BigEndian.AppendUint32(nil, t.TRP), []byte{options}, t.tail()), purseCommandSize, purseCommandSize))
}

// VerifyDebitReceipt checks the card's answer to a debit ("Verify Debit Receipt
// Crypt").
func (s *SAM) VerifyDebitReceipt(receipt []byte, autoTopUp bool) error {
	return s.do(insVerifyDebit, flag(autoTopUp), 0, receipt)
}

// ComputeAtomicUpdate returns the card's Atomic Update command ("Compute
// Atomic Update MAC").
func (s *SAM) ComputeAtomicUpdate(sfi, offset byte, data []byte) (apdu.Command, error) {
	return relayed(s.ask(insComputeUpdate, sfi, offset, data, 256, anyLength))
}

// VerifyAtomicUpdate checks the card's answer to it ("Verify Atomic Update MAC").
func (s *SAM) VerifyAtomicUpdate(mac []byte) error { return s.do(insVerifyUpdate, 0, 0, mac) }

// relayed reads the command that a SAM made for the card. It encodes to the
// same bytes again.
func relayed(raw []byte, err error) (apdu.Command, error) {
	if err != nil {
		return apdu.Command{}, err
	}
	command, err := apdu.ParseCommand(raw)
	if err != nil || len(command.Data) == 0 {
		return apdu.Command{}, fmt.Errorf("%w: the SAM returned no command for the card", apdu.ErrMalformed)
	}
	return command, nil
}
