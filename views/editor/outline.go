package editor

import (
	"cmp"
	"strconv"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app/emvprofile"
	"samdesk/app/profile"
	"samdesk/domain/emv"
	"samdesk/views/internal/ui"
)

// none stands for no application or no DGI.
const none = -1

// part is a line of the outline, and the form that it leads to.
type part struct {
	path, title      string
	application, dgi int
	build            func(*form) fyne.CanvasObject
}

func (e *editor) listParts() []part {
	parts := []part{
		{"name", "Product", none, none, (*form).product},
		{"channel", "Secure channel", none, none, (*form).channel},
		{"file", "Batch files", none, none, (*form).batchFiles},
		{"columns", "Columns", none, none, (*form).columns},
	}
	for i, a := range e.spec.Applications {
		parts = append(parts, part{applicationPath(i), applicationTitle(a), i, none, func(f *form) fyne.CanvasObject { return f.application(i) }})
		for j, dgi := range a.DGIs {
			parts = append(parts, part{dgiPath(i, j), dgiTitle(dgi), i, j, func(f *form) fyne.CanvasObject { return f.dgi(i, j) }})
		}
	}
	return parts
}

func applicationPath(i int) string { return profile.Index("application", i) }
func dgiPath(i, j int) string      { return profile.Index(applicationPath(i)+".dgi", j) }

func applicationTitle(a *emvprofile.ApplicationSpec) string { return cmp.Or(a.AID, "New application") }

func dgiTitle(dgi *emvprofile.DGISpec) string {
	id, _ := strconv.ParseUint(dgi.ID, 16, 16) // What is no identifier has no name.
	if _, isRecord := emv.RecordOf(uint16(id)); isRecord {
		return dgi.ID + " Record"
	}
	return strings.TrimSpace(cmp.Or(dgi.ID, "New DGI") + " " + strings.TrimPrefix(emv.GroupingName(uint16(id)), "Answer to "))
}

// within reports whether path is place, or lies inside it.
func within(path, place string) bool { return strings.HasPrefix(path+".", place+".") }

// partOf returns the row of the innermost part that holds path.
func (e *editor) partOf(path string) int {
	found := 0
	for i, part := range e.parts {
		if within(path, part.path) {
			found = i
		}
	}
	return found
}

func (e *editor) showOutline() {
	rows := make([][]ui.Cell, len(e.parts))
	for i, part := range e.parts {
		rows[i] = []ui.Cell{{Text: part.title, Bold: part.dgi == none}}
		if part.dgi != none {
			rows[i][0].Indent = 1
		}
	}
	for _, fault := range e.verdict.faults {
		if cell := &rows[e.partOf(fault.path)][0]; fault.path != "" {
			cell.Tone = max(cell.Tone, fault.tone())
		}
	}
	e.outline.SetRows(rows)
}
