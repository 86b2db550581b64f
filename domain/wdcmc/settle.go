package wdcmc

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/purse"
)

// Happened implements [purse.Purse]. The purse itself shows its last
// transaction, so the log is read only if others have followed. No verdict is
// Authenticated: the log has no MAC, and "Verify Read Purse" checks none.
func (p *Purse) Happened(intent purse.Intent) (purse.Verdict, error) {
	if n := len(intent.Detail); n != recordSize && n != 2*recordSize {
		return purse.Verdict{}, errors.New("the transaction is not one of an NCMC card")
	}
	data, err := p.read()
	if err != nil {
		return purse.Verdict{}, err
	}
	if data.ID() != intent.Purse {
		return purse.Verdict{}, fmt.Errorf("%w: this is card %s, not %s", purse.ErrOtherCard, data.ID(), intent.Purse)
	}
	shown := "the purse, read securely through the SAM,"
	if !data.Enabled || p.withoutSAM() != nil {
		shown = "the purse, read without a SAM,"
	}
	switch last := data.last[:min(data.logCount, 1)*recordSize]; {
	case bytes.Equal(last, intent.Detail[:recordSize]):
		return purse.Verdict{Outcome: purse.Happened, Evidence: shown + " has it as its last transaction"}, nil
	case bytes.Equal(last, intent.Detail[recordSize:]) && data.Balance == intent.BalanceBefore:
		return purse.Verdict{Outcome: purse.NotHappened, Evidence: shown + " has the balance and the last transaction that it had before"}, nil
	}
	return p.searchLog(intent, data)
}

// searchLog finds that a transaction did not happen only if the log reaches back
// to before it, and the records since then account for the balance.
func (p *Purse) searchLog(intent purse.Intent, data PurseData) (purse.Verdict, error) {
	log, err := p.card().readLog(data.logCount)
	if err != nil {
		return purse.Verdict{}, err
	}
	if len(log) > 0 && log[0] != data.last {
		return purse.Verdict{}, fmt.Errorf("%w: its log does not start with its last transaction", apdu.ErrMalformed)
	}
	if slices.Contains(log, Record(intent.Detail)) {
		return purse.Verdict{Outcome: purse.Happened, Evidence: "the card's log holds the transaction"}, nil
	}
	since, complete := recordsSince(log, intent.Detail[recordSize:])
	if !complete {
		return purse.Verdict{Outcome: purse.Unprovable, Evidence: "the card's log no longer reaches back to the transaction"}, nil
	}
	balance := intent.BalanceBefore
	for _, record := range since {
		balance += record.amount()
	}
	if balance != data.Balance {
		return purse.Verdict{Outcome: purse.Unprovable, Evidence: "the card's log lacks the transaction, but does not account for its balance"}, nil
	}
	return purse.Verdict{Outcome: purse.NotHappened, Evidence: "the card's log lacks the transaction, and accounts for its balance"}, nil
}

// recordsSince returns the records that are newer than anchor, which is empty
// if the log was.
func recordsSince(log []Record, anchor []byte) (since []Record, complete bool) {
	if len(anchor) == 0 {
		return log, len(log) < logCapacity
	}
	i := slices.Index(log, Record(anchor))
	return log[:max(i, 0)], i >= 0
}
