package emvprofile

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
)

const (
	// lineWidth is the longest line on which a list stays whole.
	lineWidth = 120
	// commentColumn is where the comments at the ends of lines start.
	commentColumn = 28
)

// TOML writes the profile, with the comments that it was read with. The TOML
// library would write neither comments nor inline tables.
func (s *Spec) TOML() []byte {
	var w writer
	w.pairs(reflect.ValueOf(s), s.notes)
	w.table("[channel]", reflect.ValueOf(s.Channel), s.Channel.notes)
	if !reflect.ValueOf(s.File).IsZero() {
		w.table("[file]", reflect.ValueOf(s.File), s.File.notes)
	}
	w.WriteString("\n")
	w.line("[columns]", s.columnNotes[""])
	for _, column := range s.Columns {
		w.line(bareKey(column.Name)+" = "+inline(reflect.ValueOf(column.Column)), column.notes[""])
	}
	for _, application := range s.Applications {
		w.table("[[application]]", reflect.ValueOf(application), application.notes)
		for _, dgi := range application.DGIs {
			w.table("[[application.dgi]]", reflect.ValueOf(dgi), dgi.notes)
		}
	}
	w.comments(s.closing)
	return []byte(w.String())
}

type writer struct{ strings.Builder }

func (w *writer) table(header string, table reflect.Value, kept notes) {
	w.WriteString("\n")
	w.line(header, kept[""])
	w.pairs(table, kept)
}

// pairs writes the keys that have a value, and the comments of those that no
// longer have one.
func (w *writer) pairs(table reflect.Value, kept notes) {
	for _, f := range fieldsOf(table) {
		n := kept[f.key]
		if f.given() {
			w.line(f.key+" = "+wrapped(f.value, lineWidth-len(f.key)), n)
		} else if n != nil {
			w.comments(n.above)
			w.comments([]string{n.beside})
		}
	}
}

func (w *writer) line(text string, n *note) {
	if n != nil {
		w.comments(n.above)
		if first, rest, several := strings.Cut(text, "\n"); n.beside != "" {
			if text = fmt.Sprintf("%-*s %s", commentColumn, first, n.beside); several {
				text += "\n" + rest
			}
		}
	}
	w.WriteString(text + "\n")
}

func (w *writer) comments(comments []string) {
	for _, comment := range comments {
		if comment != "" {
			w.WriteString(comment + "\n")
		}
	}
}

// field is a key of a table, other than one that is written as a table itself.
type field struct {
	key   string
	value reflect.Value
}

func (f field) given() bool {
	return !f.value.IsZero() && (f.value.Kind() != reflect.Slice || f.value.Len() > 0)
}

func fieldsOf(table reflect.Value) []field {
	var fields []field
	for f, value := range reflect.Indirect(table).Fields() {
		if key, option, _ := strings.Cut(f.Tag.Get("toml"), ","); key != "" && key != "-" && option != "table" {
			fields = append(fields, field{key, value})
		}
	}
	return fields
}

// wrapped gives each item of a list a line, if one line would be too long.
func wrapped(value reflect.Value, width int) string {
	if text := inline(value); value.Kind() != reflect.Slice || len(text) <= width {
		return text
	}
	return "[\n  " + strings.Join(items(value), ",\n  ") + ",\n]"
}

func inline(value reflect.Value) string {
	switch value = reflect.Indirect(value); value.Kind() {
	case reflect.String:
		return quoted(value.String())
	case reflect.Slice:
		return "[" + strings.Join(items(value), ", ") + "]"
	case reflect.Struct:
		var pairs []string
		for _, f := range fieldsOf(value) {
			if f.given() {
				pairs = append(pairs, f.key+" = "+inline(f.value))
			}
		}
		return "{ " + strings.Join(pairs, ", ") + " }"
	default:
		return fmt.Sprint(value)
	}
}

func items(list reflect.Value) []string {
	texts := make([]string, list.Len())
	for i := range texts {
		texts[i] = inline(list.Index(i))
	}
	return texts
}

func quoted(text string) string {
	out := []byte{'"'}
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r < ' ' || r == 0x7F:
			out = fmt.Appendf(out, `\u%04X`, r)
		default:
			out = append(out, string(r)...)
		}
	}
	return string(append(out, '"'))
}

var bare = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func bareKey(key string) string {
	if bare.MatchString(key) {
		return key
	}
	return quoted(key)
}
