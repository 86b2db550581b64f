package demoney

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/issue"
	"samdesk/app/readers"
	"samdesk/app/readers/pcsctest"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney"
	"samdesk/domain/demoney/sim"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

func TestSamplesAreTheSharedExamples(t *testing.T) {
	for _, sample := range samples {
		if shared, err := os.ReadFile(testkit.Shared(t, "examples/"+sample.Name)); err != nil || !bytes.Equal(shared, sample.Data) {
			t.Errorf("%s differs (%v)", sample.Name, err)
		}
	}
}

func TestIssueTheSampleList(t *testing.T) {
	eachVariant(t, func(t *testing.T, o *office) {
		o.input = o.File("sample.csv", string(sampleList))
		if plan := o.Plan("issue", o.oneCard()); !slices.Contains(plan.Warnings, demoney.Terms) {
			t.Errorf("the review page lacks the terms: %q", plan.Warnings)
		}
		first := o.issue()
		if warned := strings.Contains(o.Shown(), "tills must be trusted"); warned != (o.variant == sim.OP21) {
			t.Errorf("the warning about a till's keys was shown: %v", warned)
		}
		o.holds("1001", "0.00")
		o.Fails("issue", o.oneCard(), "already been issued", "1001", "not changed")
		commits := o.Vault.Commits()
		o.issue()
		if n := o.Vault.Commits() - commits; n > 2 {
			t.Errorf("a card took %d commits", n)
		}
		o.holds("1002", "0.00")
		o.Insert(o.reader, first)
		o.Fails("purse credit", o.with("amount", "1", "source", "bank", "pin", "0420"), "not set up for a bank top-up")
		o.NeverShown("739158", masters["purse-admin"], apptest.TestKey)
	})
}

func TestEveryPulledCardIsFinished(t *testing.T) {
	eachVariant(t, func(t *testing.T, o *office) {
		list := "purse_id,pin\n"
		for id := range 200 {
			list += fmt.Sprintf("%d,0420\n", id+1)
		}
		o.input = o.File("many.csv", list)
		whole := &twin.Pullable{Card: o.blank()}
		o.Insert(o.reader, whole)
		o.Run("issue", o.oneCard())
		for i, pull := range twin.EveryPull(whole.Commands()) {
			card := o.blank()
			o.Insert(o.reader, card)
			o.Hub.PullAt(o.reader, pull)
			if _, err := o.Try("issue", o.oneCard()); err == nil {
				t.Fatalf("pulled %s, it succeeded", pull)
			}
			o.Insert(o.reader, card)
			o.Run("issue", o.oneCard())
			o.holds(fmt.Sprint(i+2), "0.00")
			if held, err := issue.Held(o.Desk.Desk); err != nil || len(held) > 0 {
				t.Fatalf("pulled %s, %v is still held (%v)", pull, held, err)
			}
		}
	})
}

// pullAfterKeys leaves a stand-alone card with its own keys but no purse number.
var pullAfterKeys = twin.Pull{Command: 7, After: true}

func TestHalfWrittenCardKeepsItsRowWhileOthersAreIssued(t *testing.T) {
	o := newOffice(t, "stand-alone")
	// Its diversification data is all zeros, so only its keys tell whose it is.
	half := sim.New(sim.StandAlone, bytes.NewReader(nil))
	o.Insert(o.reader, half)
	o.Hub.PullAt(o.reader, pullAfterKeys)
	if _, err := o.Try("issue", o.oneCard()); !errors.Is(err, app.ErrInDoubt) {
		t.Fatal(err)
	}
	o.Restart()
	o.issue()
	o.holds("1002", "0.00")
	o.Insert(o.reader, half)
	o.Run("issue", o.oneCard())
	o.holds("1001", "0.00")
}

func TestCardsThatShareASerialNeverShareAPurseNumber(t *testing.T) {
	o := newOffice(t, "stand-alone")
	o.input = o.File("three.csv", twoPurses+"1003,1234,\n")
	alike := func() *sim.Card { return sim.New(sim.StandAlone, testkit.Random(7)) }
	whole, pulled := &twin.Pullable{Card: alike()}, alike()
	o.Insert(o.reader, whole)
	o.Run("issue", o.oneCard())
	o.Insert(o.reader, pulled)
	o.Hub.PullAt(o.reader, twin.Pull{Command: whole.Commands(), After: true})
	o.Fails("issue", o.oneCard(), "held")
	o.Insert(o.reader, alike())
	o.Run("issue", o.oneCard())
	o.holds("1003", "0.00")
	o.Insert(o.reader, pulled)
	o.Run("issue", o.oneCard())
	o.holds("1002", "0.00")
}

