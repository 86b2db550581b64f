package storage

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"
)

const (
	adminName = "Adaeze Okafor"
	adminPass = "correct horse battery"
)

type payment struct {
	Purse, State string
	Amount       int
}

var (
	notes    = Table[string]{In: Common, Name: "notes"}
	masters  = Table[string]{In: Issuing, Name: "masters"}
	samKeys  = Table[string]{In: Admin, Name: "sam keys"}
	payments = Series[payment]{In: Till, Name: "payments", Tags: func(p payment) []string { return []string{p.Purse, p.State} }}
	epoch    = time.Date(2026, 3, 1, 9, 0, 0, 0, time.UTC)
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func same[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func closeLater(t testing.TB, v *Vault) *Vault {
	t.Helper()
	t.Cleanup(func() { must(t, v.Close()) })
	return v
}

func newVault(t testing.TB) (v *Vault, recoveryCode string) {
	t.Helper()
	v, recoveryCode, err := Create(filepath.Join(t.TempDir(), "desk.vault"), adminName, adminPass, Options{Cheap: true})
	must(t, err)
	return closeLater(t, v), recoveryCode
}

func reopen(t testing.TB, v *Vault, user, passphrase string) *Vault {
	t.Helper()
	must(t, v.Close())
	v, err := Open(v.Path(), user, passphrase)
	must(t, err)
	return closeLater(t, v)
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	b, err := os.ReadFile(filepath.Clean(path))
	must(t, err)
	return b
}

// populate writes n records to each collection, over several commits so that the file has freed pages.
func populate(t testing.TB, v *Vault, n int) {
	t.Helper()
	for start := 0; start < n; start += 10 {
		must(t, v.Update(func(tx *Tx) error {
			var errs []error
			for i := start; i < min(n, start+10); i++ {
				id := fmt.Sprint("id-", i)
				_, added := payments.Add(tx, payment{fmt.Sprint("purse-", i%3), "done", i})
				_, appended := tx.Append(Entry{Time: epoch.Add(time.Duration(i) * time.Hour), Kind: "card.issued", Card: id, Outcome: "done"})
				errs = append(errs, added, appended, notes.Put(tx, id, "note"), masters.Put(tx, id, "master"), samKeys.Put(tx, id, "sam"))
			}
			return errors.Join(errs...)
		}))
	}
}

// contents reads back all that populate wrote, by scan, by id and by index.
func contents(v *Vault) (map[string]string, error) {
	all := map[string]string{}
	return all, v.View(func(tx *Tx) error {
		var errs []error
		for _, table := range []Table[string]{notes, masters, samKeys} {
			errs = append(errs, table.Each(tx, func(id, value string) error {
				again, found, err := table.Get(tx, id)
				all[table.Name+id] = fmt.Sprint(value, again, found)
				return err
			}))
		}
		for _, tag := range []string{"", "purse-1", "done"} {
			errs = append(errs, payments.Each(tx, Range{Tag: tag}, func(n uint64, p payment) (bool, error) {
				all[fmt.Sprint("payment ", tag, n)] = fmt.Sprint(p)
				return true, nil
			}))
		}
		errs = append(errs, tx.History(Query{Kind: "card", From: epoch}, func(e Entry) (bool, error) {
			all[fmt.Sprint("entry ", e.Seq)] = fmt.Sprint(e.Time.Unix(), e.Operator, e.Desk, e.Card)
			return true, nil
		}))
		return errors.Join(errs...)
	})
}

func mustContents(t testing.TB, v *Vault) map[string]string {
	t.Helper()
	all, err := contents(v)
	must(t, err)
	return all
}

func TestRecordsSurviveReopeningCompactionAndRekeying(t *testing.T) {
	v, _ := newVault(t)
	populate(t, v, 90)
	want := mustContents(t, v)
	same(t, len(want), 3*90+90+30+90+90)
	must(t, v.AddOperator("second", "second passphrase", Administrator))

	v = reopen(t, v, " adaeze OKAFOR", adminPass)
	same(t, v.Operator(), adminName)
	must(t, v.Compact())
	same(t, mustContents(t, v), want)
	_, err := v.RemoveOperator("second")
	must(t, err)
	v = reopen(t, v, adminName, adminPass)
	same(t, mustContents(t, v), want)
	report, err := v.Verify()
	must(t, err)
	same(t, report.Entries, 90)
}
