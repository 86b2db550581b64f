package storage

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

const noSmallDisk = "no small disk here"

// The disk is a tmpfs of 2 MiB, mounted in a namespace that only the child process sees.
func TestAFullDiskLosesNothing(t *testing.T) {
	if folder := os.Getenv(childVault); folder != "" {
		if err := syscall.Mount("tmpfs", folder, "tmpfs", 0, "size=2m"); err != nil {
			t.Fatal(noSmallDisk, err)
		}
		fillTheDisk(t, folder)
		return
	}
	cmd := child(t, t.Name(), t.TempDir())
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:   syscall.CLONE_NEWUSER,
		Unshareflags: syscall.CLONE_NEWNS,
		UidMappings:  []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings:  []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	out, err := cmd.CombinedOutput()
	if cmd.Process == nil || strings.Contains(string(out), noSmallDisk) {
		t.Skipf("cannot mount a small disk: %v %s", err, out)
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

func fillTheDisk(t *testing.T, folder string) {
	t.Helper()
	ballast, path := filepath.Join(folder, "ballast"), filepath.Join(folder, "desk.vault")
	must(t, os.WriteFile(ballast, make([]byte, 1536<<10), fileMode))
	v, _, err := Create(path, adminName, adminPass, Options{Cheap: true})
	must(t, err)
	var confirmed uint64
	for err == nil {
		if _, err = pay(v); err == nil {
			confirmed++
		}
	}
	wantErr(t, err, syscall.ENOSPC)
	_, backedUp := v.Backup(path+".backup", epoch)
	_, _, created := Create(path+".new", adminName, adminPass, Options{Cheap: true})
	for _, err := range []error{backedUp, created, v.Compact(), v.ChangePassphrase(adminPass, "another")} {
		wantErr(t, err, syscall.ENOSPC)
	}

	must(t, os.Remove(ballast))
	onlyFile(t, path)
	n, err := pay(v)
	must(t, errors.Join(err, v.Compact()))
	same(t, n, confirmed+1)
	report, err := reopen(t, v, adminName, adminPass).Verify()
	must(t, err)
	same(t, report.Entries, n)
}
