package wizard

import (
	"os"
	"path/filepath"
	"slices"

	"samdesk/app"
	"samdesk/app/issue"
	"samdesk/app/list"
	"samdesk/app/product"
)

// sampleChoices lists the training files that suit a field. They are a
// convenience, so a folder that cannot be read offers none.
func (w *wizard) sampleChoices(field app.Field, in app.Values) (choices []app.Choice) {
	suits := func(string) bool { return true }
	if field.Name == "input" && in["profile"] != "" {
		opened, _ := product.Find(w.Desk, in["profile"])
		if chosen, ok := opened.Product.(issue.Product); ok {
			suits = func(path string) bool {
				read, err := list.Read(path, chosen.Columns(), list.Options{})
				return err == nil && len(read.Problems) == 0
			}
		}
	}
	files, _ := os.ReadDir(w.Samples)
	for _, file := range files {
		if path := filepath.Join(w.Samples, file.Name()); slices.Contains(field.Extensions, filepath.Ext(path)) && suits(path) {
			choices = append(choices, app.Choice{Value: path, Label: "Sample: " + file.Name()})
		}
	}
	return choices
}

// blankFor returns the kind of virtual card that a training batch is issued on,
// which is named as its profile's kind is.
func blankFor(run *app.Run) string {
	if !run.Training || run.Job.Command != "issue" {
		return ""
	}
	opened, err := product.Find(run.Desk, run.In["profile"])
	if err != nil {
		return ""
	}
	return opened.Document.Kind
}
