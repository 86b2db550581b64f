package acos

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/money"
)

type acos3Profile struct {
	KeySet string `toml:"key_set"`
	Purse  struct {
		Currency      string `toml:"currency"`
		MaxBalance    string `toml:"max_balance"`
		MaxDebit      string `toml:"max_debit"`
		DebitNeedsPIN bool   `toml:"debit_needs_pin"`
		Revoke        bool   `toml:"revoke"`
		SessionMACs   bool   `toml:"session_macs"`
	} `toml:"purse"`
	PIN struct {
		Changeable bool `toml:"changeable"`
		Encrypted  bool `toml:"encrypted"`
	} `toml:"pin"`
	Columns map[string]list.Column `toml:"columns"`
	Files   []fileProfile          `toml:"file"`
}

var purseIDColumn = list.Column{Name: "purse_id", Type: list.Number, Min: 1, Max: math.MaxUint32}

// acos3Product is also the till's, if it has a purse.
type acos3Product struct {
	*product
	// card is the plan without a row's part.
	card     keyset.ACOS3Plan
	maxDebit money.Amount
}

func loadACOS3(document *profile.Document) (app.Product, error) {
	var declared acos3Profile
	declared.PIN.Changeable, declared.PIN.Encrypted = true, true
	if err := profile.Decode(document, &declared); err != nil {
		return nil, err
	}
	columns := []list.Column{cardIDColumn}
	if document.Has("purse") {
		columns[0] = purseIDColumn
	}
	p := &acos3Product{}
	if document.Has("pin") {
		columns, p.card.EncryptPIN = append(columns, pinColumn), declared.PIN.Encrypted
		p.option(acos3.PINChanges, declared.PIN.Changeable)
	}
	p.product = newProduct(document, keyset.ACOS3, declared.KeySet, columns, declared.Columns)
	p.assumes = []app.Assumption{assumeMakerByte, assumePersonalisation}
	p.forEver = "Each card's personalisation bit is set, which hides its keys and fixes its options and its number of files for ever."
	if document.Has("purse") {
		p.readPurse(declared)
	}
	files := p.files(declared.Files)
	for i, f := range files {
		if declared.Files[i].Type != "" {
			p.fault(f.path+".type", "an ACOS3 file has no type: it is binary with size, and otherwise has fixed records")
		}
		p.card.Files = append(p.card.Files, keyset.ACOS3File{File: acos3.File{
			ID: f.id, Size: f.size, RecordSize: f.recordSize, Records: f.records, SecureRead: f.secureRead, SecureWrite: f.secureWrite,
			Read: p.access(f.path+".read", declared.Files[i].Read), Write: p.access(f.path+".write", declared.Files[i].Write),
		}})
	}
	p.plan = func(row list.Row) keyset.Plan {
		plan := p.card
		account, _ := strconv.ParseUint(row.Get(purseIDColumn.Name), 10, 32)
		plan.PIN, plan.Account, plan.Files = p.pin(row), uint32(account), make([]keyset.ACOS3File, len(files))
		for i, f := range files {
			plan.Files[i] = keyset.ACOS3File{File: p.card.Files[i].File, Content: f.fill(row)}
		}
		return plan
	}
	return p, errors.Join(p.faults...)
}

func (p *acos3Product) option(option acos3.Options, on bool) {
	if on {
		p.card.Options |= option
	}
}

func (p *acos3Product) access(path, word string) acos3.Access {
	meanings := map[string]acos3.Access{"free": acos3.Free, "never": acos3.Never, "pin": acos3.PIN.Access(), "issuer": acos3.IssuerCode.Access()}
	for code := acos3.Code(1); code < acos3.PIN; code++ {
		meanings[fmt.Sprintf("code-%d", code)] = code.Access()
	}
	p.usesPIN(path, word == "pin")
	return oneOf(p.product, path, word, meanings)
}

func (p *acos3Product) readPurse(declared acos3Profile) {
	purse := declared.Purse
	p.option(acos3.HasAccount, true)
	p.option(acos3.DebitNeedsPIN, purse.DebitNeedsPIN)
	p.option(acos3.DebitRevocable, purse.Revoke)
	p.option(acos3.TransactionsNeedSession|acos3.InquiriesNeedSession, purse.SessionMACs)
	p.usesPIN("purse.debit_needs_pin", purse.DebitNeedsPIN)
	var err error
	if p.card.Currency, err = money.LookupCurrency(purse.Currency); err != nil {
		p.check("purse.currency", err)
		return
	}
	p.card.MaxBalance = p.amount("purse.max_balance", purse.MaxBalance, acos3.MaxAmount)
	if purse.MaxDebit != "" && p.card.MaxBalance > 0 {
		p.maxDebit = p.amount("purse.max_debit", purse.MaxDebit, p.card.MaxBalance)
	}
}

func (p *acos3Product) amount(path, text string, most money.Amount) money.Amount {
	amount, err := p.card.Currency.Parse(text)
	if err == nil && (amount == 0 || amount > most) {
		amount, err = 0, fmt.Errorf("it must be more than zero and at most %s", p.card.Currency.Display(most))
	}
	p.check(path, err)
	return amount
}
