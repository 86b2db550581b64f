package sim

import (
	"bytes"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// keySet is K-ENC, K-MAC and K-DEK with their sequence counter (5.2.1.1). All
// applications share the card's key sets.
type keySet struct {
	Version   byte
	Algorithm keys.Algorithm
	Keys      [3][]byte
	Counter   uint32
}

var keyTypes = map[byte]keys.Algorithm{0x80: keys.TDES, 0x88: keys.AES}

func (k *keySet) key(index int) keys.Secret { return keys.Must(k.Algorithm, k.Keys[index]) }

func (k *keySet) valid() bool {
	return !slices.ContainsFunc(k.Keys[:], func(value []byte) bool {
		_, err := keys.New(k.Algorithm, value)
		return err != nil || len(value) < 16
	})
}

// keySet finds a key set by version. Zero is the first (4.3.2.3).
func (c *Card) keySet(version byte) *keySet {
	for _, set := range c.KeySets {
		if version == 0 || set.Version == version {
			return set
		}
	}
	return nil
}

// load replaces the key set current, or adds one if that is zero. The first to
// be added displaces the factory's set FF.
func (c *Card) load(current byte, set *keySet, checks []byte) apdu.Status {
	if !set.valid() || set.Algorithm != c.channel.set.Algorithm || set.Version == 0 || set.Version > 0x6F {
		return apdu.WrongData
	}
	if !bytes.Equal(checks, checkValues(set.Algorithm, set.Keys[:])) {
		return apdu.WrongData
	}
	if current == 0 && c.KeySets[0].Version == 0xFF {
		current = 0xFF
	}
	replaced := slices.IndexFunc(c.KeySets, func(k *keySet) bool { return k.Version == current })
	switch {
	case current != 0 && replaced < 0:
		return apdu.DataNotFound
	case current != set.Version && c.keySet(set.Version) != nil:
		return apdu.WrongData
	case current == 0:
		c.KeySets = append(c.KeySets, set)
	default:
		c.KeySets[replaced] = set
	}
	return apdu.OK
}

func checkValues(algorithm keys.Algorithm, values [][]byte) (checks []byte) {
	for _, value := range values {
		key, err := keys.New(algorithm, value)
		if err != nil {
			return nil
		}
		checks = append(checks, sure(keys.KCV(key))...)
	}
	return checks
}

// storeKeyDGI loads a key set once it has both 8F01 and 7F01 (A.4).
func (c *Card) storeKeyDGI(id uint16, data []byte) apdu.Status {
	s := c.channel
	if s.newKeys == nil {
		s.newKeys = map[uint16][]byte{}
	}
	s.newKeys[id] = data
	values, info := s.newKeys[0x8F01], s.newKeys[0x7F01]
	if len(s.newKeys) < 2 {
		return apdu.OK
	}
	s.newKeys = nil
	if len(info) != 12 || (len(values) != 48 && len(values) != 96) {
		return apdu.WrongData
	}
	set := &keySet{Version: info[1], Algorithm: keyTypes[info[2]]}
	copy(set.Keys[:], slices.Collect(slices.Chunk(values, len(values)/3)))
	return c.load(info[0], set, info[3:])
}

// putKey takes a whole key set (GlobalPlatform Card Specification 11.8).
func (c *Card) putKey(command apdu.Command) apdu.Response {
	if command.P2 != 0x81 || len(command.Data) == 0 {
		return status(apdu.WrongParameters)
	}
	set, rest := &keySet{Version: command.Data[0]}, command.Data[1:]
	var checks []byte
	for i := range set.Keys {
		if len(rest) < 2 {
			return status(apdu.WrongData)
		}
		set.Algorithm = keyTypes[rest[0]]
		block, after, okBlock := cutLV(rest[1:])
		check, after, okCheck := cutLV(after)
		if set.Algorithm == keys.AES {
			block, _, okBlock = cutLV(block)
		}
		value, err := c.channel.reveal(block)
		if !okBlock || !okCheck || err != nil {
			return status(apdu.WrongData)
		}
		set.Keys[i], checks, rest = value, append(checks, check...), after
	}
	if len(rest) > 0 {
		return status(apdu.WrongData)
	}
	if refusal := c.load(command.P1, set, checks); refusal != apdu.OK {
		return status(refusal)
	}
	return answer([]byte{set.Version}, checks)
}

func cutLV(data []byte) (value, rest []byte, ok bool) {
	if len(data) == 0 || int(data[0]) >= len(data) {
		return nil, nil, false
	}
	end := 1 + int(data[0])
	return data[1:end], data[end:], true
}
