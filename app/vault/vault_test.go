package vault

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/keyring"
	"samdesk/storage"
)

const otherPassphrase = "another good passphrase"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func says(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Fatalf("%q is missing from:\n%s", word, text)
		}
	}
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	b, err := os.ReadFile(path)
	must(t, err)
	return b
}

// A desk has the vault's jobs and a clock that only the test moves.
type desk struct {
	*apptest.Desk
	t   *testing.T
	now time.Time
}

func newDesk(t *testing.T, modules ...app.Module) *desk {
	t.Helper()
	d := &desk{Desk: apptest.New(t, append(modules, Module())...), t: t, now: time.Now()}
	d.Now = func() time.Time { return d.now }
	return d
}

func (d *desk) pass(time time.Duration) { d.now = d.now.Add(time) }

func (d *desk) path(name string) string { return filepath.Join(d.Dir, name) }

// lockAt locks the desk and points it at a file, as a new program given --vault would be.
func (d *desk) lockAt(path string) {
	d.t.Helper()
	must(d.t, d.Lock())
	locked := *d.Desk.Desk
	locked.Vault, locked.VaultPath = nil, path
	d.Desk.Desk = &locked
}

func (d *desk) addKey(name string) { d.t.Helper(); d.ImportKey(name, "kmc", "tdes", apptest.TestKey) }

func (d *desk) addOperator(name string, role app.Role) {
	d.t.Helper()
	d.Run("operator add", app.Values{"name": name, "role": string(role), "new-passphrase": apptest.Passphrase})
}

func keyNames(t *testing.T, d *app.Desk) (names []string) {
	t.Helper()
	list, err := keyring.List(d)
	must(t, err)
	for _, key := range list {
		names = append(names, key.Name)
	}
	return names
}

func (d *desk) noticeTitles() string {
	d.t.Helper()
	found, err := notices(d.Desk.Desk)
	must(d.t, err)
	var titles []string
	for _, notice := range found {
		titles = append(titles, notice.Title)
	}
	return strings.Join(titles, "; ")
}

func TestInitAndRecover(t *testing.T) {
	d := newDesk(t)
	d.lockAt(d.path("new/desk.vault"))
	d.Fails("vault init", app.Values{"passphrase": "short"}, "at least 8")
	code := apptest.Decode[opened](t, d.Run("vault init", app.Values{"passphrase": otherPassphrase})).RecoveryCode
	before := readFile(t, d.VaultPath)
	d.Fails("vault init", app.Values{"passphrase": apptest.Passphrase}, "already exists")
	d.Fails("vault recover", app.Values{"recovery-code": "AAAAA", "passphrase": apptest.Passphrase}, "wrong recovery code")
	same(t, readFile(t, d.VaultPath), before)

	next := apptest.Decode[opened](t, d.Run("vault recover", app.Values{"recovery-code": code, "passphrase": apptest.Passphrase})).RecoveryCode
	d.Fails("vault recover", app.Values{"recovery-code": code, "passphrase": apptest.Passphrase}, "wrong recovery code")
	says(t, d.Shown(), oldBackupsWarning)
	d.Login("admin")
	d.Fails("vault recover", app.Values{"recovery-code": next, "passphrase": apptest.Passphrase}, "lock it first")
	history, err := json.Marshal(d.History())
	must(t, err)
	says(t, string(history), "vault.created", "vault.recovered")
	same(t, strings.Contains(string(history), code) || strings.Contains(string(history), next), false)
	d.NeverShown(otherPassphrase, apptest.Passphrase)
}

func TestVerifySaysWhatARoleCannotCheck(t *testing.T) {
	d := newDesk(t)
	d.addKey("kmc")
	same(t, d.Run("vault verify", nil).Headline, "The vault is intact")
	d.Become(app.Agent)
	report := apptest.Decode[storage.Report](t, d.Run("vault verify", nil))
	same(t, report.Skipped, []storage.Compartment{storage.Issuing, storage.Admin})
	same(t, report.Entries, 2)
}

