package terminal_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
	"samdesk/domain/emv/terminal"
	"samdesk/domain/testkit"
	"samdesk/domain/tlv"
)

// script is a card that knows some commands by their first bytes. It is
// removed after so many, if that is set.
type script struct {
	apdu.Card
	answers map[string][]byte
	sent    []string
	leaves  int
}

func (s *script) Transmit(command []byte) ([]byte, error) {
	text := fmt.Sprintf("%X", command)
	if s.sent = append(s.sent, text); len(s.sent) == s.leaves {
		return nil, apdu.ErrRemoved
	}
	for prefix, answer := range s.answers {
		if strings.HasPrefix(text, prefix) {
			return append(bytes.Clone(answer), 0x90, 0x00), nil
		}
	}
	return []byte{0x6A, 0x82}, nil
}

type chain struct {
	PAN       string
	RID, SDAD testkit.Hex
	Index     testkit.Hex `json:"ca_index"`
	Modulus   testkit.Hex `json:"ca_modulus"`
	Issuer    testkit.Hex `json:"issuer_certificate"`
	Remainder testkit.Hex `json:"issuer_remainder"`
	Card      testkit.Hex `json:"icc_certificate"`
	Static    testkit.Hex `json:"static_data"`
	Challenge testkit.Hex `json:"terminal_dynamic_data"`
}

// outsideCard replays the one outside chain that comes with its static data. It
// answers in format 1, which our own virtual card does not for GPO.
func outsideCard(t *testing.T) (*script, terminal.Proof) {
	t.Helper()
	all := testkit.Vectors[chain](t, "emv_rsa")
	v := all[slices.IndexFunc(all, func(c chain) bool { return c.Static != nil })]
	aid, three := append(bytes.Clone(v.RID), 0x12, 0x34), []byte{3}
	record, aip := v.Static[:len(v.Static)-2], v.Static[len(v.Static)-2:]
	card := &script{answers: map[string][]byte{
		fmt.Sprintf("00A404000E%X", emv.PPSE): tlv.Encode(0x6F, tlv.Encode(0xA5, tlv.Encode(0xBF0C, tlv.Encode(0x61, tlv.Encode(0x4F, aid))))),
		fmt.Sprintf("00A4040007%X", aid):      tlv.Encode(0x6F, tlv.Encode(0x84, aid), tlv.Encode(0xA5, tlv.Encode(0x50, []byte("OUTSIDE")))),

		"80A8":     tlv.Encode(0x80, aip, testkit.Bytes("08010101 10010200")),
		"00B2010C": tlv.Encode(0x70, record),
		"00B20114": tlv.Encode(0x70, tlv.Encode(0x8F, v.Index), tlv.Encode(0x90, v.Issuer), tlv.Encode(0x92, v.Remainder), tlv.Encode(0x9F32, three)),
		"00B20214": tlv.Encode(0x70, tlv.Encode(0x9F46, v.Card), tlv.Encode(0x9F47, three), testkit.Bytes("8C039F3704 8D028A02")),
		"0088":     tlv.Encode(0x80, v.SDAD),
	}}
	return card, terminal.Proof{
		AID: aid, PAN: v.PAN, Authorities: []pki.Authority{{RID: v.RID, Index: v.Index[0], Key: pki.PublicKey{Modulus: v.Modulus, Exponent: three}}},
		Now: time.Date(2018, 1, 1, 0, 0, 0, 0, time.UTC), Random: bytes.NewReader(v.Challenge),
	}
}

func TestAnOutsideCardPassesDDA(t *testing.T) {
	card, proof := outsideCard(t)
	findings, err := terminal.Prove(card, proof)
	if err != nil || !strings.Contains(fmt.Sprint(findings), "the issuer's certificate, the card's certificate, DDA") {
		t.Errorf("%v, %v", findings, err)
	}
}

func TestAReplayedSignatureFailsDDA(t *testing.T) {
	card, proof := outsideCard(t)
	proof.Random = testkit.Random(1)
	if _, err := terminal.Prove(card, proof); !errors.Is(err, pki.ErrWrongData) {
		t.Error(err)
	}
}

func TestInspectFollowsTheDirectoryAndOnlyReads(t *testing.T) {
	card, proof := outsideCard(t)
	nodes, err := terminal.Inspect(card, terminal.Inspection{})
	text := strings.Join(emv.Lines(nodes), "\n")
	for _, want := range []string{"2PAY.SYS.DDF01", "Application Label: OUTSIDE", "Record 2 of file 2", "123456******5608", "2018-11-30", "Enciphered offline PIN"} {
		if err != nil || !strings.Contains(text, want) || strings.Contains(text, proof.PAN) {
			t.Fatalf("%q is missing, or the number shows: %v\n%s", want, err, text)
		}
	}
	for _, command := range card.sent {
		if !slices.Contains([]string{"A4", "B2", "CA"}, command[2:4]) {
			t.Errorf("it sent %s", command)
		}
	}
}

func TestInspectReportsARemovedCard(t *testing.T) {
	card, proof := outsideCard(t)
	in := terminal.Inspection{Transaction: true, Now: proof.Now, Random: testkit.Random(1)}
	if nodes, err := terminal.Inspect(card, in); err != nil || !strings.Contains(strings.Join(emv.Lines(nodes), "\n"), "Record 1 of file 1: signed") {
		t.Fatalf("the AFL is not shown: %v", err)
	}
	for n := range card.sent {
		if _, err := terminal.Inspect(&script{answers: card.answers, leaves: n + 1}, in); !errors.Is(err, apdu.ErrRemoved) {
			t.Errorf("removed at command %d: %v", n+1, err)
		}
	}
}

func FuzzInspectACardThatAlwaysSaysTheSame(f *testing.F) {
	f.Add(testkit.Bytes("6F0B A509 4F05A000000003 5000"))
	f.Add(testkit.Bytes("6F08 A506 9F38039F0206"))
	f.Fuzz(func(t *testing.T, answer []byte) {
		card := &script{answers: map[string][]byte{"00A4": answer, "80": answer, "00B201": answer}}
		in := terminal.Inspection{Transaction: true, Now: time.Unix(0, 0), Random: testkit.Random(1)}
		if nodes, err := terminal.Inspect(card, in); len(nodes) > terminal.MaxApplications || err != nil && !errors.Is(err, apdu.ErrMalformed) && len(answer) < 256 {
			t.Errorf("%d applications, %v", len(nodes), err)
		}
	})
}
