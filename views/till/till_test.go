package till

import (
	"strings"
	"testing"
	"time"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/catalog"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/testkit"
	"samdesk/views/internal/uitest"
)

// shop is a desk with a Demoney purse that holds 20.00, out of its reader.
type shop struct {
	*apptest.Desk
	t    *testing.T
	card apdu.Card
}

func newShop(t *testing.T, more ...app.Module) *shop {
	d := apptest.New(t, append(more, catalog.All()...)...)
	s := &shop{Desk: d, t: t, card: sim.New(sim.StandAlone, testkit.Random(1))}
	d.ImportKey("demoney-initial", "purse", "tdes", apptest.TestKey)
	for _, name := range []string{"purse-debit", "purse-credit", "purse-admin"} {
		d.Run("key generate", app.Values{"name": name, "usage": "purse", "algorithm": "tdes"})
	}
	profile := d.File("canteen.toml", "")
	d.Run("product sample", app.Values{"name": "canteen-purse.toml", "output": profile})
	if err := d.ChangeSettings(func(s *app.Settings) { s.CardReader, s.SAMReader = apptest.Card, apptest.SAM }); err != nil {
		t.Fatal(err)
	}
	s.present()
	d.Run("issue", app.Values{"profile": profile, "input": d.File("list.csv", "purse_id,pin,bank_account\n1001,0420,12345678\n")})
	s.pay("purse credit", "20")
	d.Hub.Remove(apptest.Card)
	return s
}

func (s *shop) present() { s.Insert(apptest.Card, s.card) }

func (s *shop) pay(command, amount string) {
	s.Run(command, app.Values{"profile": "Canteen purse", "amount": amount})
}

func (s *shop) open() (*uitest.Driver, *uitest.Host) {
	d := uitest.New(s.t)
	return d, d.ShowPanel(s.Desk.Desk, New)
}

// books checks the journal, newest first.
func (s *shop) books(want ...string) {
	s.t.Helper()
	entries, err := till.Latest(s.Desk.Desk, 10)
	var got []string
	for _, e := range entries[:len(entries)-1] {
		got = append(got, e.Kind()+" "+e.Currency.Format(e.Amount)+" "+string(e.State))
	}
	if err != nil || strings.Join(got, ", ") != strings.Join(want, ", ") {
		s.t.Errorf("the journal has %q (%v), want %q", got, err, want)
	}
}

func enter(d *uitest.Driver, text string) {
	d.Type(text)
	d.Key(fyne.KeyReturn)
}

func TestAnAgentPaysByKeyboardAlone(t *testing.T) {
	s := newShop(t)
	s.Become(app.Agent)
	d, host := s.open()
	d.See("Present a card")
	d.See("non-commercial")
	s.present()
	d.See("Top up at most")
	d.Fits("till-card")
	enter(d, "12,5")
	d.See("Take the cash, then confirm")
	d.See("from 20.00 to 32.50 EUR")
	d.Fits("till-confirm")
	if s.books(); s.Busy() {
		t.Error("the card is held during the prompt")
	}
	d.Key(fyne.KeyReturn)
	d.Key(fyne.KeyReturn) // A bouncing key must not pay twice.
	d.See("Cash top-up of 12.50 EUR is done")
	d.See("267.50 EUR")

	d.Key(fyne.KeyUp)
	enter(d, "2.5")
	d.See("Confirm the debit")
	d.Key(fyne.KeyEscape)
	d.See("Debit of 2.50 EUR")
	d.Key(fyne.KeyReturn)
	d.See("Confirm the debit")
	d.Key(fyne.KeyReturn)
	d.See("270.00 EUR")
	d.Fits("till-done")
	s.books("Debit 2.50 done", "Cash top-up 12.50 done")
	d.Press("Save a receipt")
	if len(host.Opened) != 1 || !strings.HasSuffix(host.Opened[0].Values["payment"], "-3") {
		t.Errorf("it opened %+v", host.Opened)
	}
}

func TestBadAmountsSayWhy(t *testing.T) {
	s := newShop(t)
	s.present()
	d, _ := s.open()
	d.See("Top up at most")
	for text, why := range map[string]string{"1,234": "doubtful", "0.001": "too many decimals", "281": "maximum balance is 300.00", "": "Type an amount"} {
		enter(d, text)
		d.See(why)
		d.Key(fyne.KeyEscape)
	}
	s.books()
}

