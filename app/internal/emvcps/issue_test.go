package emvcps

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/internal/emvpki"
	"samdesk/app/issue"
	"samdesk/app/training"
	"samdesk/domain/apdu"
	"samdesk/domain/cps"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
	"samdesk/storage"
)

func TestTheStaffCardsAreIssued(t *testing.T) {
	d := newDesk(t)
	d.Become(app.Issuer)
	cards := []*sim.Card{d.insert(sim.Config{})}
	d.OnEvent = func(event app.Event) {
		if strings.Contains(event.Text, "insert the next") {
			cards = append(cards, d.insert(sim.Config{}))
		}
	}
	in := d.one()
	delete(in, "count")
	if result := d.Run("issue", in); result.Headline != "3 cards issued" {
		t.Fatal(result.Headline)
	}
	secrets := append([]string{apptest.TestKey, issuerKey, "580246"}, staffPANs...)
	for i, card := range cards {
		dgis, _ := card.Stored(staffAID)
		if pin := []string{"140420", "147391", "16580246"}[i]; panOn(card) != staffPANs[i] || !strings.HasPrefix(hexOf(dgis[0x8010]), pin) || len(dgis) != 8 {
			t.Errorf("card %d has %X", i+1, dgis)
		}
		secrets = append(secrets, hexOf(dgis[0x8000][:8]))
	}
	d.NeverShown(secrets...)
	d.Restart()
	if result := d.Run("issue", in); !strings.HasPrefix(result.Headline, "Nothing to issue") {
		t.Error(result.Headline)
	}
}

func TestTheSharedExampleOnAFactoryFreshCard(t *testing.T) {
	d := newDesk(t)
	d.profile, d.list = testkit.Shared(t, "examples/staff-card.toml"), testkit.Shared(t, "examples/staff.csv")
	d.issues(0, sim.Config{}, d.one())
	d.issues(1, sim.Config{}, d.oneFrom(d.prepare("staff.cps")))
}

func TestTheKMCDecidesTheProtocol(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("aes", "kmc", "aes", apptest.TestKey+apptest.TestKey)
	d.ImportKey("aes192", "kmc", "aes", apptest.TestKey+apptest.TestKey[:16])
	d.edit(`security_level = "03"`, `security_level = "33"`, "scp03_size = 8", "scp03_size = 16")
	check := app.Values{"profile": d.profile, "input": d.list, "check": app.On}
	d.Fails("issue", check, "staff.toml, line 8", "needs SCP03")
	d.edit(`kmc = "kmc"`, `kmc = "aes192"`)
	d.Fails("issue", check, "not a 24-byte")
	d.edit(`"aes192"`, `"aes"`)
	if plan := d.Plan("issue", d.one()); !strings.Contains(fmt.Sprint(plan.Warnings), "constant 04") {
		t.Errorf("the assumption is not among %q", plan.Warnings)
	}
	card := sim.Config{KMC: keys.Must(keys.AES, []byte(sim.TestKey+sim.TestKey)), S16: true}
	d.issues(0, card, d.one())
	d.edit("[channel]", "[channel]\naes_constants = \"030605\"")
	d.insert(card)
	d.Fails("issue", d.one(), "aes_constants", "6982")
}

func TestUnsuitableCardsUseUpNoRow(t *testing.T) {
	d := newDesk(t)
	issued := d.issues(0, sim.Config{}, d.one())
	for want, card := range map[string]apdu.Card{
		"already personalised": issued,
		"no such application":  d.blank(sim.Config{AIDs: [][]byte{[]byte("OTHER")}}),
		"does not know":        stubborn{issued, func([]byte) bool { return true }, apdu.UnknownCommand},
		"scp03_size":           d.blank(sim.Config{KMC: aesKMC, S16: true}),
	} {
		d.Insert(apptest.Card, card)
		d.Fails("issue", d.one(), want, "The card was not changed")
		if _, err := d.Try("issue", d.one()); !errors.Is(err, issue.ErrUnsuitable) || len(d.held()) > 0 {
			t.Errorf("%s: %v, with %d rows held", want, err, len(d.held()))
		}
	}
	d.issues(1, sim.Config{}, d.one())
}

