package demoney

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/app/profile"
	"samdesk/domain/demoney"
	"samdesk/domain/keys"
	"samdesk/domain/money"
)

const (
	defaultLogRecords = 10
	maxKeySetNumber   = 0x7F
)

// settings is a profile as written.
type settings struct {
	Variant         demoney.Variant `toml:"variant"`
	AID             profile.Hex     `toml:"aid"`
	Currency        string          `toml:"currency"`
	MaxBalance      string          `toml:"max_balance"`
	MaxDebit        string          `toml:"max_debit"`
	MaxTransactions int             `toml:"max_transactions"`
	PINTries        int             `toml:"pin_tries"`
	InitialKeys     names           `toml:"initial_keys"`
	PurchaseAgent   profile.Hex     `toml:"purchase_agent"`
	Company         int64           `toml:"company"`
	KeySets         struct {
		Debit  keySet `toml:"debit"`
		Credit keySet `toml:"credit"`
		Admin  keySet `toml:"admin"`
	} `toml:"key_sets"`
	Install struct {
		SecurityDomain profile.Hex `toml:"security_domain"`
		LoadFile       profile.Hex `toml:"load_file"`
		Module         profile.Hex `toml:"module"`
		LogRecords     int         `toml:"log_records"`
	} `toml:"install"`
}

type keySet struct {
	Number profile.Byte `toml:"number"`
	Master string       `toml:"master"`
	// Former are masters that cards in use may still have.
	Former names `toml:"former"`
}

// names is one key's name, or a list of them.
type names []string

// UnmarshalTOML implements toml.Unmarshaler.
func (n *names) UnmarshalTOML(value any) error {
	values, isList := value.([]any)
	if !isList {
		values = []any{value}
	}
	*n = nil
	for _, value := range values {
		name, ok := value.(string)
		if !ok {
			return errors.New("this must be a key's name in quotes, or a list of them")
		}
		*n = append(*n, name)
	}
	return nil
}

// role is one of a purse's key sets.
type role struct {
	keySet
	name string
	// purposes are what its master is needed for.
	purposes app.Purpose
	in       func(*demoney.Product) *demoney.KeySet
}

func (r role) path(key string) string { return profile.Path("key_sets", r.name, key) }

// purseProduct is a checked profile.
type purseProduct struct {
	name string
	// card has no keys: open adds them.
	card    demoney.Product
	roles   []role
	initial names
}

func load(document *profile.Document) (app.Product, error) {
	s := settings{MaxTransactions: demoney.MaxTransactions, PINTries: demoney.MinPINTries}
	s.Install.LogRecords = defaultLogRecords
	if err := profile.Decode(document, &s); err != nil {
		return nil, err
	}
	p := &purseProduct{name: document.Name, initial: s.InitialKeys, roles: []role{
		{s.KeySets.Debit, "debit", app.ForIssue | app.ForTill, func(p *demoney.Product) *demoney.KeySet { return &p.Debit }},
		{s.KeySets.Credit, "credit", app.ForIssue | app.ForTill, func(p *demoney.Product) *demoney.KeySet { return &p.Credit }},
		{s.KeySets.Admin, "admin", app.ForIssue | app.ForAdmin, func(p *demoney.Product) *demoney.KeySet { return &p.Admin }},
	}}
	c := checker{document: document}
	c.require("variant", "aid", "currency", "max_balance", "max_debit", "initial_keys")
	for _, r := range p.roles {
		c.require(r.path("number"), r.path("master"))
	}
	if len(c.faults) == 0 {
		p.card = c.card(s)
		c.keys(p)
	}
	return p, errors.Join(c.faults...)
}

// checker gathers a profile's faults.
type checker struct {
	document *profile.Document
	faults   []error
}

func (c *checker) check(path string, err error) {
	if err != nil {
		c.faults = append(c.faults, c.document.Fault(path, err))
	}
}

func (c *checker) require(paths ...string) {
	for _, path := range paths {
		if !c.document.Has(path) {
			c.check(path, errors.New("a Demoney profile needs this"))
		}
	}
}

func (c *checker) between(path string, n, least, most int64) {
	if n < least || n > most {
		c.check(path, fmt.Errorf("%d is not from %d to %d", n, least, most))
	}
}

