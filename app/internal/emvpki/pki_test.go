package emvpki_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/internal/emvpki"
	"samdesk/domain/emv/pki"
	"samdesk/domain/testkit"
)

func must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}

func newDesk(t *testing.T) *apptest.Desk {
	t.Helper()
	d := apptest.New(t, emvpki.Module())
	d.Now = func() time.Time { return time.Date(2027, 1, 15, 0, 0, 0, 0, time.UTC) }
	return d
}

func createCA(d *apptest.Desk) {
	d.Run("emv ca create", app.Values{"name": "ca", "rid": "F053414D44", "index": "01", "bits": "1024"})
}

func createIssuer(d *apptest.Desk, name, bits string) {
	d.Run("emv issuer create", app.Values{"name": name, "bin": "999901", "expiry": "2035-12", "bits": bits, "exponent": "65537"})
}

// wantUsable checks that a terminal would arrive at the issuer's key.
func wantUsable(t *testing.T, d *apptest.Desk, name string) pki.Issuer {
	t.Helper()
	issuer, err := emvpki.Issuer(d.Desk, name)
	if err != nil {
		t.Fatal(err)
	}
	opened, err := pki.OpenIssuer(must(emvpki.Authorities(d.Desk))[0].Key, issuer.Certificate)
	if err != nil || !opened.Key.Equal(issuer.Key.Public()) || opened.Number != "999901" || !opened.Expiry.Equal(issuer.Subject.Expiry) {
		t.Fatalf("the certificate says %+v, %v", opened, err)
	}
	return issuer
}

func TestAClosedLoop(t *testing.T) {
	d := newDesk(t)
	createCA(d)
	createIssuer(d, "issuer", "896")
	if notices := must(d.Notices()); !strings.Contains(fmt.Sprint(notices), "has no certificate") {
		t.Errorf("notices %v", notices)
	}
	d.Run("emv issuer certify", app.Values{"name": "issuer", "ca": "ca", "expiry": "2027-06"})
	if notices := must(d.Notices()); !strings.Contains(fmt.Sprint(notices), "ends in 2027-06") {
		t.Errorf("notices %v", notices)
	}
	if plan := d.Plan("emv issuer certify", app.Values{"name": "issuer", "ca": "ca"}); len(plan.Irreversible) != 1 {
		t.Error("replacing a certificate is not confirmed")
	}
	d.Become(app.Issuer)
	p, q := wantUsable(t, d, "issuer").Key.Primes()
	const want = `[{"name":"ca","kind":"private-ca","bits":1024,"covers":"F053414D44 01"},` +
		`{"name":"issuer","kind":"issuer","bits":896,"covers":"999901","expiry":"2027-06","certified_by":"ca"}]`
	if got := string(d.Run("emv keys", nil).JSON); got != want {
		t.Errorf("listed %s", got)
	}
	if _, err := d.Try("emv issuer certify", app.Values{"name": "issuer", "ca": "ca"}); !errors.Is(err, app.ErrForbidden) {
		t.Errorf("an issuer used the CA: %v", err)
	}
	d.NeverShown(fmt.Sprintf("%X", p), fmt.Sprintf("%X", q))
	d.Login("admin")
	d.Become(app.Agent)
	if _, err := emvpki.Issuer(d.Desk, "issuer"); err == nil {
		t.Error("an agent opened the issuer's key")
	}
}

