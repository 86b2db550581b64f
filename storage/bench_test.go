package storage

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"
)

const (
	benchCards    = 5000
	benchPerDay   = 1000
	benchPageSize = 100
)

func benchEntry(i int) Entry {
	card := fmt.Sprintf("999999******%04d", i%benchCards)
	return Entry{
		Time: epoch.Add(time.Duration(i) * (day / benchPerDay)), Kind: "purse.debit", Card: card, Outcome: "done",
		Summary: "Debited EUR 12.50 from purse " + card, Details: []Detail{{"Balance", "EUR 87.50"}, {"Reader", "Front desk 00 00"}},
	}
}

// benchVault has the real cost of unlocking and syncs every commit, except while it is being filled.
func benchVault(b *testing.B, entries int) *Vault {
	b.Helper()
	v, _, err := Create(filepath.Join(b.TempDir(), "bench.vault"), adminName, adminPass, Options{})
	must(b, err)
	v.file.NoSync = true
	for start := 0; start < entries; start += batchItems {
		must(b, v.Update(func(tx *Tx) (err error) {
			for i := start; err == nil && i < min(entries, start+batchItems); i++ {
				_, err = tx.Append(benchEntry(i))
			}
			return err
		}))
	}
	// Filling in bulk frees far more pages than use would, and each commit writes their list.
	must(b, v.Compact())
	must(b, v.file.Sync())
	return reopen(b, v, adminName, adminPass)
}

// BenchmarkHistory compares a vault of 1,000 entries with one of 20,000, or
// with SAMDESK_BENCH=full of a million.
func BenchmarkHistory(b *testing.B) {
	large := 20_000
	if os.Getenv("SAMDESK_BENCH") == "full" {
		large = 1_000_000
	}
	for _, entries := range []int{1000, large} {
		b.Run(fmt.Sprint(entries), func(b *testing.B) {
			v, last := benchVault(b, entries), benchEntry(entries-1)
			b.Run("first page", benchQuery(v, Query{Newest: true}, benchPageSize))
			b.Run("one card", benchQuery(v, Query{Card: last.Card, Newest: true}, entries))
			b.Run("last 24 hours", benchQuery(v, Query{Kind: "purse", From: last.Time.Add(-day)}, entries))
			b.Run("append", func(b *testing.B) {
				for b.Loop() {
					must(b, v.Update(func(tx *Tx) error { _, err := tx.Append(last); return err }))
				}
			})
			b.Run("verify", func(b *testing.B) {
				for b.Loop() {
					_, err := v.Verify()
					must(b, err)
				}
				info, err := os.Stat(v.Path())
				must(b, err)
				b.ReportMetric(float64(info.Size())/1e6, "file-MB")
			})
			b.Run("backup", func(b *testing.B) {
				for b.Loop() {
					_, err := v.Backup(v.Path()+".backup", epoch)
					must(b, errors.Join(err, os.Remove(v.Path()+".backup")))
				}
			})
			must(b, v.Close())
			b.Run("unlock", func(b *testing.B) {
				for b.Loop() {
					v, err := Open(v.Path(), adminName, adminPass)
					must(b, err)
					must(b, v.Close())
				}
			})
			b.Run("rekey", func(b *testing.B) {
				v := reopen(b, v, adminName, adminPass)
				for b.Loop() {
					_, err := v.NewRecoveryCode()
					must(b, err)
				}
			})
		})
	}
}

func benchQuery(v *Vault, q Query, limit int) func(*testing.B) {
	return func(b *testing.B) {
		seen := 0
		for b.Loop() {
			seen = 0
			must(b, v.View(func(tx *Tx) error {
				return tx.History(q, func(Entry) (bool, error) { seen++; return seen < limit, nil })
			}))
		}
		if seen == 0 {
			must(b, errors.New("the query found nothing"))
		}
		b.ReportMetric(float64(seen), "entries")
	}
}
