package demoney

import (
	"bytes"
	"crypto/subtle"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/money"
	"samdesk/domain/pin"
	"samdesk/domain/purse"
	"samdesk/domain/scp"
)

const (
	idSize  = 4
	macSize = 8
)

// transactionType is P1 of INITIALIZE TRANSACTION (Table 24).
type transactionType byte

const (
	debit transactionType = iota
	creditFromCash
	creditFromBank
)

// verifyPIN is VERIFY PIN (5.12).
func (s session) verifyPIN(holder pin.PIN) error {
	block, err := pinBlock(s.channel, holder)
	if err == nil {
		_, err = send(s.channel, apdu.Command{CLA: claDemoney, INS: insVerifyPIN, Data: block}, 0)
	}
	return err
}

// pinBlock holds an assumption, since Table 22 is lost from our copy: a PIN
// travels as in Open Platform, in ISO 9564 format 2 under the channel's DEK.
func pinBlock(channel *scp.Channel, holder pin.PIN) ([]byte, error) {
	if holder.IsZero() {
		return nil, pin.ErrInvalid
	}
	return channel.EncryptSecret(holder.Format2())
}

// initializeTransaction asks whether the purse accepts a transaction, and for
// a credit from a bank returns the account (5.13).
func (s session) initializeTransaction(kind transactionType, currency money.Currency, amount money.Amount) (Account, error) {
	size := idSize
	if kind == creditFromBank {
		size += accountSize
	}
	data := slices.Concat(currencyCode(currency), word(amount))
	encrypted, err := s.signedAnswer(apdu.Command{CLA: claDemoney, INS: insInitialize, P1: byte(kind), Data: data}, size)
	if err != nil || kind != creditFromBank {
		return nil, err
	}
	return keys.DecryptCBC(s.channel.DEK(), nil, encrypted)
}

// completeTransaction moves the money (5.14).
func (s session) completeTransaction(pos context) (purse.Receipt, error) {
	data, err := s.signedAnswer(apdu.Command{CLA: claDemoney, INS: insComplete, Data: pos[:]}, idSize+2+operationalSize)
	if err != nil {
		return purse.Receipt{}, err
	}
	return purse.Receipt{Counter: uint32(number(data)), Balance: amount(data[6:])}, nil
}

// signedAnswer sends a transaction command, checks the answer's R-MAC (A.2.5)
// and purse identifier, and returns what follows the identifier.
func (s session) signedAnswer(command apdu.Command, size int) ([]byte, error) {
	command.Ne = size + macSize
	answer, err := send(s.channel, command, command.Ne)
	if err != nil {
		return nil, err
	}
	data, received := answer[:size], answer[size:]
	header := []byte{command.CLA, command.INS, command.P1, command.P2}
	block := slices.Concat(header, lv(command.Data, data), []byte{apdu.OK.SW1(), apdu.OK.SW2()})
	computed, err := keys.CBCMAC(s.channel.ResponseKey(), nil, keys.Pad80(block, macSize))
	if err != nil {
		return nil, err
	}
	if subtle.ConstantTimeCompare(received, computed) != 1 {
		return nil, fmt.Errorf("%w: its R-MAC is wrong", scp.ErrResponseMAC)
	}
	rest, ours := bytes.CutPrefix(data, s.id.bytes())
	if !ours {
		return nil, fmt.Errorf("%w: it is not from purse %s", scp.ErrResponseMAC, s.id)
	}
	return rest, nil
}