func TestAnAgentIsRefusedTheAdministratorsJobs(t *testing.T) {
	d := newDesk(t)
	d.Become(app.Agent)
	var allowed []string
	for _, job := range Module().Jobs {
		if _, err := d.Try(job.Command, nil); !errors.Is(err, app.ErrForbidden) {
			allowed = append(allowed, job.Command)
		}
	}
	same(t, allowed, []string{"vault init", "vault recover", "operator passphrase", "vault verify", "audit check"})
}

func TestOperators(t *testing.T) {
	d := newDesk(t)
	d.addKey("kmc")
	d.addOperator("Bo", app.Agent)
	d.addOperator("Cy", app.Administrator)
	d.Fails("operator add", app.Values{"name": "bo", "role": "issuer", "new-passphrase": otherPassphrase}, "already an operator")
	d.Fails("operator remove", app.Values{"name": "admin"}, "not one of: Bo, Cy")
	d.Fails("operator role", app.Values{"name": "Bo", "role": "agent"}, "already an agent")

	d.Run("operator role", app.Values{"name": "Bo", "role": "issuer"})
	code := apptest.Decode[opened](t, d.Run("operator remove", app.Values{"name": "Cy"})).RecoveryCode
	same(t, len(code), 29)
	same(t, apptest.Decode[[]storage.Operator](t, d.Run("operator list", nil)),
		[]storage.Operator{{Name: "admin", Role: app.Administrator}, {Name: "Bo", Role: app.Issuer}})

	d.Login("Bo")
	same(t, keyNames(t, d.Desk.Desk), []string{"kmc"})
	d.Fails("operator passphrase", app.Values{"passphrase": "not my passphrase", "new-passphrase": otherPassphrase}, "wrong")
	d.Run("operator passphrase", app.Values{"passphrase": apptest.Passphrase, "new-passphrase": otherPassphrase})
	same(t, strings.Count(d.Shown(), oldBackupsWarning), 3) // of the change of role, the removal, and now this
	_, err := d.Vault.CheckOperator("Bo", otherPassphrase)
	must(t, err)

	d.Login("admin")
	d.Run("operator reset", app.Values{"name": "Bo", "new-passphrase": apptest.Passphrase})
	same(t, apptest.Decode[opened](t, d.Run("vault rekey", nil)).RecoveryCode != code, true)
	d.Run("vault compact", nil)
	d.Login("Bo")
	var kinds []string
	for _, e := range d.History()[2:] {
		kinds = append(kinds, e.Kind)
	}
	same(t, strings.Join(kinds, " "), "operator.added operator.added operator.role operator.removed operator.passphrase operator.reset vault.rekeyed")
	d.NeverShown(otherPassphrase, apptest.Passphrase, apptest.TestKey)
}

func TestOneAdministratorCannotGetRoundThePolicy(t *testing.T) {
	d := newDesk(t)
	on, off := app.Values{"second-administrator": "on"}, app.Values{"second-administrator": "off"}
	d.Fails("operator policy", on, "only administrator")
	d.addOperator("Bo", app.Agent)
	d.addOperator("Cy", app.Administrator)
	d.Run("operator policy", on)
	same(t, apptest.Decode[app.Policy](t, d.Run("operator policy", nil)).SecondAdministrator, true)

	d.Fails("operator policy", off, "second administrator")
	d.Fails("operator add", app.Values{"name": "puppet", "role": "administrator", "new-passphrase": otherPassphrase}, "second administrator")
	d.Fails("operator role", app.Values{"name": "Bo", "role": "administrator"}, "second administrator")
	d.Fails("operator reset", app.Values{"name": "Cy", "new-passphrase": otherPassphrase}, "second administrator")
	d.Fails("vault rekey", nil, "second administrator")
	d.Fails("backup prune", nil, "second administrator")
	d.addOperator("Di", app.Issuer)

	d.Consent.SecondAdministrator, d.Consent.SecondPassphrase = "Bo", apptest.Passphrase
	d.Fails("operator policy", off, "cannot approve")
	d.Consent.SecondAdministrator = "Cy"
	d.Fails("operator remove", app.Values{"name": "Cy"}, "needs two administrators")
	same(t, apptest.Decode[app.Policy](t, d.Run("operator policy", off)).SecondAdministrator, false)
}
