package app_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/domain/apdu"
	"samdesk/storage"
)

// deskWith returns a desk that has the job, as the command "test".
func deskWith(t *testing.T, job app.Job) *apptest.Desk {
	t.Helper()
	job.Command = "test"
	return apptest.New(t, app.Module{Name: "test", Jobs: []app.Job{job}})
}

// planning returns a job with that plan, and the count of its runs.
func planning(plan app.Plan) (app.Job, *int) {
	runs := new(int)
	plan.Do = func() (app.Result, error) {
		*runs++
		return app.Result{}, nil
	}
	return app.Job{Plan: func(*app.Run) (*app.Plan, error) {
		fresh := plan
		return &fresh, nil
	}}, runs
}

func TestRolesAndConfirmationsAreEnforced(t *testing.T) {
	job, runs := planning(app.Plan{Irreversible: []app.Irreversible{{What: "The fuse is blown."}}})
	job.Roles = app.Issuers
	d := deskWith(t, job)
	d.Run("test", nil)
	d.Consent.Confirmed = false
	if _, err := d.Try("test", nil); !errors.Is(err, app.ErrUnconfirmed) {
		t.Errorf("unconfirmed: %v", err)
	}
	d.Consent.Confirmed = true
	d.Become(app.Agent)
	if _, err := d.Try("test", nil); !errors.Is(err, app.ErrForbidden) || *runs != 1 {
		t.Errorf("as an agent: %v, after %d runs", err, *runs)
	}
}

func TestSecondAdministrator(t *testing.T) {
	job, runs := planning(app.Plan{Sensitive: true})
	d := deskWith(t, job)
	d.Run("test", nil)
	err := errors.Join(
		d.Vault.AddOperator("bea", apptest.Passphrase, app.Administrator),
		d.Vault.AddOperator("ivo", apptest.Passphrase, app.Issuer),
		d.Vault.Update(func(tx *storage.Tx) error { return app.SetPolicy(tx, app.Policy{SecondAdministrator: true}) }),
	)
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"", "admin", " ADMIN", "admİn", "ivo", "nobody"} {
		d.Consent = app.Consent{SecondAdministrator: name, SecondPassphrase: apptest.Passphrase}
		d.Fails("test", nil, "second administrator")
	}
	if _, err := d.Plan("test", nil).Do(); err == nil {
		t.Error("the plan was carried out without consent")
	}
	d.Consent = app.Consent{SecondAdministrator: "bea", SecondPassphrase: "wrong"}
	d.Fails("test", nil, "passphrase")
	d.Consent.SecondPassphrase = apptest.Passphrase
	if d.Run("test", nil); *runs != 2 {
		t.Errorf("the job ran %d times", *runs)
	}
}

func TestAssumptionIsWarnedOfUntilFirstUsed(t *testing.T) {
	job, _ := planning(app.Plan{Assumes: []app.Assumption{{ID: "mac", Text: "the MAC is a retail MAC"}}})
	d := deskWith(t, job)
	for range 2 {
		if warnings := d.Plan("test", nil).Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], "retail MAC") {
			t.Fatalf("before use: %q", warnings)
		}
	}
	d.Run("test", nil)
	if warnings := d.Plan("test", nil).Warnings; len(warnings) > 0 {
		t.Errorf("after use: %q", warnings)
	}
}

func TestFailuresAreCountedAcrossRestarts(t *testing.T) {
	var answer error
	tries := 0
	d := deskWith(t, app.Job{Do: func(r *app.Run) (app.Result, error) {
		return app.Result{}, r.Authenticate(app.Guard{Card: "card 1", Secret: "key"}, func() error {
			tries++
			return answer
		})
	}})
	answer = apdu.ErrRemoved
	d.Fails("test", nil, "removed")
	answer = apdu.AuthFailed
	d.Fails("test", nil, "card 1 did not accept the key", "count: 2")
	d.Restart()
	d.Fails("test", nil, "count: 1")
	if _, err := d.Try("test", nil); !errors.Is(err, app.ErrLastTry) || tries != 3 {
		t.Fatalf("the last try: %v, after %d tries", err, tries)
	}
	answer, d.Request.LastTry = nil, true
	d.Run("test", nil)
	answer, d.Request.LastTry = apdu.Status(0x63C7), false
	d.Fails("test", nil, "Tries left: 7")
}

