package wdcmc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/money"
	"samdesk/domain/pin"
)

const (
	keySize          = 24
	keyRecordSize    = 7 + keySize
	sealedRecordSize = 32 + macSize

	// maxPINLength is the longest PIN of "PIN Storage".
	maxPINLength  = 8
	pinRecordSize = 3 + maxPINLength
	// Tries is how many wrong tries block a PIN or a key that Samdesk loads.
	Tries = 3
)

// ErrPINLength means that a PIN does not fit a SAM.
var ErrPINLength = errors.New("a SAM's PIN has 4 to 8 digits")

// InitializeUpdate answers a Master SAM's challenge with this SAM's challenge
// and cryptogram ("Initialize Update").
func (s *SAM) InitializeUpdate(challenge []byte) ([]byte, error) {
	return s.ask(insInitializeUpdate, 0, 0, challenge, 256, 2*blockSize)
}

// GetHostCryptogram has a Master SAM check that answer and reply to it ("Get
// Host Cryptogram"). A wrong answer costs the Master SAM one try.
func (s *SAM) GetHostCryptogram(answer []byte) (cryptogram []byte, err error) {
	err = s.guarded(Key00, func() (err error) {
		cryptogram, err = s.ask(insGetHostCryptogram, 0, 0, answer, 0, blockSize)
		return err
	})
	return cryptogram, err
}

// ExternalAuthenticate checks the Master SAM's reply ("External Authenticate").
func (s *SAM) ExternalAuthenticate(cryptogram []byte) error {
	return s.guarded(Key00, func() error { return s.do(insAuthenticate, 0, 0, cryptogram) })
}

// KeyRecord is a record of "Key Storage".
type KeyRecord struct {
	Allows          Attribute
	Diversification byte
	Limit           money.Amount
	// Value has 16 or 24 bytes. The shorter is stored as its halves 1, 2, 1.
	Value keys.Secret
}

// PutMasterKey loads a key, in clear, into a Master SAM ("Put Key").
func (s *SAM) PutMasterKey(ref KeyRef, k KeyRecord) error {
	const toMasterSAM = 0x80
	if err := errors.Join(checkSuperKey(k.Value), checkLimit(k.Limit)); err != nil {
		return err
	}
	value := k.Value.Bytes()
	return s.do(insPutKey, toMasterSAM|ref.File, ref.Number, slices.Concat(
		[]byte{^byte(k.Allows), Tries, k.Diversification}, bytes24(int64(k.Limit)), slices.Concat(value, value)[:keySize]))
}

func checkSuperKey(key keys.Secret) error {
	if key.Algorithm() != keys.TDES || key.Size() < 2*blockSize {
		return errors.New("a SAM's keys are triple DES keys of 16 or 24 bytes")
	}
	return nil
}

func checkLimit(limit money.Amount) error {
	if limit <= 0 || limit > MaxAmount {
		return fmt.Errorf("an amount limit is from 1 to %d minor units", MaxAmount)
	}
	return nil
}

// GetKey has a Master SAM derive a key for the SAM at the other end of its
// channel ("Get Key"). A zero limit keeps the master key's; derivation is empty
// or has 24 bytes. The answer has 36 bytes, where the manual says 32.
func (s *SAM) GetKey(ref KeyRef, limit money.Amount, derivation []byte) ([]byte, error) {
	if limit != 0 {
		if err := checkLimit(limit); err != nil {
			return nil, err
		}
		derivation = slices.Concat(bytes24(int64(limit)), derivation)
	}
	return s.ask(insGetKey, ref.File, ref.Number, derivation, sealedRecordSize, sealedRecordSize)
}

// PutKey loads what [SAM.GetKey] returned ("Put Key").
func (s *SAM) PutKey(ref KeyRef, sealed []byte) error {
	return s.do(insPutKey, ref.File, ref.Number, sealed)
}

// LockKey makes a key unusable ("Lock / Un-Lock Key").
func (s *SAM) LockKey(ref KeyRef) error { return s.do(insLockKey, 0, 0, ref.bytes()) }

// UnlockKey undoes a lock, or a block after wrong uses ("Lock / Un-Lock Key").
func (s *SAM) UnlockKey(ref KeyRef) error { return s.do(insLockKey, 1, 0, ref.bytes()) }

// Diversification is a block of "Diversification Data".
type Diversification struct {
	ID byte
	// Algorithm is 1 or 2.
	Algorithm byte
	Data      [6]byte
}

// SetMasterDiversification stores a block, in clear, in a Master SAM ("Set
// Diversification Data").
func (s *SAM) SetMasterDiversification(d Diversification) error {
	return s.do(insSetDiversification, 0, 0, append([]byte{d.ID, d.Algorithm}, d.Data[:]...))
}

// GetDiversification returns the block of a Master SAM's key, encrypted for
// the SAM at the other end of its channel ("Get Diversification Data"). It has
// no MAC, and a garbled one would give that SAM wrong keys for every card.
func (s *SAM) GetDiversification(ref KeyRef) ([]byte, error) {
	return s.askTwice(insGetDiversification, ref.File, ref.Number, nil, blockSize, blockSize)
}

// SetDiversification stores what [SAM.GetDiversification] returned.
func (s *SAM) SetDiversification(encrypted []byte) error {
	return s.do(insSetDiversification, 1, 0, encrypted)
}

