package apdu_test

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
)

func TestCommandForms(t *testing.T) {
	long := bytes.Repeat([]byte{0xAB}, 256)
	for want, command := range map[string]apdu.Command{
		"80CA0102":                                {},
		"80CA010210":                              {Ne: 16},
		"80CA010200":                              {Ne: 256},
		"80CA010201AB":                            {Data: long[:1]},
		"80CA010201AB00":                          {Data: long[:1], Ne: 256},
		"80CA0102000101":                          {Ne: 257},
		"80CA0102000000":                          {Ne: 65536},
		fmt.Sprintf("80CA0102FF%X", long[:255]):   {Data: long[:255]},
		fmt.Sprintf("80CA0102000100%X", long):     {Data: long},
		fmt.Sprintf("80CA0102000100%X0100", long): {Data: long, Ne: 256},
	} {
		command.CLA, command.INS, command.P1, command.P2 = 0x80, 0xCA, 1, 2
		raw, err := command.Encode()
		if err != nil || fmt.Sprintf("%X", raw) != want {
			t.Errorf("Encode = %X, %v; want %s", raw, err, want)
		}
		if parsed, err := apdu.ParseCommand(raw); err != nil || !reflect.DeepEqual(parsed, command) {
			t.Errorf("ParseCommand(%s) = %+v, %v", want, parsed, err)
		}
	}
	if _, err := (apdu.Command{Data: make([]byte, 65536)}).Encode(); err == nil {
		t.Error("65536 data bytes were encoded")
	}
	for _, bad := range []string{"80CA01", "80CA010202AB", "80CA010201ABCDEF", "80CA01020000", "80CA0102000002AB"} {
		if _, err := apdu.ParseCommand(testkit.Bytes(bad)); err == nil {
			t.Errorf("%s was accepted", bad)
		}
	}
}

func FuzzParseCommand(f *testing.F) {
	f.Add(testkit.Bytes("00A4040002 3F00 00"))
	f.Add(testkit.Bytes("00A40400 000002 3F00 0100"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		command, err := apdu.ParseCommand(raw)
		if err != nil {
			return
		}
		encoded, _ := command.Encode()
		if again, err := apdu.ParseCommand(encoded); err != nil || !reflect.DeepEqual(again, command) {
			t.Fatalf("%X became %X", raw, encoded)
		}
	})
}

// scripted answers from a list, and then repeats the last answer.
type scripted struct {
	apdu.Card
	answers, sent []string
}

func (s *scripted) Transmit(command []byte) ([]byte, error) {
	s.sent = append(s.sent, fmt.Sprintf("%X", command))
	return testkit.Bytes(s.answers[min(len(s.sent), len(s.answers))-1]), nil
}

func TestFollowUp(t *testing.T) {
	vendor := apdu.Dialect{GetResponseClass: func(byte) byte { return 0x80 }}
	for _, c := range []struct {
		name, command, answers, sent, want string
		dialect                            apdu.Dialect
	}{
		{name: "a chain of 61xx", command: "84E2000001AA", answers: "6102 01026101 039000", sent: "84E2000001AA 00C0000002 00C0000001", want: "0102039000"},
		{name: "the logical channel", command: "01B0000000", answers: "6101 019000", sent: "01B0000000 01C0000001", want: "019000"},
		{name: "the card's own class", command: "80E4000000", answers: "6101 019000", sent: "80E4000000 80C0000001", want: "019000", dialect: vendor},
		{name: "6Cxx on a plain command", command: "00B2010C00", answers: "6C02 01029000", sent: "00B2010C00 00B2010C02", want: "01029000"},
		{name: "6Cxx on GET RESPONSE", command: "00A4040001AA", answers: "6100 6C01 019000", sent: "00A4040001AA 00C0000000 00C0000001", want: "019000"},
		{name: "a protected command is not resent", command: "84CA00CF00", answers: "6C02", sent: "84CA00CF00", want: "6C02"},
		{name: "a command with data is not resent", command: "80E2000001AA", answers: "6C02", sent: "80E2000001AA", want: "6C02"},
		{name: "6Cxx is followed once", command: "00B2010C00", answers: "6C02", sent: "00B2010C00 00B2010C02", want: "6C02"},
	} {
		t.Run(c.name, func(t *testing.T) {
			card := &scripted{answers: strings.Fields(c.answers)}
			answer, err := apdu.FollowUp(card, c.dialect).Transmit(testkit.Bytes(c.command))
			if sent := strings.Join(card.sent, " "); err != nil || fmt.Sprintf("%X", answer) != c.want || sent != c.sent {
				t.Errorf("got %X, %v after sending %s", answer, err, sent)
			}
		})
	}
}

func TestBadAnswersAreErrors(t *testing.T) {
	for _, answer := range []string{"6101", "AA6101", "", "90", "AA5AA5", "0000", "6000", "FFFF"} {
		_, err := apdu.Send(apdu.FollowUp(&scripted{answers: []string{answer}}, apdu.Dialect{}), apdu.Select([]byte{1}))
		if !errors.Is(err, apdu.ErrMalformed) {
			t.Errorf("a card that always answers %q: %v", answer, err)
		}
	}
}

func TestALostAnswerIsNoRefusal(t *testing.T) {
	debit := apdu.Command{CLA: 0x90, INS: 0x34, Data: []byte{1}}
	_, err := apdu.Send(apdu.FollowUp(&scripted{answers: []string{"6118", "6985"}}, apdu.Dialect{}), debit)
	if _, refused := apdu.StatusOf(err); refused || !errors.Is(err, apdu.ErrMalformed) {
		t.Errorf("a command that ran, whose GET RESPONSE was refused: %v", err)
	}
}

func TestStatusSurvivesWrapping(t *testing.T) {
	_, err := apdu.Send(&scripted{answers: []string{"63C2"}}, apdu.Command{INS: 0x20})
	if left, ok := apdu.TriesLeft(fmt.Errorf("verify: %w", err)); !ok || left != 2 {
		t.Errorf("TriesLeft = %d, %v", left, ok)
	}
	err = apdu.NotFound.Explain("no purse")
	if !errors.Is(err, apdu.NotFound) || err.Error() != "no purse (status 6A82)" {
		t.Errorf("Explain = %v", err)
	}
	if _, refused := apdu.StatusOf(apdu.ErrRemoved); refused {
		t.Error("a removed card counts as a refusal")
	}
}

func TestTraceHidesWhatIsNotPublic(t *testing.T) {
	var lines []string
	card := apdu.Trace(&scripted{answers: []string{"CAFE9000"}}, apdu.Dialect{}, func(line apdu.TraceLine) { lines = append(lines, line.String()) })
	for _, command := range []string{"00A4040001F0", "00200080021234", "8077000002BEEF", "00200080051234"} {
		if _, err := card.Transmit(testkit.Bytes(command)); err != nil {
			t.Fatal(err)
		}
	}
	want := []string{
		"SELECT: 00 A4 04 00 01 F0 -> CA FE 9000",
		"VERIFY: 00 20 00 80 [2 bytes hidden] -> [2 bytes hidden] 9000",
		"Command 77: 80 77 00 00 [2 bytes hidden] -> [2 bytes hidden] 9000",
		"Malformed command: [7 bytes hidden] -> [2 bytes hidden] 9000",
	}
	if !reflect.DeepEqual(lines, want) {
		t.Errorf("trace = %q", lines)
	}
}
