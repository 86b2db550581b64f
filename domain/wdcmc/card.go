package wdcmc

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/money"
)

// This file is all that the host knows of the NCMC card. ASSUMED: the card has
// the layouts of Singapore's CEPAS purse, which the SAM's field orders and
// lengths match.

const (
	insReadPurse = 0x32
	masterFile   = 0x3F00

	recordSize = 2 * blockSize
	// logCapacity is the number of records from which a log may have lost some.
	logCapacity    = 30
	recordsPerRead = 15

	purseEnabled    = 0x01
	autoLoadEnabled = 0x02

	typeAddValue = 0x75
	typePayment  = 0xA0
	typeModify   = 0xF0

	day = 24 * time.Hour
)

// ErrNotCard means that a card has no NCMC application.
var ErrNotCard = errors.New("this is not an NCMC card")

// CAN is a card application number: sixteen digits, two to a byte.
type CAN [8]byte

// ParseCAN reads sixteen digits.
func ParseCAN(digits string) (CAN, error) {
	raw, err := hex.DecodeString(digits)
	if err != nil || len(raw) != len(CAN{}) || slices.ContainsFunc([]byte(digits), func(c byte) bool { return c > '9' }) {
		return CAN{}, errors.New("an NCMC card number has 16 digits")
	}
	return CAN(raw), nil
}

// Digits is the whole number.
func (c CAN) Digits() string { return fmt.Sprintf("%X", c[:]) }

// String shows the first six and the last four digits.
func (c CAN) String() string { return c.Digits()[:6] + "******" + c.Digits()[12:] }

// CSN is a chip serial number.
type CSN [8]byte

func (c CSN) String() string { return fmt.Sprintf("%X", c[:]) }

// Layout says where a card keeps things.
type Layout struct {
	Application uint16
	Purse       byte
	KeyFile     byte
	// KeyNumbers has each purpose's key number, by [Set].
	KeyNumbers  map[Purpose][2]byte
	ProductFile byte
	ProductSize int
}

// DefaultLayout is the virtual card's, whose keys are numbered as the SAM's.
func DefaultLayout() Layout {
	layout := Layout{Application: 0x4000, Purse: 3, KeyFile: keyFile, KeyNumbers: map[Purpose][2]byte{}, ProductFile: 0x10, ProductSize: 64}
	for purpose, plan := range keyPlan {
		layout.KeyNumbers[purpose] = [2]byte{plan.number, plan.number + 1}
	}
	return layout
}

func (l Layout) pair(purpose Purpose, set Set) KeyPair {
	return KeyPair{SAM: purpose.InSAM(set), Card: KeyRef{l.KeyFile, l.KeyNumbers[purpose][set]}}
}

// Epoch is the moment from which a card counts seconds and days.
type Epoch struct{ time.Time }

// DefaultEpoch is that of CEPAS: the start of 1995 in Singapore.
func DefaultEpoch() Epoch {
	return Epoch{time.Date(1995, time.January, 1, 0, 0, 0, 0, time.FixedZone("", 8*60*60))}
}

func (e Epoch) seconds(t time.Time) (uint32, error) {
	n := t.Unix() - e.Unix()
	if n < 0 || n > math.MaxUint32 {
		return 0, fmt.Errorf("a card that counts from %s cannot record a time in %d: check the clock and the profile's epoch",
			e.Format(time.DateOnly), t.Year())
	}
	return uint32(n), nil
}

// Day counts the days to a calendar date.
func (e Epoch) Day(date time.Time) (uint16, error) {
	midnight := func(t time.Time) int64 { return time.Date(t.Year(), t.Month(), t.Day(), 0, 0, 0, 0, time.UTC).Unix() }
	n := (midnight(date) - midnight(e.Time)) / int64(day/time.Second)
	if n < 0 || n > math.MaxUint16 {
		return 0, fmt.Errorf("the card holds dates from %s to %s", e.Format(time.DateOnly), e.Date(math.MaxUint16).Format(time.DateOnly))
	}
	return uint16(n), nil
}

