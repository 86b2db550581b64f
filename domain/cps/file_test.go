package cps

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/aead/cmac"

	"samdesk/domain/cps/sim"
	"samdesk/domain/emv"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

// The files here are assembled from Table 3-8 with literal lengths, and their
// cryptography is done with the libraries directly.

func tripleDES(t *testing.T, key []byte) cipher.Block {
	t.Helper()
	return must(des.NewTripleDESCipher(slices.Concat(key, key[:8])))(t)
}

func ecb(block cipher.Block, plain []byte) []byte {
	out := make([]byte, len(plain))
	for i := 0; i < len(plain); i += block.BlockSize() {
		block.Encrypt(out[i:], plain[i:])
	}
	return out
}

func countedCBC(block cipher.Block, count byte, plain []byte) []byte {
	counter, out := make([]byte, block.BlockSize()), make([]byte, len(plain))
	counter[len(counter)-1] = count
	cipher.NewCBCEncrypter(block, ecb(block, counter)).CryptBlocks(out, plain)
	return out
}

func retailMAC(t *testing.T, key, data []byte) []byte {
	t.Helper()
	data = slices.Concat(data, []byte{0x80}, make([]byte, 7-len(data)%8))
	left, right := must(des.NewCipher(key[:8]))(t), must(des.NewCipher(key[8:]))(t)
	cipher.NewCBCEncrypter(left, make([]byte, 8)).CryptBlocks(data, data)
	mac := data[len(data)-8:]
	right.Decrypt(mac, mac)
	left.Encrypt(mac, mac)
	return mac
}

// handmadeDES has layout 02.1, FORMAT-TK 00, ECB and a MAC of 4 bytes.
func handmadeDES(t *testing.T) []byte {
	t.Helper()
	tk, macKey := tripleDES(t, transportKeys["des"].Bytes()), hex("3131323234343737 3838 3B3B3D3D3E3E")
	application := slices.Concat(
		hex("0086"),                            // L-APPL
		hex("18 09 F053414D4445534B01"),        // L-PDD1, L-AID, AID
		hex("0D 00 FF999901 6465730000000000"), // L-TK, FORMAT-TK, TKDATA
		hex("002A 05 F053414D44 0022"),         // L-PDD2, L-IDOWNER, IDOWNER, L-PS
		hex("21 0F 01 EF 001A"),                // L-S, ACT, REQ, TAG, L-PDI
		hex("0005 01 01 02 8010"),              // ORDER: 8010 first
		hex("0002 0909"),                       // VERCNTL
		hex("0006 8010 11 8101 11"),            // ENC
		hex("0000 0000 03 00 00"),              // RANDOM, GROUP, SECLEV, LASTSCS, UPDATE-CPLC
		hex("0000"),                            // L-POINTER
		hex("0003 4C4F47"),                     // LOGDATA
		hex("0025 EF 23"),                      // L-ICCDATA, tag, length
		hex("0101 06 70045A029999  0909 01 00"),
		hex("8010 08"), ecb(tk, pinBlock),
		hex("8101 08"), ecb(tk, hex("0102038000000000")),
		hex("14"), // L-MACDATA
	)
	return slices.Concat(
		[]byte("ICC"+"0000167"+"02.1"), hex("00A1 0017"), // MIC, LCCA, VNL, L-DATA, L-HDR
		hex("04"), []byte("C001"+"04"), hex("01 03 AABBCC"), // CRN, STATUS-COLL, one profile
		hex("01 09 F053414D4445534B01"), // COUNT-AID
		application, ecb(tk, macKey), retailMAC(t, macKey, application)[:4],
	)
}

// handmadeAES has FORMAT-TK 01 with two keys, CBC, RANDOM, two security levels
// and a MAC of 16 bytes.
func handmadeAES(t *testing.T) []byte {
	t.Helper()
	tk, pek := must(aes.NewCipher(transportKeys["aes256"].Bytes()))(t), tripleDES(t, transportKeys["pek"].Bytes())
	macKey := bytes.Repeat([]byte{0x5A}, 32)
	application := slices.Concat(
		hex("00EB 30 09 F053414D4445534B01 25 01"),
		hex("FF999901 6165733235360000 A0 10 02 8000 8101"),
		hex("FF999901 70656B0000000000 40 11 01 8010"),
		hex("0033 00 0030 2F 0F 00 EF 0026"),
		hex("0000 0000 0009 8000 10 8010 10 8101 10"),
		hex("0003 FF00FF  0006 01 04 8000 8101"), // RANDOM, GROUP
		hex("FF 02 33 0001 8000 01 00  01"),      // SECLEV, UPDATE-CPLC
		hex("0002 ABCD  0000"),                   // POINTER, LOGDATA
		hex("0050 EF 814D"),
		hex("8101 10"), countedCBC(tk, 1, hex("01020380000000000000000000000000")),
		hex("0101 FF000F 700D 5A08 9999010000000011 870101"),
		hex("8010 10"), ecb(pek, hex("EB12CB54CD10FE23 FFFF00FFFF00FFFF")),
		hex("8000 10"), countedCBC(tk, 2, cardKeys[:16]),
		hex("30"),
	)
	return slices.Concat(
		[]byte("ICC"+"0000260"+"02.2"), hex("00FE 000F 00 3030 00 01 09 F053414D4445534B01"),
		application, countedCBC(tk, 3, macKey), must(cmac.Sum(application, must(aes.NewCipher(macKey))(t), 16))(t),
	)
}

