package wdcmc_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
	"samdesk/domain/wdcmc"
)

// edited is a finished SAM with a change to its saved state, for what no
// sequence of commands can bring about.
func edited(t *testing.T, kind wdcmc.Type, from, to string) apdu.Card {
	saved := string(ours().sams[kind])
	if !strings.Contains(saved, from) {
		t.Fatalf("the saved SAM lacks %s", from)
	}
	sam := blankSAM()
	check(t, sam.UnmarshalBinary([]byte(strings.Replace(saved, from, to, 1))))
	return sam
}

// withKeyHeader gives key 01 the attribute, counters and diversification
// identifier of a header.
func withKeyHeader(kind wdcmc.Type, header string) stage {
	const form = `"Number":1,"Attribute":%d,"Retries":%d,"Diversification":%d`
	h := testkit.Bytes(header)
	return func(t *testing.T) apdu.Card {
		return edited(t, kind, fmt.Sprintf(form, 0xDC, 3, 1), fmt.Sprintf(form, h[0], h[1], h[2]))
	}
}

// TestTypeAgainstCommand is the table of "Supported Command Sets". Each command
// is caught in a flow that works, and replayed to a SAM in the same state, with
// the same keys and challenges, that differs only in its type.
func TestTypeAgainstCommand(t *testing.T) {
	const all, others = "MPCDRX", "PCDRX" // Master, Personalisation, Credit, Debit, pRoduct, combo (X)
	type cell struct {
		name, types string
		ins         byte
	}
	table := map[string][]cell{
		"master": {{"Get Host Cryptogram", "M", 0x86}, {"Get Key", "M", 0x5E}, {"Get Diversification Data", "M", 0x6E}},
		"build": {
			{"Initialize Update", others, 0x50}, {"External Authenticate", others, 0x82}, {"Put Key", others, 0x5C},
			{"Generate Diversification Data", others, 0x66},
		},
		"read":   {{"Verify Read Purse", "CDRX", 0x56}},
		"credit": {{"Compute Credit Crypt", "CX", 0x58}, {"Verify Credit Receipt Crypt", "CX", 0x5A}},
		"debit":  {{"Compute Debit Crypt", "DX", 0x5B}, {"Verify Debit Receipt Crypt", "DX", 0x5D}},
		"update": {{"Compute Atomic Update MAC", "RX", 0x8C}, {"Verify Atomic Update MAC", "RX", 0x8E}},
	}
	for i, letter := range all {
		kind := wdcmc.Type(i + 1)
		verdict := func(t *testing.T, types string, got apdu.Status) {
			if want := map[bool]apdu.Status{true: apdu.OK, false: apdu.WrongState}[strings.ContainsRune(types, letter)]; got != want {
				t.Errorf("got %s, want %s", got.Hex(), want.Hex())
			}
		}
		for flow, cells := range table {
			for _, c := range cells {
				t.Run(kind.String()+"/"+c.name, func(t *testing.T) { verdict(t, c.types, replay(t, flow, kind, c.ins)) })
			}
		}
		// A Master SAM has no PINs unless it is given one in PERSO.
		ready := inUsage(kind).with(mutual)
		if kind == wdcmc.MasterSAM {
			ready = inPerso(kind).with(func(s *wdcmc.SAM) error { return s.SetPIN(wdcmc.PIN1, pin1, cardMaster) }).then("8068 0100 01 03")
		}
		for _, c := range []struct{ name, types, command string }{
			{"PIN Unblock", all, "8062 0001"},
			{"Lock Key", all, fmt.Sprintf("8064 0000 02 02%02X", kind.Purposes()[0].InSAM(wdcmc.SetA).Number)},
			{"Set State", all, "8068 0100 01 04"},
			{"Get Card Info", all, "806A 0000 00"},
			{"Verify PIN", all, "80200001085FFD8C027B9AC7F9"},
			{"Get Challenge", all, "0084 0000 08"},
			{"Diversify Key", "P", "8054 0201 12 18*00"},
		} {
			t.Run(kind.String()+"/"+c.name, func(t *testing.T) { verdict(t, c.types, exchange(ready(t), c.command).Status) })
		}
	}
}

