package wdcmc

import (
	"path/filepath"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/profile"
	"samdesk/storage"
)

func TestProfileFaultsNameTheirLine(t *testing.T) {
	for _, c := range []struct{ from, to, line, want string }{
		{`"INR"`, `"rupees"`, "5", "ISO 4217"},
		{`"2000.00"`, `"90000.00"`, "6", "to 83886.07"},
		{`"500.00"`, `"2000.01"`, "7", "above max_balance"},
		{`T00:00:00+08:00`, ``, "8", "with its zone"},
		{`"4000"`, `"40"`, "11", "two bytes"},
		{`key_file =`, `keyfile =`, "13", "keyfile"},
		{`"10"`, `"1F"`, "14", "SFI"},
		{`= 64`, `= 256`, "15", "255"},
		{`= 64`, "= 64\nkey_numbers = { debit = [\"01\", \"20\"] }", "16", "two keys have the number 01"},
		{`= 64`, "= 64\nkey_numbers = { debit = [\"21\"] }", "16", "set A and set B"},
		{`= 64`, "= 64\nkey_numbers = { refund = [\"21\", \"22\"] }", "16", "no such key"},
		{`"90 32 {purse} 00 {le}"`, `"90 32 03 00 {lc} {can}"`, "19", "before the card's number"},
		{`= 16 `, `= -1 `, "20", "offset"},
		{`{expires}`, `{expiry}`, "25", "not a placeholder"},
		{`{lc} 02 {key:debit}`, `05 02 {key:debit}`, "28", "announces 5"},
		{`02 {key:debit}`, `02 {key:credit}`, "23", "no command sends {key:debit}"},
	} {
		document, err := profile.Parse("p.toml", []byte(strings.Replace(string(sampleProfile.Data), c.from, c.to, 1)))
		equal(t, err, nil)
		_, err = loadProduct(document)
		mentions(t, err, c.line, c.want)
	}
}

func FuzzProfile(f *testing.F) {
	f.Add(sampleProfile.Data)
	f.Fuzz(func(_ *testing.T, text []byte) {
		if document, err := profile.Parse("p.toml", text); err == nil {
			_, _ = loadProduct(document)
		}
	})
}

func FuzzUpdateData(f *testing.F) {
	f.Add("'MONTHLY' 20270131")
	f.Fuzz(func(t *testing.T, text string) {
		if data, err := parseUpdate(text); err == nil && (len(data) == 0 || len(data) > len(text)) {
			t.Fatalf("%q gave %X", text, data)
		}
	})
}

func TestAnotherLayoutWorksFromIssueToDebit(t *testing.T) {
	d := newDesk(t)
	d.profile = d.File("own.toml", strings.NewReplacer(
		`key_file = "02"`, "key_file = \"07\"\nkey_numbers = { debit = [\"21\", \"31\"] }", "1995-01-01T00:00:00+08:00", "2020-01-01T00:00:00+05:30",
		`max_debit =`, `auto_top_up_below =`,
	).Replace(string(sampleProfile.Data)))
	card := d.issue(d.make("personalisation"))
	mentions(t, saved(t, card), `"Ref":[7,33]`)
	d.make("combo")
	d.pay("credit", "5")
	equal(t, d.pay("debit", "2"), "3.00")
	for _, balance := range []string{"203.00", "403.00", "603.00"} {
		mentions(t, string(d.Run("purse credit", d.in(app.Values{"source": "auto-load"})).JSON), balance)
	}
	d.Fails("purse credit", d.in(app.Values{"source": "auto-load"}), "not changed")
}

func TestSeveralReadersShareTheSAMs(t *testing.T) {
	d := newDesk(t)
	d.make("personalisation")
	d.insert(d.card, blankCard())
	d.insert(apptest.Third, blankCard())
	mentions(t, d.Run("issue", d.in(app.Values{"reader": d.card + "\n" + apptest.Third, "count": "2"})).Headline, "2 cards issued")
}

func TestIssuingRefusesBeforeItWrites(t *testing.T) {
	d := newDesk(t)
	perso, card := d.make("personalisation"), blankCard()
	before := saved(t, card)
	d.insert(d.card, card)
	for row, want := range map[string]string{
		"4111111111119,2039-12-31,":    "16 digits",
		firstCAN + ",1990-01-01,":      "holds dates from",
		firstCAN + ",2001-01-01,":      "has passed",
		firstCAN + ",2039-12-31,2001":  "max_balance",
		firstCAN + ",2039-12-31,a lot": "not an amount",
	} {
		d.Fails("issue", d.in(app.Values{"input": d.File("bad.csv", "can,expiry,auto top up\n"+row+"\n")}), want)
	}
	tillOnly, _, _ := strings.Cut(string(sampleProfile.Data), "[personalise]")
	d.Fails("issue", d.in(app.Values{"profile": d.File("till.toml", tillOnly)}), "till only")
	d.make("combo")
	d.Fails("issue", d.in(), "issued with a Personalisation SAM")
	equal(t, saved(t, card), before)

	d.issue(perso)
	d.Fails("issue", d.in(), "already issued", "not changed")
	d.insert(d.card, blankSAM())
	d.Fails("issue", d.in(), "not an NCMC card")
}

