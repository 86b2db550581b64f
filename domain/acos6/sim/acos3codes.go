package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

func (c *ACOS3) securityRecord(n int) []byte { return c.rom.System[fileSecurity][n*block:][:block] }

func (c *ACOS3) code(n byte) []byte {
	switch n {
	case codeIssuer:
		return c.securityRecord(0)
	case codePIN:
		return c.securityRecord(1)
	}
	return c.securityRecord(4 + int(n))
}

func (c *ACOS3) key(left, right int) desKey {
	return desKey(slices.Concat(c.securityRecord(left), c.securityRecord(right))).narrowed(!c.has(optionTripleDES))
}

// attempt counts a try at a code or key.
func (c *ACOS3) attempt(counter int, right bool) apdu.Status {
	failures := &c.rom.Failures[counter]
	switch {
	case *failures >= maxFailures:
		return apdu.Blocked
	case right:
		*failures = 0
		return apdu.OK
	}
	*failures++
	return swTriesLeft | low(maxFailures-*failures)
}

// revealed returns the code in a command, passed through crypt if the
// security options say that it travels encrypted.
func (c *ACOS3) revealed(code byte, cmd command, crypt func(desKey, []byte) []byte) ([]byte, apdu.Status) {
	switch {
	case !cmd.carries(block):
		return nil, apdu.WrongLength
	case c.ram.encrypted&(1<<code) == 0:
		return cmd.data, apdu.OK
	case c.ram.channel.key == nil:
		return nil, apdu.WrongState
	}
	return crypt(c.ram.channel.key, cmd.data), apdu.OK
}

func (c *ACOS3) submitCode(cmd command) ([]byte, apdu.Status) {
	if cmd.p1 == 0 || cmd.p1 > codeIssuer || cmd.p2 != 0 {
		return nil, apdu.WrongParameters
	}
	given, status := c.revealed(cmd.p1, cmd, desKey.decrypt)
	if status != apdu.OK {
		return nil, status
	}
	c.ram.submitted &^= 1 << cmd.p1
	if status = c.attempt(int(cmd.p1), same(given, c.code(cmd.p1))); status == apdu.OK {
		c.ram.submitted |= 1 << cmd.p1
	}
	return nil, status
}

func (c *ACOS3) changePIN(cmd command) ([]byte, apdu.Status) {
	switch {
	case cmd.p1 != 0 || cmd.p2 != 0:
		return nil, apdu.WrongParameters
	case !c.has(optionChangePIN):
		return nil, swOptionOff
	case c.ram.submitted&(1<<codePIN) == 0:
		return nil, apdu.NotAuthorised
	}
	pin, status := c.revealed(codePIN, cmd, desKey.encrypt)
	copy(c.code(codePIN), pin)
	return nil, status
}

func (c *ACOS3) startSession(cmd command) ([]byte, apdu.Status) {
	if !cmd.asks(block) {
		return nil, apdu.WrongLength
	}
	c.ram.challenge, c.ram.channel = draw(c.random, block), channel{}
	return c.ram.challenge, apdu.OK
}

func (c *ACOS3) authenticate(cmd command) ([]byte, apdu.Status) {
	challenge := c.ram.challenge
	c.ram.challenge = nil
	switch {
	case !cmd.carries(2 * block):
		return nil, apdu.WrongLength
	case challenge == nil:
		return nil, apdu.WrongState
	}
	card, terminal, random := c.key(2, 12), c.key(3, 13), cmd.data[block:]
	if status := c.attempt(counterTerminal, same(cmd.data[:block], terminal.encrypt(challenge))); status != apdu.OK {
		return nil, status
	}
	c.ram.channel.key = sessionKey(card, terminal, challenge, random)
	c.ram.channel.restart(challenge)
	return c.ram.channel.key.encrypt(random), apdu.OK
}
