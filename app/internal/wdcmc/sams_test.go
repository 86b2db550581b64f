package wdcmc

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/fleet"
	"samdesk/domain/wdcmc"
)

func TestEachOneTimeStepIsConfirmedAndAssumptionsAreWarnedOfOnce(t *testing.T) {
	d := newDesk(t)
	sam := blankSAM()
	d.insert(d.sam, sam)
	plan := d.Plan("wdcmc create", d.creation(app.Values{"counter": "500", "terminal": "0000BEEF"}))
	equal(t, len(plan.Irreversible), 4)
	mentions(t, plan.Irreversible, "Combo SAM", "set to 500", "0000BEEF (not this desk", "USAGE")
	mentions(t, plan.Warnings, "Not yet tried on a physical card", "same key 00", "new PIN")
	d.Consent.Confirmed = false
	if _, err := d.Try("wdcmc create", d.creation()); !errors.Is(err, app.ErrUnconfirmed) || !plan.Sensitive {
		t.Fatalf("got %v", err)
	}
	equal(t, saved(t, sam), saved(t, blankSAM()))

	d.Consent.Confirmed = true
	d.make("combo", app.Values{"counter": "500", "terminal": "0000BEEF"})
	mentions(t, string(d.Run("wdcmc info", d.creation()).JSON), `"transactions_left":500,"terminal":"0000BEEF","algorithms":[2,2]`)
	mentions(t, d.Run("wdcmc info", d.creation()).Facts[:3], "500 of 500", "0000BEEF")
	d.insert(d.sam, sam)
	equal(t, len(d.Plan("wdcmc create", d.creation()).Warnings), 0)
}

func TestBadAnswersLeaveTheSAMBlank(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("factory", "sam", "tdes", fmt.Sprintf("%X", wdcmc.FactoryKey().Bytes()))
	d.ImportKey("purse", "purse", "tdes", apptest.TestKey)
	sam := blankSAM()
	d.insert(d.sam, sam)
	for _, c := range []struct{ command, field, value, want string }{
		{"create", "type", "master", "not one of"},
		{"create", "pin1", "123", "4 to 8 digits"},
		{"create", "pin2", "123456789", "4 to 8 digits"},
		{"create", "credit-limit", "83886.08", "to 83886.07"},
		{"create", "debit-limit", "0", "from 0.01"},
		{"create", "debit-limit", "", "required"},
		{"create", "currency", "rupee", "ISO 4217"},
		{"create", "counter", "0", "whole number"},
		{"create", "terminal", "FFFFFFFF", "eight hex digits"},
		{"create", "master-sam", d.sam, "reader of its own"},
		{"create", "master-sam", d.card, "no card"},
		{"master", "set-b-key", "a", "key of its own"},
		{"master", "set-a-key", "sams", "key of its own"},
		{"master", "set-a-key", "purse", "not one of"},
		{"master", "card-master-key", "b", "16 bytes"},
		{"master", "card-master-key", "factory", "is the transport key"},
		{"master", "data-a", "0102", "6 bytes"},
		{"rotate", "back", "", "is blank"},
	} {
		d.Fails("wdcmc "+c.command, d.creation(app.Values{c.field: c.value}), c.want)
	}
	d.Fails("wdcmc create", d.creation(app.Values{"sam": d.master, "master-sam": d.sam}), "not a Master SAM", "other way round")
	equal(t, saved(t, sam), saved(t, blankSAM()))

	d.insert(d.sam, blankCard())
	d.Fails("wdcmc create", d.creation(), "not a WD-CMC SAM", "not changed", "choose the reader")
	d.make("debit")
	d.Fails("wdcmc create", d.creation(), "already Debit SAM")
	d.Become(app.Issuer)
	d.Fails("wdcmc create", d.creation(), "role")
}

