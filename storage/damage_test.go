package storage

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"

	"samdesk/storage/internal/pages"
)

// tryDamaged opens content as a vault and requires an error or the data in want. It reports whether damage was noticed.
func tryDamaged(t *testing.T, path string, content []byte, want map[string]string) (noticed bool) {
	t.Helper()
	must(t, os.WriteFile(path, content, fileMode))
	v, err := Open(path, adminName, adminPass)
	if err == nil {
		err = useDamaged(t, v, want)
		must(t, v.Close())
	}
	if err == nil {
		return false
	}
	if !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewerFormat) {
		t.Fatalf("damage was reported as %v", err)
	}
	if !bytes.Equal(readFile(t, path), content) {
		t.Fatal("a damaged file was written to")
	}
	return true
}

func useDamaged(t *testing.T, v *Vault, want map[string]string) error {
	t.Helper()
	got, readErr := contents(v)
	for key, value := range got {
		if value != want[key] && readErr == nil {
			t.Fatalf("%s reads as %q, not %q", key, value, want[key])
		}
	}
	if readErr == nil && !maps.Equal(got, want) {
		t.Fatalf("%d values of %d, and no error", len(got), len(want))
	}
	if _, err := v.Verify(); err != nil {
		wantErr(t, v.Update(func(tx *Tx) error { return notes.Put(tx, "a", "b") }), ErrDamaged)
		wantErr(t, v.Compact(), ErrDamaged)
		return err
	}
	must(t, readErr)
	populate(t, v, 3)
	_, err := v.Verify()
	must(t, err)
	return nil
}

func sampleFile(t *testing.T) (content []byte, want map[string]string) {
	t.Helper()
	v, _ := newVault(t)
	populate(t, v, 24)
	want = mustContents(t, v)
	must(t, v.Close())
	return readFile(t, v.Path()), want
}

func TestFlippedBytes(t *testing.T) {
	content, want := sampleFile(t)
	path, random := filepath.Join(t.TempDir(), "flipped.vault"), seeded()
	used := len(bytes.TrimRight(content, "\x00"))
	var offsets []int
	for page := 0; page < used; page += pages.Size {
		// Most of the harm lies in a page's header and its first elements.
		for range 12 {
			offsets = append(offsets, page+random.IntN(80))
		}
		for range 8 {
			offsets = append(offsets, page+random.IntN(pages.Size))
		}
	}
	noticed := 0
	for _, offset := range offsets {
		flipped := bytes.Clone(content)
		flipped[offset] ^= []byte{0xFF, 1 << random.IntN(8), 1}[random.IntN(3)]
		if tryDamaged(t, path, flipped, want) {
			noticed++
		}
	}
	t.Logf("%d of %d flips hit bytes in use", noticed, len(offsets))
	same(t, noticed > len(offsets)/4, true)
}

func TestCutFiles(t *testing.T) {
	content, want := sampleFile(t)
	path, used := filepath.Join(t.TempDir(), "cut.vault"), len(bytes.TrimRight(content, "\x00"))
	for size := 0; size < len(content); size += pages.Size/2 + size%7*300 {
		if !tryDamaged(t, path, content[:size], want) && size < used {
			t.Fatalf("a cut to %d of %d bytes went unnoticed", size, used)
		}
	}
}

func TestABadMetaPageDoesNotRollBackSilently(t *testing.T) {
	content, want := sampleFile(t)
	for page := range 2 {
		path, damaged := filepath.Join(t.TempDir(), "meta.vault"), bytes.Clone(content)
		damaged[page*pages.Size+40] ^= 1
		same(t, tryDamaged(t, path, damaged, want), true)

		v, _, err := Restore(Restoration{Backup: path, Path: path + ".restored", User: adminName, Passphrase: adminPass})
		must(t, err)
		report, err := closeLater(t, v).Verify()
		must(t, err)
		same(t, slices.Contains([]uint64{20, 24}, report.Entries), true)
	}
}

type rawItem struct{ key, value []byte }

func rawItems(t *testing.T, path string, c Compartment) (items []rawItem) {
	t.Helper()
	tamper(t, path, func(tx *bolt.Tx) error {
		return tx.Bucket([]byte(c)).ForEach(func(key, value []byte) error {
			items = append(items, rawItem{bytes.Clone(key), bytes.Clone(value)})
			return nil
		})
	})
	return items
}

