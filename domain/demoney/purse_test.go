package demoney_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/demoney"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/domain/scp"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

func TestCreditDebitAndLog(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		b := issued(t, variant)
		b.Admin.Masters = nil // A till has no administration master.
		b.pay(2000)
		var intent purse.Intent
		receipt, err := b.card().Credit(b.order(500, purse.Bank), func(i purse.Intent) error { intent = i; return nil })
		if err != nil || receipt != (purse.Receipt{Balance: 2500, Counter: 2}) || intent.Account != "ACCOUNT-00112233" {
			t.Fatalf("got %+v for %+v, %v", receipt, intent, err)
		}
		b.pay(-1250)
		state := b.state()
		newest := purse.LogEntry{Counter: 3, Type: purse.Debit, Amount: 1250, Balance: 1250, Time: intent.Time, Terminal: 9, Number: 3}
		if state.ID != "1001" || state.Currency != euro || state.Balance != 1250 || state.MaxBalance != 30000 ||
			state.MaxDebit != 5000 || *state.PINTries != 3 || len(state.Log) != 3 || state.Log[0] != newest {
			t.Errorf("the purse is %+v", state)
		}
	})
}

func TestRefusalsComeBeforeTheCommit(t *testing.T) {
	b := issued(t, demoney.StandAlone)
	b.pay(6000)
	never := func(purse.Intent) error { t.Error("it committed"); return nil }
	for amount, want := range map[money.Amount]apdu.Status{0: demoney.InvalidAmount, 5001: demoney.DebitTooHigh} {
		if _, err := b.card().Debit(b.order(amount, ""), never); !errors.Is(err, want) {
			t.Errorf("a debit of %d gave %v", amount, err)
		}
	}
	if _, err := b.card().Credit(b.order(24001, purse.Cash), never); !errors.Is(err, demoney.CreditTooHigh) ||
		!strings.Contains(err.Error(), "maximum balance") {
		t.Errorf("too large a credit gave %v", err)
	}
	// Sixteen bits of this amount would be a top-up of 1.00.
	if _, err := b.card().Credit(b.order(65636, purse.Cash), never); err == nil {
		t.Error("an amount was cut to fit")
	}
	full := errors.New("disk full")
	if _, err := b.card().Debit(b.order(1, ""), func(purse.Intent) error { return full }); !errors.Is(err, full) || b.state().Balance != 6000 {
		t.Errorf("a failed commit gave %v and a balance of %d", err, b.state().Balance)
	}
	b.pay(24000)
	b.pay(-5000)
}

func TestEveryAlteredAnswerByteIsCaught(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		b := issued(t, variant)
		for ins, size := range map[byte]int{0x44: 28, 0x46: 24} {
			for i := range size {
				card := b.through(meddler{b.twin, func(command, answer []byte) []byte {
					if command[1] == ins {
						answer[i] ^= 0x01
					}
					return answer
				}})
				if _, err := card.Credit(b.order(1, purse.Bank), agree); !errors.Is(err, scp.ErrResponseMAC) {
					t.Fatalf("byte %d of the answer to %X: %v", i, ins, err)
				}
			}
		}
	})
}

func TestHappened(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		probe := issued(t, variant)
		whole := &twin.Pullable{Card: probe.twin}
		_, err := probe.through(whole).Credit(probe.order(700, purse.Cash), agree)
		must(t, err)
		for _, c := range []struct {
			ran   bool
			later int
			want  purse.Outcome
		}{
			{true, 0, purse.Happened}, {false, 0, purse.NotHappened}, {true, 9, purse.Happened}, {false, 10, purse.NotHappened},
			{true, 10, purse.Unprovable}, {false, 11, purse.Unprovable}, {true, 60, purse.Unprovable},
		} {
			b := issued(t, variant)
			var intent purse.Intent
			card := &twin.Pullable{Card: b.twin, At: twin.Pull{Command: whole.Commands(), After: c.ran}}
			if _, err := b.through(card).Credit(b.order(700, purse.Cash), func(i purse.Intent) error { intent = i; return nil }); !errors.Is(err, apdu.ErrRemoved) {
				t.Fatal(err)
			}
			for i := range c.later {
				b.pay(max(700-money.Amount(i)*699, 1)) // The first looks just like the lost one.
			}
			if verdict, err := b.card().Happened(intent); err != nil || verdict.Outcome != c.want || verdict.Authenticated {
				t.Errorf("%+v: got %+v, %v", c, verdict, err)
			}
		}
	})
}