func TestACardPulledBeforeAndAfterEveryCommand(t *testing.T) {
	for name, setting := range map[string]string{"list": "", "direct file": "method = \"direct\"\n"} {
		d := newDesk(t)
		d.edit(`key_version = "00"`, setting+`key_version = "01"`)
		d.File("staff.csv", longList(80))
		in := d.one()
		if setting != "" {
			in = d.oneFrom(d.prepare("direct.cps"))
		}
		whole := &twin.Pullable{Card: d.blank(sim.Config{})}
		d.Insert(apptest.Card, whole)
		d.Run("issue", in)
		seen := map[string]bool{}
		for _, pull := range twin.EveryPull(whole.Commands()) {
			card, before := d.blank(sim.Config{}), len(d.held())
			factory, _ := cps.ReadKeyData(card)
			d.Insert(apptest.Card, &twin.Pullable{Card: card, At: pull})
			_, err := d.Try("issue", in)
			dgis, _ := card.Stored(staffAID)
			keyData, _ := cps.ReadKeyData(card)
			written, held := len(dgis) > 0 || !bytes.Equal(keyData, factory), len(d.held()) > before
			if err == nil || (written && !held) || held != errors.Is(err, app.ErrInDoubt) {
				t.Fatalf("%s, %s: written %t, held %t: %v", name, pull, written, held, err)
			}
			next := d.insert(sim.Config{})
			d.Run("issue", in)
			for _, pan := range []string{panOn(card), panOn(next)} {
				if seen[pan] {
					t.Fatalf("%s, %s: %s is on two cards", name, pull, pan)
				}
				seen[pan] = pan != ""
			}
		}
	}
}

func TestAHalfWrittenCardWaitsForTheDecision(t *testing.T) {
	for name, shy := range map[string]func([]byte) bool{"GET DATA": withINS(0x00), "INITIALIZE UPDATE": withINS(0xCA)} {
		d := newDesk(t)
		card := d.blank(sim.Config{})
		d.Insert(apptest.Card, &twin.Pullable{Card: stubborn{card, shy, apdu.UnknownCommand}, At: twin.Pull{Command: 9}})
		d.Fails("issue", d.one(), "Row 2", "held")
		d.Restart()
		d.Insert(apptest.Card, stubborn{card, shy, apdu.UnknownCommand})
		d.Fails("issue", d.one(), "part of a held row")
		if held := d.held(); len(held) != 1 || !strings.HasPrefix(held[0].Card, hexOf([]byte(sim.KMCID))) {
			t.Errorf("chip named by %s: %+v", name, held)
		}
		d.issues(1, sim.Config{}, d.one())
	}
}

func TestARefusedGroupingHoldsTheRowAndNamesTheSetting(t *testing.T) {
	d := newDesk(t)
	d.insert(sim.Config{NeedsDGIFormat: true})
	d.Fails("issue", d.one(), "DGI 0101", "declare_dgi_format", "6A80", "held")
	d.edit("[channel]", "[channel]\ndeclare_dgi_format = true")
	d.issues(1, sim.Config{NeedsDGIFormat: true}, d.one())
}

func TestKeyDoctor(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("supplier", "kmc", "tdes", otherKey)
	for want, config := range map[string]sim.Config{
		`the key "kmc" with the diversification visa2`:                      {Diversification: "visa2"},
		`the key "supplier" with the diversification none`:                  {KMC: keys.Must(keys.TDES, testkit.Bytes(otherKey)), Diversification: "none"},
		"test key (40 to 4F) as aes, with the diversification kdf3":         {KMC: aesKMC, Diversification: "kdf3"},
		"speaks SCP02 and names the master key FFFFFF999901, version 07: a": {KMC: keys.Must(keys.TDES, testkit.Bytes(issuerKey)), KeyVersion: 7},
	} {
		card := d.blank(config)
		var last []byte
		d.Insert(apptest.Card, watched{card, func(command []byte) { last = command }})
		d.Request.Attended = true
		d.Fails("issue", d.one(), want, "The card was not changed")
		if card.FailedOpenings() != 1 || last[1] != 0x50 || len(d.held()) > 0 {
			t.Errorf("%s: %d openings, the last command %X", want, card.FailedOpenings(), last)
		}
	}
	d.NeverShown(apptest.TestKey, otherKey)
	d.issues(0, sim.Config{}, d.one())
}

func TestFailuresAreCountedAcrossRestarts(t *testing.T) {
	d := newDesk(t)
	card := d.insert(sim.Config{Diversification: "visa2"})
	for _, left := range []string{"count: 2", "count: 1"} {
		d.Fails("issue", d.one(), left)
		d.Restart()
	}
	if _, err := d.Try("issue", d.one()); !errors.Is(err, app.ErrLastTry) || card.FailedOpenings() != 2 {
		t.Fatalf("got %v after %d openings", err, card.FailedOpenings())
	}
	d.edit(`diversification = "emv-cps"`, `diversification = "visa2"`)
	d.Request.LastTry = true
	if d.Run("issue", d.one()); panOn(card) != staffPANs[0] {
		t.Error("the card was not issued on its last try")
	}
}

