package emvcps

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

// shy is a card without GET DATA.
func shy(card apdu.Card) apdu.Card { return stubborn{card, withINS(0xCA), apdu.UnknownCommand} }

func TestACardWithoutGetDataIsHeldBackBeforeItsLastTry(t *testing.T) {
	for _, keyData := range [][]byte{nil, make([]byte, 10)} {
		d := newDesk(t)
		card := d.blank(sim.Config{Diversification: "none", KeyData: keyData})
		for range 2 {
			d.Insert(apptest.Card, shy(card))
			d.Fails("issue", d.one(), "Key doctor")
			d.Restart()
		}
		d.Insert(apptest.Card, shy(card))
		d.Fails("issue", d.one(), "could lock", "may be that one")
		if _, err := d.Try("issue", d.one()); !errors.Is(err, app.ErrLastTry) || card.FailedOpenings() != 2 {
			t.Fatalf("got %v after %d openings", err, card.FailedOpenings())
		}
		d.issues(0, sim.Config{}, d.one())
		for _, d.Request.LastTry = range []bool{true, false} {
			d.Insert(apptest.Card, shy(d.blank(sim.Config{KeyData: keyData})))
			d.Run("issue", d.one())
		}
	}
}

func TestShyCardsThatFailOnceEachAreNotHeldBack(t *testing.T) {
	d := newDesk(t)
	for range 3 {
		d.Insert(apptest.Card, shy(d.blank(sim.Config{Diversification: "none"})))
		d.Fails("issue", d.one(), "Key doctor")
	}
}

func TestCardsWithoutASerialNumberAreNotTakenForEachOther(t *testing.T) {
	for _, keyData := range []string{"00000000000000000000", "FFFFFF999901 00000000"} {
		d, config := newDesk(t), sim.Config{KeyData: testkit.Bytes(keyData)}
		d.Insert(apptest.Card, &twin.Pullable{Card: d.blank(config), At: twin.Pull{Command: 8}})
		d.Fails("issue", d.one(), "held")
		d.issues(1, config, d.one())
		d.issues(2, config, d.one())
	}
}

// ownFCI is a card whose FCI was made before personalisation.
type ownFCI struct{ apdu.Card }

func (c ownFCI) Transmit(command []byte) ([]byte, error) {
	answer, err := c.Card.Transmit(command)
	if command[1] == 0xA4 {
		answer = testkit.Bytes("6F0B 8409 F053414D4445534B01 9000")
	}
	return answer, err
}

func TestACardWithItsOwnFCIIsIssuedWithAWarning(t *testing.T) {
	d := newDesk(t)
	card := d.blank(sim.Config{})
	d.Insert(apptest.Card, ownFCI{card})
	if d.Run("issue", d.one()); panOn(card) != staffPANs[0] || !strings.Contains(d.Shown(), "other data than DGI 9102") {
		t.Error(d.Shown())
	}
}

func assumed(plan *app.Plan) string {
	var ids []string
	for _, assumption := range plan.Assumes {
		ids = append(ids, assumption.ID)
	}
	slices.Sort(ids)
	return strings.Join(ids, " ")
}

func TestAssumptionsAreWarnedOfWhereTheyApply(t *testing.T) {
	const aid, last = `aid = "F053414D4445534B01"`, `hex = "0303"`
	long := func(size int) string {
		return fmt.Sprintf("%s\n[[application.dgi]]\nid = \"0201\"\nhex = \"%s\"", last, strings.Repeat("41", size))
	}
	for _, c := range []struct {
		edits               []string
		list, prepare, file string
	}{
		{nil, "", "cps.file", ""},
		{[]string{aid, aid + "\nupdate_cplc = true"}, "cps.cplc", "cps.file", "cps.cplc"},
		{[]string{aid, aid + "\nlevels = [{ level = \"03\", dgis = [\"8000\"] }, { level = \"01\" }]"}, "cps.sequence", "cps.file", "cps.sequence"},
		{[]string{last, long(300)}, "cps.extended-mac", "cps.file", "cps.extended-mac"},
		{[]string{last, long(180), aid, aid + "\ngroups = [[\"0201\", \"0102\"]]"}, "cps.extended-mac", "cps.file", "cps.extended-mac"},
		{[]string{last, long(300), "[channel]", "[channel]\nshort_commands = true"}, "", "cps.file", ""},
		{[]string{last, last + "\n[[application.dgi]]\nid = \"0062\"\nfiles = [{ sfi = 2, size = 64 }]"}, "emv.file-descriptor", "cps.file emv.file-descriptor", ""},
		{[]string{`key_version = "00"`, "method = \"direct\"\nkey_version = \"01\""}, "cps.key-dgis", "cps.file cps.key-dgis", ""},
	} {
		d := newDesk(t)
		d.edit(c.edits...)
		got := []string{assumed(d.Plan("issue", d.one())), assumed(d.Plan("prepare", app.Values{"profile": d.profile, "input": d.list, "output": d.Dir + "/x"}))}
		got = append(got, assumed(d.Plan("issue", d.oneFrom(d.prepare("staff.cps")))))
		if want := []string{c.list, c.prepare, c.file}; !slices.Equal(got, want) {
			t.Errorf("%.60q: got %q, want %q", c.edits, got, want)
		}
	}
}

