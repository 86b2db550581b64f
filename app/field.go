package app

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// FieldKind decides a field's widget, its flag, and the checks it gets.
type FieldKind int

// The kinds of field.
const (
	// Text is one line.
	Text FieldKind = iota
	// Number is a whole number from Min to Max.
	Number
	// Switch is a check box, and a flag without a value.
	Switch
	// OneOf is one of Choices.
	OneOf
	// Secret is typed unseen. It is never an argument: the command line takes
	// it from --NAME-file or a prompt, or with Stdin from standard input.
	Secret
	// Passphrase is the operator's own, for a job that creates or opens a
	// vault itself. The command line takes it from --passphrase-file or a prompt.
	Passphrase
	// CardReader and SAMReader name a reader. They default to the slot that
	// the settings assign, never to whichever comes first.
	CardReader
	SAMReader
	// InputFile is a file to read or, if there are Choices, also one of them.
	InputFile
	// OutputFile is a file to write. It is never the vault or an input, and
	// replacing one is an irreversible step.
	OutputFile
	// Folder is an existing folder.
	Folder
)

// Limits on what a field takes, in bytes.
const (
	maxText   = 4096
	maxSecret = 64 << 10
)

// Field is one question. Its functions must be quick and must not touch a
// card, since the window calls them as the operator types.
type Field struct {
	// Name is the flag without its dashes, and the key in [Values].
	Name string
	// Label is a few words; Help is one sentence.
	Label, Help string
	Kind        FieldKind
	// Default is the value when none is given. For an OutputFile it is only
	// the name that the window proposes.
	Default  string
	Optional bool
	// Positional makes it an argument instead of a flag.
	Positional bool
	// Multiple takes several values, which [Values.List] returns.
	Multiple bool
	// Stdin makes a Secret all of standard input, which may be several lines.
	Stdin bool
	// Repeat has a new Secret or Passphrase typed twice.
	Repeat bool
	// Advanced fields are folded away in the window; CommandOnly ones are absent.
	Advanced, CommandOnly bool
	// Unassigned starts a reader empty, where the job needs a slot beyond the
	// two that the settings assign.
	Unassigned bool
	// Min and Max bound a Number; a Max of zero is no bound.
	Min, Max int
	// Extensions filter the file chooser, as in ".csv".
	Extensions []string

	// Choices lists the values of a OneOf, or the suggestions for another kind.
	// Help and completion call it on a locked desk, where reading the vault fails.
	Choices func(*Desk, Values) ([]Choice, error)
	// Check judges a value that is not empty. Its error must not quote a secret.
	Check func(value string, in Values) error
	// Hint gives live feedback on a valid value, such as a component's KCV.
	Hint func(value string, in Values) string
	// When hides the field, and drops its value, while it returns false.
	When func(*Desk, Values) bool
}

// Choice is one value of a field. Label defaults to Value.
type Choice struct{ Value, Label string }

// ChoicesOf returns a choice for each item.
func ChoicesOf[T any](items []T, choice func(T) Choice) []Choice {
	choices := make([]Choice, len(items))
	for i, item := range items {
		choices[i] = choice(item)
	}
	return choices
}

// Fixed returns a [Field.Choices] that never changes.
func Fixed(choices ...Choice) func(*Desk, Values) ([]Choice, error) {
	return func(*Desk, Values) ([]Choice, error) { return choices, nil }
}

// Is returns a [Field.When] that holds while another field has one of the values.
func Is(name string, values ...string) func(*Desk, Values) bool {
	return func(_ *Desk, in Values) bool { return slices.Contains(values, in[name]) }
}

// Apart returns a [Field.Check] that refuses a reader which other fields name.
func Apart(others ...string) func(string, Values) error {
	return func(reader string, in Values) error {
		if slices.ContainsFunc(others, func(other string) bool { return slices.Contains(in.List(other), reader) }) {
			return errors.New("each card and SAM needs a reader of its own")
		}
		return nil
	}
}

