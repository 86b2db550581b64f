package sim

import (
	"bytes"
	"crypto/cipher"
	"crypto/subtle"
	"slices"

	"samdesk/domain/keys"
)

// desKey is 8 bytes for DES or 16 for 3DES. Its methods take whole blocks.
type desKey []byte

func (k desKey) secret() keys.Secret { return keys.Must(keys.TDES, k) }

// narrowed is the key's left half if single is set.
func (k desKey) narrowed(single bool) desKey {
	if single {
		return k[:block]
	}
	return k
}

func (k desKey) encrypt(data []byte) []byte { return k.ecb(data, cipher.Block.Encrypt) }
func (k desKey) decrypt(data []byte) []byte { return k.ecb(data, cipher.Block.Decrypt) }

func (k desKey) ecb(data []byte, crypt func(cipher.Block, []byte, []byte)) []byte {
	out, des := make([]byte, len(data)), k.secret().Block()
	for i := 0; i < len(data); i += block {
		crypt(des, out[i:], data[i:])
	}
	return out
}

func (k desKey) encryptCBC(iv, data []byte) []byte {
	out := make([]byte, len(data))
	cipher.NewCBCEncrypter(k.secret().Block(), iv).CryptBlocks(out, data)
	return out
}

func (k desKey) decryptCBC(iv, data []byte) []byte {
	out := make([]byte, len(data))
	cipher.NewCBCDecrypter(k.secret().Block(), iv).CryptBlocks(out, data)
	return out
}

func (k desKey) cbcMAC(iv, data []byte) []byte { return lastBlock(k.encryptCBC(iv, data)) }

func (k desKey) retailMAC(iv, data []byte) []byte {
	if head := data[:len(data)-block]; len(head) > 0 {
		iv = k.narrowed(true).cbcMAC(iv, head)
	}
	return k.cbcMAC(iv, lastBlock(data))
}

// derive is the formula of 7.2.
func (k desKey) derive(deviation []byte) desKey {
	return k.encrypt(slices.Concat(deviation, keys.XOR(deviation, filled(block))))
}

// sessionKey is 5.3.2. Both keys have the same length.
func sessionKey(card, terminal desKey, cardRandom, terminalRandom []byte) desKey {
	inner := card.encrypt(cardRandom)
	if len(terminal) == block {
		return terminal.encrypt(keys.XOR(inner, terminalRandom))
	}
	reversed := slices.Concat(terminal[block:], terminal[:block])
	return slices.Concat(terminal.encrypt(inner), reversed.encrypt(terminalRandom))
}

// purseMAC signs purse data, and binds the MAC to the session if there is one.
func purseMAC(key, session desKey, data ...[]byte) []byte {
	mac := key.cbcMAC(zeroIV(), slices.Concat(data...))
	if session != nil {
		mac = session.encrypt(mac)
	}
	return mac[:macSize]
}

func zeroIV() []byte               { return make([]byte, block) }
func lastBlock(data []byte) []byte { return data[len(data)-block:] }
func filled(n int) []byte          { return bytes.Repeat([]byte{erased}, n) }
func same(a, b []byte) bool        { return subtle.ConstantTimeCompare(a, b) == 1 }
func rotated(b []byte) []byte      { return slices.Concat(b[1:], b[:1]) }

// padded is data cut, or filled with FF, to n bytes.
func padded(data []byte, n int) []byte {
	out := filled(n)
	copy(out, data)
	return out
}

// number reads an integer, high byte first.
func number(data []byte) int {
	n := 0
	for _, b := range data {
		n = n<<8 | int(b)
	}
	return n
}

// digits writes the low size bytes of an integer, high byte first.
func digits(n, size int) []byte {
	out := make([]byte, size)
	for i := range out {
		out[size-1-i] = byte(n >> (8 * i) & 0xFF)
	}
	return out
}
