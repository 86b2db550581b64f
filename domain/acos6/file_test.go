package acos6_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/sim"
	"samdesk/domain/apdu"
	"samdesk/domain/testkit"
)

func TestFilesThroughTheirLives(t *testing.T) {
	c := acos6.Card{Card: apdu.FollowUp(sim.NewACOS6(testkit.Random(1)), acos6.CardDialect())}
	must(t, c.WriteFlags(acos6.AllowDeactivation))
	flags, err := c.ReadHeader(acos6.HeaderFlags, 1)
	equal(t, flags, err, []byte{0xDF})
	long := bytes.Repeat([]byte("0123456789"), 60)
	must(t,
		c.Create(acos6.File{Type: acos6.MasterFile, ID: acos6.MF}),
		c.Create(acos6.File{Type: acos6.Transparent, ID: 0x0101, Size: 700}), c.UpdateBinary(100, long))
	back, err := c.ReadBinary(100, len(long))
	equal(t, back, err, long)
	must(t,
		c.Create(acos6.File{Type: acos6.DedicatedFile, ID: 0x4000, Name: []byte("SHOP")}),
		c.Create(acos6.File{Type: acos6.LinearFixed, ID: 0x4001, RecordSize: 1, Records: 3}),
		c.UpdateRecord(acos6.Last(), []byte{3}), c.UpdateRecord(acos6.Previous(), []byte{2}))
	back, err = c.ReadRecord(acos6.Next(), 1)
	equal(t, back, err, []byte{3})
	must(t,
		c.Create(acos6.File{Type: acos6.Cyclic, ID: 0x4002, RecordSize: 4, Records: 2}),
		c.Create(acos6.File{Type: acos6.InternalCyclic, ID: 0x4003, RecordSize: 16, Records: 2}),
		c.Deactivate(0x4001), c.TerminateEF(0x4002))
	wantError(t, c.Delete(0x4001), apdu.WrongData)
	wantError(t, c.Activate(0x4002), apdu.Status(0x6400))
	wantError(t, c.Create(acos6.File{Type: acos6.Transparent, ID: 0x4004, Size: 0xFFFF}), apdu.NoSpace)
	must(t, c.Delete(0x4003))

	nodes, err := c.Tree()
	var lines []string
	for _, n := range nodes {
		lines = append(lines, fmt.Sprint(n.Depth, " ", n.ID, " ", n.Type, " ", n.Size, " ", n.Records, " ", strings.Fields(n.Life.String())[0]))
	}
	want := []string{"0 3F00 MF 0 0 not", "1 0101 transparent 700 0 not", "1 4000 DF 0 0 not", "2 4001 linear fixed 0 3 deactivated", "2 4002 cyclic 0 2 terminated"}
	if err != nil || !slices.Equal(lines, want) {
		t.Fatalf("%q, %v", lines, err)
	}

	must(t, c.TerminateDF(0x4000))
	_, err = c.SelectName([]byte("SHOP"))
	wantError(t, err, acos6.StatusFileBlocked)
	_, err = c.Select(acos6.MF)
	must(t, err, c.ActivateCard())
	if fused, known := c.Fused(); !fused || !known || c.Clear() == nil {
		t.Fatal("the fuse is whole")
	}
	must(t, c.DeactivateCard(), c.Clear())
	blank, err := c.Blank()
	if size, failure := c.MemoryKB(); !blank || err != nil || size != 64 || failure != nil {
		t.Fatal(blank, err, size, failure)
	}
}

func TestRulesReadAsTheManualExplainsThem(t *testing.T) {
	for want, got := range map[string][]acos6.Rule{
		"delete child: SE 2|create DF: never|deactivate: never|activate: SE 4|terminate: SE 3|delete: SE 2": acos6.SAC(hex("7D020304FFFF02")).Describe(acos6.DedicatedFile),
		"read: SM-MAC|update: SE 1 with SM-ENC":             acos6.SAC(hex("035140")).Describe(acos6.Transparent),
		"instruction 22 with P1 F2: never":                  acos6.SAE(hex("860222F29700")).Describe(),
		"instruction 22: 81 (PIN)":                          acos6.SAE(hex("840122A406830181950108")).Describe(),
		"DIVERSIFY: SE 1 or SE 2|ENCRYPT with P2 00: never": acos6.SAE{}.Require(acos6.InsDiversify, 1, 2).ForbidP2(acos6.InsEncrypt, 0).Describe(),
	} {
		var lines []string
		for _, rule := range got {
			lines = append(lines, rule.Action+": "+rule.Condition)
		}
		if strings.Join(lines, "|") != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	equal(t, acos6.KeyEnvironment(3, 0x84, 0x81), nil, hex("800103A409830184830181950180"))
}

func TestTraceShowsNoSecret(t *testing.T) {
	secret := hex("A1A2A3A4A5A6A7A8")
	for _, header := range []string{"0020", "8020", "8024", "00E2", "00DC", "80D2", "80D0", "00D6", "8088", "8074", "8076", "8078", "0082", "80CA", "80DA", "0CE0", "FF00", "FFC2", "00C0", "80EE"} {
		line := acos6.CardDialect().Line(slices.Concat(hex(header+"000008"), secret), append(secret[:8:8], 0x90, 0))
		if strings.Contains(line.String(), "A1 A2") {
			t.Error(line)
		}
	}
}

func FuzzAnswers(f *testing.F) {
	f.Add(hex("12 620E82023F0083023F00AB0484018897 9000  12 620E82023F0083023F008C0403510000 9000  02 9001  0A 0100000100100101 9000"))
	f.Add(hex("17 870903 0000000000000000 99029000 8E0400000000 9000"))
	f.Fuzz(func(t *testing.T, series []byte) {
		nodes, _ := acos6.Card{Card: &testkit.Replies{Series: series}}.Tree()
		for _, n := range nodes {
			_, _ = n.SAC.Describe(n.Type), n.SAE.Describe()
		}
		partner := acos6.Impersonate(derived, derived, [8]byte{})
		session, err := acos6.Authenticate(partner, derived, derived, testkit.Random(1))
		must(t, err)
		for _, secure := range []func(apdu.Card) apdu.Card{session.Signed, session.Encrypted} {
			if data, err := (acos6.Card{Card: secure(&testkit.Replies{Series: series})}).ReadBinary(0, 5); err == nil {
				t.Fatalf("%X passed without a right MAC", data)
			}
		}
		both := &testkit.Replies{Series: series}
		_, _ = acos6.SAM{Card: acos6.Card{Card: both}}.Secure(both).Transmit(hex("80B2000004"))
	})
}
