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

// ErrIssued means that the purse is personalised, which happens only once (5.6).
var ErrIssued = errors.New("the purse has already been issued")

// Unissued is a card that is blank or half written, and has answered a
// challenge. It must be sent nothing else before [Unissued.Issue].
type Unissued struct {
	card      *Card
	installed bool
	hello     scp.Hello
	// candidates are the keys that it may have, beside its holder's.
	candidates []scp.Keys
}

// Unissued starts authenticating with whatever takes the first write: the
// application if it stands alone, or else the security domain.
func (c *Card) Unissued() (*Unissued, error) {
	status, err := c.Select()
	u := &Unissued{card: c, installed: err == nil}
	switch {
	case err != nil && (!errors.Is(err, ErrNoApplication) || c.product.Variant == StandAlone):
		return nil, err
	case status.Personalised:
		return nil, ErrIssued
	case c.product.Variant == StandAlone:
		u.hello, err = c.hello(c.product.Admin.Number, keyIndex)
	default:
		u.hello, err = c.domainHello()
	}
	if c.product.Initial.ENC != nil {
		u.candidates = []scp.Keys{c.product.Initial}
	}
	return u, err
}

// Serial is the card's key diversification data, in hex. It is empty if that
// is mere filling, which 5.8 allows.
func (u *Unissued) Serial() string { return serialOf(u.hello) }

func serialOf(hello scp.Hello) string {
	if bytes.Count(hello.KeyData, hello.KeyData[:1]) == len(hello.KeyData) {
		return ""
	}
	return fmt.Sprintf("%X", hello.KeyData)
}

// BegunAs reports whether the card has a purse's administration keys, and if
// so lets Issue use them. It compares offline.
func (u *Unissued) BegunAs(id ID) (bool, error) {
	sets, err := u.card.product.Admin.derive(id)
	begun := slices.ContainsFunc(sets, func(static scp.Keys) bool { return u.hello.Verify(static) == nil })
	if begun {
		u.candidates = append(u.candidates, sets...)
	}
	return begun, err
}

// Issue installs the purse if it needs that, personalises it (5.5) and verifies
// it. It also finishes a card that was pulled from an earlier Issue, whichever
// administration keys it has by then.
//
// It calls begin once the card has proved its keys, just before the first write.
func (u *Unissued) Issue(holder Holder, begin func() error) error {
	c, level := u.card, scp.MAC
	if c.product.Variant == StandAlone {
		level = StandAlone.level()
	}
	_, err := u.BegunAs(holder.ID)
	if err := errors.Join(err, c.product.Limits.Check(), checkTries(c.product.PINTries)); err != nil {
		return err
	}
	var channel *scp.Channel
	err = c.guard(fmt.Sprintf("card %X", u.hello.KeyData), c.product.Variant != StandAlone, func() (err error) {
		channel, err = c.authenticate(u.hello, level, u.candidates)
		return err
	})
	if err == nil {
		err = begin()
	}
	if err == nil && !u.installed {
		err = c.install(channel)
	}
	if err == nil {
		err = c.personalise(channel, u.hello.KeyVersion, holder)
	}
	if err != nil {
		return err
	}
	return c.Verify(holder)
}

// Serial authenticates with an issued purse, and returns what [Unissued.Serial] did.
func (c *Card) Serial(id ID) (string, error) {
	s, err := c.open(id, c.product.Admin)
	return s.serial, err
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
		return fmt.Errorf("the card is purse %s, not %s", id, holder.ID)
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
	return c.readBack(admin.channel, c.parameters(holder))
}

// readBack compares the card's parameters with settings. The bank information
// goes first, because the plain commands for the others close the channel.
func (c *Card) readBack(admin *scp.Channel, settings []Setting) error {
	if i := slices.IndexFunc(settings, func(s Setting) bool { return s.tag == tagBank }); i >= 0 {
		if err := c.readBackAccount(admin, settings[i]); err != nil {
			return err
		}
	}
	for _, setting := range settings {
		if setting.tag != tagBank {
			if err := setting.compare(c.card); err != nil {
				return err
			}
		}
	}
	return nil
}

// readBackAccount reads the bank information, which is private (3.2.1), through
// the channel. Table 28 has only the plain command, so a card may refuse that:
// its status then shows at least whether it has an account.
func (c *Card) readBackAccount(admin *scp.Channel, account Setting) error {
	err := account.compare(admin)
	if _, refused := apdu.StatusOf(err); !refused {
		return err
	}
	status, err := c.Select()
	if err == nil && status.BankCredit != (len(account.value) > 0) {
		return account.mismatch()
	}
	return err
}

func (s Setting) compare(card apdu.Card) error {
	value, err := getData(card, s.tag)
	if err == nil && !bytes.Equal(value, s.value) {
		return s.mismatch()
	}
	return err
}

func (s Setting) mismatch() error {
	return fmt.Errorf("the card's %s is not what was written", parameterNames[s.tag])
}
