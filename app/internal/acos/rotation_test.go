package acos

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/keyring"
	"samdesk/domain/apdu"
)

func TestARotationOverSeveralDays(t *testing.T) {
	d := newDesk(t)
	master, issuing, office, bus := d.newSAM(keyset.Master), d.newSAM(keyset.Issuing), d.newSAM(keyset.TopUp), d.newSAM(keyset.DebitOnly)
	early, late := d.newCard(issuing, "acos3"), d.newCard(issuing, "acos3")
	others := []apdu.Card{d.newCard(issuing, "acos6"), d.newCard(issuing, "ultralight-c")}
	for _, card := range []apdu.Card{early, late} {
		d.use(office, card)
		d.do("purse credit", "amount", "10.00")
	}
	updateAll := func(sams ...apdu.Card) {
		d.use(master, nil)
		d.do("acos load")
		for _, sam := range sams {
			d.Restart()
			d.use(master, sam)
			d.do("acos inject")
		}
	}

	d.fails("acos retire", "none to retire")
	d.do("acos rotate")
	d.fails("acos rotate", "still under way")
	wantIn(t, d.notices(), "4 SAMs to update")
	d.use(master, office)
	d.fails("acos inject", "acos load")
	updateAll(office, issuing)
	want(t, "behind", fmt.Sprint(d.status().Behind), "["+d.record(keyset.DebitOnly).Serial+"]")

	d.use(issuing, early)
	wantIn(t, d.Plan("acos rekey", d.values()).Irreversible[0].What, "Desk debit-only")
	d.Become(app.Issuer)
	for _, card := range append(others, early, early) {
		d.use(issuing, card)
		d.do("acos rekey")
	}
	d.Login("admin")
	wantIn(t, fmt.Sprint(d.record(keyset.Issuing).Counters), "issued 4", "re-keyed 3")
	d.use(bus, early)
	d.fails("purse debit", "update the SAM", "amount", "1.00")
	updateAll(bus)
	for _, card := range []apdu.Card{early, late} {
		d.use(bus, card)
		d.do("purse debit", "amount", "1.00")
		want(t, "balance", d.balance(), "9.00")
	}

	want(t, "to re-key", fmt.Sprint(d.status().ToRekey), "[purse 1002]")
	plan := d.Plan("acos retire", d.values())
	want(t, "still needs it", fmt.Sprint(plan.Table.Rows, plan.Irreversible[0].Implied), "[[card purse 1002 Transit purse]] false")
	d.do("acos retire")
	d.fails("purse balance", "retired")
	updateAll(issuing)

	d.do("acos reinstate")
	updateAll(issuing)
	d.use(issuing, late)
	d.do("acos rekey")
	want(t, "confirmations", len(d.Plan("acos retire", d.values()).Irreversible), 0)
	d.do("acos retire")
	updateAll(issuing, office, bus)
	d.use(bus, late)
	want(t, "balance", d.balance(), "9.00")
	rotations, err := d.Rotations()
	want(t, "rotations", fmt.Sprint(rotations[0].Behind, err), "0 <nil>")
	dependants, err := d.Dependants("transit")
	if err != nil || len(dependants) == 0 {
		t.Fatal(dependants, err)
	}
	for _, dependant := range dependants {
		if dependant.Generation == 1 {
			t.Errorf("%+v still depends on generation 1", dependant)
		}
	}
	d.NeverShown(samPIN, holderPIN, rootKey[:16])
}

func TestARotationWithoutAMasterSAMBeginsWithOne(t *testing.T) {
	d := newDesk(t)
	d.newSAM(keyset.TopUp)
	next := d.do("acos rotate").Next[0]
	want(t, "the next step", next.Command+" "+next.Values["template"], "acos setup master")
	d.newSAM(keyset.Master)
	want(t, "the step after", d.do("acos status").Next[0].Command, "acos inject")
}

func TestAGenerationFromACeremonyIsAdopted(t *testing.T) {
	d := newDesk(t)
	d.fails("acos create", "already has a key set", "name", "transit")
	d.ImportKey("weak", "sam", "aes", rootKey)
	d.fails("acos create", "3DES", "name", "weak")
	d.Run("key import", app.Values{"name": "transit", "usage": "sam", "algorithm": "tdes", "value": "1C587F1C13924FEF0E329232EA6D0D73", "next": app.On})
	wantIn(t, d.notices(), "Generation 2 of the key transit is not in use")
	d.do("acos rotate")
	known, err := keyring.Generations(d.Desk.Desk, "transit")
	want(t, "generations", fmt.Sprint(len(known), known[0].State, known[1].State, err), fmt.Sprint(2, keyring.VerifyOnly, keyring.Active, nil))
}

