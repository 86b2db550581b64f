package emvinspect_test

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/emvprofile"
	"samdesk/app/internal/emvcps"
	"samdesk/app/internal/emvinspect"
	"samdesk/app/internal/emvpki"
	"samdesk/app/readers"
	"samdesk/app/readers/pcsctest"
	"samdesk/domain/cps/sim"
	"samdesk/domain/emv"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

func modules() []app.Module {
	return []app.Module{emvpki.Module(), emvinspect.Module(), emvcps.Module()}
}

// stock gives a desk the ready profiles and their keys, and returns the files.
func stock(d *apptest.Desk) map[string]string {
	d.Now = func() time.Time { return time.Date(2027, 1, 15, 12, 0, 0, 0, time.UTC) }
	d.Request.Trace = true
	for _, usage := range append(emvprofile.MasterUsages(), "kmc") {
		d.ImportKey(usage, usage, "tdes", apptest.TestKey)
		d.ImportKey(usage+"-aes", usage, "aes", apptest.TestKey)
	}
	d.Run("emv ca create", app.Values{"name": "ca", "rid": "F053414D44", "index": "01"})
	d.Run("emv issuer create", app.Values{"name": "issuer", "bin": "999901", "expiry": "2035-12"})
	d.Run("emv issuer certify", app.Values{"name": "issuer", "ca": "ca"})
	files := map[string]string{}
	for _, sample := range emvprofile.Samples() {
		files[sample.Name] = d.File(sample.Name, string(sample.Data))
	}
	return files
}

func inspect(t *testing.T, d *apptest.Desk, in app.Values, wanted ...string) {
	t.Helper()
	found := apptest.Decode[struct{ Applications []emv.Node }](t, d.Run("emv inspect", in))
	text := strings.Join(emv.Lines(found.Applications), "\n")
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from\n%s", want, text)
		}
	}
}

// The keys have their greatest lengths here, so that the longest records and
// answers pass through a real reader.
func TestReadyProfilesAreIssuedProvenAndInspectedThroughPCSC(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	d := apptest.NewOn(t, readers.PCSC(), modules()...)
	files, reader := stock(d), daemon.Readers()[0]
	for i, c := range []struct {
		profile, proof, shown string
		config                sim.Config
	}{
		{"sda-card.toml", "certificate, SDA", "Signed Static Application Data", sim.Config{}},
		{"dda-card.toml", "accepted enciphered", "ICC Public Key Certificate: [247 bytes hidden]", sim.Config{T0: true}},
		{"aes-card.toml", "accepted the ARPC", "AES CARD", sim.Config{KMC: keys.Must(keys.AES, []byte(sim.TestKey))}},
	} {
		daemon.Insert(reader, sim.New(c.config, testkit.Random(uint64(i))))
		d.Run("issue", app.Values{"profile": files[c.profile], "input": files["staff.csv"], "reader": reader, "count": "1"})
		if history := fmt.Sprint(d.History()); !strings.Contains(history, c.proof) {
			t.Errorf("%s: history lacks %q:\n%s", c.profile, c.proof, history)
		}
		inspect(t, d, app.Values{"reader": reader}, c.shown, emv.PSE, "(ATC): 0001", "PIN Try Counter: 03", "service code 201")
		daemon.Remove(reader)
	}
	d.NeverShown("9999010000000011", "9999010000000029", "9999010000000037", "240420FFFFFFFFFF", "26580246FFFFFFFF")
}

func TestTheInspectorNeedsNoVaultAndChangesNothing(t *testing.T) {
	d := apptest.New(t, modules()...)
	files, card := stock(d), sim.New(sim.Config{}, testkit.Random(1))
	d.Insert(apptest.Card, card)
	if result := d.Run("emv inspect", app.Values{"reader": apptest.Card}); result.Headline != "0 EMV applications found" {
		t.Errorf("a blank card: %s", result.Headline)
	}
	staff, err := os.ReadFile(files["staff-card.toml"])
	if err != nil {
		t.Fatal(err)
	}
	text := strings.ReplaceAll(string(staff), "F053414D4445534B01", "F000000001")
	d.Run("issue", app.Values{"profile": d.File("own.toml", text), "input": files["staff.csv"], "reader": apptest.Card, "count": "1"})
	before, _ := card.MarshalBinary()

	vault := d.Vault
	d.Vault = nil
	defer func() { d.Vault = vault }()
	in := app.Values{"reader": apptest.Card, "aid": "F0 00 00 00 01"}
	inspect(t, d, in, "STAFF CARD", "999901******0011", "Cardholder Name: SAMPLE/ALPHA", "Plaintext offline PIN", "(ATC): 0000")
	if after, _ := card.MarshalBinary(); !bytes.Equal(before, after) {
		t.Error("the card changed")
	}
	in["transaction"] = app.On
	inspect(t, d, in, "(AIP): 1800", "(ATC): 0001")
	d.Fails("emv inspect", app.Values{"reader": apptest.Card, "aid": "F0"}, "5 to 16")
}
