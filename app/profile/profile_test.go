package profile_test

import (
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"samdesk/app/profile"
)

const sample = `kind = "test" # [[not.a.table]]
name = "A = [b]"

[columns]
zeta = { max = 1 }
"al pha" = { max = 2 }

[[application]]
aid = "F0 01"
[[application.dgi]]
tlv = ["a,]", """b
b""",
  'c\', # why
]

[[application]]
aid = "F002"
[[application.dgi]]
tlv = []
[[application.dgi]]
level = "03"
last = true
`

type sampleProfile struct {
	Columns map[string]struct {
		Max uint8 `toml:"max"`
	} `toml:"columns"`
	Applications []struct {
		AID  profile.Hex `toml:"aid"`
		DGIs []struct {
			TLV   []string      `toml:"tlv"`
			Level *profile.Byte `toml:"level"`
			Last  bool          `toml:"last"`
		} `toml:"dgi"`
	} `toml:"application"`
}

func load(text string) (*profile.Document, sampleProfile, error) {
	var into sampleProfile
	document, err := profile.Parse("p.toml", []byte(text))
	if err == nil {
		err = profile.Decode(document, &into)
	}
	return document, into, err
}

func TestValuesAndTheirLines(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample)
	for _, text := range []string{sample, "\uFEFF" + strings.ReplaceAll(sample, "\n", "\r\n"), wide} {
		document, got, err := load(text)
		if err != nil {
			t.Fatal(err)
		}
		if document.Name != "A = [b]" || got.Applications[0].AID[1] != 1 || *got.Applications[1].DGIs[1].Level != 3 || got.Columns["al pha"].Max != 2 {
			t.Errorf("decoded %+v", got)
		}
		if order := document.Order("columns"); !reflect.DeepEqual(order, []string{"zeta", "al pha"}) {
			t.Errorf("Order = %q", order)
		}
		for path, want := range map[string]int{
			"columns.al pha.max": 6, "application.0.aid": 9, "application.0.dgi.0.tlv.1": 11, "application.0.dgi.0.tlv.2": 13,
			"application.1.dgi.1.level": 21, "application.1.dgi.1.absent": 20, "absent": 1,
		} {
			if line := document.Line(path); line != want {
				t.Errorf("%s is on line %d, want %d", path, line, want)
			}
		}
	}
}

func TestEachFaultHasItsLine(t *testing.T) {
	for _, c := range []struct{ old, replacement, want string }{
		{`aid = "F0 01"`, `aid = "F0 0"`, `line 9: application.aid: "F0 0" is not hex`},
		{`aid = "F0 01"`, `AID = "F001"`, `line 9: application.AID: unknown key "AID"; the keys here are aid, dgi`},
		{`level = "03"`, `level = 3`, "line 21: application.dgi.level: this must be text in quotes"},
		{`last = true`, `last = "yes"`, "line 22: application.dgi.last: this must be true or false"},
		{`max = 1`, `max = "1"`, "line 5: columns.zeta.max: this must be a whole number"},
		{`max = 1`, `max = 256`, "line 5: columns.zeta.max: 256 is out of range"},
		{`zeta = { max = 1 }`, `zeta = 1`, "line 5: columns.zeta: this must be a single table"},
		{`tlv = []`, `tlv = "a"`, "line 19: application.dgi.tlv: this must be a list"},
		{`'c\',`, `7,`, "line 13: application.dgi.tlv: this must be text"},
		{`[columns]`, `[colums]`, `line 4: colums: unknown key`},
		{`aid = "F002"`, `aid = "F002`, "line 17"},
		{`kind = "test"`, ``, "line 1: kind: a profile needs this"},
		{`"A = [b]"`, "\"\xE9\"", "line 2: the text is not UTF-8"},
		{`tlv = []`, "tlv = " + strings.Repeat("[", 100_000), "line 19: values are nested more than 16 deep"},
		{`last = true`, "[" + strings.Repeat("k", 100_000) + "]", "keys of more than 256 bytes"},
		{`last = true`, "#" + strings.Repeat(" ", profile.MaxSize), "larger than"},
	} {
		if _, _, err := load(strings.Replace(sample, c.old, c.replacement, 1)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.30s: got %v, want %s", c.replacement, err, c.want)
		}
	}
}

func TestAllFaultsAreReportedInOrder(t *testing.T) {
	_, _, err := load(strings.NewReplacer("last", "lost", "max = 1", "min = 1").Replace(sample))
	var first *profile.Error
	if !errors.As(err, &first) || first.Line != 5 || !strings.Contains(err.Error(), "\np.toml, line 22") {
		t.Errorf("got %v", err)
	}
}

func FuzzProfile(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		var fault *profile.Error
		if _, _, err := load(text); errors.As(err, &fault) && (fault.Line < 0 || fault.Line > len(text)+1) {
			t.Fatalf("line %d is not in the text", fault.Line)
		}
	})
}

func TestOnlyAPlainFileIsRead(t *testing.T) {
	if _, err := profile.Read(os.DevNull); err == nil || !strings.Contains(err.Error(), "not a plain file") {
		t.Errorf("got %v", err)
	}
}