func TestBankTopUpAndTheLastPINTry(t *testing.T) {
	s := newShop(t)
	s.present()
	d, _ := s.open()
	d.Press("Bank top-up")
	d.Press("50")
	for _, left := range []string{"2", "1"} {
		enter(d, "9999")
		d.See("Holder's PIN (tries left: " + left)
		d.Fits("till-wrong-pin")
	}
	enter(d, "0420")
	d.Press("Use the last try")
	d.Press("Confirm")
	d.See("Bank top-up of 50.00 EUR is done")
	s.books("Bank top-up 50.00 done")
}

func TestACardTakenOutBeforeTheConfirmationPaysNothing(t *testing.T) {
	s := newShop(t)
	s.present()
	d, _ := s.open()
	d.Press("10")
	d.See("Take the cash")
	s.Hub.Remove(apptest.Card)
	d.See("hand it back")
	d.Key(fyne.KeyReturn)
	s.books()
}

func TestAPulledCardIsInDoubtUntilItComesBack(t *testing.T) {
	s := newShop(t)
	s.Training = true
	s.present()
	d, _ := s.open()
	d.Press("10")
	d.Press("Practise: confirm, and pull the card out")
	d.See("Keep the cash")
	d.See("1 payment in doubt")
	d.Fits("till-doubt")
	s.books("Cash top-up 10.00 in-doubt")
	s.present()
	d.See("Settled: the payment was made")
	d.See("30.00 EUR")
	d.Fits("till-settled")
	s.books("Cash top-up 10.00 done")
}

func TestCardsThatTakeNoPayment(t *testing.T) {
	s := newShop(t)
	s.Run("till block", app.Values{"profile": "Canteen purse", "purse": "1001", "reason": "Reported stolen"})
	s.present()
	d, _ := s.open()
	d.See("Reported stolen")
	d.Fits("till-blocked")
	s.Insert(apptest.Card, sim.New(sim.StandAlone, testkit.Random(2)))
	d.See("has not been issued")
	d.Fits("till-blank")
}

func TestAnEmptyDeskSaysWhatToDoFirst(t *testing.T) {
	desk := apptest.New(t, till.Module())
	d := uitest.New(t)
	host := d.ShowPanel(desk.Desk, New)
	d.See("No purse product yet")
	d.Press("Open a shift")
	d.Press("Today")
	d.See("No payments yet")
	if len(host.Opened) != 1 || host.Opened[0].Command != "shift open" {
		t.Errorf("it opened %+v", host.Opened)
	}
}

func TestTodayShowsTotalsAndTheChart(t *testing.T) {
	s := newShop(t)
	s.present()
	for ago, amounts := range [][2]string{{"40", "12"}, {"10", "31"}, {"75", "48.20"}, {"5", "22"}, {"60", "9"}} {
		s.Now = func() time.Time { return time.Now().AddDate(0, 0, 2*ago-9) }
		s.pay("purse credit", amounts[0])
		s.pay("purse debit", amounts[1])
	}
	s.Now = time.Now
	s.Run("shift open", app.Values{"float": "100"})
	s.pay("purse credit", "7")
	s.pay("purse debit", "3.10")
	d, _ := s.open()
	d.See("Shift 1, since")
	d.Press("Today")
	for _, figure := range []string{"27.00 EUR", "3.10 EUR", "107.00 EUR", "100.00 EUR"} {
		d.See(figure)
	}
	d.Fits("till-today")
	d.Press("Tasks")
	d.Fits("till-tasks")
}

func TestBarsAreAsTallAsTheirShare(t *testing.T) {
	pair := []fyne.CanvasObject{swatch(topUpPaint, 0), swatch(debitPaint, 0)}
	uitest.New(t)
	bars{0.25, 0}.Layout(pair, fyne.NewSize(60, 80))
	if pair[0].Size().Height != 20 || pair[0].Position().Y != 60 || pair[1].Visible() {
		t.Errorf("the bars are %v at %v, and visible: %v", pair[0].Size(), pair[0].Position(), pair[1].Visible())
	}
}
