package demoney

import (
	"fmt"
	"slices"

	"samdesk/domain/purse"
)

// Happened implements [purse.Purse] from the transaction number and the log.
// Neither is signed, so no verdict is authenticated; but the card must prove
// its keys, so that another card with the same identifier settles nothing.
func (c *Card) Happened(intent purse.Intent) (purse.Verdict, error) {
	at, err := c.position()
	if err != nil {
		return purse.Verdict{}, err
	}
	if at.id.String() != intent.Purse || len(intent.Detail) != contextSize {
		return purse.Verdict{}, fmt.Errorf("the transaction is not one of Demoney purse %s", at.id)
	}
	log, err := readLog(c.card, at.counter)
	if err != nil {
		return purse.Verdict{}, err
	}
	set := c.product.Debit
	if len(set.Masters) == 0 {
		set = c.product.Credit
	}
	s, err := c.open(at.id, set)
	if err != nil {
		return purse.Verdict{}, err
	}
	if s.serial != intent.Serial {
		return purse.Verdict{}, purse.ErrOtherCard
	}
	outcome, evidence := judge(intent, at, log)
	return purse.Verdict{Outcome: outcome, Evidence: evidence + " The card proved its keys; its counter and log are unsigned."}, nil
}

// judge finds a transaction by its context, which no other has, anywhere in
// the log. It did not happen only if the card has gone on from the same number
// and balance without it.
func judge(intent purse.Intent, at position, log []record) (purse.Outcome, string) {
	before, place, show := intent.CounterBefore, intent.CounterBefore+1, at.Currency.Display
	ours := slices.IndexFunc(log, func(r record) bool { return r.context == context(intent.Detail) && r.amount() == intent.Amount })
	other := slices.IndexFunc(log, func(r record) bool { return r.number == place })
	switch {
	case ours >= 0:
		return purse.Happened, fmt.Sprintf("The card's log holds it as number %d, with this desk's reference.", log[ours].number)
	case at.counter == before && at.Balance == intent.BalanceBefore:
		return purse.NotHappened, fmt.Sprintf("The card's transaction number is still %d, and its balance is unchanged.", before)
	case other >= 0 && log[other].follows(intent.BalanceBefore):
		return purse.NotHappened, fmt.Sprintf("The card's log holds another transaction as number %d.", place)
	case other < 0 && at.counter > before:
		return purse.Unprovable, fmt.Sprintf("The card is at transaction %d with %s, and its log no longer holds number %d.", at.counter, show(at.Balance), place)
	default:
		return purse.Unprovable, fmt.Sprintf("The card's transaction number %d and balance %s do not follow from the %d and %s that it had.",
			at.counter, show(at.Balance), before, show(intent.BalanceBefore))
	}
}
