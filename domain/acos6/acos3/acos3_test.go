package acos3_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/acos6/sim"
	"samdesk/domain/apdu"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/domain/testkit"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

const secureFile acos6.FileID = 0xAA01

// personalise is scenario 9.1: every key of the card comes from a SAM, each
// from a master of its own. The card's first application code travels encrypted.
func personalise(t *testing.T, model sim.ACOS3Model, options acos3.Options) *acos3.Link {
	t.Helper()
	sam := acos6.SAM{Card: acos6.Card{Card: apdu.FollowUp(sim.NewSAM(testkit.Random(1)), acos6.SAMDialect())}}
	must(t, sam.Create(acos6.File{Type: acos6.MasterFile, ID: acos6.MF}), sam.Create(acos6.File{Type: acos6.Internal, ID: 2, RecordSize: 22, Records: 7}))
	for n := range byte(7) {
		must(t, sam.AppendRecord(acos6.KeyRecord(acos6.Reference(n+1), acos6.KeyInternal, acos6.Unlimited, 0, bytes.Repeat([]byte{2 * n, 0x40, n, 7 * n, 9}, 4)[:16])))
	}
	card, err := acos3.Open(apdu.FollowUp(sim.NewACOS3(testkit.Random(2), model), acos6.CardDialect()))
	must(t, err)
	if card.ACOS2 != model.ACOS2 {
		t.Fatal("ACOS2 was not told from ACOS3")
	}
	link := &acos3.Link{Card: card, SAM: sam, Random: testkit.Random(3),
		Masters: acos3.Masters{Session: acos6.Pair{Card: 1, Terminal: 2}, Account: [4]acos6.Reference{3, 4, 5, 6}}}
	settings := acos3.Settings{Options: options | acos3.HasAccount | acos3.DebitNeedsMAC, Encrypted: acos3.PIN.Access() | acos3.Code(1).Access(), UserFiles: 1}
	cardKey, err1 := sam.GenerateKey(1, card.Serial)
	terminalKey, err2 := sam.GenerateKey(2, card.Serial)
	code, err3 := sam.GenerateCode(7, card.Serial)
	pin, err4 := acos3.EncodePIN("0420")
	factory := []byte(acos3.FactoryCode)
	must(t, err1, err2, err3, err4, card.Submit(acos3.IssuerCode, factory), card.Clear(), card.Submit(acos3.IssuerCode, factory),
		card.WriteSettings(settings), card.Submit(acos3.IssuerCode, factory),
		card.WriteSessionKeys(cardKey, terminalKey), card.WriteCode(1, code), card.WriteCode(acos3.PIN, pin), card.OpenAccount(77, 30000),
		card.DefineFiles([]acos3.File{{ID: secureFile, Size: 300, Read: acos3.Code(1).Access(), SecureRead: true, SecureWrite: true}}))
	for key := acos3.DebitKey; key <= acos3.RevokeKey; key++ {
		value, err := sam.GenerateKey(link.Masters.Account[key], card.Serial)
		must(t, err, card.WriteAccountKey(key, value))
	}
	must(t, card.Reset())
	return link
}

func TestCodesAndSecureMessagingThroughTheSAM(t *testing.T) {
	for method, secure := range map[string]func(*acos3.Link, *acos6.Session) apdu.Card{
		"9.7": func(l *acos3.Link, s *acos6.Session) apdu.Card { return s.Encrypted(l.Card.Card) },
		"9.8": func(l *acos3.Link, _ *acos6.Session) apdu.Card { return l.SAM.Secure(l.Card.Card) },
	} {
		t.Run(method, func(t *testing.T) {
			link := personalise(t, sim.ACOS3Model{}, acos3.TripleDES)
			card, sam, data := link.Card, link.SAM, bytes.Repeat([]byte("abc"), 99)
			session, err := sam.Authenticate(card, link.Masters.Session, card.Serial) // 9.2
			must(t, err, card.Select(secureFile))
			wrapped := card.Through(secure(link, session))
			must(t, wrapped.WriteBinary(data))
			if _, err := wrapped.ReadBinary(1); !errors.Is(err, apdu.NotAuthorised) {
				t.Fatal("read without the code:", err)
			}
			must(t, sam.Diversify(acos6.TargetCode, 7, card.Serial)) // 9.5
			code, err := sam.Cipher(acos6.EncryptECB, acos6.CodeUnderSession, nil)
			must(t, err, card.Submit(1, code))
			if _, err := card.ReadBinary(1); !errors.Is(err, apdu.NotAuthorised) {
				t.Fatal("read in clear:", err)
			}
			if back, err := wrapped.ReadBinary(len(data)); err != nil || !bytes.Equal(back, data) {
				t.Fatalf("%q, %v", back, err)
			}
		})
	}
}

func TestChangePIN(t *testing.T) {
	link := personalise(t, sim.ACOS3Model{}, acos3.TripleDES|acos3.PINChanges)
	must(t, link.SubmitPIN("0420"), link.ChangePIN("98765"), link.SubmitPIN("98765")) // 9.6
	if denied, ok := errors.AsType[*acos6.DeniedError](link.SubmitPIN("0420")); !ok || denied.Left != 7 || denied.Secret != acos6.HolderPIN {
		t.Fatal(denied)
	}
	if personalise(t, sim.ACOS3Model{}, 0).ChangePIN("1111") == nil {
		t.Error("a fixed PIN was changed")
	}
}

var euro = money.Currency{Code: "EUR", Number: 978, Decimals: 2}

func ignore(purse.Intent) error { return nil }

