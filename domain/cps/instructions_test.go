package cps

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

func instructed(in Instructions) Application {
	return Application{AID: aid, Instructions: in, DGIs: []DGI{
		record(Completion, 2), record(0x0101, 4), record(0x0102, 4), record(0x0201, 4),
		{ID: 0x8000, Data: cardKeys, Encryption: KeysOrPIN}, {ID: 0x8010, Data: pinBlock, Encryption: KeysOrPIN},
	}}
}

func TestOrderAndGroup(t *testing.T) {
	for want, in := range map[string]Instructions{
		"0000:0101 0001:0102 0002:0201 6003:8000 6004:8010 8005:7FFF": {},
		"6000:8010 0001:0201 0002:0101 0003:0102 6004:8000 8005:7FFF": {Order: []Order{{1, []ID{0x8010, 0x0201}}}},
		"0000:0102 0001:0201 0002:0101 6003:8000 6004:8010 8005:7FFF": {Order: []Order{{3, []ID{0x0101}}}},
		"6000:8000 0001:0101 0002:0102 0003:0201 6004:8010 8005:7FFF": {Order: []Order{{Anywhere, []ID{0x8000, 0x0101}}}},
		"0000:0201 6001:8000 6002:8010 0003:7FFF 0004:0102 8005:0101": {Order: []Order{{Last, []ID{0x0102, 0x0101}}}},
		"0000:7FFF 0001:0101 0002:0102 0003:0201 6004:8000 E005:8010": {Order: []Order{{1, []ID{Completion}}}},
		"0000:0102 0001:0201 6002:8010 8003:7FFF":                     {Groups: [][]ID{{0x0201, 0x0101}, {0x8010, 0x8000}}},
		"2000:0201 0001:0101 0002:0102 6003:8010 8004:7FFF":           {Groups: [][]ID{{0x0201, 0x8000}}, Order: []Order{{1, []ID{0x0201}}}},
	} {
		r := newRig(sim.Config{}, Channel{})
		must(r.issue(instructed(in)))(t)
		r.holds(t, instructed(in))
		if got := r.wire.stores(); got != want {
			t.Errorf("%+v:\n got %s\nwant %s", in, got, want)
		}
	}
}

func TestImpossibleApplicationsAreRefused(t *testing.T) {
	for want, a := range map[string]Application{
		"ORDER: DGI 0101 is listed twice":       instructed(Instructions{Order: []Order{{0, []ID{0x0101}}, {1, []ID{0x0101}}}}),
		"cannot both be in command 1":           instructed(Instructions{Order: []Order{{1, []ID{0x0101}}, {1, []ID{0x0102}}}}),
		"cannot be in command 7 of 6":           instructed(Instructions{Order: []Order{{7, []ID{0x0101}}}}),
		"is not the first of its group":         instructed(Instructions{Order: []Order{{1, []ID{0x0102}}}, Groups: [][]ID{{0x0101, 0x0102}}}),
		"GROUP: the application has no DGI":     instructed(Instructions{Groups: [][]ID{{0x0101, 0x0909}}}),
		"GROUP: DGI 0101 is listed twice":       instructed(Instructions{Groups: [][]ID{{0x0101}, {0x0101}}}),
		"SECLEV: DGI 0101 is listed twice":      instructed(Instructions{Levels: []LevelSet{{1, []ID{0x0101}}, {3, []ID{0x0101}}, {}}}),
		"the last, which takes the rest":        instructed(Instructions{Levels: []LevelSet{{1, []ID{0x0101}}}}),
		"DGI 8000 must be encrypted":            {AID: aid, DGIs: []DGI{record(0x8000, 16)}},
		"DGI 9F60 is reserved":                  {AID: aid, DGIs: []DGI{record(0x9F60, 1)}},
		"DGI 7FFE is reserved":                  {AID: aid, DGIs: []DGI{record(0x7FFE, 1)}},
		"DGI 0101 occurs twice":                 {AID: aid, DGIs: []DGI{record(0x0101, 1), record(0x0101, 1)}},
		"the limit is 65534":                    {AID: aid, DGIs: []DGI{record(0x0101, 65535)}},
		"an AID has 5 to 16 bytes, not 4":       {AID: aid[:4]},
		"its 7 bytes must be a multiple of 8":   {AID: aid, DGIs: []DGI{{ID: 0x8010, Data: pinBlock[:7], Encryption: KeysOrPIN}}},
		"SECLEV: 02 is not a security level":    instructed(Instructions{Levels: []LevelSet{{Level: 2}}}),
		"the application has no DGI":            {AID: aid},
		"DGI 0909 is not in the application, o": instructed(Instructions{Order: []Order{{1, []ID{0x0909}}}}),
	} {
		wantError(t, a.Check(), want)
	}
	wantError(t, Channel{Scheme: scp.Scheme{Diversification: scp.None}}.Check(keys.AES, 24), "not a 24-byte aes key")
	wantError(t, Channel{Scheme: scp.Scheme{Diversification: scp.None}, Level: scp.MACBothWays}.Check(keys.TDES, 16), "needs SCP03")
}

