package keyring

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/domain/keys"
	"samdesk/domain/tr31"
)

// Binding is what a TR-31 key block says of its key. It limits the key's use
// here, and travels on with it.
type Binding struct {
	Usage      string          `json:"usage"`
	Mode       string          `json:"mode"`
	KeyVersion string          `json:"key_version"`
	Optional   []tr31.Optional `json:"optional,omitempty"`
}

// TR-31's modes of use that matter here.
const (
	bothWays     = "B"
	macBothWays  = "C"
	decryptOnly  = "D"
	encryptOnly  = "E"
	unrestricted = "N"
	deriveOnly   = "X"
)

// blockUse is a TR-31 usage that makes a key of one usage here, and of no
// other, so that a key block cannot turn one kind of key into another.
type blockUse struct {
	code, usage string
	// modes are those accepted besides N.
	modes string
}

// The first row of each usage, with its first mode, is what keys are exported as.
var blockUses = []blockUse{
	{"E0", IMKAC, deriveOnly},
	{"E1", IMKSMC, deriveOnly},
	{"E2", IMKSMI, deriveOnly},
	{"E5", KMC, deriveOnly},
	{"E6", Purse, deriveOnly},
	{"K0", Transport, bothWays + encryptOnly + decryptOnly},
	{"K1", KBPK, bothWays + encryptOnly + decryptOnly},
	{"B3", SAM, deriveOnly},
	{"B0", SAM, deriveOnly},
	{"D0", SAM, bothWays},
	{"M1", SAM, macBothWays},
	{"M3", SAM, macBothWays},
	{"M6", SAM, macBothWays},
}

// trainingMark keeps a training key out of real vaults. TR-31 leaves numeric
// identifiers to private use.
var trainingMark = tr31.Optional{ID: "99", Data: "SAMDESK TRAINING"}

const keepAsOther = "no job here may use this key, but with the usage other it can be kept and passed on"

// bindingOf checks that a header allows a usage.
func bindingOf(h tr31.Header, usage string) (*Binding, error) {
	b := &Binding{Usage: h.Usage, Mode: string(h.Mode), KeyVersion: h.KeyVersion, Optional: h.Optional}
	i := slices.IndexFunc(blockUses, func(u blockUse) bool { return u.code == h.Usage })
	switch {
	case h.IsComponent():
		return nil, errors.New("the key block holds a component, not a whole key")
	case usage == Other:
	case i < 0:
		return nil, fmt.Errorf("the key block has the TR-31 usage %s, and the usage %s needs %s; %s", h.Usage, usage, useFor(usage).code, keepAsOther)
	case blockUses[i].usage != usage:
		return nil, fmt.Errorf("the key block has the TR-31 usage %s, which allows the usage %s and not %s", h.Usage, blockUses[i].usage, usage)
	case !strings.Contains(blockUses[i].modes+unrestricted, b.Mode):
		return nil, fmt.Errorf("the key block's mode of use is %s, but a %s key needs %c; %s", b.Mode, usage, blockUses[i].modes[0], keepAsOther)
	}
	return b, nil
}

func useFor(usage string) blockUse {
	return blockUses[slices.IndexFunc(blockUses, func(u blockUse) bool { return u.usage == usage })]
}

// Header is the header under which a key is exported, before any additions.
func (i Info) Header(d *app.Desk) tr31.Header {
	h := tr31.Header{KeyVersion: "00", Exportability: tr31.Exportable}
	if b := i.Block; b == nil {
		use := useFor(i.Usage)
		h.Usage, h.Mode = use.code, use.modes[0]
	} else {
		h.Usage, h.Mode, h.KeyVersion = b.Usage, b.Mode[0], b.KeyVersion
		// KP is the check value of the protection key that it came under.
		h.Optional = slices.DeleteFunc(slices.Clone(b.Optional), func(o tr31.Optional) bool { return o.ID == "KP" || o == trainingMark })
	}
	if d.Training {
		h.Optional = append(h.Optional, trainingMark)
	}
	return h
}

func (b *Binding) facts() []app.Fact {
	facts := []app.Fact{{Name: "TR-31 attributes", Value: fmt.Sprintf("usage %s, mode %s, key version %s", b.Usage, b.Mode, b.KeyVersion)}}
	for _, o := range b.Optional {
		facts = append(facts, app.Fact{Name: "Optional block " + o.ID, Value: fmt.Sprintf("%.80s", o.Data)})
	}
	return facts
}

func (b *Binding) isOneWay() bool {
	return b != nil && (b.Mode == encryptOnly || b.Mode == decryptOnly)
}

// MayWrap returns an error if the key's block allows it only to decrypt.
func (i Info) MayWrap() error { return i.unless(decryptOnly, "decrypt and unwrap") }

func (i Info) mayUnwrap() error { return i.unless(encryptOnly, "encrypt and wrap") }

func (i Info) unless(mode, what string) error {
	if i.Block != nil && i.Block.Mode == mode {
		return fmt.Errorf("the key block in which the key %q came allows it only to %s", i.Name, what)
	}
	return nil
}

// oneWay is a key that works in the one direction that its block allows.
type oneWay struct {
	keys.Key
	info Info
}

func (k oneWay) Encrypt(plain []byte) ([]byte, error) {
	if err := k.info.MayWrap(); err != nil {
		return nil, err
	}
	return k.Key.Encrypt(plain)
}

func (k oneWay) Decrypt(encrypted []byte) ([]byte, error) {
	if err := k.info.mayUnwrap(); err != nil {
		return nil, err
	}
	return k.Key.Decrypt(encrypted)
}