// aid returns the AID at path, or fallback if there is none.
func (c *checker) aid(path string, aid, fallback []byte) []byte {
	if !c.document.Has(path) {
		return fallback
	}
	c.check(path, checkAID(aid))
	return aid
}

func checkAID(aid []byte) error {
	if len(aid) < demoney.MinAIDSize || len(aid) > demoney.MaxAIDSize {
		return fmt.Errorf("an AID has %d to %d bytes, not %d", demoney.MinAIDSize, demoney.MaxAIDSize, len(aid))
	}
	return nil
}

func parseLimit(currency money.Currency, text string) (money.Amount, error) {
	amount, err := currency.Parse(text)
	if err == nil && (amount <= 0 || amount > demoney.MaxAmount) {
		err = fmt.Errorf("a Demoney limit is from %s to %s", currency.Format(1), currency.Display(demoney.MaxAmount))
	}
	return amount, err
}

func (c *checker) card(s settings) demoney.Product {
	p := demoney.Product{
		Variant: s.Variant, AID: c.aid("aid", s.AID, nil), Agent: c.aid("purchase_agent", s.PurchaseAgent, nil),
		PINTries: s.PINTries, Company: uint32(s.Company), Limits: demoney.Limits{MaxTransactions: s.MaxTransactions},
	}
	var err error
	p.Currency, err = money.LookupCurrency(s.Currency)
	if c.check("currency", err); err == nil {
		p.Limits.MaxBalance, err = parseLimit(p.Currency, s.MaxBalance)
		c.check("max_balance", err)
		p.Limits.MaxDebit, err = parseLimit(p.Currency, s.MaxDebit)
		c.check("max_debit", err)
	}
	c.between("max_transactions", int64(s.MaxTransactions), 1, demoney.MaxTransactions)
	c.between("pin_tries", int64(s.PINTries), demoney.MinPINTries, demoney.MaxPINTries)
	c.between("company", s.Company, 0, math.MaxUint32)
	c.between("install.log_records", int64(s.Install.LogRecords), 1, demoney.MaxLogRecords)
	p.Platform = demoney.Platform{LogRecords: s.Install.LogRecords, Domain: c.aid("install.security_domain", s.Install.SecurityDomain, nil)}
	p.Platform.Module = c.aid("install.module", s.Install.Module, p.AID)
	p.Platform.LoadFile = c.aid("install.load_file", s.Install.LoadFile, p.Platform.Module[:max(len(p.Platform.Module)-1, 0)])
	return p
}

// keys refuses a name in two places: the till's keys are opened to agents, so
// a shared one would give them another set's powers.
func (c *checker) keys(p *purseProduct) {
	if n := len(p.initial); n != 1 && n != 3 {
		c.check("initial_keys", fmt.Errorf("give one key's name or three (ENC, MAC, DEK), not %d", n))
	}
	var numbers []profile.Byte
	for _, r := range p.roles {
		if r.Number == 0 || r.Number > maxKeySetNumber || slices.Contains(numbers, r.Number) {
			c.check(r.path("number"), errors.New(`each key set needs a number of its own, from "01" to "7F"`))
		}
		numbers = append(numbers, r.Number)
	}
	first := map[string]string{}
	for _, ref := range p.Keys() {
		c.check(ref.Path, keyring.CheckName(ref.Name))
		if other, taken := first[ref.Name]; taken && (other != ref.Path || other != "initial_keys") {
			c.check(ref.Path, fmt.Errorf("%q is also named by %s: each needs a key of its own", ref.Name, other))
		}
		first[ref.Name] = ref.Path
	}
}

// Name implements [app.Product].
func (p *purseProduct) Name() string { return p.name }

// Keys implements [app.Product].
func (p *purseProduct) Keys() []app.KeyRef {
	var refs []app.KeyRef
	add := func(path string, purposes app.Purpose, names ...string) {
		for _, name := range names {
			refs = append(refs, app.KeyRef{Name: name, Usage: keyring.Purse, Algorithm: keys.TDES, Path: path, For: purposes})
		}
	}
	add("initial_keys", app.ForIssue, p.initial...)
	for _, r := range p.roles {
		add(r.path("master"), r.purposes, r.Master)
		add(r.path("former"), r.purposes&^app.ForIssue, r.Former...)
	}
	return refs
}
