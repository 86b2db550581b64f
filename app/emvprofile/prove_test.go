package emvprofile_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"samdesk/app/emvprofile"
	"samdesk/domain/apdu"
	"samdesk/domain/cps"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

const withProof = "[[application]]\nprove = true"

// swapForms puts the card's key in plain form and the PIN key in CRT form.
var swapForms = []string{`"8102"`, `"8101"`, `"8104"`, `"8103"`, `id = "820`, `id = "830`}

func TestCardsAreIssuedAndProven(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("long", "imk-ac", "aes", masterAC+masterAC)
	for name, c := range map[string]struct {
		text  string
		shown []string
	}{
		"staff":            {sample(t, staff, "[[application]]", withProof), []string{"neither SDA nor DDA", "accepted in plaintext", "ARQC matches"}},
		"PIN format 0":     {sample(t, staff, "[[application]]", withProof, "format = 1", "format = 0"), []string{"accepted in plaintext"}},
		"PIN format 2":     {sample(t, staff, "[[application]]", withProof, "format = 1", "format = 2"), []string{"accepted in plaintext"}},
		"last try":         {sample(t, staff, "[[application]]", withProof, "0303", "0101"), []string{"only one try"}},
		"SDA":              {sample(t, "sda-card.toml"), []string{"certificate, SDA", "accepted the ARPC", "1PAY.SYS.DDF01 leads to [F053414D4445534B02]"}},
		"DDA":              {sample(t, "dda-card.toml"), []string{"card's certificate, DDA", "accepted enciphered", "accepted the ARPC", "2PAY.SYS.DDF01 leads"}},
		"other forms":      {sample(t, "dda-card.toml", append(swapForms, "q-inverse", "p-inverse", "= 3", "= 65537", "= 1024", "= 520")...), []string{"DDA", "enciphered"}},
		"signed remainder": {sample(t, "dda-card.toml", `"9F48=auto",`, "", `"9F4A=82",`, `"9F48=auto",`), []string{"DDA"}},
		"AES":              {sample(t, "aes-card.toml"), []string{"accepted in plaintext", "accepted the ARPC"}},
		"AES-256":          {sample(t, "aes-card.toml", `"imk-ac-aes", "imk-smi-aes", "imk-smc-aes"`, `"long"`, "82=1800", "82=1C00", "8D=9108", "8D="), []string{"accepted the ARPC"}},
		"skipped": {
			sample(t, "sda-card.toml", "issuer_key", "skip_checks = [\"authentication\", \"pin\", \"cryptogram\"]\nissuer_key"),
			[]string{"authentication not checked", "PIN not checked", "Cryptogram not checked"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := open(t, d, c.text)
			row := alpha(p.Profile, "pin", "580246")
			card := issue(t, p, row)
			before, _ := card.Stored(p.AIDs()[0])
			tries := bytes.Clone(before[0x9010])
			facts, err := p.Prove(card, row)
			if err != nil {
				t.Fatal(err)
			}
			wantError(t, fmt.Errorf("%v", facts), c.shown...)
			if after, _ := card.Stored(p.AIDs()[0]); !bytes.Equal(after[0x9010], tries) || !bytes.Contains(after[0x3000], testkit.Bytes("9F36020001")) {
				t.Errorf("the proof left PIN tries %X and counters %X", after[0x9010], after[0x3000])
			}
		})
	}
}

func flip(id cps.ID, fromEnd int) func(map[cps.ID][]byte) {
	return func(dgis map[cps.ID][]byte) { dgis[id][len(dgis[id])-fromEnd] ^= 0x10 }
}

func replace(id cps.ID, old, with string) func(map[cps.ID][]byte) {
	return func(dgis map[cps.ID][]byte) {
		dgis[id] = bytes.Replace(dgis[id], testkit.Bytes(old), testkit.Bytes(with), 1)
	}
}

