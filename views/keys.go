package views

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

func newKeysScreen(c *screen.Context) screen.Panel {
	generate := app.Action{Label: "Generate", Command: "key generate"}
	enter := app.Action{Label: "Enter components", Command: "key import"}
	var asking ui.Latest
	keys := &browser[keyring.Info]{
		Context: c, titles: []string{"Name", "Check value", "State", "Usage", "Algorithm", "Generation"}, narrow: 3,
		id: func(key keyring.Info) string { return key.Name + " " + strconv.Itoa(key.Generation) },
		row: func(key keyring.Info) []ui.Cell {
			return append([]ui.Cell{{Text: key.Name, Bold: true}, {Text: key.KCV, Mono: true}, keyState(key)},
				ui.Cells(key.Usage, key.Cipher(), strconv.Itoa(key.Generation))...)
		},
		details: func(key keyring.Info) (string, fyne.CanvasObject) {
			return key.Name, keyDetails(c, asking.Next(c.Bridge), key)
		},
		empty: ui.Empty(assets.Key, "No keys yet", "Enter the components of a key that your card supplier gave you, or generate a new one."),
	}
	return screen.Tabbed(
		ui.Header("Keys", "A key is never shown. Its check value tells you that it is the right one.",
			headerButton(c, enter, assets.Edit, ui.Plain), headerButton(c, generate, assets.Add, ui.Primary)),
		screen.Tab{Title: "Key ring", Panel: keys.panel(func() ([]keyring.Info, error) { return keyring.List(c.Desk) })},
		c.JobsTab("Tasks", c.Jobs(app.KeysScreen)),
		rotationsTab(c),
	)
}

func keyState(key keyring.Info) ui.Cell {
	return stateCell(key.State, map[keyring.State]ui.Tone{keyring.Active: ui.Success, keyring.VerifyOnly: ui.Info, keyring.Destroyed: ui.Failure})
}

func keyDetails(c *screen.Context, bridge *ui.Bridge, key keyring.Info) fyne.CanvasObject {
	facts := slices.DeleteFunc(key.Facts(), func(f app.Fact) bool { return f.Name == "Name" })
	facts = append(facts, app.Fact{Name: "Added", Value: moment(key.Created) + " by " + key.CreatedBy + " (" + key.Origin + ")"})
	needed := ui.Slot()
	ui.Load(bridge, func(context.Context) ([]app.Dependant, error) { return c.Desk.Dependants(key.Name) }, func(all []app.Dependant, err error) {
		var names []string
		for _, dependant := range all {
			if dependant.Generation == 0 || dependant.Generation == key.Generation {
				names = append(names, word(dependant.Kind)+": "+dependant.Name)
			}
		}
		if len(names) == 0 && err == nil {
			names = []string{"Nothing"}
		}
		ui.Fill(needed, ui.Column(ui.StackedFacts(ui.Fact{Name: "Needed by", Value: strings.Join(names, "\n")}), c.Problem(err)))
	})
	return ui.Column(stateBadge(keyState(key)), ui.Facts(screen.Facts(facts)...), needed, c.Actions(keyActions(c, key)))
}

// keyActions are the Keys screen's jobs that choose an existing key by name.
func keyActions(c *screen.Context, key keyring.Info) (actions []app.Action) {
	shorten := strings.NewReplacer(" a key's", "", " a key", "")
	for _, job := range c.Jobs(app.KeysScreen) {
		// The certificate jobs choose among RSA keys, which are not on the key ring.
		if strings.HasPrefix(job.Command, "emv ") {
			continue
		}
		if slices.ContainsFunc(job.Fields(), func(f app.Field) bool { return f.Name == "name" && f.Kind == app.OneOf }) {
			values := app.Values{"name": key.Name, "generation": strconv.Itoa(key.Generation)}
			actions = append(actions, app.Action{Label: shorten.Replace(job.Title), Command: job.Command, Values: values})
		}
	}
	return actions
}
