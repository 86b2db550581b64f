package wdcmc_test

import (
	"fmt"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
	"samdesk/domain/wdcmc"
)

type refusal struct {
	line    string
	stage   stage
	command string
	want    apdu.Status
}

func testRefusals(t *testing.T, sections map[string][]refusal) {
	for section, refusals := range sections {
		for _, r := range refusals {
			t.Run(section+"/"+r.line, func(t *testing.T) { expect(t, r.stage(t), r.command, r.want) })
		}
	}
}

func TestPersonalisationRefusals(t *testing.T) {
	const authenticate, emptyDF = "0082 0000 08 8*00", "80E0 1001 0D 380100F0F0FFFFFF 5*41"
	fresh, open := stage(factory), stage(opened)
	noKeyFile := open.then(emptyDF, "00A4 0000 02 1001")
	testRefusals(t, map[string][]refusal{
		"External Authentication": {
			{"wrong key", fresh.then("0084 0000 08"), authenticate, 0x63C2},
			{"last try", fresh.then(wrongly(2)...).then("0084 0000 08"), authenticate, 0x63C0},
			{"success restores the tries", fresh.then(wrongly(2)...).with(func(s *wdcmc.SAM) error {
				return s.Authenticate(0, wdcmc.FactoryKey())
			}).then("0084 0000 08"), authenticate, 0x63C2},
			{"length", fresh, "0082 0000 07 7*00", 0x6700},
			{"not an authentication key", open.then("80D4 0101 0D 36F0F0FF33 8*11"), "0082 0001 08 8*00", 0x6981},
			{"use right", open.then("80D4 0101 15 39EFF00133 16*11"), "0082 0001 08 8*00", 0x6982},
			{"blocked", fresh.then(wrongly(3)...).with(reset), authenticate, 0x6983},
			{"no challenge", fresh, authenticate, 0x9302},
			{"no key file", noKeyFile, authenticate, 0x6A82},
			{"no such key", fresh, "0082 0005 08 8*00", 0x9403},
		},
		"Create File": {
			{"create right", fresh, "80E0 0005 07 280010F0F0FFFF", 0x6982},
			{"right applies after leaving", stage(newDirectory).then("00A4 0000 02 1001"), "80E0 0005 07 280010F0F0FFFF", 0x6982},
			{"length", open, "80E0 0005 06 280010F0F0FF", 0x6700},
			{"one record", open, "80E0 0005 07 2A0110F0F0FFFF", 0x6A80},
			{"fourth level", stage(newDirectory).then(emptyDF, "00A4 0400 05 5*41", "80E0 0000 07 3F001000F0FFFF"), "80E0 1003 0D 380010F0F0FFFFFF 5*42", 0x6A80},
			{"space", open, "80E0 0005 07 28FFFFF0F0FFFF", 0x6A84},
			{"exists", open.then("80E0 0005 07 2E0210F0F0FFFF"), "80E0 0005 07 280010F0F0FFFF", 0x6A86},
			{"exists from the long form", open.then("80E0 0000 0C 0005 0000 28 0010 05 FF F0F0 00"), "80E0 0005 07 280010F0F0FFFF", 0x6A86},
			{"MF exists", open, "80E0 3F00 0D 38FFFFF0F0 8*FF", 0x6A86},
			{"second key file", open, "80E0 0000 07 3F001000F0FFFF", 0x6A86},
			{"key file first", noKeyFile, "80E0 0005 07 280010F0F0FFFF", 0x6985},
		},
		"Write Key": {
			{"append right", fresh, "80D4 0101 15 39F0F00133 16*11", 0x6982},
			{"modify right", fresh, "80D4 3900 10 16*11", 0x6982},
			{"length", open, "80D4 3900 08 8*11", 0x6700},
			{"upload length", open, "80D4 0101 0D 39F0F00133 8*11", 0x6700},
			{"blocked", fresh.then(wrongly(3)...), "80D4 3900 10 16*11", 0x6983},
			{"no key file", noKeyFile, "80D4 3900 10 16*11", 0x6A82},
			{"no such key", open, "80D4 3905 10 16*11", 0x6A83},
			{"space", noKeyFile.then("80E0 0000 07 3F001000F0FFFF"), "80D4 0101 15 39F0F00133 16*11", 0x6A84},
			{"secure messaging", open.then("0084 0000 08"), "84D4 3900 1C 28*11", 0x9302},
			{"key under MF is taken", stage(newDirectory).then("80D4 0100 01 39", "0084 0000 08"), authenticate, 0x63C2},
		},
	})
}