// Date is the start of a day that a card holds.
func (e Epoch) Date(day uint16) time.Time { return e.AddDate(0, 0, int(day)) }

// Record is a transaction as a card logs it: type (1), signed amount (3),
// time (4) and the terminal's own data (8).
type Record [recordSize]byte

// amount is what the record did to the balance.
func (r Record) amount() money.Amount {
	if r[0] == typeModify {
		return 0
	}
	return money.Amount(int24(r[1:]))
}

// PurseData is the answer to Read Purse.
type PurseData struct {
	Enabled bool
	Balance money.Amount
	// AutoLoad is the amount of an auto top-up, or zero if the card has none.
	AutoLoad money.Amount
	CAN      CAN
	CSN      CSN
	// Expires is the last day on which the card is good.
	Expires uint16

	logCount int
	last     Record
}

// ID is the masked card number, which two cards can share, and the chip's
// serial number, which they cannot.
func (d PurseData) ID() string { return d.CAN.String() + "/" + d.CSN.String() }

// parsePurseData reads at most the first 62 bytes, which both forms share.
func parsePurseData(raw []byte) (PurseData, error) {
	const atIssuerLength, atIssuerData = 41, 62
	if len(raw) <= atIssuerData || len(raw) <= atIssuerData+int(raw[atIssuerLength]) {
		return PurseData{}, fmt.Errorf("%w: a purse has more than %d bytes", apdu.ErrMalformed, len(raw))
	}
	data := PurseData{
		Enabled: raw[1]&purseEnabled != 0, Balance: money.Amount(int24(raw[2:])),
		CAN: CAN(raw[8:]), CSN: CSN(raw[16:]), Expires: binary.BigEndian.Uint16(raw[24:]),
		logCount: int(raw[40]), last: Record(raw[46:]),
	}
	if _, err := ParseCAN(data.CAN.Digits()); err != nil && data.Enabled {
		return PurseData{}, fmt.Errorf("%w: %w", apdu.ErrMalformed, err)
	}
	if raw[1]&autoLoadEnabled != 0 {
		data.AutoLoad = max(0, money.Amount(int24(raw[5:])))
	}
	return data, nil
}

// Card is an NCMC card in a reader.
type Card struct {
	apdu.Card
	Layout Layout
}

func (c Card) readPurse(data []byte, ne int) ([]byte, error) {
	return send(c.Card, apdu.Command{CLA: claPurse, INS: insReadPurse, P1: c.Layout.Purse, Data: data, Ne: ne}, anyLength)
}

// Read selects the application and reads its purse in plain.
func (c Card) Read() (PurseData, error) {
	var raw []byte
	err := selectFile(c.Card, masterFile)
	if err == nil {
		err = selectFile(c.Card, c.Layout.Application)
	}
	if err == nil {
		raw, err = c.readPurse(nil, 256)
	}
	if status, refused := apdu.StatusOf(err); refused {
		return PurseData{}, fmt.Errorf("%w (status %s)", ErrNotCard, status.Hex())
	}
	if err != nil {
		return PurseData{}, err
	}
	return parsePurseData(raw)
}

// readLog returns count records, newest first.
func (c Card) readLog(count int) ([]Record, error) {
	var log []Record
	for len(log) < count {
		want := min(count-len(log), recordsPerRead) * recordSize
		raw, err := c.readPurse([]byte{byte(len(log))}, want)
		if err != nil {
			return nil, err
		}
		if len(raw) == 0 || len(raw) > want || len(raw)%recordSize != 0 {
			return nil, fmt.Errorf("%w: %d bytes are not log records", apdu.ErrMalformed, len(raw))
		}
		for record := range slices.Chunk(raw, recordSize) {
			log = append(log, Record(record))
		}
	}
	return log, nil
}

// ReadProduct returns the product file. The application must be selected.
func (c Card) ReadProduct() ([]byte, error) {
	return readBinary(c.Card, c.Layout.ProductFile, 0, c.Layout.ProductSize)
}
