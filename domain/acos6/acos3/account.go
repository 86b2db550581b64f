package acos3

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
	"samdesk/domain/money"
)

// The types of a purse's last transaction.
const (
	typeDebit  = 1
	typeRevoke = 2
	typeCredit = 3
)

const insRevoke = 0xE8

// Masters says where a SAM keeps the master keys of a card's keys. Zero is a
// key that the SAM does not hold.
type Masters struct {
	Session acos6.Pair
	// Account is indexed by [AccountKey].
	Account [accountKeys]acos6.Reference
}

// Link is a card and the SAM that serves it, with the SAM's rights gained.
type Link struct {
	Card    *Card
	SAM     acos6.SAM
	Masters Masters
	Random  io.Reader
	// Guard, if set, is asked to make each attempt that the card counts.
	Guard func(secret acos6.Secret, attempt func() error) error

	session *acos6.Session
}

func (l *Link) sam() acos6.SAM {
	return acos6.SAM{Card: l.SAM.Card, SingleDES: !l.Card.Settings.Has(TripleDES)}
}

// Authenticate runs the mutual authentication of 9.2, unless the link has.
func (l *Link) Authenticate() error {
	if l.session != nil {
		return nil
	}
	return l.attempt(acos6.TerminalKey, func() (err error) {
		l.session, err = l.sam().Authenticate(l.Card, l.Masters.Session, l.Card.Serial)
		return err
	})
}

func (l *Link) attempt(secret acos6.Secret, attempt func() error) error {
	if l.Guard == nil {
		return attempt()
	}
	return l.Guard(secret, attempt)
}

// Secure returns the card under secure messaging (9.8).
func (l *Link) Secure() (*Card, error) {
	if err := l.Authenticate(); err != nil {
		return nil, err
	}
	return l.Card.Through(l.sam().Secure(l.Card.Card)), nil
}

// EncodePIN is a holder's PIN as the card keeps it: its characters, then zeros.
func EncodePIN(pin string) ([]byte, error) {
	if pin == "" || len(pin) > acos6.BlockSize {
		return nil, fmt.Errorf("a PIN has 1 to %d characters, not %d", acos6.BlockSize, len(pin))
	}
	return append([]byte(pin), make([]byte, acos6.BlockSize-len(pin))...), nil
}

// pinBlock encodes a PIN, and hides it if the card wants that.
func (l *Link) pinBlock(pin string, hide func(*acos6.Session, []byte) ([]byte, error)) ([]byte, error) {
	value, err := EncodePIN(pin)
	if err != nil || l.Card.Settings.Encrypted&PIN.Access() == 0 {
		return value, err
	}
	if err := l.Authenticate(); err != nil {
		return nil, err
	}
	return hide(l.session, value)
}

// SubmitPIN presents the holder's PIN (9.5).
func (l *Link) SubmitPIN(pin string) error {
	value, err := l.pinBlock(pin, (*acos6.Session).HideCode)
	if err != nil {
		return err
	}
	return l.attempt(acos6.HolderPIN, func() error { return l.Card.Submit(PIN, value) })
}

// ErrFixedPIN is the answer for a card whose options forbid a change of PIN.
var ErrFixedPIN = errors.New("this card was issued without a PIN that can be changed")

// ChangePIN replaces the holder's PIN, which must have been submitted (9.6).
func (l *Link) ChangePIN(chosen string) error {
	if !l.Card.Settings.Has(PINChanges) {
		return ErrFixedPIN
	}
	value, err := l.pinBlock(chosen, (*acos6.Session).HideNewCode)
	if err != nil {
		return err
	}
	return l.Card.ChangePIN(value)
}

// mode authenticates if the option binds a MAC to the session.
func (l *Link) mode(option Options) (acos6.AccountMode, error) {
	if !l.Card.Settings.Has(option) {
		return 0, nil
	}
	return acos6.BoundToSession, l.Authenticate()
}

// Account is a purse as an inquiry shows it.
type Account struct {
	ID               uint32
	Balance, Maximum money.Amount
	Counter          uint16

	lastType            byte
	atref               [6]byte
	creditRef, debitRef [4]byte
}

const inquirySize = 25

func amountOf(b []byte) money.Amount {
	return money.Amount(b[0])<<16 | money.Amount(b[1])<<8 | money.Amount(b[2])
}

// Inquire reads the purse, and has the SAM check its MAC under one of the
// account keys (9.9). That proves the key, costs no try, and leaves the key
// ready in the SAM.
func (l *Link) Inquire(key AccountKey) (Account, error) {
	mode, err := l.mode(InquiriesNeedSession)
	if err != nil {
		return Account{}, err
	}
	if l.Card.longInquiry {
		mode |= acos6.LongInquiry
	}
	reference, err := wire.Draw(l.Random, 4)
	if err != nil {
		return Account{}, err
	}
	if err := l.SAM.Diversify(acos6.TargetAccount, l.Masters.Account[key], l.Card.Serial); err != nil {
		return Account{}, err
	}
	answer, err := wire.Ask(l.Card, apdu.Command{CLA: class, INS: 0xE4, P1: byte(key), Data: reference}, inquirySize)
	if err != nil {
		return Account{}, err
	}
	if err := l.sam().VerifyInquiry(mode, reference, answer); err != nil {
		return Account{}, err
	}
	return Account{
		lastType: answer[4], Balance: amountOf(answer[5:]), atref: [6]byte(answer[8:]), ID: binary.BigEndian.Uint32(answer[8:]),
		Counter: binary.BigEndian.Uint16(answer[12:]), Maximum: amountOf(answer[14:]),
		creditRef: [4]byte(answer[17:]), debitRef: [4]byte(answer[21:]),
	}, nil
}

// revocationMAC is built with Encrypt, since the SAM has no command for it.
// Binding it to the session assumes that the card encrypts the last block.
func (l *Link) revocationMAC(mode acos6.AccountMode, a Account, restored money.Amount) ([]byte, error) {
	sam, balance := l.sam(), threeBytes(restored)
	if err := sam.Diversify(acos6.TargetCode, l.Masters.Account[RevokeKey], l.Card.Serial); err != nil {
		return nil, err
	}
	if err := sam.LoadIV(make([]byte, acos6.BlockSize)); err != nil {
		return nil, err
	}
	next := binary.BigEndian.AppendUint16(nil, a.Counter+1)
	mac, err := sam.Cipher(acos6.MAC, acos6.CodeKey, slices.Concat([]byte{insRevoke}, balance[:], a.debitRef[:], a.atref[:4], next, []byte{0, 0}))
	if err == nil && mode == acos6.BoundToSession {
		mac, err = sam.Cipher(acos6.EncryptECB, acos6.SessionKey, mac)
	}
	if err != nil {
		return nil, err
	}
	return mac[:acos6.MACSize], nil
}
