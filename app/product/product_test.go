package product_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/keyring"
	"samdesk/app/product"
	"samdesk/app/profile"
)

type wallet struct {
	Till  string `toml:"till"`
	Admin string `toml:"admin"`
}

func (wallet) Name() string { return "Wallet" }

func (w wallet) Keys() []app.KeyRef {
	return []app.KeyRef{
		{Name: w.Till, Usage: keyring.Purse, Algorithm: "tdes", Path: "till", For: app.ForIssue | app.ForTill},
		{Name: w.Admin, Usage: keyring.Purse, Path: "admin", For: app.ForIssue},
	}
}

const walletProfile = "kind = 'wallet'\nname = 'Wallet'\ntill = 'debit'\nadmin = 'master'\n"

func newDesk(t *testing.T) (*apptest.Desk, string) {
	t.Helper()
	d := apptest.New(t, app.Module{Name: "wallet", Kinds: []app.Kind{{Name: "wallet", Load: func(document *profile.Document) (app.Product, error) {
		var w wallet
		err := profile.Decode(document, &w)
		return w, err
	}}}})
	return d, d.File("wallet.toml", walletProfile)
}

func TestKeyFaultsHaveTheirLines(t *testing.T) {
	d, file := newDesk(t)
	d.ImportKey("debit", keyring.Purse, "aes", apptest.TestKey)
	wantFaults := func(faults ...string) {
		t.Helper()
		_, err := product.Open(d.Desk, file, app.ForIssue)
		for _, fault := range faults {
			if err == nil || !strings.Contains(err.Error(), fault) {
				t.Errorf("got %v, want %s", err, fault)
			}
		}
	}
	wantFaults(`line 3: till: the key "debit" is AES-128, but this needs a tdes key`, `line 4: admin: the vault has no key named "master"`)
	_, err := product.Open(d.Desk, file, app.ForIssue)
	if e := app.Explain(err); !strings.HasSuffix(e.What, "wallet.toml has 2 problems.") || e.Table.Rows[1][0] != "line 4" {
		t.Errorf("several faults are laid out as %+v", e)
	}
	d.ImportKey("master", keyring.KMC, "tdes", apptest.TestKey)
	wantFaults(`line 4: admin: the key "master" has the usage kmc and cannot be used as purse`)
	d.Fails("product add", app.Values{"file": d.File("other.toml", "\nkind = 'walet'")}, `line 2: kind: "walet" is not one of: wallet`)
}

func TestSavingOpensOnlyTheTillKeysToAgents(t *testing.T) {
	d, file := newDesk(t)
	d.ImportKey("debit", keyring.Purse, "tdes", apptest.TestKey)
	d.ImportKey("master", keyring.Purse, "tdes", strings.Repeat("0123456789ABCDEF", 2)[2:]+"10")
	d.Run("product add", app.Values{"file": file})
	d.Become(app.Agent)
	if _, err := product.Open(d.Desk, "Wallet", app.ForTill); err != nil {
		t.Errorf("for the till: %v", err)
	}
	if _, _, err := keyring.Open(d.Desk, "master", keyring.Purse, keyring.Current); err == nil {
		t.Error("an agent opened the issuing key")
	}
}

func TestExportAndRemove(t *testing.T) {
	d, file := newDesk(t)
	d.Run("product add", app.Values{"file": file})
	if dependants, err := d.Dependants("master"); err != nil || len(dependants) != 1 {
		t.Errorf("dependants = %v, %v", dependants, err)
	}
	copied := filepath.Join(d.Dir, "copy.toml")
	d.Run("product export", app.Values{"name": "Wallet", "output": copied})
	if text, err := os.ReadFile(copied); err != nil || string(text) != walletProfile {
		t.Errorf("exported %q, %v", text, err)
	}
	d.Run("product remove", app.Values{"name": "Wallet"})
	if saved := apptest.Decode[[]product.Saved](t, d.Run("product list", nil)); len(saved) > 0 {
		t.Errorf("still saved: %v", saved)
	}
}