func TestAnotherIssuersCardSettlesNothing(t *testing.T) {
	b, stranger := issued(t, demoney.StandAlone), blank(t, demoney.StandAlone)
	stranger.Debit.Masters[0] = master(0x66)
	must(t, issue(stranger.card(), anna, proceed))
	var intent purse.Intent
	_, err := b.card().Credit(b.order(700, purse.Cash), func(i purse.Intent) error { intent = i; return nil })
	must(t, err)
	if verdict, err := b.through(stranger.twin).Happened(intent); !errors.Is(err, scp.ErrCardCryptogram) {
		t.Errorf("got %+v, %v", verdict, err)
	}
}

func TestAReplacementCardSettlesNothing(t *testing.T) {
	b, replacement := issued(t, demoney.StandAlone), sim.New(sim.StandAlone, testkit.Random(9))
	must(t, issue(b.through(replacement), anna, proceed))
	var intent purse.Intent
	_, err := b.card().Credit(b.order(700, purse.Cash), func(i purse.Intent) error { intent = i; return nil })
	must(t, err)
	if verdict, err := b.through(replacement).Happened(intent); !errors.Is(err, purse.ErrOtherCard) {
		t.Errorf("got %+v, %v", verdict, err)
	}
}

func TestDebitsNotifyThePurchaseAgent(t *testing.T) {
	b := issued(t, demoney.OP21)
	b.pay(3000)
	must(t, b.admin().Set(demoney.PurchaseAgent(testkit.Bytes("F000000000"))))
	b.pay(-100)
	if b.admin().Purse().NotifiesPurchases {
		t.Error("an absent agent is said to be notified")
	}
	must(t, b.admin().Set(demoney.PurchaseAgent([]byte(sim.LoyaltyAID))))
	b.pay(-1250)
	b.pay(500)
	got, err := apdu.Send(b.twin, apdu.Select([]byte(sim.LoyaltyAID)))
	if want := testkit.Bytes("0000000C 0978 04E2 00000007 00000009 00000003 6B49D200"); err != nil || !bytes.Equal(got, want) {
		t.Errorf("the agent holds %X, %v; want %X", got, err, want)
	}
}

func TestTraceHidesSecrets(t *testing.T) {
	b := blank(t, demoney.StandAlone)
	var trace strings.Builder
	must(t, issue(b.through(apdu.Trace(b.twin, demoney.Dialect(), func(l apdu.TraceLine) { trace.WriteString(l.String() + "\n") })), anna, proceed))
	for _, want := range []string{"84 24 00 03 [16 bytes hidden]", "84 D8 03 81 [75 bytes hidden]", "94 20 00 00 [16 bytes hidden]"} {
		if !strings.Contains(trace.String(), want) {
			t.Errorf("the trace lacks %s", want)
		}
	}
	if strings.Contains(trace.String(), "41 43 43 4F") {
		t.Errorf("the trace shows the account:\n%s", &trace)
	}
}

func TestAccounts(t *testing.T) {
	for text, want := range map[string]string{
		"": "", "12345678": "12345678", "BE68 5390 0754 7034": "BE68539007547034", "de89 3704 0044 0532 0130 00": "DE89370400440532013000",
	} {
		account, err := demoney.ParseAccount(text)
		if err != nil || account.Text() != want || (text != "" && (len(account) != 16 || account.String() != "****"+want[len(want)-4:])) {
			t.Errorf("%q became %X, shown as %s, %v", text, []byte(account), account, err)
		}
	}
	for _, text := range []string{"DE89370400440532013001", "GB29NWBK60161331926819", "12345678901234567", "Müller"} {
		if _, err := demoney.ParseAccount(text); err == nil || strings.Contains(err.Error(), text) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}

func FuzzAccount(f *testing.F) {
	f.Add("DE89370400440532013000")
	f.Fuzz(func(t *testing.T, text string) {
		_ = demoney.Account(text).String()
		if account, err := demoney.ParseAccount(text); err == nil && !strings.EqualFold(account.Text(), strings.Join(strings.Fields(text), "")) {
			t.Fatalf("%q came back as %q", text, account.Text())
		}
	})
}

// FuzzAnswers replaces one of the card's answers. The host must not panic, nor
// report a balance that the card does not have.
func FuzzAnswers(f *testing.F) {
	for n := range uint8(16) {
		f.Add(n, []byte{0x90, 0x00})
		f.Add(n, []byte{0x01})
		f.Add(n, bytes.Repeat([]byte{0x90, 0x00}, 13))
	}
	f.Fuzz(func(t *testing.T, n uint8, garbage []byte) {
		b := issued(t, demoney.OP21)
		card := b.through(meddler{b.twin, func(_, answer []byte) []byte {
			if n--; n == 0 {
				return garbage
			}
			return answer
		}})
		if receipt, err := card.Credit(b.order(5, purse.Bank), agree); err == nil && receipt.Balance != b.state().Balance {
			t.Fatalf("it reports %+v", receipt)
		}
		_, _ = card.Read()
	})
}