func TestAWrongCardFailsItsProof(t *testing.T) {
	d := newDesk(t)
	sda, dda := open(t, d, sample(t, "sda-card.toml")), open(t, d, sample(t, "dda-card.toml"))
	otherKey := func(dgis map[cps.ID][]byte) {
		dgis[0x8000][0] ^= 0x30
		copy(dgis[0x9000], must(keys.KCV(keys.Must(keys.TDES, dgis[0x8000][:16]))))
	}
	for _, c := range []struct {
		dynamic bool
		tamper  func(map[cps.ID][]byte)
		want    string
	}{
		{false, replace(0x0101, "9F0702FF00", "9F0702FE00"), "signed static data is wrong: it was signed over other data"},
		{false, replace(0x9104, "5C00", "5800"), "signed over other data"},
		{false, replace(0x0101, alphaPAN, "9999010000000029"), "another card number"},
		{false, replace(0x0101, "291130", "261130"), "expired on 2026-11-30"},
		{false, replace(0x0102, "5F20", "5F24"), "tag 5F24 (Application Expiration Date) twice"},
		{false, replace(0x0202, "8F0101", "8F0102"), "CA key 02 of F053414D44"},
		{false, replace(0x9104, "10010300", "10010400"), "record 4 of file 2"},
		{false, flip(0x0201, 1), "issuer's certificate is wrong"},
		{false, replace(0x8010, "140420", "140421"), "did not accept its own PIN"},
		{false, replace(0x9010, "0303", "0003"), "PIN is blocked"},
		{false, otherKey, "cryptogram does not match"},
		{true, replace(0x0101, "9F0702FF00", "9F0702FE00"), "card's certificate is wrong"},
		{true, replace(0x0202, "9F49039F3704", "9F49039F0204"), "DDOL does not ask"},
		{true, flip(0x8201, 1), "dynamic signature is wrong"},
		{true, flip(0x8102, 1), "did not accept its own PIN"},
	} {
		p := map[bool]*emvprofile.Preparer{false: sda, true: dda}[c.dynamic]
		row := alpha(p.Profile)
		card := &counter{Card: issue(t, p, row, c.tamper)}
		_, err := p.Prove(card, row)
		wantError(t, err, c.want)
		if card.verifies > 1 || err != nil && strings.Contains(err.Error(), alphaPAN) {
			t.Errorf("%d PINs were presented before: %v", card.verifies, err)
		}
	}
}

// counter counts VERIFY commands.
type counter struct {
	apdu.Card
	verifies int
}

func (c *counter) Transmit(command []byte) ([]byte, error) {
	if command[1] == 0x20 {
		c.verifies++
	}
	return c.Card.Transmit(command)
}

func TestADirectoryThatLeadsNowhereFailsItsProof(t *testing.T) {
	p := open(t, newDesk(t), sample(t, "sda-card.toml", "4F=F053414D4445534B02", "4F=F053414D4445534B09"))
	row := alpha(p.Profile)
	_, err := p.Prove(issue(t, p, row), row)
	wantError(t, err, "lists F053414D4445534B09")
}

// garbler replaces the data of one answer.
type garbler struct {
	apdu.Card
	at   int
	data []byte
}

func (g *garbler) Transmit(command []byte) ([]byte, error) {
	answer, err := g.Card.Transmit(command)
	if g.at--; g.at == -1 {
		return append(bytes.Clone(g.data), 0x90, 0x00), nil
	}
	return answer, err
}

func FuzzProofOfAGarbledCard(f *testing.F) {
	p := open(f, newDesk(f), sample(f, "dda-card.toml", "_bits = 1024", "_bits = 512"))
	row := alpha(p.Profile)
	card := issue(f, p, row)
	state := must(card.MarshalBinary())
	for at := range 20 {
		for _, data := range []string{"", "7000", "7700", "8001FF", "6F04A5028800", "80063800FFFFFFFF"} {
			f.Add(at, testkit.Bytes(data))
		}
	}
	f.Fuzz(func(t *testing.T, at int, data []byte) {
		if err := card.UnmarshalBinary(state); err != nil {
			t.Fatal(err)
		}
		watched := &counter{Card: &garbler{card, at, data}}
		if _, err := p.Prove(watched, row); watched.verifies > 1 || at < 0 && err != nil {
			t.Errorf("%d PINs were presented: %v", watched.verifies, err)
		}
	})
}
