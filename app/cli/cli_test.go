package cli

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"samdesk/app"
	"samdesk/app/catalog"
	"samdesk/app/training"
	"samdesk/domain/testkit"
)

var program = Program{Version: "test", Catalog: catalog.All(), Window: func(desk *app.Desk, tray *training.Tray) error {
	_, err := fmt.Printf("window: locked %v, tray %v, %s\n", desk.Vault == nil, tray != nil, desk.VaultPath)
	return err
}}

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"samdesk": func() { os.Exit(program.Main(os.Args[1:])) }})
}

// exits is the script command `exits CODE ARGS…`, which runs samdesk.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	if err := ts.Exec("samdesk", args[1:]...); err != nil {
		code = -1
		if exit, ok := err.(*exec.ExitError); ok { //nolint:errorlint // Exec returns it unwrapped.
			code = exit.ExitCode()
		}
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

func scriptParams(dir string) testscript.Params {
	return testscript.Params{
		Dir:  dir,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits},
		Setup: func(env *testscript.Env) error {
			passphrase := filepath.Join(env.WorkDir, "passphrase")
			env.Setenv("HOME", env.WorkDir)
			env.Setenv("SAMDESK_VAULT", filepath.Join(env.WorkDir, "desk.vault"))
			env.Setenv("SAMDESK_PASSPHRASE_FILE", passphrase)
			return os.WriteFile(passphrase, []byte("correct horse battery\n"), 0o600)
		},
	}
}

func TestScripts(t *testing.T) { testscript.Run(t, scriptParams("testdata")) }

// words splits an example as a shell would, up to its first redirection.
func words(line string) []string {
	_, line, _ = strings.Cut(line, "samdesk ")
	var all []string
	for i, part := range strings.Split(line, `"`) {
		if i%2 == 1 {
			all = append(all, part)
			continue
		}
		end := strings.IndexAny(part, "<>|")
		if end >= 0 {
			return append(all, strings.Fields(part[:end])...)
		}
		all = append(all, strings.Fields(part)...)
	}
	return all
}

func newSession() *session {
	s := &session{Program: program}
	s.completeCatalog()
	return s
}

func TestEveryExampleParses(t *testing.T) {
	for _, job := range newSession().Catalog.Jobs() {
		s := newSession()
		command, rest := splitCommand(s.Catalog.Jobs(), words(job.Example))
		values, err := s.parse(job, rest)
		if err == nil {
			err = checkGiven(app.NewDesk("", nil, s.Catalog), job, values)
		}
		if err != nil || command != job.Command {
			t.Errorf("%s is read as %q: %v", job.Example, command, err)
		}
	}
}

func TestCommandReferenceIsCurrent(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", "commands.md"))
	if err != nil || string(page) != newSession().markdown() {
		t.Errorf("docs/commands.md is out of date; run `make docs` (%v)", err)
	}
}