// Int returns a [Number]'s value, or zero if it is empty.
func (v Values) Int(name string) int {
	n, _ := strconv.Atoi(v[name])
	return n
}

// IsSecret reports whether the value must never be shown.
func (f Field) IsSecret() bool { return f.Kind == Secret || f.Kind == Passphrase }

// Shown reports whether the field applies, given the other answers.
func (f Field) Shown(d *Desk, in Values) bool { return f.When == nil || f.When(d, in) }

// Initial is the value that the field has until the operator gives one.
func (f Field) Initial(d *Desk) string {
	if f.Default != "" || f.Unassigned || (f.Kind != CardReader && f.Kind != SAMReader) {
		return f.Default
	}
	// Unreadable settings leave the slot for the operator to name.
	settings, _ := d.Settings()
	if f.Kind == SAMReader {
		return settings.SAMReader
	}
	return settings.CardReader
}

// ErrRequired is [Field.Validate]'s answer for a missing value.
var ErrRequired = errors.New("this is required")

// Validate checks the field's value in in.
func (f Field) Validate(d *Desk, in Values) error {
	value := in[f.Name]
	if value == "" {
		if f.Optional || f.Kind == Switch {
			return nil
		}
		return ErrRequired
	}
	values := []string{value}
	if f.Multiple {
		values = in.List(f.Name)
	}
	for i, value := range values {
		if slices.Contains(values[:i], value) && !f.IsSecret() {
			return fmt.Errorf("%q is given twice", value)
		}
		if err := f.validateKind(d, value, in); err != nil {
			return err
		}
		if f.Check != nil {
			if err := f.Check(value, in); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f Field) validateKind(d *Desk, value string, in Values) error {
	switch {
	case f.IsSecret() && len(value) > maxSecret:
		return fmt.Errorf("it is longer than %d bytes", maxSecret)
	case f.IsSecret():
		return nil
	case len(value) > maxText:
		return fmt.Errorf("it is longer than %d bytes", maxText)
	case f.Kind == Text && (!utf8.ValidString(value) || strings.ContainsFunc(value, unicode.IsControl)):
		return errors.New("it must be one line of plain text")
	case f.Kind == Number:
		return f.validateNumber(value)
	case f.Kind == OneOf:
		return f.validateChoice(d, value, in)
	case f.Kind == InputFile:
		if f.Choices != nil && f.validateChoice(d, value, in) == nil {
			return nil
		}
		return checkExists(value, false)
	case f.Kind == Folder:
		return checkExists(value, true)
	case f.Kind == OutputFile:
		return d.checkOutput(value)
	}
	return nil
}

func (f Field) validateNumber(value string) error {
	n, err := strconv.Atoi(value)
	switch {
	case f.Max > 0 && (err != nil || n < f.Min || n > f.Max):
		return fmt.Errorf("%q is not a whole number from %d to %d", value, f.Min, f.Max)
	case err != nil || n < f.Min:
		return fmt.Errorf("%q is not a whole number of at least %d", value, f.Min)
	}
	return nil
}

func (f Field) validateChoice(d *Desk, value string, in Values) error {
	choices, err := f.Choices(d, in)
	if err != nil {
		return err
	}
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = choice.Value
	}
	switch {
	case slices.Contains(names, value):
		return nil
	case len(names) == 0:
		return fmt.Errorf("there is no %q, and nothing else to choose yet", value)
	}
	const mostShown = 16
	if len(names) > mostShown {
		names = append(names[:mostShown], "…")
	}
	return fmt.Errorf("%q is not one of: %s", value, strings.Join(names, ", "))
}

func checkExists(path string, wantFolder bool) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return &missingError{path}
	case err != nil:
		return err
	case info.IsDir() && !wantFolder:
		return fmt.Errorf("%s is a folder, not a file", path)
	case !info.IsDir() && wantFolder:
		return fmt.Errorf("%s is a file, not a folder", path)
	}
	return nil
}

type missingError struct{ path string }

func (e *missingError) Error() string { return e.path + " does not exist" }
func (e *missingError) Unwrap() error { return os.ErrNotExist }
