package demoney

import (
	"errors"
	"fmt"

	"samdesk/domain/apdu"
	"samdesk/domain/pin"
	"samdesk/domain/purse"
)

// shownRecords is how much of the log Read fetches, at one command a record.
const shownRecords = 10

var (
	_ purse.Purse   = (*Card)(nil)
	_ purse.Checker = (*Card)(nil)
)

// position is a purse and how far it has got.
type position struct {
	Status
	id      ID
	counter uint32
}

func (c *Card) position() (p position, err error) {
	if p.id, p.Status, err = c.Identify(); err != nil {
		return p, err
	}
	p.counter, err = getNumber(c.card, tagNumber, 2)
	return p, err
}

// Read implements [purse.Purse]. Demoney signs none of what it reads.
func (c *Card) Read() (purse.State, error) {
	at, err := c.Details()
	if err != nil {
		return purse.State{}, err
	}
	state := purse.State{
		ID: at.ID.String(), Currency: at.Currency, Balance: at.Balance, Counter: uint32(at.Transactions),
		MaxBalance: at.Limits.MaxBalance, MaxDebit: at.Limits.MaxDebit,
		Sources: []purse.Source{purse.Cash}, PINTries: &at.PINTries,
	}
	if at.BankCredit {
		state.Sources = append(state.Sources, purse.Bank)
	}
	if at.TransactionsLeft == 0 {
		state.Unusable = meanings[NoTransactionsLeft]
	}
	log, err := readLog(c.card, min(state.Counter, shownRecords))
	for _, r := range log {
		entry := purse.LogEntry{
			Counter: r.number, Type: purse.Credit, Amount: r.amount(), Balance: r.balance,
			Time: r.context.time(), Terminal: r.context.terminal(), Number: r.context.number(),
		}
		if r.change < 0 {
			entry.Type = purse.Debit
		}
		state.Log = append(state.Log, entry)
	}
	return state, err
}

// Check implements [purse.Checker] with INITIALIZE TRANSACTION alone (2.2).
func (c *Card) Check(direction purse.Type, order purse.Order) error {
	_, _, err := c.start(direction, order)
	return err
}

// Credit implements [purse.Purse], from cash or from the holder's bank account.
func (c *Card) Credit(order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	return c.transact(purse.Credit, order, commit)
}

// Debit implements [purse.Purse].
func (c *Card) Debit(order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	return c.transact(purse.Debit, order, commit)
}

// transact never reports purse.ErrRefused: a refusal of COMPLETE TRANSACTION
// is unsigned, so it does not prove that nothing moved (5.14).
func (c *Card) transact(direction purse.Type, order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	s, intent, err := c.start(direction, order)
	if err != nil {
		return purse.Receipt{}, err
	}
	if err := commit(intent); err != nil {
		return purse.Receipt{}, err
	}
	receipt, err := s.completeTransaction(context(intent.Detail))
	if err != nil {
		return purse.Receipt{}, fmt.Errorf("complete the transaction: %w", err)
	}
	if want := intent.CounterBefore + 1; receipt.Counter != want {
		return purse.Receipt{}, fmt.Errorf("%w: it confirms transaction %d, not %d", apdu.ErrMalformed, receipt.Counter, want)
	}
	return receipt, nil
}

// start does all that comes before COMPLETE TRANSACTION. It reads first,
// because any plain command closes the channel (5.3).
func (c *Card) start(direction purse.Type, order purse.Order) (session, purse.Intent, error) {
	kind, holder, err := parseOrder(direction, order)
	if err != nil {
		return session{}, purse.Intent{}, err
	}
	at, err := c.position()
	if err != nil {
		return session{}, purse.Intent{}, err
	}
	s, err := c.sessionFor(at, kind, holder)
	if err != nil {
		return session{}, purse.Intent{}, err
	}
	account, err := s.initializeTransaction(kind, c.product.Currency, order.Amount)
	pos := newContext(c.product.Company, order.Terminal, order.Number, order.Time)
	return s, purse.Intent{
		Purse: at.id.String(), Type: direction, Source: order.Source, Amount: order.Amount,
		Terminal: order.Terminal, Number: order.Number, Time: order.Time,
		BalanceBefore: at.Balance, CounterBefore: at.counter, Account: account.Text(), Serial: s.serial, Detail: pos[:],
	}, err
}

func parseOrder(direction purse.Type, order purse.Order) (kind transactionType, holder pin.PIN, err error) {
	switch {
	case order.Amount < 0 || order.Amount > MaxAmount:
		return 0, holder, fmt.Errorf("a Demoney amount is from 1 to %d minor units", MaxAmount)
	case direction == purse.Debit:
		return debit, holder, nil
	case order.Source == purse.Cash:
		return creditFromCash, holder, nil
	case order.Source == purse.Bank:
		holder, err = pin.Parse(order.PIN)
		return creditFromBank, holder, err
	}
	return 0, holder, fmt.Errorf("a Demoney purse takes no top-up from %q", order.Source)
}

// sessionFor reaches the access level of a transaction (4.3).
func (c *Card) sessionFor(at position, kind transactionType, holder pin.PIN) (session, error) {
	set := c.product.Credit
	if kind == debit {
		set = c.product.Debit
	}
	if kind == creditFromBank && !at.BankCredit {
		return session{}, errors.New("the purse has no bank account")
	}
	s, err := c.open(at.id, set)
	if err == nil && kind == creditFromBank {
		err = s.verifyPIN(holder)
	}
	return s, err
}
