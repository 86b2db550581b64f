package emvprofile

import (
	"embed"

	"samdesk/app"
)

//go:embed samples
var samples embed.FS

// Samples returns the ready profiles, and a list that fits them all.
func Samples() []app.Sample {
	// Embedded files cannot be missing or unreadable.
	entries, _ := samples.ReadDir("samples")
	all := make([]app.Sample, len(entries))
	for i, entry := range entries {
		all[i].Name = entry.Name()
		all[i].Data, _ = samples.ReadFile("samples/" + entry.Name())
	}
	return all
}