func TestACertificateFromAnotherVault(t *testing.T) {
	scheme, bank := newDesk(t), newDesk(t)
	createCA(scheme)
	createIssuer(bank, "issuer", "1024")
	createIssuer(bank, "other", "512")
	request, answer := filepath.Join(bank.Dir, "request.json"), filepath.Join(scheme.Dir, "answer.json")
	bank.Run("emv issuer request", app.Values{"name": "issuer", "output": request})
	forged := scheme.File("forged.json", strings.Replace(string(must(os.ReadFile(request))), `"999901"`, `"411111"`, 1))
	scheme.Fails("emv ca sign", app.Values{"name": "ca", "request": forged, "output": answer}, "other than what its signature covers")
	scheme.Fails("emv ca sign", app.Values{"name": "ca", "request": scheme.File("empty.json", "{}"), "output": answer}, "not an issuer's request")
	signed := apptest.Decode[struct {
		Certificate testkit.Hex
		CA          app.Values
	}](t, scheme.Run("emv ca sign", app.Values{"name": "ca", "request": request, "output": answer}))

	var published app.Values
	scheme.Run("emv ca export", app.Values{"name": "ca", "output": request})
	if err := json.Unmarshal(must(os.ReadFile(request)), &published); err != nil || published["checksum"] != signed.CA["checksum"] {
		t.Fatalf("exported %v, %v", published, err)
	}
	published["name"] = "scheme"
	bank.Run("emv ca import", published)
	for name, content := range map[string]string{
		"ours":     string(must(os.ReadFile(answer))),
		"binary":   "\x24\x00\x00\x01header" + string(signed.Certificate) + "trailer",
		"labelled": fmt.Sprintf("Certificate: % x\r\n% x\r\n", signed.Certificate[:64], signed.Certificate[64:]),
	} {
		file := bank.File(name, content)
		bank.Fails("emv issuer import", app.Values{"name": "other", "ca": "scheme", "certificate": file}, "holds no certificate")
		bank.Run("emv issuer import", app.Values{"name": "issuer", "ca": "scheme", "certificate": file})
		wantUsable(t, bank, "issuer")
	}
	bank.Fails("emv issuer import", app.Values{"name": "issuer", "ca": "scheme", "certificate": bank.File("huge", strings.Repeat("A", 9000))}, "8 KiB")
	bank.Fails("emv issuer certify", app.Values{"name": "issuer", "ca": "scheme"}, "nothing else to choose")
}

func TestSchemeKeysAreCheckedByTheirPublishedChecksum(t *testing.T) {
	d := newDesk(t)
	for _, v := range testkit.Vectors[app.Values](t, "emv_rsa") {
		if v["ca_checksum"] == "" {
			continue
		}
		in := app.Values{"name": "ca-" + strings.ToLower(v["ca_index"]), "rid": v["rid"], "index": "00", "modulus": v["ca_modulus"], "checksum": v["ca_checksum"]}
		d.Fails("emv ca import", in, "checksum does not match")
		in["index"] = v["ca_index"]
		d.Run("emv ca import", in)
		in["name"] = "again"
		d.Fails("emv ca import", in, "in the vault already")
	}
	if n := len(must(emvpki.Authorities(d.Desk))); n != 2 {
		t.Errorf("%d CAs", n)
	}
}

func TestAnExistingKeyIsLoaded(t *testing.T) {
	d := newDesk(t)
	createCA(d)
	key := must(rsa.GenerateKey(rand.Reader, 1024))
	for name, der := range map[string][]byte{"one": x509.MarshalPKCS1PrivateKey(key), "eight": must(x509.MarshalPKCS8PrivateKey(key))} {
		file := d.File(name, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))
		d.Run("emv issuer load", app.Values{"name": name, "bin": "999901", "expiry": "2035-12", "key": file})
		d.Run("emv issuer certify", app.Values{"name": name, "ca": "ca"})
		if !bytes.Equal(wantUsable(t, d, name).Key.Public().Modulus, key.N.Bytes()) {
			t.Errorf("%s is another key", name)
		}
	}
	d.Fails("emv issuer load", app.Values{"name": "bad", "bin": "999901", "expiry": "2035-12", "key": d.File("bad", "key")}, "no RSA private key")
}

func TestRefusals(t *testing.T) {
	d := newDesk(t)
	createCA(d)
	createIssuer(d, "long", "1032")
	d.Fails("emv issuer certify", app.Values{"name": "long", "ca": "ca"}, "shorter one of 1024")
	for want, change := range map[string][2]string{
		"already an RSA key": {"name", "ca"}, "3 to 8 digits": {"bin", "99"}, "has passed": {"expiry", "2026-12"},
		"1950 and 2049": {"expiry", "2050-01"}, "as 2035-12": {"expiry", "12/35"}, "steps of 8": {"bits", "1001"},
	} {
		in := app.Values{"name": "new", "bin": "999901", "expiry": "2035-12", "bits": "512"}
		in[change[0]] = change[1]
		d.Fails("emv issuer create", in, want)
	}
}

func TestDestroying(t *testing.T) {
	d := newDesk(t)
	createCA(d)
	createIssuer(d, "issuer", "512")
	d.Run("emv issuer certify", app.Values{"name": "issuer", "ca": "ca"})
	d.Fails("emv destroy", app.Values{"name": "ca"}, "has certified the issuer key issuer")
	d.Run("emv destroy", app.Values{"name": "issuer"})
	d.Run("emv destroy", app.Values{"name": "ca"})
	d.Restart()
	if left := string(d.Run("emv keys", nil).JSON); left != "[]" {
		t.Errorf("left %s", left)
	}
}
