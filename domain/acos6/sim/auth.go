package sim

import (
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// getChallenge is 6.14. A long challenge restarts the sequence numbers of
// secure messaging (5.5.1, 5.6.3).
func (c *ACOS6) getChallenge(cmd command) ([]byte, apdu.Status) {
	switch {
	case cmd.p1 != 0 || cmd.p2 != 0:
		return nil, apdu.WrongParameters
	case cmd.p3 != macSize && cmd.p3 != block:
		return nil, apdu.WrongLength
	}
	c.ram.challenge = draw(c.random, cmd.p3)
	if cmd.p3 == block {
		c.ram.channel.restart(c.ram.challenge)
	}
	return c.ram.challenge, apdu.OK
}

// takeChallenge uses the last challenge up, if it has n bytes.
func (c *ACOS6) takeChallenge(n int) ([]byte, bool) {
	challenge := c.ram.challenge
	c.ram.challenge = nil
	return challenge, len(challenge) == n
}

// authenticate is 6.15.
func (c *ACOS6) authenticate(cmd command) ([]byte, apdu.Status) {
	switch {
	case cmd.cla == classACOS && (cmd.p1 != 0 || cmd.p2 != 0):
		return nil, apdu.WrongParameters
	case cmd.cla == classISO && cmd.p1 == 0 && cmd.p3 == macSize:
		return nil, c.authenticateShort(cmd)
	case cmd.p3 != 2*block:
		return nil, apdu.WrongLength
	case cmd.cla == classISO:
		return c.authenticateMutually(cmd.p1, cmd.p2, cmd.data)
	}
	// In ACOS2 mode the keys are the MF's first two.
	f, status := c.internalFile(0, sfiKeys)
	if status != apdu.OK {
		return nil, status
	}
	if len(f.Records) < 2 || empty(f.Records[0]) || empty(f.Records[1]) {
		return nil, apdu.RecordNotFound
	}
	return c.authenticateMutually(f.Records[0][0]&idMask, f.Records[1][0]&idMask, cmd.data)
}

// authenticateMutually is 5.3.1.
func (c *ACOS6) authenticateMutually(cardReference, terminalReference byte, data []byte) ([]byte, apdu.Status) {
	challenge, ok := c.takeChallenge(block)
	if !ok {
		return nil, apdu.WrongState
	}
	c.ram.channel.key = nil
	terminal, status := c.usableKey(terminalReference, keyExternal)
	if status != apdu.OK {
		return nil, status
	}
	card, status := c.usableKey(cardReference, keyInternal)
	if status != apdu.OK {
		return nil, status
	}
	card.spend()
	single := card.single || terminal.single
	status = terminal.tries.count(same(data[:block], terminal.key(single).encrypt(challenge)))
	c.ram.authenticated[c.canonical(terminalReference)] = status == apdu.OK
	if status != apdu.OK {
		return nil, status
	}
	c.ram.channel.key = sessionKey(card.key(single), terminal.key(single), challenge, data[block:])
	return c.ram.channel.key.encrypt(data[block:]), apdu.OK
}

// authenticateShort is 5.4.
func (c *ACOS6) authenticateShort(cmd command) apdu.Status {
	challenge, ok := c.takeChallenge(macSize)
	if !ok {
		return apdu.WrongState
	}
	k, status := c.usableKey(cmd.p2, keyShort)
	if status != apdu.OK {
		return status
	}
	expected := k.key(k.single).encrypt(slices.Concat(make([]byte, macSize), challenge))
	status = k.tries.count(same(cmd.data, expected[:macSize]))
	c.ram.authenticated[c.canonical(cmd.p2)] = status == apdu.OK
	return status
}

// revealed returns the PIN that a command carries, passed through crypt if
// the record asks for encryption (5.8).
func (c *ACOS6) revealed(pin storedPIN, cmd command, crypt func(desKey, []byte) []byte) ([]byte, apdu.Status) {
	options, session := pin.record()[0], c.ram.channel.key
	switch {
	case (options&pinEncrypted != 0 || cmd.cla == classACOS) && cmd.p3 != block:
		return nil, apdu.WrongLength
	case options&pinEncrypted == 0:
		return cmd.data, apdu.OK
	case session == nil || (options&pinSingleDES == 0 && len(session) != keySize):
		return nil, apdu.WrongState
	}
	return crypt(session.narrowed(options&pinSingleDES != 0), cmd.data), apdu.OK
}

// verify is 6.16.
func (c *ACOS6) verify(cmd command) ([]byte, apdu.Status) {
	pin, status := c.findPIN(cmd)
	if status != apdu.OK {
		return nil, status
	}
	given, status := c.revealed(pin, cmd, desKey.decrypt)
	if status != apdu.OK {
		return nil, status
	}
	stored := pin.record()[2:]
	if len(given) != len(stored) {
		return nil, apdu.WrongLength
	}
	status = pin.tries().count(same(given, stored))
	c.ram.verified[pin.reference] = status == apdu.OK
	return nil, status
}

// changeCode is 6.17.
func (c *ACOS6) changeCode(cmd command) ([]byte, apdu.Status) {
	pin, status := c.findPIN(cmd)
	switch {
	case status != apdu.OK:
		return nil, status
	case pin.record()[0]&pinAlterable == 0:
		return nil, swOptionOff
	case !c.ram.verified[pin.reference]:
		return nil, apdu.NotAuthorised
	case cmd.p3 == 0 || cmd.p3 > int(pin.file.MRL)-2:
		return nil, apdu.WrongLength
	}
	value, status := c.revealed(pin, cmd, desKey.encrypt)
	if status == apdu.OK {
		pin.file.Records[pin.index] = slices.Concat(pin.record()[:2], value)
	}
	return nil, status
}

// The manual's Figure 14, which shows how an injected key is protected, is not
// available. sealKey is an assumption that only virtual cards share: a host
// relays the bytes and never looks inside.
func sealKey(session desKey, targetRandom, sourceRandom, key []byte) []byte {
	sealed := slices.Concat(sourceRandom, session.encryptCBC(keys.XOR(targetRandom, sourceRandom), key))
	return append(sealed, session.cbcMAC(targetRandom, sealed)[:macSize]...)
}

// injectable finds a 16-byte key whose file allows the action.
func (c *ACOS6) injectable(cmd command, act action) (storedKey, apdu.Status) {
	f, status := c.internalFile(cmd.p2, sfiKeys)
	switch {
	case status != apdu.OK:
		return storedKey{}, status
	case !c.allows(f, act, cmd):
		return storedKey{}, apdu.NotAuthorised
	case c.ram.channel.key == nil:
		return storedKey{}, apdu.WrongState
	}
	k, status := c.findKey(cmd.p2)
	if status == apdu.OK && len(k.value) < keySize {
		status = apdu.RecordNotFound
	}
	return k, status
}

// setKey is 6.21. It replaces the value of a key whose record exists.
func (c *ACOS6) setKey(cmd command) ([]byte, apdu.Status) {
	switch {
	case cmd.p1 != 0:
		return nil, apdu.WrongParameters
	case cmd.p3 != block+keySize+macSize:
		return nil, apdu.WrongLength
	}
	k, status := c.injectable(cmd, actUpdate)
	if status != apdu.OK {
		return nil, status
	}
	challenge, ok := c.takeChallenge(block)
	if !ok {
		return nil, apdu.WrongState
	}
	session, sourceRandom := c.ram.channel.key, cmd.data[:block]
	value := session.decryptCBC(keys.XOR(challenge, sourceRandom), cmd.data[block:block+keySize])
	if !same(cmd.data, sealKey(session, challenge, sourceRandom, value)) {
		return nil, swSMWrong
	}
	copy(k.value, value)
	return nil, apdu.OK
}

// getKey is 7.10.
func (c *ACOS6) getKey(cmd command) ([]byte, apdu.Status) {
	diversified := cmd.p1 == 1
	switch {
	case cmd.p1 > 1:
		return nil, apdu.WrongParameters
	case cmd.p3 != block*(1+int(cmd.p1)):
		return nil, apdu.WrongLength
	case !diversified && c.special(flagProtectMaster):
		return nil, apdu.NotAuthorised
	}
	k, status := c.injectable(cmd, actRead)
	if status != apdu.OK {
		return nil, status
	}
	value := k.key(false)
	if diversified {
		value = value.derive(cmd.data[block:])
	}
	return sealKey(c.ram.channel.key, cmd.data[:block], draw(c.random, block), value), apdu.OK
}
