package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

// The bits of a key's attribute. A bit that is 0 allows.
const (
	validKey = 1 << iota
	derivesCredit
	derivesDebit
	derivesSignature
	derivesAutoTopUp
	derivesSAMKey
	reservedBits = 0xC0
)

const (
	// keyRecordSize is a record of "Key Storage" without its number.
	keyRecordSize    = 6 + keySize
	sealedRecordSize = 32 + macSize
	toMasterSAM      = 0x80
	cardIdentitySize = 0x12
	maxDiversifiers  = 16
)

// samKey is a record of "Key Storage".
type samKey struct {
	Number, Attribute byte
	Retries           retries
	Diversification   byte
	Limit             int32
	Value             key24
}

type diversification struct {
	ID, Algorithm byte
	Data          [6]byte
}

func (k *samKey) allowsAny(uses byte) bool { return ^k.Attribute&uses != 0 }

func (s *SAM) samKey(sfi, number byte) (*samKey, apdu.Status) {
	f := s.recordFile(sfi)
	if f == nil || sfi == pinSFI {
		return nil, apdu.NotFound
	}
	key := find(f.Keys, func(k samKey) bool { return k.Number == number })
	if key == nil {
		return nil, apdu.WrongData
	}
	return key, apdu.OK
}

// keyFor finds a key and checks that it may serve one of uses. A wrong use is
// counted, and the last one invalidates the key.
func (s *SAM) keyFor(uses, sfi, number byte) (*samKey, apdu.Status) {
	key, status := s.samKey(sfi, number)
	switch {
	case status != apdu.OK:
		return nil, status
	case !key.allowsAny(validKey):
		return nil, apdu.WrongState
	case key.Retries.left() == 0:
		return nil, apdu.Blocked
	case !key.allowsAny(uses):
		if key.Retries = key.Retries.counted(); key.Retries.left() == 0 {
			key.Attribute |= validKey
		}
		return nil, apdu.WrongState
	}
	return key, apdu.OK
}

func (s *SAM) diversification(id byte) *diversification {
	return find(s.memory.Diversifications, func(d diversification) bool { return d.ID == id })
}

// cardKey derives a card's key from the SAM key at ref, a file and a number.
func (s *SAM) cardKey(uses byte, ref, identity []byte) ([]byte, *samKey, apdu.Status) {
	key, status := s.keyFor(uses, ref[0], ref[1])
	if status != apdu.OK {
		return nil, nil, status
	}
	with := s.diversification(key.Diversification)
	if with == nil {
		return nil, nil, apdu.WrongState
	}
	return diversify(key.Value, *with, identity), key, apdu.OK
}

func putKeyFormat(c apdu.Command) apdu.Status {
	return format(validSFI(c.P1&^toMasterSAM) && validNumber(c.P2), true)
}

// putKey is "Put Key".
func (s *SAM) putKey(c apdu.Command) reply {
	isMaster, sfi, record := s.memory.Type == masterSAM, c.P1&maxSFI, c.Data
	f := s.recordFile(sfi)
	switch {
	case isMaster != (c.P1&toMasterSAM != 0):
		return refuse(apdu.WrongState)
	case f == nil || sfi == pinSFI:
		return refuse(apdu.NotFound)
	case len(record) != keyRecordSize && len(record) != sealedRecordSize:
		return refuse(apdu.WrongLength)
	case isMaster != (len(record) == keyRecordSize):
		return refuse(apdu.WrongData)
	case !isMaster:
		var ok bool
		if record, ok = unseal(s.channel.key, record); !ok {
			return refuse(apdu.NotAuthorised)
		}
	}
	key := samKey{
		Number: c.P2, Attribute: record[0], Retries: retries(record[1]), Diversification: record[2],
		Limit: int24(record[3:]), Value: key24(record[6:]),
	}
	others := slices.DeleteFunc(slices.Clone(f.Keys), func(k samKey) bool { return k.Number == key.Number })
	switch {
	case key.Limit < 0 || key.Retries.cleared() == 0:
		return refuse(apdu.WrongData)
	case (len(others)+1)*(1+keyRecordSize) > f.Space:
		return refuse(apdu.NoSpace)
	}
	key.Attribute |= reservedBits
	f.Keys = slices.Concat(others, []samKey{key})
	return answer(nil)
}

