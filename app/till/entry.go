package till

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/domain/money"
	"samdesk/domain/purse"
)

// State is what is known of a payment.
type State string

// The states.
const (
	Done    State = app.Done
	Failed  State = app.Failed
	InDoubt State = app.InDoubt
)

// Label is the state in the operator's words.
func (s State) Label() string {
	return map[State]string{Done: "Done", Failed: "Not done", InDoubt: "In doubt"}[s]
}

// Reference names a payment among those of all desks, for ever.
type Reference struct {
	Desk   uint32 `json:"desk"`
	Number uint32 `json:"number"`
}

func (r Reference) String() string { return fmt.Sprintf("%08X-%d", r.Desk, r.Number) }

// parseReference reads a reference, or the number alone.
func parseReference(text string) (Reference, error) {
	desk, number, whole := strings.Cut(text, "-")
	if !whole {
		desk, number = "0", text
	}
	d, deskErr := strconv.ParseUint(desk, 16, 32)
	n, err := strconv.ParseUint(number, 10, 32)
	if deskErr != nil || err != nil {
		return Reference{}, fmt.Errorf("%q is not a payment's reference, such as 1A2B3C4D-17 or just 17", text)
	}
	return Reference{Desk: uint32(d), Number: uint32(n)}, nil
}

// Entry is a payment in the journal.
type Entry struct {
	purse.Intent
	Reference Reference      `json:"reference"`
	Scheme    string         `json:"scheme"`
	Product   string         `json:"product"`
	Currency  money.Currency `json:"currency"`
	Agent     string         `json:"agent"`
	// Shift is zero for a payment outside any.
	Shift uint64 `json:"shift,omitempty"`
	State State  `json:"state"`
	// Balance is the card's after a payment that is done.
	Balance money.Amount `json:"balance"`
	// Cause says what kept the payment from ending normally.
	Cause string `json:"cause,omitempty"`
	// Finding is how a doubt was settled or, while it lasts, why the card
	// could not settle it.
	Finding *Finding `json:"finding,omitempty"`
	// Counts is [Terms.Counts], and Follows the newest payment in the card's
	// log beforehand. With them an entry can settle another desk's doubt.
	Counts  bool      `json:"counts,omitempty"`
	Follows Reference `json:"follows,omitzero"`
	// Export numbers the settlement file that took the entry to the bank.
	Export uint64 `json:"export,omitempty"`
}

// Witness is what settled a doubt.
type Witness string

// The witnesses.
const (
	TheCard         Witness = "card"
	AnotherDesk     Witness = "another desk"
	AnAdministrator Witness = "administrator"
)

// Finding is the evidence on a payment in doubt.
type Finding struct {
	Time     time.Time `json:"time"`
	Operator string    `json:"operator"`
	Witness  Witness   `json:"witness"`
	// Evidence is what the card or the other desk showed, or the administrator's reason.
	Evidence      string `json:"evidence"`
	Authenticated bool   `json:"authenticated"`
}

// NeedsDecision reports whether the card has failed to settle the entry.
func (e Entry) NeedsDecision() bool { return e.State == InDoubt && e.Finding != nil }

// Kind names the payment in the operator's words, as in "Cash top-up".
func (e Entry) Kind() string { return Kind(e.Type, e.Source) }

// Kind names a type of payment in the operator's words.
func Kind(direction purse.Type, source purse.Source) string {
	switch {
	case direction == purse.Debit:
		return "Debit"
	case source == purse.Bank:
		return "Bank top-up"
	case source == purse.AutoLoad:
		return "Auto top-up"
	case source == purse.Revocation:
		return "Revocation"
	default:
		return "Cash top-up"
	}
}

// Title is the payment in a phrase: "Debit of 3.50 EUR, purse 1001".
func (e Entry) Title() string {
	return fmt.Sprintf("%s of %s, purse %s", e.Kind(), e.Currency.Display(e.Amount), e.Purse)
}

// Consequence tells the agent what a payment that is not done means for the holder.
func (e Entry) Consequence() string {
	amount, cash := e.Currency.Display(e.Amount), e.Source == purse.Cash
	switch {
	case e.State == Done:
		return ""
	case e.State == InDoubt && cash:
		return "Keep the cash, and do not top up again until this is settled."
	case e.State == InDoubt:
		return "Do not repeat the payment until this is settled."
	case cash:
		return "Hand back " + amount + " in cash, or top up again."
	case e.Type == purse.Debit:
		return "The holder has not paid " + amount + "."
	default:
		return "Nothing was added to the card."
	}
}

// change is what the payment does to the balance.
func (e Entry) change() money.Amount {
	if e.Type == purse.Debit {
		return -e.Amount
	}
	return e.Amount
}

// fromBank reports whether a bank account owes the amount.
func (e Entry) fromBank() bool { return e.Source == purse.Bank || e.Source == purse.AutoLoad }

// Facts describes the entry, without its bank account.
func (e Entry) Facts() []app.Fact {
	facts := []app.Fact{{Name: "Product", Value: e.Product}, {Name: "Purse", Value: e.Purse}}
	if e.State == Done {
		facts = append(facts, app.Fact{Name: "New balance", Value: e.Currency.Display(e.Balance)})
	} else {
		facts = append(facts, app.Fact{Name: "Balance before", Value: e.Currency.Display(e.BalanceBefore)})
	}
	return append(facts,
		app.Fact{Name: "Time", Value: clock(e.Time)},
		app.Fact{Name: "Agent", Value: e.Agent},
		app.Fact{Name: "Reference", Value: e.Reference.String()},
	)
}

func (e Entry) history(kind string) app.Entry {
	entry := app.Entry{
		Kind: kind, Card: e.Purse, Outcome: string(e.State), Summary: e.Title(),
		Details: []app.Fact{{Name: "Product", Value: e.Product}, {Name: "Reference", Value: e.Reference.String()}},
	}
	add := func(name, value string) { entry.Details = append(entry.Details, app.Fact{Name: name, Value: value}) }
	if e.State == Done {
		add("New balance", e.Currency.Display(e.Balance))
	}
	if e.Cause != "" {
		add("Cause", e.Cause)
	}
	if f := e.Finding; f != nil {
		add("Witness", string(f.Witness))
		add("Evidence", f.Evidence)
		add("Authenticated", yesNo(f.Authenticated))
	}
	return entry
}

func clock(t time.Time) string { return t.Local().Format("2006-01-02 15:04") }

func yesNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}
