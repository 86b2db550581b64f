package wdcmc_test

import (
	"bytes"
	"crypto/cipher"
	"crypto/des"
	"fmt"
	"slices"
	"testing"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/purse"
	"samdesk/domain/testkit"
	"samdesk/domain/wdcmc"
	"samdesk/domain/wdcmc/sim"
)

func TestAuthenticationExample(t *testing.T) {
	var got []string
	sam := meddler{
		Card: sim.NewSAM(bytes.NewReader(testkit.Bytes("D389BF6745B93550"))),
		answer: func(command, answer []byte) []byte {
			got = append(got, fmt.Sprintf("%X %X", command, answer))
			return answer
		},
	}
	check(t, host(sam).Authenticate(0, keys.Must(keys.TDES, testkit.Bytes("57415443484441544154696D65434F53"))))
	want := []string{"0084000008 D389BF6745B935509000", "0082000008C18A5B4B13402521 9000"}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

// inDirectory returns a SAM in a new DF 1001 that has an empty key file.
func inDirectory(t *testing.T) *wdcmc.SAM {
	sam := host(blankSAM())
	check(t, sam.Authenticate(0, wdcmc.FactoryKey()))
	check(t, sam.CreateFile(0x1001, wdcmc.DirectoryFCI(1024, wdcmc.Never, wdcmc.Never, []byte("WALKTHROUGH"))))
	expect(t, sam.Card, "00A4 0000 02 1001", apdu.OK)
	check(t, sam.CreateFile(0, wdcmc.KeyFileFCI(512, wdcmc.Never)))
	return sam
}

func TestSecurityStateWalkThrough(t *testing.T) {
	sam := inDirectory(t)
	expect(t, sam.Card, "80D4 0100 08 3AF0EF0133 123456", apdu.OK)
	check(t, sam.UploadKey(1, wdcmc.ExternalKey{Use: 0x11, Modify: wdcmc.Never, Following: 2, Tries: 3, Value: cardMaster}))
	check(t, sam.CreateFile(5, wdcmc.BinaryFCI(2, 0xF1, 0xF2)))
	const read, update = "00B0 8500 02", "00D6 8500 02 CAFE"

	expect(t, sam.Card, "00A4 0000 02 1001", apdu.OK)
	expect(t, sam.Card, read, apdu.NotAuthorised)
	wantError(t, sam.Authenticate(1, cardMaster), "6982")
	expect(t, sam.Card, "0020 0000 03 123456", apdu.OK)
	expect(t, sam.Card, read, apdu.OK)
	expect(t, sam.Card, update, apdu.NotAuthorised)
	check(t, sam.Authenticate(1, cardMaster))
	expect(t, sam.Card, update, apdu.OK)
	if got := expect(t, sam.Card, read, apdu.OK); !bytes.Equal(got, []byte{0xCA, 0xFE}) {
		t.Fatalf("read %X", got)
	}

	// State 2 is above the key's use right of 11, and a wrong PIN clears it.
	wantError(t, sam.Authenticate(1, cardMaster), "6982")
	expect(t, sam.Card, "0020 0000 03 654321", 0x63C2)
	expect(t, sam.Card, read, apdu.NotAuthorised)
}

func TestAccessConditions(t *testing.T) {
	// The DF's register takes each value while the MF's stays at 1.
	passing := map[wdcmc.Access]string{
		0x53: "345", 0xF0: "0123456789ABCDEF", 0xF1: "123456789ABCDEF", 0xFE: "EF", 0x44: "4", 0xEF: "",
		0x01: "0123456789ABCDEF", 0x05: "",
	}
	for access, want := range passing {
		sam := inDirectory(t)
		check(t, sam.CreateFile(5, wdcmc.BinaryFCI(1, access, wdcmc.Never)))
		for state := range byte(16) {
			check(t, sam.UploadKey(state, wdcmc.ExternalKey{Use: wdcmc.Always, Following: state, Tries: 3, Value: cardMaster}))
		}
		expect(t, sam.Card, "00A4 0400 0B 57414C4B5448524F554748", apdu.OK)
		got := ""
		for state := range byte(16) {
			check(t, sam.Authenticate(state, cardMaster))
			if exchange(sam.Card, "00B0 8500 01").Status == apdu.OK {
				got += fmt.Sprintf("%X", state)
			}
		}
		if got != want {
			t.Errorf("access %02X passes states %q, want %q", access, got, want)
		}
	}
}

func TestRegistersAcrossDirectoriesAndResets(t *testing.T) {
	sam := inDirectory(t)
	expect(t, sam.Card, "00A4 0000 02 3F00", apdu.OK)
	check(t, sam.CreateFile(6, wdcmc.BinaryFCI(1, wdcmc.Always, wdcmc.Always)))
	check(t, sam.Card.Reset())
	wantError(t, sam.CreateFile(7, wdcmc.BinaryFCI(1, wdcmc.Always, wdcmc.Always)), "6982")
}

// cbc is the standard library's 3DES-CBC, so that these tests owe nothing to
// the code that they check.
func cbc(key, iv []byte, parts ...[]byte) []byte {
	plain := slices.Concat(parts...)
	cipher.NewCBCEncrypter(must(des.NewTripleDESCipher(key)), iv).CryptBlocks(plain, plain)
	return plain
}

var zeroIV = make([]byte, 8)

// The expected bytes come from OpenSSL's des-ecb, des-ede-cbc and des-ede.
func TestWhatTheHostComputes(t *testing.T) {
	var sent []byte
	sam := host(meddler{
		Card:    sim.NewSAM(bytes.NewReader(testkit.Bytes("D389BF6745B93550"))),
		command: func(command []byte) []byte { sent = command; return command },
	})
	for _, c := range []struct {
		send func() error
		want string
	}{
		{func() error { return sam.VerifyPIN(wdcmc.PIN1, pin1) }, "80200001085FFD8C027B9AC7F9"},
		{func() error { return sam.SetPIN(wdcmc.PIN2, pin2, cardMaster) }, "8062020214205A1A5E3F7CE27AA7F3F766F95F0B8A9845477C"},
		{func() error { return sam.RenewKey(0, cardMaster, wdcmc.FactoryKey()) }, "84D439001C26A9E36C14B3171EA34D1C7D1B0A4C9239D6E39F12BF7BE04BF27B15"},
	} {
		if _, refused := apdu.StatusOf(c.send()); !refused || fmt.Sprintf("%X", sent) != c.want {
			t.Errorf("sent %X, want %s", sent, c.want)
		}
	}
}

// TestCryptogramsFollowTheManual recomputes a credit and a debit from the steps
// that the manual gives in words.
func TestCryptogramsFollowTheManual(t *testing.T) {
	card := ours().issued()
	csn := must(script.ReadCSN(card, product))
	cardKeys := must(link(ours().sam(wdcmc.PersonalisationSAM)).CardKeys(product.Layout, can, csn))[wdcmc.SetA]
	var cardRandom, command, receipt []byte
	p := must(openPurse(meddler{Card: card, answer: func(c, a []byte) []byte {
		if c[1] == 0x84 {
			cardRandom = a[:8]
		}
		command, receipt = c, a[:len(a)-2]
		return a
	}}, ours().sam(wdcmc.ComboSAM)))
	hex := testkit.Bytes
	const trpHex, time = "0A0B0C0D", "3AA282A0"
	verify := func(sessionKey []byte, start, cryptogram, userData, header, balance, counters []byte) {
		t.Helper()
		if want := slices.Concat(start, command[10:18], cryptogram, userData); !bytes.Equal(command, want) {
			t.Errorf("command %X\nwant    %X", command, want)
		}
		signingKey := cbc(cardKeys[wdcmc.Signature].Bytes(), zeroIV, []byte{0}, balance, hex(trpHex), counters, csn[:])
		certificate := cbc(signingKey, zeroIV, header)
		if want := cbc(sessionKey, counters, balance, certificate[:5], certificate, counters); !bytes.Equal(receipt, want) {
			t.Errorf("receipt %X\nwant    %X", receipt, want)
		}
	}

	must(p.Credit(order(1, 0x1234, purse.Cash), proceed))
	sessionKey := cbc(cardKeys[wdcmc.Credit].Bytes(), zeroIV, cardRandom, command[10:18], csn[:])
	parameters := cbc(cardKeys[wdcmc.SecondCredit].Bytes(), zeroIV, hex("E85B 0205 75 001234"))
	verify(sessionKey, hex("9036 020B 25 03 0201 0205"), cbc(sessionKey, zeroIV, hex(trpHex), parameters, hex(time)),
		hex(trpHex+"00000001"), hex("75 001234"+time), hex("001234"), hex("000001 000001 0000"))

	must(p.Debit(order(2, 0x34, ""), proceed))
	sessionKey = cbc(cardKeys[wdcmc.Debit].Bytes(), zeroIV, command[10:18], cardRandom, csn[:])
	header := hex("A0 FFFFCC" + time)
	verify(sessionKey, hex("9034 0000 25 03 0203 0205"), cbc(sessionKey, zeroIV, hex(trpHex+"F49C 0205"), header),
		hex(trpHex+"00000002"), header, hex("001200"), hex("000002 000001 0000"))
}

func TestKeysDescendFromTheSuperKeys(t *testing.T) {
	csn := wdcmc.CSN{1, 2, 3, 4, 5, 6, 7, 8}
	got := must(link(ours().sam(wdcmc.PersonalisationSAM)).CardKeys(product.Layout, can, csn))
	for _, set := range wdcmc.Sets() {
		samKey := cbc(ourKeys[set].Keys[wdcmc.Debit].Bytes(), zeroIV, make([]byte, 24))
		data := slices.Concat(can[:], csn[:], []byte{2, 3 + byte(set)}, ourKeys[set].Data[:])
		want := cbc(samKey, zeroIV, data)
		if ourKeys[set].Algorithm == 1 {
			want = slices.Concat(cbc(samKey, zeroIV, data[:8]), cbc(samKey, zeroIV, data[8:16]), cbc(samKey, zeroIV, data[16:]))
		}
		if !bytes.Equal(got[set][wdcmc.Debit].Bytes(), want) {
			t.Errorf("set %s has another debit key than the manual's steps give", set)
		}
	}
}
