package demoney_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/demoney"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/purse"
)

// bankTopUps are the commands and answers of a top-up of 12.50 from the bank.
// The specification has no example, so they were laid out from its tables and
// computed from A.2.3 to A.2.5 with `openssl enc`, without any of our code.
var bankTopUps = map[demoney.Variant]string{
	demoney.StandAlone: `
00A4040008F044454D4F4E45590B 30006409780000000075309000
80CA020100 04000003E99000
80CA020E00 0200009000
8050020108A0A1A2A3A4A5A6A71C C0C1C2C3C4C5C6C7C8C90201C0C1C2C3C4C5C6C7A35B98C425BA98249000
8482110010A2E155A34D08E37EE8D333ABE9F19928 9000
9420000010446DA34224D7187AEB135464B226D9A4 9000
944402000C097804E2C20E483E0967239B1C 000003E9853182567FA3AEBD60E699BFC70B18FE652E0261A879F8009000
94460000180000000700000009000000016B49D200231B35D67808B04618 000003E900010063097804E204E2704E9759DBC152E72ADB9000
`,
	demoney.OP20: `
00A4040008F044454D4F4E45590B 31006409780000000075309000
80CA020100 04000003E99000
80CA020E00 0200009000
8050020108A0A1A2A3A4A5A6A71C C0C1C2C3C4C5C6C7C8C90201C0C1C2C3C4C5C6C7A35B98C425BA98249000
8482010010A2E155A34D08E37EB9F5837768E3AA4B 9000
9420000010446DA34224D7187A85E233CF8E899B4A 9000
944402000C097804E2913AB7CACD0797D91C 000003E9853182567FA3AEBD60E699BFC70B18FE652E0261A879F8009000
94460000180000000700000009000000016B49D200AABC4CC02058ABCD18 000003E900010063097804E204E2704E9759DBC152E72ADB9000
`,
	demoney.OP21: `
00A4040008F044454D4F4E45590B 33006409780000000075309000
80CA020100 04000003E99000
80CA020E00 0200009000
8050020108A0A1A2A3A4A5A6A71C C0C1C2C3C4C5C6C7C8C902020001C0C1C2C3C4C59A0CA85B581EC4ED9000
8482110010ED33051D5F731673987131186D716961 9000
9420000010C79FCABDED7BE603FA3206CA9FA9DF69 9000
944402000C097804E20D81F785BC9E2E8E1C 000003E9AF1446389EF04EC9E3D5B19BF549C7F1FC7D3D8C102D49199000
94460000180000000700000009000000016B49D20071E8FF1C347FB1C618 000003E900010063097804E204E2704E859E010A1F49673F9000
`,
}

// counting fills each draw with the bytes that count up from it.
type counting byte

func (c counting) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = byte(c) + byte(i)
	}
	return len(p), nil
}

func TestHostAndTwinMatchOpenSSL(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		b := blank(t, variant)
		b.twin = sim.New(twins[variant], counting(0xC0))
		must(t, issue(b.card(), anna, proceed))
		must(t, b.twin.Reset())
		got := "\n"
		_, err := b.Open(meddler{b.twin, func(command, answer []byte) []byte {
			got += fmt.Sprintf("%X %X\n", command, answer)
			return answer
		}}, counting(0xA0)).Credit(b.order(1250, purse.Bank), agree)
		if err != nil || got != bankTopUps[variant] {
			t.Errorf("got%s(%v), want%s", got, err, bankTopUps[variant])
		}
	})
}

// literal is a card that takes the tables at their word, where the twin is
// lenient: each Le must be exact, and GET DATA has only the class 80.
type literal struct {
	apdu.Card
	inDomain bool
}

func (l *literal) Transmit(command []byte) ([]byte, error) {
	ins, le := command[1], command[len(command)-1]
	if ins == 0xA4 {
		l.inDomain = !bytes.Contains(command, []byte("DEMONEY"))
	}
	if want, fixed := map[byte]byte{0xA4: 11, 0x50: 28, 0xD8: 10, 0x46: 24, 0xB2: 24}[ins]; fixed && !l.inDomain && le != want {
		return []byte{0x6C, want}, nil
	}
	answer, err := l.Card.Transmit(command)
	switch size := byte(len(answer) - 2); {
	case ins == 0xCA && command[0] != 0x80:
		return []byte{0x6E, 0x00}, nil
	case ins == 0xCA && size != 0 && le != size:
		return []byte{0x6C, size}, nil
	}
	return answer, err
}

