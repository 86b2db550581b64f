package emvprofile_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"samdesk/app/emvprofile"
	"samdesk/app/list"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
	"samdesk/domain/keys"
	"samdesk/domain/pin"
	"samdesk/domain/scp"
	"samdesk/domain/testkit"
)

const staff = "staff-card.toml"

func TestTheStaffCardByteByByte(t *testing.T) {
	p := open(t, newDesk(t), string(must(os.ReadFile(testkit.Shared(t, "examples/"+staff)))))
	made := must(p.Prepare(alpha(p.Profile))).Applications[0]
	dgis := byID(made)
	for id, want := range map[cps.ID]string{
		0x0101: "7028 5A089999010000000011 5F340101 5F2403291130 5F200C53414D504C452F414C504841 5F28020826",
		0x0102: "7031 8C159F02069F03069F1A0295055F2A029A039C019F3704 8D058A029F3704 8E0C000000000000000001031F00 9F0702FF00",
		0x9010: "0303",
		0x9102: "A50F 500A5354414646204341524487 0101",
		0x9104: "82021800 940408010200",
	} {
		if !bytes.Equal(dgis[id], testkit.Bytes(want)) {
			t.Errorf("DGI %s = %X, want %s", id, dgis[id], want)
		}
	}
	// Option A: the last 16 digits of the number and its sequence number, then their inverse.
	key := keys.OddParity(must(keys.Must(keys.TDES, testkit.Bytes(masterAC)).Encrypt(testkit.Bytes("9901000000001101 66FEFFFFFFFFEEFE"))))
	if len(dgis[0x8000]) != 48 || !bytes.HasPrefix(dgis[0x8000], key) || len(dgis[0x9000]) != 9 ||
		!bytes.HasPrefix(dgis[0x9000], must(keys.KCV(keys.Must(keys.TDES, key)))) {
		t.Errorf("keys %X with check values %X; want %X first", dgis[0x8000], dgis[0x9000], key)
	}
	if !bytes.HasPrefix(dgis[0x8010], []byte{0x14, 0x04, 0x20}) || len(dgis[0x8010]) != pin.BlockSize {
		t.Errorf("PIN block %X", dgis[0x8010])
	}
	for _, dgi := range made.DGIs {
		if (dgi.Encryption == cps.KeysOrPIN) != dgi.ID.AlwaysSecret() {
			t.Errorf("%v has encryption %d", dgi, dgi.Encryption)
		}
	}
	if string(made.LogData) != "999901******0011" {
		t.Errorf("the log gets %q", made.LogData)
	}
}

func TestCardKeyVectorsThroughAProfile(t *testing.T) {
	type vector struct {
		Name, Option, IMK, PAN, PSN string
		Key                         testkit.Hex `json:"icc_mk"`
	}
	d := newDesk(t)
	for i, v := range testkit.Vectors[vector](t, "emv_keys") {
		if v.IMK == "" || 2*len(v.Key) != len(v.IMK) {
			continue
		}
		name := fmt.Sprint("master-", i)
		d.ImportKey(name, "imk-ac", map[bool]string{true: "aes", false: "tdes"}[v.Option == "C"], v.IMK)
		p := open(t, d, sample(t, staff, `type = "pan"`, `type = "digits"`, `["imk-ac", "imk-smi", "imk-smc"]`, fmt.Sprintf("[%q]\noption = %q", name, v.Option)))
		if got := byID(must(p.Prepare(alpha(p.Profile, "pan", v.PAN, "psn", v.PSN))).Applications[0])[0x8000]; !bytes.Equal(got, v.Key) {
			t.Errorf("%s: %X, want %X", v.Name, got, v.Key)
		}
	}
}

func TestValuesAreSpeltForTheirTags(t *testing.T) {
	d := newDesk(t)
	const columns = "[columns]\nn = { type = \"number\", max = 70000 }\nh = { type = \"hex\" }\nd = { type = \"digits\" }\nnone = { type = \"text\", optional = true }\n#"
	for entries, want := range map[string]string{
		`"57={pan} D {expiry} 201 0"`:             "570D9999010000000011D29112010F",
		`"5F20={name} ' O''B'"`:                   "5F201053414D504C452F414C504841204F2742",
		`"9F02={n}", "DF01={n}", "9F14=03"`:       "9F0206000000000258 DF0103000102 9F140103",
		`"DF01={h}", "50={h}", "DF02={d}"`:        "DF01024142 50024142 DF02020123",
		`"5F28={d}", "5F28='826'", "50={d}"`:      "5F28020123 5F28020826 5003313233",
		`"DF01={expiry}", "DF02={name}"`:          "DF0103291130 DF020C53414D504C452F414C504841",
		`"DF01=AA {h} 'z'", "DF02="`:              "DF0104AA41427A DF0200",
		`"9F0B={none}", " df01 = aa bb "`:         "DF0102AABB",
		`"61/87=01", "61/50='A'", "61/87=02"`:     "6106870101500141 6103870102",
		`"BF0C/61/87=01", "BF0C/61/87=02", "C1="`: "BF0C0A 6103870101 6103870102 C100",
	} {
		p := open(t, d, sample(t, staff, "[columns]", columns, `"82=1800", "94=08010200"`, entries))
		got := byID(must(p.Prepare(alpha(p.Profile, "n", "258", "h", "4142", "d", "123"))).Applications[0])[0x9104]
		if !bytes.Equal(got, testkit.Bytes(want)) {
			t.Errorf("%s = %X, want %s", entries, got, want)
		}
	}
}

