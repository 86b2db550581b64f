// Package sim is a virtual EMV CPS card: a GlobalPlatform card with a security
// domain and payment applications that wait to be personalised.
//
// It builds and parses its messages with code of its own, so that a mistake on
// the host's side is not repeated here. Sections cited are those of the EMV
// Card Personalisation Specification 2.0.
package sim

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim/internal/payment"
	"samdesk/domain/tlv"
)

// memory is what the card keeps without power.
type memory struct {
	Config  Config
	KeyData []byte
	KeySets []*keySet
	// Attempts counts the openings since the last that succeeded.
	Attempts  int
	CPLC      []byte
	Instances map[string]*instance
}

// instance is one application.
type instance struct {
	DGIs         map[uint16][]byte
	Personalised bool
}

// Card is a virtual EMV CPS card. It implements twin.Card.
type Card struct {
	memory
	random io.Reader

	selected []byte
	payment  *payment.Application
	channel  *channel
	// fresh are the groupings stored since the application was selected.
	fresh []uint16
	// unread waits for GET RESPONSE.
	unread []byte
}

// ATR implements apdu.Card.
func (c *Card) ATR() []byte {
	capabilities := byte(0x00)
	if c.Config.Extended {
		capabilities = 0x40
	}
	historical := append([]byte{0x80, 0x73, 0xC0, 0x21, capabilities, 0x56}, "EMVCPS"...)
	if c.Config.T0 {
		return append([]byte{0x3B, byte(len(historical))}, historical...)
	}
	atr := append([]byte{0x3B, 0x80 | byte(len(historical)), 0x01}, historical...)
	var check byte
	for _, b := range atr[1:] {
		check ^= b
	}
	return append(atr, check)
}

// Reset implements apdu.Card.
func (c *Card) Reset() error {
	c.selected, c.payment, c.channel, c.fresh, c.unread = nil, nil, nil, nil, nil
	return nil
}

// Transmit implements apdu.Card.
func (c *Card) Transmit(raw []byte) ([]byte, error) {
	return c.respond(raw), nil
}

func (c *Card) respond(raw []byte) []byte {
	unread := c.unread
	c.unread = nil
	command, err := apdu.ParseCommand(bytes.Clone(raw))
	extended := len(raw) >= 7 && raw[4] == 0
	switch {
	case err != nil || (extended && !c.Config.Extended):
		return status(apdu.WrongLength).Encode()
	case command.INS != 0xC0:
		return c.deliver(c.process(command, extended).Encode(), c.Config.T0 && len(command.Data) > 0)
	case command.CLA != c.Config.GetResponseClass:
		return status(apdu.UnknownClass).Encode()
	case unread == nil:
		return status(apdu.WrongState).Encode()
	}
	return c.deliver(unread, false)
}

// deliver sends up to 256 bytes of an answer, or none if T=0 holds it back, and
// announces the rest with 61xx.
func (c *Card) deliver(answer []byte, holdBack bool) []byte {
	n := 256
	if holdBack {
		n = 0
	}
	left := len(answer) - 2 - n
	if left <= 0 {
		return answer
	}
	c.unread = answer[n:]
	return append(answer[:n:n], 0x61, byte(min(left, 256)))
}

func status(s apdu.Status) apdu.Response { return apdu.Response{Status: s} }

func answer(data ...[]byte) apdu.Response {
	return apdu.Response{Data: slices.Concat(data...), Status: apdu.OK}
}

