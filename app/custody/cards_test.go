//go:build cgo

package custody_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/catalog"
	"samdesk/app/keyring"
	"samdesk/app/readers"
	"samdesk/app/readers/pcsctest"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

func sample(t *testing.T, d *apptest.Desk, name string) string {
	t.Helper()
	for _, kind := range d.Catalog.Kinds() {
		for _, s := range kind.Samples {
			if s.Name == name {
				return d.File(name, string(s.Data))
			}
		}
	}
	t.Fatalf("there is no sample %s", name)
	return ""
}

func blank(t *testing.T, d *apptest.Desk, name string, seed uint64) twin.Card {
	t.Helper()
	kind, ok := d.Catalog.Twin(name)
	if !ok {
		t.Fatalf("there is no twin %s", name)
	}
	return kind.New(testkit.Random(seed))
}

// stock moves the blank cards' key into the HSM, and generates the others there.
func stock(d *apptest.Desk, token app.Values, algorithm, factory string, usages map[string]string) {
	for name, usage := range usages {
		if name != factory {
			d.Run("hsm add", with(token, "name", name, "usage", usage, "algorithm", "tdes"))
			continue
		}
		d.ImportKey(name, usage, algorithm, apptest.TestKey)
		d.Run("hsm move", with(token, "name", name))
	}
}

func TestACPSBatchWithEveryKeyInTheHSM(t *testing.T) {
	for algorithm, kind := range map[string]string{"tdes": "emv-cps", "aes": "emv-cps-scp03"} {
		t.Run(algorithm, func(t *testing.T) {
			_, token := withHSM(t)
			d := apptest.New(t, catalog.All()...)
			stock(d, token, algorithm, "kmc", map[string]string{"kmc": "kmc", "transport": "transport", "imk-ac": "imk-ac", "imk-smi": "imk-smi", "imk-smc": "imk-smc"})
			profile, list, file := sample(t, d, "staff-card.toml"), sample(t, d, "staff.csv"), filepath.Join(d.Dir, "staff.cps")
			next := app.Values{"profile": profile, "reader": apptest.Card, "count": "1"}
			fresh := func(seed uint64) *twin.Pullable {
				card := &twin.Pullable{Card: blank(t, d, kind, seed)}
				d.Insert(apptest.Card, card)
				return card
			}

			d.Become(app.Issuer)
			card := fresh(1)
			if d.Fails("issue", with(next, "input", list), "not signed in"); card.Commands() > 0 {
				t.Error("the job began without its keys")
			}
			d.Run("hsm sign-in", token)
			d.Run("issue", with(next, "input", list))
			fresh(2)
			d.Run("issue", with(next, "input", list))

			other := d.File("other.csv", "pan,name,expiry,pin\n9999010000000045,SAMPLE/DELTA,2030-01-31,2468\n")
			d.Run("prepare", app.Values{"profile": profile, "input": other, "output": file})
			fresh(3)
			d.Run("issue", with(next, "batch", file))
			if issued := count(d, "card.issued"); issued != 3 {
				t.Errorf("history has %d cards", issued)
			}

			d.Login("admin")
			d.Fails("key destroy", named("imk-ac"), "still needed", "Staff card")
			d.NeverShown(apptest.TestKey, token["hsm-pin"])
		})
	}
}

func TestAMasterSAMSaysThatItNeedsTheBytesBeforeItStarts(t *testing.T) {
	_, token := withHSM(t)
	d := apptest.New(t, catalog.All()...)
	stock(d, token, "", "", map[string]string{"held": "sam", "set-a": "sam", "set-b": "sam"})
	d.ImportKey("in-vault", "sam", "tdes", tdes16)
	sam := blank(t, d, "wdcmc-sam", 1)
	d.Insert(apptest.SAM, sam)
	before, err1 := sam.MarshalBinary()
	in := app.Values{"sam": apptest.SAM, "card-master-key": "held", "set-a-key": "set-a", "set-b-key": "set-b"}
	job, _ := d.Catalog.Job("wdcmc master")
	if _, err := d.Start(t.Context(), job, app.Request{In: in}).Review(); !errors.Is(err, keyring.ErrInHSM) {
		t.Errorf("the review gave %v", err)
	}
	if after, err2 := sam.MarshalBinary(); errors.Join(err1, err2) != nil || !bytes.Equal(before, after) {
		t.Error("the SAM was changed")
	}
	// The sets' roots are only derived from, so they may stay in the HSM.
	d.Run("wdcmc master", with(in, "card-master-key", "in-vault"))
}

