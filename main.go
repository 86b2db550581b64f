// Samdesk personalises smart cards, runs a till for purses, and loads and
// rotates SAM keys. Without a command it opens its window.
package main

import (
	_ "embed"
	"os"
	"regexp"

	"samdesk/app/catalog"
	"samdesk/app/cli"
	"samdesk/views"
)

//go:embed FyneApp.toml
var metadata string

func main() {
	program := cli.Program{
		Version: regexp.MustCompile(`(?m)^\s*Version = "(.+)"`).FindStringSubmatch(metadata)[1],
		Catalog: catalog.All(),
		Window:  views.Run,
	}
	os.Exit(program.Main(os.Args[1:]))
}
