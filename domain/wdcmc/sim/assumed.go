package sim

import (
	"crypto/cipher"
	"crypto/subtle"
	"slices"

	"samdesk/domain/keys"
)

// This file holds every computation that the manual left to a figure. Between
// two SAMs, and between a SAM and a card, the host only relays, so it does not
// depend on these choices, except where its own assumed.go says so.

const (
	algorithmECB = 1
	algorithmCBC = 2
)

func cipherOf(key []byte) cipher.Block { return keys.Must(keys.TDES, key).Block() }

func encryptCBC(key, iv, plain []byte) []byte {
	out := make([]byte, len(plain))
	cipher.NewCBCEncrypter(cipherOf(key), iv).CryptBlocks(out, plain)
	return out
}

func decryptCBC(key, iv, encrypted []byte) []byte {
	out := make([]byte, len(encrypted))
	cipher.NewCBCDecrypter(cipherOf(key), iv).CryptBlocks(out, encrypted)
	return out
}

// encrypt is 3DES-CBC with a zero IV over its parts, which make whole blocks.
func encrypt(key []byte, parts ...[]byte) []byte {
	return encryptCBC(key, make([]byte, blockSize), slices.Concat(parts...))
}

func decrypt(key, encrypted []byte) []byte {
	return decryptCBC(key, make([]byte, blockSize), encrypted)
}

func ecb(crypt func(key, in []byte) []byte, key, in []byte) []byte {
	var out []byte
	for part := range slices.Chunk(in, blockSize) {
		out = append(out, crypt(key, part)...)
	}
	return out
}

func encryptECB(key, plain []byte) []byte {
	return ecb(func(key, in []byte) []byte { return encrypt(key, in) }, key, plain)
}

// fullMAC is the last 3DES-CBC block of its parts padded with 80 00….
func fullMAC(key []byte, parts ...[]byte) []byte {
	encrypted := encrypt(key, keys.Pad80(slices.Concat(parts...), blockSize))
	return encrypted[len(encrypted)-blockSize:]
}

func equal(a, b []byte) bool { return subtle.ConstantTimeCompare(a, b) == 1 }

// channelKey is SCP01's session key, widened to 24 bytes by a third block.
func channelKey(masterKey, host, card []byte) []byte {
	return encryptECB(masterKey, slices.Concat(card[4:], host[:4], card[:4], host[4:], keys.XOR(card, host)))
}

func cardCryptogram(sessionKey, host, card []byte) []byte { return fullMAC(sessionKey, host, card) }

func hostCryptogram(sessionKey, host, card []byte) []byte { return fullMAC(sessionKey, card, host) }

// seal encrypts a key record or a PIN block and appends its MAC.
func seal(key, padded []byte) []byte {
	encrypted := encrypt(key, padded)
	return append(encrypted, fullMAC(key, encrypted)[:macSize]...)
}

// unseal undoes seal. The caller has checked the length.
func unseal(key, sealed []byte) ([]byte, bool) {
	encrypted, mac := sealed[:len(sealed)-macSize], sealed[len(sealed)-macSize:]
	return decrypt(key, encrypted), equal(fullMAC(key, encrypted)[:macSize], mac)
}

// unwrapKey opens the data of a Write Key with CLA 84 as FMCOS does.
func unwrapKey(key, challenge, header, data []byte) ([]byte, bool) {
	n := len(data) - macSize
	if n < blockSize || n%blockSize != 0 {
		return nil, false
	}
	covered := keys.Pad80(slices.Concat(header, []byte{byte(len(data))}, data[:n]), blockSize)
	mac, err := keys.RetailMAC(keys.Must(keys.TDES, key), challenge, covered)
	plain := ecb(decrypt, key, data[:n])
	if err != nil || !equal(mac[:macSize], data[n:]) || int(plain[0]) >= n {
		return nil, false
	}
	return plain[1 : 1+plain[0]], true
}

// diversify derives a card's key from its CAN, CSN, key file and key number,
// which make 18 bytes, and the six stored ones.
func diversify(master key24, with diversification, card []byte) []byte {
	data := slices.Concat(card, with.Data[:])
	if with.Algorithm == algorithmECB {
		return encryptECB(master[:], data)
	}
	return encrypt(master[:], data)
}

// counters is a purse's counter data: transactions (3), top-ups (3) and
// modifications (2).
type counters block

const (
	transactionsEnd  = 3
	topUpsEnd        = 6
	modificationsEnd = 8
)

// next counts one in each of the counters that end at the given offsets.
func (c counters) next(ends ...int) counters {
	for _, end := range ends {
		for i := end - 1; i >= (end-1)/3*3; i-- {
			if c[i]++; c[i] != 0 {
				break
			}
		}
	}
	return c
}

// atomicUpdate is the card's Atomic Update command, and the answer that
// proves it was carried out.
func atomicUpdate(readKey []byte, sfi, offset byte, data []byte) (command, proof []byte) {
	command = append([]byte{claPurse, insAtomicUpdate, sfi, offset, byte(len(data) + macSize)}, data...)
	mac := fullMAC(readKey, command)
	return append(command, mac[:macSize]...), mac[macSize:]
}

// crcB is the checksum of ISO 14443-3 type B, low byte first.
func crcB(parts ...[]byte) []byte {
	crc := uint16(0xFFFF)
	for _, b := range slices.Concat(parts...) {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ 0x8408*(crc&1)
		}
	}
	return []byte{^byte(crc), ^byte(crc >> 8)}
}
