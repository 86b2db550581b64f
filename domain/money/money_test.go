package money_test

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"samdesk/domain/money"
)

var (
	euro  = money.Currency{Code: "EUR", Number: 978, Decimals: 2}
	yen   = money.Currency{Code: "JPY", Number: 392, Decimals: 0}
	dinar = money.Currency{Code: "KWD", Number: 414, Decimals: 3}
)

func TestLookupCurrency(t *testing.T) {
	for code, want := range map[string]money.Currency{"EUR": euro, "eur": euro, "978": euro, "JPY": yen, "414": dinar} {
		if got, err := money.LookupCurrency(code); err != nil || got != want {
			t.Errorf("%s: got %+v, %v", code, got, err)
		}
	}
	for _, code := range []string{"", "EURO", "000", "€"} {
		if got, err := money.LookupCurrency(code); err == nil {
			t.Errorf("%q was taken for %+v", code, got)
		}
	}
}

func TestParse(t *testing.T) {
	for _, c := range []struct {
		currency money.Currency
		text     string
		want     money.Amount
	}{
		{euro, "19.99", 1999}, {euro, "19,99", 1999}, {euro, " 5 ", 500}, {euro, "0.1", 10}, {euro, ",5", 50},
		{euro, "7.", 700}, {euro, "0", 0}, {euro, "007", 700}, {euro, "1234", 123400}, {euro, "0.29", 29},
		{euro, "9999999999.99", 999999999999}, {yen, "1500", 1500}, {dinar, "1.234", 1234}, {dinar, "0,250", 250},
	} {
		if got, err := c.currency.Parse(c.text); err != nil || got != c.want {
			t.Errorf("%q in %s: got %d, %v; want %d", c.text, c.currency.Code, got, err, c.want)
		}
	}
}

func TestParseRefusesAndSaysWhy(t *testing.T) {
	for _, c := range []struct {
		currency  money.Currency
		text, why string
	}{
		{euro, "", "type an amount"}, {euro, "1,234", "doubtful"}, {euro, "1.234", "doubtful"}, {yen, "1,000", "doubtful"},
		{dinar, "1,234", "doubtful"}, {euro, "0.125", "too many decimals"}, {euro, "1234.567", "too many decimals"},
		{yen, "1.5", "too many decimals"}, {euro, "-5", "not an amount"}, {euro, "+5", "not an amount"},
		{euro, "1e3", "not an amount"}, {euro, "1,234.50", "not an amount"}, {euro, "1.234,50", "not an amount"},
		{euro, "1 000", "not an amount"}, {euro, ".", "not an amount"}, {euro, "١٢", "not an amount"},
		{euro, "10000000000", "too large"}, {euro, strings.Repeat("9", 30), "too large"},
	} {
		if got, err := c.currency.Parse(c.text); err == nil || !strings.Contains(err.Error(), c.why) {
			t.Errorf("%q in %s: got %d, %v; want %q", c.text, c.currency.Code, got, err, c.why)
		}
	}
}

func TestDisplay(t *testing.T) {
	for want, got := range map[string]string{
		"12.50 EUR": euro.Display(1250), "0.05 EUR": euro.Display(5), "-0.05 EUR": euro.Display(-5),
		"0.00 EUR": euro.Display(0), "1500 JPY": yen.Display(1500), "0.025 KWD": dinar.Display(25),
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWhatIsFormattedParsesBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		currency := rapid.SampledFrom([]money.Currency{euro, yen, dinar}).Draw(t, "currency")
		amount := money.Amount(rapid.Int64Range(0, 999999999999).Draw(t, "amount"))
		if got, err := currency.Parse(currency.Format(amount)); err != nil || got != amount {
			t.Fatalf("%s came back as %d, %v", currency.Display(amount), got, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add("19,99")
	f.Add("1.234")
	f.Fuzz(func(t *testing.T, text string) {
		amount, err := euro.Parse(text)
		if err != nil {
			return
		}
		if again, err := euro.Parse(euro.Format(amount)); amount < 0 || err != nil || again != amount {
			t.Fatalf("%q gave %d, which came back as %d, %v", text, amount, again, err)
		}
	})
}