// sealedPIN is the data of a PIN Set whose block declares a length.
func sealedPIN(length byte) string {
	encrypted := must(keys.EncryptCBC(cardMaster, nil, append([]byte{length, 3}, testkit.Bytes("3131313131313131 313131313131")...)))
	return fmt.Sprintf("14 %X %X", encrypted, must(keys.CBCMAC(cardMaster, nil, keys.Pad80(encrypted, 8)))[:4])
}

func TestManagementRefusals(t *testing.T) {
	master, combo, perso := inUsage(wdcmc.MasterSAM), inUsage(wdcmc.ComboSAM), inUsage(wdcmc.PersonalisationSAM).with(mutual)
	newMaster, newCombo := inPerso(wdcmc.MasterSAM), inPerso(wdcmc.ComboSAM)
	serving, served := master.with(mutual), combo.with(mutual)
	const initialize, wrongPIN, diversify = "8050 0000 08 8*00 00", "8020 0001 08 8*00", "8054 0201 12 18*00"
	testRefusals(t, map[string][]refusal{
		"Initialize Update": {
			{"P1 P2", combo, "8050 0001 08 8*00 00", 0x6A86},
			{"Lc", combo, "8050 0000 07 7*00 00", 0x6700},
			{"Master SAM", master, initialize, 0x6985},
			{"MANUFACTURED", stage(factory).then("8068 0000 01 06"), initialize, 0x6985},
			{"blocked key", combo.then(wrongly(3)...), initialize, 0x6983},
			{"clears the channel", served.then(initialize), "8064 0000 02 0201", 0x6985},
		},
		"Get Host Cryptogram": {
			{"P1 P2", master, "8086 0100 10 16*00", 0x6A86},
			{"Lc", master, "8086 0000 08 8*00", 0x6700},
			{"no challenge", master, "8086 0000 10 16*00", 0x6985},
			{"wrong cryptogram", master.then("0084 0000 08"), "8086 0000 10 16*00", 0x63C2},
			{"blocked key", master.then(wrongly(3)...), "8086 0000 10 16*00", 0x6983},
		},
		"External Authenticate": {
			{"P1 P2", combo, "8082 0100 08 8*00", 0x6A86},
			{"Lc", combo, "8082 0000 09 9*00", 0x6700},
			{"no Initialize Update", combo, "8082 0000 08 8*00", 0x6985},
			{"wrong cryptogram", combo.then(initialize), "8082 0000 08 8*00", 0x63C2},
			{"success restores the tries", combo.then(wrongly(2)...).with(mutual).then(initialize), "8082 0000 08 8*00", 0x63C2},
			{"blocked key", combo.then(wrongly(3)...), "8082 0000 08 8*00", 0x6983},
		},
		"Put Key": {
			{"P1", newCombo, "805C 2201 24 36*00", 0x6A86},
			{"bit 7 on another SAM", newCombo, "805C 8201 24 36*00", 0x6985},
			{"no bit 7 on a Master SAM", newMaster, "805C 0201 1E 30*00", 0x6985},
			{"no such file", newCombo, "805C 0901 24 36*00", 0x6A82},
			{"Lc", newCombo, "805C 0201 20 32*00", 0x6700},
			{"clear key on another SAM", newCombo, "805C 0201 1E 30*00", 0x6A80},
			{"sealed key on a Master SAM", newMaster, "805C 8201 24 36*00", 0x6A80},
			{"MAC", newCombo, "805C 0201 24 36*00", 0x6982},
			{"negative limit", newMaster, masterKeyRecord("DC 03 01 800000"), 0x6A80},
			{"no tries", newMaster, masterKeyRecord("DC 00 01 000001"), 0x6A80},
			{"no session key", newCombo.with(reset), "805C 0201 24 36*00", 0x6985},
			{"USAGE", served, "805C 0201 24 36*00", 0x6985},
		},
		"Get Key": {
			{"P1 00", serving, "805E 0001 24", 0x6A86},
			{"P1 above 1F", serving, "805E 2001 24", 0x6A86},
			{"P2 00", serving, "805E 0200 24", 0x6A86},
			{"P2 FF", serving, "805E 02FF 24", 0x6A86},
			{"Lc", serving, "805E 0201 04 4*00 24", 0x6700},
			{"no session key", master.with(key00), "805E 0201 24", 0x6985},
			{"no such file", serving, "805E 0901 24", 0x6A82},
			{"no such key", serving, "805E 0220 24", 0x6A80},
			{"amount zero", serving, "805E 0201 03 000000 24", 0x6A80},
			{"amount negative", serving, "805E 0201 1B 800000 24*00 24", 0x6A80},
			{"PERSO", newMaster, "805E 0201 24", 0x6985},
		},
		"PIN Change": {
			{"P1", served, "8062 0301", 0x6A86},
			{"P2", served, "8062 00FF", 0x6A86},
			{"unblock with data", served, "8062 0001 0C 12*00", 0x6A80},
			{"change without data", served, "8062 0101", 0x6A80},
			{"set without data", newCombo, "8062 0201", 0x6A80},
			{"Lc", served, "8062 0101 05 5*00", 0x6700},
			{"no such PIN", served, "8062 0003", 0x6A80},
			{"no mutual authentication", combo.with(key00, userPIN), "8062 0001", 0x6985},
			{"not verified", served, "8062 0101 " + sealedPIN(4), 0x6982},
			{"MAC", served.with(userPIN), "8062 0101 0C 12*00", 0x6982},
			{"too short", newCombo, "8062 0201 " + sealedPIN(3), 0x6A80},
			{"too long", newCombo, "8062 0201 " + sealedPIN(9), 0x6A80},
			{"set in USAGE", served, "8062 0201 " + sealedPIN(4), 0x6985},
			{"unblock in PERSO", newCombo, "8062 0001", 0x6985},
		},
		"Lock Key": {
			{"P1 P2", served, "8064 0200 02 0201", 0x6A86},
			{"Lc", served, "8064 0000 01 02", 0x6700},
			{"no mutual authentication", combo.with(key00), "8064 0000 02 0201", 0x6985},
			{"no such file", served, "8064 0000 02 0901", 0x6A82},
			{"no such key", served, "8064 0000 02 0220", 0x6A80},
			{"locked already", served, "8064 0000 02 0202", 0x6985},
			{"unlocked already", served, "8064 0100 02 0201", 0x6985},
			{"a failure leads to IDLE", served.then("8064 0200 02 0201"), "8064 0000 02 0201", 0x6985},
			{"a challenge leads to IDLE", served.then("0084 0000 08"), "8064 0000 02 0201", 0x6985},
		},
		"Set Diversification Data": {
			{"P1 P2", newMaster, "8066 0001 08 0901 6*00", 0x6A86},
			{"Lc", newMaster, "8066 0000 07 0901 5*00", 0x6700},
			{"no mutual authentication", newCombo.with(reset), "8066 0100 08 8*00", 0x6985},
			{"wrong type", newCombo, "8066 0000 08 0901 6*00", 0x6985},
			{"exists", newMaster, "8066 0000 08 0101 6*00", 0x6A80},
			{"algorithm", newMaster, "8066 0000 08 0903 6*00", 0x6A80},
		},
		"Get Diversification Data": {
			{"P1", serving, "806E 2001 08", 0x6A86},
			{"P2", serving, "806E 02FF 08", 0x6A86},
			{"Le", serving, "806E 0201 00", 0x6700},
			{"not a Master SAM", served, "806E 0201 08", 0x6985},
			{"not in USAGE", newMaster, "806E 0201 08", 0x6985},
			{"no mutual authentication", master, "806E 0201 08", 0x6985},
			{"no such file", serving, "806E 0901 08", 0x6A82},
			{"no such key", serving, "806E 0220 08", 0x6A80},
			{"no such data", oddMaster("DC 03 09 000001").with(mutual), "806E 0201 08", 0x6A80},
		},
		"Set Card Type or State": {
			{"P1 P2", opened, "8068 0200 01 01", 0x6A86},
			{"Lc", opened, "8068 0000 02 0101", 0x6700},
			{"not authenticated", factory, "8068 0100 01 02", 0x6985},
			{"type set before", served, "8068 0000 01 03", 0x6985},
			{"downward", served, "8068 0100 01 02", 0x6985},
			{"no such type", opened, "8068 0000 01 07", 0x6A80},
			{"no such state", opened, "8068 0100 01 05", 0x6A80},
		},
		"Get Card Info": {
			{"P1 P2", combo, "806A 0001 00", 0x6A86},
			{"Le", combo, "806A 0000 05", 0x6700},
			{"PERSO", newCombo, "806A 0000 00", 0x6985},
			{"BLOCKED", served.then("8068 0100 01 04"), "806A 0000 00", 0x6985},
		},
		"Set Txn Counter or TRP": {
			{"P1 P2", newCombo, "806C 0200 04 4*01", 0x6A86},
			{"Lc", newCombo, "806C 0000 02 2*01", 0x6700},
			{"PERSO without authentication", newCombo.with(reset), "806C 0000 04 4*01", 0x6985},
			{"USAGE without PIN 2", unbound.with(userPIN), "806C 0100 04 4*01", 0x6985},
			{"USAGE with PIN 2", unbound.with(adminPIN), "806C 0100 04 4*01", apdu.OK},
			{"counter outside PERSO", unbound.with(adminPIN), "806C 0000 04 4*01", 0x6985},
			{"TRP when BLOCKED", newCombo.then("8068 0100 01 04"), "806C 0100 04 4*01", 0x6985},
			{"TRP twice", combo.with(adminPIN), "806C 0100 04 4*01", 0x6985},
			{"counter twice", newCombo.then("806C 0000 04 4*01"), "806C 0000 04 4*02", 0x6985},
			{"all FF", newCombo, "806C 0000 04 4*FF", 0x6A80},
		},
		"Verify PIN": {
			{"P1", combo, "8020 0101 08 8*00", 0x6A86},
			{"P2 00", combo, "8020 0000 08 8*00", 0x6A86},
			{"P2 FF", combo, "8020 00FF 08 8*00", 0x6A86},
			{"Lc", combo, "8020 0001 04 4*00", 0x6700},
			{"no such PIN", combo, "8020 0003 08 8*00", 0x6A80},
			{"wrong", combo.then(wrongPIN).with(reset), wrongPIN, 0x63C1},
			{"success restores the tries", combo.then(wrongPIN, wrongPIN).with(userPIN), wrongPIN, 0x63C2},
			{"blocked", combo.then(wrongPIN, wrongPIN, wrongPIN), wrongPIN, 0x6983},
		},
		"Diversify Key": {
			{"P1 P2", perso, "8054 2001 12 18*00", 0x6A86},
			{"Lc", perso, "8054 0201 10 16*00", 0x6700},
			{"no such file", perso, "8054 0901 12 18*00", 0x6A82},
			{"no such key", perso, "8054 0220 12 18*00", 0x6A80},
			{"invalid key", perso.then("8064 0000 02 0201"), diversify, 0x6985},
			{"retries exceeded", withKeyHeader(wdcmc.PersonalisationSAM, "DC 33 01 000001").with(mutual), diversify, 0x6983},
			{"no diversification data", withKeyHeader(wdcmc.PersonalisationSAM, "DC 03 09 000001").with(mutual), diversify, 0x6985},
			{"not authenticated", perso.with(reset, key00), diversify, 0x6985},
		},
	})
}

// unbound is a Combo SAM in USAGE with no counter and no TRP.
var unbound = inPerso(wdcmc.ComboSAM).then("8068 0100 01 03").with(reset)

// oddMaster is a finished Master SAM whose key 01 has another header.
func oddMaster(header string) stage {
	return inPerso(wdcmc.MasterSAM).then(masterKeyRecord(header), "8068 0100 01 03").with(func(s *wdcmc.SAM) error {
		return build(s.Card, wdcmc.MasterSAM, ourKeys).Master(ourKeys)
	})
}