func getKeyFormat(c apdu.Command) apdu.Status {
	return format(validSFI(c.P1) && validNumber(c.P2), slices.Contains([]int{0, 3, keySize, 3 + keySize}, len(c.Data)))
}

// getKey is "Get Key".
func (s *SAM) getKey(c apdu.Command) reply {
	key, status := s.keyFor(derivesSAMKey, c.P1, c.P2)
	if status != apdu.OK {
		return refuse(status)
	}
	limit, derivation := key.Limit, make([]byte, keySize)
	if len(c.Data) >= keySize {
		derivation = c.Data[len(c.Data)-keySize:]
	}
	if len(c.Data)%keySize != 0 {
		if limit = int24(c.Data); limit <= 0 {
			return refuse(apdu.WrongData)
		}
	}
	header := append([]byte{key.Attribute, byte(key.Retries), key.Diversification}, bytes24(limit)...)
	return answer(seal(s.channel.key, slices.Concat(header, encrypt(key.Value[:], derivation), []byte{0, 0})))
}

// lockKey is "Lock / Un-Lock Key". Unlocking also forgives wrong uses.
func (s *SAM) lockKey(c apdu.Command) reply {
	key, status := s.samKey(c.Data[0], c.Data[1])
	if status != apdu.OK {
		return refuse(status)
	}
	lock, locked := c.P1 == 0, !key.allowsAny(validKey) || key.Retries.left() == 0
	switch {
	case lock == locked:
		return refuse(apdu.WrongState)
	case lock:
		key.Attribute |= validKey
	default:
		key.Attribute, key.Retries = key.Attribute&^validKey, key.Retries.cleared()
	}
	return answer(nil)
}

// setDiversification is "Set Diversification Data".
func (s *SAM) setDiversification(c apdu.Command) reply {
	isMaster, data := s.memory.Type == masterSAM, c.Data
	if isMaster != (c.P1 == 0) {
		return refuse(apdu.WrongState)
	}
	if !isMaster {
		data = decrypt(s.channel.key, data)
	}
	switch {
	case s.diversification(data[0]) != nil, data[1] != algorithmECB && data[1] != algorithmCBC:
		return refuse(apdu.WrongData)
	case len(s.memory.Diversifications) >= maxDiversifiers:
		return refuse(apdu.NoSpace)
	}
	s.memory.Diversifications = append(s.memory.Diversifications, diversification{data[0], data[1], [6]byte(data[2:])})
	return answer(nil)
}

func getDiversificationFormat(c apdu.Command) apdu.Status {
	return format(c.P1 <= maxSFI && c.P2 != 0xFF, c.Ne == blockSize && len(c.Data) == 0)
}

// getDiversification is "Get Diversification Data".
func (s *SAM) getDiversification(c apdu.Command) reply {
	key, status := s.samKey(c.P1, c.P2)
	if status != apdu.OK {
		return refuse(status)
	}
	d := s.diversification(key.Diversification)
	if d == nil {
		return refuse(apdu.WrongData)
	}
	return answer(encrypt(s.channel.key, []byte{d.ID, d.Algorithm}, d.Data[:]))
}

func diversifyFormat(c apdu.Command) apdu.Status {
	return format(validSFI(c.P1) && validNumber(c.P2), len(c.Data) == cardIdentitySize)
}

// diversifyKey is "Diversify Key", which serves a key of any attribute.
func (s *SAM) diversifyKey(c apdu.Command) reply {
	derived, _, status := s.cardKey(0xFF, []byte{c.P1, c.P2}, c.Data)
	return reply{Data: derived, Status: status}
}
