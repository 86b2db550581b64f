package wdcmc_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/pin"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
	"samdesk/domain/wdcmc"
	"samdesk/domain/wdcmc/sim"
)

// everyPull runs attempt with each of its cards pulled at each of its commands.
// attempt wraps its cards with pullable, in a fixed order, and returns the
// flow's error with a check to make once the cards are back.
func everyPull(t *testing.T, attempt func(pullable func(apdu.Card) apdu.Card) (after func(), err error)) {
	run := func(index int, at twin.Pull) (cards []*twin.Pullable) {
		after, err := attempt(func(card apdu.Card) apdu.Card {
			p := &twin.Pullable{Card: card}
			if len(cards) == index {
				p.At = at
			}
			cards = append(cards, p)
			return p
		})
		if pulled := index >= 0; pulled != errors.Is(err, apdu.ErrRemoved) || !pulled && err != nil {
			t.Fatalf("card %d pulled %s: got %v", index, at, err)
		}
		for _, card := range cards {
			check(t, card.Card.Reset())
		}
		if after(); t.Failed() {
			t.Fatalf("card %d pulled %s", index, at)
		}
		return cards
	}
	for index, card := range run(-1, twin.Pull{}) {
		for _, at := range twin.EveryPull(card.Commands()) {
			run(index, at)
		}
	}
}

func TestAnInterruptedBuildEndsAsAnUnbrokenOne(t *testing.T) {
	for _, kind := range []wdcmc.Type{wdcmc.MasterSAM, wdcmc.PersonalisationSAM, wdcmc.DebitSAM} {
		t.Run(kind.String(), func(t *testing.T) {
			run := func(b *wdcmc.Build, master func() apdu.Card) error {
				if kind == wdcmc.MasterSAM {
					return b.Master(ourKeys)
				}
				return b.Working(host(master()), working(kind))
			}
			settled := 0
			everyPull(t, func(pullable func(apdu.Card) apdu.Card) (func(), error) {
				sam, master := blankSAM(), ours().sam(wdcmc.MasterSAM)
				b := build(pullable(sam), kind, ourKeys)
				return func() {
					b.SAM = host(sam)
					sameMaster := func() apdu.Card { return master }
					err := run(b, sameMaster)
					if errors.Is(err, wdcmc.ErrOtherKey) {
						settled++
						err = run(b, sameMaster)
					}
					if err != nil || !bytes.Equal(must(sam.MarshalBinary()), ours().sams[kind]) ||
						!bytes.Equal(must(master.MarshalBinary()), ours().sams[wdcmc.MasterSAM]) {
						t.Errorf("the resumed build left other SAMs than an unbroken one: %v", err)
					}
				}, run(b, func() apdu.Card { return pullable(master) })
			})
			if settled != 1 {
				t.Errorf("%d pulls cost a try; want only the one just before Write Key", settled)
			}
		})
	}
}

func TestBuildRefusesBeforeItWrites(t *testing.T) {
	master := func() *wdcmc.SAM { return host(ours().sam(wdcmc.MasterSAM)) }
	with := func(change func(*wdcmc.Working)) func(*wdcmc.Build) error {
		return func(b *wdcmc.Build) error {
			w := working(wdcmc.CreditSAM)
			change(&w)
			return b.Working(master(), w)
		}
	}
	for want, run := range map[string]func(*wdcmc.Build) error{
		"4 to 8 digits":      with(func(w *wdcmc.Working) { w.PIN2 = pin.Must("123456789") }),
		"usage counter":      with(func(w *wdcmc.Working) { w.Counter = 0 }),
		"cannot be FFFFFFFF": with(func(w *wdcmc.Working) { w.TRP = 0xFFFFFFFF }),
		"amount limit":       with(func(w *wdcmc.Working) { w.Limits[wdcmc.Credit] = wdcmc.MaxAmount + 1 }),
		"stay unlocked":      with(func(w *wdcmc.Working) { w.Usable = nil }),
		"holds Debit SAM": func(b *wdcmc.Build) error {
			return b.Working(host(ours().sam(wdcmc.DebitSAM)), working(wdcmc.CreditSAM))
		},
		"another Master SAM": func(b *wdcmc.Build) error {
			b.Label.Family[0]++
			return b.Working(master(), working(wdcmc.CreditSAM))
		},
		"key of 16 bytes": func(b *wdcmc.Build) error {
			b.CardMaster = keys.Must(keys.AES, make([]byte, 16))
			return b.Working(master(), working(wdcmc.CreditSAM))
		},
		"the credit key": func(b *wdcmc.Build) error { return b.Master([2]wdcmc.SuperKeys{}) },
	} {
		sam := blankSAM()
		wantError(t, run(build(sam, wdcmc.CreditSAM, ourKeys)), want)
		if !bytes.Equal(must(sam.MarshalBinary()), must(blankSAM().MarshalBinary())) {
			t.Errorf("%s: the SAM changed", want)
		}
	}
	wantError(t, build(ours().sam(wdcmc.DebitSAM), wdcmc.MasterSAM, ourKeys).Master(ourKeys), "already Debit SAM")
}