func TestFieldsAreChecked(t *testing.T) {
	var got app.Values
	d := deskWith(t, app.Job{
		Steps: app.Ask("Step",
			app.Field{Name: "mode", Label: "Mode", Kind: app.OneOf, Default: "a", Choices: app.Fixed(app.Choice{Value: "a"}, app.Choice{Value: "b"})},
			app.Field{Name: "n", Label: "N", Kind: app.Number, Min: 1, Max: 9, When: app.Is("mode", "b")},
			app.Field{Name: "note", Label: "Note", Optional: true},
		),
		Do: func(r *app.Run) (app.Result, error) {
			got = r.In
			return app.Result{}, nil
		},
	})
	if d.Run("test", app.Values{"n": "x", "note": " hi "}); fmt.Sprint(got) != "map[mode:a note:hi]" {
		t.Errorf("values = %v", got)
	}
	d.Fails("test", app.Values{"mode": "c"}, `"c" is not one of: a, b`)
	d.Fails("test", app.Values{"mode": "b"}, "N: this is required")
	d.Fails("test", app.Values{"mode": "b", "n": "10"}, "from 1 to 9")
	d.Fails("test", app.Values{"note": "a\x1b[2J"}, "plain text")
}

func TestOutputFilesLoseNothing(t *testing.T) {
	var failure error
	d := deskWith(t, app.Job{
		Steps: app.Ask("Files", app.Field{Name: "in", Label: "List", Kind: app.InputFile}, app.Field{Name: "out", Kind: app.OutputFile}),
		Do: func(r *app.Run) (app.Result, error) {
			return app.Result{}, r.WriteFile(r.In["out"], func(w io.Writer) error {
				_, err := io.WriteString(w, "new")
				return errors.Join(err, failure)
			})
		},
	})
	in, out, link := d.File("in", "list"), d.File("out", "old"), filepath.Join(d.Dir, "link")
	if err := os.Symlink(d.VaultPath, link); err != nil {
		t.Fatal(err)
	}
	d.Fails("test", app.Values{"in": in, "out": link}, "is the vault")
	d.Fails("test", app.Values{"in": in, "out": in}, "also given as")
	values := app.Values{"in": in, "out": out}
	if plan := d.Plan("test", values); len(plan.Irreversible) != 1 {
		t.Errorf("replacing a file is not confirmed: %+v", plan)
	}
	failure = errors.New("disk full")
	d.Fails("test", values, "disk full")
	leftovers, _ := filepath.Glob(filepath.Join(d.Dir, ".samdesk-*"))
	if content, _ := os.ReadFile(out); string(content) != "old" || len(leftovers) > 0 {
		t.Errorf("after a failure the file holds %q, beside %v", content, leftovers)
	}
	failure = nil
	d.Run("test", values)
	if content, _ := os.ReadFile(out); string(content) != "new" {
		t.Errorf("the file holds %q", content)
	}
}

func TestExplanationOrder(t *testing.T) {
	inner := &app.Problem{What: "the key was refused", Advice: "check the key", Err: fmt.Errorf("authenticate: %w", apdu.AuthFailed)}
	err := &app.Problem{What: "Row 2 was not issued", Card: app.Unchanged, Err: fmt.Errorf("open the channel: %w", inner)}
	want := "Row 2 was not issued. Open the channel. The key was refused. Authenticate: the card refused the authentication. " +
		"The card was not changed. Check the key. Status word 6300."
	if err.Error() != want || errors.Is(err, app.ErrInDoubt) || !errors.Is(&app.Problem{Card: app.MaybeChanged}, app.ErrInDoubt) {
		t.Errorf("got %s", err)
	}
}

func TestTrainingAndRealVaultsStayApart(t *testing.T) {
	for _, training := range []bool{false, true} {
		desk := app.NewDesk(filepath.Join(t.TempDir(), "new", "vault"), nil, nil)
		desk.Training, desk.VaultOptions.Cheap = training, true
		created, _, err := desk.Create("admin", apptest.Passphrase)
		if err != nil || created.Lock() != nil {
			t.Fatal(err)
		}
		desk.Training = !training
		if _, err := desk.Unlock("admin", apptest.Passphrase); err == nil || !strings.Contains(err.Error(), "--training") {
			t.Errorf("training %v, opened as the other: %v", training, err)
		}
	}
}