func TestVersionControl(t *testing.T) {
	everyChannel(t, func(t *testing.T, config sim.Config, channel Channel) {
		config.Unknown = []uint16{0x0102, 0x0103, 0x7FFF}
		a := Application{AID: aid, DGIs: []DGI{record(0x0102, 4), record(0x0103, 600), record(0x0101, 4), record(Completion, 1)}}
		outcome, err := newRig(config, channel).issue(a)
		if !errors.Is(err, apdu.DataNotFound) || outcome.Results[0].Status != apdu.DataNotFound {
			t.Errorf("without VERCNTL: %v", err)
		}
		a.Instructions.MayReject = []ID{0x0102, 0x0103, Completion}
		r := newRig(config, channel)
		if rejected := must(r.issue(a))(t).Results[0].Rejected; !slices.Equal(rejected, a.Instructions.MayReject) {
			t.Errorf("rejected: %v", rejected)
		}
		r.holds(t, Application{AID: aid, DGIs: a.DGIs[2:3]})
	})
}

func TestARejectedGroupMayNotTakeRequiredDataWithIt(t *testing.T) {
	a := instructed(Instructions{MayReject: []ID{0x0102}, Groups: [][]ID{{0x0102, 0x8010}}})
	if _, err := newRig(sim.Config{Unknown: []uint16{0x0102}}, Channel{}).issue(a); !errors.Is(err, apdu.DataNotFound) {
		t.Errorf("got %v", err)
	}
}

func TestSeveralSecurityLevels(t *testing.T) {
	a := instructed(Instructions{Levels: []LevelSet{{scp.Encrypted, []ID{0x8000, 0x8010}}, {scp.Plain, []ID{0x0201}}, {Level: scp.MAC}}})
	r := newRig(sim.Config{}, Channel{})
	must(r.issue(a))(t)
	r.holds(t, a)
	var flow []byte
	for _, command := range r.wire.sent {
		if command[1] == insExternalAuthenticate || command[1] == insStoreData {
			flow = append(flow, command[:4]...)
		}
	}
	if want := hex("84820300 84E26000 84E26001 84820000 80E20002 84820100 84E20003 84E20004 84E28005"); !bytes.Equal(flow, want) {
		t.Errorf("got %X", flow)
	}
}

func TestLASTSCSLeavesTheApplicationOpen(t *testing.T) {
	r, first, rest := newRig(sim.Config{}, Channel{}), staffApplication(), staffApplication()
	first.DGIs, first.Instructions.LeaveOpen, rest.DGIs = first.DGIs[:2], true, rest.DGIs[2:]
	must(r.issue(first))(t)
	if _, personalised := r.twin.Stored(aid); personalised || r.wire.stores() != "0000:0101 0001:0102" {
		t.Errorf("personalised %t after %s", personalised, r.wire.stores())
	}
	must(r.issue(rest))(t)
	r.holds(t, staffApplication())
}

