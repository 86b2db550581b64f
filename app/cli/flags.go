package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"samdesk/app"
)

// globalFlags apply to every command, before or after its words.
type globalFlags struct {
	Vault                string `help:"The vault; by default $SAMDESK_VAULT, then the one in the data folder."  name:"vault"                  placeholder:"FILE"`
	User                 string `help:"The operator; by default $SAMDESK_USER, then admin."                     name:"user"                   placeholder:"NAME"`
	PassphraseFile       string `help:"Holds the passphrase; by default $SAMDESK_PASSPHRASE_FILE, then a prompt." name:"passphrase-file"      placeholder:"FILE"`
	JSON                 bool   `help:"Print the result as one JSON value."                                     name:"json"`
	Yes                  bool   `help:"Confirm the irreversible steps."                                         name:"yes"`
	LastTry              bool   `help:"Allow an authentication whose failure could lock the card."              name:"last-try"`
	Trace                bool   `help:"Print each APDU, with secrets masked."                                   name:"trace"`
	SecondUser           string `help:"The second administrator, where the policy needs one."                   name:"second-user"            placeholder:"NAME"`
	SecondPassphraseFile string `help:"Holds the second administrator's passphrase."                            name:"second-passphrase-file" placeholder:"FILE"`
	Training             bool   `help:"Use the training desk, with its own vault and virtual readers."          name:"training"`
	Fresh                bool   `help:"With --training: start the training desk afresh."                        name:"fresh"`
	Version              bool   `help:"Print the version."                                                      name:"version"`
}

// flag is how a field or a global flag is written. Value is empty for a switch.
type flag struct{ name, value, help string }

func (f flag) String() string { return strings.TrimSpace(f.name + " " + f.value) }

func globals() []flag {
	var flags []flag
	for field := range reflect.TypeFor[globalFlags]().Fields() {
		flags = append(flags, flag{"--" + field.Tag.Get("name"), field.Tag.Get("placeholder"), field.Tag.Get("help")})
	}
	return flags
}

// hasFlag reports whether a field is given on the command line at all.
func hasFlag(field app.Field) bool { return field.Kind != app.Passphrase && !field.Stdin }

func isArgument(field app.Field) bool { return field.Positional && !field.IsSecret() }

var placeholders = map[app.FieldKind]string{
	app.Number: "N", app.Switch: "", app.CardReader: "NAME", app.SAMReader: "NAME",
	app.InputFile: "FILE", app.OutputFile: "FILE", app.Folder: "FOLDER", app.Secret: "FILE",
}

func flagOf(field app.Field) flag {
	word := strings.ToUpper(field.Name[strings.LastIndex(field.Name, "-")+1:])
	f := flag{name: "--" + field.Name, value: word}
	if placeholder, special := placeholders[field.Kind]; special {
		f.value = placeholder
	}
	switch {
	case field.Stdin:
		f.name, f.value = "standard input", ""
	case field.Kind == app.Passphrase:
		f.name, f.value = "--passphrase-file", "FILE"
	case field.Kind == app.Secret:
		f.name += "-file"
	case field.Positional:
		f.name, f.value = strings.ToUpper(field.Name), ""
	}
	return f
}

// splitCommand takes from the arguments the longest run of words that is a
// command or the start of one. Global flags may stand before and between them.
func splitCommand(jobs []app.Job, args []string) (words string, rest []string) {
	for i := 0; i < len(args); i++ {
		if strings.HasPrefix(args[i], "-") {
			name, _, joined := strings.Cut(args[i], "=")
			known := slices.IndexFunc(globals(), func(f flag) bool { return f.name == name })
			if known < 0 {
				return words, append(rest, args[i:]...)
			}
			if rest = append(rest, args[i]); globals()[known].value != "" && !joined && i+1 < len(args) {
				i++
				rest = append(rest, args[i])
			}
			continue
		}
		longer := strings.TrimSpace(words + " " + args[i])
		if args[i] == "" || len(under(jobs, longer)) == 0 {
			return words, append(rest, args[i:]...)
		}
		words = longer
	}
	return words, rest
}

// under returns the jobs whose commands are, or start with, the words.
func under(jobs []app.Job, words string) []app.Job {
	return slices.DeleteFunc(slices.Clone(jobs), func(job app.Job) bool {
		return words != "" && !strings.HasPrefix(job.Command+" ", words+" ")
	})
}

// nextWords lists the words that may follow.
func nextWords(jobs []app.Job, words string) []string {
	var next []string
	for _, job := range under(jobs, words) {
		if more := strings.Fields(strings.TrimPrefix(job.Command, words)); len(more) > 0 {
			next = append(next, more[0])
		}
	}
	slices.Sort(next)
	return slices.Compact(next)
}

