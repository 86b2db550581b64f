package sim_test

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"samdesk/domain/acos6/sim"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

// play sends each line's command and wants the answer after ">", in which x
// stands for any digit. A line without one wants 9000. "11*8" repeats a byte.
func play(t *testing.T, card apdu.Card, script string) {
	t.Helper()
	for line := range strings.Lines(script) {
		line, _, _ = strings.Cut(line, ";")
		command, want, _ := strings.Cut(line, ">")
		if command = expand(command); command == "" {
			continue
		}
		if want = expand(want); want == "" {
			want = "9000"
		}
		answer, err := card.Transmit(testkit.Bytes(command))
		got := []byte(fmt.Sprintf("%X", answer))
		for i := range min(len(got), len(want)) {
			if want[i] == 'x' {
				got[i] = 'x'
			}
		}
		if err != nil || string(got) != want {
			t.Fatalf("%s\n got %X, %v\nwant %s", strings.TrimSpace(line), answer, err, want)
		}
	}
}

func expand(text string) string {
	var out string
	for word := range strings.FieldsSeq(text) {
		n := 1
		if unit, count, repeated := strings.Cut(word, "*"); repeated {
			word = unit
			_, _ = fmt.Sscan(count, &n)
		}
		out += strings.Repeat(word, n)
	}
	return out
}

// scripted gives a card its serial number and first challenges.
func scripted(hex string) io.Reader {
	return io.MultiReader(bytes.NewReader(testkit.Bytes(hex)), testkit.Random(1))
}

func everyKind() map[string]func() twin.Card {
	return map[string]func() twin.Card{
		"sam":        func() twin.Card { return sim.NewSAM(testkit.Random(1)) },
		"acos6":      func() twin.Card { return sim.NewACOS6(testkit.Random(1)) },
		"acos3":      func() twin.Card { return sim.NewACOS3(testkit.Random(1), sim.ACOS3Model{}) },
		"acos2":      func() twin.Card { return sim.NewACOS3(testkit.Random(1), sim.ACOS3Model{ACOS2: true}) },
		"ultralight": func() twin.Card { return sim.NewUltralight(testkit.Random(1), sim.ACR122|sim.PCSC) },
	}
}

func TestStateLoadsOnlyIntoItsOwnKind(t *testing.T) {
	for from, newFrom := range everyKind() {
		state, err := newFrom().MarshalBinary()
		if err != nil {
			t.Fatal(err)
		}
		for to, newTo := range everyKind() {
			if err := newTo().UnmarshalBinary(state); (err == nil) != (from == to) {
				t.Errorf("state of %s into %s: %v", from, to, err)
			}
		}
	}
}

func TestStateSurvivesButRightsDoNot(t *testing.T) {
	sam := sim.NewSAM(testkit.Random(1))
	play(t, sam, quickStart+`
		00A4000002 4100 > 612D
		0020000208 99*8 > 63C7
		0020000108 12*8`)
	state, err := sam.MarshalBinary()
	restored := sim.NewSAM(testkit.Random(2))
	if err != nil || restored.UnmarshalBinary(state) != nil {
		t.Fatal(err)
	}
	play(t, restored, `
		00A4000002 4100 > 612D
		8088008108 00*8 > 6982
		0020000208 99*8 > 63C6`)
}

// FuzzCommands feeds each card a series of commands, each after its length.
func FuzzCommands(f *testing.F) {
	for _, script := range []string{quickStart, fileSamples, acos3Purse} {
		var seed []byte
		for line := range strings.Lines(script) {
			line, _, _ = strings.Cut(line, ";")
			line, _, _ = strings.Cut(line, ">")
			command := testkit.Bytes(expand(line))
			seed = append(append(seed, byte(len(command))), command...)
		}
		f.Add(seed)
	}
	f.Add(testkit.Bytes("09FF00000004D4421A00 07FFC20000028100 09FFC200010495023004"))
	f.Fuzz(func(t *testing.T, series []byte) {
		for name, newCard := range everyKind() {
			card := newCard()
			for rest := series; len(rest) > 0; {
				n := min(int(rest[0]), len(rest)-1)
				if answer, err := card.Transmit(rest[1 : 1+n]); err != nil || len(answer) < 2 {
					t.Fatalf("%s answers %X with %X, %v", name, rest[1:1+n], answer, err)
				}
				rest = rest[1+n:]
			}
			if state, err := card.MarshalBinary(); err != nil || newCard().UnmarshalBinary(state) != nil {
				t.Fatalf("%s cannot load its own state: %v", name, err)
			}
		}
	})
}

func FuzzState(f *testing.F) {
	for _, newCard := range everyKind() {
		card := newCard()
		_, _ = card.Transmit(testkit.Bytes("00E0000009620782013F83023F00"))
		state, _ := card.MarshalBinary()
		f.Add(state)
	}
	f.Fuzz(func(t *testing.T, state []byte) {
		for _, newCard := range everyKind() {
			card := newCard()
			if card.UnmarshalBinary(state) != nil {
				continue
			}
			for _, command := range []string{"00A4000000", "80A4000002FF02", "80B2000004", "00B2000001", "8014020008"} {
				if answer, err := card.Transmit(testkit.Bytes(command)); err != nil || len(answer) < 2 || len(card.ATR()) == 0 {
					t.Fatal(answer, err)
				}
			}
		}
	})
}
