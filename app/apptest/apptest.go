// Package apptest runs jobs in Samdesk's own tests, on a desk with a fresh
// vault. It is not for other programs.
package apptest

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/history"
	"samdesk/app/issue"
	"samdesk/app/keyring"
	"samdesk/app/product"
	"samdesk/app/readers"
	"samdesk/app/slots"
	"samdesk/domain/apdu"
	"samdesk/storage"
)

// The virtual readers of a desk from [New].
const (
	Card   = "card reader"
	SAM    = "SAM reader"
	Second = "second reader"
	Third  = "third reader"
)

// Passphrase is every operator's.
const Passphrase = "correct horse battery"

// TestKey is the key that blank cards come with.
const TestKey = "404142434445464748494A4B4C4D4E4F"

// patience ends a job that waits for a card that never comes.
const patience = 3 * time.Minute

// Desk is an unlocked desk whose helpers fail the test.
type Desk struct {
	*app.Desk
	// Hub is nil on a desk from [NewOn].
	Hub *readers.Virtual
	// Dir is the test's folder.
	Dir string
	// OnEvent hears the events of running jobs, for example to swap a card.
	OnEvent func(app.Event)
	// Request is the pattern for each job's; Consent starts out as confirmed.
	Request app.Request
	Consent app.Consent

	tb    testing.TB
	mu    sync.Mutex
	shown strings.Builder
}

// New returns an administrator's desk with virtual readers, the modules that
// all systems need, and the given ones.
func New(tb testing.TB, modules ...app.Module) *Desk {
	tb.Helper()
	hub := readers.NewVirtual(Card, SAM, Second, Third)
	d := NewOn(tb, hub, modules...)
	d.Hub = hub
	return d
}

// NewOn is [New] on other readers, such as readers.PCSC().
func NewOn(tb testing.TB, hub readers.Hub, modules ...app.Module) *Desk {
	tb.Helper()
	catalog := append(app.Catalog{}, modules...)
	for _, base := range []app.Module{issue.Module(), product.Module(), keyring.Module(), fleet.Module(), history.Module(), slots.Module()} {
		if _, given := catalog.Job(base.Jobs[0].Command); !given {
			catalog = append(catalog, base)
		}
	}
	d := &Desk{tb: tb, Dir: tb.TempDir(), Request: app.Request{Trace: true}, Consent: app.Consent{Confirmed: true}}
	locked := app.NewDesk(filepath.Join(d.Dir, "test.vault"), hub, catalog)
	locked.VaultOptions = storage.Options{Cheap: true}
	var err error
	d.Desk, _, err = locked.Create("admin", Passphrase)
	d.check(err)
	tb.Cleanup(func() { _, _ = d.Lock(), hub.Close() })
	return d
}

func (d *Desk) check(err error) {
	d.tb.Helper()
	if err != nil {
		d.tb.Fatal(err)
	}
}

// Try runs a job with its irreversible steps confirmed.
func (d *Desk) Try(command string, in app.Values) (app.Result, error) {
	ctx, cancel := context.WithTimeout(d.tb.Context(), patience)
	defer cancel()
	request := d.Request
	request.In, request.Listen = in, d.listen
	job, ok := d.Catalog.Job(command)
	if !ok {
		return app.Result{}, fmt.Errorf("there is no job %q", command)
	}
	run := d.Start(ctx, job, request)
	plan, err := run.Review()
	var result app.Result
	if err == nil {
		d.show(fmt.Sprint(plan.Summary, plan.Facts, plan.Table, plan.Warnings, plan.Irreversible))
		result, err = run.Carry(plan, d.Consent)
		d.show(fmt.Sprint(result.Headline, result.Facts, result.Table, result.Tree, result.Text, string(result.JSON)))
	}
	if err != nil {
		d.show(fmt.Sprint(err, app.Explain(err).Table))
	}
	return result, err
}

// Run is [Desk.Try] for a job that must succeed.
func (d *Desk) Run(command string, in app.Values) app.Result {
	d.tb.Helper()
	result, err := d.Try(command, in)
	if err != nil {
		d.tb.Fatalf("%s: %v %v", command, err, app.Explain(err).Table)
	}
	return result
}

