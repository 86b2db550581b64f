package sim

import (
	"bytes"
	"cmp"
	"io"
	"slices"

	"samdesk/domain/keys"
	"samdesk/domain/twin"
)

const (
	// SecurityDomain is the AID of the card's issuer security domain.
	SecurityDomain = "\xA0\x00\x00\x01\x51\x00\x00\x00"
	// TestKey is the well-known key of development cards, 40 to 4F.
	TestKey = "@ABCDEFGHIJKLMNO"
	// KMCID begins the KEYDATA of a card that is given no other.
	KMCID = "\xFF\xFF\xFF\x99\x99\x01"

	keyDataSize = 10
	cplcSize    = 42
)

// Config is how a card leaves the factory. The zero Config speaks SCP02 with
// key set 01, derived from [TestKey] by the CPS scheme, and takes any AID as a
// blank application.
type Config struct {
	// KMC is the master key. An AES key makes the card speak SCP03.
	KMC keys.Secret `json:"-"`
	// Diversification is emv-cps, visa2, kdf3 or none.
	Diversification string `json:"-"`
	KeyData         []byte `json:"-"`
	KeyVersion      byte   `json:"-"`

	S16 bool
	// NoRMAC leaves R-MAC and R-ENCRYPTION out of SCP03.
	NoRMAC          bool
	RandomChallenge bool
	// CountDataOnly has SCP03's encryption counter skip commands without data.
	CountDataOnly bool

	// Extended offers extended lengths in the ATR.
	Extended bool
	// T0 answers commands that have data with 61xx.
	T0               bool
	GetResponseClass byte
	// NeedsDGIFormat answers STORE DATA with 6A80 unless P1 declares DGIs.
	NeedsDGIFormat bool

	// AIDs are the only applications, if any is given.
	AIDs [][]byte
	// Unknown are the groupings that get 6A88.
	Unknown []uint16
	// Reopens lets a personalised application be personalised again.
	Reopens bool
}

// New returns a blank card.
func New(config Config, random io.Reader) *Card {
	if config.KMC.IsZero() {
		config.KMC = keys.Must(keys.TDES, []byte(TestKey))
	}
	c := &Card{random: random}
	c.Config, c.Instances = config, map[string]*instance{}
	if c.KeyData = bytes.Clone(config.KeyData); len(c.KeyData) != keyDataSize {
		c.KeyData = append([]byte(KMCID), c.draw(4)...)
	}
	c.CPLC = make([]byte, cplcSize)
	copy(c.CPLC[12:], c.KeyData[6:]) // The IC serial number.
	set := &keySet{Version: cmp.Or(config.KeyVersion, 1), Algorithm: config.KMC.Algorithm()}
	for i := range set.Keys {
		set.Keys[i] = diversify(config, c.KeyData, byte(i+1))
	}
	c.KeySets = []*keySet{set}
	return c
}

// draw returns zeros if the source fails: a card has no way to report that.
func (c *Card) draw(n int) []byte {
	b := make([]byte, n)
	_, _ = io.ReadFull(c.random, b)
	return b
}

// diversify is the pre-personalisation of 5.1.1.6 to 5.1.1.8. DES keys get odd
// parity (7.12).
func diversify(config Config, keyData []byte, number byte) []byte {
	kmc, serial := config.KMC, keyData[4:]
	switch {
	case config.Diversification == "none":
		return kmc.Bytes()
	case config.Diversification == "kdf3":
		block := func(counter byte) []byte { return cmac(kmc, []byte{counter, 0, 0, 0, number, 0}, keyData) }
		return slices.Concat(block(1), block(2))[:kmc.Size()]
	case kmc.Algorithm() == keys.AES:
		return derive(kmc, []byte{0x04, 0x06, 0x05}[number-1], kmc.Size(), keyData)
	case config.Diversification == "visa2":
		serial = slices.Concat(keyData[:2], keyData[4:8])
	}
	return keys.OddParity(sure(kmc.Encrypt(slices.Concat(serial, []byte{0xF0, number}, serial, []byte{0x0F, number}))))
}

// Kinds are the cards that can be had by name. All have keys from [TestKey],
// which the AES-256 card takes twice over.
func Kinds() []twin.Kind {
	kind := func(name, title string, config Config) twin.Kind {
		return twin.Kind{Name: name, Title: title, New: func(random io.Reader) twin.Card { return New(config, random) }}
	}
	aes128, aes256 := keys.Must(keys.AES, []byte(TestKey)), keys.Must(keys.AES, []byte(TestKey+TestKey))
	return []twin.Kind{
		kind("emv-cps", "Blank EMV card", Config{}),
		kind("emv-cps-scp03", "Blank EMV card (SCP03, AES-128)", Config{KMC: aes128}),
		kind("emv-cps-s16", "Blank EMV card (SCP03 S16, AES-256, extended lengths)", Config{KMC: aes256, S16: true, Extended: true}),
		kind("emv-cps-visa2", "Blank EMV card (VISA2 keys, T=0)", Config{Diversification: "visa2", T0: true}),
		kind("emv-cps-factory", "Blank EMV card (factory keys)", Config{Diversification: "none", KeyVersion: 0xFF}),
	}
}
