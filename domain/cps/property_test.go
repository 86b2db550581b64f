package cps

import (
	"bufio"
	"bytes"
	"errors"
	"flag"
	"os"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"samdesk/domain/cps/sim"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func someBytes(t *rapid.T, label string, least, most int) []byte {
	return rapid.SliceOfN(rapid.Byte(), least, most).Draw(t, label)
}

func anApplication(t *rapid.T) Application {
	a := Application{AID: someBytes(t, "AID", minAID, maxAID), LogData: someBytes(t, "log", 1, 30), Optional: rapid.Bool().Draw(t, "optional")}
	ids := rapid.Permutation([]ID{0x0101, 0x0102, 0x0A01, 0x8101, 0x8201, 0x8202, Completion}).Draw(t, "DGIs")
	for _, id := range ids {
		dgi := DGI{ID: id, Data: bytes.Repeat(someBytes(t, "data", 1, 1), rapid.SampledFrom([]int{1, 15, 16, 127, 254, 255, 700}).Draw(t, "size"))}
		if id.AlwaysSecret() {
			dgi.Encryption = Secret
		}
		a.DGIs = append(a.DGIs, dgi)
	}
	in := &a.Instructions
	in.LeaveOpen, in.UpdateCPLC = rapid.Bool().Draw(t, "open"), rapid.Bool().Draw(t, "CPLC")
	in.Levels = []LevelSet{{Level: rapid.SampledFrom(scp.Levels()[:3]).Draw(t, "level")}}
	if rapid.Bool().Draw(t, "instructions") {
		in.Groups, in.MayReject = [][]ID{{ids[1], ids[0]}}, ids[5:]
		in.Order = []Order{{rapid.SampledFrom([]byte{Anywhere, 1, 4, Last}).Draw(t, "position"), []ID{ids[3], ids[1]}}}
		in.Levels = append([]LevelSet{{scp.Encrypted, ids[2:4]}}, in.Levels...)
	}
	return a
}

func aFile(t *rapid.T) File {
	file := File{Layout: rapid.SampledFrom([]Layout{Layout21, Layout22}).Draw(t, "layout")}
	for i, name := range rapid.SliceOfN(rapid.SampledFrom([]string{"des", "pek", "aes", "aes256"}), 1, 3).Draw(t, "keys") {
		key := TransportKey{Name: name, Mode: rapid.SampledFrom([]Mode{"", ECB, CBC}).Draw(t, "mode"), Blind: rapid.Bool().Draw(t, "blind")}
		if i > 0 {
			key.DGIs = []ID{0x8200 + ID(i)}
		}
		file.TransportKeys = append(file.TransportKeys, key)
	}
	file.MACSize = transportKeys[file.TransportKeys[0].Name].Algorithm().BlockSize() / rapid.IntRange(1, 2).Draw(t, "MAC")
	return file
}

func TestFilesRoundTrip(outer *testing.T) {
	rapid.Check(outer, func(t *rapid.T) {
		cipher := rapid.SampledFrom([]keys.Algorithm{keys.TDES, keys.AES}).Draw(t, "cipher")
		want := must(Card{Applications: rapid.SliceOfN(rapid.Custom(anApplication), 1, 3).Draw(t, "card")}.Indirect(scp.MAC))(outer)
		want.Reference = someBytes(t, "CRN", 1, 20)
		records, err := decode(encode(outer, aFile(t), cipher, want, want))
		if err != nil || len(records) != 2 {
			t.Fatalf("%d records, %v", len(records), err)
		}
		got := records[1]
		for _, task := range got.Tasks {
			step := &task.Steps[0]
			if step.Cipher == cipher {
				step.Cipher = ""
			}
			for i, dgi := range step.DGIs {
				if dgi.Encryption == Padded {
					step.DGIs[i] = DGI{dgi.ID, must(keys.Unpad80(dgi.Data))(outer), Secret}
				}
			}
		}
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("\n got %+v\nwant %+v", got, want)
		}
	})
}

func TestAnyInstructionsDeliverEveryGrouping(outer *testing.T) {
	rapid.Check(outer, func(t *rapid.T) {
		a, v := anApplication(t), rapid.SampledFrom(variants).Draw(t, "card")
		a.Instructions.LeaveOpen = false
		r := newRig(v.config, Channel{S16: v.config.S16})
		if _, err := r.issue(a); err != nil {
			t.Fatal(err)
		}
		r.holds(outer, a)
	})
}

