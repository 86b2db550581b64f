package emvcps

import (
	"bytes"
	"encoding/binary"
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/domain/apdu"
	"samdesk/domain/cps"
	"samdesk/domain/cps/sim"
	"samdesk/domain/testkit"
	"samdesk/domain/twin"
)

const bureauProfile = `kind = "emv-cps"
name = "Bureau"
[channel]
kmc = "kmc"
diversification = "emv-cps"
security_level = "00"
[file]
mic = "ICC"
bureau = "=ACME"
device_id = "0A0B0C0D"
`

// bureau is another desk, with the transport key under another name and no
// issuer keys.
func bureau(t *testing.T) *desk {
	t.Helper()
	d := &desk{Desk: apptest.New(t, Module()), tb: t}
	d.importWithID("from-issuer", "transport", otherKey, transportHex)
	d.profile = d.File("staff.toml", bureauProfile)
	return d
}

func TestABureauIssuesAPreparedFile(t *testing.T) {
	issuer, d := newDesk(t), bureau(t)
	file := issuer.prepare("staff.cps")
	direct := issuer.issues(0, sim.Config{}, issuer.one())
	want, _ := direct.Stored(staffAID)
	if data := d.read(file); bytes.Contains(data, want[0x8000][:8]) || bytes.Contains(data, testkit.Bytes("16580246")) {
		t.Error("the file holds a secret in clear")
	}
	d.Fails("issue", d.oneFrom(file), "line 4", `no key named "kmc"`)
	d.ImportKey("kmc", "kmc", "tdes", apptest.TestKey)

	card, levels := d.blank(sim.Config{}), ""
	d.Insert(apptest.Card, watched{card, func(command []byte) {
		if command[1] == 0x82 {
			levels += hexOf(command[2:3])
		}
	}})
	d.Run("issue", d.oneFrom(file))
	if got, _ := card.Stored(staffAID); levels != "03" || !bytes.Equal(got[0x8000], want[0x8000]) || !bytes.Equal(got[0x0101], want[0x0101]) {
		t.Errorf("at level %s the card got %X", levels, got)
	}
	d.Restart()
	d.issues(1, sim.Config{}, d.oneFrom(file))
	d.NeverShown(staffPANs...)
}

func TestARowIsNotIssuedAgainFromAFile(t *testing.T) {
	d := newDesk(t)
	d.issues(0, sim.Config{}, d.one())
	d.issues(1, sim.Config{}, d.oneFrom(d.prepare("first.cps")))
	d.edit(`key_version = "00"`, "method = \"direct\"\nkey_version = \"01\"")
	d.issues(2, sim.Config{}, d.oneFrom(d.prepare("direct.cps")))
}

func TestTransportKeysInAProfile(t *testing.T) {
	d := newDesk(t)
	d.ImportKey("pek", "transport", "aes", issuerKey)
	d.edit("[columns]", "layout = \"02.1\"\nmac_size = 4\n[[file.transport_keys]]\nname = \"pek\"\nblind = true\ndgis = [\"8010\"]\n[columns]")
	file := d.prepare("staff.cps")
	dgis, _ := d.issues(0, sim.Config{}, d.oneFrom(file)).Stored(staffAID)
	if !strings.HasPrefix(hexOf(dgis[0x8010]), "140420") || !bytes.HasPrefix(d.read(file)[10:], []byte("02.1")) {
		t.Errorf("the PIN block is %X", dgis[0x8010])
	}
	other := bureau(t)
	other.Fails("issue", other.oneFrom(file), "record 1, field ID-TK", "no transport key with the identifier FFFFFFFF0000000000")

	d.importWithID("short", "transport", apptest.TestKey, "01")
	d.edit(`"pek"`, `"short"`)
	d.Fails("prepare", app.Values{"profile": d.profile, "input": d.list, "output": file + "2"}, "needs 12")
}

func TestTheWholeFileIsVerifiedBeforeTheFirstCard(t *testing.T) {
	d := newDesk(t)
	whole := d.read(d.prepare("staff.cps"))
	d.Insert(apptest.Card, watched{d.blank(sim.Config{}), func([]byte) { t.Error("a card was touched") }})
	first := whole[:bytes.LastIndex(whole[:len(whole)/2], []byte("ICC0"))]
	for want, data := range map[string][]byte{
		fmt.Sprintf("record 3, field MAC-INP, offset %d", len(whole)-8): bytes.Replace(whole, []byte("CHARLIE"), []byte("CHARLES"), 1),
		"record 3, field LCCA": whole[:len(whole)-1],
		"record 4, field CRN":  slices.Concat(whole, first),
		"duplicate of record":  slices.Concat(whole, d.read(d.prepare("again.cps"))),
		"no chip data":         []byte(sample(t, "staff.csv")),
	} {
		d.Fails("issue", d.oneFrom(d.File("damaged.cps", string(data))), want)
	}
}