func TestEverySettingReachesTheDevice(t *testing.T) {
	p := open(t, newDesk(t), everySetting(t))
	wantChannel := cps.Channel{
		KMC: "kmc", Scheme: scp.Scheme{Diversification: scp.EMVCPS, AESConstants: [3]byte{1, 2, 3}}, Level: scp.Encrypted, KeyVersion: 0x21,
		S16: true, CountDataOnly: true, DeclareDGIFormat: true, ShortCommands: true, GetResponse: cps.CommandClass,
		SecurityDomain: testkit.Bytes("A000000151000000"), Overwrite: true, Method: cps.Direct,
	}
	wantFile := cps.File{
		MIC: "ICC", Layout: cps.Layout21, MACSize: 4, Bureau: "Desk \"1\"", DeviceID: [4]byte{1, 2, 3, 4}, Personaliser: [2]byte{5, 6},
		TransportKeys: []cps.TransportKey{{Name: "transport"}, {Name: "pek", Mode: cps.CBC, Blind: true, DGIs: []cps.ID{0x8010}}},
	}
	card := must(p.Prepare(alpha(p.Profile, "keydata", "00112233445566778899", "opened", "258")))
	wantInstructions := cps.Instructions{
		Order:     []cps.Order{{Position: 1, DGIs: []cps.ID{0x9102}}, {Position: cps.Last, DGIs: []cps.ID{0x9010}}},
		MayReject: []cps.ID{0x9000}, Groups: [][]cps.ID{{0x0101, 0x0102}},
		Levels:    []cps.LevelSet{{Level: scp.Encrypted, DGIs: []cps.ID{0x8000}}, {Level: scp.MAC}},
		LeaveOpen: true, UpdateCPLC: true,
	}
	a := card.Applications[0]
	if !reflect.DeepEqual(p.Channel, wantChannel) || !reflect.DeepEqual(p.File, wantFile) || !reflect.DeepEqual(a.Instructions, wantInstructions) {
		t.Errorf("got %+v\n%+v\n%+v", p.Channel, p.File, a.Instructions)
	}
	if !a.Optional || string(a.LogData) != "999901******0011 SAMPLE/ALPHA" || card.Counter != 258 || len(card.KeyData) != 10 {
		t.Errorf("optional %v, log %q, counter %d, key data %X", a.Optional, a.LogData, card.Counter, card.KeyData)
	}
	if last := a.DGIs[len(a.DGIs)-2:]; last[0].Encryption != cps.Secret || last[1].ID != cps.Completion || len(last[1].Data) != 0 {
		t.Errorf("the last DGIs are %v", last)
	}
}

func everySetting(tb testing.TB) string {
	tb.Helper()
	return sample(tb, staff, `key_version = "00"`, `key_version = "21"`, "scp03_size = 8", `aes_constants = "010203"
count_data_only = true
declare_dgi_format = true
short_commands = true
get_response = "same"
security_domain = "A000000151000000"
overwrite = true
method = "direct"
key_data = "{keydata}"
sequence_counter = "{opened}"
scp03_size = 16`, `[file]`, `[file]
layout = "02.1"
mac_size = 4
bureau = 'Desk "1"'
device_id = "01020304"
personaliser = "0506"
transport_keys = [{ name = "pek", mode = "cbc", blind = true, dgis = ["8010"] }]`, `pin = { type = "pin" }`, `pin = { type = "pin" }
keydata = { type = "hex", length = 10 }
opened = { type = "number" }`, `aid = "F053414D4445534B01"`, `aid = "F053414D4445534B01"
optional = true
log = "{pan} ' ' {name}"
groups = [["0101", "0102"]]
may_reject = ["9000"]
levels = [{ level = "03", dgis = ["8000"] }, { level = "01" }]
leave_open = true
update_cplc = true
[[application.order]] # first
position = "first"
dgis = ["9102"]
[[application.order]]
position = "last"
dgis = ["9010"]`) + "\n[[application.dgi]]\nid = \"3001\"\nhex = \"01\"\nencrypt = true\n\n[[application.dgi]]\nid = \"7FFF\"\nhex = \"\"\n# The end\n"
}