func FuzzDGI(f *testing.F) {
	f.Add(hex("0101 02 7000 FF"))
	f.Add(appendDGI(nil, 0x8101, make([]byte, 255)))
	f.Fuzz(func(t *testing.T, data []byte) {
		dgi, rest, err := readDGI(data)
		if err != nil {
			return
		}
		again, left, err := readDGI(append(appendDGI(nil, dgi.ID, dgi.Data), rest...))
		if err != nil || !reflect.DeepEqual(again, dgi) || !bytes.Equal(left, rest) {
			t.Errorf("%v became %v: %v", dgi, again, err)
		}
	})
}

// unsigned strips the MAC of a file's one application, so that fuzzing gets past it.
func unsigned(tb testing.TB, file []byte) []byte {
	tb.Helper()
	const start, trailer = len("ICC") + lccaSize, 24
	a := must(Raw{Data: file[start:]}.Parse())(tb).applications[0]
	b := builder{data: slices.Clone(file[:len(file)-trailer])}
	b.data[len(b.data)-1] = 0
	b.put("", b.data[len(b.data)-len(a.covered):][:2], len(a.covered)-2)
	b.put("", b.data[start+vnlSize:][:2], len(b.data)-start-vnlSize-2)
	for i, n := start-1, len(b.data)-start; n > 0; i, n = i-1, n/10 {
		b.data[i] = '0' + byte(n%10)
	}
	return b.data
}

func wantPlace(t *testing.T, err error, data []byte) {
	t.Helper()
	if fault, ok := errors.AsType[*FileError](err); err != nil && (!ok || fault.Record < 1 || fault.Offset > int64(len(data))) {
		t.Fatalf("got %v", err)
	}
}

// smallFiles has a short record of each method. Long seeds would have the fuzzer
// spend its time on shrinking.
func smallFiles(tb testing.TB) (files [][]byte) {
	tb.Helper()
	card := Card{KeyData: knownKeyData, Applications: []Application{{
		AID: aid[:minAID], DGIs: []DGI{record(0x0101, 1), {ID: 0x8010, Data: pinBlock, Encryption: KeysOrPIN}},
		Instructions: Instructions{Order: []Order{{1, []ID{0x0101}}}, MayReject: []ID{0x8010}, Groups: [][]ID{{0x0101}}},
	}}}
	file := File{TransportKeys: []TransportKey{{Name: "des", Mode: CBC, Blind: true}}}
	for _, record := range []Record{must(card.Indirect(scp.MAC))(tb), must(newRig(sim.Config{}, Channel{}).preparer().Direct(card))(tb)} {
		files = append(files, unsigned(tb, encode(tb, file, keys.TDES, record)))
	}
	return files
}

// FuzzFile frames and parses, and uses no cipher.
func FuzzFile(f *testing.F) {
	for _, file := range smallFiles(f) {
		f.Add(append([]byte("EMB0000002AB"), file...))
	}
	buffer := bufio.NewReaderSize(nil, 2*lookAhead) // Scan takes it over, and so allocates none.
	f.Fuzz(func(t *testing.T, data []byte) {
		buffer.Reset(bytes.NewReader(data))
		for raw, err := range Scan(buffer, "ICC") {
			if err == nil {
				_, err = raw.Parse()
			}
			wantPlace(t, err, data)
		}
	})
}

// FuzzRecord shows, decrypts and runs whatever parses.
func FuzzRecord(f *testing.F) {
	for _, file := range smallFiles(f) {
		f.Add(file[len("ICC")+lccaSize:])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		sealed, err := Raw{Number: 1, Data: data}.Parse()
		if err != nil {
			return
		}
		sealed.Tree()
		record, err := Opener{Find: opener.Find, AllowNoMAC: true}.Open(sealed)
		if wantPlace(t, err, data); err != nil {
			return
		}
		r := newRig(sim.Config{KeyData: knownKeyData}, Channel{})
		if _, err := r.Personalise(r.card(), record); err == nil && r.begunAt < 0 {
			t.Error("a record was used up without its intent")
		}
	})
}
