package demoney_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/demoney"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/keys"
	"samdesk/domain/pin"
	"samdesk/domain/purse"
	"samdesk/domain/scp"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

func TestIssueSurvivesEveryPull(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		b := blank(t, variant)
		whole := &twin.Pullable{Card: b.twin}
		must(t, issue(b.through(whole), anna, proceed))
		for _, pull := range twin.EveryPull(whole.Commands()) {
			b := blank(t, variant)
			if err := issue(b.through(&twin.Pullable{Card: b.twin, At: pull}), anna, proceed); !errors.Is(err, apdu.ErrRemoved) {
				t.Fatalf("pulled %s: %v", pull, err)
			}
			err := issue(b.card(), anna, proceed)
			if errors.Is(err, demoney.ErrIssued) {
				err = b.card().Verify(anna)
			}
			if err != nil {
				t.Fatalf("pulled %s: %v", pull, err)
			}
			b.pay(100)
		}
	})
}

func TestHalfWrittenCardNamesItsPurse(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		for n := 1; ; n++ {
			b := blank(t, variant)
			if issue(b.through(&twin.Pullable{Card: b.twin, At: twin.Pull{Command: n, After: true}}), anna, proceed) == nil {
				t.Fatal("no pull left the card with its own keys")
			}
			card, err := b.card().Unissued()
			must(t, err)
			if begun, err := card.BegunAs(7); begun || err != nil {
				t.Fatalf("the card is taken for purse 7 (%v)", err)
			}
			if begun, _ := card.BegunAs(anna.ID); begun {
				must(t, card.Issue(demoney.Holder{ID: 1002, PIN: pin.Must("1111")}, proceed))
				return
			}
		}
	})
}

func TestWrongInitialKeysStopAtTheCardCryptogram(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		b := blank(t, variant)
		b.Initial.ENC = master(0x44)
		var last []byte
		card := b.through(meddler{b.twin, func(command, answer []byte) []byte { last = command; return answer }})
		guarded := 0
		card.Guard = func(_ string, _ bool, authenticate func() error) error { guarded++; return authenticate() }
		err := issue(card, anna, func() error { t.Error("it began to write"); return nil })
		if !errors.Is(err, scp.ErrCardCryptogram) || last[1] != 0x50 || guarded != 1 {
			t.Errorf("got %v after %X and %d authentications", err, last, guarded)
		}
	})
}

func TestIssuedCardHasNineKeysOfItsOwn(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		checks := map[string]bool{}
		for _, id := range []demoney.ID{1001, 1002} {
			b := blank(t, variant)
			must(t, issue(b.through(meddler{b.twin, func(command, answer []byte) []byte {
				if command[1] == 0xD8 && len(answer) == 12 {
					for check := range slices.Chunk(answer[1:10], 3) {
						checks[string(check)] = true
					}
				}
				return answer
			}}), demoney.Holder{ID: id, PIN: anna.PIN}, proceed))
			saved, err := b.twin.MarshalBinary()
			if err != nil || strings.Contains(string(saved), "64,65,66,67") {
				t.Errorf("the factory key is still on the card (%v)", err)
			}
		}
		if len(checks) != 18 {
			t.Errorf("two cards have %d different keys", len(checks))
		}
	})
}

// The key is computed here from the scheme's definition: 3DES of the last six
// bytes of the data with F0 01, then with 0F 01.
func TestCardKeysFollowTheCPSScheme(t *testing.T) {
	b := issued(t, demoney.StandAlone)
	value, err := master(0x10).Encrypt(testkit.Bytes("0000000003E9F001 0000000003E90F01"))
	must(t, err)
	_, err = b.card().Select()
	must(t, err)
	challenge := make([]byte, 8)
	answer, err := apdu.Send(b.twin, apdu.Command{CLA: 0x80, INS: 0x50, P1: 1, P2: 1, Data: challenge})
	must(t, err)
	hello, err := scp.ParseHello(challenge, answer)
	must(t, err)
	key := keys.Must(keys.TDES, value)
	must(t, hello.Verify(scp.Keys{ENC: key, MAC: key, DEK: key}))
}

func TestAnotherVariantIsRefusedByName(t *testing.T) {
	b := blank(t, demoney.StandAlone)
	b.Variant = demoney.OP21
	if err := issue(b.card(), anna, proceed); err == nil || !strings.Contains(err.Error(), "stand-alone") {
		t.Errorf("got %v", err)
	}
}

