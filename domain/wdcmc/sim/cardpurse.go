package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

const (
	purseVersion    = 2
	issuerDataSize  = 32
	logRecordSize   = 2 * blockSize
	logCapacity     = 30
	transactionSize = 0x25
	modifyPurse     = 0xF0
)

func (c *Card) key(ref []byte) *cardKey {
	return find(c.memory.Keys, func(k cardKey) bool { return k.Ref == [2]byte(ref) })
}

// readPurse tells its three forms apart by the length of the data.
func (c *Card) readPurse(command apdu.Command) reply {
	if command.P1 != purseNumber || command.P2 != 0 {
		return refuse(apdu.NotFound)
	}
	switch len(command.Data) {
	case 0:
		return answer(c.purseData())
	case 1:
		return c.readLog(int(command.Data[0]), command.Ne)
	case 2 + blockSize:
		return c.readSecure(command.Data[:2], command.Data[2:])
	}
	return refuse(apdu.WrongLength)
}

func (c *Card) purseData() []byte {
	m := &c.memory
	var last [logRecordSize]byte
	if len(m.Log) > 0 {
		last = m.Log[0]
	}
	return slices.Concat([]byte{purseVersion, m.Status}, bytes24(m.Balance), bytes24(m.AutoLoad), m.CAN[:], m.CSN[:],
		m.Expires[:], m.Created[:], m.LastCreditTRP[:], m.LastCredit[:], []byte{byte(len(m.Log)), issuerDataSize},
		m.LastTRP[:], last[:], make([]byte, issuerDataSize), []byte{m.LastOptions})
}

func (c *Card) readLog(first, ne int) reply {
	if first >= len(c.memory.Log) {
		return refuse(apdu.RecordNotFound)
	}
	var records []byte
	for _, record := range c.memory.Log[first:min(len(c.memory.Log), first+max(1, min(ne, 256)/logRecordSize))] {
		records = append(records, record[:]...)
	}
	return answer(records)
}

func (c *Card) readSecure(ref, terminalRandom []byte) reply {
	key := c.key(ref)
	challenge, ok := c.challenge.take()
	switch {
	case !ok:
		return refuse(apdu.WrongState)
	case key == nil:
		return refuse(apdu.DataNotFound)
	}
	sessionKey := encrypt(key.Value[:], terminalRandom, challenge, c.memory.CSN[:])
	if c.productSession = nil; key.Kind == productKey {
		c.productSession = sessionKey
	}
	plain, secret := c.purseData(), slices.Concat(c.memory.Certificate[:], c.memory.Counters[:])
	return answer(slices.Concat(plain, encrypt(sessionKey, secret), crcB(plain, secret)))
}

// transaction is the data that Credit and Debit have in common.
type transaction struct {
	key, signature                                *cardKey
	terminalRandom, cardRandom, cryptogram, extra []byte
	// trp and header come out of the cryptogram, under sessionKey.
	sessionKey, trp, header []byte
}

func (c *Card) open(command apdu.Command) (*transaction, apdu.Status) {
	if len(command.Data) != transactionSize {
		return nil, apdu.WrongLength
	}
	f := fields(command.Data, 1, 2, 2, 8, 16, 8)
	t := &transaction{key: c.key(f[1]), signature: c.key(f[2]), terminalRandom: f[3], cryptogram: f[4], extra: f[5]}
	var challenged bool
	switch t.cardRandom, challenged = c.challenge.take(); {
	case f[0][0] != purseNumber:
		return nil, apdu.NotFound
	case !challenged || c.memory.Status&purseEnabled == 0:
		return nil, apdu.WrongState
	case t.key == nil || t.signature == nil:
		return nil, apdu.DataNotFound
	case t.signature.Kind != signatureKey:
		return nil, apdu.NotAuthorised
	}
	return t, apdu.OK
}

func (c *Card) credit(command apdu.Command) reply {
	t, status := c.open(command)
	second := c.key([]byte{command.P1, command.P2})
	switch {
	case status != apdu.OK:
		return refuse(status)
	case second == nil:
		return refuse(apdu.DataNotFound)
	case t.key.Kind != creditKey || second.Kind != creditKey:
		return refuse(apdu.NotAuthorised)
	}
	t.sessionKey = encrypt(t.key.Value[:], t.cardRandom, t.terminalRandom, c.memory.CSN[:])
	plain := decrypt(t.sessionKey, t.cryptogram)
	parameters := decrypt(second.Value[:], plain[4:12])
	t.trp, t.header = plain[:4], slices.Concat(parameters[4:], plain[12:])
	sign, amount := t.signature.Ref[:], int24(t.header[1:])
	switch {
	case !equal(parameters[:4], append(crcB(t.trp, []byte{purseNumber}, sign, t.header, t.extra), sign...)):
		return refuse(apdu.NotAuthorised)
	case t.header[0] == modifyPurse:
		return c.book(t, 0, transactionsEnd, modificationsEnd)
	case amount <= 0 || c.memory.Balance+amount > c.memory.Most:
		return refuse(apdu.WrongData)
	}
	c.memory.LastCreditTRP, c.memory.LastCredit = [4]byte(t.trp), block(t.header)
	return c.book(t, amount, transactionsEnd, topUpsEnd)
}

// debit adds a signed amount: a negative one under a debit key, or the card's
// own auto-load amount under an auto top-up key.
func (c *Card) debit(command apdu.Command) reply {
	t, status := c.open(command)
	if status != apdu.OK {
		return refuse(status)
	}
	m := &c.memory
	t.sessionKey = encrypt(t.key.Value[:], t.terminalRandom, t.cardRandom, m.CSN[:])
	plain := decrypt(t.sessionKey, t.cryptogram)
	t.trp, t.header = plain[:4], plain[blockSize:]
	sign, amount := t.signature.Ref[:], int24(t.header[1:])
	topUp := t.key.Kind == autoTopUpKey && amount > 0
	switch {
	case t.key.Kind != debitKey && t.key.Kind != autoTopUpKey,
		!equal(plain[4:blockSize], append(crcB(t.trp, []byte{command.P2, purseNumber}, sign, t.header, t.extra), sign...)):
		return refuse(apdu.NotAuthorised)
	case amount > 0 && (!topUp || amount != m.AutoLoad), m.Balance+amount < 0, m.Balance+amount > m.Most:
		return refuse(apdu.WrongData)
	}
	if m.LastOptions = command.P2; topUp {
		return c.book(t, amount, transactionsEnd, topUpsEnd)
	}
	return c.book(t, amount, transactionsEnd)
}

// book carries a transaction out, all at once, and returns its receipt.
func (c *Card) book(t *transaction, amount int32, counted ...int) reply {
	m := &c.memory
	m.Balance, m.Counters, m.LastTRP = m.Balance+amount, m.Counters.next(counted...), [4]byte(t.trp)
	m.Log = slices.Insert(m.Log, 0, [logRecordSize]byte(slices.Concat(t.header, t.extra)))
	m.Log = m.Log[:min(len(m.Log), logCapacity)]
	signingKey := encrypt(t.signature.Value[:], []byte{m.LastOptions}, bytes24(m.Balance), t.trp, m.Counters[:], m.CSN[:])
	m.Certificate = block(encrypt(signingKey, t.header))
	return answer(encryptCBC(t.sessionKey, m.Counters[:],
		slices.Concat(bytes24(m.Balance), m.Certificate[:5], m.Certificate[:], m.Counters[:])))
}
