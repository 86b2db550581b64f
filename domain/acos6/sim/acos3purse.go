package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

// The account keys, in the order of file FF06.
const (
	keyDebit = iota
	keyCredit
	keyCertify
	keyRevoke
	accountKeys
)

// Transaction types.
const (
	typeDebit  = 1
	typeRevoke = 2
	typeCredit = 3
)

// account is file FF05.
type account []byte

func (a account) maximum() []byte   { return a[16:19] }
func (a account) id() []byte        { return a[20:24] }
func (a account) creditRef() []byte { return a[24:28] }
func (a account) debitRef() []byte  { return a[28:32] }

// entry is one of the account's two copies of type, balance, ATC and checksum.
type entry []byte

func (e entry) balance() int { return number(e[1:4]) }
func (e entry) atc() int     { return number(e[4:6]) }
func (e entry) intact() bool { return e[6] == e.checksum() }

func (e entry) checksum() byte {
	var sum byte = 1
	for _, b := range e[:6] {
		sum += b
	}
	return sum
}

// entries returns the copy in force, and the one that the next transaction
// overwrites. One damaged copy makes the account suspect.
func (a account) entries() (current, previous entry, status apdu.Status) {
	current, previous = entry(a[:8]), entry(a[8:16])
	if !current.intact() || (previous.intact() && previous.atc() > current.atc()) {
		current, previous = previous, current
	}
	switch {
	case !current.intact():
		return current, previous, swInconsistent
	case !previous.intact():
		return current, previous, swAccountSuspect
	}
	return current, previous, apdu.OK
}

func (a account) book(kind byte, balance int) {
	current, next, _ := a.entries()
	copy(next, slices.Concat([]byte{kind}, digits(balance, 3), digits(current.atc()+1, 2)))
	next[6] = next.checksum()
}

func (c *ACOS3) account() account { return c.rom.System[fileAccount] }

// sign computes a purse MAC. Under 3DES the right halves come first in FF06.
func (c *ACOS3) sign(n int, sessionOption byte, data ...[]byte) []byte {
	halves := c.rom.System[fileAccountKeys]
	key := desKey(halves[n*block:][:block])
	if c.has(optionTripleDES) {
		key = slices.Concat(halves[(accountKeys+n)*block:][:block], key)
	}
	var session desKey
	if c.has(sessionOption) {
		session = c.ram.channel.key
	}
	return purseMAC(key, session, data...)
}

func (c *ACOS3) mayUseAccount(cmd command, size int, sessionOption byte) apdu.Status {
	switch {
	case !c.has(optionAccount):
		return apdu.NotFound
	case !cmd.carries(size):
		return apdu.WrongLength
	case c.has(sessionOption) && c.ram.channel.key == nil:
		return apdu.WrongState
	}
	return apdu.OK
}

func (c *ACOS3) inquire(cmd command) ([]byte, apdu.Status) {
	if cmd.p1 >= accountKeys || cmd.p2 != 0 {
		return nil, apdu.WrongParameters
	}
	if status := c.mayUseAccount(cmd, 4, optionInquirySession); status != apdu.OK {
		return nil, status
	}
	a := c.account()
	current, _, status := a.entries()
	if status != apdu.OK {
		return nil, status
	}
	state, references := slices.Concat([]byte(current[:4]), a.id(), current[4:6]), slices.Concat(a.creditRef(), a.debitRef())
	signed := slices.Concat(cmd.data, state, []byte{0, 0})
	if c.rom.System[fileMaker][0]&makerLongInquiry != 0 {
		signed = append(signed, references...)
	}
	return slices.Concat(c.sign(int(cmd.p1), optionInquirySession, signed), state, a.maximum(), references), apdu.OK
}

// begin checks what all transactions need.
func (c *ACOS3) begin(cmd command, size int) (current, previous entry, status apdu.Status) {
	if status = c.mayUseAccount(cmd, size, optionTransactionSession); status != apdu.OK {
		return nil, nil, status
	}
	current, previous, status = c.account().entries()
	switch {
	case status != apdu.OK:
		status = swInconsistent
	case current.atc() == 0xFFFF:
		status = swCounterSpent
	}
	return current, previous, status
}

// checkMAC counts a try at an account key. terms are an amount and a TTREF.
func (c *ACOS3) checkMAC(key int, cmd command, current entry, terms []byte) apdu.Status {
	mac := c.sign(key, optionTransactionSession, []byte{cmd.ins}, terms, c.account().id(), digits(current.atc()+1, 2), []byte{0, 0})
	return c.attempt(counterAccount+key, same(mac, cmd.data[:macSize]))
}

func (c *ACOS3) credit(cmd command) ([]byte, apdu.Status) {
	current, _, status := c.begin(cmd, 11)
	if status == apdu.OK {
		status = c.checkMAC(keyCredit, cmd, current, cmd.data[macSize:])
	}
	if status != apdu.OK {
		return nil, status
	}
	a, balance := c.account(), current.balance()+number(cmd.data[4:7])
	if balance > number(a.maximum()) {
		return nil, swAmount
	}
	a.book(typeCredit, balance)
	copy(a.creditRef(), cmd.data[7:])
	return nil, apdu.OK
}

func (c *ACOS3) debit(cmd command) ([]byte, apdu.Status) {
	current, _, status := c.begin(cmd, 11)
	switch {
	case status != apdu.OK:
	case cmd.p1 > 1:
		status = apdu.WrongParameters
	case c.has(optionDebitPIN) && !c.granted(1<<codePIN):
		status = apdu.NotAuthorised
	case c.has(optionDebitMAC):
		status = c.checkMAC(keyDebit, cmd, current, cmd.data[macSize:])
	}
	if status != apdu.OK {
		return nil, status
	}
	a, amount := c.account(), cmd.data[4:7]
	balance := current.balance() - number(amount)
	if balance < 0 {
		return nil, swAmount
	}
	a.book(typeDebit, balance)
	copy(a.debitRef(), cmd.data[7:])
	if cmd.p1 == 0 {
		return nil, apdu.OK
	}
	return c.sign(keyDebit, optionTransactionSession,
		[]byte{typeDebit}, digits(balance, 3), amount, digits(current.atc()+1, 2), a.debitRef(), []byte{0, 0, 0}), apdu.OK
}

func (c *ACOS3) revoke(cmd command) ([]byte, apdu.Status) {
	current, previous, status := c.begin(cmd, macSize)
	switch {
	case status != apdu.OK:
	case !c.has(optionRevoke):
		status = swOptionOff
	case current[0] != typeDebit:
		status = apdu.WrongState
	default:
		status = c.checkMAC(keyRevoke, cmd, current, slices.Concat([]byte(previous[1:4]), c.account().debitRef()))
	}
	if status == apdu.OK {
		c.account().book(typeRevoke, previous.balance())
	}
	return nil, status
}
