package emv_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"samdesk/domain/emv"
	"samdesk/domain/testkit"
	"samdesk/domain/tlv"
)

func TestEncodeFollowsTheTagsFormat(t *testing.T) {
	for _, c := range []struct {
		tag        tlv.Tag
		text, want string
	}{
		{0x5A, "1234567890123", "1234567890123F"},
		{0x5A, "9999010000000011", "9999010000000011"},
		{0x9F02, "12345", "000000012345"},
		{0x5F34, "1", "01"},
		{0x5F28, "826", "0826"},
		{0x5F24, "291130", "291130"},
		{0x5F20, "A/B", "412F42"},
		{0x5F2D, "en", "656E"},
		{0x57, "1234D2911201", "1234D2911201"},
		{0x57, "12345D2911201", "12345D2911201F"},
		{0xDF01, "c0de", "C0DE"},
	} {
		if got, err := emv.Lookup(c.tag).Encode(c.text); err != nil || fmt.Sprintf("%X", got) != c.want {
			t.Errorf("%s from %q = %X, %v; want %s", c.tag, c.text, got, err, c.want)
		}
	}
}

func TestEncodeNamesWhatIsWrong(t *testing.T) {
	for _, c := range []struct {
		tag        tlv.Tag
		text, want string
	}{
		{0x5A, "12A4", "digits only"},
		{0x5A, strings.Repeat("1", 21), "1 to 10 bytes, not 11"},
		{0x5F34, "100", "length of 1, not 2"},
		{0x5F24, "290230", "a date"},
		{0x5F20, "A", "2 to 26 characters, not 1"},
		{0x5F20, "A\nB", "printable"},
		{0x5F55, "G1", "letters only"},
		{0x5F2D, "e-", "letters and digits"},
		{0x57, "12342911201", "a card number, D"},
		{0x8C, "9F02", "list of tags"},
		{0x90, "", "at least 1"},
		{0xDF01, "ABC", "whole bytes"},
	} {
		if _, err := emv.Lookup(c.tag).Encode(c.text); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s from %q: %v; want %q", c.tag, c.text, err, c.want)
		}
	}
}

func TestTwoDigitYearsEndIn2049(t *testing.T) {
	for year, ok := range map[int]bool{1949: false, 1950: true, 2049: true, 2050: false} {
		day := time.Date(year, 3, 31, 0, 0, 0, 0, time.UTC)
		digits, err := emv.DateDigits(day)
		if (err == nil) != ok {
			t.Errorf("%d: %v", year, err)
		}
		if back, _ := emv.ParseDate(testkit.Bytes(digits)); ok && !back.Equal(day) {
			t.Errorf("%s came back as %s", day, back)
		}
	}
}

func TestDOLCutsAndPadsByFormat(t *testing.T) {
	list, err := emv.ParseDOL(testkit.Bytes("9F0204 5F2A03 5A04 9F3702 9505"))
	if err != nil {
		t.Fatal(err)
	}
	got := list.Fill(map[tlv.Tag][]byte{
		0x9F02: testkit.Bytes("000000012345"), 0x5F2A: {0x08, 0x26}, 0x5A: {0x12, 0x3F}, 0x9F37: {1, 2, 3, 4},
	})
	if want := testkit.Bytes("00012345 000826 123FFFFF 0102 0000000000"); !bytes.Equal(got, want) {
		t.Errorf("got %X, want %X", got, want)
	}
}

func TestAFL(t *testing.T) {
	got, err := emv.ParseAFL(testkit.Bytes("08010201 10030300"))
	if want := []emv.Location{{1, 1, true}, {1, 2, false}, {2, 3, false}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, afl := range []string{"080102", "00010100", "F8010100", "08000100", "08020100", "08010102", "0801FF00 10010100"} {
		if _, err := emv.ParseAFL(testkit.Bytes(afl)); err == nil {
			t.Errorf("%s was accepted", afl)
		}
	}
}

func TestFCPFollowsTableA27(t *testing.T) {
	for want, file := range map[string]emv.File{
		"620B8002020082020421880101":                   {SFI: 1, Size: 512},
		"6214800201FC8205042100FE0288011E8C0407A1C200": {SFI: 30, Size: 508, Records: 2, RecordSize: 254, AccessRules: true},
	} {
		if got, err := file.FCP(); err != nil || fmt.Sprintf("%X", got) != want {
			t.Errorf("%+v = %X, %v", file, got, err)
		}
	}
	for _, file := range []emv.File{{Size: 1}, {SFI: 1}, {SFI: 1, Size: 9, Records: 1}, {SFI: 1, Size: 9, Records: 1, RecordSize: 255}} {
		if _, err := file.FCP(); err == nil {
			t.Errorf("%+v was accepted", file)
		}
	}
}

func TestDecodeNamesAndMasks(t *testing.T) {
	const pan = "9999010000000011"
	record := tlv.Encode(0x70, testkit.Bytes("5A08"+pan+"570E"+pan+"D29112017777 5F2403291130 8202 5800 8E0A0000000000000000 4103"),
		tlv.Encode(0xDF01, testkit.Bytes(pan), []byte(pan)), tlv.Encode(0x5F20, []byte("SAMPLE/ALPHA")), tlv.Encode(0x9F46, []byte{1, 2}))
	want := `70  Record Template
  5A  Application Primary Account Number (PAN): 999901******0011
  57  Track 2 Equivalent Data: 999901******0011, expires 11/29, service code 201
  5F24  Application Expiration Date: 2029-11-30
  82  Application Interchange Profile (AIP): 5800
    SDA
    Cardholder verification
    Terminal risk management
  8E  Cardholder Verification Method (CVM) List: 00000000000000004103
    Plaintext offline PIN: if the terminal supports it; on failure try the next
  DF01: 999901******0011[999901******0011]
  5F20  Cardholder Name: SAMPLE/ALPHA
  9F46  ICC Public Key Certificate: [2 bytes hidden]`
	if got := strings.Join(emv.Lines(emv.Decode(record)), "\n"); got != want {
		t.Errorf("got\n%s", got)
	}
	if broken := emv.Lines(emv.Decode(record[:len(record)-1]))[0]; strings.Contains(broken, "5A08"+pan) {
		t.Errorf("a damaged record shows its card number: %s", broken)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(testkit.Bytes("7018 5A089999010000000011 9404 08010200 8C03 9F0206 8E01 00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, line := range emv.Lines(emv.Decode(data)) {
			if strings.ContainsAny(line, "\n\r\x1b") {
				t.Errorf("a card's bytes reach the screen as control characters: %q", line)
			}
		}
	})
}
