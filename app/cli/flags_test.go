package cli

import (
	"strings"
	"testing"
)

func FuzzArguments(f *testing.F) {
	jobs := program.Catalog.Jobs()
	for i, job := range jobs {
		f.Add(uint8(i), strings.TrimPrefix(job.Example, "samdesk "+job.Command))
	}
	f.Fuzz(func(t *testing.T, which uint8, line string) {
		job := jobs[int(which)%len(jobs)]
		values, _ := (&session{Program: program}).parse(job, strings.Fields(line))
		if len(values) > len(job.Fields()) {
			t.Fatalf("%s %s gave %v", job.Command, line, values)
		}
	})
}
