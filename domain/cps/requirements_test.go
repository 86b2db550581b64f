package cps

import (
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"samdesk/domain/testkit"
)

func TestTheRequirementsPage(t *testing.T) {
	root := os.DirFS(testkit.Root(t))
	page := string(must(fs.ReadFile(root, "docs/emv-cps-requirements.md"))(t))
	var tests strings.Builder
	err := fs.WalkDir(root, ".", func(path string, _ fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(path, "_test.go") {
			tests.Write(must(fs.ReadFile(root, path))(t))
		}
		return err
	})
	named := regexp.MustCompile("`((?:Test|Fuzz)\\w+)`").FindAllStringSubmatch(page, -1)
	if err != nil || len(named) == 0 {
		t.Fatalf("the page names %d tests: %v", len(named), err)
	}
	for _, name := range named {
		if !strings.Contains(tests.String(), "\nfunc "+name[1]+"(") {
			t.Errorf("there is no %s", name[1])
		}
	}

	t.Run("every number", func(t *testing.T) {
		const number = `\d\.\d+\.\d+\.\d+`
		text := string(must(os.ReadFile(testkit.Shared(t, "specs/emv-cps-2.0.txt")))(t))
		var required []string
		for _, match := range regexp.MustCompile(`(?m)^[- ]*(`+number+`) `).FindAllStringSubmatch(text, -1) {
			required = append(required, match[1])
		}
		listed := regexp.MustCompile(number).FindAllString(page, -1)
		slices.Sort(required)
		if slices.Sort(listed); !slices.Equal(listed, required) {
			t.Errorf("the page lists\n%v\nand the specification has\n%v", listed, required)
		}
	})
}
