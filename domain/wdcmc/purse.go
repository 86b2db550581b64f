package wdcmc

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/money"
	"samdesk/domain/purse"
)

const notIssued = "the card has not been issued, or its purse is disabled"

// Product is what the till must know of a kind of card, which does not show
// its currency or its limits.
type Product struct {
	Layout               Layout
	Epoch                Epoch
	Currency             money.Currency
	MaxBalance, MaxDebit money.Amount
	// AutoLoadBelow is the balance under which a card gets its auto top-up.
	// Zero is the amount of that top-up.
	AutoLoadBelow money.Amount
}

func (p Product) dueAutoLoad(data PurseData) bool {
	return data.AutoLoad > 0 && data.Balance < cmp.Or(p.AutoLoadBelow, data.AutoLoad)
}

// Purse is an NCMC card with the SAM that serves it.
type Purse struct {
	Card    apdu.Card
	Product Product
	// Terminal may be nil, for a purse that is only read.
	Terminal *Terminal
	// NoTerminal says why Terminal is nil.
	NoTerminal error
	// TRP is the terminal to which the SAM is bound. Zero is the order's Terminal.
	TRP uint32
	// Now decides whether the card has expired.
	Now time.Time
}

var _ purse.Purse = (*Purse)(nil)

func (p *Purse) card() Card { return Card{p.Card, p.Product.Layout} }

func (p *Purse) withoutSAM() error {
	switch {
	case p.Terminal == nil && p.NoTerminal != nil:
		return p.NoTerminal
	case p.Terminal == nil:
		return errors.New("an NCMC card needs a SAM")
	case p.Terminal.exhausted():
		return ErrSAMOutOfUse
	}
	return nil
}

// read has the SAM verify the purse, where there is one that can.
func (p *Purse) read() (PurseData, error) {
	data, err := p.card().Read()
	switch {
	case err != nil || !data.Enabled || p.withoutSAM() != nil:
		return data, err
	case p.Terminal.info.Type == ProductSAM:
		return p.Terminal.secureRead(p.card(), ProductUpdate)
	}
	return p.Terminal.secureRead(p.card(), Signature)
}

func (p *Purse) unusable(data PurseData) error {
	if last := p.Product.Epoch.Date(data.Expires); data.Enabled && !p.Now.Before(last.AddDate(0, 0, 1)) {
		return errors.New("the card expired on " + last.Format(time.DateOnly))
	}
	if !data.Enabled {
		return errors.New(notIssued)
	}
	return p.withoutSAM()
}

// Read implements [purse.Purse]. In a secure read at most a CRC covers the
// balance, so the state is never Authenticated. The card's counters are
// encrypted for the SAM, so Counter is zero.
func (p *Purse) Read() (purse.State, error) {
	data, err := p.read()
	if err != nil {
		return purse.State{}, err
	}
	log, err := p.card().readLog(data.logCount)
	if err != nil {
		return purse.State{}, err
	}
	state := purse.State{
		ID: data.ID(), Currency: p.Product.Currency, Balance: data.Balance,
		MaxBalance: p.Product.MaxBalance, MaxDebit: p.Product.MaxDebit, Log: p.entries(log, data.Balance),
	}
	if err := p.unusable(data); err != nil {
		state.Unusable = err.Error()
	}
	if state.Sources = []purse.Source{purse.Cash}; p.Product.dueAutoLoad(data) {
		state.Sources, state.AutoLoadAmount = append(state.Sources, purse.AutoLoad), data.AutoLoad
	}
	return state, nil
}

func (p *Purse) entries(log []Record, balance money.Amount) []purse.LogEntry {
	var entries []purse.LogEntry
	for _, record := range log {
		amount := record.amount()
		entry := purse.LogEntry{
			Type: purse.Credit, Amount: max(amount, -amount), Balance: balance,
			Time: p.Product.Epoch.Add(time.Duration(binary.BigEndian.Uint32(record[4:])) * time.Second),
		}
		if balance -= amount; amount < 0 {
			entry.Type = purse.Debit
		}
		if amount != 0 {
			entries = append(entries, entry)
		}
	}
	return entries
}

// PurposeOf returns the key that a transaction needs.
func PurposeOf(direction purse.Type, source purse.Source) (Purpose, error) {
	switch {
	case direction == purse.Debit:
		return Debit, nil
	case source == purse.Cash:
		return Credit, nil
	case source == purse.AutoLoad:
		return AutoTopUp, nil
	}
	return "", fmt.Errorf("an NCMC card takes no credit from %q", source)
}

// Credit implements [purse.Purse], for cash or an auto top-up.
func (p *Purse) Credit(order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	purpose, err := PurposeOf(purse.Credit, order.Source)
	if err != nil {
		return purse.Receipt{}, err
	}
	return p.transact(purpose, order, commit)
}