func TestTheLogHeaderIsWarnedOfOnce(t *testing.T) {
	d := newDesk(t)
	d.issues(0, sim.Config{}, d.one())
	warnings := 0
	d.OnEvent = func(event app.Event) { warnings += strings.Count(event.Text, "header no form") }
	for i, want := range []int{0, 1, 1} {
		if d.Run("batch log", app.Values{"output": d.Dir + "/" + []string{"a.csv", "b.log", "c.log"}[i], "bureau": "B"}); warnings != want {
			t.Errorf("export %d: %d warnings", i+1, warnings)
		}
	}
}

func TestTheReviewSaysWhatABatchFileDoesNotGet(t *testing.T) {
	const aid = `aid = "F053414D4445534B01"`
	for setting, want := range map[string]string{"prove": "are not proven", "leave_open": "3 cards cannot be read back"} {
		d := newDesk(t)
		d.edit(aid, aid+"\n"+setting+" = true")
		if warnings := d.Plan("issue", d.oneFrom(d.prepare("staff.cps"))).Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], want) {
			t.Errorf("%s: got %q", setting, warnings)
		}
	}
}

func TestATransportKeyWithoutAnIdentifierIsNamedForTheReceiver(t *testing.T) {
	d, other := newDesk(t), bureau(t)
	d.ImportKey("bare", "transport", "tdes", apptest.TestKey)
	d.edit(`transport_key = "transport"`, `transport_key = "bare"`)
	const id = "FFFFFFFF00000000008BAF47"
	file := d.prepare("staff.cps")
	if !strings.Contains(d.Shown(), "must know it as "+id) || !strings.Contains(hexOf(d.read(file)), "0D00"+id) {
		t.Error(d.Shown())
	}
	other.ImportKey("kmc", "kmc", "tdes", apptest.TestKey)
	other.Fails("issue", other.oneFrom(file), id, "key import")
	other.importWithID("theirs", "transport", apptest.TestKey, id)
	other.issues(0, sim.Config{}, other.oneFrom(file))
}

func TestAFilesRecordsAreCalledRecords(t *testing.T) {
	d := newDesk(t)
	file := d.prepare("staff.cps")
	d.issues(0, sim.Config{}, d.oneFrom(file))
	d.Insert(apptest.Card, stubborn{d.blank(sim.Config{}), withINS(0xE2), apdu.NoSpace})
	d.Fails("issue", d.oneFrom(file), "Record 2", "The record is held")
	history := fmt.Sprint(d.History())
	if !strings.Contains(history, "issued from record 1") || !strings.Contains(history, "record 2 is held") || !strings.Contains(d.held()[0].String(), "record 2") {
		t.Error(history, d.held())
	}
}

func TestABatchFileIsResumedFromAnotherFolder(t *testing.T) {
	d := newDesk(t)
	in := d.oneFrom(d.prepare("staff.cps"))
	t.Chdir(d.Dir)
	in["profile"], in["batch"] = "staff.toml", "staff.cps"
	d.insert(sim.Config{})
	resume := d.Run("issue", in).Next[0].Values
	t.Chdir(t.TempDir())
	resume["reader"], resume["count"] = apptest.Card, "1"
	d.issues(1, sim.Config{}, resume)
}

func TestAListBesideABatchFileIsRefused(t *testing.T) {
	d := newDesk(t)
	in := d.oneFrom(d.prepare("staff.cps"))
	in["input"] = d.list
	d.Fails("issue", in, "not both")
}

func TestALogIsNotWrittenUnderAnotherFormatsName(t *testing.T) {
	d := newDesk(t)
	d.issues(0, sim.Config{}, d.one())
	d.Fails("batch log", app.Values{"output": d.Dir + "/log.pdf", "format": "csv"}, "ends in .pdf")
	if d.Run("batch log", app.Values{"output": d.Dir + "/log.txt", "format": "csv"}); !strings.Contains(string(d.read(d.Dir+"/log.txt")), "Sequence,") {
		t.Error("the log is no CSV")
	}
}

func TestACardFromAFileCanBeReplaced(t *testing.T) {
	d := newDesk(t)
	file := d.prepare("staff.cps")
	d.issues(0, sim.Config{}, d.oneFrom(file))
	in := app.Values{"profile": d.profile, "batch": file, "row": "2", "reason": "broken"}
	d.Fails("batch reissue", in, "record 2", "not issued")
	in["row"] = "1"
	d.Run("batch reissue", in)
	d.issues(0, sim.Config{}, d.oneFrom(file))
}