func TestARowsFaultsNameTheirColumns(t *testing.T) {
	p := load(t, sample(t, staff, `type = "pin"`, `type = "pin", optional = true`))
	var columns []string
	for _, fault := range emvprofile.Faults(p.CheckRow(alpha(p, "name", "X", "expiry", "2050-01-31", "pin", ""))) {
		if cell, ok := errors.AsType[*list.CellError](fault); ok {
			columns = append(columns, cell.Column)
		}
	}
	if got := strings.Join(columns, " "); got != "expiry name pin" {
		t.Errorf("faults in %q", got)
	}
	if pan, psn := p.Identity(alpha(p)); pan != alphaPAN || psn != "01" {
		t.Errorf("identity %s %s", pan, psn)
	}
}

func TestRowsAreCheckedAgainstTheIssuersCertificate(t *testing.T) {
	d := newDesk(t)
	p := open(t, d, sample(t, "sda-card.toml"))
	wantError(t, p.CheckRow(alpha(p.Profile, "pan", "4111111111111111")), "column pan", "start with 999901")
	wantError(t, p.CheckRow(alpha(p.Profile, "expiry", "2036-01-31")), "column expiry", "outlast")
	wantError(t, p.CheckRow(alpha(p.Profile, "expiry", "2026-12-31")), "column expiry", "has passed")
	p = open(t, d, sample(t, "sda-card.toml", `"90=auto"`, `"90=auto", "DF01=`+strings.Repeat("00", 120)+`"`))
	wantError(t, p.CheckRow(alpha(p.Profile)), "DGI 0201 has 274 bytes")
}

func TestECCKeysAreGeneratedOrTakenAsSupplied(t *testing.T) {
	p := open(t, newDesk(t), sample(t, "aes-card.toml", "[columns]", "[columns]\necc = { type = \"hex\", secret = true }",
		"id = \"8106\"\ngenerate = true", "id = \"8106\"\necc_key = \"{ecc}\""))
	supplied := strings.Repeat("07", 32)
	made := must(p.Prepare(alpha(p.Profile, "ecc", supplied))).Applications[0]
	dgis := byID(made)
	want := fmt.Sprintf("999901******0011 %X %X", must(pki.ECCPublicKey(dgis[0x8105])), must(pki.ECCPublicKey(testkit.Bytes(supplied))))
	if string(made.LogData) != want || !bytes.Equal(dgis[0x8106], testkit.Bytes(supplied)) {
		t.Errorf("the log gets %s, want %s", made.LogData, want)
	}
	wantError(t, p.CheckRow(alpha(p.Profile, "ecc", strings.Repeat("FF", 32))), "column ecc", "P-256")
}

func TestKeysGeneratedAheadServeOneCardEach(t *testing.T) {
	p := open(t, newDesk(t), sample(t, "dda-card.toml", "_bits = 1024", "_bits = 512"))
	stop := p.GenerateAhead(4)
	moduli := make(chan string)
	for range 6 {
		go func() { moduli <- string(byID(must(p.Prepare(alpha(p.Profile))).Applications[0])[0x8104]) }()
	}
	seen := map[string]bool{}
	for range 6 {
		seen[<-moduli] = true
	}
	stop()
	p.GenerateAhead(1_000_000)()
	if len(seen) != 6 {
		t.Errorf("six cards got %d keys", len(seen))
	}
}

func TestPreviewShowsNoSecret(t *testing.T) {
	p := open(t, newDesk(t), sample(t, "dda-card.toml", `id = "8011"
pin_block = "{pin}"
format = 1`, "id = \"8011\"\nhex = \"241234FFFFFFFFFF\""))
	cells := map[string]string{}
	for _, column := range p.Columns() {
		cells[column.Name] = emvprofile.SampleCell(column, 2027)
	}
	text := strings.Join(emv.Lines(must(p.Preview(must(list.NewRow(p.Columns(), cells))))), "\n")
	wantError(t, errors.New(text), "999901******0011", "Cardholder Name: SAMPLE/ALPHA", "2030-12-31", "8000  Card keys: derived from imk-ac",
		"ICC Public Key Certificate: made for each card", "Duplicate offline PIN: 8 bytes, encrypted", "2PAY.SYS.DDF01")
	if keyless := must(p.Profile.Preview(alpha(p.Profile))); !strings.Contains(fmt.Sprint(keyless), "incomplete without the issuer key") {
		t.Errorf("without keys: %v", keyless)
	}
	if strings.Contains(text, alphaPAN) || strings.Contains(text, "241234") {
		t.Errorf("a secret shows in\n%s", text)
	}
}

func BenchmarkPrepare(b *testing.B) {
	d := newDesk(b)
	for _, name := range []string{staff, "sda-card.toml", "dda-card.toml"} {
		p := open(b, d, sample(b, name))
		row := alpha(p.Profile)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must(p.Prepare(row))
			}
		})
	}
}
