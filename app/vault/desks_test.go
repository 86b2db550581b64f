package vault

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"maps"
	"os"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/internal/demoney"
	"samdesk/app/keyring"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
	"samdesk/storage"
)

const canteen = "Canteen purse"

var purseKeys = map[string]string{
	"demoney-initial": apptest.TestKey,
	"purse-debit":     "0123456789ABCDEFFEDCBA9876543210",
	"purse-credit":    "1023456789ABCDEFFEDCBA9876543201",
	"purse-admin":     "2023456789ABCDEFFEDCBA9876543202",
}

func newTill(t *testing.T) *desk { t.Helper(); return newDesk(t, demoney.Module(), till.Module()) }

// newOffice returns a main desk with the sample purse, its keys, and a key that no till needs.
func newOffice(t *testing.T) *desk {
	t.Helper()
	d := newTill(t)
	d.addKey("kmc")
	for name, value := range purseKeys {
		d.ImportKey(name, "purse", "tdes", value)
	}
	d.Run("product sample", app.Values{"name": "canteen-purse.toml", "output": d.path("canteen.toml")})
	d.Run("product add", app.Values{"file": d.path("canteen.toml")})
	return d
}

func (d *desk) fingerprint() string { return fingerprint(d.Vault.Identity().Public) }

func (d *desk) packageFor(other *desk, name string) app.Values {
	d.t.Helper()
	request := other.write("desk request", "till.request", nil)
	return app.Values{"file": d.path(name), "request": request.File, "profile": canteen, "name": "Canteen", "signer": request.Fingerprint}
}

func (d *desk) equip(other *desk, name string) (joining app.Values) {
	d.t.Helper()
	d.Run("desk package", d.packageFor(other, name))
	joining = app.Values{"file": d.path(name), "name": "Office", "signer": d.fingerprint()}
	other.Run("desk join", joining)
	return joining
}

func (d *desk) mergeFrom(other *desk) merged {
	d.t.Helper()
	return apptest.Decode[merged](d.t, d.Run("desk merge", app.Values{"file": other.write("audit export", "out.history", nil).File}))
}

func payment(amount string) app.Values {
	return app.Values{"profile": canteen, "reader": apptest.Card, "amount": amount}
}

func (d *desk) issuePurse() apdu.Card {
	d.t.Helper()
	card := sim.New(sim.StandAlone, testkit.Random(1))
	d.Insert(apptest.Card, card)
	d.Run("issue", app.Values{"profile": canteen, "reader": apptest.Card, "count": "1", "input": d.File("purses.csv", "purse_id,pin\n1001,0420\n")})
	d.Run("purse credit", payment("100.00"))
	return card
}

func TestATillGetsOnlyWhatItNeeds(t *testing.T) {
	office, shop := newOffice(t), newTill(t)
	card := office.issuePurse()
	joining := office.equip(shop, "shop.package")
	same(t, keyNames(t, shop.Desk.Desk), []string{"purse-credit", "purse-debit"})
	entries := len(shop.History())
	shop.Run("desk join", joining)
	same(t, len(shop.History()), entries)

	sealed := readFile(t, joining["file"])
	for _, value := range purseKeys {
		key, err := hex.DecodeString(value)
		must(t, err)
		same(t, bytes.Contains(sealed, base64.StdEncoding.AppendEncode(nil, key[:15])), false)
		office.NeverShown(value)
		shop.NeverShown(value)
	}
	same(t, bytes.Contains(sealed, []byte("Canteen")), false)
	stranger := newTill(t)
	stranger.Fails("desk join", joining, "never asked")
	shop.Fails("desk package", shop.packageFor(stranger, "onward.package"), "not exportable")
	stranger.Fails("desk join", joining, "sealed for another desk")

	shop.Become(app.Agent)
	shop.Insert(apptest.Card, card)
	says(t, string(shop.Run("purse debit", payment("2.50")).JSON), `"balance":"97.50"`)
}

func TestPackagesThatAreRefused(t *testing.T) {
	office, shop := newOffice(t), newTill(t)
	in := office.packageFor(shop, "shop.package")
	with := func(name, value string) app.Values { changed := maps.Clone(in); changed[name] = value; return changed }
	office.Fails("desk package", with("signer", office.fingerprint()), "signed by desk "+shop.fingerprint())
	office.Fails("desk package", with("profile", "Canteen"), "not one of: "+canteen)
	says(t, fmt.Sprint(office.Plan("desk package", with("profile", office.path("canteen.toml"))).Table), canteen, "purse-debit")
	office.Fails("desk package", office.packageFor(office, "own.package"), "this desk's own")
	office.Fails("desk package", with("request", shop.write("audit checkpoint", "a.checkpoint", nil).File), "where a request is needed")
	office.Consent.Confirmed = false
	office.Fails("desk package", with("signer", ""), "not confirmed")

	office.addOperator("Cy", app.Administrator)
	office.Run("operator policy", app.Values{"second-administrator": "on"})
	office.Fails("desk package", in, "second administrator")
	office.Consent.SecondAdministrator, office.Consent.SecondPassphrase = "Cy", apptest.Passphrase
	office.Run("desk package", in)

	joining := app.Values{"file": in["file"]}
	shop.Training = true
	shop.Fails("desk join", joining, "training desk and a real one")
	shop.Training = false
	shop.ImportKey("purse-debit", "purse", "tdes", apptest.TestKey)
	shop.Fails("desk join", joining, `another key named "purse-debit"`)
	same(t, keyNames(t, shop.Desk.Desk), []string{"purse-debit"})
}