// SetType can be done once ("Set Card Type / Application state").
func (s *SAM) SetType(t Type) error { return s.do(insSetTypeOrState, 0, 0, []byte{byte(t)}) }

// SetState cannot be undone ("Set Card Type / Application state").
func (s *SAM) SetState(state State) error { return s.do(insSetTypeOrState, 1, 0, []byte{byte(state)}) }

// SetCounter can be done once, and counts from the next power-up ("Set Txn
// Counter / SAM Card TRP").
func (s *SAM) SetCounter(transactions uint32) error {
	return s.do(insSetCounterOrTRP, 0, 0, binary.BigEndian.AppendUint32(nil, transactions))
}

// SetTRP binds the SAM to a terminal, on the terms of [SAM.SetCounter].
func (s *SAM) SetTRP(trp uint32) error {
	return s.do(insSetCounterOrTRP, 1, 0, binary.BigEndian.AppendUint32(nil, trp))
}

// Info is the answer to "Get Card Info".
type Info struct {
	Type Type
	// Counter is the number of transactions left, or nil if none was set.
	Counter *uint32
	// TRP and Diversifications, without their data, are shown only after PIN 2.
	TRP              *uint32
	Diversifications []Diversification
}

// GetCardInfo works in USAGE only. The answer does not say which of its
// optional fields it has; they are read as present from the left, which holds
// for every SAM that Samdesk builds.
func (s *SAM) GetCardInfo() (Info, error) {
	raw, err := s.ask(insGetCardInfo, 0, 0, nil, 256, anyLength)
	if err != nil {
		return Info{}, err
	}
	if len(raw)%2 == 0 || typeNames[Type(raw[0])] == "" {
		return Info{}, fmt.Errorf("Get Card Info: %w", apdu.ErrMalformed) //nolint:staticcheck // A command's name.
	}
	info, rest := Info{Type: Type(raw[0])}, raw[1:]
	for _, field := range []**uint32{&info.Counter, &info.TRP} {
		if len(rest) >= 4 {
			*field, rest = new(binary.BigEndian.Uint32(rest)), rest[4:]
		}
	}
	for pair := range slices.Chunk(rest, 2) {
		info.Diversifications = append(info.Diversifications, Diversification{ID: pair[0], Algorithm: pair[1]})
	}
	return info, nil
}

func (c Credential) pinNumber() byte { return 1 + flag(c == PIN2) }

// CheckPIN reports whether a SAM can hold a PIN.
func CheckPIN(p pin.PIN) error {
	if p.IsZero() || len(p.Digits()) > maxPINLength {
		return ErrPINLength
	}
	return nil
}

// VerifyPIN presents [PIN1] or [PIN2] ("Verify PIN"). A wrong one costs a try.
func (s *SAM) VerifyPIN(which Credential, p pin.PIN) error {
	if err := CheckPIN(p); err != nil {
		return err
	}
	cryptogram, err := pinCryptogram(p)
	if err != nil {
		return err
	}
	return s.guarded(which, func() error { return s.do(insVerifyPIN, 0, which.pinNumber(), cryptogram) })
}

const unblockPIN, changePIN, setPIN = 0, 1, 2

// SetPIN gives a SAM in PERSO a PIN ("PIN Change / Un-Block").
func (s *SAM) SetPIN(which Credential, p pin.PIN, key00 keys.Key) error {
	return s.writePIN(setPIN, which, p, key00)
}

// ChangePIN replaces a PIN that has been verified ("PIN Change / Un-Block").
func (s *SAM) ChangePIN(which Credential, p pin.PIN, key00 keys.Key) error {
	return s.writePIN(changePIN, which, p, key00)
}

// UnblockPIN gives a PIN its tries back ("PIN Change / Un-Block").
func (s *SAM) UnblockPIN(which Credential) error {
	return s.do(insChangePIN, unblockPIN, which.pinNumber(), nil)
}

func (s *SAM) writePIN(operation byte, which Credential, p pin.PIN, key00 keys.Key) error {
	if err := CheckPIN(p); err != nil {
		return err
	}
	sealed, err := sealPINBlock(key00, append([]byte{byte(len(p.Digits())), Tries}, p.Digits()...))
	if err != nil {
		return err
	}
	return s.do(insChangePIN, operation, which.pinNumber(), sealed)
}

// DiversifyKey has a Personalisation SAM derive one of a card's keys
// ("Diversify Key"). The key comes back in clear and without a check value, so it
// is asked for twice: a garbled one would make a card that no till can use.
func (s *SAM) DiversifyKey(ref KeyRef, can CAN, csn CSN, onCard KeyRef) (keys.Secret, error) {
	value, err := s.askTwice(insDiversifyKey, ref.File, ref.Number, slices.Concat(can[:], csn[:], onCard.bytes()), 0, keySize)
	if err != nil {
		return keys.Secret{}, err
	}
	return keys.New(keys.TDES, value)
}

// askTwice is ask for an answer that nothing else vouches for.
func (s *SAM) askTwice(ins, p1, p2 byte, data []byte, ne, want int) ([]byte, error) {
	first, err := s.ask(ins, p1, p2, data, ne, want)
	if err != nil {
		return nil, err
	}
	second, err := s.ask(ins, p1, p2, data, ne, want)
	if err != nil {
		return nil, err
	}
	if !slices.Equal(first, second) {
		return nil, fmt.Errorf("%w: the SAM gave two different answers to one question", apdu.ErrMalformed)
	}
	return first, nil
}
