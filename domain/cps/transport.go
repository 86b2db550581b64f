package cps

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/keys"
)

// TransportID identifies a transport key: the issuer, then the key's version (7.9).
type TransportID [12]byte

func (id TransportID) String() string { return fmt.Sprintf("%X", id[:]) }

// The values of FORMAT-TK (Table 3-9).
const (
	formatSingle = 0x00
	formatListed = 0x01
)

// The bits of TYPE-TK (Table 7-1).
const (
	typeMACKey  = 0x80
	typeMethod  = 0x60
	typeBlind   = 0x40
	typeGeneral = 0x20
)

// transportEntry is one key of an application's TKDATA (Table 3-10). The one
// key of format 00 has only its id.
type transportEntry struct {
	id         TransportID
	kind, mode byte
	dgis       []ID
	offset     int64
}

// transport is an application's transport keys.
type transport struct {
	format  byte
	entries []transportEntry
}

func (t transport) write(b *builder) {
	b.add(t.format)
	for _, entry := range t.entries {
		if b.add(entry.id[:]...); t.format == formatListed {
			b.add(entry.kind, entry.mode)
			b.number("TKDATA", 1, len(entry.dgis))
			b.ids(entry.dgis)
		}
	}
}

func readTransport(c cursor) (t transport) {
	if !c.more() {
		return t
	}
	if t.format = asByte(c.flag("FORMAT-TK")); t.format == formatSingle {
		t.entries = []transportEntry{readTransportID(&c)}
		c.end("L-TK")
	}
	for c.more() {
		entry := readTransportID(&c)
		entry.kind = c.byte("TYPE-TK")
		if method := entry.kind & typeMethod; method == typeMethod || (method == 0 && entry.kind&typeMACKey == 0) {
			c.refuse("TYPE-TK", 1, fmt.Errorf("%02X names no encryption method", entry.kind))
		}
		entry.mode = readMode(&c, "CMODE")
		entry.dgis = c.ids("TKDATA", c.number("TKDATA", 1))
		t.entries = append(t.entries, entry)
	}
	return t
}

func readTransportID(c *cursor) transportEntry {
	entry := transportEntry{offset: c.offset}
	copy(entry.id[:], c.take("ID-TK", len(entry.id)))
	return entry
}

// forDGI returns the key that a grouping of a step is under (4.3.4.7 to 4.3.4.10).
func (t transport) forDGI(id ID, p pdi) (transportEntry, bool) {
	for _, entry := range t.entries {
		if t.format == formatSingle {
			entry.mode = usualMode(p.cipher)
			return entry, slices.Contains(p.encrypted, id)
		}
		if slices.Contains(entry.dgis, id) {
			return entry, true
		}
	}
	return transportEntry{}, false
}

// forMACKey returns the key that the MAC key is under, which RANDOM never blinds.
func (t transport) forMACKey() (transportEntry, bool) {
	for _, entry := range t.entries {
		if t.format == formatSingle || entry.kind&typeMACKey != 0 {
			entry.kind = typeGeneral
			return entry, true
		}
	}
	return transportEntry{}, false
}

// zone encrypts or decrypts one application's secrets under transport keys.
//
// It holds an assumption. 6.5.2.1 does not give the scope of the CBC counter:
// here it starts at 1 for each application and key, and counts the groupings in
// the order of the ICC data, and the MAC key last.
type zone struct {
	find    func(TransportID) (keys.Key, error)
	decrypt bool
	counted []TransportID
}

// crypt is 6.5.1.1 and 6.5.2.1, or 6.6.1.1 and 6.6.2.1, with RANDOM as in 3.4.4.
func (z *zone) crypt(entry transportEntry, data, random []byte) ([]byte, error) {
	key, err := z.find(entry.id)
	if err != nil {
		return nil, err
	}
	if entry.kind&typeMethod != typeBlind {
		random = nil
	} else if len(random) == 0 {
		return nil, errors.New("its transport key asks for RANDOM, and there is none")
	}
	if !z.decrypt {
		return z.cipher(key, entry, blind(data, random))
	}
	data, err = z.cipher(key, entry, data)
	return blind(data, random), err
}

func (z *zone) cipher(key keys.Key, entry transportEntry, data []byte) ([]byte, error) {
	ecb, cbc := key.Encrypt, keys.EncryptCBC
	if z.decrypt {
		ecb, cbc = key.Decrypt, keys.DecryptCBC
	}
	if entry.mode == codeECB || (entry.mode == 0 && usualMode(key.Algorithm()) == codeECB) {
		return ecb(data)
	}
	var count uint64
	z.counted = append(z.counted, entry.id)
	for _, id := range z.counted {
		if id == entry.id {
			count++
		}
	}
	iv, err := key.Encrypt(binary.BigEndian.AppendUint64(make([]byte, key.Algorithm().BlockSize()-8), count))
	if err != nil {
		return nil, err
	}
	return cbc(key, iv, data)
}

func blind(data, random []byte) []byte {
	if len(random) == 0 {
		return data
	}
	return keys.XOR(data, bytes.Repeat(random, len(data)/len(random)+1))
}

// fileMAC is the whole MAC of an application's data (6.4.4.2).
func fileMAC(key keys.Secret, data []byte) ([]byte, error) {
	if key.Algorithm() == keys.AES {
		return keys.CMAC(key, data)
	}
	return keys.RetailMAC(key, nil, keys.Pad80(data, 8))
}

// validMACSize is Table 3-8's rule for MAC-INP.
func validMACSize(algorithm keys.Algorithm, size int) bool {
	return size == algorithm.BlockSize() || size == algorithm.BlockSize()/2
}