func TestALaterPackageBringsARotation(t *testing.T) {
	office, shop := newOffice(t), newTill(t)
	first := office.equip(shop, "first.package")
	office.pass(time.Hour)
	office.Run("key generate", app.Values{"name": "purse-debit", "usage": "purse", "algorithm": "tdes", "next": app.On})
	must(t, office.Vault.Update(func(tx *storage.Tx) error {
		return keyring.SetState(office.Start(t.Context(), app.Job{}, app.Request{}), tx, "purse-debit", 1, keyring.Retired)
	}))
	office.equip(shop, "second.package")
	generations, err := keyring.Generations(shop.Desk.Desk, "purse-debit")
	must(t, err)
	same(t, []keyring.State{generations[0].State, generations[1].State}, []keyring.State{keyring.Destroyed, keyring.Active})
	shop.Fails("desk join", first, "a later one")
}

func TestMergingTwiceChangesNothing(t *testing.T) {
	office, shop := newOffice(t), newTill(t)
	shop.Insert(apptest.Card, office.issuePurse())
	office.equip(shop, "shop.package")
	shop.Run("purse debit", payment("1.00"))
	in := app.Values{"file": shop.write("audit export", "monday.history", nil).File}
	first := apptest.Decode[merged](t, office.Run("desk merge", in))
	same(t, []int{first.Entries, first.Payments}, []int{len(shop.History()), 1})

	before := office.History()
	same(t, office.Run("desk merge", in).Headline, "Nothing new from Canteen")
	same(t, office.History(), before)
	last := before[len(before)-2]
	same(t, fmt.Sprint(last.Desk, last.Kind), fmt.Sprint(shop.Vault.DeskID(), "audit.exported"))

	// The shop's own entries do not come back to it, nor the office's to the office.
	same(t, shop.mergeFrom(office).Entries, len(before)-first.Entries+1)
	again := office.mergeFrom(shop)
	same(t, []int{again.Entries, again.Payments}, []int{2, 0})
	office.Run("vault verify", nil)

	office.Run("desk forget", app.Values{"desk": shop.fingerprint()})
	office.Consent.Confirmed = false
	office.Fails("desk merge", in, "not confirmed")
	changed := bytes.Replace(readFile(t, in["file"]), []byte("1.00"), []byte("9.00"), 1)
	office.Fails("desk merge", app.Values{"file": office.File("changed.history", string(changed))}, "changed or cut short")
}

func TestAGapAndARolledBackTillAreReported(t *testing.T) {
	office, shop := newTill(t), newTill(t)
	older := readFile(t, shop.VaultPath)
	shop.addKey("a")
	part := app.Values{"file": shop.write("audit export", "part.history", app.Values{"after": "1"}).File}
	says(t, fmt.Sprint(office.Plan("desk merge", part).Warnings), "entries 1 to 1 have not been merged")
	office.Run("desk merge", part)
	same(t, office.mergeFrom(shop).Entries, 2)

	shop.lockAt(shop.VaultPath)
	must(t, os.WriteFile(shop.VaultPath, older, 0o600))
	shop.Login("admin")
	same(t, office.mergeFrom(shop).Rewritten, 1)
	says(t, office.Shown(), "put back to an older copy")
}

// Wherever the card is pulled at the office, its next use at the shop tells the office the truth.
func TestAnotherDeskSettlesADoubt(t *testing.T) {
	office, shop := newOffice(t), newTill(t)
	card := office.issuePurse()
	office.equip(shop, "shop.package")
	// A payment reads the card's log, so it takes more commands until that is full.
	balance, commands, outcomes := 100, 0, map[till.State]int{}
	for before := -1; commands != before; balance-- {
		counted := &twin.Pullable{Card: card}
		office.Insert(apptest.Card, counted)
		office.Run("purse debit", payment("1.00"))
		before, commands = commands, counted.Commands()
	}
	for _, pull := range twin.EveryPull(commands) {
		office.Insert(apptest.Card, card)
		office.Hub.PullAt(apptest.Card, pull)
		_, pulled := office.Try("purse debit", payment("1.00"))
		doubts, err := till.Doubts(office.Desk.Desk)
		must(t, err)
		if pulled == nil {
			balance--
		}
		if len(doubts) == 0 {
			continue
		}
		shop.Insert(apptest.Card, card)
		paid := shop.Run("purse debit", payment("2.00"))
		same(t, office.mergeFrom(shop).Settled, []string{doubts[0].Reference.String()})
		latest, err := till.Latest(office.Desk.Desk, 1)
		must(t, err)
		outcomes[latest[0].State]++
		if balance -= 2; latest[0].State == till.Done {
			balance--
		}
		says(t, string(paid.JSON), fmt.Sprintf(`"balance":"%d.00"`, balance))
	}
	if outcomes[till.Done] == 0 || outcomes[till.Failed] == 0 {
		t.Errorf("pulls at %d commands were settled as %v, want both outcomes", commands, outcomes)
	}
}

func TestARestoredTillReusesNoNumberAndRegainsItsHistory(t *testing.T) {
	d := newOffice(t)
	d.issuePurse()
	d.Run("vault backup", app.Values{"file": d.path("desk.backup")})
	pay := func() till.Reference {
		d.Run("purse debit", payment("1.00"))
		latest, err := till.Latest(d.Desk.Desk, 1)
		must(t, err)
		return latest[0].Reference
	}
	lost := pay()
	exported := d.write("audit export", "later.history", nil)

	d.lockAt(d.path("restored.vault"))
	d.Run("vault restore", app.Values{"file": d.path("desk.backup"), "passphrase": apptest.Passphrase})
	d.Login("admin")
	same(t, pay() != lost, true)
	regained := apptest.Decode[merged](t, d.Run("desk merge", app.Values{"file": exported.File}))
	same(t, []int{regained.Entries, regained.Payments}, []int{3, 1})
}
