package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

// Offsets in the answer to Read Purse.
const (
	atBalance      = 2
	atCAN          = 8
	atCSN          = 16
	atIssuerLength = 41
	atIssuerData   = 62
	// secureTail is the encrypted certificate and counter data, and the CRC.
	secureTail = 2*blockSize + 2

	receiptSize   = 3 * blockSize
	maxUpdateSize = 256 - 5 - macSize
)

// purseSession is what the SAM remembers from Verify Read Purse on.
type purseSession struct {
	can, csn, readKey []byte
	balance           int32
	counters          counters
	options           byte
	pending           *pending
	updateProof       []byte
}

// pending is a credit or debit whose receipt has not come yet.
type pending struct {
	ins                                   byte
	sessionKey, signatureKey, trp, header []byte
}

func (p *purseSession) identity(cardRef []byte) []byte { return slices.Concat(p.can, p.csn, cardRef) }

// fields cuts data, whose length is known, into parts of the given sizes.
func fields(data []byte, sizes ...int) [][]byte {
	parts := make([][]byte, len(sizes))
	for i, size := range sizes {
		parts[i], data = slices.Clone(data[:size]), data[size:]
	}
	return parts
}

// verifyReadPurse is "Verify Read Purse". The manual only has it decrypt the
// answer. The twin also checks the CRC, with the other verifications' 6982.
func (s *SAM) verifyReadPurse(c apdu.Command) reply {
	const prefix = 2 + blockSize
	if len(c.Data) <= prefix+atIssuerLength {
		return refuse(apdu.WrongLength)
	}
	cardRef, cardRandom, read := c.Data[:2], c.Data[2:prefix], slices.Clone(c.Data[prefix:])
	plainSize := atIssuerData + int(read[atIssuerLength]) + 1
	if len(read) != plainSize+secureTail {
		return refuse(apdu.WrongLength)
	}
	p := &purseSession{
		can: read[atCAN:atCSN], csn: read[atCSN : atCSN+blockSize],
		balance: int24(read[atBalance:]), options: read[plainSize-1],
	}
	key, _, status := s.cardKey(derivesDebit|derivesAutoTopUp|derivesSignature, []byte{c.P1, c.P2}, p.identity(cardRef))
	if status == apdu.NotFound {
		status = apdu.WrongData
	}
	if status != apdu.OK {
		return refuse(status)
	}
	challenge, ok := s.challenge.take()
	if !ok {
		return refuse(apdu.WrongState)
	}
	p.readKey = encrypt(key, challenge, cardRandom, p.csn)
	secret := decrypt(p.readKey, read[plainSize:len(read)-2])
	if !equal(crcB(read[:plainSize], secret), read[len(read)-2:]) {
		return refuse(apdu.NotAuthorised)
	}
	p.counters, s.purse = counters(secret[blockSize:]), p
	return answer(nil)
}

// begin makes the checks that open both Compute commands, and takes the
// challenge. The manual names no status for another terminal's TRP.
func (s *SAM) begin(trp []byte) ([]byte, bool) {
	challenge, ok := s.challenge.take()
	return challenge, ok && s.purse != nil && (s.boundTo == nil || equal(s.boundTo[:], trp))
}

// spendingKey is cardKey for the key whose limit the header's amount must keep.
func (s *SAM) spendingKey(uses byte, samRef, cardRef, header []byte) ([]byte, apdu.Status) {
	derived, key, status := s.cardKey(uses, samRef, s.purse.identity(cardRef))
	if amount := int24(header[1:]); status == apdu.OK && max(amount, -amount) > key.Limit {
		return nil, apdu.WrongData
	}
	return derived, status
}

// await derives the signature key, counts the transaction and keeps it for
// its receipt.
func (s *SAM) await(p pending, samRef, cardRef []byte) (status apdu.Status) {
	if p.signatureKey, _, status = s.cardKey(derivesSignature, samRef, s.purse.identity(cardRef)); status != apdu.OK {
		return status
	}
	s.purse.pending = &p
	return s.count()
}

// computeCredit is "Compute Credit Crypt".
func (s *SAM) computeCredit(c apdu.Command) reply {
	f := fields(c.Data, 2, 2, 2, 2, 2, 4, 1, 2, 8, 8, 8)
	samKey1, samKey2, samSign, cardKey1, cardKey2 := f[0], f[1], f[2], f[3], f[4]
	trp, purse, cardSign, header, userData, cardRandom := f[5], f[6], f[7], f[8], f[9], f[10]
	challenge, ok := s.begin(trp)
	if !ok {
		return refuse(apdu.WrongState)
	}
	key1, status := s.spendingKey(derivesCredit, samKey1, cardKey1, header)
	if status != apdu.OK {
		return refuse(status)
	}
	key2, _, status := s.cardKey(derivesCredit, samKey2, s.purse.identity(cardKey2))
	if status != apdu.OK {
		return refuse(status)
	}
	sessionKey := encrypt(key1, cardRandom, challenge, s.purse.csn)
	if status := s.await(pending{ins: c.INS, sessionKey: sessionKey, trp: trp, header: header}, samSign, cardSign); status != apdu.OK {
		return refuse(status)
	}
	parameters := encrypt(key2, crcB(trp, purse, cardSign, header, userData), cardSign, header[:4])
	return answer(slices.Concat([]byte{claPurse, insCredit}, cardKey2, []byte{transactionSize},
		purse, cardKey1, cardSign, challenge, encrypt(sessionKey, trp, parameters, header[4:]), userData))
}

