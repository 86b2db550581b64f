package keyring

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/domain/keys"
	"samdesk/domain/testkit"
	"samdesk/storage"
)

func runWithKey(t *testing.T) (*app.Run, Info) {
	t.Helper()
	locked := app.NewDesk(filepath.Join(t.TempDir(), "test.vault"), readers.NewVirtual(), app.Catalog{Module()})
	locked.VaultOptions.Cheap = true
	d, _, err := locked.Create("admin", "correct horse battery")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = d.Lock() })
	r := d.Start(t.Context(), app.Job{}, app.Request{})
	info, err := Draft{Name: "k", Usage: KMC, Key: keys.Must(keys.AES, bytes.Repeat([]byte{7}, 16))}.Save(r)
	if err != nil {
		t.Fatal(err)
	}
	return r, info
}

// rewritten reports whether work put a new file in the vault's place.
func rewritten(t *testing.T, r *app.Run, work func() error) bool {
	t.Helper()
	// While the old file is open, no new one can take its number.
	old, err := os.Open(r.VaultPath)
	if err != nil {
		t.Fatal(err)
	}
	before, err1 := old.Stat()
	err2 := work()
	after, err3 := os.Stat(r.VaultPath)
	if err := errors.Join(err1, err2, err3, old.Close()); err != nil {
		t.Fatal(err)
	}
	return !os.SameFile(before, after)
}

func TestDestructionDropsTheValueAndCompacts(t *testing.T) {
	r, info := runWithKey(t)
	if !rewritten(t, r, func() error { return Destroy(r, info) }) {
		t.Error("the vault was not compacted")
	}
	if found, err := load(r.Desk, "k"); err != nil || found.Generations[0].Value != nil || found.Generations[0].KCV != info.KCV {
		t.Errorf("the record is %v, %v", found, err)
	}
}

func TestACompactionThatWasCutShortIsMadeUp(t *testing.T) {
	r, _ := runWithKey(t)
	if err := r.Vault.Update(func(tx *storage.Tx) error { return remnants.Put(tx, owed, true) }); err != nil {
		t.Fatal(err)
	}
	anyJob := func() error {
		_, err := r.Perform(t.Context(), "key list", app.Request{}, app.Consent{})
		return err
	}
	if first, second := rewritten(t, r, anyJob), rewritten(t, r, anyJob); !first || second {
		t.Errorf("the next two jobs compacted: %v, %v", first, second)
	}
}

func TestFlaws(t *testing.T) {
	const sound = "6D3B8AE5F1C2079D"
	for value, want := range map[string]string{
		sound + "B54C2A91E7683DF4":         "",
		sound + "1F1F1F1F0E0E0E0E":         "contains one of the weak keys of DES",
		sound + "0000000000000000":         "contains one of the weak keys of DES",
		"E01FE01FF10EF10E" + sound:         "contains one of the weak keys of DES",
		sound + sound:                      "repeats a part of itself, which makes it single DES",
		"404142434445464748494A4B4C4D4E4F": "is a well-known test key",
		"404043434545464649494A4A4C4C4F4F": "is a well-known test key",
		"0123456789ABCDEFFEDCBA9876543210": "is a well-known test key",
		"112233445566778899AABBCCDDEEFF00": "is a well-known test key",
		"47454D5850524553534F53414D504C45": "is readable text, as factory keys are",
		"A1B2A1B2A1B2A1B2B2A1B2A1B2A1B2A1": "is a simple pattern",
	} {
		if got := Flaw(keys.Must(keys.TDES, testkit.Bytes(value))); got != want {
			t.Errorf("%s: got %q, want %q", value, got, want)
		}
	}
	random := testkit.Random(1)
	for range 2000 {
		if key, err := keys.Generate(random, keys.TDES, 16); err != nil || Flaw(key) != "" {
			t.Fatalf("a random key %s, %v", Flaw(key), err)
		}
	}
}

// A weak key undoes itself, and a semi-weak one is undone by its mirror image.
func TestTheWeakKeysAreThoseOfDES(t *testing.T) {
	found := 0
	for n := range 1 << 16 {
		a, b := byte(n>>8), byte(n)
		for _, mask := range [][2]byte{{0, 0}, {0x11, 0}, {0, 0x11}, {0x11, 0x11}} {
			c, d := a^mask[0], b^mask[1]
			value := []byte{a, b, a, b, c, d, c, d}
			if !keys.HasOddParity(value) || !isWeakDES(value) {
				continue
			}
			found++
			block := []byte("anything")
			keys.Must(keys.TDES, value).Block().Encrypt(block, block)
			keys.Must(keys.TDES, []byte{b, a, b, a, d, c, d, c}).Block().Encrypt(block, block)
			if string(block) != "anything" {
				t.Errorf("%X is not weak", value)
			}
		}
	}
	if found != 16 {
		t.Errorf("found %d of the 16", found)
	}
}

func TestEveryPublishedCheckValueIsAccepted(t *testing.T) {
	type vector struct {
		Name, KCV string
		Key       testkit.Hex
	}
	for _, v := range testkit.Vectors[vector](t, "kcv") {
		matches := 0
		for _, algorithm := range []keys.Algorithm{keys.TDES, keys.AES} {
			if key, err := keys.New(algorithm, v.Key); err == nil && ExpectKCV(key, v.KCV[:min(len(v.KCV), 10)]) == nil {
				matches++
			}
		}
		if matches != 1 {
			t.Errorf("%s fits %d algorithms", v.Name, matches)
		}
	}
}
