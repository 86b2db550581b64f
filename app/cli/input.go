package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"golang.org/x/term"

	"samdesk/app"
	"samdesk/app/internal/textfile"
)

// maxSecretFile is more than any field takes, so that the field refuses it.
const maxSecretFile = 1 << 20

// terminal asks the operator. Without one nothing prompts.
type terminal struct {
	present bool
	in      *os.File
	lines   *bufio.Reader
	out     io.Writer
}

func newTerminal(in *os.File, out io.Writer) terminal {
	return terminal{present: term.IsTerminal(int(in.Fd())), in: in, lines: bufio.NewReader(in), out: out}
}

func (t terminal) ask(question string) string {
	_, _ = fmt.Fprint(t.out, question+" ")
	// A closed input is an empty answer, which confirms nothing.
	line, _ := t.lines.ReadString('\n')
	return strings.TrimSpace(line)
}

func (t terminal) confirm(question string) bool {
	return slices.Contains([]string{"y", "yes"}, strings.ToLower(t.ask(question+" [y/N]")))
}

func (t terminal) askSecret(label string, repeat bool) (string, error) {
	_, _ = fmt.Fprint(t.out, label+": ")
	secret, err := readUnseen(t.in)
	_, _ = fmt.Fprintln(t.out)
	if err != nil || !repeat {
		return secret, err
	}
	again, err := t.askSecret("Once more", false)
	if err == nil && again != secret {
		err = errors.New("the two entries differ")
	}
	return again, err
}

// readSecret reads a file, or with "-" standard input, without its last line end.
func (s *session) readSecret(path string) (string, error) {
	source := s.stdin
	if path != "-" {
		file, err := os.Open(path)
		if errors.Is(err, os.ErrNotExist) && !strings.ContainsAny(path, `./\`) {
			// What was given may be the secret itself.
			return "", errors.New("there is no such file: give the name of a file that holds the secret")
		}
		if err != nil {
			return "", err
		}
		defer func() { _ = file.Close() }()
		source = file
	}
	raw, err := io.ReadAll(io.LimitReader(source, maxSecretFile))
	if err != nil {
		return "", err
	}
	text, err := textfile.Unicode(raw)
	if err != nil {
		return "", fmt.Errorf("%s, %w", path, err)
	}
	return strings.TrimSuffix(text, "\n"), nil
}

func (s *session) passphrase(label string, repeat bool) (string, error) {
	if path := orEnv(s.global.PassphraseFile, "SAMDESK_PASSPHRASE_FILE"); path != "" {
		passphrase, err := s.readSecret(path)
		if err != nil {
			return "", fmt.Errorf("read the passphrase: %w", err)
		}
		return passphrase, nil
	}
	if !s.terminal.present {
		return "", &usageError{err: errors.New("there is no terminal to ask for the passphrase: give --passphrase-file, or set SAMDESK_PASSPHRASE_FILE")}
	}
	return s.terminal.askSecret(label, repeat)
}

// drainPipe reads standard input before the vault is opened, since the command
// at the pipe's other end may need the same vault.
func (s *session) drainPipe(job app.Job) (err error) {
	if !s.terminal.present && slices.ContainsFunc(job.Fields(), func(f app.Field) bool { return f.Stdin }) {
		s.piped, err = s.readSecret("-")
	}
	return err
}

// readSecrets replaces each secret's file name with the secret.
func (s *session) readSecrets(desk *app.Desk, job app.Job, values app.Values) error {
	for _, field := range job.Fields() {
		if values[field.Name] == "" && field.Kind != app.OutputFile && !field.IsSecret() {
			values[field.Name] = field.Initial(desk)
		}
	}
	for _, field := range job.Fields() {
		if !field.IsSecret() || !field.Shown(desk, values) {
			continue
		}
		secret, err := s.secretFor(field, values)
		if err != nil {
			return &app.FieldError{Field: field, Err: err}
		}
		values[field.Name] = secret
		if s.terminal.present && secret != "" && field.Hint != nil && field.Validate(desk, values) == nil {
			s.say(field.Hint(secret, values))
		}
	}
	return nil
}

func (s *session) secretFor(field app.Field, values app.Values) (string, error) {
	switch {
	case field.Kind == app.Passphrase:
		return s.passphrase(field.Label, field.Repeat)
	case values[field.Name] != "":
		return s.readSecret(values[field.Name])
	case field.Stdin && !s.terminal.present:
		return s.piped, nil
	case field.Stdin:
		return s.askLines(field)
	case s.terminal.present && field.Optional:
		return s.terminal.askSecret(field.Label+" (Enter for none)", field.Repeat)
	case s.terminal.present:
		return s.terminal.askSecret(field.Label, field.Repeat)
	}
	return "", nil
}

func (s *session) askLines(field app.Field) (string, error) {
	s.say(field.Help + " Nothing is shown as you type; an empty line ends it.")
	var lines []string
	for {
		line, err := s.terminal.askSecret(fmt.Sprintf("Line %d", len(lines)+1), false)
		if err != nil && !errors.Is(err, io.EOF) {
			return "", err
		}
		if line == "" {
			return strings.Join(lines, "\n"), nil
		}
		lines = append(lines, line)
	}
}

// review shows a plan as far as it needs an answer, and gets the consent.
func (s *session) review(job app.Job, plan *app.Plan) (app.Consent, error) {
	asks := s.terminal.present && !s.global.Yes && len(plan.Irreversible) > 0
	if asks {
		s.say(plan.Summary)
		writeFacts(s.stderr, plan.Facts)
	}
	for _, warning := range plan.Warnings {
		s.say("Warning: " + warning)
	}
	for _, step := range plan.Irreversible {
		switch {
		case asks && !s.terminal.confirm("This cannot be undone: "+step.What+" Go on?"):
			return app.Consent{}, &app.Problem{Err: app.ErrUnconfirmed, Advice: "Nothing was changed."}
		case !asks && !s.global.Yes && !step.Implied:
			return app.Consent{}, &usageError{job.Command, fmt.Errorf("this cannot be undone, so it needs --yes: %s", step.What)}
		}
	}
	if !plan.NeedsSecondAdministrator() {
		return app.Consent{Confirmed: true}, nil
	}
	return s.secondAdministrator()
}

func (s *session) secondAdministrator() (consent app.Consent, err error) {
	consent = app.Consent{Confirmed: true, SecondAdministrator: s.global.SecondUser}
	if consent.SecondAdministrator == "" && s.terminal.present {
		consent.SecondAdministrator = s.terminal.ask("Second administrator:")
	}
	if s.global.SecondPassphraseFile != "" {
		consent.SecondPassphrase, err = s.readSecret(s.global.SecondPassphraseFile)
	} else if s.terminal.present {
		consent.SecondPassphrase, err = s.terminal.askSecret("Passphrase of "+consent.SecondAdministrator, false)
	}
	return consent, err
}
