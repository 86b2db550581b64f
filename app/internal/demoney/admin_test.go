package demoney

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/custody"
	"samdesk/app/keyring"
	"samdesk/app/till"
	"samdesk/domain/twin"
)

func TestAdministrationWizards(t *testing.T) {
	eachVariant(t, func(t *testing.T, o *office) {
		o.issue()
		o.Run("purse credit", o.with("amount", "100"))
		o.Fails("demoney limits", o.with("max-balance", "99.99"), "100.00 EUR that the purse holds")
		o.Fails("demoney limits", o.with(), "at least one")
		o.Run("demoney limits", o.with("max-debit", "80", "max-transactions", "3"))
		o.Run("demoney agent", o.with("aid", "F04C4F59414C5459"))
		o.Run("purse debit", o.with("amount", "80"))
		o.expect("demoney show", o.with(), map[string]any{
			"max_balance": "300.00", "max_debit": "80.00", "max_transactions": 3.0, "purchase_agent": "F04C4F59414C5459", "bank": true,
		})

		o.Run("demoney bank", o.with("account", "NL91ABNA04171643"))
		wrong := o.with("amount", "1", "source", "bank", "pin", "135790")
		o.Fails("purse credit", wrong, "PIN is wrong", "tries left: 2")
		o.Fails("purse credit", wrong, "tries left: 1")
		if _, err := o.Try("purse credit", wrong); !errors.Is(err, app.ErrLastTry) {
			t.Fatalf("the last try gave %v", err)
		}
		o.Request.LastTry = true
		o.Fails("purse credit", wrong, "tries left: 0")
		o.Fails("purse credit", wrong, "blocked", "unblock")
		o.Run("demoney unblock-pin", o.with())
		o.expect("demoney show", o.with(), map[string]any{"pin_tries": 3.0})
		o.Run("demoney change-pin", o.with("pin", "135790"))
		o.Run("purse credit", wrong)
		o.Fails("purse debit", o.with("amount", "1"), "maximum number of transactions")

		o.Fails("demoney bank", o.with("account", "12345678", "remove", app.On), "not both")
		o.Run("demoney bank", o.with("remove", app.On))
		o.Run("demoney agent", o.with("remove", app.On))
		o.expect("demoney show", o.with(), map[string]any{"purchase_agent": "", "bank": false})
		o.NeverShown("135790", "NL91ABNA04171643", "DE89370400440532013000")
	})
}

func TestASwappedCardIsNotChanged(t *testing.T) {
	o := newOffice(t, "stand-alone")
	first := o.issue()
	o.issue()
	plan := o.Plan("demoney limits", o.with("max-debit", "1"))
	o.Insert(o.reader, first)
	if _, err := plan.Do(); err == nil || !strings.Contains(err.Error(), "now purse 1001") {
		t.Errorf("got %v", err)
	}
	o.expect("demoney show", o.with(), map[string]any{"max_debit": "50.00"})
}

func TestMoveToNewMasters(t *testing.T) {
	eachVariant(t, func(t *testing.T, o *office) {
		other, card := o.issue(), o.issue()
		o.Run("purse credit", o.with("amount", "10"))
		newOnly, moving := o.text, o.text
		for name, value := range masters {
			o.ImportKey(name+"-2", "purse", "tdes", "F8"+value[2:30]+value[:2])
			newOnly = strings.Replace(newOnly, `"`+name+`"`, `"`+name+`-2"`, 1)
			moving = strings.Replace(moving, `"`+name+`"`, fmt.Sprintf(`"%s-2", former = %q`, name, name), 1)
		}
		o.profile = o.File("moving.toml", moving)
		o.Run("product add", app.Values{"file": o.profile})
		o.behind(2, "2 cards of Canteen purse")

		// The pull comes after the first new key set.
		o.OnEvent = func(e app.Event) {
			if e.Trace.Name == "PUT KEY" && e.Trace.Status != 0 {
				o.Hub.PullAt(o.reader, twin.Pull{Command: 1})
			}
		}
		if _, err := o.Try("demoney rekey", o.with()); !errors.Is(err, app.ErrInDoubt) || !strings.Contains(o.notices(), "Interrupted") {
			t.Fatalf("got %v and the notices %q", err, o.notices())
		}
		o.OnEvent = nil
		o.Insert(o.reader, card)
		o.Run("purse debit", o.with("amount", "1"))
		o.behind(2, "2 cards of Canteen purse")
		o.Run("demoney rekey", o.with())
		o.behind(1, "1 card of Canteen purse")
		if notices := o.notices(); notices != "" {
			t.Errorf("the Desk still says %q", notices)
		}

		o.profile = o.File("new.toml", newOnly)
		o.Run("purse credit", o.with("amount", "1"))
		o.Run("demoney unblock-pin", o.with())
		o.Insert(o.reader, other)
		o.Fails("purse credit", o.with("amount", "1"), "did not accept the keys", "not changed")
	})
}

