package script

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
)

func spell(steps []Step) string {
	var parts []string
	for _, s := range steps {
		part := fmt.Sprintf("%d:%X", s.Line, s.Command)
		if s.Data != nil {
			part += "[" + string(*s.Data) + "]"
		}
		if s.Status != nil {
			part += "(" + string(*s.Status) + ")"
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, " ")
}

var good = map[string]string{
	"; select\n\n00 a4 00 00 00 (61xx) ; the MF":          "3:00A4000000(61XX)",
	"00 D6 00 00 04 11 22\n33 44 (9000)":                  "1:00D600000411223344(9000)",
	"00 D6 00 00 02\n\n11 22\n(90 00)":                    "1:00D60000021122(9000)",
	"00 B0 00 00 03 [11 xx\n33] (9000)":                   "1:00B0000003[11XX33](9000)",
	"00 B0 00 00 01 [11]\n00 44 00 00 []":                 "1:00B0000001[11] 2:00440000[]",
	"00 44 00 00 (9000) 00 44 00 01(6A86)":                "1:00440000(9000) 1:00440001(6A86)",
	"00 84 00 00 08\n00 D6 00 00 02 11\n22 (9000)":        "1:0084000008 2:00D60000021122(9000)",
	"00 A4 04 00 01 A0\n00 (9000)":                        "1:00A4040001A000(9000)",
	"#!/usr/bin/scriptor\nRESET\n00A4030000\n0084000008":  "2: 3:00A4030000 4:0084000008",
	"00 D6 00 00 02 \\\n# why\n11 \\\n22\nexit\nnonsense": "1:00D60000021122",
	"00\u00A044\t00 00\r00 44 00 01\r\n00 44 00 02\x1A":   "1:00440000 2:00440001 3:00440002",
	"; cl\xE9\n00\xA044 00 00":                            "2:00440000",
	"\uFEFF00 44 00 00 # do not exit or reset":            "1:00440000",
}

func TestParse(t *testing.T) {
	for text, want := range good {
		if steps, err := Parse([]byte(text)); err != nil || spell(steps) != want {
			t.Errorf("%q: got %s, %v, want %s", text, spell(steps), err, want)
		}
	}
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes([]byte("; clé\r\n00 44 00 00"))
	if err != nil {
		t.Fatal(err)
	}
	if steps, err := Parse(wide); err != nil || spell(steps) != "2:00440000" {
		t.Errorf("UTF-16: got %s, %v", spell(steps), err)
	}
}

func TestErrorsNameTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"; nothing":                                  "no command",
		"PK\x03\x04\x00":                             "not plain text",
		"\n00 OC 00 00":                              "line 2: 'O' is not a hex digit; it is the letter",
		"00 A4 0 00":                                 "line 1: a byte has lost",
		"00 A4 00 xx":                                "line 1: 'x'",
		"00 44 00 00\n00 A4 00":                      "line 2: a command has at least 4 bytes",
		"\n00 D6 00 00 05 11 22\n33 (9000)":          "line 2: the command announces 5 data bytes but has 3",
		"00 D6 00 00 08 01 02 03\n00 B0 00 00 00":    "line 1: the command announces 8 data bytes but has 3",
		"00 D6 00 00 05\n00 A4 00 00 00 (9000)":      "line 1: this could be one command or several",
		"00 44 00 00 (9000)\n; lost\n(9000)":         "line 3: an expected answer has no command",
		"00 B0 00 00 01 (9000) [11]":                 "line 1: an expected answer has no command",
		"reset\n(9000)":                              "line 2: an expected answer has no command",
		"00 44 00 00 (90)":                           "line 1: a status has four digits",
		"00 B0 00 00 01 [11\n00 44 00 00 (9000)":     "line 1: the closing ']' is missing",
		"00 44 00 00 (9000":                          "line 1: the closing ')' is missing",
		"00 44 00 00 ]":                              "line 1: ']' closes nothing",
		"00 44 00 00 \\":                             "line 1: the command ends in \\",
		string(bytes.Repeat([]byte{' '}, MaxSize+1)): "at most 4 MiB",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50q: got %v, want %s", text, err, want)
		}
	}
}

func TestCheck(t *testing.T) {
	steps, err := Parse([]byte("\n00 B0 00 00 03 [C1 xx C3] (9xx0)"))
	if err != nil {
		t.Fatal(err)
	}
	for answer, want := range map[string]string{
		"C1 C2 C3 9000": "<nil>",
		"C1 00 C3 9110": "<nil>",
		"6A82":          "line 2: expected status 9XX0, but the card answered: the card has no such application or file (status 6A82)",
		"C1 C2 9000":    "line 2: expected 3 bytes of data, but the card gave 2 (status 9000)",
		"C1 C2 C4 9000": "line 2: the card's data differs from what is expected at byte 3",
	} {
		response, err := apdu.ParseResponse(testkit.Bytes(answer))
		if got := fmt.Sprint(steps[0].Check(response)); err != nil || got != want {
			t.Errorf("%s: got %s, want %s", answer, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range good {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		steps, _ := Parse(file)
		for _, step := range steps {
			if _, err := apdu.ParseCommand(step.Command); step.Line < 1 || err != nil && step.Command != nil {
				t.Errorf("line %d would send %X", step.Line, step.Command)
			}
			_ = step.Check(apdu.Response{Data: file, Status: apdu.OK})
		}
	})
}
