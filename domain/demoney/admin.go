package demoney

import (
	"errors"
	"fmt"

	"samdesk/domain/apdu"
	"samdesk/domain/money"
	"samdesk/domain/pin"
	"samdesk/domain/scp"
)

var parameterNames = map[byte]string{
	tagPurseID: "purse number", tagCurrency: "currency", tagMaxTransactions: "maximum number of transactions",
	tagMaxBalance: "maximum balance", tagMaxDebit: "maximum debit", tagBank: "bank account", tagAgent: "purchase agent",
}

// Setting is a value for one of the parameters of Table 1.
type Setting struct {
	tag   byte
	value []byte
}

// BankAccount sets the account that top-ups are drawn from. An empty one unsets it.
func BankAccount(account Account) Setting { return Setting{tagBank, account} }

// PurchaseAgent sets the application that is told of each debit. An empty AID unsets it.
func PurchaseAgent(aid []byte) Setting { return Setting{tagAgent, aid} }

func (l Limits) settings() []Setting {
	return []Setting{
		{tagMaxTransactions, word(l.MaxTransactions)}, {tagMaxBalance, word(l.MaxBalance)}, {tagMaxDebit, word(l.MaxDebit)},
	}
}

// Details is all that an issued purse tells anyone about itself.
type Details struct {
	Status
	ID           ID
	Limits       Limits
	Transactions int
	PINTries     int
	Agent        []byte
}

// Details reads the purse's public parameters and state variables (5.15).
func (c *Card) Details() (Details, error) {
	at, err := c.position()
	if err != nil {
		return Details{}, err
	}
	maxDebit, err := getNumber(c.card, tagMaxDebit, 2)
	if err != nil {
		return Details{}, err
	}
	tries, err := getNumber(c.card, tagPINCounter, 1)
	if err != nil {
		return Details{}, err
	}
	agent, err := getData(c.card, tagAgent)
	return Details{
		Status: at.Status, ID: at.id, Transactions: int(at.counter), PINTries: int(tries), Agent: agent,
		Limits: Limits{
			MaxBalance: at.Balance + at.MayCredit, MaxDebit: money.Amount(maxDebit),
			MaxTransactions: int(at.counter) + at.TransactionsLeft,
		},
	}, err
}

// Admin is an administration terminal's access to one purse. Each of its
// methods may be repeated after the card was pulled.
type Admin struct {
	card  *Card
	purse Details
	begin func() error
}

// Administer reads an issued purse. Each method of the result calls begin once
// the card has proved its keys, just before its first write.
func (c *Card) Administer(begin func() error) (*Admin, error) {
	details, err := c.Details()
	if err != nil {
		return nil, err
	}
	return &Admin{card: c, purse: details, begin: begin}, nil
}

// Purse is the purse as [Card.Administer] read it.
func (a *Admin) Purse() Details { return a.purse }

// open authenticates with the application, or with its security domain.
func (a *Admin) open(domain bool) (channel *scp.Channel, err error) {
	if domain {
		channel, err = a.card.openDomain(a.purse.ID)
	} else if _, err = a.card.Select(); err == nil {
		channel, err = a.card.openChannel(a.purse.ID, a.card.product.Admin)
	}
	if err != nil {
		return nil, err
	}
	return channel, a.begin()
}

// Allows reports limits that would make the purse inconsistent (3.2.4).
func (d Details) Allows(limits Limits) error {
	switch {
	case limits.MaxBalance < d.Balance:
		return fmt.Errorf("the maximum balance cannot be less than the %s that the purse holds", d.Currency.Display(d.Balance))
	case limits.MaxTransactions < d.Transactions:
		return fmt.Errorf("the maximum number of transactions cannot be less than the %d that the purse has made", d.Transactions)
	}
	return limits.Check()
}

// SetLimits changes the purse's ceilings. It refuses beforehand what the card
// would refuse halfway.
func (a *Admin) SetLimits(limits Limits) error {
	if err := a.purse.Allows(limits); err != nil {
		return err
	}
	return a.Set(limits.settings()...)
}

// Set is PUT DATA (5.16) for each setting, and reads them back.
func (a *Admin) Set(settings ...Setting) error {
	channel, err := a.open(false)
	if err != nil {
		return err
	}
	for _, s := range settings {
		if _, err := apdu.Send(channel, apdu.Command{CLA: claPlatform, INS: insPutData, P1: 0x02, P2: s.tag, Data: s.value}); err != nil {
			return fmt.Errorf("write the %s: %w", parameterNames[s.tag], err)
		}
	}
	return a.card.readBack(channel, settings)
}

// ChangePIN sets a new PIN, which also unblocks it, and proves it by using it.
// On Open Platform that is the whole card's PIN (5.11).
func (a *Admin) ChangePIN(holder pin.PIN) error {
	channel, err := a.open(a.purse.Variant != StandAlone)
	if err != nil {
		return err
	}
	if err := changePIN(channel, holder, a.card.product.PINTries); err != nil {
		return err
	}
	if _, err := a.card.Select(); err != nil {
		return err
	}
	s, err := a.card.open(a.purse.ID, a.card.product.Admin)
	if err != nil {
		return err
	}
	return s.verifyPIN(holder)
}

// UnblockPIN gives the PIN all its tries back (5.11).
func (a *Admin) UnblockPIN() error {
	channel, err := a.open(a.purse.Variant != StandAlone)
	if err != nil {
		return err
	}
	if _, err := apdu.Send(channel, apdu.Command{CLA: claPlatform, INS: insChangePIN}); err != nil {
		return fmt.Errorf("unblock the PIN: %w", err)
	}
	details, err := a.card.Details()
	if err == nil && details.PINTries == 0 {
		err = errors.New("the card accepted the command, but its PIN is still blocked")
	}
	return err
}

// changePIN is PIN CHANGE / UNBLOCK with a new PIN (5.11).
func changePIN(channel *scp.Channel, holder pin.PIN, tries int) error {
	block, err := pinBlock(channel, holder)
	if err = errors.Join(err, checkTries(tries)); err == nil {
		_, err = apdu.Send(channel, apdu.Command{CLA: claPlatform, INS: insChangePIN, P2: byte(tries), Data: block})
	}
	if err != nil {
		return fmt.Errorf("write the PIN: %w", err)
	}
	return nil
}

func checkTries(tries int) error {
	if tries < MinPINTries || tries > MaxPINTries {
		return fmt.Errorf("a PIN has %d to %d tries, not %d", MinPINTries, MaxPINTries, tries)
	}
	return nil
}

// Rekey moves each key set to its first master, from whichever of its masters
// the card has, and proves the new keys by using them.
func (a *Admin) Rekey() error {
	c, id, variant := a.card, a.purse.ID, a.purse.Variant
	channel, err := a.open(variant == OP21)
	if err != nil {
		return err
	}
	if err := c.putKeySets(channel, id); err != nil {
		return err
	}
	if variant == OP20 {
		if channel, err = c.openDomain(id); err != nil {
			return err
		}
		if err := putKeys(channel, c.product.Admin.Number, c.product.Admin, id); err != nil {
			return err
		}
	}
	if _, err := c.Select(); err != nil {
		return err
	}
	for _, set := range []KeySet{c.product.Debit, c.product.Credit, c.product.Admin} {
		if _, err := c.openChannel(id, KeySet{Number: set.Number, Masters: set.Masters[:1]}); err != nil {
			return fmt.Errorf("prove the new keys: %w", err)
		}
	}
	return nil
}
