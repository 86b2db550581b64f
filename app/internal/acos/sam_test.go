package acos

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/fleet"
	"samdesk/app/internal/acos/keyset"
	"samdesk/domain/acos6"
	"samdesk/domain/apdu"
)

func TestASAMsLife(t *testing.T) {
	d := newDesk(t)
	d.use(d.blank("acos6-sam"), nil)
	wantIn(t, fmt.Sprint(d.Plan("acos setup", d.values("template", "top-up", "new-pin", samPIN)).Warnings), "Not yet tried on a physical card")
	sam := d.newSAM(keyset.TopUp)
	d.fails("acos setup", "not blank", "template", "master", "new-pin", samPIN)
	d.do("acos clear")
	want(t, "a cleared SAM", d.record("blank").State, fleet.Retired)
	d.do("acos setup", "template", "debit-only", "new-pin", samPIN)
	wantIn(t, d.notices(), "SAM not locked")

	before := snapshot(t, sam)
	d.Consent.Confirmed = false
	if _, err := d.Try("acos lock", d.values()); !errors.Is(err, app.ErrUnconfirmed) || snapshot(t, sam) != before {
		t.Fatal("the fuse was not left to its own confirmation:", err)
	}
	d.Consent.Confirmed = true
	want(t, "locked", apptest.Decode[samSummary](t, d.do("acos lock")).Locked, true)
	want(t, "state", d.record(keyset.DebitOnly).State, fleet.InService)
	want(t, "notices", d.notices(), "")
	d.fails("acos clear", "locked")
	d.fails("acos setup", "never", "template", "master", "new-pin", samPIN)
	wantIn(t, fmt.Sprint(d.do("acos check", "sam-pin", "").Table), "Refuses Generate Key", "Refuses Get Key for a master key")
	files := d.do("acos files")
	wantIn(t, fmt.Sprint(files.Tree), "5D02 keys", "{never GENERATE KEY", "{never read, deactivate", "{with PIN or managing key DIVERSIFY")
	want(t, "the key file", apptest.Decode[[]fileSummary](t, files)[3],
		fileSummary{Path: "3F00/5D00/5D02", Type: "internal", SFI: 2, Life: "05", RecordSize: 22, Records: 12, SAC: "6FFFFFFFFF02FF"})
	d.NeverShown(samPIN, fmt.Sprintf("%X", samPIN), rootKey[:16])
}

func TestOneAdministratorAloneGetsNoMasterKey(t *testing.T) {
	d := newDesk(t)
	d.use(d.blank("acos6-sam"), nil)
	want(t, "a set-up", d.Plan("acos setup", d.values("template", "top-up", "new-pin", samPIN)).Sensitive, true)
	for template, sensitive := range map[keyset.Template]bool{keyset.Master: true, keyset.TopUp: false} {
		d.newSAM(template)
		want(t, "a new PIN for "+string(template), d.Plan("acos unblock", d.values("new-pin", samPIN)).Sensitive, sensitive)
	}
}

func TestASAMThatFailsItsCheckIsNotLocked(t *testing.T) {
	d := newDesk(t)
	sam := d.newSAM(keyset.TopUp, "empty", app.On)
	d.fails("acos lock", "Holds generation 1")
	d.fails("acos check", "Update it")
	want(t, "history", d.History()[len(d.History())-1].Outcome, app.Failed)
	d.use(d.newSAM(keyset.Master), sam)
	d.do("acos inject")
	d.use(sam, nil)
	d.do("acos lock")
}

func TestWrongPINsAreCountedAcrossRestarts(t *testing.T) {
	d := newDesk(t)
	d.newSAM(keyset.TopUp)
	d.Become(app.Agent)
	d.fails("acos pin", "6 to 8", "new-pin", "123")
	d.do("acos pin", "new-pin", "654321")
	for left := keyset.PINTries - 1; left > 0; left-- {
		d.fails("acos pin", fmt.Sprint("Tries left: ", left), "new-pin", "111111")
		d.Restart()
	}
	wantIn(t, fmt.Sprint(d.record(keyset.TopUp).Counters), "1 of 5")
	if _, err := d.Try("acos pin", d.values("new-pin", "111111")); !errors.Is(err, app.ErrLastTry) {
		t.Fatal(err)
	}
	d.Request.LastTry = true
	d.fails("acos pin", "acos unblock", "new-pin", "111111")
	d.Request.LastTry = false
	d.fails("acos pin", "blocked", "new-pin", "111111")
	d.fails("acos unblock", "role", "new-pin", samPIN)
	d.Login("admin")
	d.do("acos unblock", "new-pin", samPIN)
	d.do("acos check")
	wantIn(t, fmt.Sprint(d.record(keyset.TopUp).Counters), "5 of 5")
}

