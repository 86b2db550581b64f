// Package demoney is the terminal's side of Demoney 0.8, a demonstrative
// electronic purse, in its three variants. Section numbers are those of its
// card specification, SECSAFE-TL-007.
//
// A [Product] describes the cards of one issuer. [Product.Open] gives the
// [Card] in a reader, which is a purse.Purse for the till, is personalised through
// [Card.Unissued] and is maintained through [Card.Administer].
//
// Trusted Logic S.A. holds the rights to the specification: see [Terms].
package demoney

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"samdesk/domain/keys"
	"samdesk/domain/money"
	"samdesk/domain/scp"
)

// Terms sums up the specification's legal notice.
const Terms = "Demoney is specified by Trusted Logic S.A., which allows its use for non-commercial research only. " +
	"Any commercial or productive use needs a licence from Trusted Logic."

// The ranges of Tables 1, 11 and 21.
const (
	MaxAmount       money.Amount = math.MaxInt16
	MaxTransactions              = math.MaxUint16
	MaxLogRecords                = 50
	MinPINTries                  = 3
	MaxPINTries                  = 15
	MinAIDSize                   = 5
	MaxAIDSize                   = 16
)

// Variant is one of the three variants of 1.3.
type Variant string

// The variants.
const (
	StandAlone Variant = "stand-alone"
	OP20       Variant = "op-2.0"
	OP21       Variant = "op-2.1"
)

// UnmarshalText refuses a name that is not a variant's.
func (v *Variant) UnmarshalText(text []byte) error {
	if !slices.Contains([]Variant{StandAlone, OP20, OP21}, Variant(text)) {
		return fmt.Errorf("%q is not a Demoney variant: use stand-alone, op-2.0 or op-2.1", text)
	}
	*v = Variant(text)
	return nil
}

// Product is what a terminal knows about an issuer's cards.
type Product struct {
	Variant  Variant
	AID      []byte
	Currency money.Currency
	Limits   Limits
	PINTries int
	// Agent is the AID of the purchase agent that new cards get, or empty.
	Agent []byte
	// Company identifies the terminal's operator in the card's log (Table 4).
	Company uint32
	// A terminal needs masters only for the key sets that it uses.
	Debit, Credit, Admin KeySet
	// Initial are the keys of a card that is not yet issued: the application's
	// for [StandAlone], and the security domain's otherwise.
	Initial  scp.Keys
	Platform Platform
}

// Limits are a purse's ceilings (Table 1).
type Limits struct {
	MaxBalance, MaxDebit money.Amount
	MaxTransactions      int
}

// Check reports limits that a card cannot hold.
func (l Limits) Check() error {
	switch {
	case l.MaxBalance < 0 || l.MaxBalance > MaxAmount || l.MaxDebit < 0 || l.MaxDebit > MaxAmount:
		return fmt.Errorf("a Demoney limit is at most %d minor units", MaxAmount)
	case l.MaxTransactions < 0 || l.MaxTransactions > MaxTransactions:
		return fmt.Errorf("a Demoney purse counts at most %d transactions", MaxTransactions)
	}
	return nil
}

// KeySet is one of a purse's three key sets.
type KeySet struct {
	// Number is the set's number on the card, from 01 to 7F (5.8).
	Number byte
	// Masters are the master keys from which a card's set may come. New keys
	// come from the first; the others serve cards that have not moved to it.
	Masters []keys.Key
}

// derive returns a purse's keys under each master. The specification leaves
// this open; we use the 3DES scheme of EMV CPS over six zero bytes and the
// purse identifier.
func (s KeySet) derive(id ID) ([]scp.Keys, error) {
	if len(s.Masters) == 0 {
		return nil, fmt.Errorf("there is no master key for key set %02X", s.Number)
	}
	sets := make([]scp.Keys, len(s.Masters))
	for i, master := range s.Masters {
		if master.Algorithm() != keys.TDES || master.Size() < 16 {
			return nil, errors.New("a Demoney master key must be a triple DES key")
		}
		var err error
		scheme := scp.Scheme{Diversification: scp.EMVCPS}
		if sets[i], err = scheme.Derive(master, append(make([]byte, 6), id.bytes()...)); err != nil {
			return nil, err
		}
	}
	return sets, nil
}

// ID is a purse identifier: a decimal number to people, four bytes on the card.
type ID uint32

// ParseID reads a purse identifier.
func ParseID(text string) (ID, error) {
	id, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%q is not a purse number: use digits only, up to %d", text, uint32(math.MaxUint32))
	}
	return ID(id), nil
}

func (id ID) String() string { return strconv.FormatUint(uint64(id), 10) }

func (id ID) bytes() []byte { return binary.BigEndian.AppendUint32(nil, uint32(id)) }

// currencyCode is a currency as the card holds it: its ISO 4217 number in BCD.
func currencyCode(currency money.Currency) []byte {
	n := currency.Number
	return []byte{byte(n / 100), byte(n/10%10<<4 | n%10)}
}

func word[N ~int | ~int64](n N) []byte { return binary.BigEndian.AppendUint16(nil, uint16(n)) }

func lv(values ...[]byte) []byte {
	var out []byte
	for _, value := range values {
		out = append(append(out, byte(len(value))), value...)
	}
	return out
}
