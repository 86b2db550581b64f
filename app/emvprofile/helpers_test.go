package emvprofile_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/emvprofile"
	"samdesk/app/internal/emvpki"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/apdu"
	"samdesk/domain/cps"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
	"samdesk/domain/testkit"
)

const (
	masterAC = "0123456789ABCDEFFEDCBA9876543210"
	alphaPAN = "9999010000000011"
)

func must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}

// sample returns a ready profile with each old text replaced by the new one
// that follows it.
func sample(tb testing.TB, name string, changes ...string) string {
	tb.Helper()
	all := emvprofile.Samples()
	text := string(all[slices.IndexFunc(all, func(s app.Sample) bool { return s.Name == name })].Data)
	for pair := range slices.Chunk(changes, 2) {
		if !strings.Contains(text, pair[0]) {
			tb.Fatalf("%s has no %q", name, pair[0])
		}
		text = strings.ReplaceAll(text, pair[0], pair[1])
	}
	return text
}

func tryLoad(text string) (*emvprofile.Profile, error) {
	doc, err := profile.Parse("card.toml", []byte(text))
	if err != nil {
		return nil, err
	}
	return emvprofile.Load(doc)
}

func load(tb testing.TB, text string) *emvprofile.Profile {
	tb.Helper()
	p, err := tryLoad(text)
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

// alpha is the first sample cardholder, with further cells as names and values.
func alpha(p *emvprofile.Profile, more ...string) list.Row {
	cells := map[string]string{"pan": alphaPAN, "name": "SAMPLE/ALPHA", "expiry": "2029-11-30", "pin": "0420"}
	for pair := range slices.Chunk(more, 2) {
		cells[pair[0]] = pair[1]
	}
	return must(list.NewRow(p.Columns(), cells))
}

// newDesk has the keys that the ready profiles name.
func newDesk(tb testing.TB) *apptest.Desk {
	tb.Helper()
	d := apptest.New(tb, emvpki.Module())
	d.Now = func() time.Time { return time.Date(2027, 1, 15, 12, 0, 0, 0, time.UTC) }
	for i, usage := range emvprofile.MasterUsages() {
		value := masterAC[2*i:] + masterAC[:2*i]
		d.ImportKey(usage, usage, "tdes", value)
		d.ImportKey(usage+"-aes", usage, "aes", value)
	}
	d.Run("emv ca create", app.Values{"name": "ca", "rid": "F053414D44", "index": "01", "bits": "1152"})
	d.Run("emv issuer create", app.Values{"name": "issuer", "bin": "999901", "expiry": "2035-12", "bits": "1024"})
	d.Run("emv issuer certify", app.Values{"name": "issuer", "ca": "ca"})
	return d
}

func open(tb testing.TB, d *apptest.Desk, text string) *emvprofile.Preparer {
	tb.Helper()
	prep, err := load(tb, text).Open(d.Desk)
	if err != nil {
		tb.Fatal(err)
	}
	return prep
}

func blankCard(p *emvprofile.Preparer) (*sim.Card, keys.Secret) {
	kmc := keys.Must(keys.TDES, []byte(sim.TestKey))
	if strings.HasSuffix(p.Channel.KMC, "-aes") {
		kmc = keys.Must(keys.AES, []byte(sim.TestKey))
	}
	return sim.New(sim.Config{KMC: kmc}, testkit.Random(1)), kmc
}

func personalise(tb testing.TB, p *emvprofile.Preparer, card apdu.Card, kmc keys.Key, prepared cps.Card) {
	tb.Helper()
	device := cps.Device{
		Channel: p.Channel, Cipher: kmc.Algorithm(), Random: testkit.Random(2),
		Keys: func(h scp.Hello) (scp.Keys, error) { return p.Channel.Scheme.Derive(kmc, h.KeyData) },
	}
	if _, err := device.Personalise(card, must(prepared.Indirect(p.Channel.Level))); err != nil {
		tb.Fatal(err)
	}
}

// issue personalises a virtual card, after tamper has had its way with the
// first application's DGIs.
func issue(tb testing.TB, p *emvprofile.Preparer, row list.Row, tamper ...func(map[cps.ID][]byte)) *sim.Card {
	tb.Helper()
	if err := p.CheckRow(row); err != nil {
		tb.Fatal(err)
	}
	prepared := must(p.Prepare(row))
	dgis := byID(prepared.Applications[0])
	for _, change := range tamper {
		change(dgis)
	}
	for i, dgi := range prepared.Applications[0].DGIs {
		prepared.Applications[0].DGIs[i].Data = dgis[dgi.ID]
	}
	card, kmc := blankCard(p)
	personalise(tb, p, card, kmc, prepared)
	return card
}

func byID(a cps.Application) map[cps.ID][]byte {
	dgis := map[cps.ID][]byte{}
	for _, dgi := range a.DGIs {
		dgis[dgi.ID] = slices.Clone(dgi.Data)
	}
	return dgis
}

func wantError(tb testing.TB, err error, words ...string) {
	tb.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			tb.Errorf("the error lacks %q: %v", word, err)
		}
	}
}
