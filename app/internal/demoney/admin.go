package demoney

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"samdesk/app"
	"samdesk/app/profile"
	"samdesk/domain/demoney"
	"samdesk/domain/money"
	"samdesk/domain/pin"
	"samdesk/storage"
)

func limitFacts(currency money.Currency, limits demoney.Limits) []app.Fact {
	return []app.Fact{
		{Name: "Maximum balance", Value: currency.Display(limits.MaxBalance)},
		{Name: "Maximum debit", Value: currency.Display(limits.MaxDebit)},
		{Name: "Maximum transactions", Value: strconv.Itoa(limits.MaxTransactions)},
	}
}

func limitsEditor() editor {
	const keep = " Left empty, it stays as it is."
	balance := app.Field{Name: "max-balance", Label: "Maximum balance", Help: "Such as 300.00." + keep, Optional: true}
	debit := app.Field{Name: "max-debit", Label: "Maximum debit", Help: "The most for one debit." + keep, Optional: true}
	count := app.Field{
		Name: "max-transactions", Label: "Maximum transactions", Help: "In the purse's whole life." + keep,
		Kind: app.Number, Min: 1, Max: demoney.MaxTransactions, Optional: true,
	}
	return editor{
		command: "demoney limits", title: "Change a purse's limits", arguments: " --max-debit 80.00", purpose: app.ForAdmin,
		summary: "Sets one card's maximum balance, debit or number of transactions.", fields: []app.Field{balance, debit, count},
		plan: func(r *app.Run, _ *opened, purse demoney.Details) (edit, error) {
			limits := purse.Limits
			if r.In[balance.Name]+r.In[debit.Name]+r.In[count.Name] == "" {
				return edit{}, &app.FieldError{Field: balance, Err: errors.New("give at least one new limit")}
			}
			for i, limit := range []*money.Amount{&limits.MaxBalance, &limits.MaxDebit} {
				if field := []app.Field{balance, debit}[i]; r.In[field.Name] != "" {
					var err error
					if *limit, err = parseLimit(purse.Currency, r.In[field.Name]); err != nil {
						return edit{}, &app.FieldError{Field: field, Err: err}
					}
				}
			}
			limits.MaxTransactions = cmp.Or(r.In.Int(count.Name), limits.MaxTransactions)
			facts := limitFacts(purse.Currency, limits)
			for i, old := range limitFacts(purse.Currency, purse.Limits) {
				if old != facts[i] {
					facts[i].Value += ", was " + old.Value
				}
			}
			return edit{
				summary: "The purse will have these limits.", done: fmt.Sprintf("The limits of purse %s are changed", purse.ID), facts: facts,
				apply: func(a *demoney.Admin) error { return a.SetLimits(limits) },
			}, purse.Allows(limits)
		},
	}
}

// settable is a value with a switch that removes it instead.
func settable(value app.Field, removal string) []app.Field {
	value.When = func(_ *app.Desk, in app.Values) bool { return !in.Bool("remove") || in[value.Name] != "" }
	check := value.Check
	value.Check = func(text string, in app.Values) error {
		if in.Bool("remove") {
			return errors.New("give a new value or remove the old one, not both")
		}
		return check(text, in)
	}
	return []app.Field{value, {Name: "remove", Label: "Remove it", Help: removal, Kind: app.Switch}}
}

// settingEdit sets or, with nothing to show, unsets one parameter.
func settingEdit(purse demoney.Details, name, shown string, setting demoney.Setting) edit {
	e := edit{
		summary: "The purse will have this " + name + ".", done: fmt.Sprintf("The %s of purse %s is set", name, purse.ID),
		facts: []app.Fact{{Name: strings.ToUpper(name[:1]) + name[1:], Value: shown}},
		apply: func(a *demoney.Admin) error { return a.Set(setting) },
	}
	if shown == "" {
		e.summary, e.done, e.facts = "The purse will have no "+name+".", fmt.Sprintf("The %s of purse %s is removed", name, purse.ID), nil
	}
	return e
}

