package demoney

import (
	"fmt"

	"samdesk/domain/apdu"
)

// The classes before secure messaging sets its bit (5.1), and the instructions.
const (
	claPlatform = 0x80
	claDemoney  = 0x90

	insVerifyPIN  = 0x20
	insChangePIN  = 0x24
	insInitialize = 0x44
	insComplete   = 0x46
	insReadRecord = 0xB2
	insGetData    = 0xCA
	insPutKey     = 0xD8
	insPutData    = 0xDA
	insStoreData  = 0xE2
	insInstall    = 0xE6
)

// The tags of Tables 1 and 2.
const (
	tagPurseID         = 1
	tagCurrency        = 2
	tagMaxTransactions = 3
	tagMaxBalance      = 4
	tagMaxDebit        = 5
	tagBank            = 6
	tagAgent           = 7
	tagNumber          = 14
	tagPINCounter      = 16
)

// The status words of Table 9.
const (
	NoTransactionsLeft apdu.Status = 0x9102
	WrongCurrency      apdu.Status = 0x9401
	CreditTooHigh      apdu.Status = 0x9402
	DebitTooHigh       apdu.Status = 0x9403
	InvalidAmount      apdu.Status = 0x9404
)

var meanings = map[apdu.Status]string{
	NoTransactionsLeft: "the purse has reached its maximum number of transactions",
	WrongCurrency:      "the purse holds another currency",
	CreditTooHigh:      "the top-up would take the purse above its maximum balance",
	DebitTooHigh:       "the debit is more than the balance or the purse's limit for one debit",
	InvalidAmount:      "the amount must be more than zero",
	apdu.Blocked:       "the PIN is blocked: an administrator can unblock it",
}

// explain gives a refusal Demoney's own meaning.
func explain(err error) error {
	status, refused := apdu.StatusOf(err)
	if left, ok := apdu.TriesLeft(err); ok {
		return status.Explain(fmt.Sprintf("the PIN is wrong; tries left: %d", left))
	}
	if meaning, ok := meanings[status]; refused && ok {
		return status.Explain(meaning)
	}
	return err
}

// Dialect names Demoney's commands for a trace.
func Dialect() apdu.Dialect { return apdu.Dialect{Describe: describe} }

func describe(c apdu.Command) apdu.Meaning {
	switch c.INS {
	case insVerifyPIN:
		return apdu.Meaning{Name: "VERIFY PIN"}
	case insChangePIN:
		return apdu.Meaning{Name: "PIN CHANGE/UNBLOCK"}
	case insInitialize:
		return apdu.Meaning{Name: "INITIALIZE TRANSACTION"}
	case insComplete:
		return apdu.Meaning{Name: "COMPLETE TRANSACTION"}
	case insReadRecord:
		return apdu.Meaning{Name: "READ RECORD", PublicAnswer: true}
	case insGetData:
		return apdu.Meaning{Name: "GET DATA", PublicAnswer: c.P2 != tagBank}
	default:
		return apdu.DescribeISO(c)
	}
}

// send is apdu.Send for an answer of a fixed size.
func send(card apdu.Card, command apdu.Command, size int) ([]byte, error) {
	data, err := apdu.Send(card, command)
	if err != nil {
		return nil, explain(err)
	}
	if len(data) != size {
		return nil, fmt.Errorf("%w: %s gave %d bytes, not %d", apdu.ErrMalformed, describe(command).Name, len(data), size)
	}
	return data, nil
}