// replay records a flow with the type that it is meant for, sends the same
// commands to another type, and returns the status of the first with ins.
func replay(t *testing.T, flow string, kind wdcmc.Type, ins byte) apdu.Status {
	var commands [][]byte
	record := func(card apdu.Card) apdu.Card {
		return meddler{Card: card, command: func(c []byte) []byte { commands = append(commands, c); return c }}
	}
	retyped := func(from, to wdcmc.Type) apdu.Card {
		return edited(t, from, fmt.Sprintf(`"Type":%d,"LifeCycle"`, from), fmt.Sprintf(`"Type":%d,"LifeCycle"`, to))
	}
	var sam apdu.Card
	switch flow {
	case "master":
		master := record(retyped(wdcmc.MasterSAM, wdcmc.MasterSAM))
		check(t, build(blankSAM(), wdcmc.ComboSAM, ourKeys).Working(host(master), working(wdcmc.ComboSAM)))
		sam = retyped(wdcmc.MasterSAM, kind)
	case "build":
		check(t, build(record(blankSAM()), wdcmc.ComboSAM, ourKeys).Working(host(ours().sam(wdcmc.MasterSAM)), working(wdcmc.ComboSAM)))
		commands[slices.IndexFunc(commands, func(c []byte) bool { return c[1] == 0x68 && c[2] == 0 })][5] = byte(kind)
		sam = blankSAM()
	default:
		check(t, flows[flow](must(openPurse(funded(), record(retyped(wdcmc.ComboSAM, wdcmc.ComboSAM)))), proceed))
		sam = retyped(wdcmc.ComboSAM, kind)
	}
	for _, command := range commands {
		if status := exchange(sam, fmt.Sprintf("%X", command)).Status; command[0] == 0x80 && command[1] == ins {
			return status
		}
	}
	t.Fatalf("the flow has no command %02X", ins)
	return 0
}

