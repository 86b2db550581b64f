package wdcmc_test

import (
	"bytes"
	"slices"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/purse"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
	"samdesk/domain/wdcmc"
	"samdesk/domain/wdcmc/sim"
)

// wholeFlows pass each of their cards through wrap.
var wholeFlows = []func(wrap func(apdu.Card) apdu.Card) error{
	func(wrap func(apdu.Card) apdu.Card) error {
		return build(wrap(blankSAM()), wdcmc.MasterSAM, ourKeys).Master(ourKeys)
	},
	func(wrap func(apdu.Card) apdu.Card) error {
		return build(wrap(blankSAM()), wdcmc.ProductSAM, ourKeys).Working(host(wrap(ours().sam(wdcmc.MasterSAM))), working(wdcmc.ProductSAM))
	},
	func(wrap func(apdu.Card) apdu.Card) error {
		return issue(wrap(ours().sam(wdcmc.MasterSAM)), wrap(ours().sam(wdcmc.PersonalisationSAM)), wrap(sim.NewCard(testkit.Random(1))))
	},
	func(wrap func(apdu.Card) apdu.Card) error {
		p, err := openPurse(wrap(ours().issued()), wrap(ours().sam(wdcmc.ComboSAM)))
		var intent purse.Intent
		for _, name := range []string{"credit", "debit", "auto top-up", "update", "read"} {
			if err == nil {
				err = flows[name](p, func(i purse.Intent) error { intent = i; return nil })
			}
		}
		if err == nil {
			_, err = p.Happened(intent)
		}
		return err
	},
}

// spoiling replaces the answer to the nth command of a flow.
func spoiling(n int, spoil func(command, answer []byte) []byte) func(apdu.Card) apdu.Card {
	return func(card apdu.Card) apdu.Card {
		return meddler{Card: card, answer: func(command, answer []byte) []byte {
			if n--; n == 0 {
				return spoil(command, answer)
			}
			return answer
		}}
	}
}

func TestGarbageAnswersAreErrors(t *testing.T) {
	garbage := map[string]func([]byte) []byte{
		"nothing":  func([]byte) []byte { return nil },
		"one byte": func([]byte) []byte { return []byte{0x90} },
		"a fault":  func([]byte) []byte { return []byte{0x6F, 0x00} },
		"short":    func(a []byte) []byte { return slices.Delete(a, min(20, (len(a)-2)/2), len(a)-2) },
	}
	for i, flow := range wholeFlows {
		for name, spoil := range garbage {
			for n, reached := 1, true; reached; n++ {
				reached = false
				mustFail := false
				err := flow(spoiling(n, func(command, answer []byte) []byte {
					spoiled := spoil(slices.Clone(answer))
					// A refusal where one was expected, of a label that is not there, tells nothing.
					unlabelled := command[1] == 0xB0 && len(answer) == 2
					reached, mustFail = true, !bytes.Equal(spoiled, answer) && !unlabelled
					return spoiled
				}))
				if mustFail && err == nil {
					t.Errorf("flow %d took %s as answer %d", i, name, n)
				}
			}
		}
	}
}

func FuzzAnswers(f *testing.F) {
	for flow := range wholeFlows {
		f.Add(uint8(flow), uint8(5), append(bytes.Repeat([]byte{0xFF}, 113), 0x90, 0x00))
	}
	f.Fuzz(func(_ *testing.T, flow, n uint8, answer []byte) {
		_ = wholeFlows[int(flow)%len(wholeFlows)](spoiling(int(n), func(_, _ []byte) []byte { return answer }))
	})
}