func TestOnlyWhatWasVerifiedIsSent(t *testing.T) {
	d := newDesk(t)
	file := d.prepare("staff.cps")
	card, plan := d.insert(sim.Config{}), d.Plan("issue", d.oneFrom(file))
	d.File("staff.cps", string(d.read(d.prepare("another.cps"))))
	if _, err := plan.Do(); err == nil || !strings.Contains(err.Error(), "changed since") || card.FailedOpenings() > 0 || panOn(card) != "" {
		t.Errorf("got %v", err)
	}
}

func TestARecordWithoutAMACNeedsAnOverride(t *testing.T) {
	d := newDesk(t)
	application := testkit.Bytes(`003A 0B 09 F053414D4445534B01 00  0017 00 0014 13 0F 01 EF 000C 0000 0000 0000 0000 0000 01 00 0000
		0000  0011 EF 0F 0101 0C 700A 5A08 9999010000000011  00`)
	binary.BigEndian.PutUint16(application, uint16(len(application)-2))
	record := binary.BigEndian.AppendUint16([]byte("02.2"), uint16(17+len(application)))
	record = slices.Concat(record, testkit.Bytes("000F 00 3030 00 01 09 F053414D4445534B01"), application)
	in := d.oneFrom(d.File("unsigned.cps", fmt.Sprintf("ICC%07d%s", len(record), record)))
	d.Fails("issue", in, "field L-MACDATA", "no MAC", "--allow-unsigned")
	in["allow-unsigned"] = app.On
	if d.issues(0, sim.Config{}, in); !strings.Contains(d.Shown(), "there is no MAC on 1 record") {
		t.Error("there was no warning")
	}
}

func TestTheDirectMethodNeedsNoKMCAtTheBureau(t *testing.T) {
	issuer, d := newDesk(t), bureau(t)
	issuer.edit("[channel]", "[channel]\nmethod = \"direct\"")
	issuer.Fails("issue", issuer.one(), "channel.method", "needs key_data")
	issuer.edit("[channel]", "[channel]\nkey_data = \"{chip}\"", "[columns]", "[columns]\nchip = { type = \"hex\" }")
	rows := strings.Split(strings.TrimSpace(sample(t, "staff.csv")), "\n")
	issuer.File("staff.csv", rows[0]+",chip\n"+rows[1]+",FFFFFF99990100000001\n"+rows[2]+",FFFFFF99990100000002\n")
	file, chip := issuer.prepare("direct.cps"), func(n byte) sim.Config { return sim.Config{KeyData: append([]byte(sim.KMCID), 0, 0, 0, n)} }

	stranger := d.insert(chip(9))
	if d.Fails("issue", d.oneFrom(file), "they are for chip FFFFFF99990100000001", "not changed"); stranger.FailedOpenings() > 0 {
		t.Error("another chip spent a try")
	}
	d.issues(0, chip(1), d.oneFrom(file))
	d.issues(1, chip(2), d.oneFrom(issuer.prepare("again.cps")))
	issuer.issues(0, chip(1), issuer.one())

	log := d.Dir + "/direct.log"
	if d.Run("batch log", app.Values{"output": log}); !bytes.HasSuffix(d.read(log), append([]byte("999901******0029"), 0xC1, 2, 0x90, 0)) {
		t.Errorf("the last answer is not returned in %X", d.read(log))
	}
}

func TestTheViewer(t *testing.T) {
	d := newDesk(t)
	data := bytes.Replace(d.read(d.prepare("staff.cps")), []byte("CHARLIE"), []byte("CHARLES"), 1)
	result, err := d.Try("batch view", app.Values{"file": d.File("changed.cps", string(data)), "from": "2"})
	if !errors.Is(err, cps.ErrMAC) {
		t.Errorf("a changed file gives %v", err)
	}
	if tree := result.Tree; result.Headline != "3 records, 2 verified, 2 shown" || tree[0].Value != "verified" || !strings.Contains(tree[1].Value, "the MAC is wrong") {
		t.Errorf("got %s: %v", result.Headline, tree)
	}
	if text := fmt.Sprint(result.Tree); !strings.Contains(text, "999901******0029") || !strings.Contains(text, "Card keys [48 bytes hidden]") {
		t.Error(text)
	}
	d.NeverShown(staffPANs...)
	if keyless := apptest.New(t, Module()).Run("batch view", app.Values{"file": d.Dir + "/changed.cps"}); keyless.Headline != "3 records, 0 verified, 3 shown" {
		t.Error(keyless.Headline)
	}
	result, err = d.Try("batch view", app.Values{"file": d.File("cut.cps", string(data[:len(data)-5]))})
	if err == nil || len(result.Tree) != 2 {
		t.Errorf("a damaged file shows %d records: %v", len(result.Tree), err)
	}
}

