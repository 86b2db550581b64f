package sim

import (
	"encoding/binary"
	"slices"

	"samdesk/domain/apdu"
)

// channel is a secure channel between a Master SAM and another.
type channel struct{ key, host, card []byte }

func (s *SAM) channelMasterKey() (*cosKey, apdu.Status) {
	switch key := s.cosKey(externalKey, masterKeyID); {
	case key == nil:
		return nil, apdu.WrongState
	case key.left() == 0:
		return nil, apdu.Blocked
	default:
		return key, apdu.OK
	}
}

// initializeUpdate is "Initialize Update". The manual refuses it in PERSO,
// where Put Key needs it, so MANUFACTURED must be meant.
func (s *SAM) initializeUpdate(c apdu.Command) reply {
	s.application = application{}
	master, status := s.channelMasterKey()
	if status != apdu.OK {
		return refuse(status)
	}
	card := new(nonce).draw(s.random)
	if card.Status != apdu.OK {
		return card
	}
	s.channel = &channel{key: channelKey(master.Value, c.Data, card.Data), host: slices.Clone(c.Data), card: card.Data}
	return answer(slices.Concat(card.Data, cardCryptogram(s.channel.key, c.Data, card.Data)))
}

// getHostCryptogram is "Get Host Cryptogram".
func (s *SAM) getHostCryptogram(c apdu.Command) reply {
	master, status := s.channelMasterKey()
	if status != apdu.OK {
		return refuse(status)
	}
	host, ok := s.challenge.take()
	if !ok {
		return refuse(apdu.WrongState)
	}
	card := c.Data[:blockSize]
	key := channelKey(master.Value, host, card)
	if r := master.attempt(equal(cardCryptogram(key, host, card), c.Data[blockSize:])); r.Status != apdu.OK {
		return r
	}
	s.channel, s.mutual = &channel{key: key}, true
	return answer(hostCryptogram(key, host, card))
}

// externalAuthenticate is "External Authenticate".
func (s *SAM) externalAuthenticate(c apdu.Command) reply {
	master, status := s.channelMasterKey()
	switch {
	case status != apdu.OK:
		return refuse(status)
	case s.channel == nil || s.mutual:
		return refuse(apdu.WrongState)
	}
	s.mutual = equal(hostCryptogram(s.channel.key, s.channel.host, s.channel.card), c.Data)
	return master.attempt(s.mutual)
}

// setTypeOrState is "Set Card Type / Application state".
func (s *SAM) setTypeOrState(c apdu.Command) reply {
	m, value := &s.memory, c.Data[0]
	if c.P1 == 0 {
		switch {
		case m.Type != 0:
			return refuse(apdu.WrongState)
		case !slices.Contains(everySAM, samType(value)):
			return refuse(apdu.WrongData)
		}
		m.Type = samType(value)
		return answer(nil)
	}
	switch state := lifeCycle(value); {
	case !s.masterKey && !s.mutual:
		return refuse(apdu.WrongState)
	case state < manufactured || state > blocked:
		return refuse(apdu.WrongData)
	case state < m.LifeCycle || state == usage && m.Type == 0:
		return refuse(apdu.WrongState)
	default:
		m.LifeCycle = state
		return answer(nil)
	}
}

// getCardInfo is "Get Card Info".
func (s *SAM) getCardInfo(apdu.Command) reply {
	m := &s.memory
	info := []byte{byte(m.Type)}
	if m.Counter != nil {
		info = binary.BigEndian.AppendUint32(info, *m.Counter)
	}
	if !s.verified[adminPIN] {
		return answer(info)
	}
	if m.TRP != nil {
		info = append(info, m.TRP[:]...)
	}
	for _, d := range m.Diversifications {
		info = append(info, d.ID, d.Algorithm)
	}
	return answer(info)
}

// setCounterOrTRP is "Set Txn Counter / SAM Card TRP".
func (s *SAM) setCounterOrTRP(c apdu.Command) reply {
	m, isTRP, value := &s.memory, c.P1 == 1, binary.BigEndian.Uint32(c.Data)
	switch {
	case m.LifeCycle == perso && !s.authenticated(),
		m.LifeCycle == usage && (!s.verified[adminPIN] || !isTRP),
		isTRP && m.TRP != nil,
		!isTRP && m.Counter != nil:
		return refuse(apdu.WrongState)
	case value == 0xFFFFFFFF:
		return refuse(apdu.WrongData)
	case isTRP:
		m.TRP = (*[4]byte)(slices.Clone(c.Data))
	default:
		m.Counter = &value
	}
	return answer(nil)
}

// count spends one transaction, and blocks the SAM when it was the last.
func (s *SAM) count() apdu.Status {
	if !s.counting {
		return apdu.OK
	}
	left := s.memory.Counter
	if *left <= 1 {
		s.memory.LifeCycle = blocked
	}
	if *left == 0 {
		return apdu.WrongState
	}
	*left--
	return apdu.OK
}
