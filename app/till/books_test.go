package till_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/storage"
)

type shiftResult struct {
	Cash []struct{ Currency, Expected, Difference string }
}

func (c *counter) closeShift(counted string) string {
	c.tb.Helper()
	return fmt.Sprint(apptest.Decode[shiftResult](c.tb, c.Run("shift close", app.Values{"counted": counted})).Cash)
}

// pdfText returns a PDF's words, or skips the test where poppler is absent.
func (c *counter) pdfText(name string) string {
	c.tb.Helper()
	if dir := os.Getenv("SAMDESK_TEST_SHOTS"); dir != "" {
		must(c.tb, os.WriteFile(dir+"/"+name, []byte(c.read(name)), 0o600))
	}
	if _, err := exec.LookPath("pdftotext"); err != nil {
		c.tb.Skip("pdftotext is not installed")
	}
	text, err := exec.Command("pdftotext", "-layout", c.path(name), "-").Output()
	must(c.tb, err)
	return strings.Join(strings.Fields(string(text)), " ")
}

func TestAShiftsCashSurvivesPulledCards(t *testing.T) {
	c := newCounter(t)
	c.pay("1")
	c.Become(app.Agent)
	c.Fails("shift close", app.Values{"counted": "1"}, "no open shift")
	c.Run("shift open", app.Values{"float": "100"})
	c.Fails("shift open", app.Values{"float": "100"}, "has been open")
	c.pay("20", "-3.50")
	c.Run("purse credit", with("amount", "50", "source", "bank", "pin", "739158"))
	c.doubt("10", lostCommand)
	c.balance()
	contains(t, c.Shown(), "Hand back 10.00 EUR in cash")
	c.doubt("5", lostCommand)
	equal(t, c.closeShift("124,50"), "[{EUR 125.00 -0.50}]")

	// The cash of the last top-up is handed back from the next shift's drawer.
	c.Run("shift open", app.Values{"float": "125 EUR; 10 USD"})
	c.balance()
	c.Fails("shift close", app.Values{"counted": "120 EUR"}, "USD")
	c.Fails("shift close", app.Values{"counted": "120"}, `"0.00 EUR; 0.00 USD"`)
	equal(t, c.closeShift("120 eur;10USD"), "[{EUR 120.00 0.00} {USD 10.00 0.00}]")
	contains(t, fmt.Sprint(c.Run("shift list", nil).Table.Rows), "0.50 EUR short", "exact in EUR and exact in USD")

	report := c.Run("shift report", app.Values{"shift": "1", "output": c.path("shift.pdf"), "csv": c.path("shift.csv")})
	equal(t, fmt.Sprint(report.Table.Rows),
		"[[agent Bank top-up Done 1 50.00 EUR] [agent Cash top-up Done 1 20.00 EUR] [agent Cash top-up Not done 2 15.00 EUR] [agent Debit Done 1 3.50 EUR]]")
	equal(t, strings.Count(c.read("shift.csv"), "\n"), 6)
	c.NeverShown("739158", "BE68539007547034")
	contains(t, c.pdfText("shift.pdf"), "Cash expected 125.00 EUR", "Difference -0.50 EUR", "Debit 3.50 EUR Done", "transaction number is still")
}

func TestADeskWithTwoCurrenciesAsksWhichTheFloatIsIn(t *testing.T) {
	c := newDesk(t)
	dollars := strings.NewReplacer("EUR", "USD", "Canteen", "Kiosk").Replace(c.read("canteen.toml"))
	c.Run("product add", app.Values{"file": c.File("kiosk.toml", dollars)})
	c.Fails("shift open", app.Values{"float": "5"}, "Currency", "required")
	c.Run("shift open", app.Values{"float": "5", "currency": "USD"})
	equal(t, c.closeShift("6"), "[{USD 5.00 1.00}]")
}

func TestShiftsBelongToTheirAgents(t *testing.T) {
	c := newCounter(t)
	c.Run("shift open", app.Values{"float": "1"})
	c.Become(app.Agent)
	c.Fails("shift close", app.Values{"counted": "1", "agent": "admin"}, "another agent's")
	c.Fails("shift report", app.Values{"shift": "1"}, "another agent's")
	c.Run("shift open", app.Values{"float": "2"})
	c.Login("admin")
	c.Now = func() time.Time { return time.Now().AddDate(0, 0, 1) }
	contains(t, c.notices(), "The shift of agent is still open")
	c.Run("shift close", app.Values{"counted": "2", "agent": "agent"})
}