// TestPurseOnEveryKindOfCard is scenarios 9.9 to 9.11.
func TestPurseOnEveryKindOfCard(t *testing.T) {
	for _, model := range []sim.ACOS3Model{{}, {ACOS2: true}, {LongInquiry: true, CountFromOne: true}} {
		for _, options := range []acos3.Options{0, acos3.TripleDES, acos3.TransactionsNeedSession, acos3.TripleDES | acos3.TransactionsNeedSession | acos3.InquiriesNeedSession} {
			t.Run(fmt.Sprintf("%+v %02X", model, options), func(t *testing.T) {
				p := acos3.Purse{Link: personalise(t, model, options|acos3.DebitRevocable|acos3.DebitNeedsPIN), Currency: euro}
				credited, err1 := p.Credit(purse.Order{Amount: 2000, Terminal: 5}, ignore)
				debited, err2 := p.Debit(purse.Order{Amount: 350, Terminal: 5, PIN: "0420"}, ignore)
				var intent purse.Intent
				revoked, err3 := p.Revoke(purse.Order{Terminal: 5}, func(i purse.Intent) error { intent = i; return nil })
				state, err4 := p.Read()
				must(t, err1, err2, err3, err4)
				got := fmt.Sprint(credited, debited, revoked, intent.Amount, state.Balance, state.Counter, state.MaxBalance)
				if got != "{2000 1} {1650 2} {2000 3} 350 2000 3 30000" || !state.DebitNeedsPIN {
					t.Fatal(got)
				}
			})
		}
	}
}

func TestRefusalsComeBeforeTheCommit(t *testing.T) {
	p := acos3.Purse{Link: personalise(t, sim.ACOS3Model{}, acos3.TripleDES|acos3.DebitRevocable|acos3.DebitNeedsPIN), Currency: euro, MaxDebit: 500}
	_, err1 := p.Credit(purse.Order{Amount: 1000}, ignore)
	_, err2 := p.Debit(purse.Order{Amount: 100, Terminal: 5, PIN: "0420"}, ignore)
	must(t, err1, err2)
	otherKey, noKey := *p.Link, *p.Link
	otherKey.Masters.Account[acos3.CreditKey], noKey.Masters.Account[acos3.CreditKey] = 7, 0
	for name, c := range map[string]struct {
		do    func(purse.Order, purse.Commit) (purse.Receipt, error)
		order purse.Order
	}{
		"overfull":       {p.Credit, purse.Order{Amount: 29101}},
		"past 24 bits":   {p.Credit, purse.Order{Amount: 1<<24 + 1}},
		"negative":       {p.Credit, purse.Order{Amount: -1}},
		"from a bank":    {p.Credit, purse.Order{Amount: 1, Source: purse.Bank}},
		"wrong key":      {acos3.Purse{Link: &otherKey}.Credit, purse.Order{Amount: 1}},
		"no key":         {acos3.Purse{Link: &noKey}.Credit, purse.Order{Amount: 1}},
		"overdrawn":      {p.Debit, purse.Order{Amount: 901, PIN: "0420"}},
		"over the limit": {p.Debit, purse.Order{Amount: 501, PIN: "0420"}},
		"zero":           {p.Debit, purse.Order{PIN: "0420"}},
		"no PIN":         {p.Debit, purse.Order{Amount: 1}},
		"wrong PIN":      {p.Debit, purse.Order{Amount: 1, PIN: "0421"}},
		"another desk":   {p.Revoke, purse.Order{Terminal: 6}},
		"another amount": {p.Revoke, purse.Order{Terminal: 5, Amount: 99}},
	} {
		if _, err := c.do(c.order, func(purse.Intent) error { t.Errorf("%s was committed", name); return nil }); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
	full := errors.New("the disk is full")
	if _, err := p.Credit(purse.Order{Amount: 1}, func(purse.Intent) error { return full }); !errors.Is(err, full) {
		t.Error(err)
	}
	if state, err := p.Read(); err != nil || state.Balance != 900 || state.Counter != 2 {
		t.Fatal(state, err)
	}
}

func TestVerdictsAfterOtherDesksUsedTheCard(t *testing.T) {
	lost := errors.New("lost")
	for _, c := range []struct {
		sent  bool
		later string
		want  purse.Outcome
	}{
		{false, "", purse.NotHappened}, {true, "", purse.Happened},
		{false, "d", purse.NotHappened}, {false, "c", purse.NotHappened}, {false, "cc", purse.NotHappened},
		{true, "c", purse.Happened}, {true, "ccc", purse.Happened},
		{true, "d", purse.Unprovable}, {false, "dd", purse.Unprovable},
	} {
		p := acos3.Purse{Link: personalise(t, sim.ACOS3Model{LongInquiry: true}, acos3.TripleDES), Currency: euro}
		_, err := p.Credit(purse.Order{Amount: 1000}, ignore)
		must(t, err)
		var intent purse.Intent
		_, _ = p.Debit(purse.Order{Amount: 100, Terminal: 1}, func(i purse.Intent) error {
			if intent = i; !c.sent {
				return lost
			}
			return nil
		})
		for _, kind := range c.later {
			_, err := map[rune]func(purse.Order, purse.Commit) (purse.Receipt, error){'c': p.Credit, 'd': p.Debit}[kind](purse.Order{Amount: 100, Terminal: 2}, ignore)
			must(t, err)
		}
		if verdict, err := p.Happened(intent); err != nil || verdict.Outcome != c.want || !verdict.Authenticated {
			t.Errorf("%+v: %+v, %v", c, verdict, err)
		}
	}
}
