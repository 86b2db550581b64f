package sim

import (
	"encoding/binary"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// The transaction types of Table 24.
const (
	debit          = 0x00
	creditFromCash = 0x01
	creditFromBank = 0x02
)

const (
	recordSize = 24
	maxLogSize = 50
)

var accessForType = map[byte]access{debit: debitAccess, creditFromCash: creditAccess, creditFromBank: identifiedAccess}

func initializeLength(_ *Card, command apdu.Command) int {
	if command.P1 == creditFromBank {
		return 20 + macSize
	}
	return 4 + macSize
}

// initializeTransaction is INITIALIZE TRANSACTION (5.13).
func (c *Card) initializeTransaction(command apdu.Command) apdu.Response {
	p, ch, kind := c.memory.Purse, c.session.channel, command.P1
	currency, amount := command.Data[:2], int(int16(binary.BigEndian.Uint16(command.Data[2:])))
	switch {
	case !p.personalised():
		return refuse(apdu.WrongState)
	case kind == creditFromBank && !c.hasBank():
		return refuse(apdu.NotSupported)
	case c.access() < accessForType[kind], !ch.signsAnswers:
		return refuse(apdu.NotAuthorised)
	case p.Number >= p.Parameters.number(tagMaxTransactions):
		return refuse(noTransactionsLeft)
	case !slices.Equal(currency, p.Parameters[tagCurrency]):
		return refuse(wrongCurrency)
	case amount <= 0:
		return refuse(amountIsNotPositive)
	case kind == debit && amount > min(p.Balance, p.Parameters.number(tagMaxDebit)):
		return refuse(debitTooHigh)
	case kind != debit && p.Balance+amount > p.Parameters.number(tagMaxBalance):
		return refuse(creditTooHigh)
	}
	data := p.Parameters[tagPurseID]
	switch kind {
	case debit:
		amount = -amount
	case creditFromBank:
		data = slices.Concat(data, sure(keys.EncryptCBC(ch.dek(), nil, p.Parameters[tagBank])))
	}
	c.session.next.amount = amount
	return ch.sign(command, data)
}

// completeTransaction is COMPLETE TRANSACTION (5.14).
func (c *Card) completeTransaction(command apdu.Command) apdu.Response {
	p, amount := c.memory.Purse, c.session.previous.amount
	switch {
	case amount == 0:
		return refuse(apdu.WrongState)
	case c.session.channel == nil:
		return refuse(apdu.NotAuthorised)
	}
	p.Balance += amount
	p.Number++
	currency := p.Parameters[tagCurrency]
	record := [recordSize]byte(slices.Concat(word(p.Number), currency, word(amount), word(p.Balance), command.Data))
	p.Log = slices.Insert(p.Log, 0, record)
	p.Log = p.Log[:min(len(p.Log), p.LogSize)]
	if amount < 0 && c.hasAgent() {
		c.memory.Loyalty.notifyPurchase(slices.Concat(currency, word(-amount), command.Data))
	}
	return c.session.channel.sign(command, slices.Concat(p.Parameters[tagPurseID], word(p.Number), p.operationalStatus()))
}

// readRecord is READ RECORD (5.17).
func (c *Card) readRecord(command apdu.Command) apdu.Response {
	switch p := c.memory.Purse; {
	case !p.personalised():
		return refuse(apdu.WrongState)
	case int(command.P1) > len(p.Log):
		return refuse(apdu.RecordNotFound)
	default:
		return answer(p.Log[command.P1-1][:])
	}
}
