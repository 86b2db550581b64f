package wholedesk

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/catalog"
	"samdesk/app/training"
	"samdesk/domain/twin"
	"samdesk/storage"
)

const (
	cardReader = app.TrainingCardReader
	samReader  = app.TrainingSAMReader

	component1       = "6D3B8AE5F1C2079DB54C2A91E6683DF4"
	component2       = "C7F8025B9E3416D98A61E5BC4F2A7013"
	secondPassphrase = "the second administrator's"
	wrongPIN         = "80417263"
	bankAccount      = "BE68539007547034"
)

// A desk is a training desk whose helpers fail the test.
type desk struct {
	*app.Desk
	t    *testing.T
	tray *training.Tray
	// out holds the files that its jobs write.
	out string
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

func open(t *testing.T, modules app.Catalog, options storage.Options) *desk {
	t.Helper()
	unlocked, tray, err := training.Open(t.TempDir(), modules, training.Options{Vault: options})
	must(t, err)
	d := &desk{unlocked, t, tray, t.TempDir()}
	t.Cleanup(func() { _ = d.Lock() })
	return d
}

// untrained returns a desk with an empty vault.
func untrained(t *testing.T) *desk {
	t.Helper()
	modules := catalog.All()
	for i := range modules {
		modules[i].Train = nil
	}
	return open(t, modules, storage.Options{Cheap: true})
}

// try takes a job's values as names and values in turn.
func (d *desk) try(command string, pairs ...string) (app.Result, error) {
	in := app.Values{}
	for i := 0; i < len(pairs); i += 2 {
		in[pairs[i]] = pairs[i+1]
	}
	return d.Perform(d.t.Context(), command, app.Request{In: in}, app.Consent{Confirmed: true})
}

func (d *desk) run(command string, pairs ...string) app.Result {
	d.t.Helper()
	result, err := d.try(command, pairs...)
	if err != nil {
		d.t.Fatalf("%s: %v", command, err)
	}
	return result
}

func (d *desk) file(name string) string   { return filepath.Join(d.out, name) }
func (d *desk) sample(name string) string { return filepath.Join(d.tray.Files(), name) }

// insert takes the first card whose label has the words.
func (d *desk) insert(reader, words string) {
	d.t.Helper()
	for _, card := range d.tray.Cards() {
		if strings.Contains(card.Label, words) {
			must(d.t, d.tray.Insert(reader, card.Label))
			return
		}
	}
	d.t.Fatalf("the tray has no %q", words)
}

func (d *desk) insertBlank(kind string) {
	d.t.Helper()
	card, err := d.tray.Add(kind, "")
	must(d.t, err)
	must(d.t, d.tray.Insert(cardReader, card.Label))
}

// A purse is an issued card of the training desk, with the SAM that tops it up.
type purse struct{ product, card, sam, samPIN string }

var purses = []purse{
	{"Canteen purse", "Canteen purse 2002", "", ""},
	{"Transit purse", "Transit purse 4001", "ACOS top-up SAM", "123456"},
	{"NCMC metro card", "NCMC metro card", "Credit SAM", "1234"},
}

// present inserts the purse and returns the values of a payment with it.
func (d *desk) present(p purse) []string {
	d.t.Helper()
	d.insert(cardReader, p.card)
	values := []string{"profile", p.product, "reader", cardReader, "amount", "5.00"}
	if p.sam != "" {
		d.insert(samReader, p.sam)
		values = append(values, "sam", samReader, "sam-pin", p.samPIN)
	}
	return values
}

// leaveInDoubt pulls the card ever later, until a job no longer knows what became of it.
func (d *desk) leaveInDoubt(insert func() []string, command string) {
	d.t.Helper()
	for n := 1; n < 100; n++ {
		values := insert()
		d.tray.PullAt(cardReader, twin.Pull{Command: n, After: true})
		if _, err := d.try(command, values...); errors.Is(err, app.ErrInDoubt) {
			return
		}
	}
	d.t.Fatalf("no pull leaves %s in doubt", command)
}

// equip gives a till a package of the products.
func (d *desk) equip(till *desk, products ...string) {
	d.t.Helper()
	till.run("desk request", "file", d.file("till.request"))
	d.run("desk package", "file", d.file("till.package"), "request", d.file("till.request"), "profile", strings.Join(products, "\n"), "name", "Shop")
	till.run("desk join", "file", d.file("till.package"), "name", "Office")
}

// work leaves records of every module in the vault.
func (d *desk) work() {
	d.t.Helper()
	d.lookAfterKeys()
	d.issueCards()
	d.takePayments()
	d.run("demoney rekey", d.present(purses[0])[:4]...)
	d.run("acos rotate", "key-set", "transit")
	d.run("audit export", "file", d.file("office.history"))
	d.run("vault backup", "file", d.file("office.backup"))
	d.run("backup schedule", "hours", "0", "keep", "3")
	d.run("operator add", "name", "second", "role", "administrator", "new-passphrase", secondPassphrase)
	d.run("operator policy", "second-administrator", "on")
}

func (d *desk) lookAfterKeys() {
	d.t.Helper()
	d.run("key ceremony", "name", "zone", "usage", "kbpk", "algorithm", "tdes", "witness", "Cy", "record", d.file("zone.pdf"),
		"custodian-1", "Ada", "component-1", component1, "custodian-2", "Ben", "component-2", component2)
	block := d.run("key export", "name", "imk-ac", "tr31", "zone", "final", app.On, "optional", "LB=Staff").Text
	d.run("key import", "name", "copy", "usage", "imk-ac", "tr31", "zone", "value", block)
	d.run("key rotate", "name", "copy")
	d.run("key schedule", "name", "copy", "date", "2040-01-31")
	d.run("key destroy", "name", "copy", "generation", "1")
}

func (d *desk) issueCards() {
	d.t.Helper()
	issue := func(product, list string) []string {
		d.insertBlank("emv-cps")
		return []string{"profile", product, "input", d.sample(list), "reader", cardReader, "count", "1"}
	}
	d.run("prepare", "profile", "Staff card", "input", d.sample("staff.csv"), "output", d.file("staff.cps"))
	d.run("batch view", "file", d.file("staff.cps"))
	d.run("issue", issue("SDA card", "staff.csv")...)
	d.run("emv inspect", "reader", cardReader)
	d.leaveInDoubt(func() []string { return issue("Staff card", "more-staff.csv") }, "issue")
	d.run("batch log", "output", d.file("staff-log.csv"))
	d.run("key import", "name", "factory", "usage", "kmc", "algorithm", "tdes", "value", "404142434445464748494A4B4C4D4E4F")
	d.insertBlank("emv-cps-factory")
	d.run("kmc change", "from", "factory", "from-diversification", "none", "to", "kmc", "to-diversification", "emv-cps", "reader", cardReader)
}

func (d *desk) takePayments() {
	d.t.Helper()
	d.run("till limit", "agent", "agent", "currency", "EUR", "credit", "100")
	d.run("till block", "profile", "Canteen purse", "purse", "1002", "reason", "Reported lost")
	d.run("shift open", "float", "100.00", "currency", "EUR")
	for _, p := range purses[:2] {
		d.run("purse credit", d.present(p)...)
	}
	d.run("purse debit", d.present(purses[0])...)
	d.run("shift close", "counted", "110.00")
	d.run("purse credit", d.present(purses[2])...)
	banked := func() []string { return d.present(purse{product: "Canteen purse", card: "Canteen purse 2001"}) }
	d.run("purse credit", append(banked(), "source", "bank", "pin", "1234")...)
	d.run("till settlement", "output", filepath.Join(d.t.TempDir(), "bank.csv"))
	d.leaveInDoubt(banked, "purse debit")
	if _, err := d.try("purse debit", append(d.present(purses[1]), "sam-pin", wrongPIN)...); err == nil {
		d.t.Fatal("a wrong PIN opened the SAM")
	}

	till := untrained(d.t)
	d.equip(till, "Canteen purse")
	till.Readers = d.Readers
	till.run("purse debit", d.present(purses[0])...)
	till.run("audit export", "file", d.file("shop.history"))
	d.run("desk merge", "file", d.file("shop.history"))
}

// listings are the jobs that show what the vault holds, each with its values.
func listings() [][]string {
	return [][]string{
		{"key list"}, {"key show", "name", "copy"}, {"emv keys"}, {"product list"}, {"sam list"}, {"batch list"}, {"batch held"},
		{"purse journal"}, {"shift list"}, {"till limits"}, {"till blocked"}, {"operator list"}, {"operator policy"}, {"desk list"},
	}
}
