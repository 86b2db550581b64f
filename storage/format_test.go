package storage

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
)

// The files in testdata/format1 were written by the first release, with the real cost of unlocking. They are never to
// be regenerated: every later version must open them. The vault holds what populate(12) writes.
type format1 struct {
	RecoveryCode string            `json:"recovery_code"`
	Report       Report            `json:"report"`
	Contents     map[string]string `json:"contents"`
}

func loadFormat1(t *testing.T, name string) (path string, want format1) {
	t.Helper()
	folder := filepath.Join("testdata", "format1")
	must(t, json.Unmarshal(readFile(t, filepath.Join(folder, "contents.json")), &want))
	unzipped, err := gzip.NewReader(bytes.NewReader(readFile(t, filepath.Join(folder, name+".gz"))))
	must(t, err)
	content, err := io.ReadAll(unzipped)
	path = filepath.Join(t.TempDir(), name)
	must(t, errors.Join(err, os.WriteFile(path, content, fileMode)))
	return path, want
}

func (want format1) check(t *testing.T, v *Vault) {
	t.Helper()
	report, err := v.Verify()
	must(t, err)
	same(t, report, want.Report)
	same(t, mustContents(t, v), want.Contents)
	operators, err := v.Operators()
	must(t, err)
	same(t, operators, []Operator{{adminName, Administrator}, {"agent", Agent}, {"issuer", Issuer}})
	for _, role := range []Role{Agent, Issuer} {
		got, err := v.CheckOperator(string(role), staffPass)
		must(t, err)
		same(t, got, role)
	}
	populate(t, v, 1)
	_, err = v.Verify()
	must(t, err)
}

func TestAVaultOfFormat1OpensWhole(t *testing.T) {
	path, want := loadFormat1(t, "desk.vault")
	v, err := Open(path, adminName, adminPass)
	must(t, err)
	want.check(t, closeLater(t, v))
}

func TestABackupOfFormat1RestoresWhole(t *testing.T) {
	path, want := loadFormat1(t, "desk.backup")
	v, _, err := Restore(Restoration{Backup: path, Path: path + ".restored", User: adminName, Passphrase: "new", RecoveryCode: want.RecoveryCode})
	must(t, err)
	want.check(t, closeLater(t, v))
}
