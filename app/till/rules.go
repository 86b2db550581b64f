package till

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/storage"
)

var (
	limitTable   = storage.Table[limit]{In: storage.Till, Name: "agent limits"}
	blockedTable = storage.Table[block]{In: storage.Till, Name: "blocked cards"}
)

// limit is what one agent may move in one currency and direction. Nil is no limit.
type limit struct {
	Agent    string         `json:"agent"`
	Currency money.Currency `json:"currency"`
	Type     purse.Type     `json:"type"`
	Each     *money.Amount  `json:"each"`
	Daily    *money.Amount  `json:"daily"`
}

func (l limit) id() string {
	return strings.ToLower(l.Agent) + "\x00" + l.Currency.Code + "\x00" + string(l.Type)
}

// block is a card that the till refuses.
type block struct {
	Scheme  string    `json:"scheme"`
	Product string    `json:"product"`
	Purse   string    `json:"purse"`
	Reason  string    `json:"reason"`
	By      string    `json:"by"`
	Time    time.Time `json:"time"`
}

// Ceiling is the most that may be moved now, and the limit that says so.
type Ceiling struct {
	Amount money.Amount
	// Why is a phrase such as "the card's limit for one debit is 50.00 EUR".
	Why string
}

func (c *Ceiling) lower(amount money.Amount, why string) {
	if amount < c.Amount {
		*c = Ceiling{Amount: max(amount, 0), Why: why}
	}
}

// Card is a purse as the till has just read it.
type Card struct {
	purse.State
	// MayCredit and MayDebit allow for the card's limits, the SAM's and the agent's.
	MayCredit, MayDebit Ceiling
	// mayAutoLoad is MayCredit without the SAM's limit for cash.
	mayAutoLoad Ceiling
	// Refusal says why the till takes no payment with this card, or is empty.
	Refusal string
	// Settled are the doubts that this reading has settled, and Doubts those
	// that are left for an administrator.
	Settled, Doubts []Entry
	// Revocable is the debit that may be given back, if there is one.
	Revocable *Entry
}

// Offers reports whether the card may be topped up from a source.
func (c Card) Offers(source purse.Source) bool {
	if source == purse.Revocation {
		return c.Revocable != nil
	}
	return slices.Contains(c.Sources, source)
}

// assess applies the desk's rules to a purse.
func (t *Till) assess(d *app.Desk, tx *storage.Tx, p purse.Purse, card *Card) error {
	show := card.Currency.Display
	card.MayCredit = Ceiling{max(card.MaxBalance-card.Balance, 0), "the card's maximum balance is " + show(card.MaxBalance)}
	card.MayDebit = Ceiling{max(card.Balance, 0), "the balance is " + show(card.Balance)}
	if card.MaxDebit > 0 { // Zero is a card without such a limit.
		card.MayDebit.lower(card.MaxDebit, "the card's limit for one debit is "+show(card.MaxDebit))
	}
	for direction, ceiling := range map[purse.Type]*Ceiling{purse.Credit: &card.MayCredit, purse.Debit: &card.MayDebit} {
		if err := applyLimit(d, tx, limit{Agent: d.User, Currency: card.Currency, Type: direction}, ceiling); err != nil {
			return err
		}
	}
	card.mayAutoLoad = card.MayCredit
	if sam, ok := p.(Limiter); ok {
		credit, debit := sam.Ceiling(purse.Credit), sam.Ceiling(purse.Debit)
		card.MayCredit.lower(credit.Amount, credit.Why)
		card.MayDebit.lower(debit.Amount, debit.Why)
	}
	entry, blocked, err := blockedTable.Get(tx, block{Scheme: t.terms.Scheme, Purse: card.ID}.id())
	if err != nil {
		return err
	}
	switch card.Refusal = card.Unusable; {
	case blocked:
		card.Refusal = fmt.Sprintf("the card was blocked by %s on %s: %s", entry.By, dateOf(entry.Time), entry.Reason)
	case card.Currency.Code != t.terms.Currency.Code:
		card.Refusal = fmt.Sprintf("the card holds %s, but %s is in %s", card.Currency.Code, t.product.Name(), t.terms.Currency.Code)
	}
	if card.Refusal != "" {
		card.MayCredit, card.MayDebit = Ceiling{Why: card.Refusal}, Ceiling{Why: card.Refusal}
	}
	if _, ok := p.(purse.Revoker); ok {
		card.Revocable, err = t.revocable(tx, card.State)
	}
	return err
}