func TestTotalsAndTheJournalByDay(t *testing.T) {
	c := newCounter(t)
	for day, amounts := range [][]string{{"10", "-1"}, {"20"}, {"-2", "-3"}} {
		c.Now = func() time.Time { return time.Date(2029, 11, 28+day, 23, 59, 0, 0, time.Local) }
		c.pay(amounts...)
	}
	equal(t, fmt.Sprint(c.Run("till totals", nil).Table.Rows), "[[admin Debit Done 2 5.00 EUR]]")
	c.Run("till totals", app.Values{"from": "2029-11-28", "to": "2029-11-29", "output": c.path("totals.csv")})
	contains(t, c.read("totals.csv"), "admin,Cash top-up,Done,2,30.00,EUR", "admin,Debit,Done,1,1.00,EUR")
	c.Fails("till totals", app.Values{"from": "2029-11-30", "to": "2029-11-29"}, "before")
	c.Fails("till totals", app.Values{"from": "0001-01-01"}, "3660 days")
	equal(t, len(c.journal(app.Values{"from": "2029-11-29", "to": "2029-11-29", "output": c.path("journal.csv")})), 1)
	contains(t, c.read("journal.csv"), "Canteen purse,1001,credit,cash,20.00,EUR,done,9.00,admin")
	equal(t, len(c.journal(app.Values{"purse": "1002"})), 0)
}

func TestEachBankTopUpIsExportedOnce(t *testing.T) {
	c := newCounter(t)
	bank := func(amount string, fault func(func() []byte) ([]byte, error)) {
		c.Insert(apptest.Card, faulty{c.card, fault})
		_, _ = c.Try("purse credit", with("amount", amount, "source", "bank", "pin", "739158"))
	}
	export := func(name, again string) string {
		c.Run("till settlement", app.Values{"output": c.path(name), "again": again})
		return c.read(name)
	}
	c.pay("1")
	bank("11", func(run func() []byte) ([]byte, error) { return run(), nil })
	bank("12", lostCommand)
	bank("13", lostAnswer)
	contains(t, c.notices(), "Bank top-ups wait")
	first := export("first.csv", "")
	contains(t, first, c.journal(nil)[1].Reference, "BE68539007547034,11.00,EUR")
	equal(t, strings.Count(first, "\n"), 2)
	c.Fails("till settlement", app.Values{"output": c.path("none.csv")}, "no bank top-up")

	c.present(c.card)
	c.balance()
	second := export("second.csv", "")
	contains(t, second, "13.00")
	equal(t, strings.Count(second, "\n"), 2)
	equal(t, export("again.csv", "1"), first)
}

// restore replaces the desk with one made from a backup.
func (c *counter) restore(backup string) {
	c.tb.Helper()
	path := c.path("restored.vault")
	v, _, err := storage.Restore(storage.Restoration{Backup: backup, Path: path, User: "admin", Passphrase: apptest.Passphrase})
	must(c.tb, err)
	must(c.tb, errors.Join(v.Close(), c.Lock()))
	c.VaultPath = path
	c.Desk.Desk, err = c.Unlock("admin", apptest.Passphrase)
	must(c.tb, err)
}

func TestARestoredVault(t *testing.T) {
	c := newCounter(t)
	c.Run("purse credit", with("amount", "11", "source", "bank", "pin", "739158"))
	c.doubt("5", lostCommand)
	_, err := c.Vault.Backup(c.path("backup"), c.Now())
	must(t, err)
	c.Consent.Confirmed = false
	c.Run("till settlement", app.Values{"output": c.path("first.csv")})
	c.pay("5")

	// The payment that the backup lacks has the doubt's amount and its place on the card.
	c.restore(c.path("backup"))
	c.pay("-1")
	c.books("credit 11.00 done, credit 5.00 failed, debit 1.00 done")
	c.Fails("till settlement", app.Values{"output": c.path("second.csv")}, "not confirmed")
	contains(t, c.Shown(), "restored from a backup")
	c.Consent.Confirmed = true
	c.Run("till settlement", app.Values{"output": c.path("second.csv")})
	equal(t, c.read("second.csv"), c.read("first.csv"))
}

func TestReceipts(t *testing.T) {
	c := newCounter(t)
	c.Run("purse credit", with("amount", "25", "source", "bank", "pin", "739158"))
	c.doubt("-3.50", lostAnswer)
	c.Run("till receipt", app.Values{"payment": "1", "output": c.path("receipt.pdf")})
	c.Run("till receipt", app.Values{"payment": "2", "output": c.path("doubt.pdf")})
	c.Fails("till receipt", app.Values{"payment": "3", "output": c.path("none.pdf")}, "no payment 3")
	contains(t, c.pdfText("receipt.pdf"), "Receipt Bank top-up 25.00 EUR", "New balance 25.00 EUR", "****7034", c.journal(nil)[0].Reference)
	contains(t, c.pdfText("doubt.pdf"), "Payment in doubt Debit 3.50 EUR")
}
