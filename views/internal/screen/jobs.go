package screen

import (
	"cmp"
	"slices"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/views/internal/ui"
)

// Jobs returns the jobs declared for a screen that the operator may run.
func (c *Context) Jobs(screen app.Screen) []app.Job {
	return slices.DeleteFunc(c.Desk.Catalog.Jobs(), func(job app.Job) bool {
		return job.Screen != screen || c.Desk.Permit(job) != nil
	})
}

// JobList shows jobs as tiles under their groups. Where that would be a wall
// of buttons, it shows one group at a time.
func (c *Context) JobList(jobs []app.Job) fyne.CanvasObject {
	const mostAtOnce = 8
	var names []string
	groups := map[string][]fyne.CanvasObject{}
	for _, job := range jobs {
		name := cmp.Or(job.Group, "General")
		if groups[name] == nil {
			names = append(names, name)
		}
		groups[name] = append(groups[name], ui.NewTile(job.Title, job.Summary, "", func() { c.Open(app.Action{Command: job.Command}) }))
	}
	tiles := func(name string) fyne.CanvasObject { return ui.Tiles(300, groups[name]...) }
	if len(names) == 1 {
		return tiles(names[0])
	}
	if len(jobs) <= mostAtOnce {
		list := ui.Spaced(ui.GapLarge)
		for _, name := range names {
			list.Add(ui.Spaced(ui.GapSmall, ui.Strong(name), tiles(name)))
		}
		return list
	}
	shown := ui.Slot(tiles(names[0]))
	return ui.Column(ui.Segments(names, 0, func(i int) { ui.Fill(shown, tiles(names[i])) }), shown)
}
