package wholedesk

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"samdesk/app"
	"samdesk/app/catalog"
	"samdesk/app/keyring"
	"samdesk/domain/testkit"
	"samdesk/storage"
)

const firstPAN = "9999010000000011"

// A spy keeps all that jobs show: plans, events, traces, results and errors.
type spy struct {
	mu    sync.Mutex
	shown bytes.Buffer
}

func (s *spy) note(text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shown.WriteString(text + "\n")
}

func (s *spy) failed(err error) {
	if err != nil {
		s.note(fmt.Sprint(err, app.Explain(err).Table))
	}
}

func (s *spy) ended(result app.Result, err error) (app.Result, error) {
	s.note(fmt.Sprint(result.Headline, result.Facts, result.Table, result.Tree, result.Text, string(result.JSON)))
	if result.Stream != nil {
		var streamed strings.Builder
		s.failed(result.Stream(&streamed, true))
		s.note(streamed.String())
	}
	s.failed(err)
	return result, err
}

func (s *spy) on(job app.Job) app.Job {
	plain := job
	job.Do, job.Plan = nil, func(r *app.Run) (plan *app.Plan, err error) {
		r.Trace, r.Listen = true, func(e app.Event) { s.note(e.Text + e.Trace.String()) }
		plan = &app.Plan{Do: func() (app.Result, error) { return plain.Do(r) }}
		if plain.Plan != nil {
			if plan, err = plain.Plan(r); err != nil {
				s.failed(err)
				return nil, err
			}
		}
		s.note(fmt.Sprint(plan.Summary, plan.Facts, plan.Table, plan.Warnings, plan.Irreversible))
		do := plan.Do
		plan.Do = func() (app.Result, error) { return s.ended(do()) }
		return plan, nil
	}
	return job
}

// secrets are the start of every key in the vault, and what was typed in.
func (d *desk) secrets() map[string][]byte {
	d.t.Helper()
	all := map[string][]byte{"component 1": testkit.Bytes(component1)[:8], "component 2": testkit.Bytes(component2)[:8]}
	for _, typed := range []string{secondPassphrase, wrongPIN, bankAccount, firstPAN, "9999010000001019"} {
		all[typed] = []byte(typed)
	}
	list, err := keyring.List(d.Desk)
	must(d.t, err)
	for _, key := range list {
		if key.State != keyring.Destroyed {
			secret, _, err := keyring.OpenSecret(d.Desk, key.Name, key.Usage, key.Generation)
			must(d.t, err)
			all[fmt.Sprint("key ", key.Name, " ", key.Generation)] = secret.Bytes()[:8]
		}
	}
	return all
}

// leaks finds secrets as they are, in hex of any case and spacing, in base64 and as Go prints bytes.
func leaks(text []byte, secrets map[string][]byte) (found []string) {
	folded := strings.ToLower(strings.ReplaceAll(string(text), " ", ""))
	for _, name := range slices.Sorted(maps.Keys(secrets)) {
		secret := secrets[name]
		exact := [][]byte{secret, base64.StdEncoding.AppendEncode(nil, secret[:6]), []byte(strings.Trim(fmt.Sprintf("%d", secret), "[]"))}
		if strings.Contains(folded, hex.EncodeToString(secret)) || slices.ContainsFunc(exact, func(form []byte) bool { return bytes.Contains(text, form) }) {
			found = append(found, name)
		}
	}
	return found
}

func TestNoSecretIsShownOrWrittenInClear(t *testing.T) {
	var s spy
	modules := catalog.All()
	for _, module := range modules {
		for i, job := range module.Jobs {
			module.Jobs[i] = s.on(job)
		}
	}
	d := open(t, modules, storage.Options{Cheap: true})
	d.work()
	for _, listing := range append(listings(), []string{"history"}, []string{"key rotations"}) {
		d.run(listing[0], listing[1:]...)
	}

	secrets := d.secrets()
	outputs := map[string][]byte{"what the jobs showed": s.shown.Bytes(), "the vault's file": readFile(t, d.VaultPath)}
	files, err := os.ReadDir(d.out)
	must(t, err)
	for _, file := range files {
		outputs[file.Name()] = readFile(t, d.file(file.Name()))
	}
	for name, output := range outputs {
		// A batch file encrypts its keys and PINs, and has the card data as the cards will.
		found := slices.DeleteFunc(leaks(output, secrets), func(secret string) bool { return name == "staff.cps" && secret == firstPAN })
		if len(found) > 0 {
			t.Errorf("%s has %q", name, found)
		}
	}

	if !bytes.Contains(s.shown.Bytes(), []byte("STORE DATA")) || len(files) < 8 {
		t.Errorf("no trace was seen, or only %d files", len(files))
	}
	key, _, err := keyring.OpenSecret(d.Desk, "imk-ac", keyring.IMKAC, keyring.Current)
	must(t, err)
	asJSON, err := json.Marshal(key.Bytes())
	must(t, err)
	for _, planted := range []string{fmt.Sprintf("% X", key.Bytes()), fmt.Sprintf("%d", key.Bytes()), string(key.Bytes()), string(asJSON)} {
		if !slices.Contains(leaks([]byte(planted), secrets), "key imk-ac 1") {
			t.Errorf("a key shown as %q would not be found", planted)
		}
	}
}
