package demoney

import (
	"maps"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/till"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/testkit"
)

var variants = map[string]sim.Variant{"stand-alone": sim.StandAlone, "op-2.0": sim.OP20, "op-2.1": sim.OP21}

var masters = map[string]string{
	"purse-debit":  "0123456789ABCDEFFEDCBA9876543210",
	"purse-credit": "1023456789ABCDEFFEDCBA9876543201",
	"purse-admin":  "2023456789ABCDEFFEDCBA9876543202",
}

const twoPurses = "purse_id,pin,bank_account\n1001,0420,DE89 3704 0044 0532 0130 00\n1002,739158,\n"

// office is a desk with the sample product in one variant, and its keys.
type office struct {
	*apptest.Desk
	t                            *testing.T
	variant                      sim.Variant
	text, profile, input, reader string
	seed                         uint64
}

func newOffice(t *testing.T, variant string) *office {
	return furnish(t, apptest.New(t, Module(), till.Module()), variant)
}

func furnish(t *testing.T, d *apptest.Desk, variant string) *office {
	d.ImportKey("demoney-initial", "purse", "tdes", apptest.TestKey)
	for name, value := range masters {
		d.ImportKey(name, "purse", "tdes", value)
	}
	text := strings.Replace(string(sampleProfile), `variant = "stand-alone"`, `variant = "`+variant+`"`, 1)
	return &office{
		Desk: d, t: t, variant: variants[variant], reader: apptest.Card, text: text,
		profile: d.File("canteen.toml", text), input: d.File("purses.csv", twoPurses),
	}
}

func eachVariant(t *testing.T, test func(*testing.T, *office)) {
	for variant := range variants {
		t.Run(variant, func(t *testing.T) { test(t, newOffice(t, variant)) })
	}
}

func (o *office) blank() *sim.Card {
	o.seed++
	return sim.New(o.variant, testkit.Random(o.seed))
}

// with returns the product and the reader, and more names and values in pairs.
func (o *office) with(pairs ...string) app.Values {
	in := app.Values{"profile": o.profile, "reader": o.reader}
	for i := 0; i < len(pairs); i += 2 {
		in[pairs[i]] = pairs[i+1]
	}
	return in
}

func (o *office) oneCard() app.Values { return o.with("input", o.input, "count", "1") }

func (o *office) issue() *sim.Card {
	o.t.Helper()
	card := o.blank()
	o.Insert(o.reader, card)
	o.Run("issue", o.oneCard())
	return card
}

// expect runs a job and compares some fields of its JSON.
func (o *office) expect(command string, in app.Values, want map[string]any) {
	o.t.Helper()
	got := apptest.Decode[map[string]any](o.t, o.Run(command, in))
	maps.DeleteFunc(got, func(key string, _ any) bool { return want[key] == nil })
	if !maps.Equal(got, want) {
		o.t.Fatalf("%s gave %v, want %v", command, got, want)
	}
}

func (o *office) holds(purse, balance string) {
	o.t.Helper()
	o.expect("purse balance", o.with(), map[string]any{"purse": purse, "currency": "EUR", "balance": balance})
}

func (o *office) notices() string {
	o.t.Helper()
	notices, err := o.Notices()
	if err != nil {
		o.t.Fatal(err)
	}
	var titles []string
	for _, notice := range notices {
		titles = append(titles, notice.Title)
	}
	return strings.Join(titles, "\n")
}
