package scp

import "samdesk/domain/keys"

// DEK is the key behind [Channel.EncryptSecret] in SCP01 and SCP02, for an
// application that encrypts its answers with it. SCP03 gives nil.
func (c *Channel) DEK() keys.Key {
	switch s := c.session.(type) {
	case *session01:
		return s.dek
	case *session02:
		return s.dek
	default:
		return nil
	}
}
