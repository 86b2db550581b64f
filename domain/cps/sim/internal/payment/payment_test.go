package payment_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/cps/sim/internal/payment"
	"samdesk/domain/emv/pki"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
)

const (
	start    = "80A8000002 8300"
	rightPIN = "0020008008 240420FFFFFFFFFF"
	wrongPIN = "0020008008 240421FFFFFFFFFF"
)

var arqc = "80AE80001D" + strings.Repeat("00", 29)

func personalised() map[uint16][]byte {
	return map[uint16][]byte{
		0x0101: testkit.Bytes("701E 8C159F02069F03069F1A0295055F2A029A039C019F3704 8D058A029F3704"),
		0x8000: testkit.Bytes("0123456789ABCDEFFEDCBA9876543210"),
		0x8010: testkit.Bytes("1404207777777777"),
		0x9010: {2, 2},
		0x9104: testkit.Bytes("82021800 940408010100"),
	}
}

// play sends each command, and wants an answer that ends as the text after it.
func play(t *testing.T, dgis map[uint16][]byte, script ...string) {
	t.Helper()
	application := payment.Open(dgis, testkit.Random(1))
	for step := range slices.Chunk(script, 2) {
		command, err := apdu.ParseCommand(testkit.Bytes(step[0]))
		if err != nil {
			t.Fatal(err)
		}
		if answer := application.Process(command).Encode(); !bytes.HasSuffix(answer, testkit.Bytes(step[1])) {
			t.Fatalf("%s: got %X, want %s", step[0], answer, step[1])
		}
	}
}

func TestCryptogramOfAnOutsideTransaction(t *testing.T) {
	type vector struct {
		ARQC testkit.Hex
		Key  testkit.Hex `json:"icc_mk"`
		Data testkit.Hex `json:"ac_data"`
	}
	// One vector's data is a whole transaction: CDOL1's 29 bytes, AIP, ATC and IAD.
	all := testkit.Vectors[vector](t, "emv_keys")
	v := all[slices.IndexFunc(all, func(v vector) bool { return len(v.Data) > 33 })]
	terminal, aip, atc, iad := v.Data[:29], v.Data[29:31], v.Data[31:33], v.Data[33:]
	dgis := personalised()
	dgis[0x8000], dgis[0x9104] = v.Key, append([]byte{0x82, 2}, aip...)
	dgis[0x3000] = append([]byte{0x9F, 0x36, 2, atc[0], atc[1] - 1, 0x9F, 0x10, byte(len(iad))}, iad...)
	play(t, dgis, start, "9000", fmt.Sprintf("80AE80001D%X", terminal), fmt.Sprintf("9F270180 9F3602%X 9F2608%X 9F1007%X 9000", atc, v.ARQC, iad))
}

func TestPINTriesLastAcrossSelections(t *testing.T) {
	dgis := personalised()
	play(t, dgis, rightPIN, "6985", start, "9000", wrongPIN, "63C1", rightPIN, "9000", "80CA9F1700", "9F170102 9000", wrongPIN, "63C1")
	play(t, dgis, start, "9000", "0020008808 0000000000000000", "6984", wrongPIN, "63C0", rightPIN, "6983", "80CA9F3600", "9F36020002 9000")
}

func TestCommandsOutOfTurnAreRefused(t *testing.T) {
	play(t, personalised(), arqc, "6985", "80A8000003 830100", "6700", "00A8000002 8300", "6E00", start, "9000", start, "6985",
		"0088000004 01020304", "6985", "008200000A 00000000000000003030", "6985", "80AE800001 00", "6700", arqc, "9000",
		"80AE800006 303000000000", "6A86", "80AE400006 303000000000", "9000", arqc, "6985", "80CA9F1300", "6A88", "00B0000000", "6D00")
}

func TestAWrongARPCDeclines(t *testing.T) {
	dgis := personalised()
	dgis[0x3001] = testkit.Bytes("9F100101")
	application := payment.Open(dgis, testkit.Random(1))
	var answers []byte
	for _, text := range []string{start, arqc, "008200000A 00000000000000003030", "80AE400006 303000000000"} {
		command, _ := apdu.ParseCommand(testkit.Bytes(text))
		answers = append(answers, application.Process(command).Encode()...)
	}
	if !bytes.Contains(answers, testkit.Bytes("9000 6300 7718 9F270100")) {
		t.Errorf("got %X", answers)
	}
}

func TestAcceptChecksEachGrouping(t *testing.T) {
	key := testkit.Bytes("0123456789ABCDEFFEDCBA9876543210")
	kcv, _ := keys.KCV(keys.Must(keys.TDES, key))
	dgis := map[uint16][]byte{}
	for i, step := range []struct {
		id    uint16
		value []byte
		want  apdu.Status
	}{
		{0x4242, nil, apdu.DataNotFound},
		{0x8000, key[:8], apdu.WrongData},
		{0x8000, key, apdu.OK},
		{0x9000, []byte{1, 2, 3}, apdu.WrongData},
		{0x9000, kcv, apdu.OK},
		{0x8010, key[:7], apdu.WrongData},
		{0x9011, key[:3], apdu.WrongData},
		{0x0062, testkit.Bytes("6203880101"), apdu.WrongData},
		{0x0062, testkit.Bytes("620E 80020014 82050421000C02 880101"), apdu.OK},
		{0x0062, testkit.Bytes("620B 80020014 82020421 880101"), apdu.WrongData},
		{0x0062, testkit.Bytes("620B 80020014 82020421 880102"), apdu.OK},
		{0x0101, key[:13], apdu.NoSpace},
		{0x0103, key[:1], apdu.NoSpace},
		{0x0101, key[:12], apdu.OK},
		{0x0102, key[:9], apdu.NoSpace},
		{0x0209, key, apdu.OK},
		{0x0301, key, apdu.DataNotFound},
	} {
		if got := payment.Accept(dgis, step.id, step.value); got != step.want {
			t.Errorf("step %d, DGI %04X: %s, want %s", i, step.id, got.Hex(), step.want.Hex())
		}
	}
}

func FuzzAnyDataAndAnyCommand(f *testing.F) {
	key, err := pki.Generate(testkit.Random(1), 512, 3)
	if err != nil {
		f.Fatal(err)
	}
	base := personalised()
	for i, part := range key.CRT(pki.QInverse) {
		base[0x8201+uint16(i)] = part
	}
	commands := []string{arqc, rightPIN, "0084000000", "0020008840" + strings.Repeat("01", 64), "0088000004 01020304", "80CA9F3600"}
	for id, value := range base {
		f.Add(id, value[1:], testkit.Bytes(commands[int(id)%len(commands)]))
	}
	f.Fuzz(func(t *testing.T, id uint16, value, raw []byte) {
		dgis := maps.Clone(base)
		if payment.Accept(dgis, id, value) != apdu.OK {
			dgis[id] = value // A saved state may hold anything.
		}
		application := payment.Open(dgis, testkit.Random(1))
		for _, text := range slices.Concat([]string{start, fmt.Sprintf("%X", raw)}, commands[1:], commands[:1], []string{fmt.Sprintf("%X", raw)}) {
			if command, err := apdu.ParseCommand(testkit.Bytes(text)); err == nil && application.Process(command).Status == 0 {
				t.Errorf("%s got no status", text)
			}
		}
	})
}