func TestInstallationData(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		b := blank(t, variant)
		b.twin, b.AID = sim.NewLoaded(twins[variant], testkit.Random(1)), testkit.Bytes("F000000001")
		installation := demoney.Installation{Variant: variant, AID: b.AID, LogRecords: 2, PINTries: 5}
		for i, bootstrap := range []string{"bootstrap S-ENC.", "bootstrap S-MAC.", "bootstrap DEK..."} {
			copy(installation.Diversification[16*i:], keys.XOR([]byte(bootstrap), []byte("@ABCDEFGHIJKLMNO")))
		}
		data, err := installation.Encode()
		must(t, err)
		if variant != demoney.StandAlone && !bytes.Equal(data, testkit.Bytes("05F000000001 0100 0102")) {
			t.Errorf("the installation data is %X", data)
		}
		if err := b.twin.Install(data[:len(data)-1]); !errors.Is(err, apdu.WrongData) {
			t.Errorf("short installation data gave %v", err)
		}
		must(t, b.twin.Install(data))
		must(t, issue(b.card(), anna, proceed))
		for range 3 {
			b.pay(100)
		}
		if log := b.state().Log; len(log) != 2 || log[0].Counter != 3 || log[1].Counter != 2 {
			t.Errorf("a log of two records holds %+v", log)
		}
		installation.LogRecords = 51
		if _, err := installation.Encode(); err == nil {
			t.Error("a log of 51 records was accepted")
		}
	})
}

func TestAdministration(t *testing.T) {
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		b := issued(t, variant)
		b.pay(2000)
		limits := demoney.Limits{MaxBalance: 2000, MaxDebit: 100, MaxTransactions: 1}
		must(t, b.admin().SetLimits(limits))
		if got := b.admin().Purse().Limits; got != limits || b.state().Unusable == "" {
			t.Errorf("the limits are %+v", got)
		}
		if err := b.admin().SetLimits(demoney.Limits{MaxBalance: 1999, MaxTransactions: 9}); err == nil || b.admin().Purse().Limits != limits {
			t.Errorf("a maximum below the balance gave %v", err)
		}
		must(t, b.admin().SetLimits(product(variant).Limits))

		wrong := b.order(100, purse.Bank)
		wrong.PIN = "9999"
		for _, want := range []apdu.Status{0x63C2, 0x63C1, 0x63C0, apdu.Blocked} {
			if err := b.card().Check(purse.Credit, wrong); !errors.Is(err, want) {
				t.Fatalf("a wrong PIN gave %v, want %s", err, want.Hex())
			}
		}
		must(t, b.admin().UnblockPIN())
		must(t, b.card().Check(purse.Credit, b.order(100, purse.Bank)))
		must(t, b.admin().ChangePIN(pin.Must("9999")))
		must(t, b.card().Check(purse.Credit, wrong))

		must(t, b.admin().Set(demoney.BankAccount(nil)))
		if sources := b.state().Sources; slices.Contains(sources, purse.Bank) {
			t.Errorf("without an account the sources are %v", sources)
		}
	})
}

func TestRekeySurvivesEveryPull(t *testing.T) {
	rekey := func(b *bench, card apdu.Card) error {
		admin, err := b.through(card).Administer(proceed)
		if err != nil {
			return err
		}
		return admin.Rekey()
	}
	rotating := func(variant demoney.Variant) *bench {
		b := issued(t, variant)
		for i, set := range []*demoney.KeySet{&b.Debit, &b.Credit, &b.Admin} {
			set.Masters = slices.Insert(set.Masters, 0, master(0x50+2*byte(i)))
		}
		return b
	}
	eachVariant(t, func(t *testing.T, variant demoney.Variant) {
		b := rotating(variant)
		whole := &twin.Pullable{Card: b.twin}
		must(t, rekey(b, whole))
		for _, pull := range twin.EveryPull(whole.Commands()) {
			b := rotating(variant)
			if err := rekey(b, &twin.Pullable{Card: b.twin, At: pull}); !errors.Is(err, apdu.ErrRemoved) {
				t.Fatalf("pulled %s: %v", pull, err)
			}
			b.pay(100)
			must(t, rekey(b, b.twin))
			for _, set := range []*demoney.KeySet{&b.Debit, &b.Credit, &b.Admin} {
				set.Masters = set.Masters[:1]
			}
			b.pay(-100)
			must(t, b.admin().ChangePIN(anna.PIN))
			if err := product(variant).Open(b.twin, testkit.Random(3)).Check(purse.Credit, b.order(1, purse.Cash)); !errors.Is(err, scp.ErrCardCryptogram) {
				t.Fatalf("pulled %s: the old keys gave %v", pull, err)
			}
		}
	})
}
