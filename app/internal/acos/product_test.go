package acos

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/issue"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
)

func load(text string) (app.Product, error) {
	document, err := profile.Parse("p.toml", []byte(text))
	if err != nil {
		return nil, err
	}
	for _, kind := range Module().Kinds {
		if kind.Name == document.Kind {
			return kind.Load(document)
		}
	}
	return nil, fmt.Errorf("kind %q", document.Kind)
}

func TestProfileFaultsNameTheirLines(t *testing.T) {
	const purse, badge, ticket = "transit-purse.toml", "door-badge.toml", "day-ticket.toml"
	for _, c := range []struct{ sample, old, changed, words string }{
		{purse, `key_set = "transit"`, `key_set = "a b"`, "cannot be a key's name"},
		{purse, `revoke = true`, `revoked = true`, "revoked"},
		{purse, `currency = "EUR"`, `currency = "EURO"`, "ISO 4217"},
		{purse, `max_balance = "200.00"`, `max_balance = "167772.16"`, "at most 167772.15"},
		{purse, `max_debit = "50.00"`, `max_debit = "200.01"`, "at most 200.00"},
		{purse, `id = "AA01"`, `id = "FF03"`, "identifier"},
		{purse, `record_size = 32`, `record_size = 256`, "from 1 to 255"},
		{purse, `read = "pin"`, `read = "PIN"`, "use one of"},
		{purse, `secure = "both"`, `secure = "yes"`, "use one of"},
		{purse, `secure = "both"`, `type = "cyclic"`, "no type"},
		{purse, `content = ["{name}",`, `content = ["{name} 'too long'",`, "takes 34 bytes"},
		{purse, `content = ["{name}",`, `content = ["{pin}",`, "never written"},
		{purse, `content = ["{name}",`, `content = ["{nam}",`, "no column"},
		{purse, `content = ["{name}",`, `content = ["Ada",`, "not whole bytes"},
		{purse, `content = ["{name}",`, `content = ["'Ada",`, "closing"},
		{purse, `content = ["{name}",`, `content = ["", "",`, "3 entries"},
		{purse, `name = { type = "text", max = 26 }`, `pin = { type = "pin" }`, "already"},
		{badge, `id = "AA02"`, `id = "AA01"`, "another file"},
		{badge, `type = "cyclic"`, `type = "ring"`, "use one of"},
		{badge, `size = 32`, `size = 30001`, "from 1 to 30000"},
		{ticket, `protect_from = 7`, `protect_from = 6`, "from 7 to 40"},
		{ticket, `protect = "read-write"`, `protect = "none"`, "use one of"},
		{ticket, `framing = "auto"`, `framing = "nfc"`, "use one of"},
	} {
		text := string(samples(c.sample)[0].Data)
		above, _, _ := strings.Cut(text, "\n"+c.old)
		line := strings.Count(above, "\n") + 2
		_, err := load(strings.Replace(text, "\n"+c.old, "\n"+c.changed, 1))
		wantIn(t, fmt.Sprint(err), fmt.Sprintf("line %d", line), c.words)
	}
	for text, words := range map[string]string{
		`kind = "acos3"`: "name the key set", "kind = \"acos6\"\nkey_set = \"k\"": "fuse",
		"kind = \"acos3\"\nkey_set = \"k\"\n[[file]]\nid = \"AA01\"\nsize = 1\nread = \"pin\"": "gives the cards none",
	} {
		_, err := load(text)
		wantIn(t, fmt.Sprint(err), words)
	}
}

func TestColumnsKeepTheirWidths(t *testing.T) {
	columns := []list.Column{
		{Name: "n", Type: list.Number, Max: 70000}, {Name: "d", Type: list.Date}, {Name: "t", Type: list.Text, Max: 4}, {Name: "h", Type: list.Hex, Max: 3},
	}
	row, err := list.NewRow(columns, map[string]string{"n": "66051", "d": "2030-05-01", "t": "Zoë", "h": "ab"})
	if err != nil {
		t.Fatal(err)
	}
	content, err := parseTemplate("01 02{n}'A {'{d} {t}{h} ff", columns)
	if got := content.fill(row); err != nil || len(got) != content.size() || !bytes.Equal(got, testkit.Bytes("0102 00010203 41207B 20300501 5A6F6520 AB0000 FF")) {
		t.Fatalf("%X, %v", got, err)
	}
}

