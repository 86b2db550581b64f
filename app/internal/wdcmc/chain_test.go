package wdcmc

import (
	"errors"
	"fmt"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/readers"
	"samdesk/app/readers/pcsctest"
	"samdesk/app/training"
	"samdesk/domain/apdu"
	"samdesk/storage"
)

// chain goes from blank SAMs to a verified debit, each step in its own role.
func chain(d *desk) {
	t := d.t
	d.makeMaster(nil)
	perso, credit, debit, product := d.make("personalisation"), d.make("credit"), d.make("debit"), d.make("product")
	d.Become(app.Issuer)
	card := d.issue(perso)
	d.Login("admin")
	d.Become(app.Agent)
	d.insert(d.sam, credit)
	equal(t, d.pay("credit", "120.00"), "120.00")
	d.insert(d.sam, debit)
	equal(t, d.pay("debit", "12.50"), "107.50")
	mentions(t, string(d.Run("purse credit", d.in(app.Values{"source": "auto-load"})).JSON), `"307.50"`)
	d.Fails("purse credit", d.in(app.Values{"source": "auto-load"}), "not changed")

	d.insert(d.card, lostAnswer{card, 0x34})
	if _, err := d.Try("purse debit", d.in(app.Values{"amount": "7.50"})); !errors.Is(err, app.ErrInDoubt) {
		t.Fatalf("got %v", err)
	}
	d.insert(d.card, card)
	equal(t, d.pay("balance", ""), "300.00")
	equal(t, fmt.Sprint(d.journal()), "[{credit done 120} {debit done 12.5} {credit done 200} {debit done 7.5}]")

	d.insert(d.sam, product)
	d.Run("ncmc update", d.in(app.Values{"data": "'PASS' 20270131", "offset": "2"}))
	mentions(t, string(d.Run("ncmc read", d.in()).JSON), `"product_file":"0000504153532027013100`)

	d.Login("admin")
	d.insert(d.sam, debit)
	d.Run("wdcmc rotate", d.in())
	d.Run("wdcmc unblock", d.in(app.Values{"what": "pin2"}))
	d.Run("wdcmc pin", d.in(app.Values{"which": "pin2", "sam-pin": adminPIN, "new-pin": "2468"}))
	equal(t, d.pay("debit", "1"), "299.00")
	d.Run("wdcmc retire", d.in(app.Values{"serial": debit.serial}))
	mentions(t, string(d.Run("wdcmc info", d.in()).JSON), "blocked")
	d.NeverShown(cardMasterHex, setAHex, setBHex, agentPIN, adminPIN, firstCAN)
}

// lostAnswer is a card that leaves just after it has run an instruction.
type lostAnswer struct {
	apdu.Card
	ins byte
}

func (l lostAnswer) Transmit(command []byte) ([]byte, error) {
	answer, err := l.Card.Transmit(command)
	if command[1] == l.ins {
		return nil, apdu.ErrRemoved
	}
	return answer, err
}

func TestFromBlankSAMsToAVerifiedDebit(t *testing.T) { chain(bareDesk(t)) }

func TestFromBlankSAMsToAVerifiedDebitThroughPCSC(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	names := daemon.Readers()
	chain(furnish(&desk{
		Desk: apptest.NewOn(t, readers.PCSC(), modules()...), t: t, card: names[0], sam: names[1], master: names[2], insert: daemon.Insert,
	}))
}

func TestTrainingDesk(t *testing.T) {
	base := apptest.New(t, modules()...)
	d, tray, err := training.Open(t.TempDir(), base.Catalog, training.Options{Vault: storage.Options{Cheap: true}})
	equal(t, err, nil)
	defer func() { equal(t, d.Lock(), nil) }()
	equal(t, errors.Join(tray.Insert(app.TrainingCardReader, "NCMC metro card"), tray.Insert(app.TrainingSAMReader, "WD-CMC Credit SAM (PIN 1234, PIN 2: 5678)")), nil)
	done, err := d.Perform(t.Context(), "purse credit", app.Request{In: app.Values{"profile": "NCMC metro card", "sam-pin": "1234", "amount": "20"}}, app.Consent{})
	equal(t, err, nil)
	mentions(t, string(done.JSON), `"20.00"`)
	notices, err := d.Notices()
	equal(t, len(notices), 0)
	equal(t, err, nil)
}
