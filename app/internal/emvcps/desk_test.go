package emvcps

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/emvprofile"
	"samdesk/app/issue"
	"samdesk/app/list"
	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

const (
	issuerKey    = "0123456789ABCDEFFEDCBA9876543210"
	otherKey     = "1C1C1C1C1C1C1C1C2A2A2A2A2A2A2A2A"
	transportHex = "FF9999010000000000000001"
)

var (
	staffAID  = testkit.Bytes("F053414D4445534B01")
	staffPANs = []string{"9999010000000011", "9999010000000029", "9999010000000037"}
	aesKMC    = keys.Must(keys.AES, []byte(sim.TestKey))
)

// desk has the staff card's keys, profile and list.
type desk struct {
	*apptest.Desk
	tb            testing.TB
	profile, list string
	cards         uint64
}

func sample(tb testing.TB, name string) string {
	tb.Helper()
	for _, s := range emvprofile.Samples() {
		if s.Name == name {
			return string(s.Data)
		}
	}
	tb.Fatalf("there is no sample %s", name)
	return ""
}

func newDesk(tb testing.TB) *desk {
	tb.Helper()
	return stock(tb, apptest.New(tb, Module()))
}

func stock(tb testing.TB, base *apptest.Desk) *desk {
	tb.Helper()
	d := &desk{Desk: base, tb: tb}
	d.ImportKey("kmc", "kmc", "tdes", apptest.TestKey)
	d.importWithID("transport", "transport", otherKey, transportHex)
	for _, usage := range []string{"imk-ac", "imk-smi", "imk-smc"} {
		d.ImportKey(usage, usage, "tdes", issuerKey)
	}
	d.profile, d.list = d.File("staff.toml", sample(tb, "staff-card.toml")), d.File("staff.csv", sample(tb, "staff.csv"))
	return d
}

func (d *desk) importWithID(name, usage, value, id string) {
	d.tb.Helper()
	d.Run("key import", app.Values{"name": name, "usage": usage, "algorithm": "tdes", "value": value, "id": id})
}

func (d *desk) read(path string) []byte {
	d.tb.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		d.tb.Fatal(err)
	}
	return data
}

// edit replaces texts in the profile, given in pairs.
func (d *desk) edit(pairs ...string) {
	d.tb.Helper()
	text := string(d.read(d.profile))
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(text, pairs[i]) {
			d.tb.Fatalf("the profile lacks %q", pairs[i])
		}
		text = strings.Replace(text, pairs[i], pairs[i+1], 1)
	}
	d.File("staff.toml", text)
}

func (d *desk) blank(config sim.Config) *sim.Card {
	d.cards++
	return sim.New(config, testkit.Random(d.cards))
}

func (d *desk) insert(config sim.Config) *sim.Card {
	d.tb.Helper()
	card := d.blank(config)
	d.Insert(apptest.Card, card)
	return card
}

// one is the answers that issue one card from the list.
func (d *desk) one() app.Values {
	return app.Values{"profile": d.profile, "input": d.list, "reader": apptest.Card, "count": "1"}
}

func (d *desk) oneFrom(batch string) app.Values {
	return app.Values{"profile": d.profile, "batch": batch, "reader": apptest.Card, "count": "1"}
}

func (d *desk) prepare(name string) string {
	d.tb.Helper()
	path := d.Dir + "/" + name
	d.Run("prepare", app.Values{"profile": d.profile, "input": d.list, "output": path})
	return path
}

func (d *desk) held() []issue.HeldRow {
	d.tb.Helper()
	rows, err := issue.Held(d.Desk.Desk)
	if err != nil {
		d.tb.Fatal(err)
	}
	return rows
}

// panOn returns the card number of a personalised card, or else nothing.
func panOn(card *sim.Card) string {
	dgis, personalised := card.Stored(staffAID)
	_, after, found := bytes.Cut(dgis[0x0101], []byte{0x5A, 0x08})
	if !personalised || !found {
		return ""
	}
	return hexOf(after[:8])
}

// issues checks that a job puts the staff list's row, counted from 0, on a fresh card.
func (d *desk) issues(row int, config sim.Config, in app.Values) *sim.Card {
	d.tb.Helper()
	card := d.insert(config)
	if d.Run("issue", in); panOn(card) != staffPANs[row] {
		d.tb.Fatalf("the card has the number %q, want %s", panOn(card), staffPANs[row])
	}
	return card
}

func longList(rows int) string {
	var text strings.Builder
	text.WriteString("pan,psn,name,expiry,pin\n")
	for row, n := 0, 9999010000000000; row < rows; n++ {
		if pan := fmt.Sprint(n); list.Luhn(pan) {
			fmt.Fprintf(&text, "%s,01,SAMPLE/NO %d,2039-11-30,%04d\n", pan, row, row%10000)
			row++
		}
	}
	return text.String()
}

// watched is a card whose commands are seen before it gets them.
type watched struct {
	apdu.Card
	before func(command []byte)
}

func (w watched) Transmit(command []byte) ([]byte, error) {
	w.before(command)
	return w.Card.Transmit(command)
}

// stubborn gives one status word to the commands that it picks.
type stubborn struct {
	apdu.Card
	picks  func(command []byte) bool
	status apdu.Status
}

func (s stubborn) Transmit(command []byte) ([]byte, error) {
	if s.picks(command) {
		return apdu.Response{Status: s.status}.Encode(), nil
	}
	return s.Card.Transmit(command)
}

func withINS(ins byte) func([]byte) bool {
	return func(command []byte) bool { return command[1] == ins }
}
