package storage

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

const childVault = "SAMDESK_TEST_CHILD_VAULT"

// child runs one test of this binary in a process of its own, on the vault at path.
func child(t *testing.T, test, path string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	cmd := exec.CommandContext(t.Context(), self, "-test.run=^"+test+"$")
	cmd.Env = append(os.Environ(), childVault+"="+path)
	return cmd
}

func pay(v *Vault) (n uint64, err error) {
	err = v.Update(func(tx *Tx) error {
		if n, err = payments.Add(tx, payment{"purse-1", "done", 1}); err != nil {
			return err
		}
		_, err := tx.Append(Entry{Kind: "purse.debit", Summary: strings.Repeat("x", 500)})
		return err
	})
	return n, err
}

// workUntilKilled confirms each payment on standard output, and between payments rewrites the file in every way.
func workUntilKilled(t *testing.T, path string) {
	t.Helper()
	v, err := Open(path, adminName, adminPass)
	must(t, err)
	v.file.NoSync = false
	for {
		n, err := pay(v)
		must(t, err)
		fmt.Println(n)
		switch n % 16 {
		case 4:
			err = v.Compact()
		case 8:
			_, err = v.Backup(fmt.Sprint(path, ".backup-", n), epoch)
		case 12:
			_, err = v.NewRecoveryCode()
		case 0:
			err = v.ChangePassphrase(adminPass, adminPass)
		}
		must(t, err)
	}
}

func TestAKilledProcessLosesNothingConfirmed(t *testing.T) {
	if path := os.Getenv(childVault); path != "" {
		workUntilKilled(t, path)
	}
	v, _ := newVault(t)
	must(t, v.Close())
	random, interrupted := seeded(), 0
	for range 40 {
		confirmed := killAfter(t, child(t, t.Name(), v.Path()), time.Duration(random.IntN(25_000))*time.Microsecond)
		drafts, err := filepath.Glob(filepath.Join(filepath.Dir(v.Path()), draftPrefix(v.Path())+"*"))
		must(t, err)
		interrupted += len(drafts)

		v = reopen(t, v, adminName, adminPass)
		report, err := v.Verify()
		must(t, err)
		must(t, v.View(func(tx *Tx) error {
			last, err := payments.Last(tx)
			if last != report.Entries || last != confirmed && last != confirmed+1 {
				t.Fatalf("%d payments were confirmed; the vault has %d, with %d entries", confirmed, last, report.Entries)
			}
			return err
		}))
		must(t, v.Close())
		for _, draft := range drafts {
			_, err := os.Stat(draft)
			wantErr(t, err, os.ErrNotExist)
		}
	}
	backups, err := filepath.Glob(v.Path() + ".backup-*")
	must(t, err)
	for _, path := range backups {
		b, err := Open(path, adminName, adminPass)
		must(t, err)
		report, err := b.Verify()
		must(t, errors.Join(err, b.Close()))
		same(t, path, fmt.Sprint(v.Path(), ".backup-", report.Entries))
	}
	t.Logf("%d kills fell inside a rewrite; %d backups were finished", interrupted, len(backups))
}

// killAfter kills cmd some time after its first line, and returns the last number that it printed.
func killAfter(t *testing.T, cmd *exec.Cmd, delay time.Duration) (confirmed uint64) {
	t.Helper()
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if confirmed == 0 {
			time.AfterFunc(delay, func() { _ = cmd.Process.Kill() }) // Wait reports a process that was not killed
		}
		confirmed, err = strconv.ParseUint(lines.Text(), 10, 64)
		must(t, err)
	}
	if cmd.Wait() == nil || confirmed == 0 {
		t.Fatal("the child stopped by itself")
	}
	return confirmed
}
