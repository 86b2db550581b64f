package cli

import (
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
)

// completeCommand is what the shells call, with the words so far. The last is
// the one being typed. When it prints nothing, the shell completes a file name.
const completeCommand = "__complete"

var completionScripts = map[string]string{
	"bash": `_samdesk() {
	mapfile -t COMPREPLY < <(samdesk __complete "${COMP_WORDS[@]:1:COMP_CWORD}")
}
complete -o default -F _samdesk samdesk`,
	"zsh": `#compdef samdesk
_samdesk() {
	local -a found
	found=(${(f)"$(samdesk __complete "${(@)words[2,CURRENT]}")"})
	if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _samdesk ]]; then _samdesk "$@"; else compdef _samdesk samdesk; fi`,
	"fish": `complete -c samdesk -a '(samdesk __complete (commandline -opc)[2..] (commandline -ct | string collect -a))'`,
}

func completionJob() app.Job {
	return app.Job{
		Command: "completion", Title: "Print a shell's completion script", NoVault: true,
		Summary: "Has the shell complete commands, flags and their values.", Example: "samdesk completion bash >> ~/.bashrc",
		Steps: app.Ask("Shell", app.Field{
			Name: "shell", Label: "Shell", Help: "The one that you use.", Kind: app.OneOf, Positional: true,
			Choices: app.Fixed(app.Choice{Value: "bash"}, app.Choice{Value: "zsh"}, app.Choice{Value: "fish"}),
		}),
		Do: func(r *app.Run) (app.Result, error) { return app.Result{Text: completionScripts[r.In["shell"]]}, nil },
	}
}

func (s *session) complete(args []string) error {
	if len(args) == 0 {
		args = []string{""}
	}
	typed, before := args[len(args)-1], args[:len(args)-1]
	for _, candidate := range s.candidates(before, strings.HasPrefix(typed, "-")) {
		if strings.HasPrefix(candidate, typed) {
			if _, err := fmt.Fprintln(s.stdout, candidate); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *session) candidates(before []string, wantFlag bool) []string {
	words, _ := splitCommand(s.Catalog.Jobs(), before)
	job, _ := s.Catalog.Job(words)
	last := ""
	if len(before) > 0 {
		last = before[len(before)-1]
	}
	if slices.ContainsFunc(globals(), func(f flag) bool { return f.name == last && f.value != "" }) {
		return nil
	}
	flags, values := []string{"--help"}, nextWords(s.Catalog.Jobs(), words)
	for _, field := range job.Fields() {
		switch f := flagOf(field); {
		case f.name == last && f.value != "":
			return s.fixedChoices(field)
		case isArgument(field):
			values = append(values, s.fixedChoices(field)...)
		case hasFlag(field):
			flags = append(flags, f.name)
		}
	}
	if !wantFlag {
		return values
	}
	for _, f := range globals() {
		flags = append(flags, f.name)
	}
	return flags
}
