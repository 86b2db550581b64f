package acos3

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/apdu"
	"samdesk/domain/money"
	"samdesk/domain/purse"
)

// Purse is a card's account, as a [purse.Purse] and a [purse.Revoker]. No key
// leaves the SAM, and every figure that it reports has passed a MAC check.
type Purse struct {
	Link     *Link
	Currency money.Currency
	// MaxDebit is the till's rule, since the card has none. Zero is no limit.
	MaxDebit money.Amount
}

var (
	_ purse.Purse   = Purse{}
	_ purse.Revoker = Purse{}
	_ purse.Checker = Purse{}
)

func (p Purse) serial() string { return fmt.Sprintf("%X", p.Link.Card.Serial) }

func (p Purse) limit(a Account) money.Amount {
	if p.MaxDebit == 0 {
		return a.Maximum
	}
	return min(p.MaxDebit, a.Maximum)
}

// Read implements [purse.Purse].
func (p Purse) Read() (purse.State, error) {
	a, err := p.Link.Inquire(CertifyKey)
	if err != nil {
		return purse.State{}, err
	}
	state := purse.State{
		ID: fmt.Sprint(a.ID), Currency: p.Currency, Balance: a.Balance, MaxBalance: a.Maximum, MaxDebit: p.limit(a),
		Counter: uint32(a.Counter), DebitNeedsPIN: p.Link.Card.Settings.Has(DebitNeedsPIN), Authenticated: true,
	}
	if p.Link.Masters.Account[CreditKey] != 0 {
		state.Sources = []purse.Source{purse.Cash}
	}
	if a.Counter == math.MaxUint16 {
		state.Unusable = errCounterSpent.Error()
	}
	return state, nil
}

var errCounterSpent = errors.New("the purse's transaction counter is used up")

// Check implements [purse.Checker]: it goes as far as the commit.
func (p Purse) Check(direction purse.Type, order purse.Order) error {
	move := p.Debit
	if order.Source == purse.Revocation {
		move = p.Revoke
	} else if direction == purse.Credit {
		move = p.Credit
	}
	checked := errors.New("checked")
	if _, err := move(order, func(purse.Intent) error { return checked }); !errors.Is(err, checked) {
		return err
	}
	return nil
}

// begin proves the key that a transaction will use, so that no wrong MAC ever
// reaches the card's error counter.
func (p Purse) begin(key AccountKey, name string) (Account, acos6.AccountMode, error) {
	if p.Link.Masters.Account[key] == 0 {
		return Account{}, 0, fmt.Errorf("this SAM has no %s key: use a top-up SAM", name)
	}
	a, err := p.Link.Inquire(key)
	if err != nil {
		return a, 0, err
	}
	if a.Counter == math.MaxUint16 {
		return a, 0, errCounterSpent
	}
	mode, err := p.Link.mode(TransactionsNeedSession)
	return a, mode, err
}

// mask is what a desk adds to an amount to make a transaction's TTREF. The
// TTREF is then particular to the desk and to the card's counter, and gives
// the amount back to that desk, which a revocation needs and the card does not
// tell.
func mask(terminal uint32, a Account, counter uint16) uint32 {
	input := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, terminal), a.ID)
	sum := sha256.Sum256(binary.BigEndian.AppendUint16(input, counter))
	return binary.BigEndian.Uint32(sum[:])
}

func reference(order purse.Order, a Account) (ttref [4]byte) {
	binary.BigEndian.PutUint32(ttref[:], mask(order.Terminal, a, a.Counter+1)+uint32(order.Amount&MaxAmount))
	return ttref
}

var errNoAmount = errors.New("the amount must be more than zero")

// Credit implements [purse.Purse] (9.11). The card signs no credit, so a
// second inquiry stands in for a receipt.
func (p Purse) Credit(order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	a, mode, err := p.begin(CreditKey, "credit")
	switch {
	case err != nil:
	case order.Source != purse.Cash && order.Source != "":
		err = fmt.Errorf("this purse takes cash, not %s", order.Source)
	case order.Amount <= 0:
		err = errNoAmount
	case order.Amount > a.Maximum-a.Balance:
		err = fmt.Errorf("the purse has room for %s more", p.Currency.Display(max(0, a.Maximum-a.Balance)))
	}
	if err != nil {
		return purse.Receipt{}, err
	}
	ttref := reference(order, a)
	data, err := p.Link.sam().PrepareTransaction(mode, acos6.Credit, threeBytes(order.Amount), ttref, a.atref)
	if err != nil {
		return purse.Receipt{}, err
	}
	order.Source = purse.Cash
	intent := p.intent(purse.Credit, order, a, slices.Concat(ttref[:], a.creditRef[:]))
	if _, err := p.move(intent, commit, apdu.Command{CLA: class, INS: byte(acos6.Credit), Data: data}, 0); err != nil {
		return purse.Receipt{}, err
	}
	return p.confirm(intent)
}

