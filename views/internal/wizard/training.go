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
		suits = w.listsFor(in["profile"])
	}
	files, _ := os.ReadDir(w.Samples)
	for _, file := range files {
		if path := filepath.Join(w.Samples, file.Name()); slices.Contains(field.Extensions, filepath.Ext(path)) && suits(path) {
			choices = append(choices, app.Choice{Value: path, Label: "Sample: " + file.Name()})
		}
	}
	return choices
}

// listsFor accepts the lists that a product can still be issued from: those that
// have its columns, are no other kind's sample, and are not used up.
func (w *wizard) listsFor(profile string) func(path string) bool {
	opened, _ := product.Find(w.Desk, profile)
	chosen, ok := opened.Product.(issue.Product)
	if !ok {
		return func(string) bool { return true }
	}
	unfit := map[string]bool{}
	for _, kind := range w.Desk.Catalog.Kinds() {
		for _, sample := range kind.Samples {
			unfit[filepath.Join(w.Samples, sample.Name)] = kind.Name != opened.Document.Kind
		}
	}
	batches, _ := issue.Batches(w.Desk)
	for _, batch := range batches {
		unfit[batch.File] = unfit[batch.File] || batch.Settled >= batch.Total
	}
	return func(path string) bool {
		if unfit[path] {
			return false
		}
		read, err := list.Read(path, chosen.Columns(), list.Options{})
		return err == nil && len(read.Problems) == 0
	}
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