// applyLimit lowers a ceiling to the agent's limits. Payments in doubt count as made.
func applyLimit(d *app.Desk, tx *storage.Tx, of limit, ceiling *Ceiling) error {
	l, found, err := limitTable.Get(tx, of.id())
	if !found {
		return err
	}
	noun, show := nounOf(l.Type), l.Currency.Display
	if l.Each != nil {
		ceiling.lower(*l.Each, fmt.Sprintf("your limit for one %s is %s", noun, show(*l.Each)))
	}
	if l.Daily == nil {
		return nil
	}
	today, _, err := days.Get(tx, dateOf(d.Now()))
	used := today.sum(func(g Group) bool {
		return strings.EqualFold(g.Agent, l.Agent) && g.Currency.Code == l.Currency.Code && g.Type == l.Type &&
			g.State != Failed && g.Source != purse.Revocation
	})
	ceiling.lower(*l.Daily-used, fmt.Sprintf("your daily limit for %ss is %s, of which %s is used", noun, show(*l.Daily), show(used)))
	return err
}

func nounOf(direction purse.Type) string {
	if direction == purse.Credit {
		return "top-up"
	}
	return "debit"
}

// revocable returns this desk's last payment with the purse, if that is a
// debit and the card has not been used since.
func (t *Till) revocable(tx *storage.Tx, state purse.State) (last *Entry, err error) {
	err = journal.Each(tx, storage.Range{Tag: purseTag(t.terms.Scheme, state.ID), Newest: true}, func(_ uint64, e Entry) (bool, error) {
		unused := e.Balance == state.Balance && (!e.Counts || e.CounterBefore+1 == state.Counter)
		if e.State == Done && e.Type == purse.Debit && unused {
			last = &e
		}
		return e.State == Failed, nil
	})
	return last, err
}

// Payment is what an agent asks for.
type Payment struct {
	Type   purse.Type
	Source purse.Source
	// Amount may be left zero where the card or the journal decides it.
	Amount money.Amount
	PIN    string
	// Purse, if set, is the only purse that the payment may be made with.
	Purse string
}

// NeedsPIN reports whether the holder must give the PIN for a payment.
func (c Card) NeedsPIN(p Payment) bool {
	return p.Source == purse.Bank || (p.Type == purse.Debit && c.DebitNeedsPIN)
}

// Allow returns the payment with its purse and amount filled in, or says which
// rule or limit forbids it. It does not judge the PIN.
func (c Card) Allow(p Payment) (Payment, error) {
	switch {
	case p.Purse != "" && p.Purse != c.ID:
		return p, fmt.Errorf("the card in the reader is purse %s, not purse %s", c.ID, p.Purse)
	case c.Refusal != "":
		return p, errors.New(c.Refusal)
	case p.Type == purse.Credit && p.Source == purse.Revocation && !c.Offers(p.Source):
		return p, fmt.Errorf("purse %s has nothing to revoke: that must be its last payment, a debit made at this desk, with a card and a SAM that allow it", c.ID)
	case p.Type == purse.Credit && p.Source != purse.Revocation && len(c.Sources) == 0:
		return p, fmt.Errorf("purse %s cannot be topped up here: this till's SAM is for debits only, or the card is not set up for it", c.ID)
	case p.Type == purse.Credit && !c.Offers(p.Source):
		return p, fmt.Errorf("purse %s is not set up for a %s", c.ID, strings.ToLower(Kind(p.Type, p.Source)))
	}
	p.Purse = c.ID
	fixed, ceiling := p.Amount, c.MayCredit
	switch {
	case p.Type == purse.Debit:
		p.Source, ceiling = "", c.MayDebit
	case p.Source == purse.AutoLoad:
		fixed, ceiling = c.AutoLoadAmount, c.mayAutoLoad
	case p.Source == purse.Revocation:
		fixed, ceiling = c.Revocable.Amount, Ceiling{Amount: c.Revocable.Amount}
	}
	switch show := c.Currency.Display; {
	case p.Amount != 0 && p.Amount != fixed:
		return p, fmt.Errorf("the amount can only be %s", show(fixed))
	case fixed <= 0:
		return p, fmt.Errorf("the amount must be more than %s", show(0))
	case fixed > ceiling.Amount:
		return p, fmt.Errorf("%s is too much: %s, so the most for a %s now is %s", show(fixed), ceiling.Why, nounOf(p.Type), show(ceiling.Amount))
	}
	p.Amount = fixed
	return p, nil
}
