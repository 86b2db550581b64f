package acos

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

const (
	samPIN       = "s3cr3tPN"
	holderPIN    = "739158"
	purseProduct = "Transit purse"
	rootKey      = "0E329232EA6D0D731C587F1C13924FEF"
)

// desk has the key set transit and the sample products.
type desk struct {
	*apptest.Desk
	t            *testing.T
	random       io.Reader
	cardReader   string
	samReader    string
	insert       func(reader string, card apdu.Card)
	nextIdentity int
}

func newDesk(t *testing.T) *desk {
	t.Helper()
	d := apptest.New(t, Module(), till.Module())
	return prepare(t, &desk{Desk: d, cardReader: apptest.Card, samReader: apptest.SAM, insert: d.Insert})
}

func prepare(t *testing.T, d *desk) *desk {
	t.Helper()
	d.t, d.random = t, testkit.Random(1)
	d.ImportKey("transit", "sam", "tdes", rootKey)
	d.Run("acos create", app.Values{"name": "transit"})
	for _, kind := range Module().Kinds {
		d.Run("product add", app.Values{"file": d.File(kind.Samples[0].Name, string(kind.Samples[0].Data))})
	}
	return d
}

// values are the usual answers, changed by pairs of name and value.
func (d *desk) values(pairs ...string) app.Values {
	in := app.Values{"sam": d.samReader, "reader": d.cardReader, "sam-pin": samPIN, "key-set": "transit", "profile": purseProduct}
	for i := 0; i < len(pairs); i += 2 {
		maps.Copy(in, app.Values{pairs[i]: pairs[i+1]})
	}
	return in
}

func (d *desk) do(command string, pairs ...string) app.Result {
	d.t.Helper()
	return d.Run(command, d.values(pairs...))
}

func (d *desk) fails(command, words string, pairs ...string) {
	d.t.Helper()
	d.Fails(command, d.values(pairs...), words)
}

func (d *desk) blank(kind string) twin.Card {
	found, _ := d.Catalog.Twin(kind)
	return found.New(d.random)
}

// use puts a SAM and, if there is one, a card into the readers.
func (d *desk) use(sam, card apdu.Card) {
	if d.insert(d.samReader, sam); card != nil {
		d.insert(d.cardReader, card)
	}
}

func (d *desk) newSAM(template keyset.Template, pairs ...string) twin.Card {
	d.t.Helper()
	sam := d.blank("acos6-sam")
	d.use(sam, nil)
	d.do("acos setup", append(pairs, "template", string(template), "new-pin", samPIN, "holder", "Desk "+string(template))...)
	return sam
}

var sampleRows = map[string]struct{ name, header, row string }{
	"acos3":        {purseProduct, "purse_id,pin,name", "%d," + holderPIN + ",Ada Lovelace"},
	"acos2":        {purseProduct, "purse_id,pin,name", "%d," + holderPIN + ",Ada Lovelace"},
	"acos6":        {"Door badge", "card_id,pin,name,valid_until", "B%d," + holderPIN + ",Grace Hopper,2030-12-31"},
	"ultralight-c": {"Day ticket", "card_id,zones,valid_on", "T%d,03,2030-05-01"},
}

// nextRow returns the answers that issue one new row of a kind's sample product.
func (d *desk) nextRow(kind string) app.Values {
	p := sampleRows[kind]
	d.nextIdentity++
	return d.values("profile", p.name, "input", d.File("list.csv", p.header+"\n"+fmt.Sprintf(p.row, 1000+d.nextIdentity)+"\n"))
}

func (d *desk) newCard(issuing apdu.Card, kind string) twin.Card {
	d.t.Helper()
	card := d.blank(kind)
	d.use(issuing, card)
	d.Run("issue", d.nextRow(kind))
	return card
}

func (d *desk) balance() string {
	d.t.Helper()
	return apptest.Decode[struct{ Balance string }](d.t, d.do("purse balance")).Balance
}

func (d *desk) record(role keyset.Template) fleet.SAM {
	d.t.Helper()
	sams, err := fleet.List(d.Desk.Desk, system)
	for _, sam := range sams {
		if sam.Role == string(role) {
			return sam
		}
	}
	d.t.Fatalf("there is no %s SAM: %v", role, err)
	return fleet.SAM{}
}

func (d *desk) notices() string {
	d.t.Helper()
	notices, err := d.Notices()
	if err != nil {
		d.t.Fatal(err)
	}
	var titles []string
	for _, notice := range notices {
		titles = append(titles, notice.Title)
	}
	return strings.Join(titles, "\n")
}

func (d *desk) status() statusSummary {
	d.t.Helper()
	return apptest.Decode[statusSummary](d.t, d.do("acos status"))
}

func want[T comparable](t *testing.T, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Fatalf("%s: got %v, want %v", what, got, wanted)
	}
}

func wantIn(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Fatalf("%q is missing from:\n%s", word, text)
		}
	}
}

func snapshot(t *testing.T, card twin.Card) string {
	t.Helper()
	state, err := card.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return string(state)
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}