func TestTheTillRefusesBeforeMoneyMoves(t *testing.T) {
	d := newDesk(t)
	perso := d.make("personalisation")
	d.issue(perso)
	d.Fails("purse balance", d.in(), "carries out no transactions")
	credit, one := d.make("credit"), d.in(app.Values{"amount": "1"})
	d.Fails("purse credit", d.in(app.Values{"amount": "1000.01"}), "largest credit", "1000.00 INR")
	d.pay("credit", "10")
	d.Fails("purse debit", one, "has no debit key")
	d.Fails("ncmc update", d.in(app.Values{"data": "01"}), "no product key")
	d.make("combo", app.Values{"terminal": "0000BEEF"})
	d.Fails("purse debit", one, "bound to terminal 0000BEEF")
	d.Fails("ncmc update", d.in(app.Values{"data": "0102", "offset": "63"}), "do not fit")
	d.Fails("ncmc update", d.in(app.Values{"data": "PASS"}), "single quotes")
	d.insert(d.sam, credit)
	d.Run("sam lost", app.Values{"serial": credit.serial, "reason": "stolen"})
	d.Fails("purse credit", one, "lost")
	d.make("credit")
	d.insert(d.card, blankCard())
	d.Fails("purse credit", one, "not been issued")
	equal(t, len(d.journal()), 1)
}

func TestASAMServesTheDeskThatItIsBoundToWithoutVaultKeys(t *testing.T) {
	office, kiosk := newDesk(t), bareDesk(t)
	card := office.issue(office.make("personalisation"))
	own := office.make("credit")
	theirs := office.make("credit", app.Values{"terminal": terminalName(kiosk.Vault.DeskID())})
	kiosk.Become(app.Agent)
	kiosk.insert(kiosk.card, card)
	kiosk.insert(kiosk.sam, own)
	kiosk.Fails("purse credit", kiosk.in(app.Values{"amount": "1"}), "bound to another terminal", "not changed")
	kiosk.insert(kiosk.sam, theirs)
	equal(t, kiosk.pay("credit", "1"), "1.00")
	equal(t, kiosk.record(theirs.serial).TRP, kiosk.Vault.DeskID())
}

func TestARestoredDeskKeepsItsSAMs(t *testing.T) {
	d := newDesk(t)
	d.issue(d.make("personalisation"))
	d.make("credit")
	backup, old := filepath.Join(d.Dir, "backup"), d.Vault.DeskID()
	_, err := d.Vault.Backup(backup, d.Now())
	equal(t, err, nil)
	restored, _, err := storage.Restore(storage.Restoration{Backup: backup, Path: filepath.Join(d.Dir, "restored"), User: "admin", Passphrase: apptest.Passphrase})
	equal(t, err, nil)
	equal(t, d.Lock(), nil)
	d.Desk.Desk = d.With(restored)
	equal(t, d.Vault.DeskID() == old, false)
	equal(t, d.pay("credit", "1"), "1.00")
}

func TestIssuingProposesNoTakenSlotForTheMasterSAM(t *testing.T) {
	d := newDesk(t)
	d.make("personalisation")
	d.insert(d.card, blankCard())
	d.Run("readers assign", app.Values{"reader": d.card, "sam": d.sam})
	in := app.Values{"profile": d.profile, "input": d.list, "count": "1"}
	d.Fails("issue", in, "Master SAM reader: this is required")
	in["master-sam"] = d.master
	d.Run("issue", in)
}

func TestATraceHidesWhateverTheScriptSends(t *testing.T) {
	d := newDesk(t)
	d.profile = d.File("own.toml", strings.Replace(string(sampleProfile.Data), "{product_file} 01 {product_size}", "{product_file} {lc} {can}", 1))
	d.make("personalisation")
	d.insert(d.card, blankCard())
	d.Fails("issue", d.in(), "command 9")
	d.NeverShown(firstCAN)
}

func TestTheTillShowsWhatTheSAMAllows(t *testing.T) {
	d := newDesk(t)
	d.issue(d.make("personalisation"))
	d.make("combo", app.Values{"credit-limit": "50", "debit-limit": "30", "auto-top-up-limit": "200"})
	d.Run("purse credit", d.in(app.Values{"source": "auto-load"}))
	mentions(t, string(d.Run("purse balance", d.in()).JSON), `"may_credit":"50.00"`, `"may_debit":"30.00"`)
	d.make("debit")
	mentions(t, d.Run("purse balance", d.in()).Facts, "has no credit key")
}
