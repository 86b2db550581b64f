package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

// The target keys of Diversify (7.2).
const (
	targetCode = iota + 1
	targetAccount
	targetTerminal
	targetCard
	targetBulk
	targetIV
)

// P1 of Encrypt and Decrypt (7.3, 7.4).
const (
	singleDES     = 0x01
	modeECB       = 0x00
	modeCBC       = 0x02
	modeRetailMAC = 0x04
	modeMAC       = 0x06
	modeACOS3     = 0x08

	maxCipherData = 128
)

// P2 of Encrypt and Decrypt.
const (
	useCodeUnderSession = iota
	useSession
	useCode
	useBulk
)

// P2 of Prepare and Verify Authentication (7.5, 7.6).
const (
	partnerACOS           = 0x00
	partnerUltralight     = 0x01
	partnerUltralightBulk = 0x05
)

// engine is the SAM's working memory.
type engine struct {
	targets [targetIV]desKey
	iv      []byte
	// proof is what the partner must answer to the prepared authentication,
	// and session is the key that then takes effect.
	partner byte
	proof   []byte
	session desKey
}

// masterKey finds a 3DES key with one of the abilities.
func (c *ACOS6) masterKey(reference, abilities byte) (storedKey, apdu.Status) {
	k, status := c.usableKey(reference, abilities)
	if status == apdu.OK && k.single {
		status = swKeyUnfit
	}
	return k, status
}

// generateKey is 7.1.
func (c *ACOS6) generateKey(cmd command) ([]byte, apdu.Status) {
	switch {
	case cmd.p1 > 1:
		return nil, apdu.WrongParameters
	case cmd.p3 != block:
		return nil, apdu.WrongLength
	}
	k, status := c.masterKey(cmd.p2, keyInternal)
	if status != apdu.OK {
		return nil, status
	}
	k.spend()
	return k.key(false).derive(cmd.data).narrowed(cmd.p1 == 0), apdu.OK
}

// diversify is 7.2.
func (c *ACOS6) diversify(cmd command) ([]byte, apdu.Status) {
	e := &c.ram.engine
	var abilities byte = keyInternal | keyExternal
	switch {
	case cmd.p1 < targetCode || cmd.p1 > targetIV:
		return nil, apdu.WrongParameters
	case cmd.p1 == targetBulk:
		abilities = keyBulk
	case cmd.p3 != block:
		return nil, apdu.WrongLength
	case cmd.p1 == targetIV:
		e.iv = cmd.data
		return nil, apdu.OK
	}
	k, status := c.masterKey(cmd.p2, abilities)
	if status != apdu.OK {
		return nil, status
	}
	e.targets[cmd.p1] = k.key(false)
	if cmd.p1 != targetBulk {
		e.targets[cmd.p1] = k.key(false).derive(cmd.data)
	}
	return nil, apdu.OK
}

// operands returns the key and the data of Encrypt or Decrypt.
func (c *ACOS6) operands(cmd command) (desKey, []byte, apdu.Status) {
	e, mode, data := &c.ram.engine, cmd.p1&^singleDES, cmd.data
	switch {
	case mode > modeACOS3 || cmd.p2 > useBulk || (mode == modeACOS3 && cmd.p2 != useSession):
		return nil, nil, apdu.WrongParameters
	case (cmd.p2 == useCodeUnderSession) != (cmd.p3 == 0), mode != modeACOS3 && (cmd.p3%block != 0 || cmd.p3 > maxCipherData):
		return nil, nil, apdu.WrongLength
	case cmd.p2 == useCodeUnderSession && e.targets[targetCode] == nil:
		return nil, nil, apdu.RecordNotFound
	case cmd.p2 == useCodeUnderSession:
		data = e.targets[targetCode][:block]
	}
	key := [...]desKey{c.ram.channel.key, c.ram.channel.key, e.targets[targetCode], e.targets[targetBulk]}[cmd.p2]
	if key == nil {
		return nil, nil, apdu.RecordNotFound
	}
	return key.narrowed(cmd.p1&singleDES != 0), data, apdu.OK
}

