// Package cli is the command line. Its commands, flags, help, completion and
// manual page are all generated from the catalog's jobs.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/app/training"
)

// The exit codes.
const (
	exitDone    = 0
	exitFailed  = 1
	exitUsage   = 2
	exitInDoubt = 3
)

// Program is what the command line is wired to.
type Program struct {
	Version string
	Catalog app.Catalog
	// Window opens the window on a locked desk, or on the training desk with its tray.
	Window func(desk *app.Desk, tray *training.Tray) error
}

// session is one invocation.
type session struct {
	Program
	global         globalFlags
	stdin          *os.File
	stdout, stderr io.Writer
	terminal       terminal
	// piped is standard input, where a job takes all of it.
	piped string
	// advanced says that the job has counted something as done.
	advanced bool
}

// Main runs the program with its arguments and returns the exit code.
func (p Program) Main(args []string) int {
	s := &session{Program: p, stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}
	s.terminal = newTerminal(s.stdin, s.stderr)
	s.completeCatalog()
	err := s.dispatch(args)
	if err != nil {
		s.printError(err)
	}
	return exitCode(err)
}

// completeCatalog adds the commands that only the command line has.
func (s *session) completeCatalog() {
	s.Catalog = slices.Concat(s.Catalog, app.Catalog{training.Module(nil), s.ownModule()})
}

// usageError is a command line that cannot be understood.
type usageError struct {
	command string
	err     error
}

func (e *usageError) Error() string { return e.err.Error() }
func (e *usageError) Unwrap() error { return e.err }

func exitCode(err error) int {
	var usage *usageError
	switch {
	case err == nil:
		return exitDone
	case errors.Is(err, app.ErrInDoubt):
		return exitInDoubt
	case errors.As(err, &usage):
		return exitUsage
	}
	return exitFailed
}

func (s *session) dispatch(args []string) error {
	if len(args) > 0 && args[0] == completeCommand {
		return s.complete(args[1:])
	}
	words, rest := splitCommand(s.Catalog.Jobs(), args)
	job, found := s.Catalog.Job(words)
	if slices.Contains(rest, "--help") || slices.Contains(rest, "-h") {
		return s.help(words)
	}
	if !found && words != "" {
		return &usageError{words, fmt.Errorf("%q needs one of: %s", words, subcommands(s.Catalog.Jobs(), words))}
	}
	values, err := s.parse(job, rest)
	switch {
	case err != nil:
		return &usageError{words, err}
	case s.global.Version && s.global.JSON:
		return s.printResult(app.Result{JSON: app.JSON(map[string]string{"version": s.Version})})
	case s.global.Version:
		_, err := fmt.Fprintln(s.stdout, "samdesk", s.Version)
		return err
	case !found:
		return s.openWindow()
	}
	return s.runJob(job, values)
}

func (s *session) openWindow() error {
	desk, tray, err := s.openDesk()
	if err != nil {
		return err
	}
	defer closeDesk(desk)
	desk.StaysOpen = true
	return s.Window(desk, tray)
}

// openDesk returns the training desk, unlocked, or the real one, locked.
func (s *session) openDesk() (*app.Desk, *training.Tray, error) {
	if s.global.Training {
		folder, err := training.Folder()
		if err != nil {
			return nil, nil, err
		}
		return training.Open(folder, s.Catalog, training.Options{User: s.global.User, Fresh: s.global.Fresh, Progress: s.say})
	}
	path := orEnv(s.global.Vault, "SAMDESK_VAULT")
	if path == "" {
		// A command that needs no vault runs without a home folder too.
		if folder, err := app.DataFolder(); err == nil {
			path = filepath.Join(folder, "samdesk.vault")
		}
	}
	desk := app.NewDesk(path, readers.PCSC(), s.Catalog)
	if user := orEnv(s.global.User, "SAMDESK_USER"); user != "" {
		desk.User = user
	}
	return desk, nil, nil
}

// closeDesk has nothing to report: every write was durable when it returned.
func closeDesk(desk *app.Desk) { _, _ = desk.Lock(), desk.Readers.Close() }

func orEnv(value, variable string) string {
	if value != "" {
		return value
	}
	return os.Getenv(variable)
}

func (s *session) runJob(job app.Job, values app.Values) error {
	desk, _, err := s.openDesk()
	if err != nil {
		return err
	}
	defer func() { closeDesk(desk) }()
	// The training desk has a tray of its own behind some jobs.
	job, _ = desk.Catalog.Job(job.Command)
	if err := checkGiven(desk, job, values); err != nil {
		return blame(job, err)
	}
	if err := s.drainPipe(job); err != nil {
		return err
	}
	if desk.Vault == nil && !job.NoVault {
		unlocked, err := s.unlock(desk)
		if err != nil {
			return err
		}
		desk = unlocked
	}
	if err := desk.Permit(job); err != nil {
		return err
	}
	if err := s.readSecrets(desk, job, values); err != nil {
		return blame(job, err)
	}
	request := app.Request{In: values, Listen: s.listen, Trace: s.global.Trace, Attended: s.terminal.present, LastTry: s.global.LastTry}
	result, err := s.perform(desk, job, request)
	// A batch that has issued cards is not started again, which would double its --count.
	if errors.Is(err, app.ErrLastTry) && s.terminal.present && !s.advanced {
		s.say(app.Explain(err).What)
		if request.LastTry = s.terminal.confirm("Spend the last try?"); request.LastTry {
			result, err = s.perform(desk, job, request)
		}
	}
	if err == nil && result.Cancelled {
		err = context.Canceled
	}
	if err == nil || result.Headline != "" {
		err = errors.Join(err, s.printResult(result))
	}
	return blame(job, err)
}

func (s *session) unlock(desk *app.Desk) (*app.Desk, error) {
	passphrase := ""
	if desk.HasVault() {
		var err error
		if passphrase, err = s.passphrase("Passphrase of "+desk.User, false); err != nil {
			return nil, err
		}
	}
	return desk.Unlock(desk.User, passphrase)
}

func (s *session) perform(desk *app.Desk, job app.Job, request app.Request) (app.Result, error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	run := desk.Start(ctx, job, request)
	plan, err := run.Review()
	if err != nil {
		return app.Result{}, err
	}
	consent, err := s.review(job, plan)
	if err != nil {
		return app.Result{}, err
	}
	defer cancelOnSignals(cancel)()
	return run.Carry(plan, consent)
}
