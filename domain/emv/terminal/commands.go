// Package terminal acts as an EMV terminal: [Prove] runs a whole transaction
// on a card that was just personalised, and [Inspect] reads any card as a tree.
package terminal

import (
	"errors"
	"fmt"
	"io"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/tlv"
)

// The commands of Book 3 6.5.
const (
	classProprietary = 0x80

	insVerify               = 0x20
	insExternalAuthenticate = 0x82
	insGetChallenge         = 0x84
	insInternalAuthenticate = 0x88
	insProcessingOptions    = 0xA8
	insGenerateAC           = 0xAE
	insReadRecord           = 0xB2
	insGetData              = 0xCA

	anyLength = 256
)

// Describe names a terminal's commands for a trace.
func Describe(c apdu.Command) apdu.Meaning {
	switch c.INS {
	case insProcessingOptions:
		return apdu.Meaning{Name: "GET PROCESSING OPTIONS", PublicCommand: true}
	case insGenerateAC:
		return apdu.Meaning{Name: "GENERATE AC"}
	}
	return apdu.DescribeISO(c)
}

// values are data elements by tag.
type values = map[tlv.Tag][]byte

// terminalValues describe a purchase of nothing at an attended online terminal.
func terminalValues(now time.Time, random io.Reader) (values, error) {
	const attendedOnline = 0x22
	date, err := emv.DateDigits(now)
	if err != nil {
		return nil, err
	}
	v := values{
		emv.TagTerminalType: {attendedOnline},
		// Contactless cards refuse a terminal without qualifiers: EMV mode, online.
		emv.TagQualifiers:    {0x26, 0x80, 0x00, 0x00},
		emv.TagUnpredictable: make([]byte, 4),
	}
	if v[emv.TagTransactionDate], err = emv.Lookup(emv.TagTransactionDate).Encode(date); err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(random, v[emv.TagUnpredictable]); err != nil {
		return nil, fmt.Errorf("draw an unpredictable number: %w", err)
	}
	return v, nil
}

func readRecord(card apdu.Card, at emv.Location) ([]byte, error) {
	const byNumber = 0x04
	return apdu.Send(card, apdu.Command{INS: insReadRecord, P1: at.Record, P2: at.SFI<<3 | byNumber, Ne: anyLength})
}

func getData(card apdu.Card, tag tlv.Tag) ([]byte, error) {
	return apdu.Send(card, apdu.Command{CLA: classProprietary, INS: insGetData, P1: byte(tag >> 8), P2: byte(tag), Ne: anyLength})
}

// getProcessingOptions starts a transaction, which the card counts (Book 3 10.1).
func getProcessingOptions(card apdu.Card, fci tlv.List, terminal values) (tlv.List, error) {
	pdol, _ := fci.Find(emv.TagPDOL)
	wanted, err := emv.ParseDOL(pdol.Value)
	if err != nil {
		return nil, fmt.Errorf("the PDOL: %w", err)
	}
	answer, err := apdu.Send(card, apdu.Command{
		CLA: classProprietary, INS: insProcessingOptions, Data: tlv.Encode(emv.TagCommandData, wanted.Fill(terminal)), Ne: anyLength,
	})
	if err != nil {
		return nil, err
	}
	return parseResponse(answer, emv.DOLEntry{Tag: emv.TagAIP, Length: 2}, emv.DOLEntry{Tag: emv.TagAFL})
}

// parseResponse reads an answer of format 2, or one of format 1 by its layout,
// whose last entry takes the rest.
func parseResponse(answer []byte, layout ...emv.DOLEntry) (tlv.List, error) {
	list, err := tlv.Parse(answer)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", apdu.ErrMalformed, err)
	case len(list) == 1 && list[0].Tag == emv.TagResponse2:
		return list[0].Children, nil
	case len(list) != 1 || list[0].Tag != emv.TagResponse1:
		return nil, fmt.Errorf("%w: it is neither template 77 nor 80", apdu.ErrMalformed)
	}
	rest, objects := list[0].Value, make(tlv.List, len(layout))
	for i, entry := range layout {
		if i == len(layout)-1 {
			entry.Length = len(rest)
		}
		if entry.Length > len(rest) {
			return nil, fmt.Errorf("%w: it is too short", apdu.ErrMalformed)
		}
		objects[i], rest = tlv.Object{Tag: entry.Tag, Value: rest[:entry.Length]}, rest[entry.Length:]
	}
	return objects, nil
}

func selectApplication(card apdu.Card, aid []byte) (tlv.List, error) {
	answer, err := apdu.Send(card, apdu.Select(aid))
	if err != nil {
		return nil, err
	}
	fci, err := tlv.Parse(answer)
	if _, ok := fci.Find(emv.TagFCI); !ok {
		return nil, errors.Join(fmt.Errorf("%w: it is not an FCI", apdu.ErrMalformed), err)
	}
	return fci, nil
}