func bankEditor() editor {
	return editor{
		command: "demoney bank", title: "Change a purse's bank account", arguments: " --account BE68539007547034", purpose: app.ForAdmin,
		summary: "Sets or removes the account from which the holder can top up with the PIN.",
		fields: settable(app.Field{
			Name: "account", Label: "Bank account", Help: "Up to 16 characters, or an IBAN with only digits after its country.",
			Check: func(text string, _ app.Values) error {
				_, err := demoney.ParseAccount(text)
				return err
			},
		}, "The purse will take cash only."),
		plan: func(r *app.Run, _ *opened, purse demoney.Details) (edit, error) {
			account, err := demoney.ParseAccount(r.In["account"])
			return settingEdit(purse, "bank account", account.String(), demoney.BankAccount(account)), err
		},
	}
}

func agentEditor() editor {
	return editor{
		command: "demoney agent", title: "Change a purse's purchase agent", arguments: " --aid F04C4F59414C5459", purpose: app.ForAdmin,
		summary: "Sets or removes the application on the card, such as a loyalty scheme, that is told of each debit.",
		fields: settable(app.Field{
			Name: "aid", Label: "Application (AID)", Help: "In hex, 5 to 16 bytes.",
			Check: func(text string, _ app.Values) error {
				var aid profile.Hex
				if err := aid.UnmarshalText([]byte(text)); err != nil {
					return err
				}
				return checkAID(aid)
			},
		}, "No application will be told."),
		plan: func(r *app.Run, _ *opened, purse demoney.Details) (edit, error) {
			var aid profile.Hex
			err := aid.UnmarshalText([]byte(r.In["aid"]))
			return settingEdit(purse, "purchase agent", fmt.Sprintf("%X", []byte(aid)), demoney.PurchaseAgent(aid)), err
		},
	}
}

func changePINEditor() editor {
	return editor{
		command: "demoney change-pin", title: "Change a purse's PIN", arguments: " --pin-file new-pin.txt", purpose: app.ForAdmin,
		summary: "Gives the holder a new PIN, also when the old one is forgotten or blocked.",
		fields: []app.Field{{
			Name: "pin", Label: "New PIN", Help: "4 to 12 digits, typed by the holder.", Kind: app.Secret, Repeat: true,
			Check: func(digits string, _ app.Values) error {
				_, err := pin.Parse(digits)
				return err
			},
		}},
		plan: func(r *app.Run, o *opened, purse demoney.Details) (edit, error) {
			holder, err := pin.Parse(r.In["pin"])
			summary := "The new PIN will replace the old one."
			if purse.Variant != demoney.StandAlone {
				summary += " It is the PIN of every application on the card."
			}
			return edit{
				summary: summary, done: fmt.Sprintf("The PIN of purse %s is changed", purse.ID),
				assumes: append(o.platformAssumes(), assumedPINBlock),
				apply:   func(a *demoney.Admin) error { return a.ChangePIN(holder) },
			}, err
		},
	}
}

func unblockPINEditor() editor {
	return editor{
		command: "demoney unblock-pin", title: "Unblock a purse's PIN", purpose: app.ForAdmin,
		summary: "Gives the PIN all its tries back, and leaves it as it is.",
		plan: func(_ *app.Run, o *opened, purse demoney.Details) (edit, error) {
			return edit{
				summary: "The PIN will have all its tries again.", done: fmt.Sprintf("The PIN of purse %s is unblocked", purse.ID),
				facts: []app.Fact{{Name: "Tries left before", Value: strconv.Itoa(purse.PINTries)}}, assumes: o.platformAssumes(),
				apply: (*demoney.Admin).UnblockPIN,
			}, nil
		},
	}
}

func rekeyEditor() editor {
	return editor{
		command: "demoney rekey", title: "Move a purse to new master keys", purpose: newKeys,
		summary: "Replaces a card's nine keys with those from the product's current masters. Its money and PIN stay.",
		plan: func(_ *app.Run, o *opened, purse demoney.Details) (edit, error) {
			var facts []app.Fact
			for i, m := range o.current {
				facts = append(facts, app.Fact{Name: "Master of the " + o.roles[i].name + " keys", Value: fmt.Sprintf("%s, generation %d", m.Name, m.Generation)})
			}
			return edit{
				summary: "The card will get keys from these masters. Every till must have them before it can take the card.",
				done:    fmt.Sprintf("Purse %s is on the current master keys", purse.ID), facts: facts, assumes: o.platformAssumes(),
				apply:  (*demoney.Admin).Rekey,
				before: func(tx *storage.Tx) error { return o.addMasters(tx, purse.ID) },
				after:  func(tx *storage.Tx) error { return o.setMasters(tx, purse.ID, o.current) },
			}, nil
		},
	}
}