// encrypt is 7.3.
func (c *ACOS6) encrypt(cmd command) ([]byte, apdu.Status) {
	key, data, status := c.operands(cmd)
	if status != apdu.OK {
		return nil, status
	}
	e := &c.ram.engine
	switch cmd.p1 &^ singleDES {
	case modeECB:
		return key.encrypt(data), apdu.OK
	case modeCBC:
		out := key.encryptCBC(e.iv, data)
		e.iv = lastBlock(out)
		return out, apdu.OK
	case modeRetailMAC:
		return key.retailMAC(e.iv, data), apdu.OK
	case modeMAC:
		return key.cbcMAC(e.iv, data), apdu.OK
	}
	if len(data) > maxCipherData {
		return nil, apdu.WrongLength
	}
	return c.ram.channel.wrap(data)
}

// decrypt is 7.4.
func (c *ACOS6) decrypt(cmd command) ([]byte, apdu.Status) {
	key, data, status := c.operands(cmd)
	if status != apdu.OK {
		return nil, status
	}
	e := &c.ram.engine
	switch cmd.p1 &^ singleDES {
	case modeECB:
		return key.decrypt(data), apdu.OK
	case modeCBC:
		out := key.decryptCBC(e.iv, data)
		e.iv = lastBlock(data)
		return out, apdu.OK
	case modeACOS3:
		return c.ram.channel.unwrap(data)
	}
	return nil, apdu.WrongParameters
}

// prepareAuthentication is 7.5.
func (c *ACOS6) prepareAuthentication(cmd command) ([]byte, apdu.Status) {
	e := &c.ram.engine
	switch {
	case cmd.p1 > singleDES:
		return nil, apdu.WrongParameters
	case cmd.p3 != block:
		return nil, apdu.WrongLength
	case cmd.p2 == partnerUltralight:
		return c.prepareUltralight(e.targets[targetTerminal], cmd.data)
	case cmd.p2 == partnerUltralightBulk:
		return c.prepareUltralight(e.targets[targetBulk], cmd.data)
	case cmd.p2 != partnerACOS:
		return nil, apdu.WrongParameters
	case e.targets[targetTerminal] == nil || e.targets[targetCard] == nil:
		return nil, apdu.RecordNotFound
	}
	single, random := cmd.p1 == singleDES, draw(c.random, block)
	terminal := e.targets[targetTerminal].narrowed(single)
	e.session = sessionKey(e.targets[targetCard].narrowed(single), terminal, cmd.data, random)
	e.partner, e.proof = partnerACOS, e.session.encrypt(random)
	c.ram.channel = channel{}
	c.ram.channel.restart(cmd.data)
	return slices.Concat(terminal.encrypt(cmd.data), random), apdu.OK
}

func (c *ACOS6) prepareUltralight(key desKey, challenge []byte) ([]byte, apdu.Status) {
	if key == nil {
		return nil, apdu.RecordNotFound
	}
	e, random := &c.ram.engine, draw(c.random, block)
	token := key.encryptCBC(challenge, slices.Concat(random, rotated(key.decrypt(challenge))))
	e.partner, e.proof, e.session = partnerUltralight, key.encryptCBC(lastBlock(token), rotated(random)), nil
	return token, apdu.OK
}

// verifyAuthentication is 7.6. Each preparation allows one attempt.
func (c *ACOS6) verifyAuthentication(cmd command) ([]byte, apdu.Status) {
	e := &c.ram.engine
	switch {
	case cmd.p1 > singleDES || cmd.p2 > partnerUltralight:
		return nil, apdu.WrongParameters
	case cmd.p3 != block:
		return nil, apdu.WrongLength
	case e.proof == nil || e.partner != cmd.p2:
		return nil, apdu.RecordNotFound
	}
	proof := e.proof
	e.proof = nil
	if !same(cmd.data, proof) {
		return nil, apdu.NotAuthorised
	}
	c.ram.channel.key = e.session
	return nil, apdu.OK
}
