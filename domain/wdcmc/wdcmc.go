// Package wdcmc is the host's side of the WD-CMC SAM and of the NCMC
// stored-value card that it serves. Comments name the sections of the WD-CMC
// SAM Private Technical Manual v1.0.
//
// A [SAM] has one method for each command of the manual. A [Link] relays
// between a Master SAM and another, and a [Purse] between a SAM and a card.
// [Build] takes a SAM from the factory to USAGE. The host sees no session key:
// all that it computes itself is in assumed.go.
package wdcmc

import (
	"fmt"
	"slices"
)

// Type is a SAM's category ("Card type table").
type Type byte

// The six types.
const (
	MasterSAM Type = iota + 1
	PersonalisationSAM
	CreditSAM
	DebitSAM
	ProductSAM
	ComboSAM
)

var typeNames = map[Type]string{
	MasterSAM: "Master", PersonalisationSAM: "Personalisation", CreditSAM: "Credit",
	DebitSAM: "Debit", ProductSAM: "Product", ComboSAM: "Combo",
}

func (t Type) String() string {
	if name, ok := typeNames[t]; ok {
		return name + " SAM"
	}
	return fmt.Sprintf("SAM of unknown type %02X", byte(t))
}

// Purposes lists the keys that a SAM of this type holds, in each [Set]. Every
// transaction needs a signature key, whatever else the SAM is for.
func (t Type) Purposes() []Purpose {
	switch t {
	case CreditSAM:
		return []Purpose{Credit, Signature}
	case DebitSAM:
		return []Purpose{Debit, AutoTopUp, Signature}
	case ProductSAM:
		return []Purpose{ProductUpdate}
	default:
		return []Purpose{Credit, Debit, AutoTopUp, ProductUpdate, Signature}
	}
}

// Trades reports whether the type has transaction commands.
func (t Type) Trades() bool { return t >= CreditSAM && t <= ComboSAM }

// Serves reports whether the type carries out transactions of a purpose.
func (t Type) Serves(p Purpose) bool { return t.Trades() && slices.Contains(t.Purposes(), p) }

// State is a stage of "Life Cycle Management". It only moves upward.
type State byte

// The four states.
const (
	Manufactured State = iota + 1
	Perso
	Usage
	Blocked
)

// Purpose is what a key is for.
type Purpose string

// The purposes. A SAM has no key for SecondCredit: it derives a card's two
// credit keys from one, under two key numbers.
const (
	Credit        Purpose = "credit"
	SecondCredit  Purpose = "credit2"
	Debit         Purpose = "debit"
	Signature     Purpose = "signature"
	AutoTopUp     Purpose = "auto_top_up"
	ProductUpdate Purpose = "product"
)

// CardPurposes lists the keys of a card, in each [Set].
func CardPurposes() []Purpose { return append(MasterSAM.Purposes(), SecondCredit) }

// Set is one of the two keys that SAMs and cards hold for each purpose. One
// set is in use and the other stands by.
type Set int

// The two sets.
const (
	SetA Set = iota
	SetB
)

// Sets lists both sets.
func Sets() []Set { return []Set{SetA, SetB} }

// Other is the set that s is not.
func (s Set) Other() Set { return s ^ 1 }

func (s Set) String() string { return string(rune('A' + s)) }

// KeyRef is a key's place: the SFI of its file, and its number there.
type KeyRef struct{ File, Number byte }

func (r KeyRef) bytes() []byte { return []byte{r.File, r.Number} }

// Attribute is a set of uses. A key's header has it inverted: 0 allows.
type Attribute byte

// The bits of "Key Attribute".
const (
	Valid Attribute = 1 << iota
	DerivesCredit
	DerivesDebit
	DerivesSignature
	DerivesAutoTopUp
	DerivesSAMKeys
)

// The files that Samdesk gives a SAM. The manual fixes only the PIN file's SFI.
const (
	pinFile   = 0x01
	keyFile   = 0x02
	labelFile = 0x15
)

// keyPlan has each purpose's key number in set A, which set B's follows. The
// manual has no attribute for product keys, but Verify Read Purse, which opens
// an update, accepts that of a signature key.
var keyPlan = map[Purpose]struct {
	number    byte
	attribute Attribute
	title     string
}{
	Credit:        {0x01, DerivesCredit, "credit"},
	Debit:         {0x03, DerivesDebit, "debit"},
	Signature:     {0x05, DerivesSignature, "signature"},
	AutoTopUp:     {0x07, DerivesAutoTopUp, "auto top-up"},
	ProductUpdate: {0x09, DerivesSignature, "product"},
	SecondCredit:  {0x0B, DerivesCredit, "second credit"},
}

// Title names the purpose in a sentence.
func (p Purpose) Title() string { return keyPlan[p].title }

// InSAM is where every SAM that Samdesk builds keeps the purpose's key.
func (p Purpose) InSAM(set Set) KeyRef {
	if p == SecondCredit {
		p = Credit
	}
	return KeyRef{keyFile, keyPlan[p].number + byte(set)}
}

// MaxAmount is the largest amount and limit: three bytes, signed.
const MaxAmount = 1<<23 - 1

func bytes24(n int64) []byte { return []byte{byte(n >> 16), byte(n >> 8), byte(n)} }

func int24(b []byte) int64 { return int64(int8(b[0]))<<16 | int64(b[1])<<8 | int64(b[2]) }
