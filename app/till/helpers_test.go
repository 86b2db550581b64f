package till_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/internal/demoney"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/testkit"
	"samdesk/storage"
)

const insComplete = 0x46

// counter is a desk that has the Demoney sample product, and a card in its reader.
type counter struct {
	*apptest.Desk
	tb   testing.TB
	card *sim.Card
}

// newDesk has the product and its keys, but has issued nothing.
func newDesk(tb testing.TB) *counter {
	module := demoney.Module()
	d := apptest.New(tb, module, till.Module())
	d.ImportKey("demoney-initial", "purse", "tdes", apptest.TestKey)
	for i, name := range []string{"purse-debit", "purse-credit", "purse-admin"} {
		d.ImportKey(name, "purse", "tdes", "0123456789ABCDEFFEDCBA98765432"+[]string{"10", "20", "40"}[i])
	}
	d.Run("product add", app.Values{"file": d.File("canteen.toml", string(module.Kinds[0].Samples[0].Data))})
	return &counter{Desk: d, tb: tb}
}

func newCounter(tb testing.TB) *counter {
	c := newDesk(tb)
	c.present(sim.New(sim.StandAlone, testkit.Random(1)))
	c.Run("issue", with("input", c.File("list.csv", "purse_id,pin,bank_account\n1001,739158,BE68539007547034\n")))
	return c
}

func (c *counter) present(card *sim.Card) {
	c.card = card
	c.Insert(apptest.Card, card)
}

// with returns the product and the reader, and more names and values in pairs.
func with(pairs ...string) app.Values {
	in := app.Values{"profile": "Canteen purse", "reader": apptest.Card}
	for i := 0; i < len(pairs); i += 2 {
		in[pairs[i]] = pairs[i+1]
	}
	return in
}

// payment is a cash top-up or, with a minus sign, a debit.
func payment(amount string) (string, app.Values) {
	if amount, debit := strings.CutPrefix(amount, "-"); debit {
		return "purse debit", with("amount", amount)
	}
	return "purse credit", with("amount", amount)
}

func (c *counter) pay(amounts ...string) {
	c.tb.Helper()
	for _, amount := range amounts {
		c.Run(payment(amount))
	}
}

// faulty is a card whose COMPLETE TRANSACTION is replaced.
type faulty struct {
	apdu.Card
	complete func(run func() []byte) ([]byte, error)
}

func (f faulty) Transmit(command []byte) ([]byte, error) {
	if command[1] != insComplete {
		return f.Card.Transmit(command)
	}
	return f.complete(func() []byte {
		answer, _ := f.Card.Transmit(command)
		return answer
	})
}

func lostCommand(func() []byte) ([]byte, error) { return nil, apdu.ErrRemoved }

func lostAnswer(run func() []byte) ([]byte, error) {
	run()
	return nil, apdu.ErrRemoved
}

// doubt leaves a payment in doubt, and the card back in the reader.
func (c *counter) doubt(amount string, fault func(func() []byte) ([]byte, error)) {
	c.tb.Helper()
	c.Insert(apptest.Card, faulty{c.card, fault})
	if _, err := c.Try(payment(amount)); !errors.Is(err, app.ErrInDoubt) {
		c.tb.Fatalf("the payment gave %v, want it in doubt", err)
	}
	c.present(c.card)
}

func (c *counter) balance() string {
	c.tb.Helper()
	return apptest.Decode[map[string]string](c.tb, c.Run("purse balance", with()))["balance"]
}

type line struct {
	Purse, Type, Amount, State, Reference string
	Finding                               *till.Finding
}

func (c *counter) journal(filter app.Values) (lines []line) {
	c.tb.Helper()
	var out bytes.Buffer
	must(c.tb, c.Run("purse journal", filter).Stream(&out, true))
	must(c.tb, json.Unmarshal(out.Bytes(), &lines))
	return lines
}

// books checks the journal, written as "credit 20.00 done, debit …".
func (c *counter) books(want string) {
	c.tb.Helper()
	var got []string
	for _, l := range c.journal(nil) {
		got = append(got, l.Type+" "+l.Amount+" "+l.State)
	}
	equal(c.tb, strings.Join(got, ", "), want)
}

func (c *counter) notices() (text string) {
	notices, err := c.Notices()
	must(c.tb, err)
	for _, notice := range notices {
		text += notice.Title + ". " + notice.Text + "\n"
	}
	return text
}

// mergeFrom takes in another desk's whole journal, through JSON as in a file.
func (c *counter) mergeFrom(other *counter) (merged till.Merged) {
	var entries []till.Entry
	must(c.tb, other.Vault.View(func(tx *storage.Tx) error {
		exported, err := till.Export(tx, 0)
		return errors.Join(err, json.Unmarshal(app.JSON(exported), &entries))
	}))
	must(c.tb, c.Vault.Update(func(tx *storage.Tx) (err error) {
		merged, err = till.Merge(c.Desk.Desk, tx, entries)
		return err
	}))
	return merged
}

func (c *counter) path(name string) string { return filepath.Join(c.Dir, name) }

func (c *counter) read(name string) string {
	data, err := os.ReadFile(c.path(name))
	must(c.tb, err)
	return string(data)
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func equal[T comparable](tb testing.TB, got, want T) {
	tb.Helper()
	if got != want {
		tb.Errorf("got %v, want %v", got, want)
	}
}

func contains(tb testing.TB, text string, parts ...string) {
	tb.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			tb.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}