func TestCPLCUpdate(t *testing.T) {
	r := newRig(sim.Config{}, Channel{})
	r.CPLC = File{Personaliser: [2]byte{0x12, 0x34}, DeviceID: [4]byte{1, 2, 3, 4}}.CPLC(time.Date(2027, 12, 20, 0, 0, 0, 0, time.UTC))
	must(r.issue(instructed(Instructions{UpdateCPLC: true})))(t)
	cplc := must(apdu.Send(r.twin, apdu.Command{CLA: 0x80, INS: insGetData, P1: 0x9F, P2: 0x7F, Ne: 256}))(t)
	if !bytes.HasSuffix(cplc, hex("1234 7354 01020304")) || !bytes.HasSuffix([]byte(r.wire.stores()), []byte("0005:9F66 8006:7FFF")) {
		t.Errorf("CPLC is %X after %s", cplc, r.wire.stores())
	}
}

func TestREQ(t *testing.T) {
	old, second := Application{AID: aid, DGIs: []DGI{record(0x0101, 4)}}, staffApplication()
	second.AID = secondAID
	r := newRig(sim.Config{Reopens: true}, Channel{Overwrite: true})
	must(r.issue(old))(t)

	optional := staffApplication()
	optional.Optional = true
	if results := must(r.issue(optional, second))(t).Results; !results[0].Skipped || results[1].Skipped {
		t.Errorf("got %+v", results)
	}
	r.holds(t, old)
	r.holds(t, second)
	if _, err := r.issue(optional); !errors.Is(err, ErrPersonalised) {
		t.Errorf("a card with nothing left to do gives %v", err)
	}
	must(r.issue(staffApplication()))(t)
	r.holds(t, staffApplication())
}

func TestThroughASecurityDomain(t *testing.T) {
	everyChannel(t, func(t *testing.T, config sim.Config, channel Channel) {
		channel.SecurityDomain, config.AIDs = []byte(sim.SecurityDomain), [][]byte{aid}
		r, missing := newRig(config, channel), staffApplication()
		missing.AID = secondAID
		if _, err := r.issue(missing); !errors.Is(err, ErrWrongType) || r.begunAt >= 0 {
			t.Errorf("a missing application gives %v", err)
		}
		must(r.issue(staffApplication()))(t)
		r.holds(t, staffApplication())
		install := r.wire.with(insInstall)[1]
		if channel.Level == scp.Plain && fmt.Sprintf("%02X %X", install.P1, install.Data) != "20 000009F053414D4445534B01000000" {
			t.Errorf("INSTALL is %+v", install)
		}
	})
}

func TestLogLayout(t *testing.T) {
	second := staffApplication()
	second.AID, second.LogData, second.DGIs = secondAID, nil, []DGI{record(0x0303, 1)}
	r := newRig(sim.Config{KeyData: hex("FFFFFF999901 A1A2A3A4"), KeyVersion: 7, Unknown: []uint16{0x0303}}, Channel{})
	outcome, err := r.issue(staffApplication(), second)
	wantError(t, err, "DGI 0303")
	entry := LogEntry{Sequence: 258, Time: time.Date(2027, 1, 30, 23, 59, 8, 0, time.UTC), Device: [4]byte{1, 2, 3, 4}, Reference: []byte{0xC1}, Outcome: outcome}
	got := must(entry.AppendBinary(must(AppendLogHeader(nil, "AB"))(t)))(t)
	want := slices.Concat(hex("02 4142  000102 270130235908 01020304 06 FFFFFF999901 01 C1 A1A2A3A4"),
		hex("09 F053414D4445534B01 07 9000 00 0010"), []byte("999901******0011"), hex("09 F053414D4445534B02 07 6A88 01 0000"))
	if !bytes.Equal(got, want) {
		t.Errorf("\n got %X\nwant %X", got, want)
	}
	_, err = AppendLogHeader(nil, "")
	wantError(t, err, "bureau")
}
