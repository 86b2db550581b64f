package custody_test

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/custody"
	"samdesk/app/keyring"
	"samdesk/storage"
)

// Keys that nothing is known against, with odd parity.
const (
	tdes16 = "6D3B8AE5F1C2079DB54C2A91E6683DF4"
	tdes24 = "D9A4136E8C5BF2077A31C8E59D4FB062E3195D86A7CB402F"
	aes16  = "C7E1945A0B3D68F2219EAC47D5830F6B"
	aes32  = "5F0C93E7A1D84B62C93E07F5A8164DB2E07B39C6518FA4D21B6E80C97D35F2A4"
)

func newDesk(t *testing.T, modules ...app.Module) *apptest.Desk {
	return apptest.New(t, append(modules, custody.Module())...)
}

func with(in app.Values, more ...string) app.Values {
	in = maps.Clone(in)
	for pair := range slices.Chunk(more, 2) {
		in[pair[0]] = pair[1]
	}
	return in
}

func named(name string, more ...string) app.Values { return with(app.Values{"name": name}, more...) }

func generations(t *testing.T, d *apptest.Desk, name string) []keyring.Info {
	t.Helper()
	all, err := keyring.Generations(d.Desk, name)
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func wantWarning(t *testing.T, plan *app.Plan, words string) {
	t.Helper()
	if !strings.Contains(strings.Join(plan.Warnings, "\n"), words) {
		t.Errorf("no warning says %q: %q", words, plan.Warnings)
	}
}

// system is a card system with fixed dependants.
func system(dependants ...app.Dependant) app.Module {
	return app.Module{
		Name:       "system",
		Dependants: func(*app.Desk, string) ([]app.Dependant, error) { return slices.Clone(dependants), nil },
		Rotations: func(*app.Desk) ([]app.Rotation, error) {
			return []app.Rotation{{System: "Test", Subject: "purse keys", Status: "1 of 3 SAMs", Behind: 2}}, nil
		},
	}
}

func TestAKeysWholeLife(t *testing.T) {
	d := newDesk(t, system(app.Dependant{Kind: "profile", Name: "Staff"}, app.Dependant{Kind: "cards", Name: "12 staff cards", Generation: 1}))
	opens := func(number int) int {
		_, info, _ := keyring.Open(d.Desk, "imk", keyring.IMKAC, number)
		return info.Generation
	}
	d.ImportKey("imk", "imk-ac", "tdes", tdes16)
	d.Fails("key destroy", named("imk"), "still needed", "Staff", "12 staff cards")
	d.Run("key rotate", named("imk"))
	if all := generations(t, d, "imk"); opens(keyring.Current) != 2 || opens(1) != 1 || all[0].State != keyring.VerifyOnly || all[0].KCV == all[1].KCV {
		t.Fatalf("after a rotation: %v", all)
	}
	d.Fails("key destroy", named("imk"), "say which")
	d.Fails("key destroy", named("imk", "generation", "3"), "no generation 3")
	d.Fails("key destroy", named("imk", "generation", "2"), "Staff")

	retire := named("imk", "generation", "1", "state", "retired")
	wantWarning(t, d.Plan("key state", retire), "1 dependant will stop working")
	if d.Run("key state", retire); opens(1) != 0 {
		t.Error("a retired key opens")
	}
	if d.Run("key state", with(retire, "state", "verify-only")); opens(1) != 1 {
		t.Error("a retired key cannot be brought back")
	}

	d.Fails("key destroy", named("imk", "generation", "1", "reason", "  "), "12 staff cards")
	d.Run("key destroy", named("imk", "generation", "1", "reason", "All were shredded"))
	d.Restart()
	last := d.History()[len(d.History())-1]
	if opens(1) != 0 || opens(2) != 2 || last.Kind != "key.destroyed" || !slices.Contains(last.Details, app.Fact{Name: "Reason", Value: "All were shredded"}) {
		t.Errorf("after destruction history ends with %v", last)
	}
	d.Fails("key state", with(retire, "state", "active"), "is destroyed")
	d.Fails("key import", named("imk", "usage", "imk-ac", "algorithm", "tdes", "value", tdes24), "never overwritten")
	shown := apptest.Decode[struct {
		Generations []keyring.Info
		Dependants  []app.Dependant
	}](t, d.Run("key show", named("imk")))
	if len(shown.Dependants) != 2 || shown.Generations[0].State != keyring.Destroyed {
		t.Errorf("key show: %v", shown)
	}
	d.NeverShown(tdes16)
}

func TestAKeyIsNotDestroyedWhileASystemCannotSayWhatNeedsIt(t *testing.T) {
	d := newDesk(t, app.Module{Name: "broken", Dependants: func(*app.Desk, string) ([]app.Dependant, error) { return nil, errors.New("unreadable") }})
	d.ImportKey("imk", "imk-ac", "tdes", tdes16)
	d.Fails("key destroy", named("imk"), "unreadable")
}

func TestTheDeskAnnouncesARotationDate(t *testing.T) {
	d := newDesk(t, system())
	d.ImportKey("imk", "imk-ac", "tdes", tdes16)
	d.ImportKey("sam", "sam", "tdes", tdes24)
	d.Fails("key rotate", named("sam"), "rotation wizard")
	d.Fails("key schedule", named("imk", "date", "2029-02-30"), "real day")
	d.Run("key schedule", named("imk", "date", "2029-11-30"))
	announced := func(day string) string {
		d.Now = func() time.Time { now, _ := time.Parse(time.DateOnly, day); return now }
		notices, err := d.Notices()
		if err != nil {
			t.Fatal(err)
		}
		if i := slices.IndexFunc(notices, func(n app.Notice) bool { return strings.Contains(n.Title, "rotation") }); i >= 0 {
			return notices[i].Severity.String()
		}
		return ""
	}
	for day, want := range map[string]string{"2029-10-30": "", "2029-10-31": "info", "2029-11-30": "info", "2029-12-01": "warning"} {
		if got := announced(day); got != want {
			t.Errorf("on %s: got %q, want %q", day, got, want)
		}
	}
	result := d.Run("key rotations", nil)
	if all := apptest.Decode[[]app.Rotation](t, result); len(all) != 2 || all[0].Behind != 2 || all[1].Subject != "imk" || result.Headline != "1 unfinished rotation" {
		t.Errorf("%s: %v", result.Headline, all)
	}
	if d.Run("key rotate", named("imk")); announced("2030-01-01") != "" {
		t.Error("a rotated key is still announced")
	}
	d.Run("key schedule", named("imk", "date", "2029-11-30"))
	if d.Run("key schedule", named("imk", "date", "none")); announced("2030-01-01") != "" {
		t.Error("a cleared date is still announced")
	}
}

func TestARotatedTransportKeyGetsANewIdentifier(t *testing.T) {
	d := newDesk(t)
	d.Run("key generate", named("tk", "usage", "transport", "algorithm", "aes", "id", "01"))
	d.Fails("key rotate", named("tk"), "needs a new one")
	if d.Run("key rotate", named("tk", "id", "02")); generations(t, d, "tk")[1].ID != "02" {
		t.Errorf("got %v", generations(t, d, "tk"))
	}
}

func TestExportAndDestructionObeyRolesAndThePolicy(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("imk", "imk-ac", "tdes", tdes16)
	d.ImportKey("zone", "kbpk", "aes", aes32)
	err := errors.Join(
		d.Vault.AddOperator("second", apptest.Passphrase, app.Administrator),
		d.Vault.Update(func(tx *storage.Tx) error { return app.SetPolicy(tx, app.Policy{SecondAdministrator: true}) }),
	)
	if err != nil {
		t.Fatal(err)
	}
	d.Fails("key export", named("imk", "tr31", "zone"), "second administrator")
	d.Fails("key destroy", named("imk"), "second administrator")
	alone, imk := d.Start(t.Context(), app.Job{}, app.Request{}), generations(t, d, "imk")[0]
	for _, err := range []error{keyring.Destroy(alone, imk), keyring.DestroyInHSM(alone, imk), keyring.MoveToHSM(alone, imk, keyring.Location{})} {
		if err == nil || !strings.Contains(err.Error(), "second administrator") {
			t.Errorf("outside a job: %v", err)
		}
	}
	d.Consent.SecondAdministrator, d.Consent.SecondPassphrase = "second", apptest.Passphrase
	d.Run("key export", named("imk", "tr31", "zone"))
	d.Run("key destroy", named("imk"))

	d.Become(app.Issuer)
	for _, job := range custody.Module().Jobs {
		if job.Command != "hsm sign-in" {
			d.Fails(job.Command, named("imk"), "role")
		}
	}
}
