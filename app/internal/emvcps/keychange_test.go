package emvcps

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim"
	"samdesk/domain/twin"
)

var factoryCard = sim.Config{Diversification: "none", KeyVersion: 0xFF}

// ownKMC gives the desk a KMC of its own, and returns the change to it.
func (d *desk) ownKMC(method string) app.Values {
	d.tb.Helper()
	d.importWithID("own", "kmc", issuerKey, "12345678901205")
	d.edit(`kmc = "kmc"`, `kmc = "own"`)
	return app.Values{
		"from": "kmc", "from-diversification": "none", "to": "own", "to-diversification": "emv-cps", "method": method, "reader": apptest.Card,
	}
}

func (d *desk) keyNotices() (titles []string) {
	d.tb.Helper()
	all, err := notices(d.Desk.Desk)
	if err != nil {
		d.tb.Fatal(err)
	}
	for _, notice := range all {
		titles = append(titles, notice.Title)
	}
	return titles
}

func TestBlankCardsAreMovedToTheIssuersKMC(t *testing.T) {
	for method, kmcID := range map[string]string{"dgi": "123456789012", byPutKey: "FFFFFF999901"} {
		d := newDesk(t)
		in := d.ownKMC(method)
		first := d.insert(factoryCard)
		d.Fails("issue", d.one(), `the key "kmc" with the diversification none`)
		d.OnEvent = func(event app.Event) {
			if strings.Contains(event.Text, "insert the next") {
				d.insert(factoryCard)
			}
		}
		in["count"] = "2"
		moved := apptest.Decode[[]movedCard](t, d.Run(keyChangeCommand, in))
		if len(moved) != 2 || moved[0] == moved[1] || moved[0].Version != "05" || !strings.HasPrefix(moved[0].Chip, kmcID) {
			t.Errorf("%s: got %+v", method, moved)
		}
		d.Insert(apptest.Card, first)
		if d.Run("issue", d.one()); panOn(first) != staffPANs[0] {
			t.Errorf("%s: the moved card was not issued", method)
		}
		if needs, err := d.Dependants("own"); err != nil || !strings.Contains(fmt.Sprint(needs), "2 EMV cards") || d.keyNotices() != nil {
			t.Errorf("%s: %v, %v, %v", method, needs, err, d.keyNotices())
		}
		d.NeverShown(apptest.TestKey, issuerKey)
	}
}

func TestAnInterruptedKeyChangeIsSettledFromTheCard(t *testing.T) {
	d := newDesk(t)
	in := d.ownKMC("dgi")
	whole := &twin.Pullable{Card: d.blank(factoryCard)}
	d.Insert(apptest.Card, whole)
	d.Run(keyChangeCommand, in)
	for _, pull := range twin.EveryPull(whole.Commands()) {
		card := d.blank(factoryCard)
		d.Insert(apptest.Card, &twin.Pullable{Card: card, At: pull})
		_, err := d.Try(keyChangeCommand, in)
		if begun := pull.Command >= 5; err == nil || errors.Is(err, app.ErrInDoubt) != begun || (len(d.keyNotices()) == 1) != begun {
			t.Fatalf("%s: %v, with the notices %q", pull, err, d.keyNotices())
		}
		d.Insert(apptest.Card, card)
		if d.Run(keyChangeCommand, in); d.keyNotices() != nil || card.FailedOpenings() > 0 {
			t.Fatalf("%s: the second run leaves %q", pull, d.keyNotices())
		}
	}
	if rotations, err := d.Rotations(); err != nil || !strings.Contains(fmt.Sprint(rotations), "15 blank cards") {
		t.Errorf("%v, %v", rotations, err)
	}
}

func TestKeyChangeRefusals(t *testing.T) {
	d := newDesk(t)
	in := d.ownKMC(byPutKey)
	d.ImportKey("aes", "kmc", "aes", otherKey)
	with := func(name, value string) app.Values {
		changed := app.Values{name: value}
		for name, value := range in {
			if changed[name] == "" {
				changed[name] = value
			}
		}
		return changed
	}
	d.Insert(apptest.Card, stubborn{d.blank(factoryCard), withINS(0xD8), apdu.UnknownCommand})
	d.Fails(keyChangeCommand, with("to", "aes"), "keeps its protocol")
	d.Fails(keyChangeCommand, with("to-diversification", "kdf3"), "not defined")
	d.Fails(keyChangeCommand, with("new-version", "70"), "01 to 6F")
	d.Fails(keyChangeCommand, with("aid", "A0"), "5 to 16 bytes")
	d.Fails(keyChangeCommand, with("from-diversification", "visa2"), "Key doctor", "not changed")
	if d.Fails(keyChangeCommand, in, "refused the new keys", "not changed", "6D00"); d.keyNotices() != nil {
		t.Errorf("a refusal leaves %q", d.keyNotices())
	}
	d.Become(app.Issuer)
	d.Fails(keyChangeCommand, in, "role")
}