func TestAWrongTransportKeyCostsOneTry(t *testing.T) {
	sam := blankSAM()
	b := build(sam, wdcmc.MasterSAM, ourKeys)
	b.Transport = cardMaster
	if left, ok := apdu.TriesLeft(b.Master(ourKeys)); !ok || left != 2 {
		t.Fatalf("%d tries left", left)
	}
}

func TestASAMThatLosesAKeyStaysInPerso(t *testing.T) {
	sam := blankSAM()
	forgetful := meddler{Card: sam, command: func(c []byte) []byte {
		if c[1] == 0x5C && c[3] == 0x06 {
			return testkit.Bytes("00B0 9500 01")
		}
		return c
	}, answer: func(c, a []byte) []byte {
		if c[1] == 0xB0 && c[4] == 1 {
			return a[1:]
		}
		return a
	}}
	err := build(forgetful, wdcmc.CreditSAM, ourKeys).Working(host(ours().sam(wdcmc.MasterSAM)), working(wdcmc.CreditSAM))
	wantError(t, err, "check the signature key of set B")
	expect(t, sam, "806A 0000 00", apdu.WrongState)
}

func TestAPersonalisationSAMWhoseKeysAreAlikeStaysInPerso(t *testing.T) {
	sam := blankSAM()
	stuck := meddler{Card: sam, command: func(c []byte) []byte {
		if c[1] == 0x54 {
			c[3] = 0x01
		}
		return c
	}}
	err := build(stuck, wdcmc.PersonalisationSAM, ourKeys).Working(host(ours().sam(wdcmc.MasterSAM)), working(wdcmc.PersonalisationSAM))
	wantError(t, err, "the debit key: it has the value of another key")
	expect(t, sam, "806A 0000 00", apdu.WrongState)
}