// TestTransactionRefusals spoils one thing in a command that would succeed.
func TestTransactionRefusals(t *testing.T) {
	set := func(at int, hex string) func([]byte) []byte {
		return func(c []byte) []byte { copy(c[at:], testkit.Bytes(hex)); return c }
	}
	flip := func(at int) func([]byte) []byte { return func(c []byte) []byte { c[at] ^= 0x10; return c } }
	same := func(c []byte) []byte { return c }
	shorter := func(c []byte) []byte { c[4]--; return slices.Delete(c, 5, 6) }
	again := []func(*wdcmc.SAM) error{reset, userPIN, func(s *wdcmc.SAM) error { _, err := s.GetChallenge(); return err }}
	between := []func(*wdcmc.SAM) error{func(s *wdcmc.SAM) error { _, err := s.GetCardInfo(); return err }}
	for _, c := range []struct {
		ins    byte
		line   string
		before []func(*wdcmc.SAM) error
		spoil  func([]byte) []byte
		want   apdu.Status
	}{
		{0x56, "unspoiled", nil, same, apdu.OK},
		{0x56, "no such key", nil, set(3, "20"), 0x6A80},
		{0x56, "no such file", nil, set(2, "09"), 0x6A80},
		{0x56, "invalid key", nil, set(3, "06"), 0x6985},
		{0x56, "credit key", nil, set(3, "01"), 0x6985},
		{0x56, "no challenge", again[:2], same, 0x6985},
		{0x56, "no PIN", []func(*wdcmc.SAM) error{reset, again[2]}, same, 0x6985},
		{0x56, "changed balance", nil, flip(18), 0x6982},
		{0x56, "Lc", nil, shorter, 0x6700},

		{0x58, "unspoiled", nil, same, apdu.OK},
		{0x58, "P1 P2", nil, set(2, "01"), 0x6A86},
		{0x58, "Lc", nil, shorter, 0x6700},
		{0x58, "Le", nil, set(46, "00"), 0x6700},
		{0x58, "no Verify Read Purse", again, same, 0x6985},
		{0x58, "no SCKf1", nil, set(5, "09"), 0x6A82},
		{0x58, "no SCKn1", nil, set(6, "20"), 0x6A80},
		{0x58, "SCKn1 is a debit key", nil, set(6, "03"), 0x6985},
		{0x58, "SCKn1 is locked", nil, set(6, "02"), 0x6985},
		{0x58, "at the limit", nil, set(23, "0186A0"), apdu.OK},
		{0x58, "above the limit", nil, set(23, "0186A1"), 0x6A80},
		{0x58, "no SCKf2", nil, set(7, "09"), 0x6A82},
		{0x58, "no SCKn2", nil, set(8, "20"), 0x6A80},
		{0x58, "SCKn2 is a debit key", nil, set(8, "03"), 0x6985},
		{0x58, "no SSKf", nil, set(9, "09"), 0x6A82},
		{0x58, "no SSKn", nil, set(10, "20"), 0x6A80},
		{0x58, "SSKn is a credit key", nil, set(10, "01"), 0x6985},
		{0x58, "another terminal", nil, flip(15), 0x6985},

		{0x5A, "unspoiled", nil, same, apdu.OK},
		{0x5A, "P1 P2", nil, set(2, "02"), 0x6A86},
		{0x5A, "Lc", nil, shorter, 0x6700},
		{0x5A, "nothing computed", again, same, 0x6985},
		{0x5A, "balance", nil, flip(5), 0x6982},
		{0x5A, "certificate", nil, flip(13), 0x6982},
		{0x5A, "counters", nil, flip(28), 0x6982},
		{0x5A, "taken for a modification", nil, set(2, "01"), 0x6982},

		{0x5B, "unspoiled", nil, same, apdu.OK},
		{0x5B, "P1 P2", nil, set(2, "02"), 0x6A86},
		{0x5B, "Lc", nil, shorter, 0x6700},
		{0x5B, "no Verify Read Purse", again, same, 0x6985},
		{0x5B, "no SDKf", nil, set(5, "09"), 0x6A82},
		{0x5B, "no SDKn", nil, set(6, "20"), 0x6A80},
		{0x5B, "SDKn is a credit key", nil, set(6, "01"), 0x6985},
		{0x5B, "auto top-up with a debit key", nil, set(2, "01"), 0x6985},
		{0x5B, "at the limit", nil, set(20, "FF3CB0"), apdu.OK},
		{0x5B, "above the limit", nil, set(20, "FF3CAF"), 0x6A80},
		{0x5B, "no SSKf", nil, set(7, "09"), 0x6A82},
		{0x5B, "no SSKn", nil, set(8, "20"), 0x6A80},
		{0x5B, "SSKn is a debit key", nil, set(8, "03"), 0x6985},
		{0x5B, "another terminal", nil, flip(11), 0x6985},

		{0x5D, "unspoiled", nil, same, apdu.OK},
		{0x5D, "P1 P2", nil, set(3, "01"), 0x6A86},
		{0x5D, "Lc", nil, shorter, 0x6700},
		{0x5D, "previous command", between, same, 0x6985},
		{0x5D, "balance", nil, flip(5), 0x6982},
		{0x5D, "certificate", nil, flip(13), 0x6982},
		{0x5D, "counters", nil, flip(28), 0x6982},
		{0x5D, "taken for an auto top-up", nil, set(2, "01"), 0x6982},

		{0x8C, "unspoiled", nil, same, apdu.OK},
		{0x8C, "SFI", nil, set(2, "1F"), 0x6A86},
		{0x8C, "Lc", nil, func(c []byte) []byte { return c[:4] }, 0x6700},
		{0x8C, "no Verify Read Purse", again, same, 0x6985},

		{0x8E, "unspoiled", nil, same, apdu.OK},
		{0x8E, "P1 P2", nil, set(2, "01"), 0x6A86},
		{0x8E, "Lc", nil, shorter, 0x6700},
		{0x8E, "previous command", between, same, 0x6985},
		{0x8E, "MAC", nil, flip(5), 0x6982},
	} {
		t.Run(fmt.Sprintf("%02X/%s", c.ins, c.line), func(t *testing.T) {
			var command []byte
			sam := trading(c.ins, &command).with(c.before...)(t)
			expect(t, sam, fmt.Sprintf("%X", c.spoil(command)), c.want)
		})
	}
}

func TestAChallengeServesOnce(t *testing.T) {
	for _, ins := range []byte{0x56, 0x58, 0x5B} {
		var command []byte
		sam := trading(ins, &command)(t)
		expect(t, sam, fmt.Sprintf("%X", command), apdu.OK)
		expect(t, sam, fmt.Sprintf("%X", command), apdu.WrongState)
	}
}

func TestWrongUsesInvalidateAKey(t *testing.T) {
	var read []byte
	sam, card := trading(0x56, &read)(t), funded()
	read[3] = 0x01
	withCreditKey := fmt.Sprintf("%X", read)
	credit := func() error { return flows["credit"](must(openPurse(card, sam)), proceed) }
	for range wdcmc.Tries {
		check(t, credit())
		expect(t, sam, withCreditKey, apdu.WrongState)
	}
	wantError(t, credit(), "locked or blocked")
	if got := must(link(sam).Unlock(wdcmc.SetA)); !slices.Equal(got, []wdcmc.Purpose{wdcmc.Credit}) {
		t.Fatalf("unblocked %v", got)
	}
	check(t, credit())

	expect(t, withKeyHeader(wdcmc.ComboSAM, "DC 33 01").with(userPIN)(t), withCreditKey, apdu.Blocked)
}