func TestUnsuitableCardsAreLeftAlone(t *testing.T) {
	o := newOffice(t, "stand-alone")
	o.Insert(o.reader, sim.New(sim.OP21, testkit.Random(1)))
	o.Fails("issue", o.oneCard(), "not a blank card", "not changed")
	o.Insert(o.reader, o.blank())
	o.Fails("purse balance", o.with(), "not been issued")

	o.ImportKey("other", "purse", "tdes", "3023456789ABCDEFFEDCBA9876543203")
	in := o.oneCard()
	in["profile"] = o.File("other.toml", strings.Replace(string(sampleProfile), `"demoney-initial"`, `["other", "other", "other"]`, 1))
	o.Fails("issue", in, "did not accept the keys", `"other"`, "not changed")
	if strings.Contains(o.Shown(), "EXTERNAL AUTHENTICATE") {
		t.Error("it went on after a wrong card cryptogram")
	}
	o.Run("issue", o.oneCard())
	o.holds("1001", "0.00")
}

func TestBadLists(t *testing.T) {
	o := newOffice(t, "stand-alone")
	list := "purse_id,pin,bank_account\n4294967296,1234,\n7,420,\n8,1234,GB29NWBK60161331926819\n9,1234,\n009,1234,\n"
	o.Fails("issue", o.with("input", o.File("bad.csv", list), "check", app.On),
		"row 2, column purse_id", "row 3, column pin", "row 4, column bank_account", "duplicate of row 5")
}

func TestBadProfilesNameTheirLine(t *testing.T) {
	o := newOffice(t, "stand-alone")
	for _, c := range [][3]string{
		{`"stand-alone" `, `"op-3" `, "line 4"},
		{`"F044454D4F4E4559"`, `"F044"`, "line 5"},
		{`"EUR"`, `"EURO"`, "line 6"},
		{`"300.00"`, `"327.68"`, "327.67"},
		{`"50.00"`, `50.0`, "line 8"},
		{`65535`, `65536`, "line 9"},
		{`pin_tries = 3`, `pin_tries = 2`, "line 10"},
		{`pin_tries`, `pin_trys`, "line 10"},
		{`"demoney-initial"`, `["a", "b"]`, "line 11"},
		{`"demoney-initial"`, `"missing"`, "line 11"},
		{`number = "02"`, `number = "01"`, "line 15"},
		{`"purse-admin"`, `"purse-debit"`, "line 16"},
		{`, master = "purse-admin"`, ``, "line 16"},
		{`max_debit = "50.00"`, ``, "max_debit"},
	} {
		in := o.oneCard()
		in["profile"] = o.File("bad.toml", strings.Replace(string(sampleProfile), c[0], c[1], 1))
		o.Fails("issue", in, c[2])
	}
}

func TestAllVariantsThroughPCSC(t *testing.T) {
	daemon := pcsctest.Start(t)
	if daemon == nil {
		return
	}
	for variant := range variants {
		o := furnish(t, apptest.NewOn(t, readers.PCSC(), Module(), till.Module()), variant)
		o.reader = daemon.Readers()[0]
		card := o.blank()
		daemon.Insert(o.reader, card)
		o.Run("issue", o.oneCard())
		o.Run("purse credit", o.with("amount", "20"))
		o.Run("purse credit", o.with("amount", "5,50", "source", "bank", "pin", "0420"))
		o.Run("demoney limits", o.with("max-debit", "10"))
		o.Run("demoney change-pin", o.with("pin", "9876"))
		o.Run("demoney rekey", o.with())
		daemon.Remove(o.reader)

		daemon.Insert(o.reader, losesAnswer{card})
		if _, err := o.Try("purse debit", o.with("amount", "3.25")); !errors.Is(err, app.ErrInDoubt) {
			t.Fatalf("%s: a lost answer gave %v", variant, err)
		}
		daemon.Insert(o.reader, card)
		o.holds("1001", "22.25")
		if latest, err := till.Latest(o.Desk.Desk, 1); err != nil || latest[0].State != till.Done {
			t.Errorf("%s: the debit is %+v (%v)", variant, latest, err)
		}
	}
}

// losesAnswer is a card that leaves just after COMPLETE TRANSACTION.
type losesAnswer struct{ apdu.Card }

func (c losesAnswer) Transmit(command []byte) ([]byte, error) {
	answer, err := c.Card.Transmit(command)
	if command[1] == 0x46 {
		return nil, apdu.ErrRemoved
	}
	return answer, err
}