func TestRotateAMasterByGeneration(t *testing.T) {
	o := furnish(t, apptest.New(t, Module(), till.Module(), custody.Module()), "stand-alone")
	old := o.issue()
	o.Run("key rotate", app.Values{"name": "purse-credit"})
	o.issue()
	o.Insert(o.reader, old)
	o.Run("purse credit", o.with("amount", "1"))
	o.Fails("key destroy", app.Values{"name": "purse-credit", "generation": "1"}, "1 card of Canteen purse")
	o.Run("demoney rekey", o.with())
	o.Run("key state", app.Values{"name": "purse-credit", "generation": "1", "state": "retired"})
	o.Run("key destroy", app.Values{"name": "purse-credit", "generation": "1"})
	o.Become(app.Agent)
	o.profile = "Canteen purse"
	o.Run("purse credit", o.with("amount", "1"))
	o.holds("1001", "2.00")
}

func (o *office) behind(cards int, dependant string) {
	o.t.Helper()
	status, err := rotations(o.Desk.Desk)
	if err != nil || len(status) != 1 || status[0].Behind != cards {
		o.t.Errorf("the rotation is %+v (%v), want %d behind", status, err, cards)
	}
	if needs, err := dependants(o.Desk.Desk, "purse-debit"); err != nil || len(needs) != 1 || needs[0].Name != dependant {
		o.t.Errorf("the old key is needed by %+v (%v), want %s", needs, err, dependant)
	}
}

func TestAnAgentHasOnlyTheTillsMasters(t *testing.T) {
	o := newOffice(t, "op-2.1")
	o.issue()
	o.profile = "Canteen purse"
	o.Become(app.Agent)
	o.Run("purse credit", o.with("amount", "10"))
	o.Run("purse debit", o.with("amount", "2,5"))
	o.holds("1001", "7.50")
	o.Fails("demoney unblock-pin", o.with(), "role")
	for _, name := range []string{"purse-admin", "demoney-initial"} {
		if _, _, err := keyring.Open(o.Desk.Desk, name, keyring.Purse, keyring.Current); !errors.Is(err, keyring.ErrNotFound) {
			t.Errorf("opening %s gave %v", name, err)
		}
	}
}

func TestTheDeskRecognisesPurses(t *testing.T) {
	o := newOffice(t, "stand-alone")
	see := func(title, action string) {
		t.Helper()
		seen, err := o.Recognise(t.Context(), apptest.Card)
		if err != nil || seen.Title != title || seen.Actions[0].Label != action {
			t.Errorf("got %+v, %v", seen, err)
		}
	}
	o.Insert(o.reader, o.blank())
	see("Blank Demoney purse", "Issue it")
	o.issue()
	see("Demoney purse 1001", "Top up or debit")
}

func TestInstallationDataCommand(t *testing.T) {
	o := newOffice(t, "stand-alone")
	o.Fails("demoney install-data", o.with(), "48 bytes")
	diversification := strings.Repeat("A5", 48)
	if got := o.Run("demoney install-data", o.with("diversification", diversification)).Text; got != "08F044454D4F4E4559320A03"+diversification {
		t.Errorf("got %s", got)
	}
}
