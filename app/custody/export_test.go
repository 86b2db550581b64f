package custody_test

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
	"samdesk/domain/tr31"
)

var usages = []string{"kmc", "transport", "imk-ac", "imk-smi", "imk-smc", "purse", "sam", "kbpk"}

func TestAKeyCrossesToAnotherDeskWithItsUsage(t *testing.T) {
	for _, c := range [][5]string{{"B", "tdes", tdes24, "tdes", tdes16}, {"D", "aes", aes32, "tdes", tdes16}, {"D", "aes", aes32, "aes", aes16}} {
		version, zone, algorithm, value := c[0], c[1:3], c[3], c[4]
		ours, theirs := newDesk(t), newDesk(t)
		ours.ImportKey("zone", "kbpk", zone[0], zone[1])
		theirs.ImportKey("zone", "kbpk", zone[0], zone[1])
		for _, usage := range usages {
			ours.ImportKey(usage, usage, algorithm, value)
			file := filepath.Join(ours.Dir, usage+".txt")
			block := ours.Run("key export", named(usage, "tr31", "zone", "optional", "LB=Staff cards\nKS=00604B", "output", file)).Text
			if saved, err := os.ReadFile(file); err != nil || string(saved) != block+"\n" || !strings.HasPrefix(block, version) {
				t.Fatalf("got %s, and the file has %s, %v", block, saved, err)
			}
			in := named(usage, "tr31", "zone", "value", "\uFEFF "+block[:30]+"\r\n"+block[30:]+"\r\n")
			for _, other := range usages {
				if other != usage {
					theirs.Fails("key import", with(in, "usage", other), "allows the usage "+usage)
				}
			}
			theirs.Fails("key import", with(in, "usage", usage, "algorithm", map[string]string{"tdes": "aes", "aes": "tdes"}[algorithm]), "algorithm "+algorithm)
			theirs.Run("key import", with(in, "usage", usage))
			if got, want := generations(t, theirs, usage)[0], generations(t, ours, usage)[0]; got.KCV != want.KCV {
				t.Errorf("%s: got %v, want %v", usage, got, want)
			}
			if onward := theirs.Run("key export", named(usage, "tr31", "zone")).Text; !strings.Contains(onward, "LB0FStaff cardsKS0A00604B") {
				t.Errorf("the optional blocks were lost: %s", onward)
			}
		}
		ours.NeverShown(value, zone[1])
		theirs.NeverShown(value, zone[1])
	}
}

func TestOutsideBlocksAreImportedOnlyForWhatTheyAllow(t *testing.T) {
	type vector struct {
		Name, KBPK, Key string
		Block           string `json:"key_block"`
	}
	d := newDesk(t)
	for _, v := range testkit.Vectors[vector](t, "tr31") {
		algorithm := map[byte]string{'D': "aes"}[v.Block[0]]
		d.ImportKey("zone-"+v.Name, "kbpk", cmp.Or(algorithm, "tdes"), v.KBPK)
		in := named(v.Name, "tr31", "zone-"+v.Name, "value", v.Block)
		d.Fails("key import", with(in, "usage", "kmc"), "TR-31 usage "+v.Block[5:7])
		usage := map[string]string{"K0": "transport", "B0": "sam", "D0": "sam", "M3": "sam"}[v.Block[5:7]]
		if verifyOnly := v.Block[8] == 'V'; usage == "" || verifyOnly {
			d.Fails("key import", with(in, "usage", "sam"), "Nothing was saved", "with the usage other")
			usage = keyring.Other
		}
		d.Run("key unwrap", with(in, "usage", usage))
		key, info, err := keyring.OpenSecret(d.Desk, v.Name, usage, keyring.Current)
		if err != nil || fmt.Sprintf("%X", key.Bytes()) != v.Key || info.NotExportable != (v.Block[11] == 'N') {
			t.Errorf("%s: got %v, %v", v.Name, info, err)
		}
	}
}

