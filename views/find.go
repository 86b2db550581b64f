package views

import (
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/views/internal/ui"
)

// findTask searches the operator's jobs, whichever screen lists them.
func (s *session) findTask() {
	var all, found []app.Job
	for _, p := range places() {
		all = append(all, s.Jobs(p.screen)...)
	}
	var dialog *ui.Dialog
	words, table, about := ui.NewEntry("Type a word, such as “backup” or “PIN”"), ui.NewTable("Task", "Found under"), ui.Muted("")
	table.OnSelected = func(row int) { about.SetText(found[row].Summary) }
	words.OnChanged = func(text string) {
		found = matching(all, text)
		rows := make([][]ui.Cell, len(found))
		for i, job := range found {
			rows[i] = ui.Cells(job.Title, strings.TrimSuffix(string(job.Screen)+" · "+job.Group, " · "))
		}
		about.SetText("No task has those words.")
		table.Select(-1)
		table.SetRows(rows)
		table.Select(0)
	}
	words.OnKey = table.Steer
	open := func() {
		if row := table.Selected(); row >= 0 {
			dialog.Close()
			s.leave(func() {
				if home := found[row].Screen; s.buttons[home] != nil {
					s.turnTo(home)
				} else {
					s.turnTo(app.DeskScreen)
				}
				s.Open(app.Action{Command: found[row].Command})
			})
		}
	}
	words.OnChanged("")
	dialog = ui.ShowDialog("Find a task", 640, ui.Column(words, ui.Sized(0, 300, table), ui.Sized(0, 40, about)), open,
		ui.NewButton("Cancel", "", func() { dialog.Close() }), ui.NewButton("Open", "", open).As(ui.Primary))
}

// matching returns the jobs that mention every word, those that do so in their
// titles first.
func matching(jobs []app.Job, text string) []app.Job {
	var best, rest []app.Job
	for _, job := range jobs {
		switch {
		case mentions(text, job.Title):
			best = append(best, job)
		case mentions(text, job.Title, job.Summary, job.Group, job.Command):
			rest = append(rest, job)
		}
	}
	return append(best, rest...)
}

// mentions reports whether each of the words starts a word of the texts.
func mentions(words string, texts ...string) bool {
	text := " " + strings.ToLower(strings.NewReplacer("-", " ", "(", " ").Replace(strings.Join(texts, " ")))
	words = strings.ReplaceAll(words, "-", " ")
	return !slices.ContainsFunc(strings.Fields(strings.ToLower(words)), func(word string) bool { return !strings.Contains(text, " "+word) })
}