// Fails is [Desk.Try] for a job that must fail with an error, or a table of
// faults, that has all the words.
func (d *Desk) Fails(command string, in app.Values, words ...string) {
	d.tb.Helper()
	_, err := d.Try(command, in)
	if err == nil {
		d.tb.Fatalf("%s succeeded, want an error with %q", command, words)
	}
	text := fmt.Sprint(err, app.Explain(err).Table)
	for _, word := range words {
		if !strings.Contains(strings.ToLower(text), strings.ToLower(word)) {
			d.tb.Fatalf("%s: the error lacks %q: %s", command, word, text)
		}
	}
}

// Plan returns a job's plan without carrying it out.
func (d *Desk) Plan(command string, in app.Values) *app.Plan {
	d.tb.Helper()
	job, ok := d.Catalog.Job(command)
	if !ok {
		d.tb.Fatalf("there is no job %q", command)
	}
	plan, err := d.Start(d.tb.Context(), job, app.Request{In: in}).Review()
	d.check(err)
	return plan
}

func (d *Desk) listen(event app.Event) {
	if event.Kind == app.Traced {
		d.show(event.Trace.String())
	} else {
		d.show(event.Text)
	}
	if d.OnEvent != nil {
		d.OnEvent(event)
	}
}

func (d *Desk) show(text string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.shown.WriteString(text + "\n")
}

// Shown is all that the jobs so far have shown: plans, events, traces, results and errors.
func (d *Desk) Shown() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.shown.String()
}

// History returns all entries, oldest first.
func (d *Desk) History() []app.Entry {
	d.tb.Helper()
	var entries []app.Entry
	d.check(history.Each(d.Desk, history.Query{}, func(entry app.Entry) error {
		entries = append(entries, entry)
		return nil
	}))
	return entries
}

// NeverShown fails the test if a secret is in anything shown, or in history.
// Case and spaces do not hide it.
func (d *Desk) NeverShown(secrets ...string) {
	d.tb.Helper()
	fold := func(text string) string { return strings.ToUpper(strings.ReplaceAll(text, " ", "")) }
	text := d.Shown()
	for _, entry := range d.History() {
		text += fmt.Sprintln(entry.Card, entry.Summary, entry.Details)
	}
	for _, secret := range secrets {
		if strings.Contains(fold(text), fold(secret)) {
			d.tb.Errorf("the secret %s was shown", secret)
		}
	}
}

// ImportKey adds a key given in hex.
func (d *Desk) ImportKey(name, usage, algorithm, value string) {
	d.tb.Helper()
	d.Run("key import", app.Values{"name": name, "usage": usage, "algorithm": algorithm, "value": value})
}

// File writes a file in the test's folder and returns its path.
func (d *Desk) File(name, content string) string {
	d.tb.Helper()
	path := filepath.Join(d.Dir, name)
	d.check(os.WriteFile(path, []byte(content), 0o600))
	return path
}

// Insert puts a card into a virtual reader.
func (d *Desk) Insert(reader string, card apdu.Card) {
	d.tb.Helper()
	d.check(d.Hub.Insert(reader, card))
}

// Restart closes the vault and opens it again, as a new program would.
func (d *Desk) Restart() {
	d.tb.Helper()
	d.Login(d.User)
}

// Login is [Desk.Restart] as another operator.
func (d *Desk) Login(user string) {
	d.tb.Helper()
	d.check(d.Lock())
	unlocked, err := d.Unlock(user, Passphrase)
	d.check(err)
	d.Desk = unlocked
}

// Become adds an operator named after the role, and logs in as them.
func (d *Desk) Become(role app.Role) {
	d.tb.Helper()
	d.check(d.Vault.AddOperator(string(role), Passphrase, role))
	d.Login(string(role))
}

// Decode reads a result's JSON.
func Decode[T any](tb testing.TB, result app.Result) (value T) {
	tb.Helper()
	if err := json.Unmarshal(result.JSON, &value); err != nil {
		tb.Fatalf("the result's JSON %q: %v", result.JSON, err)
	}
	return value
}
