package cps

import (
	"errors"
	"fmt"
	"strings"

	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

// Method is who computes the card's commands (1.6).
type Method string

// The methods. The zero Method is indirect.
const (
	Indirect Method = "indirect"
	Direct   Method = "direct"
)

// UnmarshalText refuses any other name.
func (m *Method) UnmarshalText(text []byte) error { return oneOf(m, text, Indirect, Direct) }

// ResponseClass is the class byte that a T=0 card wants in GET RESPONSE.
type ResponseClass string

// The classes. The zero ResponseClass is ISO's.
const (
	ISOClass         ResponseClass = "00"
	ProprietaryClass ResponseClass = "80"
	CommandClass     ResponseClass = "same"
)

// UnmarshalText refuses any other name.
func (c *ResponseClass) UnmarshalText(text []byte) error {
	return oneOf(c, text, ISOClass, ProprietaryClass, CommandClass)
}

// Mode is a cipher mode under a transport key. The zero Mode is ECB for a DES
// key and CBC for an AES key.
type Mode string

// The modes.
const (
	ECB Mode = "ecb"
	CBC Mode = "cbc"
)

// UnmarshalText refuses any other name.
func (m *Mode) UnmarshalText(text []byte) error { return oneOf(m, text, ECB, CBC) }

// Layout is a batch file's version number of layout. The zero Layout is 02.2.
type Layout string

// The layouts.
const (
	Layout21 Layout = "02.1"
	Layout22 Layout = "02.2"
)

// UnmarshalText refuses any other name.
func (l *Layout) UnmarshalText(text []byte) error { return oneOf(l, text, Layout21, Layout22) }

func oneOf[T ~string](dst *T, text []byte, choices ...T) error {
	names := make([]string, len(choices))
	for i, choice := range choices {
		if names[i] = string(choice); names[i] == string(text) {
			*dst = choice
			return nil
		}
	}
	return fmt.Errorf("%q is not one of %s", text, strings.Join(names, ", "))
}

// Channel is how a product's blank cards are spoken to.
type Channel struct {
	// KMC names the master key, whose cipher decides between SCP02 and SCP03.
	KMC    string
	Scheme scp.Scheme
	Level  scp.Level
	// KeyVersion is INITIALIZE UPDATE's P1. Zero asks for the default key set.
	KeyVersion byte
	// S16 chooses SCP03's 16-byte challenges and MACs. SCP02 ignores it.
	S16 bool
	// CountDataOnly is for SCP03 cards whose encryption counter skips commands
	// without data.
	CountDataOnly bool
	// DeclareDGIFormat sets GlobalPlatform's "DGI format" bit in STORE DATA's P1.
	DeclareDGIFormat bool
	// ShortCommands splits long groupings even if the ATR offers extended
	// lengths, for readers that cannot pass them.
	ShortCommands bool
	GetResponse   ResponseClass
	// SecurityDomain, if set, is selected instead of each application, which
	// is then reached by INSTALL [for personalization] (4.1, note 3).
	SecurityDomain []byte
	// Overwrite lets a required application be personalised again (7.31).
	// Otherwise a card that is personalised already is refused.
	Overwrite bool
	Method    Method
}

const maxKeyVersion = 0x7F

// Check reports the first setting that a master key of this cipher and size
// cannot serve.
func (c Channel) Check(algorithm keys.Algorithm, size int) error {
	switch {
	case size != 16 && (size != 32 || algorithm != keys.AES):
		return fmt.Errorf("EMV CPS takes a 16-byte 3DES, AES-128 or AES-256 master key, not a %d-byte %s key", size, algorithm)
	case !c.Scheme.Diversification.Suits(algorithm):
		return fmt.Errorf("the diversification %q is not defined for a %s master key", c.Scheme.Diversification, algorithm)
	case c.KeyVersion > maxKeyVersion:
		return fmt.Errorf("the key version is 00 to 7F, not %02X", c.KeyVersion)
	case len(c.SecurityDomain) != 0 && (len(c.SecurityDomain) < minAID || len(c.SecurityDomain) > maxAID):
		return fmt.Errorf("a security domain's AID has %d to %d bytes, not %d", minAID, maxAID, len(c.SecurityDomain))
	}
	return CheckLevel(c.Level, algorithm)
}

// CheckLevel reports whether CPS defines the level for the cipher (2.3).
func CheckLevel(level scp.Level, algorithm keys.Algorithm) error {
	if !level.Valid() {
		return fmt.Errorf("%s is not a security level", level)
	}
	if level.HasRMAC() && algorithm != keys.AES {
		return fmt.Errorf("security level %s needs SCP03, and so an AES master key", level)
	}
	return nil
}

// File is how a product's batch files are written and read (Table 3-8).
type File struct {
	// MIC is the module identifier of the chip data: 1 to 7 ASCII characters.
	MIC    string
	Layout Layout
	// TransportKeys encrypt the secrets. The first also encrypts the MAC key
	// and any secret that no other lists. A single key with nothing else set
	// gives FORMAT-TK 00; anything more gives 01.
	TransportKeys []TransportKey
	// MACSize is the length of each application's MAC: 4 or 8 under DES, 8 or
	// 16 under AES. Zero writes 8 and reads any.
	MACSize int
	// Bureau heads the personalisation log (4.5.1.1).
	Bureau string
	// DeviceID is the log's ID-TERM, and the equipment in a CPLC update.
	DeviceID [4]byte
	// Personaliser is the IC personaliser in a CPLC update.
	Personaliser [2]byte
}

// TransportKey is one entry of Table 3-10.
type TransportKey struct {
	// Name names the key.
	Name string
	Mode Mode
	// Blind XORs the secrets with RANDOM before encryption (3.4.4).
	Blind bool
	DGIs  []ID
}

const maxMIC = 7

// Check reports the first setting that no file can have.
func (f File) Check() error {
	if f.MIC == "" || len(f.MIC) > maxMIC || strings.ContainsFunc(f.MIC, func(r rune) bool { return r < ' ' || r > '~' }) {
		return fmt.Errorf("the module identifier must be 1 to %d ASCII characters", maxMIC)
	}
	if f.MACSize != 0 && f.MACSize != 4 && f.MACSize != 8 && f.MACSize != 16 {
		return errors.New("a file's MAC has 4, 8 or 16 bytes")
	}
	listed := map[ID]bool{}
	for _, key := range f.TransportKeys {
		for _, id := range key.DGIs {
			if listed[id] {
				return fmt.Errorf("DGI %s is listed twice under the transport keys", id)
			}
			listed[id] = true
		}
	}
	return nil
}
