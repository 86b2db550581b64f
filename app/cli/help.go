package cli

import (
	"bufio"
	"cmp"
	"io"
	"slices"
	"strings"

	"samdesk/app"
)

const (
	about     = "Samdesk personalises smart cards, runs a till for purses, and loads and rotates SAM keys."
	windowUse = "Without a command it opens the window; with --training, on the training desk."
	exitCodes = "Exit 0 is done, 1 failed, 2 wrong usage, 3 in doubt."
)

func sortedJobs(jobs []app.Job) []app.Job {
	return slices.SortedFunc(slices.Values(jobs), func(a, b app.Job) int { return cmp.Compare(a.Command, b.Command) })
}

// synopsis is the command with what must always be given.
func synopsis(job app.Job) string {
	parts, more := []string{"samdesk", job.Command}, false
	for _, field := range job.Fields() {
		always := !field.Optional && field.When == nil && field.Kind != app.Switch && (field.Default == "" || field.Kind == app.OutputFile)
		switch {
		case !hasFlag(field):
		case always && !field.IsSecret():
			parts = append(parts, flagOf(field).String())
		case isArgument(field):
			parts = append(parts, "["+flagOf(field).name+"]")
		default:
			more = true
		}
	}
	if more {
		parts = append(parts, "[flags]")
	}
	return strings.Join(parts, " ")
}

// describe returns a job's flags with their choices and defaults.
func (s *session) describe(job app.Job) []flag {
	var flags []flag
	for _, field := range job.Fields() {
		f := flagOf(field)
		if f.help = describeField(field); field.Kind == app.OneOf {
			if choices := s.fixedChoices(field); len(choices) > 0 {
				f.help += " One of: " + strings.Join(choices, ", ") + "."
			}
		}
		if field.Default != "" && field.Kind != app.OutputFile {
			f.help += " Default: " + field.Default + "."
		}
		if field.Multiple {
			f.help += " May be repeated."
		}
		flags = append(flags, f)
	}
	return flags
}

// describeField leaves out a label that only repeats the flag.
func describeField(field app.Field) string {
	if field.Help != "" && strings.EqualFold(field.Label, strings.ReplaceAll(field.Name, "-", " ")) {
		return field.Help
	}
	return strings.TrimSpace(app.Sentence(field.Label) + " " + field.Help)
}

// fixedChoices are the values that can be listed without unlocking the vault.
func (s *session) fixedChoices(field app.Field) []string {
	if field.Choices == nil {
		return nil
	}
	choices, _ := field.Choices(app.NewDesk("", nil, s.Catalog), app.Values{})
	values := make([]string, len(choices))
	for i, choice := range choices {
		values[i] = choice.Value
	}
	return values
}

func writeFlags(w io.Writer, title string, flags []flag) {
	if len(flags) == 0 {
		return
	}
	writeLine(w, "\n"+title)
	rows := make([][]string, len(flags))
	for i, f := range flags {
		rows[i] = []string{f.String(), f.help}
	}
	writeRows(w, "  ", rows)
}

func (s *session) help(words string) error {
	out := bufio.NewWriter(s.stdout)
	job, isJob := s.Catalog.Job(words)
	switch {
	case isJob:
		writeLine(out, "Usage: "+synopsis(job)+"\n\n"+job.Summary)
		writeFlags(out, "Arguments and flags:", s.describe(job))
		writeLine(out, "\nExample:\n  "+job.Example)
	case words == "":
		writeLine(out, "Usage: samdesk [COMMAND] [flags]\n\n"+about+"\n"+windowUse)
	default:
		writeLine(out, "Usage: samdesk "+words+" COMMAND [flags]")
	}
	var commands []flag
	for _, other := range sortedJobs(under(s.Catalog.Jobs(), words)) {
		if other.Command != words {
			commands = append(commands, flag{name: other.Command, help: other.Title})
		}
	}
	writeFlags(out, "Commands:", commands)
	if words == "" {
		writeFlags(out, "Flags of every command:", globals())
		writeLine(out, "\n"+exitCodes+"\n`samdesk COMMAND --help` gives a command's flags and an example.")
	} else {
		writeLine(out, "\n`samdesk --help` lists the flags of every command, such as --vault and --json.")
	}
	return out.Flush()
}

// ownModule has the commands that are about the command line itself.
func (s *session) ownModule() app.Module {
	return app.Module{Name: "command line", Jobs: []app.Job{
		{
			Command: "help", Title: "Show help", NoVault: true, Summary: "Explains a command, or lists them all.", Example: "samdesk help key import",
			Steps: app.Ask("Command", app.Field{Name: "command", Label: "Command", Help: "Its words.", Positional: true, Multiple: true, Optional: true}),
			Do: func(r *app.Run) (app.Result, error) {
				words, _ := splitCommand(s.Catalog.Jobs(), r.In.List("command"))
				return app.Result{Stream: func(io.Writer, bool) error { return s.help(words) }}, nil
			},
		},
		completionJob(),
		s.manualJob(),
	}}
}