func TestALostSAMIsRefusedAndLeftOutOfARotation(t *testing.T) {
	d := newDesk(t)
	card, lost, master := d.newCard(d.newSAM(keyset.Issuing), "acos3"), d.newSAM(keyset.TopUp), d.newSAM(keyset.Master)
	d.Run("sam lost", app.Values{"serial": d.record(keyset.TopUp).Serial, "reason": "stolen"})
	d.use(lost, card)
	d.fails("purse credit", "marked as lost", "amount", "1.00")
	d.use(master, lost)
	d.fails("acos inject", "marked as lost")
	want(t, "SAMs", d.status().SAMs, 2)
}

func TestAnAttendedRekeyingSkipsUnfitCards(t *testing.T) {
	d := newDesk(t)
	old := d.newSAM(keyset.Issuing)
	queue := []apdu.Card{d.blank("acos3"), d.newCard(old, "acos3"), d.newCard(old, "ultralight-c")}
	d.do("acos rotate")
	d.newSAM(keyset.Issuing)
	d.Hub.Remove(d.cardReader)
	d.Request.Attended = true
	d.OnEvent = func(event app.Event) {
		if event.Kind == app.Prompted && event.Text != "" && len(queue) > 0 {
			d.insert(d.cardReader, queue[0])
			queue = queue[1:]
		}
	}
	want(t, "cards", len(apptest.Decode[[]rekeyedCard](t, d.do("acos rekey", "count", "2"))), 2)
	want(t, "behind", d.status().OldCards, 0)
	wantIn(t, d.Shown(), "has not been issued")
}

func TestATillWithAVaultOfItsOwnNeedsOnlyTheProfile(t *testing.T) {
	office := newDesk(t)
	card, sam := office.newCard(office.newSAM(keyset.Issuing), "acos3"), office.newSAM(keyset.TopUp)
	d := &desk{Desk: apptest.New(t, office.Catalog...), t: t, cardReader: apptest.Card, samReader: apptest.SAM}
	d.insert = d.Insert
	d.Run("product add", app.Values{"file": d.File("p.toml", string(samples("transit-purse.toml")[0].Data))})
	d.use(sam, card)
	d.fails("acos check", "does not have")
	d.Become(app.Agent)
	d.do("purse credit", "amount", "3.00")
	want(t, "balance", d.balance(), "3.00")
}

func TestTheTill(t *testing.T) {
	for _, kind := range []string{"acos3", "acos2"} {
		d := newDesk(t)
		strict := strings.NewReplacer("debit_needs_pin = false", "debit_needs_pin = true\nsession_macs = true").Replace(string(samples("transit-purse.toml")[0].Data))
		d.Run("product add", app.Values{"file": d.File("strict.toml", strict)})
		card, office, bus := d.newCard(d.newSAM(keyset.Issuing), kind), d.newSAM(keyset.TopUp), d.newSAM(keyset.DebitOnly)
		d.Become(app.Agent)
		d.use(bus, card)
		d.fails("purse credit", "debits only", "amount", "80.00")
		d.use(office, nil)
		d.do("purse credit", "amount", "80.00")
		d.fails("purse credit", "too much", "amount", "120.01")
		d.fails("purse debit", "too much", "amount", "50.01", "pin", holderPIN)
		d.fails("purse debit", "PIN", "amount", "5.00")
		d.fails("purse debit", "Tries left: 7", "amount", "5.00", "pin", "000000")
		d.fails("acos holder-pin", "Tries left: 6", "pin", "000000", "new-pin", "86420975")
		d.do("acos holder-pin", "pin", holderPIN, "new-pin", "86420975")
		d.do("purse debit", "amount", "5.00", "pin", "86420975")
		want(t, "balance", d.balance(), "75.00")
		d.use(bus, nil)
		d.fails("purse revoke", "nothing to revoke")
		d.use(office, nil)
		d.do("purse revoke")
		want(t, "balance", d.balance(), "80.00")
		d.fails("purse revoke", "nothing to revoke")
		for range keyTries - 1 {
			d.fails("purse debit", "Tries left", "amount", "5.00", "pin", "000000")
		}
		if _, err := d.Try("purse debit", d.values("amount", "5.00", "pin", "000000")); !errors.Is(err, app.ErrLastTry) {
			t.Fatal(err)
		}
		d.NeverShown(samPIN, holderPIN, "86420975")
	}
}
