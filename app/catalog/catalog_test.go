package catalog_test

import (
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/catalog"
	"samdesk/app/product"
	"samdesk/app/profile"
	"samdesk/domain/testkit"
)

func TestEveryJobIsFullyDeclared(t *testing.T) {
	commands := map[string]bool{}
	for _, job := range catalog.All().Jobs() {
		switch {
		case commands[job.Command]:
			t.Errorf("%s is registered twice", job.Command)
		case (job.Plan == nil) == (job.Do == nil):
			t.Errorf("%s needs either Plan or Do", job.Command)
		case job.Title == "" || !strings.HasSuffix(job.Summary, "."):
			t.Errorf("%s needs a title, and a sentence as its summary", job.Command)
		case !strings.Contains(job.Example, "samdesk ") || !strings.Contains(job.Example, " "+job.Command):
			t.Errorf("%s: its example is %q", job.Command, job.Example)
		}
		commands[job.Command] = true
		names := map[string]bool{}
		for _, field := range job.Fields() {
			if names[field.Name] || field.Label == "" || (field.Kind == app.OneOf && field.Choices == nil) {
				t.Errorf("%s: the field %q is repeated, or lacks its label or choices", job.Command, field.Name)
			}
			names[field.Name] = true
		}
	}
}

func TestEverySampleProfileLoads(t *testing.T) {
	all := catalog.All()
	for _, kind := range all.Kinds() {
		for _, sample := range kind.Samples {
			if !strings.HasSuffix(sample.Name, ".toml") {
				continue
			}
			document, err := profile.Parse(sample.Name, sample.Data)
			if err == nil {
				_, err = product.Load(all, document)
			}
			if err != nil {
				t.Error(err)
			}
		}
	}
}

func TestEveryTwinSurvivesARestart(t *testing.T) {
	for _, kind := range catalog.All().Twins() {
		saved, err := kind.New(testkit.Random(1)).MarshalBinary()
		if err != nil {
			t.Fatalf("%s: %v", kind.Name, err)
		}
		other := kind.New(testkit.Random(2))
		if err := other.UnmarshalBinary(saved); err != nil {
			t.Fatalf("%s: %v", kind.Name, err)
		}
		if again, err := other.MarshalBinary(); err != nil || string(again) != string(saved) {
			t.Errorf("%s changed in being saved and loaded: %v", kind.Name, err)
		}
	}
}