func TestAFileAssembledByteByByte(t *testing.T) {
	record := must(decode(handmadeDES(t)))(t)[0]
	r := newRig(sim.Config{Unknown: []uint16{0x0909}}, Channel{})
	outcome := must(r.Personalise(r.card(), record))(t)
	r.holds(t, Application{AID: aid, DGIs: []DGI{{ID: 0x0101, Data: hex("70045A029999")}, {ID: 0x8010, Data: pinBlock}, {ID: 0x8101, Data: hex("010203")}}})
	if level, first := r.wire.with(insExternalAuthenticate)[0].P1, r.wire.with(insStoreData)[0].P1; level != 0x03 || first != p1AllEncrypted {
		t.Errorf("the level is %02X, and the first P1 %02X", level, first)
	}
	if string(record.Reference) != "C001" || string(outcome.Results[0].LogData) != "LOG" {
		t.Errorf("got %+v", record)
	}
	wantError(t, record.Check(keys.AES), "prepared for cards with tdes keys")

	record = must(decode(handmadeAES(t)))(t)[0]
	want := Instructions{Groups: [][]ID{{0x8000, 0x8101}}, Levels: []LevelSet{{0x33, []ID{0x8000}}, {Level: 0x01}}, UpdateCPLC: true}
	if step := record.Tasks[0].Steps[0]; !reflect.DeepEqual(step.Instructions, want) || !step.Optional {
		t.Errorf("got %+v", step)
	}
	r = newRig(sim.Config{KMC: aesKMC}, Channel{})
	must(r.Personalise(r.card(), record))(t)
	r.holds(t, Application{AID: aid, DGIs: []DGI{
		{ID: 0x0101, Data: hex("700D 5A08 9999010000000011 870101")},
		{ID: 0x8010, Data: pinBlock}, {ID: 0x8101, Data: hex("010203")}, {ID: 0x8000, Data: cardKeys[:16]},
	}})
}

func TestTheWriterProducesTable38(t *testing.T) {
	card := Card{Applications: []Application{{AID: aid[:5], LogData: []byte("L"), DGIs: []DGI{record(0x0101, 1), {ID: 0x8010, Data: pinBlock, Encryption: KeysOrPIN}}}}}
	encoder := must(NewEncoder(File{MIC: "CHIP", TransportKeys: []TransportKey{{Name: "des"}}}, keys.TDES, byName))(t)
	tk, macKey := tripleDES(t, transportKeys["des"].Bytes()), hex("3131323234343737 38383B3B3D3D3E3E")
	got := must(encoder.Append(nil, must(card.Indirect(scp.MAC))(t), bytes.NewReader(macKey)))(t)
	application := slices.Concat(
		hex("0065 14 05 F053414D44 0D 00 FF999901 6465730000000000"),
		hex("001F 05 F053414D44 0017  16 0F 01 EF 000F 0000 0000 0003 801011 0000 0000 01 00 0000"),
		hex("0001 4C  0011 EF 0F 0101 01 41 8010 08"), ecb(tk, pinBlock), hex("18"))
	want := slices.Concat([]byte("CHIP000012202.2"), hex("0074 000B 00 3030 00 01 05 F053414D44"), application, ecb(tk, macKey), retailMAC(t, macKey, application))
	if !bytes.Equal(got, want) {
		t.Errorf("\n got %X\nwant %X", got, want)
	}
}

func TestEveryDamagedByteIsRefusedWithItsPlace(t *testing.T) {
	whole := handmadeDES(t)
	// No MAC covers the CRN and the profile identifier, nor a DES key's parity.
	unprotected := func(i int) bool { return (i >= 19 && i < 23) || (i >= 27 && i < 30) }
	for i := range whole {
		damaged := slices.Concat(whole, whole, whole)
		damaged[len(whole)+i] ^= 0x10
		var fault *FileError
		if _, err := decode(damaged); !unprotected(i) && (!errors.As(err, &fault) || fault.Record != 2 || fault.Field == "" || fault.Offset < int64(len(whole))) {
			t.Errorf("byte %d: got %v", i, err)
		}
		if _, err := decode(slices.Concat(whole, whole[:i])); i > 0 && (!errors.As(err, &fault) || fault.Record != 2) {
			t.Errorf("cut after %d bytes: got %v", i, err)
		}
	}
	for offset, want := range map[int]string{
		0: "field MIC, offset 0:", 9: "field LCCA, offset 3:", 13: "field VNL, offset 10:", 15: "field L-DATA, offset 14:",
		46: "field AID, offset 45:", 55: "field FORMAT-TK, offset 55:", 60: "field ID-TK, offset 56:", 135: "field MAC-INP, offset 173:",
	} {
		damaged := bytes.Clone(whole)
		damaged[offset] ^= 0x10
		_, err := decode(damaged)
		wantError(t, err, "record 1, "+want)
	}
}