func TestTheKMCIsChosenByTheCardsIdentifierAndVersion(t *testing.T) {
	d := newDesk(t)
	d.importWithID("supplier", "kmc", otherKey, "123456")
	d.importWithID("supplier-v2", "kmc", issuerKey, "FFFFFF12345602")
	card := func(key, id string, version byte) sim.Config {
		d.cards++
		return sim.Config{KMC: keys.Must(keys.TDES, testkit.Bytes(key)), KeyData: testkit.Bytes(fmt.Sprintf("%s%08X", id, d.cards)), KeyVersion: version}
	}
	d.issues(0, card(otherKey, "FFFFFF123456", 1), d.one())
	d.issues(1, card(issuerKey, "FFFFFF123456", 2), d.one())
	for _, config := range []sim.Config{card(issuerKey, "FFFFFF123456", 3), card(otherKey, "FFFFFF654321", 1)} {
		d.insert(config)
		d.Fails("issue", d.one(), "Key doctor", "supplier")
	}
}

func TestACardCostsTwoCommits(t *testing.T) {
	d := newDesk(t)
	d.issues(0, sim.Config{}, d.one())
	before := d.Vault.Commits()
	d.issues(1, sim.Config{}, d.one())
	if commits := d.Vault.Commits() - before; commits != 2 {
		t.Errorf("a card took %d commits", commits)
	}
}

func TestEveryTrainingProductIsIssuedAndRecognised(t *testing.T) {
	catalog := append(app.Catalog{emvpki.Module()}, apptest.New(t, Module()).Catalog...)
	desk, tray, err := training.Open(t.TempDir(), catalog, training.Options{Vault: storage.Options{Cheap: true}})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = desk.Lock() }()
	titleOf := func() string {
		sighting, err := desk.Recognise(t.Context(), app.TrainingCardReader)
		if err != nil {
			t.Fatal(err)
		}
		return sighting.Title
	}
	for i, c := range [][3]string{
		{"staff-card.toml", "staff.csv", "Blank EMV card 1"}, {"sda-card.toml", "staff.csv", "Blank EMV card 2"},
		{"dda-card.toml", "more-staff.csv", "Blank EMV card 3"}, {"aes-card.toml", "more-staff.csv", "Blank EMV card for AES keys"},
	} {
		if err := tray.Insert(app.TrainingCardReader, c[2]); err != nil {
			t.Fatal(err)
		}
		before := titleOf()
		in := app.Values{"profile": tray.Files() + "/" + c[0], "input": tray.Files() + "/" + c[1], "count": "1"}
		if _, err := desk.Perform(t.Context(), "issue", app.Request{In: in}, app.Consent{Confirmed: true}); err != nil {
			t.Fatalf("product %d: %v", i+1, err)
		}
		if got := []string{before, titleOf()}; !slices.Equal(got, []string{"Blank EMV card", "Personalised EMV card"}) {
			t.Errorf("%s: the Desk says %q", c[0], got)
		}
	}
}

func TestACardThatFailsItsProofHoldsItsRow(t *testing.T) {
	d := newDesk(t)
	d.edit(`aid = "F053414D4445534B01"`, "aid = \"F053414D4445534B01\"\nprove = true")
	d.issues(0, sim.Config{}, d.one())
	if last := d.History()[len(d.History())-1]; !strings.Contains(fmt.Sprint(last.Details), "PIN") {
		t.Errorf("history has no proof: %v", last.Details)
	}
	d.Insert(apptest.Card, stubborn{d.blank(sim.Config{}), withINS(0xAE), apdu.WrongState})
	d.Fails("issue", d.one(), "proof", "held")
}

func TestOtherCardsAreNotRecognised(t *testing.T) {
	d := newDesk(t)
	for _, status := range []apdu.Status{apdu.UnknownClass, apdu.NotFound, 0x6100} {
		if sighting, err := recognise(d.Desk.Desk, apptest.Card, stubborn{nil, func([]byte) bool { return true }, status}); sighting != nil || err != nil {
			t.Errorf("status %s: %v, %v", status.Hex(), sighting, err)
		}
	}
}