func TestAnACOSSAMIsSetUpFromRootsInTheHSM(t *testing.T) {
	_, token := withHSM(t)
	d := apptest.New(t, catalog.All()...)
	d.Run("acos create", named("transit"))
	roots, err := keyring.List(d.Desk)
	if err != nil || len(roots) == 0 {
		t.Fatalf("got %v, %v", roots, err)
	}
	for _, root := range roots {
		d.Run("hsm move", with(token, "name", root.Name))
	}
	d.Insert(apptest.SAM, blank(t, d, "acos6-sam", 1))
	d.Run("acos setup", app.Values{"key-set": "transit", "template": "master", "sam": apptest.SAM, "new-pin": "246810"})
	d.Fails("key destroy", named("transit"), "still needed", "SAM")
}

func count(d *apptest.Desk, kind string) (n int) {
	for _, entry := range d.History() {
		if entry.Kind == kind && entry.Outcome == app.Done {
			n++
		}
	}
	return n
}

func TestADemoneyTopUpWithHSMKeysThroughPcscd(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	login, token := withHSM(t)
	d, reader := apptest.NewOn(t, readers.PCSC(), catalog.All()...), daemon.Readers()[0]
	stock(d, token, "tdes", "demoney-initial", map[string]string{"demoney-initial": "purse", "purse-debit": "purse", "purse-credit": "purse", "purse-admin": "purse"})
	purse := app.Values{"profile": sample(t, d, "canteen-purse.toml"), "reader": reader}
	daemon.Insert(reader, blank(t, d, "demoney", 1))
	d.Run("issue", with(purse, "input", sample(t, d, "purses.csv"), "count", "1"))

	d.Become(app.Agent)
	d.Fails("purse credit", with(purse, "amount", "99"), "not signed in")
	t.Setenv(keyring.PINVariable, d.File("pin", login.PIN))
	d.Run("purse credit", with(purse, "amount", "12.50"))
	d.Run("purse debit", with(purse, "amount", "2"))
	if got := apptest.Decode[struct{ Balance string }](t, d.Run("purse balance", purse)); got.Balance != "10.50" {
		t.Errorf("the balance is %s", got.Balance)
	}

	d.Login("admin")
	d.Fails("key destroy", named("purse-credit"), "still needed", "Canteen purse")

	// The purse keeps working through a rotation, and then frees the old key.
	old := named("purse-credit", "generation", "1")
	d.Run("key rotate", named("purse-credit"))
	d.Run("purse credit", with(purse, "amount", "1"))
	if overview := d.Run("key rotations", nil); overview.Headline != "1 unfinished rotation" {
		t.Errorf("%s: %v", overview.Headline, overview.Table)
	}
	d.Fails("key destroy", old, "1 card")
	d.Run("demoney rekey", purse)
	d.Run("key destroy", old)
	d.Run("purse credit", with(purse, "amount", "1"))
}

func TestATillPackageRefusesAKeyInTheHSM(t *testing.T) {
	_, token := withHSM(t)
	office, till := apptest.New(t, catalog.All()...), apptest.New(t, catalog.All()...)
	stock(office, token, "", "", map[string]string{"purse-debit": "purse", "purse-credit": "purse"})
	request, sealed := filepath.Join(till.Dir, "till.request"), filepath.Join(till.Dir, "till.package")
	till.Run("desk request", app.Values{"file": request})
	profile := sample(t, office, "canteen-purse.toml")
	_, err := office.Try("desk package", app.Values{"file": sealed, "request": request, "profile": profile})
	if _, missing := os.Stat(sealed); !errors.Is(err, keyring.ErrInHSM) || missing == nil {
		t.Errorf("got %v, and for the file %v", err, missing)
	}
}