func TestABadListLeavesNoFile(t *testing.T) {
	d := newDesk(t)
	d.File("staff.csv", strings.Replace(sample(t, "staff.csv"), staffPANs[2], "9999010000000038", 1))
	d.Fails("prepare", app.Values{"profile": d.profile, "input": d.list, "output": d.Dir + "/staff.cps"}, "row 4")
	if _, err := os.Stat(d.Dir + "/staff.cps"); err == nil {
		t.Error("a file was written")
	}
}

func TestPrepareKeepsTheOrderOfALongList(t *testing.T) {
	d := newDesk(t)
	d.File("staff.csv", longList(2500))
	table := d.Plan("issue", d.oneFrom(d.prepare("long.cps"))).Table
	for i, line := range strings.Split(longList(2500), "\n")[1:2501] {
		if want := line[12:16] + "/01"; !strings.HasSuffix(table.Rows[i][1], want) {
			t.Fatalf("record %d is %s, want %s", i+1, table.Rows[i][1], want)
		}
	}
}

func TestThePersonalisationLog(t *testing.T) {
	file, d := newDesk(t).prepare("staff.cps"), bureau(t)
	d.ImportKey("kmc", "kmc", "tdes", apptest.TestKey)
	d.Fails("batch log", app.Values{"output": d.Dir + "/none.csv"}, "no log yet")
	d.issues(0, sim.Config{KeyData: testkit.Bytes("FFFFFF999901 A1A2A3A4")}, d.oneFrom(file))
	d.insert(sim.Config{Diversification: "visa2"})
	d.Fails("issue", d.oneFrom(file), "Key doctor")
	d.Insert(apptest.Card, stubborn{d.blank(sim.Config{}), withINS(0xE2), apdu.NoSpace})
	d.Fails("issue", d.oneFrom(file), "held")
	d.Insert(apptest.Card, &twin.Pullable{Card: d.blank(sim.Config{}), At: twin.Pull{Command: 8}})
	d.Fails("issue", d.oneFrom(file), "held")

	export := func(name string) []byte {
		d.Run("batch log", app.Values{"output": d.Dir + "/" + name})
		return d.read(d.Dir + "/" + name)
	}
	log := export("staff.log")
	if !bytes.HasPrefix(log, []byte("\x05=ACME\x00\x00\x01")) || !bytes.Contains(log, testkit.Bytes("0A0B0C0D 06 FFFFFF999901")) ||
		!bytes.Contains(log, testkit.Bytes("A1A2A3A4 09 F053414D4445534B01 01 9000 00 0010")) || !bytes.Contains(log, testkit.Bytes("01 6A84 01")) {
		t.Errorf("the log is %X", log)
	}
	rows, err := csv.NewReader(bytes.NewReader(export("staff.csv"))).ReadAll()
	if err != nil || len(rows) != 5 {
		t.Fatalf("%v: %q", err, rows)
	}
	for i, want := range []string{"9000 personalised", "0000 failed: ", "6A84 failed: ", "0000 failed: "} {
		if row := rows[i+1]; row[0] != fmt.Sprint(i+1) || row[2] != "'=ACME" || !strings.HasPrefix(row[11]+" "+row[12], want) {
			t.Errorf("row %d is %q", i+1, row)
		}
	}
	if !bytes.HasPrefix(export("staff.pdf"), []byte("%PDF")) {
		t.Error("the report is no PDF")
	}
}

func TestTheBinaryLogNeedsABureau(t *testing.T) {
	d := newDesk(t)
	d.issues(0, sim.Config{}, d.one())
	d.Fails("batch log", app.Values{"output": d.Dir + "/staff.log"}, "--bureau")
	if d.Run("batch log", app.Values{"output": d.Dir + "/staff.log", "bureau": "B"}); !bytes.HasPrefix(d.read(d.Dir+"/staff.log"), []byte("\x01B")) {
		t.Error("the log has no header")
	}
}
