package wdcmc

import (
	"errors"
	"fmt"

	"samdesk/domain/apdu"
)

const (
	claISO    = 0x00
	claSAM    = 0x80
	claSecure = 0x84
	claPurse  = 0x90
)

// The instructions of the SAM.
const (
	insVerifyPIN          = 0x20
	insInitializeUpdate   = 0x50
	insDiversifyKey       = 0x54
	insVerifyReadPurse    = 0x56
	insComputeCredit      = 0x58
	insVerifyCredit       = 0x5A
	insComputeDebit       = 0x5B
	insPutKey             = 0x5C
	insVerifyDebit        = 0x5D
	insGetKey             = 0x5E
	insChangePIN          = 0x62
	insLockKey            = 0x64
	insSetDiversification = 0x66
	insSetTypeOrState     = 0x68
	insGetCardInfo        = 0x6A
	insSetCounterOrTRP    = 0x6C
	insGetDiversification = 0x6E
	insAuthenticate       = 0x82
	insGetChallenge       = 0x84
	insGetHostCryptogram  = 0x86
	insComputeUpdate      = 0x8C
	insVerifyUpdate       = 0x8E
	insSelect             = 0xA4
	insReadBinary         = 0xB0
	insWriteKey           = 0xD4
	insUpdateBinary       = 0xD6
	insCreateFile         = 0xE0
)

// Credential is a key or PIN of which a SAM counts the wrong tries.
type Credential string

// The credentials. Key00 is the transport key until it is replaced with the
// card master key.
const (
	Key00 Credential = "key 00"
	PIN1  Credential = "PIN 1"
	PIN2  Credential = "PIN 2"
)

// Guard runs try, which may cost the SAM one of a credential's tries, and
// returns its error. It may refuse to run it.
type Guard func(credential Credential, try func() error) error

// SAM is a WD-CMC SAM in a reader. Any refusal drops it to IDLE, which ends
// its authentication and forgets its PINs.
type SAM struct {
	Card apdu.Card
	// Guard may be nil.
	Guard Guard
}

func (s *SAM) guarded(credential Credential, try func() error) error {
	if s.Guard == nil {
		return try()
	}
	return s.Guard(credential, try)
}

// anyLength is for an answer whose length the manual does not fix.
const anyLength = -1

// send returns an answer of the wanted length. Its error names the command and
// gives the manual's meaning of the status.
func send(card apdu.Card, c apdu.Command, want int) ([]byte, error) {
	about := describe(c)
	data, err := apdu.Send(card, c)
	if status, refused := apdu.StatusOf(err); refused && about.refusals[status] != "" {
		err = status.Explain(about.refusals[status])
	}
	if err == nil && want != anyLength && len(data) != want {
		err = fmt.Errorf("%w: %d bytes where %d belong", apdu.ErrMalformed, len(data), want)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", about.Name, err)
	}
	return data, nil
}

// do sends a command of class 80 that has no answer but its status.
func (s *SAM) do(ins, p1, p2 byte, data []byte) error {
	_, err := send(s.Card, apdu.Command{CLA: claSAM, INS: ins, P1: p1, P2: p2, Data: data}, 0)
	return err
}

func (s *SAM) ask(ins, p1, p2 byte, data []byte, ne, want int) ([]byte, error) {
	return send(s.Card, apdu.Command{CLA: claSAM, INS: ins, P1: p1, P2: p2, Data: data, Ne: ne}, want)
}

// GetChallenge returns eight random bytes. It ends an authentication but keeps
// a verified PIN.
func (s *SAM) GetChallenge() ([]byte, error) { return getChallenge(s.Card) }

func getChallenge(card apdu.Card) ([]byte, error) {
	return send(card, apdu.Command{INS: insGetChallenge, Ne: blockSize}, blockSize)
}

func selectFile(card apdu.Card, id uint16) error {
	_, err := send(card, apdu.Command{INS: insSelect, Data: []byte{byte(id >> 8), byte(id)}}, anyLength)
	return err
}

func readBinary(card apdu.Card, sfi, offset byte, length int) ([]byte, error) {
	return send(card, apdu.Command{INS: insReadBinary, P1: 0x80 | sfi, P2: offset, Ne: length}, length)
}

// unless drops an error that is the given refusal.
func unless(status apdu.Status, err error) error {
	if errors.Is(err, status) {
		return nil
	}
	return err
}

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}