func TestTheSampleListsAreIssuedAsTheirProfilesSay(t *testing.T) {
	d := newDesk(t)
	sam := d.newSAM(keyset.Issuing)
	d.Become(app.Issuer)
	cards := map[string]apdu.Card{}
	for _, kind := range Module().Kinds {
		in := d.values("profile", sampleRows[kind.Name].name, "input", d.File(kind.Samples[1].Name, string(kind.Samples[1].Data)), "count", "1")
		d.use(sam, d.blank("acos6-sam"))
		d.Fails("issue", in, "This is not an")
		cards[kind.Name] = d.blank(kind.Name)
		d.use(sam, cards[kind.Name])
		d.Run("issue", in)
		d.Fails("issue", in, "issued already")
	}
	d.Hub.Remove(d.samReader)
	issuing, err := keyset.OpenSAM(apdu.FollowUp(sam, acos6.SAMDialect()))
	must(t, err)
	card, err := keyset.OpenCard(apdu.FollowUp(cards["acos3"], acos6.CardDialect()), "")
	must(t, err, issuing.Unlock(samPIN))
	link, err := card.Link(issuing, d.random)
	must(t, err, link.Card.Select(0xAA01))
	secure, err := link.Secure()
	must(t, err)
	if _, err := secure.ReadRecord(0, 4); err == nil {
		t.Error("the name can be read without the PIN")
	}
	must(t, link.SubmitPIN("0420"))
	name, nameErr := secure.ReadRecord(0, 14)
	class, classErr := secure.ReadRecord(1, 6)
	must(t, nameErr, classErr)
	want(t, "records", string(name)+string(class), "Ada Lovelace  \x01ADULT")
	if _, err := link.Card.ReadRecord(0, 4); err == nil || secure.WriteRecord(0, name) == nil {
		t.Error("the file's rules do not hold")
	}
	d.NeverShown(samPIN, fmt.Sprintf("%X", acos3.FactoryCode))
}

func TestAWrongIssuerCodeHaltsTheBatchAfterOneTry(t *testing.T) {
	d := newDesk(t)
	sam, card := d.newSAM(keyset.Issuing), d.blank("acos3")
	opened, err := acos3.Open(apdu.FollowUp(card, acos6.CardDialect()))
	must(t, err)
	must(t, opened.Submit(acos3.IssuerCode, []byte(acos3.FactoryCode)), opened.WriteCode(acos3.IssuerCode, []byte("somebody")))
	d.use(sam, card)
	d.Request.Attended = true
	in := d.nextRow("acos3")
	d.Fails("issue", in, "Tries left: 7", "not changed")
	d.Fails("issue", d.values("input", d.File("long.csv", "purse_id,pin,name\n1,123456789,A\n")), "at most 8")
	held, err := issue.Held(d.Desk.Desk)
	want(t, "held rows", fmt.Sprint(len(held), err), "0 <nil>")
}

func TestCheckingAListNoticesAnUnknownKeySet(t *testing.T) {
	d := newDesk(t)
	for _, kind := range Module().Kinds {
		text, list := string(kind.Samples[0].Data), d.File("list.csv", string(kind.Samples[1].Data))
		d.Run("issue", app.Values{"profile": d.File("good.toml", text), "input": list, "check": app.On})
		misspelt := d.File("bad.toml", strings.Replace(text, `"transit"`, `"transat"`, 1))
		d.Fails("issue", app.Values{"profile": misspelt, "input": list, "check": app.On}, "bad.toml", `no key set named "transat"`)
	}
}

func FuzzProfile(f *testing.F) {
	for _, kind := range Module().Kinds {
		f.Add(string(kind.Samples[0].Data))
	}
	f.Fuzz(func(_ *testing.T, text string) {
		loaded, err := load(text)
		if err != nil {
			return
		}
		p, shared := loaded.(*product)
		if !shared {
			p = loaded.(*acos3Product).product
		}
		p.plan(list.Row{})
	})
}
