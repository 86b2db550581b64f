// Package payment is the payment application of the virtual EMV card. It lives on
// the data groupings that personalisation left: [Accept] stores one, and
// [Open] starts the application on them.
//
// It does SDA, DDA, plaintext and enciphered offline PIN, both GENERATE AC
// commands with DES or AES keys, and issuer authentication. It does no CDA,
// XDA, risk management or issuer scripts.
package payment

import (
	"io"
	"maps"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/tlv"
)

// The data groupings of CPS Annex A.
const (
	dgiFiles       = 0x0062
	dgiCommon      = 0x3000
	dgiInternal    = 0x3001
	dgiKeys        = 0x8000
	dgiPIN         = 0x8010
	dgiCheckValues = 0x9000
	dgiPINTries    = 0x9010
	dgiSelect      = 0x9102
	dgiProcessing  = 0x9104
)

const (
	tagFCP        tlv.Tag = 0x62
	tagResponse2  tlv.Tag = 0x77
	tagResponse1  tlv.Tag = 0x80
	tagAIP        tlv.Tag = 0x82
	tagCommand    tlv.Tag = 0x83
	tagSFI        tlv.Tag = 0x88
	tagCDOL1      tlv.Tag = 0x8C
	tagCDOL2      tlv.Tag = 0x8D
	tagIssuerAuth tlv.Tag = 0x91
	tagAFL        tlv.Tag = 0x94
	tagIAD        tlv.Tag = 0x9F10
	tagPINTries   tlv.Tag = 0x9F17
	tagCryptogram tlv.Tag = 0x9F26
	tagCID        tlv.Tag = 0x9F27
	tagATC        tlv.Tag = 0x9F36
	tagPDOL       tlv.Tag = 0x9F38
	tagDDOL       tlv.Tag = 0x9F49
)

const maxSFI = 30

// phase is how far a transaction has come.
type phase int

const (
	selected phase = iota
	initiated
	online
	finished
)

// Application is a selected application, until the next SELECT or reset.
type Application struct {
	dgis   map[uint16][]byte
	random io.Reader

	phase     phase
	challenge []byte // valid for the next command only
	first     []byte // the data of the first GENERATE AC
	arqc      []byte
	declined  bool // issuer authentication failed
}

// Open starts the application whose clear data groupings are dgis. It
// keeps the transaction counter and the PIN tries in that map, so they
// last as long as the card's other data.
func Open(dgis map[uint16][]byte, random io.Reader) *Application {
	return &Application{dgis: dgis, random: random}
}

type instruction struct {
	class byte
	run   func(*Application, apdu.Command) apdu.Response
}

const insGetChallenge = 0x84

var instructions = map[byte]instruction{
	0x20:            {0x00, (*Application).verify},
	0x82:            {0x00, (*Application).externalAuthenticate},
	insGetChallenge: {0x00, (*Application).getChallenge},
	0x88:            {0x00, (*Application).internalAuthenticate},
	0xA8:            {0x80, (*Application).getProcessingOptions},
	0xAE:            {0x80, (*Application).generateAC},
	0xCA:            {0x80, (*Application).getData},
}

// Process answers one command of EMV Book 3 6.5.
func (a *Application) Process(c apdu.Command) apdu.Response {
	if c.INS != insGetChallenge {
		defer func() { a.challenge = nil }()
	}
	instruction, ok := instructions[c.INS]
	switch {
	case !ok:
		return refuse(apdu.UnknownCommand)
	case c.CLA != instruction.class:
		return refuse(apdu.UnknownClass)
	}
	return instruction.run(a, c)
}

func (a *Application) getData(c apdu.Command) apdu.Response {
	tag := tlv.Tag(c.P1)<<8 | tlv.Tag(c.P2)
	value, ok := find(tag, a.dgis[dgiCommon], a.dgis[dgiInternal])
	switch {
	case tag == tagATC && a.dgis[dgiProcessing] != nil:
		value = a.atc()
	case tag == tagPINTries && a.dgis[dgiPIN] != nil:
		value = []byte{a.pinTries().left}
	case !ok:
		return refuse(apdu.DataNotFound)
	}
	return answer(tlv.Encode(tag, value))
}

// inRecords finds a data element in the application's records.
func (a *Application) inRecords(tag tlv.Tag) ([]byte, bool) {
	var records [][]byte
	for _, id := range slices.Sorted(maps.Keys(a.dgis)) {
		if isRecord(id) {
			records = append(records, a.dgis[id])
		}
	}
	return find(tag, records...)
}

func isRecord(id uint16) bool { return id>>8 >= 1 && id>>8 <= maxSFI && byte(id) != 0 }

func find(tag tlv.Tag, groupings ...[]byte) ([]byte, bool) {
	for _, grouping := range groupings {
		list, _ := tlv.Parse(grouping) // What is not BER-TLV holds no element.
		if object, ok := list.Find(tag); ok {
			return object.Value, true
		}
	}
	return nil, false
}

// split cuts a command's data into the fields of a data object list.
func split(dol, data []byte) (map[tlv.Tag][]byte, bool) {
	fields := map[tlv.Tag][]byte{}
	for len(dol) > 0 {
		tag, rest, err := tlv.ReadTag(dol)
		if err != nil || len(rest) == 0 || int(rest[0]) > len(data) {
			return nil, false
		}
		fields[tag], data, dol = data[:rest[0]], data[rest[0]:], rest[1:]
	}
	return fields, len(data) == 0
}

func answer(data []byte) apdu.Response        { return apdu.Response{Data: data, Status: apdu.OK} }
func refuse(status apdu.Status) apdu.Response { return apdu.Response{Status: status} }