// Debit implements [purse.Purse].
func (p *Purse) Debit(order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	return p.transact(Debit, order, commit)
}

func (p *Purse) transact(purpose Purpose, order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	before, err := p.read()
	if err == nil {
		err = p.allowed(purpose, order.Amount, before)
	}
	if err != nil {
		return purse.Receipt{}, err
	}
	intent, record, err := p.intend(purpose, order, before)
	if err != nil {
		return purse.Receipt{}, err
	}
	command, err := p.compute(purpose, cmp.Or(p.TRP, order.Terminal), record)
	if err != nil {
		return purse.Receipt{}, err
	}
	if err := commit(intent); err != nil {
		return purse.Receipt{}, err
	}
	if err := p.relay(purpose, command); err != nil {
		return purse.Receipt{}, err
	}
	return purse.Receipt{Balance: before.Balance + record.amount()}, nil
}

func (p *Purse) allowed(purpose Purpose, amount money.Amount, data PurseData) error {
	if err := p.unusable(data); err != nil {
		return err
	}
	show := p.Product.Currency.Display
	switch {
	case amount <= 0 || amount > MaxAmount:
		return fmt.Errorf("an amount is from %s to %s", show(1), show(MaxAmount))
	case purpose == Debit && amount > p.Product.MaxDebit:
		return fmt.Errorf("the largest debit is %s", show(p.Product.MaxDebit))
	case purpose == Debit && amount > data.Balance:
		return fmt.Errorf("the purse holds only %s", show(data.Balance))
	case purpose != Debit && data.Balance+amount > p.Product.MaxBalance:
		return fmt.Errorf("the purse holds at most %s", show(p.Product.MaxBalance))
	case purpose == AutoTopUp && !p.Product.dueAutoLoad(data):
		return errors.New("the card is not due an auto top-up")
	case purpose == AutoTopUp && amount != data.AutoLoad:
		return fmt.Errorf("the card's auto top-up is %s", show(data.AutoLoad))
	}
	return p.Terminal.need(purpose)
}

// intend makes the log record unique with the terminal and its transaction
// number. The intent's Detail is that record, and then the card's newest.
func (p *Purse) intend(purpose Purpose, order purse.Order, before PurseData) (purse.Intent, Record, error) {
	intent := purse.Intent{
		Purse: before.ID(), Type: purse.Credit, Source: order.Source, Amount: order.Amount,
		Terminal: order.Terminal, Number: order.Number, Time: order.Time, BalanceBefore: before.Balance,
	}
	raw := append([]byte{typeAddValue}, bytes24(int64(order.Amount))...)
	if purpose == Debit {
		intent.Type, intent.Source, raw = purse.Debit, "", append([]byte{typePayment}, bytes24(-int64(order.Amount))...)
	}
	seconds, err := p.Product.Epoch.seconds(order.Time)
	for _, field := range []uint32{seconds, order.Terminal, order.Number} {
		raw = binary.BigEndian.AppendUint32(raw, field)
	}
	if intent.Detail = raw; before.logCount > 0 {
		intent.Detail = slices.Concat(raw, before.last[:])
	}
	return intent, Record(raw), err
}

// compute has the SAM make the card's command. An auto top-up is a Debit with
// a positive amount: "Verify Debit Receipt Crypt" adds the amount with its sign.
func (p *Purse) compute(purpose Purpose, trp uint32, record Record) (command apdu.Command, err error) {
	t, layout := p.Terminal, p.Product.Layout
	transaction := Transaction{
		Key: layout.pair(purpose, t.set), Signature: layout.pair(Signature, t.set),
		TRP: trp, Purse: layout.Purse, Record: record,
	}
	if _, transaction.CardChallenge, err = t.challenges(p.card()); err != nil {
		return command, err
	}
	if purpose == Credit {
		command, err = t.sam.ComputeCredit(transaction, layout.pair(SecondCredit, t.set))
	} else {
		command, err = t.sam.ComputeDebit(transaction, 0, purpose == AutoTopUp)
	}
	return command, t.counted(err)
}

// relay sends the SAM's command to the card and the card's receipt to the SAM,
// whole: the manual gives it 22 bytes, although it is three blocks. Only a
// checking error (67 to 6E) promises that the card changed nothing.
func (p *Purse) relay(purpose Purpose, command apdu.Command) error {
	receipt, err := send(p.Card, command, anyLength)
	if status, ok := apdu.StatusOf(err); ok && status.SW1() >= 0x67 && status.SW1() <= 0x6E {
		return fmt.Errorf("%w: %w", purse.ErrRefused, err)
	}
	if err != nil {
		return err
	}
	t := p.Terminal
	if purpose == Credit {
		return t.checked(t.sam.VerifyCreditReceipt(receipt, false))
	}
	return t.checked(t.sam.VerifyDebitReceipt(receipt, purpose == AutoTopUp))
}
