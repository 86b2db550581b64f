package demoney

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

// The roles of INSTALL, as its P1.
const (
	forInstallAndMakeSelectable = 0x0C
	forPersonalisation          = 0x20
)

const (
	// factoryKeyVersion is a key set that a security domain drops when it is
	// given another, and that cannot be named as the one to replace.
	factoryKeyVersion = 0xFF
	tagSpecific       = 0xC9
)

// Platform is how Demoney is installed on an Open Platform card (5.4).
type Platform struct {
	// Domain is the security domain's AID. Empty selects the card's own.
	Domain []byte
	// LoadFile and Module name Demoney's code, which must be on the card.
	LoadFile, Module []byte
	LogRecords       int
}

// Installation is the installation data of Tables 10 and 11.
type Installation struct {
	Variant    Variant
	AID        []byte
	LogRecords int
	// PINTries and Diversification are for [StandAlone] only. The card XORs
	// those bytes with its bootstrap keys to get its initial keys.
	PINTries        int
	Diversification [48]byte
}

// Encode returns what the card's system passes to the applet's install method.
func (i Installation) Encode() ([]byte, error) {
	specific, err := i.specific()
	if err != nil {
		return nil, err
	}
	if i.Variant == StandAlone {
		return lv(i.AID, specific), nil
	}
	return lv(i.AID, []byte{0}, specific), nil
}

// specific is Table 11.
func (i Installation) specific() ([]byte, error) {
	switch {
	case len(i.AID) < MinAIDSize || len(i.AID) > MaxAIDSize:
		return nil, fmt.Errorf("an AID has %d to %d bytes, not %d", MinAIDSize, MaxAIDSize, len(i.AID))
	case i.LogRecords < 1 || i.LogRecords > MaxLogRecords:
		return nil, fmt.Errorf("a purse's log has 1 to %d records, not %d", MaxLogRecords, i.LogRecords)
	case i.Variant != StandAlone:
		return []byte{byte(i.LogRecords)}, nil
	}
	return append([]byte{byte(i.LogRecords), byte(i.PINTries)}, i.Diversification[:]...), checkTries(i.PINTries)
}

// domainHello selects the security domain and starts authenticating: with the
// purse's administration set, or if the domain has none yet, with its own.
func (c *Card) domainHello() (scp.Hello, error) {
	if _, err := apdu.Send(c.card, apdu.Select(c.product.Platform.Domain)); err != nil {
		return scp.Hello{}, fmt.Errorf("select the security domain: %w", err)
	}
	hello, err := c.hello(c.product.Admin.Number, 0)
	if errors.Is(err, apdu.DataNotFound) || errors.Is(err, apdu.WrongParameters) {
		return c.hello(0, 0)
	}
	return hello, err
}

// openDomain authenticates with the security domain of an issued purse.
func (c *Card) openDomain(id ID) (*scp.Channel, error) {
	candidates, err := c.product.Admin.derive(id)
	if err != nil {
		return nil, err
	}
	var channel *scp.Channel
	err = c.guard("purse "+id.String(), true, func() error {
		hello, err := c.domainHello()
		if err == nil {
			channel, err = c.authenticate(hello, scp.MAC, candidates)
		}
		return err
	})
	return channel, err
}

// install is INSTALL [for install and make selectable] (5.4).
func (c *Card) install(domain *scp.Channel) error {
	p := c.product
	specific, err := Installation{Variant: p.Variant, AID: p.AID, LogRecords: p.Platform.LogRecords}.specific()
	if err != nil {
		return err
	}
	data := lv(p.Platform.LoadFile, p.Platform.Module, p.AID, []byte{0}, append([]byte{tagSpecific}, lv(specific)...), nil)
	if err := sendInstall(domain, forInstallAndMakeSelectable, data); err != nil {
		return fmt.Errorf("install Demoney from load file %X: %w", p.Platform.LoadFile, err)
	}
	return nil
}

func sendInstall(domain *scp.Channel, role byte, data []byte) error {
	_, err := apdu.Send(domain, apdu.Command{CLA: claPlatform, INS: insInstall, P1: role, Data: data, Ne: 256})
	return err
}

// putDomainKeys gives the security domain a key set in place of the version
// replaced, or if it has no such version, beside its others.
func putDomainKeys(domain *scp.Channel, replaced byte, set KeySet, id ID) error {
	if replaced != factoryKeyVersion {
		if err := putKeys(domain, replaced, set, id); !errors.Is(err, apdu.DataNotFound) {
			return err
		}
	}
	return putKeys(domain, 0, set, id)
}

// putKeys is PUT KEY (5.10) with a purse's keys from the set's first master.
func putKeys(channel *scp.Channel, replaced byte, set KeySet, id ID) error {
	derived, err := set.derive(id)
	if err != nil {
		return err
	}
	// Open Platform 2.1 has another code for a DES key than Table 19.
	keyType := byte(0x81)
	if channel.Protocol() == scp.SCP02 {
		keyType = 0x80
	}
	data, want := []byte{set.Number}, []byte{set.Number}
	for _, key := range []keys.Key{derived[0].ENC, derived[0].MAC, derived[0].DEK} {
		secret, _ := key.(keys.Secret) // Derived keys are in memory; KCV refuses any other.
		check, checkErr := keys.KCV(secret)
		encrypted, err := channel.EncryptSecret(secret.Bytes())
		if err := errors.Join(checkErr, err); err != nil {
			return err
		}
		data, want = slices.Concat(data, []byte{keyType}, lv(encrypted, check)), append(want, check...)
	}
	got, err := send(channel, apdu.Command{CLA: claPlatform, INS: insPutKey, P1: replaced, P2: 0x81, Data: data, Ne: len(want)}, len(want))
	if err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("%w: it reports other check values than those of the keys sent", apdu.ErrMalformed)
	}
	if err != nil {
		return fmt.Errorf("write key set %02X: %w", set.Number, err)
	}
	return nil
}