func TestAWrongTransportKeyIsNeverRetriedAndTheLastTryIsAskedFor(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("other", "transport", "tdes", apptest.TestKey)
	d.insert(d.sam, blankSAM())
	for _, left := range []string{"2", "1"} {
		d.Fails("wdcmc create", d.creation(app.Values{"transport-key": "other"}), "transport key", "tries left: "+left)
		d.Restart()
	}
	if _, err := d.Try("wdcmc create", d.creation()); !errors.Is(err, app.ErrLastTry) {
		t.Fatalf("got %v", err)
	}
	d.Request.LastTry = true
	d.Run("wdcmc create", d.creation())
	equal(t, len(apptest.Decode[[]fleet.SAM](t, d.Run("sam list", nil))), 2)
}

func TestAnUnfinishedSAMTakesNoOtherValuesAndDoesNoWork(t *testing.T) {
	d := newDesk(t)
	d.issue(d.make("personalisation"))
	sam := blankSAM()
	d.insert(d.sam, lostAnswer{sam, 0x6C})
	d.Fails("wdcmc create", d.creation(), "not finished", "may have been changed")
	d.insert(d.sam, sam)
	d.Fails("wdcmc create", d.creation(app.Values{"counter": "7"}), "begun with another counter")
	d.Fails("wdcmc create", d.creation(app.Values{"type": "credit"}), "already Combo SAM")
	d.Fails("purse balance", d.in(), "unfinished")
	resume := d.notice("Unfinished SAM").Actions[0]
	if text := fmt.Sprint(resume); strings.Contains(text, agentPIN) || strings.Contains(text, adminPIN) {
		t.Fatal("the vault keeps a PIN")
	}
	d.follow(resume)
	equal(t, d.pay("credit", "5"), "5.00")
}

func TestASAMSwappedAfterTheReviewIsRefused(t *testing.T) {
	d := newDesk(t)
	other, sam := d.make("credit"), d.make("debit")
	before := saved(t, other)
	for _, command := range []string{"wdcmc rotate", "wdcmc unblock", "wdcmc retire"} {
		d.insert(d.sam, sam)
		plan := d.Plan(command, d.in(app.Values{"what": "keys", "serial": sam.serial}))
		d.insert(d.sam, other)
		_, err := plan.Do()
		mentions(t, err, "not SAM "+sam.serial)
	}
	equal(t, saved(t, other), before)
}

func TestRotationAcrossTheFleet(t *testing.T) {
	d := newDesk(t)
	perso, credit, debit := d.make("personalisation"), d.make("credit"), d.make("debit")
	d.issue(perso)
	d.Fails("wdcmc rotate", d.in(app.Values{"back": app.On}), "nothing to go back to")
	d.insert(d.sam, credit)
	for range 2 {
		mentions(t, d.Run("wdcmc rotate", d.in()).Headline, "on key set B")
	}
	equal(t, d.pay("credit", "50"), "50.00")
	mentions(t, d.record(credit.serial).Keys, "a #1 (set A, locked)", "b #1 (set B)")
	mentions(t, d.notice("behind on a rotation").Text, "1 of 3 SAMs", debit.serial, perso.serial)
	d.insert(d.sam, debit)
	equal(t, d.pay("debit", "5"), "45.00")

	d.insert(d.sam, perso)
	mentions(t, d.Plan("wdcmc rotate", d.in()).Warnings, "rotate this SAM last")
	for _, sam := range []made{debit, perso} {
		d.insert(d.sam, sam)
		d.Run("wdcmc rotate", d.in())
	}
	status, _ := d.Rotations()
	mentions(t, status, "3 of 3 SAMs Behind:0")
	equal(t, d.notice("behind"), nil)
	equal(t, fmt.Sprint(d.record(d.make("debit").serial).Usable), "[B]")
	equal(t, d.pay("debit", "5"), "40.00")

	// A card that is issued now has set B alone, so going back would strand it.
	d.issue(perso)
	d.insert(d.sam, credit)
	mentions(t, d.Plan("wdcmc rotate", d.in(app.Values{"back": app.On})).Irreversible, "at least 1 card")
	mentions(t, d.Run("wdcmc rotate", d.in(app.Values{"back": app.On})).Headline, "on key set A")
	d.Fails("purse balance", d.in(), "lacks the key set")
}

