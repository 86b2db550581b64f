package sim

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"maps"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim/internal/payment"
	"samdesk/domain/keys"
)

// maxPartial bounds the groupings that wait for their end.
const maxPartial = 1 << 17

// install is INSTALL [for personalization], which only the security domain takes.
func (c *Card) install(command apdu.Command) apdu.Response {
	rest, fits := bytes.CutPrefix(command.Data, []byte{0, 0})
	aid, rest, _ := cutLV(rest)
	switch {
	case string(c.selected) != SecurityDomain:
		return status(apdu.UnknownCommand)
	case command.P1 != 0x20:
		return status(apdu.WrongParameters)
	case !fits || !bytes.Equal(rest, []byte{0, 0, 0}):
		return status(apdu.WrongData)
	case !c.installed(aid):
		return status(apdu.DataNotFound)
	}
	c.channel.target, c.fresh = aid, nil
	return answer([]byte{0})
}

type grouping struct {
	id   uint16
	data []byte
}

// split cuts data into groupings, unless the last is not whole yet (4.3.4.5).
func split(data []byte) (groupings []grouping, whole bool) {
	for len(data) >= 3 {
		start, length := 3, int(data[2])
		if length == 0xFF && len(data) >= 5 {
			start, length = 5, int(binary.BigEndian.Uint16(data[3:]))
		}
		if start+length > len(data) {
			return nil, false
		}
		groupings = append(groupings, grouping{binary.BigEndian.Uint16(data), data[start : start+length : start+length]})
		data = data[start+length:]
	}
	return groupings, len(data) == 0
}

// storeData is 4.3.4 and 4.3.5.
func (c *Card) storeData(command apdu.Command) apdu.Status {
	s, last := c.channel, command.P1&0x80 != 0
	app := c.instance(s.target)
	inSequence := !s.started || command.P2 == s.sequence
	data := slices.Concat(s.partial, command.Data)
	s.started, s.sequence, s.partial = true, command.P2+1, nil
	groupings, whole := split(data)
	switch {
	case app.Personalised && !c.Config.Reopens:
		return apdu.WrongState
	case !inSequence || command.P1&0x60 == 0x40:
		return apdu.WrongParameters
	case c.Config.NeedsDGIFormat && command.P1&0x18 != 0x08:
		return apdu.WrongData
	case len(data) >= 2 && slices.Contains(c.Config.Unknown, binary.BigEndian.Uint16(data)):
		return apdu.DataNotFound
	case !whole && (last || len(data) > maxPartial):
		return apdu.WrongData
	case !whole:
		s.partial = data
		return apdu.OK
	}
	for _, g := range groupings {
		if refusal := c.storeGrouping(app, g, command.P1&0x60); refusal != apdu.OK {
			return refusal
		}
	}
	if last && string(s.target) != SecurityDomain {
		if len(app.DGIs) == 0 {
			return apdu.WrongParameters
		}
		app.Personalised = true
	}
	return apdu.OK
}

func (c *Card) storeGrouping(app *instance, g grouping, encryption byte) apdu.Status {
	secret := g.id>>12 == 0x8
	if secret && encryption == 0 {
		return apdu.WrongData
	}
	if secret || encryption == 0x60 {
		padded, err := c.channel.reveal(g.data)
		if err == nil {
			g.data, err = unpad(g.id, padded)
		}
		if err != nil {
			return apdu.WrongData
		}
	}
	switch {
	case slices.Contains(c.Config.Unknown, g.id):
		return apdu.DataNotFound
	case g.id == 0x8F01 || g.id == 0x7F01:
		return c.storeKeyDGI(g.id, g.data)
	case g.id == 0x00CF && len(g.data) == keyDataSize:
		c.KeyData = g.data
	case g.id == 0x9F66 && len(g.data) == 8:
		copy(c.CPLC[cplcSize-8:], g.data)
	case g.id == 0x00CF || g.id == 0x9F66:
		return apdu.WrongData
	case string(c.channel.target) == SecurityDomain:
		return apdu.DataNotFound
	default:
		return c.accept(app, g)
	}
	return apdu.OK
}

// unpad is 6.6.2.3.
func unpad(id uint16, padded []byte) ([]byte, error) {
	const threeAES192 = 72
	switch {
	case id>>4 == 0x801:
		if len(padded) < 8 || padded[0]>>4 > 2 || padded[0]&0x0F < 4 || padded[0]&0x0F > 12 {
			return nil, keys.ErrPadding
		}
		return padded[:8], nil
	case id == 0x8000 && len(padded) == threeAES192+8:
		return padded[:threeAES192], nil
	case id>>8 == 0x80 || id == 0x8F01:
		return padded, nil
	}
	return keys.Unpad80(padded)
}

// accept stores a grouping. One that an earlier selection left behind means that
// personalisation has started over, as after a pulled card, so all of those go.
func (c *Card) accept(app *instance, g grouping) apdu.Status {
	if _, stored := app.DGIs[g.id]; stored && !slices.Contains(c.fresh, g.id) && g.id != 0x3001 {
		maps.DeleteFunc(app.DGIs, func(id uint16, _ []byte) bool { return !slices.Contains(c.fresh, id) })
	}
	if refusal := payment.Accept(app.DGIs, g.id, g.data); refusal != apdu.OK {
		return refusal
	}
	c.fresh, c.Instances[hex.EncodeToString(c.channel.target)] = append(c.fresh, g.id), app
	return apdu.OK
}
