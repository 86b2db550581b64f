package editor

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"samdesk/app/emvprofile"
)

// rename gives a column a name, and has the values that use it follow. It is
// called for each key that is typed, so they wait while the name is unusable.
func (e *editor) rename(column *emvprofile.ColumnSpec, name string) {
	used := func(c *emvprofile.ColumnSpec) string {
		if earlier, waiting := e.usedAs[c]; waiting {
			return earlier
		}
		return c.Name
	}
	old := used(column)
	taken := slices.ContainsFunc(e.spec.Columns, func(c *emvprofile.ColumnSpec) bool { return c != column && (c.Name == name || used(c) == name) })
	if column.Name = name; taken || name == "" || name != strings.TrimSpace(name) || strings.ContainsAny(name, "{}'") {
		e.usedAs[column] = old
		return
	}
	delete(e.usedAs, column)
	for _, value := range values(e.spec) {
		*value = textOrColumn.ReplaceAllStringFunc(*value, func(part string) string {
			if part[0] == '{' && old != "" && strings.TrimSpace(part[1:len(part)-1]) == old {
				return "{" + name + "}"
			}
			return part
		})
	}
}

// textOrColumn matches text too, so that braces inside it are left alone.
var textOrColumn = regexp.MustCompile(`'[^']*'|\{[^{}]*\}`)

// values lists the settings that may name a column.
func values(spec *emvprofile.Spec) []*string {
	all := []*string{&spec.Channel.KeyData, &spec.Channel.SequenceCounter}
	for _, a := range spec.Applications {
		all = append(all, &a.Log)
		for _, d := range a.DGIs {
			all = append(all, &d.PINBlock, &d.ECCKey, cmp.Or(d.Hex, new(string)))
			for i := range d.TLV {
				all = append(all, &d.TLV[i])
			}
		}
	}
	return all
}