func TestNewKeyValuesNeedReplacementSAMs(t *testing.T) {
	d := bareDesk(t)
	oldMaster, perso := d.makeMaster(nil), d.make("personalisation")
	d.issue(perso)
	old := d.make("combo", app.Values{"holder": "Till 2"})
	d.Run("wdcmc rotate", d.in())
	d.pay("credit", "50")

	d.insert(d.sam, blankSAM())
	mentions(t, d.Plan("wdcmc master", d.in()).Facts, "which exists")
	mentions(t, d.Plan("wdcmc master", d.in(app.Values{"algorithm": "1"})).Warnings, "serve none of the cards")
	mentions(t, d.Plan("wdcmc master", d.in(app.Values{"renew-set": "B"})).Warnings, "uses set B, which these keys do not keep")
	renew, newMaster := d.in(app.Values{"renew-set": "A"}), blankSAM()
	mentions(t, d.Plan("wdcmc master", renew).Facts, "a #2 is generated", "keep working: set B")
	d.insert(d.sam, lostAnswer{newMaster, 0x5C})
	d.Fails("wdcmc master", renew, "not finished")
	d.insert(d.sam, newMaster)
	d.Run("wdcmc master", renew)
	d.insert(d.master, newMaster)
	d.insert(d.sam, blankSAM())
	mentions(t, d.Plan("wdcmc master", d.in(app.Values{"set-a-key": "a#1"})).Facts, d.record(old.serial).Family.String()+", which exists")
	d.insert(d.sam, old)
	before := saved(t, newMaster)
	d.Fails("wdcmc rotate", d.in(), "another Master SAM")
	equal(t, saved(t, newMaster), before)

	mentions(t, d.notice("have old keys").Text, "3 SAMs")
	d.insert(d.sam, blankSAM())
	replacement := apptest.Decode[fleet.SAM](t, d.follow(d.notice("have old keys").Actions[0]))
	mentions(t, replacement.Facts(), "Till 2", "a #2 (set A, locked)", "400.00 INR")
	equal(t, d.pay("debit", "5"), "45.00")
	mentions(t, d.Plan("wdcmc rotate", d.in()).Irreversible, "without set A: at least 1 card")

	d.insert(d.sam, old)
	d.follow(d.notice("has been replaced").Actions[0])
	d.Fails("purse balance", d.in(), "retired")
	mentions(t, d.Plan("wdcmc retire", app.Values{"serial": oldMaster.serial, "absent": app.On}).Warnings, "only Master SAM of 1 SAM")
	for _, sam := range []made{oldMaster, perso} {
		d.Run("wdcmc retire", app.Values{"serial": sam.serial, "absent": app.On})
	}
	equal(t, d.notice("SAM"), nil)
	dependants, _ := d.Dependants("a")
	mentions(t, dependants, "1 card of NCMC metro card Generation:1", replacement.Serial+" (combo) Generation:2")
}

func TestAMasterSAMIsReplacedWithTheSameKeys(t *testing.T) {
	d := bareDesk(t)
	old := d.record(d.makeMaster(app.Values{"algorithm": "1"}).serial)
	d.insert(d.sam, blankSAM())
	equal(t, d.record(apptest.Decode[fleet.SAM](t, d.follow(replaceAction(old))).Serial).Family, old.Family)
	mentions(t, d.notice("has been replaced").Title, old.Serial)
}

func TestAMasterSAMFromSeparateKeysCanBeMadeAgain(t *testing.T) {
	d := bareDesk(t)
	in := app.Values{"separate-keys": app.On, "data-a": "010203040506"}
	for _, set := range wdcmc.Sets() {
		for _, purpose := range wdcmc.MasterSAM.Purposes() {
			name := keyFieldName(string(purpose), set)
			in[name] = name
			d.Run("key generate", app.Values{"name": name, "usage": "sam", "algorithm": "tdes", "size": "24"})
		}
	}
	d.makeMaster(in)
	d.issue(d.make("personalisation"))
	d.makeMaster(in)
	mentions(t, d.record(d.make("credit").serial).Keys, "credit-a-key #1 (set A) signature-a-key #1 (set A) credit-b")
	equal(t, d.pay("credit", "1"), "1.00")
	d.NeverShown("010203040506")
}

