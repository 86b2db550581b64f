package cli

import (
	"fmt"
	"strings"

	"samdesk/app"
)

func (s *session) manualJob() app.Job {
	return app.Job{
		Command: "manual", Title: "Print the command reference", NoVault: true,
		Summary: "Prints every command with its flags, as a manual page or as Markdown.", Example: "samdesk manual > samdesk.1",
		Steps: app.Ask("Format", app.Field{
			Name: "format", Label: "Format", Help: "What to print.", Kind: app.OneOf, Default: "man",
			Choices: app.Fixed(app.Choice{Value: "man"}, app.Choice{Value: "markdown"}),
		}),
		Do: func(r *app.Run) (app.Result, error) {
			if r.In["format"] == "markdown" {
				return app.Result{Text: s.markdown()}, nil
			}
			return app.Result{Text: s.manPage()}, nil
		},
	}
}

func whoMay(job app.Job) string {
	if job.NoVault {
		return "Needs no unlocked vault."
	}
	if len(job.Roles) == 0 {
		return "For every role."
	}
	names := make([]string, len(job.Roles))
	for i, role := range job.Roles {
		names[i] = string(role) + "s"
	}
	return "For " + strings.Join(names, " and ") + "."
}

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "`", `\(ga`)

// roff escapes a line of text; \& keeps a leading dot from being a request.
func roff(text string) string { return `\&` + roffEscapes.Replace(text) }

func (s *session) manPage() string {
	var page strings.Builder
	writeList := func(flags []flag) {
		for _, f := range flags {
			fmt.Fprintf(&page, ".TP\n\\fB%s\\fR\n%s\n", roff(f.String()), roff(f.help))
		}
	}
	fmt.Fprintf(&page, ".TH SAMDESK 1 \"\" \"samdesk %s\"\n.SH NAME\nsamdesk \\- issue smart cards, run a till, look after SAM keys\n", s.Version)
	fmt.Fprintf(&page, ".SH SYNOPSIS\n.B samdesk\n[COMMAND] [flags]\n.SH DESCRIPTION\n%s\n%s\n.SH OPTIONS\n", roff(about), roff(windowUse))
	writeList(globals())
	page.WriteString(".SH COMMANDS\n")
	for _, job := range sortedJobs(s.Catalog.Jobs()) {
		fmt.Fprintf(&page, ".SS %s\n%s\n.PP\n%s %s\n", roff(job.Command), roff(synopsis(job)), roff(job.Summary), whoMay(job))
		writeList(s.describe(job))
		fmt.Fprintf(&page, ".PP\nExample: %s\n", roff(job.Example))
	}
	fmt.Fprintf(&page, ".SH EXIT STATUS\n%s\n", exitCodes)
	return page.String()
}

func (s *session) markdown() string {
	var page strings.Builder
	writeList := func(flags []flag) {
		if len(flags) > 0 {
			page.WriteString("\n| Give | For |\n|---|---|\n")
		}
		for _, f := range flags {
			fmt.Fprintf(&page, "| `%s` | %s |\n", f, strings.ReplaceAll(f.help, "|", `\|`))
		}
	}
	page.WriteString("# Command reference\n\n`samdesk manual --format markdown` prints this page. [cli.md](cli.md) explains what all commands share.\n")
	page.WriteString("\n## Flags of every command\n")
	writeList(globals())
	for _, job := range sortedJobs(s.Catalog.Jobs()) {
		fmt.Fprintf(&page, "\n## %s\n\n%s %s\n\n```\n%s\n```\n", job.Command, job.Summary, whoMay(job), job.Example)
		writeList(s.describe(job))
	}
	return page.String()
}
