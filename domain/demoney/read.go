package demoney

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/money"
)

const (
	operationalSize = 10
	recordSize      = 24
	contextSize     = 16
)

// ErrNoApplication means that the card has no instance with the product's AID.
var ErrNoApplication = errors.New("the card has no Demoney application with this product's AID")

var variantCodes = map[byte]Variant{0: StandAlone, 1: OP20, 3: OP21}

// Status is a purse's answer to SELECT (Tables 6 and 7).
type Status struct {
	Variant                                     Variant
	Personalised, BankCredit, NotifiesPurchases bool
	// The rest is zero until the purse is personalised.
	TransactionsLeft int
	Currency         money.Currency
	Balance          money.Amount
	// MayDebit and MayCredit are the most that the purse allows now.
	MayDebit, MayCredit money.Amount
}

// Select selects a purse and returns its public summary (5.7).
func Select(card apdu.Card, aid []byte) (Status, error) {
	command := apdu.Select(aid)
	command.Ne = 1 + operationalSize // A card may refuse any other Le (5.3).
	data, err := apdu.Send(card, command)
	if errors.Is(err, apdu.NotFound) {
		return Status{}, fmt.Errorf("%w, %X: %w", ErrNoApplication, aid, err)
	}
	if err != nil {
		return Status{}, fmt.Errorf("select the purse: %w", err)
	}
	return parseStatus(data)
}

func parseStatus(data []byte) (Status, error) {
	if len(data) == 0 {
		return Status{}, fmt.Errorf("%w: SELECT gave no status", apdu.ErrMalformed)
	}
	flags, operational := data[0], data[1:]
	s := Status{
		Variant: variantCodes[flags&0x07], Personalised: flags&0x10 != 0,
		BankCredit: flags&0x20 != 0, NotifiesPurchases: flags&0x40 != 0,
	}
	switch {
	case s.Variant != "" && !s.Personalised && len(operational) == 0:
		return s, nil
	case s.Variant == "" || !s.Personalised || len(operational) != operationalSize:
		return Status{}, fmt.Errorf("%w: SELECT did not give a Demoney status", apdu.ErrMalformed)
	}
	var err error
	if s.Currency, err = money.LookupCurrency(fmt.Sprintf("%03X", number(operational[2:]))); err != nil {
		return Status{}, fmt.Errorf("%w: its currency %X is not an ISO 4217 number", apdu.ErrMalformed, operational[2:4])
	}
	s.TransactionsLeft = number(operational)
	s.Balance, s.MayDebit, s.MayCredit = amount(operational[4:]), amount(operational[6:]), amount(operational[8:])
	if min(s.Balance, s.MayDebit, s.MayCredit) < 0 {
		return Status{}, fmt.Errorf("%w: its status holds a negative amount", apdu.ErrMalformed)
	}
	return s, nil
}

// getData returns a parameter or a state variable, which is empty if it is
// undefined (5.15).
func getData(card apdu.Card, tag byte) ([]byte, error) {
	data, err := apdu.Send(card, apdu.Command{CLA: claPlatform, INS: insGetData, P1: 0x02, P2: tag, Ne: 256})
	if err != nil {
		return nil, fmt.Errorf("read value %d of the purse: %w", tag, err)
	}
	if len(data) == 0 || int(data[0]) != len(data)-1 {
		return nil, fmt.Errorf("%w: value %d is not a length and that many bytes", apdu.ErrMalformed, tag)
	}
	return data[1:], nil
}

// getNumber is getData for an unsigned integer of the given size.
func getNumber(card apdu.Card, tag byte, size int) (uint32, error) {
	value, err := getData(card, tag)
	if err != nil {
		return 0, err
	}
	if len(value) != size {
		return 0, fmt.Errorf("%w: value %d has %d bytes, not %d", apdu.ErrMalformed, tag, len(value), size)
	}
	return binary.BigEndian.Uint32(append(make([]byte, 4-size), value...)), nil
}

// ReadID returns the identifier of the selected, personalised purse.
func ReadID(card apdu.Card) (ID, error) {
	id, err := getNumber(card, tagPurseID, 4)
	return ID(id), err
}

// record is a transaction in the card's log (Table 3).
type record struct {
	number uint32
	// change is negative for a debit.
	change, balance money.Amount
	context         context
}

func (r record) amount() money.Amount { return max(r.change, -r.change) }

// follows reports whether the record can have started from a balance.
func (r record) follows(balance money.Amount) bool {
	return r.balance == balance+r.change || r.balance == balance-r.change
}

// readLog returns up to count records, newest first (5.17). Table 3 does not
// say which way an amount is signed, so the balances decide that where the
// earlier one is known.
func readLog(card apdu.Card, count uint32) ([]record, error) {
	var log []record
	for n := range byte(min(count, MaxLogRecords)) {
		data, err := send(card, apdu.Command{INS: insReadRecord, P1: n + 1, P2: 0x0C, Ne: recordSize}, recordSize)
		if errors.Is(err, apdu.RecordNotFound) || (err == nil && number(data) == 0) {
			break
		}
		if err != nil {
			return nil, fmt.Errorf("read the purse's log: %w", err)
		}
		log = append(log, record{uint32(number(data)), amount(data[4:]), amount(data[6:]), context(data[8:])})
	}
	var earlier record // A purse starts at number zero, with nothing.
	for i, r := range slices.Backward(log) {
		if r.number == earlier.number+1 && r.follows(earlier.balance) {
			log[i].change = r.balance - earlier.balance
		}
		earlier = r
	}
	return log, nil
}

// context says where and when a transaction took place (Table 4). We write the
// company, the terminal, its transaction number and the Unix time as numbers.
type context [contextSize]byte

func newContext(company, terminal, number uint32, at time.Time) context {
	var c context
	for i, field := range []uint32{company, terminal, number, uint32(at.Unix())} {
		binary.BigEndian.PutUint32(c[4*i:], field)
	}
	return c
}

func (c context) terminal() uint32 { return binary.BigEndian.Uint32(c[4:]) }
func (c context) number() uint32   { return binary.BigEndian.Uint32(c[8:]) }
func (c context) time() time.Time  { return time.Unix(int64(binary.BigEndian.Uint32(c[12:])), 0) }

func number(data []byte) int { return int(binary.BigEndian.Uint16(data)) }

func amount(data []byte) money.Amount { return money.Amount(int16(binary.BigEndian.Uint16(data))) }