func TestWrongChipsAreLeftAlone(t *testing.T) {
	d := newDesk(t)
	master, topUp, issuing := d.newSAM(keyset.Master), d.newSAM(keyset.TopUp), d.newSAM(keyset.Issuing)
	card, badge := d.newCard(issuing, "acos3"), d.newCard(issuing, "acos6")
	d.Run("acos create", app.Values{"name": "other"})
	stranger, foreign := d.newSAM(keyset.TopUp, "key-set", "other"), d.blank("acos6-sam")
	if err := (acos6.Card{Card: foreign}).Create(acos6.File{Type: acos6.MasterFile, ID: acos6.MF}); err != nil {
		t.Fatal(err)
	}
	states := func() string {
		return snapshot(t, master) + snapshot(t, topUp) + snapshot(t, card) + snapshot(t, badge) + snapshot(t, stranger) + snapshot(t, foreign)
	}
	before := states()
	for _, c := range []struct {
		sam, card      apdu.Card
		command, words string
		pairs          []string
	}{
		{card, nil, "acos check", "not an ACOS6-SAM", nil},
		{badge, nil, "acos clear", "client card", nil},
		{card, nil, "acos files", "neither", nil},
		{foreign, nil, "acos check", "not set up by Samdesk", nil},
		{topUp, nil, "acos check", "not 0102", []string{"expect", "0102"}},
		{topUp, nil, "acos load", "only from a master", nil},
		{topUp, master, "acos inject", "master template", nil},
		{master, stranger, "acos inject", "another key set", nil},
		{master, card, "acos inject", "only into", nil},
		{master, badge, "acos inject", "one key at a time", nil},
		{master, badge, "acos inject", "no place", []string{"key", "credit", "plain", app.On}},
		{master, topUp, "acos inject", "two readers", []string{"reader", apptest.SAM}},
		{topUp, card, "acos rekey", "issuing template", nil},
		{issuing, master, "acos rekey", "but a SAM", nil},
		{stranger, card, "purse balance", "key set other", nil},
		{master, card, "purse balance", "top-up template", nil},
		{topUp, badge, "purse balance", "not an ACOS3", nil},
		{topUp, d.blank("acos3"), "purse balance", "has not been issued", nil},
	} {
		d.use(c.sam, c.card)
		d.fails(c.command, c.words, c.pairs...)
	}
	want(t, "the chips", states(), before)
	d.use(foreign, nil)
	want(t, "clearing another's SAM needs --yes", d.Plan("acos clear", d.values()).Irreversible[0].Implied, false)
}

func TestASAMSwappedAfterTheReviewIsRefused(t *testing.T) {
	d := newDesk(t)
	other := d.newSAM(keyset.Master)
	d.newSAM(keyset.TopUp)
	plan := d.Plan("acos clear", d.values())
	d.use(other, nil)
	before := snapshot(t, other)
	if _, err := plan.Do(); !errors.Is(err, errSwapped) || snapshot(t, other) != before {
		t.Fatal(err)
	}
}

func TestSingleKeysAreInjectedAndProved(t *testing.T) {
	d := newDesk(t)
	master := d.newSAM(keyset.Master)
	for _, target := range []apdu.Card{d.newSAM(keyset.DebitOnly), d.newCard(d.newSAM(keyset.Issuing), "acos6")} {
		d.use(master, target)
		want(t, "diversified", apptest.Decode[injectionSummary](t, d.do("acos inject", "key", "credit", "number", "7")).Diversified, true)
		want(t, "diversified", apptest.Decode[injectionSummary](t, d.do("acos inject", "key", "application-2", "plain", app.On)).Diversified, false)
	}
}

func TestRecognitionOffersTheNextStep(t *testing.T) {
	d := newDesk(t)
	issuing, lost := d.newSAM(keyset.Issuing), d.newSAM(keyset.TopUp)
	purse, ticket := d.newCard(issuing, "acos3"), d.newCard(issuing, "ultralight-c")
	d.Run("sam lost", app.Values{"serial": d.record(keyset.TopUp).Serial, "reason": "stolen"})
	d.do("acos rotate")
	for wanted, chip := range map[string]apdu.Card{
		"ACOS6-SAM (blank): acos setup": d.blank("acos6-sam"), "ACOS6-SAM (issuing): acos inject": issuing, "ACOS6-SAM that is marked as lost: sam found": lost,
		"ACOS6 card (blank): issue": d.blank("acos6"), "ACOS3 card (blank): issue": d.blank("acos2"),
		"ACOS3 card (in service): acos rekey": purse, "Ultralight C card (in service): acos rekey": ticket,
	} {
		d.Hub.Remove(d.samReader)
		d.insert(apptest.Third, chip)
		sighting, err := d.Recognise(t.Context(), apptest.Third)
		if err != nil {
			t.Fatal(err)
		}
		want(t, "sighting", sighting.Title+": "+sighting.Actions[0].Command, wanted)
		want(t, "is a SAM", sighting.SAM, strings.HasPrefix(wanted, system))
	}
	wantIn(t, fmt.Sprint(d.record(keyset.Issuing).Actions(d.Desk.Desk)), "acos inject", "acos lock", "acos files", "acos pin", "sam lost")
}