func TestEveryItemIsMissedWhenRemovedOrMoved(t *testing.T) {
	v, _ := newVault(t)
	populate(t, v, 4)
	want := mustContents(t, v)
	must(t, v.Close())
	content := readFile(t, v.Path())
	for _, c := range allCompartments() {
		must(t, os.WriteFile(v.Path(), content, fileMode))
		items := rawItems(t, v.Path(), c)
		for i, it := range items {
			other := items[(i+1)%len(items)]
			for _, change := range []func(*bolt.Bucket) error{
				func(b *bolt.Bucket) error { return b.Delete(it.key) },
				func(b *bolt.Bucket) error { return b.Put(justAfter(it.key), it.value) },
				func(b *bolt.Bucket) error { return errors.Join(b.Put(it.key, other.value), b.Put(other.key, it.value)) },
			} {
				must(t, os.WriteFile(v.Path(), content, fileMode))
				tamper(t, v.Path(), func(tx *bolt.Tx) error { return change(tx.Bucket([]byte(c))) })
				same(t, tryDamaged(t, v.Path(), readFile(t, v.Path()), want), true)
			}
		}
	}
}

func TestStaleRecordsAreFound(t *testing.T) {
	for name, keep := range map[string]func([]rawItem) []rawItem{
		"one record":        func(items []rawItem) []rawItem { return items[1:2] },
		"whole compartment": func(items []rawItem) []rawItem { return items },
	} {
		t.Run(name, func(t *testing.T) {
			v, _ := newVault(t)
			must(t, v.Update(func(tx *Tx) error { return masters.Put(tx, "key", "active") }))
			must(t, v.Close())
			old := keep(rawItems(t, v.Path(), Issuing))
			v = reopen(t, v, adminName, adminPass)
			must(t, v.Update(func(tx *Tx) error { return masters.Put(tx, "key", "retired") }))
			must(t, v.Close())
			tamper(t, v.Path(), func(tx *bolt.Tx) (err error) {
				for _, it := range old {
					err = errors.Join(err, tx.Bucket([]byte(Issuing)).Put(it.key, it.value))
				}
				return err
			})
			for _, use := range []func(*Vault) error{
				func(v *Vault) error { _, err := v.Verify(); return err },
				func(v *Vault) error { _, err := v.NewRecoveryCode(); return err },
				func(v *Vault) error { _, err := v.Backup(v.Path()+".backup", epoch); return err },
			} {
				v, err := Open(v.Path(), adminName, adminPass)
				if err == nil {
					err = errors.Join(use(v), v.Close())
				}
				wantErr(t, err, ErrDamaged)
			}
			onlyFile(t, v.Path())
		})
	}
}

func TestAnEntryRewrittenWithTheKeyBreaksTheChain(t *testing.T) {
	v, _ := newVault(t)
	populate(t, v, 5)
	must(t, v.Update(func(tx *Tx) error {
		s, err := tx.shelf(Common)
		must(t, err)
		r, _, err := s.find(record{collection: historyCollection, number: 3})
		r.body = bytes.Replace(r.body, []byte("done"), []byte("lost"), 1)
		return errors.Join(err, s.store(r, r.tags))
	}))
	_, err := v.Verify()
	wantErr(t, err, ErrDamaged)
	same(t, bytes.Contains([]byte(err.Error()), []byte("entry 3")), true)
}

// FuzzOpen overwrites a few bytes of a real vault, since random files never get past the first page.
func FuzzOpen(f *testing.F) {
	v, _ := newVault(f)
	populate(f, v, 12)
	must(f, v.Compact())
	want, content := mustContents(f, v), readFile(f, v.Path())
	f.Add(uint8(3), uint16(10), []byte{0xFF, 0xFF})
	f.Fuzz(func(t *testing.T, page uint8, offset uint16, patch []byte) {
		damaged := bytes.Clone(content)
		copy(damaged[(int(page)*pages.Size+int(offset)%pages.Size)%len(damaged):], patch)
		tryDamaged(t, filepath.Join(t.TempDir(), "fuzzed.vault"), damaged, want)
	})
}
