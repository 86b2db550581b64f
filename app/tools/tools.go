// Package tools sends an engineer's own APDUs to a card: from a script file,
// or as they are typed at a [Console]. It has no keys, and shows only the data
// that it knows to be no secret.
package tools

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"

	"samdesk/app"
	"samdesk/app/tools/internal/script"
	"samdesk/domain/apdu"
)

// Module offers the job that runs a script.
func Module() app.Module {
	return app.Module{Name: "tools", Jobs: []app.Job{{
		Command: "script", Title: "Run an APDU script", Screen: app.ToolsScreen, Group: "Cards", Roles: app.Issuers, NoVault: true,
		Summary: "Sends a file of commands to a card, and stops at the first answer that is not as expected.",
		Example: `samdesk script create-files.txt --reader "ACS ACR38U 00 00"`,
		Steps: app.Ask("Script",
			app.Field{Name: "file", Label: "Script", Help: "In the ACOS6-SAM manual's syntax, or in scriptor's.", Kind: app.InputFile, Positional: true},
			app.Field{Name: "reader", Label: "Reader", Help: "The reader that holds the card.", Kind: app.CardReader},
			app.Field{Name: "show-reads", Label: "Show what is read", Help: "Off unless asked for, since an unprotected file may hold keys.", Kind: app.Switch},
		),
		Plan: planScript,
	}}}
}

func planScript(r *app.Run) (*app.Plan, error) {
	steps, err := readScript(r.In["file"])
	if err != nil {
		return nil, &app.Problem{What: "The script " + r.In["file"] + " cannot be run", Card: app.Unchanged, Err: err}
	}
	plan := &app.Plan{
		Summary: "The commands are sent as they are written. Samdesk cannot tell which of them change the card for good.",
		Button:  "Run " + app.Count(len(steps), "step"),
		Do:      func() (app.Result, error) { return runScript(r, steps) },
	}
	plan.AddFact("Script", r.In["file"])
	plan.AddFact("Reader", r.In["reader"])
	return plan, nil
}

func readScript(path string) ([]script.Step, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(file, script.MaxSize+1))
	if err = errors.Join(err, file.Close()); err != nil {
		return nil, err
	}
	return script.Parse(text)
}

func runScript(r *app.Run, steps []script.Step) (app.Result, error) {
	var exchanges []Exchange
	table := &app.Table{Columns: []string{"Line", "Command", "Status", "Sent", "Answer"}}
	err := r.HoldBare(r.In["reader"], func(card apdu.Card) error {
		s := sender{card: card}
		return s.run(steps, Options{ShowReads: r.In.Bool("show-reads")}, func(e Exchange) {
			exchanges = append(exchanges, e)
			table.Add(strconv.Itoa(e.Line), e.Name, e.Status, e.Command, e.Answer)
			r.Progress(len(exchanges), len(steps))
		})
	})
	if len(exchanges) == 0 {
		return app.Result{}, err
	}
	result := app.Result{Headline: "The script ran to its end: " + app.Count(len(steps), "step"), Table: table, JSON: app.JSON(exchanges)}
	entry := app.Entry{Kind: "tools.script", Details: []app.Fact{{Name: "Reader", Value: r.In["reader"]}}}
	if err != nil {
		result.Headline = fmt.Sprintf("The script stopped at step %d of %d", len(exchanges), len(steps))
		err = &app.Problem{Err: err, Advice: "The steps before it have run, and none after it."}
		if entry.Outcome = app.Failed; errors.Is(err, app.ErrInDoubt) {
			entry.Outcome = app.InDoubt
		}
	}
	if r.Vault != nil {
		entry.Summary = fmt.Sprintf("Script %s: %d of %s sent", filepath.Base(r.In["file"]), len(exchanges), app.Count(len(steps), "step"))
		if unrecorded := r.Record(entry); unrecorded != nil {
			r.Warn("The run is missing from history: " + unrecorded.Error())
		}
	}
	return result, err
}