// Debit implements [purse.Purse] (9.10), with the debit certificate checked.
func (p Purse) Debit(order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	a, mode, err := p.begin(DebitKey, "debit")
	if err == nil {
		err = p.allowDebit(order, a)
	}
	if err != nil {
		return purse.Receipt{}, err
	}
	sam, amount, ttref := p.Link.sam(), threeBytes(order.Amount), reference(order, a)
	data, err := sam.PrepareTransaction(mode, acos6.Debit, amount, ttref, a.atref)
	if err != nil {
		return purse.Receipt{}, err
	}
	const withCertificate = 0x01
	order.Source = ""
	intent := p.intent(purse.Debit, order, a, slices.Concat(ttref[:], a.debitRef[:]))
	command := apdu.Command{CLA: class, INS: byte(acos6.Debit), P1: withCertificate, Data: data}
	// 7.9 promises no certificate from ACOS2.
	if p.Link.Card.ACOS2 {
		command.P1 = 0
		if _, err := p.move(intent, commit, command, 0); err != nil {
			return purse.Receipt{}, err
		}
		return p.confirm(intent)
	}
	certificate, err := p.move(intent, commit, command, acos6.MACSize)
	if err != nil {
		return purse.Receipt{}, err
	}
	receipt := purse.Receipt{Balance: a.Balance - order.Amount, Counter: uint32(a.Counter) + 1}
	if err := sam.VerifyCertificate(mode, certificate, amount, threeBytes(receipt.Balance), ttref, a.atref); err != nil {
		return purse.Receipt{}, fmt.Errorf("check the debit certificate: %w", err)
	}
	return receipt, nil
}

func (p Purse) allowDebit(order purse.Order, a Account) error {
	switch {
	case order.Amount <= 0:
		return errNoAmount
	case order.Amount > a.Balance:
		return fmt.Errorf("the purse holds only %s", p.Currency.Display(a.Balance))
	case order.Amount > p.limit(a):
		return fmt.Errorf("one payment may be at most %s", p.Currency.Display(p.limit(a)))
	case !p.Link.Card.Settings.Has(DebitNeedsPIN):
		return nil
	case order.PIN == "":
		return errors.New("a payment from this purse needs the holder's PIN")
	}
	return p.Link.SubmitPIN(order.PIN)
}

// Revoke implements [purse.Revoker]. It takes back only a debit that this desk
// made, and only while that is the card's last transaction. An amount in the
// order must be that debit's.
func (p Purse) Revoke(order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	a, mode, err := p.begin(RevokeKey, "revoke")
	amount := money.Amount(binary.BigEndian.Uint32(a.debitRef[:]) - mask(order.Terminal, a, a.Counter))
	switch {
	case err != nil:
	case !p.Link.Card.Settings.Has(DebitRevocable):
		err = errors.New("this card was issued without the option to revoke a debit")
	case a.lastType != typeDebit:
		err = errors.New("the card's last transaction is not a debit")
	case amount == 0 || amount > a.Maximum-a.Balance:
		err = errors.New("the card's last debit was not made at this desk")
	case order.Amount != 0 && order.Amount != amount:
		err = fmt.Errorf("the card's last debit is not of %s", p.Currency.Display(order.Amount))
	}
	if err != nil {
		return purse.Receipt{}, err
	}
	mac, err := p.Link.revocationMAC(mode, a, a.Balance+amount)
	if err != nil {
		return purse.Receipt{}, err
	}
	order.Amount, order.Source = amount, purse.Revocation
	intent := p.intent(purse.Credit, order, a, slices.Concat(a.debitRef[:], a.debitRef[:]))
	if _, err := p.move(intent, commit, apdu.Command{CLA: class, INS: insRevoke, Data: mac}, 0); err != nil {
		return purse.Receipt{}, err
	}
	return p.confirm(intent)
}

// intent's detail is the transaction's TTREF and the one that it replaces.
func (p Purse) intent(direction purse.Type, order purse.Order, a Account, detail []byte) purse.Intent {
	return purse.Intent{
		Purse: fmt.Sprint(a.ID), Serial: p.serial(), Type: direction, Source: order.Source, Amount: order.Amount, Terminal: order.Terminal, Number: order.Number,
		Time: order.Time, BalanceBefore: a.Balance, CounterBefore: uint32(a.Counter), Detail: detail,
	}
}

// move commits and sends. A status word has no MAC, and may be that of GET
// RESPONSE, so a refusal counts only once an inquiry bears it out.
func (p Purse) move(intent purse.Intent, commit purse.Commit, command apdu.Command, size int) ([]byte, error) {
	if err := commit(intent); err != nil {
		return nil, err
	}
	answer, err := wire.Ask(p.Link.Card, command, size)
	if _, refused := apdu.StatusOf(err); refused {
		if verdict, failure := p.Happened(intent); failure == nil && verdict.Outcome == purse.NotHappened {
			return nil, fmt.Errorf("%w: %w", purse.ErrRefused, err)
		}
	}
	return answer, err
}

func (p Purse) confirm(intent purse.Intent) (purse.Receipt, error) {
	verdict, err := p.Happened(intent)
	if err != nil {
		return purse.Receipt{}, fmt.Errorf("check the new balance: %w", err)
	}
	if verdict.Outcome != purse.Happened {
		return purse.Receipt{}, fmt.Errorf("the card accepted the transaction but does not show it: %s", verdict.Evidence)
	}
	return purse.Receipt{Balance: balanceAfter(intent), Counter: intent.CounterBefore + 1}, nil
}