func TestLabelsTellCardsApart(t *testing.T) {
	foreign := stage(opened).then("8068 0000 01 03", "8068 0100 01 03")(t)
	for want, card := range map[error]apdu.Card{
		wdcmc.ErrBlank: blankSAM(), wdcmc.ErrForeign: foreign, wdcmc.ErrNotSAM: sim.NewCard(testkit.Random(1)), nil: ours().sam(wdcmc.ComboSAM),
	} {
		if _, err := host(card).ReadLabel(); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestAStrangeSAMCostsTheMasterNoTry(t *testing.T) {
	master := ours().sam(wdcmc.MasterSAM)
	_, err := wdcmc.NewLink(host(master), host(newFamily(superKeys(3, 4)).sam(wdcmc.DebitSAM)))
	wantError(t, err, "another Master SAM")
	if !bytes.Equal(must(master.MarshalBinary()), ours().sams[wdcmc.MasterSAM]) {
		t.Error("the Master SAM changed")
	}
}

func TestCardInfoShowsMoreAfterPIN2(t *testing.T) {
	sam := ours().sam(wdcmc.ComboSAM)
	if got := fmt.Sprintf("%X", expect(t, sam, "806A 0000 00", apdu.OK)); got != "06000003E8" {
		t.Errorf("got %s", got)
	}
	check(t, adminPIN(host(sam)))
	if got := fmt.Sprintf("%X", expect(t, sam, "806A 0000 00", apdu.OK)); got != "06000003E80A0B0C0D01010202" {
		t.Errorf("after PIN 2 got %s", got)
	}
}

func TestGetKeyTakesDerivationData(t *testing.T) {
	master := host(inUsage(wdcmc.MasterSAM).with(mutual)(t))
	ref := wdcmc.Debit.InSAM(wdcmc.SetA)
	plain, zeros := must(master.GetKey(ref, 0, nil)), must(master.GetKey(ref, wdcmc.MaxAmount, make([]byte, 24)))
	if !bytes.Equal(plain, zeros) || bytes.Equal(plain, must(master.GetKey(ref, 0, bytes.Repeat([]byte{1}, 24)))) {
		t.Error("absent data should mean zeros, and other data another key")
	}
}

func TestPINsAreUnblockedAndChanged(t *testing.T) {
	sam, next := ours().sam(wdcmc.CreditSAM), pin.Must("000000")
	for range wdcmc.Tries {
		wantError(t, host(sam).VerifyPIN(wdcmc.PIN1, next), "tries left")
	}
	wantError(t, userPIN(host(sam)), "PIN is blocked")
	l := link(sam)
	check(t, l.UnblockPIN(wdcmc.PIN1))
	check(t, userPIN(host(sam)))
	check(t, l.ChangePIN(wdcmc.PIN1, next, cardMaster))
	wantError(t, userPIN(host(sam)), "tries left: 2")
	check(t, host(sam).VerifyPIN(wdcmc.PIN1, next))
	check(t, adminPIN(host(sam)))
}

func TestRotationLeavesATillWorkingWhereverItStops(t *testing.T) {
	everyPull(t, func(pullable func(apdu.Card) apdu.Card) (func(), error) {
		sam := ours().sam(wdcmc.DebitSAM)
		l, err := wdcmc.NewLink(host(pullable(ours().sam(wdcmc.MasterSAM))), host(pullable(sam)))
		if err == nil {
			err = l.Switch(wdcmc.SetB)
		}
		return func() {
			check(t, flows["debit"](must(openPurse(funded(), sam)), proceed))
			check(t, link(sam).Switch(wdcmc.SetB))
			if a, b := must(link(sam).Unlock(wdcmc.SetA)), must(link(sam).Unlock(wdcmc.SetB)); len(a) != 3 || len(b) != 0 {
				t.Errorf("locked were %v in set A and %v in set B", a, b)
			}
		}, err
	})
}

func TestRepeatingARotationNeverLocksTheKeysInUse(t *testing.T) {
	everyPull(t, func(pullable func(apdu.Card) apdu.Card) (func(), error) {
		sam := ours().sam(wdcmc.DebitSAM)
		l, err := wdcmc.NewLink(host(ours().sam(wdcmc.MasterSAM)), host(pullable(sam)))
		if err == nil {
			err = l.Switch(wdcmc.SetA)
		}
		return func() { check(t, flows["debit"](must(openPurse(funded(), sam)), proceed)) }, err
	})
}

func TestNewKeysReplaceOneSetAndKeepTheOther(t *testing.T) {
	next := newFamily(superKeys(3, 2))
	sam, master := next.sam(wdcmc.DebitSAM), next.sam(wdcmc.MasterSAM)
	wantError(t, flows["debit"](must(openPurse(funded(), sam)), proceed), "not issued under this SAM's keys")
	check(t, must(wdcmc.NewLink(host(master), host(sam))).Switch(wdcmc.SetB))
	check(t, flows["debit"](must(openPurse(funded(), sam)), proceed))
}

func TestCardsIssuedAfterARotationLackTheOldSet(t *testing.T) {
	perso, sam, card := ours().sam(wdcmc.PersonalisationSAM), ours().sam(wdcmc.CreditSAM), sim.NewCard(testkit.Random(3))
	expect(t, stage(func(*testing.T) apdu.Card { return perso }).with(mutual)(t), "8064 0000 02 0203", apdu.OK)
	wantError(t, issue(ours().sam(wdcmc.MasterSAM), perso, card), "some keys of set A are locked")
	check(t, link(perso).Switch(wdcmc.SetB))
	check(t, issue(ours().sam(wdcmc.MasterSAM), perso, card))
	wantError(t, flows["credit"](must(openPurse(card, sam)), proceed), "lacks the key set")
	check(t, link(sam).Switch(wdcmc.SetB))
	check(t, flows["credit"](must(openPurse(card, sam)), proceed))
}

func TestARetiredSAMDoesNothing(t *testing.T) {
	sam := ours().sam(wdcmc.ComboSAM)
	for range 2 {
		check(t, host(sam).Block(cardMaster))
	}
	if _, err := openPurse(funded(), sam); !errors.Is(err, wdcmc.ErrSAMOutOfUse) {
		t.Errorf("got %v", err)
	}
	wantError(t, link(sam).Open(), "blocked")
}

func TestTracesHoldNoSecret(t *testing.T) {
	var trace strings.Builder
	traced := func(card apdu.Card) apdu.Card {
		return apdu.Trace(card, wdcmc.SAMDialect(), func(line apdu.TraceLine) { trace.WriteString(line.String() + "\n") })
	}
	master, perso, card := traced(blankSAM()), traced(sim.NewSAM(testkit.Random(1))), traced(sim.NewCard(testkit.Random(2)))
	check(t, build(master, wdcmc.MasterSAM, ourKeys).Master(ourKeys))
	check(t, build(perso, wdcmc.PersonalisationSAM, ourKeys).Working(host(master), working(wdcmc.PersonalisationSAM)))
	check(t, issue(master, perso, card))
	check(t, flows["credit"](must(openPurse(card, traced(ours().sam(wdcmc.ComboSAM)))), proceed))
	cardKey := must(link(perso).CardKeys(product.Layout, can, must(script.ReadCSN(card, product))))[wdcmc.SetA][wdcmc.Debit]
	for _, secret := range [][]byte{
		cardMaster.Bytes(), ourKeys[0].Keys[wdcmc.Debit].Bytes(), ourKeys[0].Data[:], cardKey.Bytes(), can[2:], testkit.Bytes("5FFD8C027B9AC7F9"),
	} {
		if strings.Contains(trace.String(), fmt.Sprintf("% X", secret[:5])) {
			t.Errorf("the trace shows %X", secret)
		}
	}
	if !strings.Contains(trace.String(), "Put Key: 80 5C 82 01 [30 bytes hidden] -> 9000") {
		t.Error("the trace does not name Put Key")
	}
}
