package emvprofile

import (
	"cmp"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"samdesk/app/list"
	"samdesk/app/profile"
)

// notes are a table's comments by key. The key "" stands for its header.
type notes map[string]*note

// note is the comments above a line and at its end.
type note struct {
	above  []string
	beside string
}

// anchor is a line to which comments can stick.
type anchor struct {
	line int
	note *note
}

// stringOrComment steps over TOML's four kinds of string to find its comments.
var stringOrComment = regexp.MustCompile(`(?s)"""(?:\\.|[^\\])*?"{3,5}|'''.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\r\n]*`)

// keepComments ties each comment to the key beside it or below it, so that it
// follows that key through editing.
func (s *Spec) keepComments(doc *profile.Document) {
	anchors := s.anchors(doc)
	slices.SortStableFunc(anchors, func(a, b anchor) int { return cmp.Compare(a.line, b.line) })
	line, seen := 1, 0
	for _, span := range stringOrComment.FindAllStringIndex(doc.Text, -1) {
		comment := doc.Text[span[0]:span[1]]
		if comment[0] != '#' {
			continue
		}
		line, seen = line+strings.Count(doc.Text[seen:span[0]], "\n"), span[0]
		alone := strings.TrimSpace(doc.Text[strings.LastIndexByte(doc.Text[:seen], '\n')+1:seen]) == ""
		next, _ := slices.BinarySearchFunc(anchors, line+1, func(a anchor, line int) int { return cmp.Compare(a.line, line) })
		switch {
		case !alone && next > 0 && anchors[next-1].line == line:
			anchors[next-1].note.beside = comment
		case !alone && next > 0:
			anchors[next-1].note.above = append(anchors[next-1].note.above, comment)
		case next < len(anchors):
			anchors[next].note.above = append(anchors[next].note.above, comment)
		default:
			s.closing = append(s.closing, comment)
		}
	}
}

func (s *Spec) anchors(doc *profile.Document) []anchor {
	var anchors []anchor
	table := func(path string, fields []field) notes {
		kept := notes{}
		for _, f := range append([]field{{}}, fields...) {
			if at := strings.Trim(path+"."+f.key, "."); doc.Has(at) {
				kept[f.key] = new(note)
				anchors = append(anchors, anchor{doc.Line(at), kept[f.key]})
			}
		}
		return kept
	}
	s.notes = table("", fieldsOf(reflect.ValueOf(s)))
	s.Channel.notes = table("channel", fieldsOf(reflect.ValueOf(s.Channel)))
	s.File.notes = table("file", fieldsOf(reflect.ValueOf(s.File)))
	s.columnNotes = table("columns", nil)
	for _, column := range s.Columns {
		column.notes = table(profile.Path("columns", column.Name), nil)
	}
	for i, application := range s.Applications {
		path := profile.Index("application", i)
		application.notes = table(path, fieldsOf(reflect.ValueOf(application)))
		for j, dgi := range application.DGIs {
			dgi.notes = table(profile.Index(path+".dgi", j), fieldsOf(reflect.ValueOf(dgi)))
		}
	}
	return anchors
}

func columnOrder(doc *profile.Document, columns map[string]list.Column) []string {
	names := slices.Sorted(maps.Keys(columns))
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(doc.Line("columns."+a), doc.Line("columns."+b)) })
	return names
}