func TestBlockedPINsAndKeys(t *testing.T) {
	d := newDesk(t)
	d.issue(d.make("personalisation"))
	sam, wrong := d.make("credit"), d.in(app.Values{"sam-pin": "0000"})
	d.Fails("purse balance", wrong, "tries left: 2")
	d.Fails("purse balance", wrong, "tries left: 1")
	d.Fails("purse balance", wrong, "one more wrong PIN 1")
	d.Request.LastTry = true
	d.Fails("purse balance", wrong, "tries left: 0")
	d.Request.LastTry = false
	d.Fails("purse balance", d.in(), "PIN is blocked")
	d.follow(d.notice("PIN 1 of Credit SAM").Actions[0])
	equal(t, d.notice("PIN 1"), nil)

	d.Fails("wdcmc pin", d.in(app.Values{"sam-pin": "9999", "new-pin": "2468"}), "tries left: 2", "not changed")
	d.Run("wdcmc pin", d.in(app.Values{"sam-pin": agentPIN, "new-pin": "2468"}))
	d.Fails("purse balance", d.in(), "tries left: 2")

	state := strings.Replace(saved(t, sam), `"Number":1,"Attribute":220,"Retries":3`, `"Number":1,"Attribute":221,"Retries":51`, 1)
	equal(t, sam.UnmarshalBinary([]byte(state)), nil)
	credit := d.in(app.Values{"sam-pin": "2468", "amount": "1"})
	d.Fails("purse credit", credit, "locked or blocked", "not changed")
	mentions(t, d.Run("wdcmc unblock", d.in(app.Values{"what": "keys"})).Headline, "credit key of set A")
	mentions(t, d.Run("wdcmc unblock", d.in(app.Values{"what": "keys"})).Headline, "No key")
	d.Run("purse credit", credit)
}

func TestTheDeskWarnsOfALowCounter(t *testing.T) {
	d := newDesk(t)
	card := d.issue(d.make("personalisation"))
	sam := d.make("credit", app.Values{"counter": "20"})
	d.Become(app.Agent)
	for used := range uint32(18) {
		equal(t, d.record(sam.serial).Left, 20-used)
		equal(t, d.notice("running low"), nil)
		d.pay("credit", "1")
	}
	mentions(t, d.notice("running low").Text, "2 of 20")
	d.pay("credit", "1")
	d.insert(d.card, lostAnswer{card, 0x36})
	d.Fails("purse credit", d.in(app.Values{"amount": "1"}), "in doubt")
	d.insert(d.card, card)
	d.Fails("purse credit", d.in(app.Values{"amount": "1"}), "used up its transactions")
	equal(t, d.notice("doubt"), nil)
	equal(t, d.notice("used up").Severity, app.Urgent)
}

func TestRecognition(t *testing.T) {
	d := newDesk(t)
	see := func(reader string, words ...string) {
		t.Helper()
		sighting, err := d.Recognise(t.Context(), reader)
		equal(t, err, nil)
		mentions(t, *sighting, words...)
	}
	d.insert(d.card, blankCard())
	see(d.card, "Blank NCMC card")
	d.insert(d.sam, blankSAM())
	see(d.sam, "Blank WD-CMC SAM", "SAM:true", "wdcmc master")
	see(d.master, "Master SAM", "wdcmc create")
	d.issue(d.make("personalisation"))
	see(d.card, "NCMC card 999902******", "2039-12-31", "0.00 INR")
	sam := d.make("debit", app.Values{"counter": "77"})
	before := saved(t, sam)
	see(d.sam, "Debit SAM "+sam.serial, "77 transactions left")
	equal(t, saved(t, sam), before)
	for _, action := range d.record(sam.serial).Actions(d.Desk.Desk) {
		job, _ := d.Catalog.Job(action.Command)
		for name := range action.Values {
			mentions(t, job.Fields(), "Name:"+name+" ")
		}
	}
}
