package wdcmc

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/custody"
	"samdesk/app/fleet"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/twin"
	"samdesk/domain/wdcmc/sim"
)

const (
	cardMasterHex = "0123456789ABCDEFFEDCBA9876543210"
	setAHex       = "A1A2A4A7A8ABADAEB0B3B5B6B9BABCBF"
	setBHex       = "C1C2C4C7C8CBCDCED0D3D5D6D9DADCDFE0E3E5E6E9EAECEF"
	agentPIN      = "04200731"
	adminPIN      = "73915820"
	firstCAN      = "9999020000000010"
)

// desk is a test's desk with three vault keys, the sample profile and list, and
// the names of its three readers.
type desk struct {
	*apptest.Desk
	t                 *testing.T
	card, sam, master string
	insert            func(reader string, card apdu.Card)
	profile, list     string
}

func modules() []app.Module { return []app.Module{Module(), till.Module(), custody.Module()} }

func bareDesk(t *testing.T) *desk {
	base := apptest.New(t, modules()...)
	return furnish(&desk{Desk: base, t: t, card: apptest.Card, sam: apptest.SAM, master: apptest.Second, insert: base.Insert})
}

func furnish(d *desk) *desk {
	d.ImportKey("sams", "sam", "tdes", cardMasterHex)
	d.ImportKey("a", "sam", "tdes", setAHex)
	d.ImportKey("b", "sam", "tdes", setBHex)
	d.profile, d.list = d.File(sampleProfile.Name, string(sampleProfile.Data)), d.File(sampleList.Name, string(sampleList.Data))
	return d
}

// newDesk also has a Master SAM in its reader.
func newDesk(t *testing.T) *desk {
	d := bareDesk(t)
	d.makeMaster(nil)
	return d
}

// in is the answers that any job of the system takes, with more laid over them.
func (d *desk) in(more ...app.Values) app.Values {
	in := app.Values{
		"reader": d.card, "sam": d.sam, "master-sam": d.master, "profile": d.profile, "input": d.list, "count": "1", "sam-pin": agentPIN,
		"card-master-key": "sams", "set-a-key": "a", "set-b-key": "b", "type": "combo", "credit-limit": "1000.00", "debit-limit": "400.00", "pin1": agentPIN,
	}
	for _, values := range more {
		maps.Copy(in, values)
	}
	return in
}

func (d *desk) creation(more ...app.Values) app.Values {
	return d.in(append([]app.Values{{"pin2": adminPIN}}, more...)...)
}

// made is a virtual SAM and its serial.
type made struct {
	twin.Card
	serial string
}

func blankSAM() twin.Card { return sim.NewSAM(rand.Reader) }

func blankCard() twin.Card { return sim.NewCard(rand.Reader) }

func (d *desk) build(command string, in app.Values) made {
	d.t.Helper()
	sam := blankSAM()
	d.insert(in["sam"], sam)
	return made{sam, apptest.Decode[fleet.SAM](d.t, d.Run(command, in)).Serial}
}

func (d *desk) makeMaster(more app.Values) made {
	d.t.Helper()
	return d.build("wdcmc master", d.in(app.Values{"sam": d.master}, more))
}

// make leaves the new SAM in the SAM reader.
func (d *desk) make(kind string, more ...app.Values) made {
	d.t.Helper()
	return d.build("wdcmc create", d.creation(append(more, app.Values{"type": kind})...))
}

// issue leaves the new card in the card reader.
func (d *desk) issue(perso made) twin.Card {
	d.t.Helper()
	card := blankCard()
	d.insert(d.sam, perso)
	d.insert(d.card, card)
	d.Run("issue", d.in())
	return card
}

func (d *desk) pay(direction, amount string) string {
	d.t.Helper()
	return apptest.Decode[struct{ Balance string }](d.t, d.Run("purse "+direction, d.in(app.Values{"amount": amount}))).Balance
}

type payment struct {
	Type, State string
	Amount      float64 `json:",string"`
}

func (d *desk) journal() []payment {
	d.t.Helper()
	var raw bytes.Buffer
	equal(d.t, d.Run("purse journal", nil).Stream(&raw, true), nil)
	return apptest.Decode[[]payment](d.t, app.Result{JSON: raw.Bytes()})
}

func (d *desk) record(serial string) record {
	d.t.Helper()
	rec, found, err := findRecord(d.Desk.Desk, serial)
	if err != nil || !found {
		d.t.Fatalf("no record of %s: %v", serial, err)
	}
	return rec
}

// notice returns the Desk's notice whose title has the words, or nil.
func (d *desk) notice(words string) *app.Notice {
	d.t.Helper()
	notices, err := d.Notices()
	if err != nil {
		d.t.Fatal(err)
	}
	if i := slices.IndexFunc(notices, func(n app.Notice) bool { return strings.Contains(n.Title, words) }); i >= 0 {
		return &notices[i]
	}
	return nil
}

// follow runs an action as the window would, with the readers and PINs added.
func (d *desk) follow(action app.Action) app.Result {
	d.t.Helper()
	in := app.Values{"sam": d.sam, "master-sam": d.master, "pin1": agentPIN, "pin2": adminPIN}
	maps.Copy(in, action.Values)
	return d.Run(action.Command, in)
}

func equal[V comparable](t *testing.T, got, want V) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func mentions[V any](t *testing.T, value V, words ...string) {
	t.Helper()
	for _, word := range words {
		if text := fmt.Sprintf("%+v", value); !strings.Contains(text, word) {
			t.Fatalf("%q is not in %s", word, text)
		}
	}
}

func saved(t *testing.T, card twin.Card) string {
	t.Helper()
	state, err := card.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return string(state)
}

// copyOf returns a virtual card in the same state.
func copyOf(t *testing.T, card, blank twin.Card) twin.Card {
	t.Helper()
	if err := blank.UnmarshalBinary([]byte(saved(t, card))); err != nil {
		t.Fatal(err)
	}
	return blank
}