func (c *Card) process(command apdu.Command, extended bool) apdu.Response {
	if command.INS != 0x82 && c.channel != nil && !c.channel.open {
		c.channel = nil // 4.3.2.1: only EXTERNAL AUTHENTICATE may follow INITIALIZE UPDATE.
	}
	switch {
	case command.CLA&^0x84 != 0 && c.payment == nil:
		return status(apdu.UnknownClass)
	case command.INS == 0xA4:
		return c.selectApplication(command)
	case command.INS == 0x50:
		return c.initializeUpdate(command)
	case command.INS == 0x82 && (command.CLA != 0x00 || c.payment == nil):
		return c.externalAuthenticate(command)
	case command.INS == 0xE2 || command.INS == 0xE6 || command.INS == 0xD8:
		return c.secured(command, extended)
	case command.INS == 0xB2:
		return c.readRecord(command)
	case command.INS == 0xCA && command.P1 == 0x00 && command.P2 == 0xCF:
		return answer(tlv.Encode(0xCF, c.KeyData))
	case command.INS == 0xCA && command.P1 == 0x9F && command.P2 == 0x7F:
		return answer(tlv.Encode(0x9F7F, c.CPLC))
	case c.payment != nil:
		return c.payment.Process(command)
	case command.INS == 0xCA:
		return status(apdu.DataNotFound)
	case command.INS == 0xA8:
		return status(apdu.WrongState)
	}
	return status(apdu.UnknownCommand)
}

func (c *Card) installed(aid []byte) bool {
	listed := slices.ContainsFunc(c.Config.AIDs, func(a []byte) bool { return bytes.Equal(a, aid) })
	return len(aid) >= 5 && len(aid) <= 16 && (listed || len(c.Config.AIDs) == 0)
}

func (c *Card) selectApplication(command apdu.Command) apdu.Response {
	aid := command.Data
	if len(aid) == 0 {
		aid = []byte(SecurityDomain)
	}
	switch {
	case command.CLA != 0x00:
		return status(apdu.UnknownClass)
	case command.P1 != 0x04 || command.P2&0x03 != 0 || (string(aid) != SecurityDomain && !c.installed(aid)):
		return status(apdu.NotFound)
	}
	c.selected, c.payment, c.channel, c.fresh = aid, nil, nil, nil
	var proprietary []byte
	if app := c.instance(aid); app.Personalised {
		proprietary, c.payment = app.DGIs[0x9102], payment.Open(app.DGIs, c.random)
	}
	return answer(tlv.Encode(0x6F, tlv.Encode(0x84, aid), proprietary))
}

// instance returns an application, which is kept only once it is written to.
func (c *Card) instance(aid []byte) *instance {
	if app := c.Instances[hex.EncodeToString(aid)]; app != nil {
		return app
	}
	return &instance{DGIs: map[uint16][]byte{}}
}

func (c *Card) readRecord(command apdu.Command) apdu.Response {
	app, sfi := c.instance(c.selected), command.P2>>3
	record, ok := app.DGIs[uint16(sfi)<<8|uint16(command.P1)]
	switch {
	case command.P2&0x07 != 0x04 || command.P1 == 0 || sfi == 0 || sfi == 31:
		return status(apdu.WrongParameters)
	case !app.Personalised:
		return status(apdu.WrongState)
	case !ok:
		return status(apdu.RecordNotFound)
	}
	return answer(record)
}

// Stored returns an application's groupings in clear and without padding, and
// whether its personalisation was completed. No real card offers this.
func (c *Card) Stored(aid []byte) (dgis map[uint16][]byte, personalised bool) {
	app := c.instance(aid)
	return maps.Clone(app.DGIs), app.Personalised
}

// FailedOpenings is how many secure channels were begun since one last opened.
// At ten the card locks.
func (c *Card) FailedOpenings() int { return c.Attempts }

// MarshalBinary implements twin.Card.
func (c *Card) MarshalBinary() ([]byte, error) { return json.Marshal(c.memory) }

// UnmarshalBinary implements twin.Card.
func (c *Card) UnmarshalBinary(data []byte) error {
	var m memory
	if err := json.Unmarshal(data, &m); err != nil {
		return fmt.Errorf("read the virtual EMV card: %w", err)
	}
	whole := len(m.KeyData) == keyDataSize && len(m.CPLC) == cplcSize && len(m.KeySets) > 0 && m.Instances != nil &&
		!slices.ContainsFunc(m.KeySets, func(k *keySet) bool { return k == nil || !k.valid() })
	for _, app := range m.Instances {
		whole = whole && app != nil && app.DGIs != nil
	}
	if !whole {
		return errors.New("this is not the state of a virtual EMV card")
	}
	c.memory = m
	return c.Reset()
}