// block wraps a key under aes32, as another system would.
func block(t *testing.T, usage string, mode byte, version, value string) string {
	t.Helper()
	header := tr31.Header{Usage: usage, Mode: mode, KeyVersion: version, Exportability: tr31.Exportable}
	text, err := tr31.Wrap(testkit.Random(1), keys.Must(keys.AES, testkit.Bytes(aes32)), header, keys.Must(keys.TDES, testkit.Bytes(value)))
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestAKeyNeverLeavesUnlessItMay(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("zone", "kbpk", "aes", aes32)
	d.ImportKey("weak", "kbpk", "tdes", tdes16)
	d.ImportKey("single", "kbpk", "tdes", tdes24[:16]+tdes24[:16])
	d.ImportKey("strong", "kmc", "aes", aes16)
	d.ImportKey("imk", "imk-ac", "tdes", tdes16)
	d.Fails("key export", named("strong"), "required")
	d.Fails("key export", named("strong", "tr31", "weak"), "weaker")
	d.Fails("key export", named("imk", "tr31", "single"), "weaker")
	d.Fails("key export", named("imk", "tr31", "strong"), "has the usage kmc and cannot be used as kbpk")
	d.Fails("key export", named("imk", "tr31", "none"), `no key named "none"`)
	d.Fails("key export", named("imk", "tr31", aes32), "looks like a key's value")
	d.NeverShown(aes32)
	d.Fails("key export", named("zone", "tr31", "zone"), "itself")
	d.Fails("key export", named("imk", "tr31", "zone", "optional", "label"), "LB=")

	final := d.Run("key export", named("strong", "tr31", "zone", "final", app.On)).Text
	d.Run("key import", named("copy", "usage", "kmc", "tr31", "zone", "value", final))
	d.Fails("key export", named("copy", "tr31", "zone"), "not exportable")
	d.Run("key rotate", named("copy"))
	d.Fails("key export", named("copy", "tr31", "zone"), "not exportable")
	d.Run("key generate", named("kept", "usage", "kmc", "algorithm", "aes", "not-exportable", app.On))
	d.Fails("key export", named("kept", "tr31", "zone"), "not exportable")
	d.Run("key state", named("imk", "state", "retired"))
	d.Fails("key export", named("imk", "tr31", "zone", "generation", "1"), "retired")

	exports := 0
	for _, entry := range d.History() {
		if entry.Kind == "key.exported" {
			exports++
		}
	}
	if exports != 1 {
		t.Errorf("history has %d exports", exports)
	}
}

func TestABlocksModeIsKept(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("zone", "kbpk", "aes", aes32)
	d.ImportKey("imk", "imk-ac", "tdes", tdes16)
	unwrap := func(name, usage, block string) app.Values {
		return named(name, "usage", usage, "tr31", "zone", "value", block)
	}
	d.Fails("key import", unwrap("k", "imk-ac", block(t, "E0", 'E', "00", tdes16)), "mode of use is E")
	d.Fails("key import", unwrap("k", "imk-ac", block(t, "E0", 'X', "c1", tdes16)), "component")

	d.Run("key import", unwrap("in", "kbpk", block(t, "K1", 'D', "00", tdes24)))
	d.Run("key import", unwrap("out", "kbpk", block(t, "K1", 'E', "00", tdes24)))
	d.Fails("key export", named("imk", "tr31", "in"), "only to decrypt")
	sent := unwrap("k", "imk-ac", d.Run("key export", named("imk", "tr31", "out")).Text)
	d.Fails("key import", with(sent, "tr31", "out"), "only to encrypt")
	d.Run("key import", with(sent, "tr31", "in"))

	d.Run("key import", unwrap("tk", "transport", block(t, "K0", 'E', "07", tdes16)))
	key, _, err := keyring.Open(d.Desk, "tk", keyring.Transport, keyring.Current)
	if err != nil {
		t.Fatal(err)
	}
	encrypted, err := key.Encrypt(make([]byte, 8))
	if _, refused := key.Decrypt(encrypted); err != nil || refused == nil {
		t.Errorf("an encrypt-only key gives %v and %v", err, refused)
	}
	if onward := d.Run("key export", named("tk", "tr31", "zone")).Text; onward[5:12] != "K0TE07E" {
		t.Errorf("it left as %s", onward[:16])
	}
}

func TestAKeyThatNoJobUsesIsKeptAndPassedOn(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("zone", "kbpk", "aes", aes32)
	d.Run("key import", named("pin", "usage", "other", "tr31", "zone", "value", block(t, "P0", 'E', "12", tdes16)))
	if onward := d.Run("key export", named("pin", "tr31", "zone")).Text; onward[5:12] != "P0TE12E" {
		t.Errorf("it left as %s", onward[:16])
	}
	if _, _, err := keyring.Open(d.Desk, "pin", keyring.Transport, keyring.Current); err == nil {
		t.Error("a PIN key was opened as a transport key")
	}
	d.Fails("key rotate", named("pin"), "only kept here")
	d.Fails("key import", named("clear", "usage", "other", "algorithm", "tdes", "value", tdes16), "only from a key block")
}

func TestBadBlocksSaveNothing(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("zone", "kbpk", "aes", aes32)
	d.ImportKey("other", "kbpk", "aes", aes16)
	d.ImportKey("des", "kbpk", "tdes", tdes24)
	good := block(t, "E0", 'X', "00", tdes16)
	in := named("k", "usage", "imk-ac", "tr31", "zone", "value", good)
	d.Fails("key import", with(in, "tr31", "other"), "another protection key")
	d.Fails("key import", with(in, "tr31", "des"), "version D")
	d.Fails("key import", with(in, "value", strings.Replace(good, "E0TX", "E5TX", 1), "usage", "kmc"), "changed")
	d.Fails("key import", with(in, "value", good[:len(good)-2]), "all of it")
	d.Fails("key import", with(in, "value", aes16), "malformed")
	d.Fails("key import", with(in, "kcv", "000000"), "check value")
	d.Fails("key import", with(in, "tr31", "", "algorithm", "tdes"), "Name its protection key")
	d.NeverShown(aes16[:8])

	// A block that was on its way while the protection key was rotated.
	d.Run("key rotate", named("zone"))
	d.Run("key import", in)
}

func TestATrainingKeyStaysOutOfARealVault(t *testing.T) {
	practice, desk := newDesk(t), newDesk(t)
	practice.Training = true
	for _, d := range []*apptest.Desk{practice, desk} {
		d.ImportKey("zone", "kbpk", "aes", aes32)
	}
	practice.ImportKey("imk", "imk-ac", "tdes", tdes16)
	in := named("k", "usage", "imk-ac", "tr31", "zone", "value", practice.Run("key export", named("imk", "tr31", "zone")).Text)
	desk.Fails("key import", in, "training desk")
	practice.Run("key import", in)
	practice.Run("key export", named("k", "tr31", "zone"))
}