func subcommands(jobs []app.Job, words string) string {
	return strings.Join(nextWords(jobs, words), ", ")
}

// parse reads the global flags into the session and returns the job's own.
// A secret's value is, for now, the name of its file.
func (s *session) parse(job app.Job, args []string) (app.Values, error) {
	fields := slices.DeleteFunc(job.Fields(), func(f app.Field) bool { return !hasFlag(f) })
	grammar := reflect.New(grammarOf(fields))
	parser, err := kong.New(grammar.Interface(), kong.Embed(&s.global), kong.NoDefaultHelp(), kong.Writers(io.Discard, io.Discard))
	if err != nil {
		return nil, err
	}
	parsed, err := parser.Parse(args)
	if err != nil {
		return nil, s.reword(job, err)
	}
	// A script's unset variable must not mean every row, or the default vault.
	for _, step := range parsed.Path {
		if step.Flag != nil && isEmpty(step.Flag.Target) {
			return nil, fmt.Errorf("--%s is given, but empty", step.Flag.Name)
		}
	}
	if s.global.Fresh && !s.global.Training {
		return nil, errors.New("--fresh goes with --training")
	}
	values := app.Values{}
	for i, field := range fields {
		switch value := grammar.Elem().Field(i).Interface().(type) {
		case string:
			values[field.Name] = value
		case []string:
			values[field.Name] = strings.Join(value, "\n")
		case bool:
			if value {
				values[field.Name] = app.On
			}
		}
	}
	return values, nil
}

func isEmpty(value reflect.Value) bool {
	if several, ok := reflect.TypeAssert[[]string](value); ok {
		return slices.Contains(several, "")
	}
	return value.Kind() == reflect.String && value.String() == ""
}

// reword keeps a stray argument out of the message where it may be a secret.
func (s *session) reword(job app.Job, err error) error {
	stray, isStray := strings.CutPrefix(err.Error(), "unexpected argument ")
	switch {
	case isStray && job.Command == "":
		return fmt.Errorf("there is no command %q", stray)
	case isStray && slices.ContainsFunc(job.Fields(), app.Field.IsSecret):
		return errors.New("there is one argument too many; keys and PINs are never arguments")
	}
	return err
}

// grammarOf builds the struct that kong parses into. Nothing in it is
// required, since what is depends on the other answers.
func grammarOf(fields []app.Field) reflect.Type {
	members := make([]reflect.StructField, len(fields))
	for i, field := range fields {
		member := reflect.StructField{Name: fmt.Sprintf("Field%d", i), Type: reflect.TypeFor[string]()}
		switch {
		case field.Kind == app.Switch:
			member.Type = reflect.TypeFor[bool]()
		case field.Multiple:
			member.Type = reflect.TypeFor[[]string]()
		}
		member.Tag = reflect.StructTag(fmt.Sprintf(`name:%q sep:"none"`, strings.TrimPrefix(flagOf(field).name, "--")))
		if isArgument(field) {
			member.Tag += ` arg:"" optional:""`
		}
		members[i] = member
	}
	return reflect.StructOf(members)
}

// checkGiven finds a missing flag before anyone is asked for a passphrase.
func checkGiven(desk *app.Desk, job app.Job, values app.Values) error {
	for _, field := range job.Fields() {
		fromSettings := field.Kind == app.CardReader || field.Kind == app.SAMReader
		defaulted := field.Default != "" && field.Kind != app.OutputFile
		if values[field.Name] == "" && field.When == nil && !field.IsSecret() && !fromSettings && !defaulted {
			if err := field.Validate(desk, values); err != nil {
				return &app.FieldError{Field: field, Err: err}
			}
		}
	}
	return nil
}

// blame names the flag behind a bad answer. That is wrong usage, unless the
// fault lies in a file.
func blame(job app.Job, err error) error {
	var bad *app.FieldError
	if !errors.As(err, &bad) {
		return err
	}
	name := flagOf(bad.Field).name
	switch {
	case errors.Is(err, app.ErrRequired):
		return &usageError{job.Command, fmt.Errorf("%s is required. %s", name, describeField(bad.Field))}
	case errors.Is(err, os.ErrNotExist), bad.Field.IsSecret(), errors.As(bad.Err, new(*app.Problem)):
		return fmt.Errorf("%s: %w", name, bad.Err)
	}
	return &usageError{job.Command, fmt.Errorf("%s: %w", name, bad.Err)}
}
