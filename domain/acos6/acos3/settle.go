package acos3

import (
	"fmt"

	"samdesk/domain/money"
	"samdesk/domain/purse"
)

func balanceAfter(intent purse.Intent) money.Amount {
	if intent.Type == purse.Debit {
		return intent.BalanceBefore - intent.Amount
	}
	return intent.BalanceBefore + intent.Amount
}

// Happened implements [purse.Purse], from an inquiry. Its MAC always covers
// the counter, the balance and the last transaction's type, but the TTREFs only
// on cards with the long form.
func (p Purse) Happened(intent purse.Intent) (purse.Verdict, error) {
	if intent.Serial != p.serial() || len(intent.Detail) != 8 {
		return purse.Verdict{}, purse.ErrOtherCard
	}
	a, err := p.Link.Inquire(CertifyKey)
	if err != nil {
		return purse.Verdict{}, err
	}
	kind, shown := byte(typeDebit), a.debitRef
	if intent.Source == purse.Revocation {
		kind = typeRevoke
	} else if intent.Type == purse.Credit {
		kind, shown = typeCredit, a.creditRef
	}
	ours, replaced := [4]byte(intent.Detail), [4]byte(intent.Detail[4:])
	verdict := func(outcome purse.Outcome, authenticated bool, evidence string) (purse.Verdict, error) {
		evidence = fmt.Sprintf("%s (counter %d, before %d; balance %s)", evidence, a.Counter, intent.CounterBefore, p.Currency.Display(a.Balance))
		return purse.Verdict{Outcome: outcome, Evidence: evidence, Authenticated: authenticated}, nil
	}
	signed := p.Link.Card.longInquiry
	switch since := int64(a.Counter) - int64(intent.CounterBefore); {
	case since < 0:
		return verdict(purse.Unprovable, true, "the card's counter has gone back")
	case since == 0:
		return verdict(purse.NotHappened, true, "the card has made no transaction since")
	case since == 1 && (a.lastType != kind || a.Balance != balanceAfter(intent)):
		return verdict(purse.NotHappened, true, "the card's one transaction since is another")
	case since == 1 && shown == ours:
		return verdict(purse.Happened, true, "it is the card's last transaction")
	case since == 1:
		return verdict(purse.NotHappened, signed, "the card's one transaction since was made at another desk")
	case kind == typeRevoke:
		return verdict(purse.Unprovable, true, "the card has been used since, and keeps no trace of a revocation")
	case shown == ours:
		return verdict(purse.Happened, signed, "the card still shows this transaction's reference")
	case shown == replaced:
		return verdict(purse.NotHappened, signed, "the card still shows the reference from before")
	}
	return verdict(purse.Unprovable, true, "later transactions have overwritten the evidence")
}
