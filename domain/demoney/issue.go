package demoney

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/pin"
	"samdesk/domain/scp"
)

// Holder is what makes one purse differ from the others of its product.
type Holder struct {
	ID      ID
	PIN     pin.PIN
	Account Account
}

// TakenError means that a card already belongs to a purse, and was not written to.
type TakenError struct {
	ID ID
	// Finished is false for a card that has the purse's keys but not its data.
	Finished bool
}

func (e *TakenError) Error() string {
	if e.Finished {
		return fmt.Sprintf("the card has already been issued as purse %s", e.ID)
	}
	return fmt.Sprintf("the card is half written as purse %s", e.ID)
}

// Issue installs the purse if its variant needs that, personalises it (5.5) and
// verifies it. It finishes a card that was pulled from an earlier Issue for the
// same holder, whichever administration keys it has by then; one that was
// pulled from any of unfinished, or is personalised, gives a [TakenError].
//
// It calls begin once the card has proved its keys, just before the first write.
func (c *Card) Issue(holder Holder, unfinished []ID, begin func() error) error {
	if err := errors.Join(c.product.Limits.Check(), checkTries(c.product.PINTries)); err != nil {
		return err
	}
	id, _, err := c.Identify()
	installed := !errors.Is(err, ErrNoApplication)
	switch {
	case err == nil:
		return &TakenError{ID: id, Finished: true}
	case !errors.Is(err, ErrNotIssued) && (installed || c.product.Variant == StandAlone):
		return err
	}
	channel, version, err := c.openUnissued(holder.ID, unfinished)
	if err != nil {
		return err
	}
	if err := begin(); err != nil {
		return err
	}
	if !installed {
		if err := c.install(channel); err != nil {
			return err
		}
	}
	if err := c.personalise(channel, version, holder); err != nil {
		return err
	}
	return c.Verify(holder)
}

// openUnissued authenticates with whatever takes the first write: the
// application if it stands alone, or else the security domain. It also returns
// the number of the key set that it used.
func (c *Card) openUnissued(id ID, unfinished []ID) (*scp.Channel, byte, error) {
	candidates, err := c.product.Admin.derive(id)
	if err != nil {
		return nil, 0, err
	}
	if c.product.Initial.ENC != nil {
		candidates = append(candidates, c.product.Initial)
	}
	var hello scp.Hello
	level := scp.MAC
	if c.product.Variant == StandAlone {
		level = StandAlone.level()
		hello, err = c.hello(c.product.Admin.Number, keyIndex)
	} else {
		hello, err = c.domainHello()
	}
	if err != nil {
		return nil, 0, err
	}
	if !fits(hello, candidates) {
		for _, other := range unfinished {
			if sets, err := c.product.Admin.derive(other); err == nil && fits(hello, sets) {
				return nil, 0, &TakenError{ID: other}
			}
		}
	}
	var channel *scp.Channel
	err = c.guard(fmt.Sprintf("card %X", hello.KeyData), c.product.Variant != StandAlone, func() (err error) {
		channel, err = c.authenticate(hello, level, candidates)
		return err
	})
	return channel, hello.KeyVersion, err
}

func fits(hello scp.Hello, candidates []scp.Keys) bool {
	return slices.ContainsFunc(candidates, func(static scp.Keys) bool { return hello.Verify(static) == nil })
}

// personalise follows 5.5. On Open Platform the purse's administration keys
// also replace the security domain's, so that no factory key opens the card.
func (c *Card) personalise(channel *scp.Channel, version byte, holder Holder) error {
	p := c.product
	if err := changePIN(channel, holder.PIN, p.PINTries); err != nil {
		return err
	}
	if p.Variant != StandAlone {
		if err := putDomainKeys(channel, version, p.Admin, holder.ID); err != nil {
			return err
		}
	}
	if p.Variant == OP21 {
		return c.personaliseThroughDomain(channel, holder)
	}
	if p.Variant == OP20 {
		_, err := c.Select()
		if err == nil {
			channel, err = c.openChannel(holder.ID, p.Admin)
		}
		if err != nil {
			return err
		}
	}
	if err := c.putKeySets(channel, holder.ID); err != nil {
		return err
	}
	return c.storeData(channel, holder)
}

func (c *Card) personaliseThroughDomain(domain *scp.Channel, holder Holder) error {
	for _, set := range []KeySet{c.product.Debit, c.product.Credit} {
		if err := putDomainKeys(domain, set.Number, set, holder.ID); err != nil {
			return err
		}
	}
	if err := sendInstall(domain, forPersonalisation, lv(nil, nil, c.product.AID, nil, nil, nil)); err != nil {
		return fmt.Errorf("start personalisation: %w", err)
	}
	return c.storeData(domain, holder)
}

// putKeySets replaces all three sets. The administration set goes last, since
// it may change the channel's DEK at once.
func (c *Card) putKeySets(channel *scp.Channel, id ID) error {
	for _, set := range []KeySet{c.product.Debit, c.product.Credit, c.product.Admin} {
		if err := putKeys(channel, set.Number, set, id); err != nil {
			return err
		}
	}
	return nil
}

func (c *Card) parameters(holder Holder) []Setting {
	p := c.product
	return slices.Concat(
		[]Setting{{tagPurseID, holder.ID.bytes()}, {tagCurrency, currencyCode(p.Currency)}},
		p.Limits.settings(),
		[]Setting{BankAccount(holder.Account), PurchaseAgent(p.Agent)},
	)
}

// storeData is STORE DATA (5.6), which completes personalisation.
func (c *Card) storeData(channel *scp.Channel, holder Holder) error {
	var data []byte
	for _, parameter := range c.parameters(holder) {
		if len(parameter.value) > 0 {
			data = slices.Concat(data, []byte{parameter.tag}, lv(parameter.value))
		}
	}
	if _, err := apdu.Send(channel, apdu.Command{CLA: claPlatform, INS: insStoreData, P1: 0x80, Data: data}); err != nil {
		return fmt.Errorf("write the purse's data: %w", err)
	}
	return nil
}

// Verify reads a newly issued purse back, and uses its three key sets and its PIN.
func (c *Card) Verify(holder Holder) error {
	id, _, err := c.Identify()
	if err != nil {
		return err
	}
	if id != holder.ID {
		return &TakenError{ID: id, Finished: true}
	}
	if _, err := c.openChannel(id, c.product.Debit); err != nil {
		return err
	}
	if _, err := c.openChannel(id, c.product.Credit); err != nil {
		return err
	}
	admin, err := c.open(id, c.product.Admin)
	if err != nil {
		return err
	}
	if err := admin.verifyPIN(holder.PIN); err != nil {
		return fmt.Errorf("check the PIN: %w", err)
	}
	return readBack(admin.channel, c.parameters(holder))
}

// readBack compares the card's parameters with settings. It reads through the
// administration channel, which the bank information needs.
func readBack(admin *scp.Channel, settings []Setting) error {
	for _, setting := range settings {
		value, err := getData(admin, setting.tag)
		if err != nil {
			return err
		}
		if !bytes.Equal(value, setting.value) {
			return fmt.Errorf("the card's %s is not what was written", parameterNames[setting.tag])
		}
	}
	return nil
}
