package vault

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/apptest"
)

func (d *desk) write(command, name string, in app.Values) signedFile {
	d.t.Helper()
	values := app.Values{"file": d.path(name)}
	for name, value := range in {
		values[name] = value
	}
	return apptest.Decode[signedFile](d.t, d.Run(command, values))
}

func TestACheckpointExposesARollback(t *testing.T) {
	d := newDesk(t)
	d.addKey("first")
	d.Restart()
	older := readFile(t, d.VaultPath)
	against := app.Values{"checkpoint": d.write("audit checkpoint", "a.checkpoint", nil).File}
	d.addKey("second")
	d.Run("vault rekey", nil)
	d.Run("vault verify", against)
	newDesk(t).Fails("vault verify", against, "is from desk")

	d.lockAt(d.VaultPath)
	must(t, os.WriteFile(d.VaultPath, older, 0o600))
	d.Login("admin")
	d.Run("vault verify", nil)
	d.Fails("vault verify", against, "rolled back", "ends at entry 2")
	d.addKey("padding")
	d.addKey("more-padding")
	d.Fails("vault verify", against, "rolled back", "entry 3 is not the one")

	d.pass(time.Hour)
	d.lockAt(d.path("restored.vault"))
	d.Run("vault restore", app.Values{"file": d.File("older", string(older)), "passphrase": apptest.Passphrase})
	d.Login("admin")
	d.Fails("vault verify", against, "restored from a backup on")
}

func TestAnExportIsCheckedWithoutTheVault(t *testing.T) {
	d := newDesk(t)
	d.addKey("kmc")
	must(t, d.Record(app.Entry{Kind: "note", Summary: "<b> & \"é\"\n\u2028\xff"}))
	whole := d.write("audit export", "whole.history", nil)
	d.addKey("later")
	rest := d.write("audit export", "rest.history", app.Values{"after": fmt.Sprint(whole.Head.Seq)})
	d.Fails("audit export", app.Values{"file": d.path("x"), "after": "99"}, "no entry 99")
	d.Run("vault verify", app.Values{"checkpoint": whole.File})
	stranger := newDesk(t).write("audit export", "stranger.history", nil)

	d.lockAt(d.path("no vault"))
	for _, file := range []signedFile{whole, rest} {
		checked := d.Run("audit check", app.Values{"file": file.File, "signer": strings.ToLower(whole.Fingerprint)})
		same(t, apptest.Decode[signedFile](t, checked).Head, file.Head)
		same(t, bytes.Contains(bytes.ToUpper(readFile(t, file.File)), []byte(apptest.TestKey)), false)
	}
	same(t, []uint64{whole.Head.Seq, rest.After, rest.Head.Seq}, []uint64{4, 4, 6})
	same(t, strings.Contains(d.Shown(), "Anyone can sign"), false)
	d.Run("audit check", app.Values{"file": stranger.File})
	says(t, d.Shown(), "Anyone can sign")
	d.Fails("audit check", app.Values{"file": stranger.File, "signer": whole.Fingerprint}, "signed by desk "+stranger.Fingerprint)
	d.Fails("audit check", app.Values{"file": d.File("list.csv", "pan,name\n")}, "not a signed history")
	d.Fails("audit check", app.Values{"file": d.File("newer", `{"samdesk":"history","format":2}`)}, "format 2")
}

// This is the recipe that docs/vault.md gives for other tools, and shares no code with readSigned.
func TestTheDocumentedCheckWorks(t *testing.T) {
	content := readFile(t, newDesk(t).write("audit export", "a.history", nil).File)
	lines := slices.Collect(bytes.Lines(content))
	last := lines[len(lines)-1]
	var fields struct{ Signer, Signature []byte }
	must(t, json.Unmarshal(lines[0], &fields))
	must(t, json.Unmarshal(last, &fields))
	sum := sha256.Sum256(bytes.TrimSuffix(content, last))
	same(t, ed25519.Verify(fields.Signer, append([]byte("samdesk signed file\n"), sum[:]...), fields.Signature), true)
}

func accepted(content []byte) bool {
	_, err := parseSigned(bytes.NewReader(content), nil, []purpose{historyFile})
	return err == nil
}

func TestAnyChangeToAnExportIsFound(t *testing.T) {
	d := newDesk(t)
	d.addKey("kmc")
	content := readFile(t, d.write("audit export", "a.history", nil).File)
	same(t, accepted(content), true)
	// Only the very last line end carries nothing.
	for i := range len(content) - 1 {
		flipped := bytes.Clone(content)
		flipped[i] ^= 1 << (i % 8)
		if accepted(flipped) || accepted(content[:i]) {
			t.Fatalf("a flip or a cut at byte %d was accepted", i)
		}
	}
	lines := slices.Collect(bytes.Lines(content))
	for name, order := range map[string][]int{"removed": {0, 1, 3, 4}, "reordered": {0, 2, 1, 3, 4}, "repeated": {0, 1, 1, 2, 3, 4}, "appended": {0, 1, 2, 3, 4, 3}} {
		var changed []byte
		for _, i := range order {
			changed = append(changed, lines[i]...)
		}
		if accepted(changed) {
			t.Errorf("a line was %s, and the file accepted", name)
		}
	}
	same(t, accepted(slices.Concat(lines[0], bytes.Repeat([]byte(" "), maxLine+1))), false)
}

func FuzzSignedFile(f *testing.F) {
	d := apptest.New(f, Module())
	path := d.Dir + "/seed.history"
	d.Run("audit export", app.Values{"file": path})
	f.Add(readFile(f, path))
	f.Fuzz(func(t *testing.T, content []byte) {
		if accepted(content) && !bytes.Contains(content, []byte(`"Signed an export of the history"`)) {
			t.Fatal("accepted a file that no desk signed")
		}
	})
}
