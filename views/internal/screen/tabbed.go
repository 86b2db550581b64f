package screen

import (
	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/views/internal/ui"
)

// Tab is a panel under a title.
type Tab struct {
	Title string
	Panel
}

// Tabbed is a screen of a header above tabs. Each tab's visit lasts while it
// is the one in view. A single tab is shown without its title.
func Tabbed(header fyne.CanvasObject, tabs ...Tab) Panel {
	var (
		visit   *ui.Bridge
		inView  ui.Latest
		current int
	)
	enter := func() {
		if visit == nil {
			return
		}
		if tabVisit := inView.Next(visit); tabs[current].Shown != nil {
			tabs[current].Shown(tabVisit)
		}
	}
	pages := make([]ui.Tab, len(tabs))
	for i, tab := range tabs {
		pages[i] = ui.Tab{Title: tab.Title, Content: tab.Content, OnShown: func() {
			current = i
			enter()
		}}
	}
	body := tabs[0].Content
	if len(tabs) > 1 {
		body = ui.Tabs(0, pages...)
	}
	return Panel{Content: ui.Page(header, body), Shown: func(v *ui.Bridge) {
		visit = v
		enter()
	}}
}

// JobsTab lists jobs in a tab.
func (c *Context) JobsTab(title string, jobs []app.Job) Tab {
	return Tab{Title: title, Panel: Panel{Content: ui.Scroll(c.JobList(jobs))}}
}