// computeDebit is "Compute Debit Crypt". P1 01 asks for an auto top-up.
func (s *SAM) computeDebit(c apdu.Command) reply {
	f := fields(c.Data, 2, 2, 2, 4, 1, 1, 2, 8, 8, 8)
	samDebit, samSign, cardDebit, trp, options := f[0], f[1], f[2], f[3], f[4]
	purse, cardSign, header, userData, cardRandom := f[5], f[6], f[7], f[8], f[9]
	challenge, ok := s.begin(trp)
	if !ok {
		return refuse(apdu.WrongState)
	}
	uses := byte(derivesAutoTopUp)
	if c.P1 == 0 {
		uses |= derivesDebit | derivesSignature
	}
	key, status := s.spendingKey(uses, samDebit, cardDebit, header)
	if status != apdu.OK {
		return refuse(status)
	}
	sessionKey := encrypt(key, challenge, cardRandom, s.purse.csn)
	if status := s.await(pending{ins: c.INS, sessionKey: sessionKey, trp: trp, header: header}, samSign, cardSign); status != apdu.OK {
		return refuse(status)
	}
	s.purse.options = options[0]
	cryptogram := encrypt(sessionKey, trp, crcB(trp, options, purse, cardSign, header, userData), cardSign, header)
	return answer(slices.Concat([]byte{claPurse, insDebit, 0, options[0], transactionSize},
		purse, cardDebit, cardSign, challenge, cryptogram, userData))
}

// verifyCredit is "Verify Credit Receipt Crypt". P1 01 is a modification,
// which leaves the balance alone.
func (s *SAM) verifyCredit(c apdu.Command) reply {
	p := s.purse.pending
	switch {
	case p == nil || p.ins != insComputeCredit:
		return refuse(apdu.WrongState)
	case c.P1 == 1:
		return s.purse.settle(c.Data, 0, transactionsEnd, modificationsEnd)
	}
	return s.purse.settle(c.Data, int24(p.header[1:]), transactionsEnd, topUpsEnd)
}

// verifyDebit is "Verify Debit Receipt Crypt".
func (s *SAM) verifyDebit(c apdu.Command) reply {
	if s.previous != insComputeDebit {
		return refuse(apdu.WrongState)
	}
	amount := int24(s.purse.pending.header[1:])
	if c.P1 == 1 {
		return s.purse.settle(c.Data, amount, transactionsEnd, topUpsEnd)
	}
	return s.purse.settle(c.Data, amount, transactionsEnd)
}

// settle checks a receipt against the balance and counters that it must show.
func (p *purseSession) settle(receipt []byte, amount int32, counted ...int) reply {
	t := p.pending
	p.pending, p.balance, p.counters = nil, p.balance+amount, p.counters.next(counted...)
	plain := decryptCBC(t.sessionKey, p.counters[:], receipt)
	signingKey := encrypt(t.signatureKey, []byte{p.options}, bytes24(p.balance), t.trp, p.counters[:], p.csn)
	if int24(plain) != p.balance || !equal(plain[2*blockSize:], p.counters[:]) ||
		!equal(decrypt(signingKey, plain[blockSize:2*blockSize]), t.header) {
		return refuse(apdu.NotAuthorised)
	}
	return answer(nil)
}

func computeUpdateFormat(c apdu.Command) apdu.Status {
	return format(validSFI(c.P1) && c.P1 != maxSFI, len(c.Data) > 0 && len(c.Data) <= maxUpdateSize)
}

// computeUpdate is "Compute Atomic Update MAC".
func (s *SAM) computeUpdate(c apdu.Command) reply {
	if s.purse == nil || s.count() != apdu.OK {
		return refuse(apdu.WrongState)
	}
	var command []byte
	command, s.purse.updateProof = atomicUpdate(s.purse.readKey, c.P1, c.P2, c.Data)
	return answer(command)
}

// verifyUpdate is "Verify Atomic Update MAC".
func (s *SAM) verifyUpdate(c apdu.Command) reply {
	switch {
	case s.previous != insComputeUpdate:
		return refuse(apdu.WrongState)
	case !equal(s.purse.updateProof, c.Data):
		return refuse(apdu.NotAuthorised)
	}
	return answer(nil)
}
