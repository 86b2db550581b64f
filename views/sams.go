package views

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

func newSAMsScreen(c *screen.Context) screen.Panel {
	// known is a SAM with its actions, which may read the vault.
	type known struct {
		fleet.SAM
		actions []app.Action
	}
	sams := &browser[known]{
		Context: c, titles: []string{"Serial", "System", "Role", "State", "Holder", "Generations", "Last seen"}, narrow: 4,
		id: known.ID,
		row: func(s known) []ui.Cell {
			day, _, _ := strings.Cut(moment(s.LastSeen), " ")
			return append([]ui.Cell{{Text: s.Serial, Mono: true}, {Text: s.System}, {Text: capital(s.Role)}, samState(s.SAM)}, ui.Cells(s.Holder, s.Generations(), day)...)
		},
		details: func(s known) (string, fyne.CanvasObject) {
			facts := slices.DeleteFunc(s.Facts(), func(f app.Fact) bool { return slices.Contains([]string{"System", "Serial", "Role", "State"}, f.Name) })
			return capital(s.Role) + " SAM " + s.Serial, ui.Column(stateBadge(samState(s.SAM)), c.Actions(s.actions), ui.StackedFacts(screen.Facts(facts)...))
		},
		empty: ui.Empty(assets.Chip, "No SAMs yet", "Put a blank SAM in a reader, then choose its system under “Set up and rotate”."),
	}
	return screen.Tabbed(ui.Header("SAMs", "Which SAM holds which keys. Select one to see its counters and what can be done with it."),
		screen.Tab{Title: "Known SAMs", Panel: sams.panel(func() ([]known, error) {
			found, err := fleet.List(c.Desk, "")
			all := make([]known, len(found))
			for i, sam := range found {
				all[i] = known{sam, sam.Actions(c.Desk)}
			}
			return all, err
		})},
		c.JobsTab("Set up and rotate", c.Jobs(app.SAMsScreen)),
		rotationsTab(c),
	)
}

func samState(sam fleet.SAM) ui.Cell {
	if sam.Unfinished != "" && sam.InUse() {
		return ui.Cell{Text: "Unfinished", Tone: ui.Warning}
	}
	return stateCell(sam.State, map[fleet.State]ui.Tone{fleet.InPreparation: ui.Info, fleet.InService: ui.Success, fleet.Lost: ui.Failure})
}

// rotationsTab says how far each change of keys has come, over all systems.
func rotationsTab(c *screen.Context) screen.Tab {
	page := ui.Slot()
	show := func(rotations []app.Rotation, err error) {
		if len(rotations) == 0 && err == nil {
			ui.Fill(page, ui.Surface(ui.Empty(assets.Refresh, "No rotation is under way", "Once a key has a new generation, this shows which SAMs and cards still need it.")))
			return
		}
		rows := make([][]ui.Cell, len(rotations))
		for i, r := range rotations {
			progress := ui.Cell{Text: "Up to date", Tone: ui.Success}
			if r.Behind > 0 {
				progress = ui.Cell{Text: strconv.Itoa(r.Behind) + " behind", Tone: ui.Warning}
			}
			rows[i] = append(ui.Cells(r.System, r.Subject, r.Status), progress)
		}
		ui.Fill(page, ui.Scroll(ui.Column(c.Problem(err), ui.Sheet([]string{"System", "Keys", "Status", "Progress"}, rows))))
	}
	return screen.Tab{Title: "Rotations", Panel: screen.Panel{Content: page, Shown: func(visit *ui.Bridge) {
		ui.Load(visit, func(context.Context) ([]app.Rotation, error) { return c.Desk.Rotations() }, show)
	}}}
}
