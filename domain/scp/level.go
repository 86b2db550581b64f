// Package scp is the host's side of the GlobalPlatform secure channels SCP01,
// SCP02 and SCP03.
//
// A channel opens in two steps, so that the caller can choose keys from what
// the card says about itself:
//
//	hello, err := scp.InitializeUpdate(card, keyVersion, challenge)
//	static, err := scheme.Derive(kmc, hello.KeyData)
//	channel, err := hello.Authenticate(card, static, scp.Options{Level: scp.Encrypted})
//
// The [Channel] is an [apdu.Card] that protects whatever is sent through it.
// Sections cited as CPS are those of the EMV Card Personalisation
// Specification 2.0.
package scp

import (
	"fmt"
	"slices"

	"samdesk/domain/keys"
)

// Protocol is a secure channel protocol, numbered as the card reports it.
type Protocol byte

// The protocols.
const (
	SCP01 Protocol = 1
	SCP02 Protocol = 2
	SCP03 Protocol = 3
)

func (p Protocol) String() string { return fmt.Sprintf("SCP%02X", byte(p)) }

// Algorithm is the cipher of the protocol's keys.
func (p Protocol) Algorithm() keys.Algorithm {
	if p == SCP03 {
		return keys.AES
	}
	return keys.TDES
}

// Level is the protection of the commands and answers that follow EXTERNAL
// AUTHENTICATE (CPS Table 4-7).
type Level byte

// The security levels.
const (
	Plain          Level = 0x00
	MAC            Level = 0x01
	Encrypted      Level = 0x03
	MACBothWays    Level = 0x11
	EncryptedRMAC  Level = 0x13
	EncryptedReply Level = 0x33
)

const (
	commandMAC         Level = 0x01
	commandEncryption  Level = 0x02
	responseMAC        Level = 0x10
	responseEncryption Level = 0x20
)

// Levels lists the security levels, weakest first.
func Levels() []Level {
	return []Level{Plain, MAC, Encrypted, MACBothWays, EncryptedRMAC, EncryptedReply}
}

// Valid reports whether the level is one of [Levels].
func (l Level) Valid() bool { return slices.Contains(Levels(), l) }

// HasRMAC reports whether the card signs its answers.
func (l Level) HasRMAC() bool { return l.has(responseMAC) }

func (l Level) has(service Level) bool { return l&service != 0 }

func (l Level) String() string { return fmt.Sprintf("%02X", byte(l)) }

// UnmarshalText reads a level as two hex digits.
func (l *Level) UnmarshalText(text []byte) error {
	for _, level := range Levels() {
		if level.String() == string(text) {
			*l = level
			return nil
		}
	}
	return fmt.Errorf("%q is not a security level: use 00, 01 or 03, or with SCP03 also 11, 13 or 33", text)
}