func TestMACPolicy(t *testing.T) {
	unsigned := handmadeDES(t)
	unsigned = unsigned[:len(unsigned)-20]
	copy(unsigned[3:], "0000147")
	unsigned[15], unsigned[42], unsigned[len(unsigned)-1] = 0xA1-20, 0x86-20, 0
	if _, err := decode(unsigned); !errors.Is(err, ErrNoMAC) {
		t.Errorf("got %v", err)
	}
	must(Opener{Find: opener.Find, AllowNoMAC: true}.readAll(bytes.NewReader(unsigned)))(t)

	_, err := Opener{Find: opener.Find, MACSize: 8}.readAll(bytes.NewReader(handmadeDES(t)))
	wantError(t, err, "the MAC has 4 bytes, and the profile expects 8")
	other := Opener{Find: func(TransportID) (keys.Key, error) { return transportKeys["pek"], nil }}
	if _, err := other.readAll(bytes.NewReader(handmadeDES(t))); !errors.Is(err, ErrMAC) {
		t.Errorf("another transport key gives %v", err)
	}
}

func TestOtherModulesArePassedOver(t *testing.T) {
	chip := string(handmadeDES(t))
	framed := func(mic, data string) string { return fmt.Sprintf("%s%07d%s", mic, len(data), data) }
	for name, card := range map[string]string{
		"framed":        framed("EMB", "RICCI/ANNA") + chip + framed("MAG", "%B9999010000000011^"),
		"decoys":        framed("EMB", "ICC000001202.2xxxxxxxx") + chip + framed("MAG", "x"+chip),
		"other widths":  framed("EMBOSS1", "ICC0000012") + chip + framed("$", "123") + "\r\n",
		"unframed":      "$9999 0100 0000 0011*RICCI\"" + chip + "#END#\n",
		"a long module": framed("IMG", strings.Repeat("\x00ICC", 70_000)) + chip,
	} {
		file := iotest.HalfReader(strings.NewReader(strings.Repeat(card, 3)))
		if records, err := opener.readAll(file); err != nil || len(records) != 3 {
			t.Errorf("%s: %d records, %v", name, len(records), err)
		}
	}
	broken := errors.New("the disk failed")
	if _, err := opener.readAll(iotest.ErrReader(broken)); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}

func TestTheTreeMasksSecrets(t *testing.T) {
	card := demandingCard()
	card.Applications[0].LogData = []byte("PAN 9999010000000011")
	direct := must(newRig(sim.Config{}, Channel{}).preparer().Direct(card))(t)
	var text string
	for raw, err := range Scan(bytes.NewReader(encode(t, File{TransportKeys: []TransportKey{{Name: "des"}}}, keys.TDES, must(card.Indirect(scp.MAC))(t), direct)), "ICC") {
		text += strings.Join(emv.Lines([]emv.Node{must(must(raw, err)(t).Parse())(t).Tree()}), "\n")
	}
	for _, want := range []string{"DGI 8010  Offline PIN: [8 bytes hidden]", "999901******0011", "GROUP  In one command: 0102 8000", "STORE DATA (may fail)", "Record 2"} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from\n%s", want, text)
		}
	}
	if strings.Contains(strings.ReplaceAll(text, " ", ""), "9999010000000011") {
		t.Errorf("a card number shows in\n%s", text)
	}
}

func TestARecordThatOutgrowsItsLengthsIsRefused(t *testing.T) {
	encoder := must(NewEncoder(File{MIC: "ICC", TransportKeys: []TransportKey{{Name: "des"}}}, keys.TDES, byName))(t)
	for want, a := range map[string]Application{
		"L-ICCDATA": {AID: aid, DGIs: []DGI{record(0x0101, MaxDGISize)}},
		"L-S":       {AID: aid, DGIs: []DGI{record(0x0101, 1)}, Instructions: Instructions{MayReject: make([]ID, 130)}},
	} {
		_, err := encoder.Append(nil, must(Card{Applications: []Application{a}}.Indirect(scp.MAC))(t), bytes.NewReader(make([]byte, 16)))
		wantError(t, err, "field "+want)
	}
}