// FuzzCommands sends the twins anything, at any point of a flow. They must
// answer with a status word, and still be able to load what they save.
func FuzzCommands(f *testing.F) {
	for flow := range wholeFlows {
		f.Add(uint8(flow), uint8(9), testkit.Bytes("80E0 1001 0D 380200F0F0FFFFFF 4141414141"))
	}
	f.Fuzz(func(t *testing.T, flow, n uint8, command []byte) {
		_ = wholeFlows[int(flow)%len(wholeFlows)](func(card apdu.Card) apdu.Card {
			return meddler{Card: card, command: func(next []byte) []byte {
				if n--; n == 0 {
					must(apdu.ParseResponse(must(card.Transmit(command))))
					saved := card.(twin.Card)
					check(t, saved.UnmarshalBinary(must(saved.MarshalBinary())))
				}
				return next
			}}
		})
	})
}

func FuzzSavedState(f *testing.F) {
	f.Add(ours().sams[wdcmc.ProductSAM], ours().card)
	f.Fuzz(func(_ *testing.T, savedSAM, savedCard []byte) {
		sam, card := blankSAM(), sim.NewCard(testkit.Random(1))
		if sam.UnmarshalBinary(savedSAM) != nil || card.UnmarshalBinary(savedCard) != nil {
			return
		}
		_ = key00(host(sam))
		if p, err := openPurse(card, sam); err == nil {
			_, _ = flows["read"](p, nil), flows["update"](p, nil)
		}
	})
}

func TestAStateFileOfAnotherKindIsRefused(t *testing.T) {
	wantError(t, blankSAM().UnmarshalBinary(ours().card), "not a saved wdcmc-sam")
	wantError(t, sim.NewCard(testkit.Random(1)).UnmarshalBinary(ours().sams[wdcmc.DebitSAM]), "not a saved ncmc")
	wantError(t, blankSAM().UnmarshalBinary([]byte(`{"Kind":"wdcmc-sam"}`)), "damaged")
}

func TestScriptLinesAreChecked(t *testing.T) {
	for text, want := range map[string]string{
		"":                          "at least 4 bytes",
		"80 E2 0":                   "pairs of hex digits",
		"80 E2 00 00 {lc} {cann}":   "{cann} is not a placeholder",
		"80 D8 00 00 {lc} {key:x}":  "not a placeholder",
		"80 D8 00 00 {lc} {key}":    "not a placeholder",
		"80 E2 00 00 05 {can}":      "announces 5 data bytes but has 8",
		"80 E2 00 00 {lc} {can":     "neither",
		"80 E2 00 00 = 00 = 00":     "neither",
		string(make([]byte, 20000)): "at most 2000",
	} {
		_, err := wdcmc.ParseLine(text)
		wantError(t, err, want)
	}
}

func TestAScriptThatLeavesACardWrongFails(t *testing.T) {
	sets := must(link(ours().sam(wdcmc.PersonalisationSAM)).CardKeys(product.Layout, can, wdcmc.CSN{}))
	for _, c := range []struct {
		index      int
		line, want string
	}{
		{2, "80 D8 {ref:credit} {lc} 01 {key:debit} = {kcv:credit}", "command 3 of the profile's script: the card's answer is not"},
		{1, "80 E2 00 03 {lc} 1111222233334444 {auto_top_up} {max_balance} {created} {expires}", "does not read back"},
		{9, "00 A4 00 00 02 4000", "not enabled"},
	} {
		card, spoiled := sim.NewCard(testkit.Random(1)), wdcmc.Script{Write: slices.Clone(script.Write)}
		spoiled.Write[c.index] = lines(c.line)[0]
		wantError(t, spoiled.Personalise(card, product, holder, must(script.ReadCSN(card, product)), sets), c.want)
	}
}

func FuzzParseLine(f *testing.F) {
	f.Add("80 D8 {ref:credit} {lc} 01 {key:credit} {le} = {kcv:credit}")
	f.Fuzz(func(_ *testing.T, text string) { _, _ = wdcmc.ParseLine(text) })
}

func BenchmarkDebit(b *testing.B) {
	p := must(openPurse(funded(), ours().sam(wdcmc.ComboSAM)))
	for b.Loop() {
		if err := flows["debit"](p, proceed); err != nil {
			p = must(openPurse(funded(), ours().sam(wdcmc.ComboSAM)))
		}
	}
}