func TestACardThatTakesTheTablesLiterally(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		b := blank(t, variant)
		card := b.through(apdu.FollowUp(&literal{Card: b.twin}, demoney.Dialect()))
		must(t, issue(card, anna, proceed))
		_, err := card.Credit(b.order(500, purse.Bank), agree)
		must(t, err)
		admin, err := card.Administer(proceed)
		must(t, err)
		must(t, admin.SetLimits(demoney.Limits{MaxBalance: 900, MaxDebit: 100, MaxTransactions: 9}))
		must(t, admin.Set(demoney.BankAccount(nil)))
		must(t, admin.Rekey())
		if err := card.Verify(anna); err == nil || !strings.Contains(err.Error(), "bank account") {
			t.Errorf("a purse without its account gave %v", err)
		}
		if state, err := card.Read(); err != nil || state.Balance != 500 || state.MaxBalance != 900 || len(state.Sources) != 1 {
			t.Errorf("the purse is %+v, %v", state, err)
		}
	})
}

// Table 3 calls the amount signed, but does not say which way is negative.
func TestTheLogMaySignItsAmountsEitherWay(t *testing.T) {
	b := issued(t, demoney.StandAlone)
	card := b.through(meddler{b.twin, func(command, answer []byte) []byte {
		if command[1] == 0xB2 && len(answer) > 2 {
			binary.BigEndian.PutUint16(answer[4:], -binary.BigEndian.Uint16(answer[4:]))
		}
		return answer
	}})
	b.pay(1000)
	var intent purse.Intent
	_, err := card.Debit(b.order(300, ""), func(i purse.Intent) error { intent = i; return nil })
	must(t, err)
	if verdict, err := card.Happened(intent); err != nil || verdict.Outcome != purse.Happened {
		t.Errorf("got %+v, %v", verdict, err)
	}
	if state, err := card.Read(); err != nil || !slices.Equal(state.Log, b.state().Log) {
		t.Errorf("the log is %+v, %v", state.Log, err)
	}
}

// The transaction number that a payment starts from is unsigned. A wrong one
// must not turn a payment that was made into one that was not.
func TestAWrongCounterGivesNoWrongVerdict(t *testing.T) {
	for _, counter := range []byte{0, 1, 3, 9} {
		b := issued(t, demoney.StandAlone)
		b.pay(100)
		b.pay(100)
		card := b.through(meddler{b.twin, func(command, answer []byte) []byte {
			if command[1] == 0xCA && command[3] == 14 {
				answer[2] = counter
			}
			return answer
		}})
		var intent purse.Intent
		if _, err := card.Credit(b.order(700, purse.Cash), func(i purse.Intent) error { intent = i; return nil }); err == nil {
			t.Fatal("the card's transaction number was not checked")
		}
		if verdict, err := b.card().Happened(intent); err != nil || verdict.Outcome != purse.Happened {
			t.Errorf("counter %d: got %+v, %v", counter, verdict, err)
		}
	}
}

// Cards need not have a serial (5.8). A log that does not continue from the
// payment's balance is then all that gives a replacement card away.
func TestAReplacementWithoutASerialDisprovesNothing(t *testing.T) {
	b, replacement := blank(t, demoney.StandAlone), blank(t, demoney.StandAlone)
	for i, one := range []*bench{b, replacement} {
		one.twin, one.number = sim.New(sim.StandAlone, bytes.NewReader(nil)), uint32(100*i)
		must(t, issue(one.card(), anna, proceed))
	}
	b.pay(1000)
	var intent purse.Intent
	_, err := b.card().Credit(b.order(700, purse.Cash), func(i purse.Intent) error { intent = i; return nil })
	must(t, err)
	replacement.pay(2000)
	replacement.pay(-100)
	if verdict, err := replacement.card().Happened(intent); err != nil || verdict.Outcome != purse.Unprovable {
		t.Errorf("got %+v, %v", verdict, err)
	}
}
