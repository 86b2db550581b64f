package editor

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app/emvprofile"
	"samdesk/app/list"
	"samdesk/domain/emv"
	"samdesk/domain/tlv"
	"samdesk/views/internal/ui"
)

// The ways to give a value other than one column or [emvprofile.Auto].
const (
	asHex   = "hex"
	asText  = "text"
	asParts = "parts"
)

var (
	onlyHex    = regexp.MustCompile(`^[0-9A-Fa-f ]*$`)
	onlyText   = regexp.MustCompile(`^'([^']|'')*'$`)
	onlyColumn = regexp.MustCompile(`^\{[^{}]*\}$`)
	// abbreviation tells apart the names that are cut short alike.
	abbreviation = regexp.MustCompile(`\(\w+\)`)
)

var templates = []option{{"", "No template"}, {"70", "70 Record"}, {"A5", "A5 FCI proprietary template"}}

func (f *form) tags(d *dgiSpec) fyne.CanvasObject {
	s := newSeries(f, &d.TLV, func(i int) fyne.CanvasObject { return f.tagLine(&d.TLV[i]) })
	add := func() { pickTag(func(place string, tag tlv.Tag) { s.add(place + "=" + f.proposal(tag)) }) }
	return ui.Column(
		f.field("tlv", "", "", s.above("Add a tag", add)),
		f.field("template", "Wrapped in", "", f.choice(&d.Template, templates...)),
		f.encryption(d),
	)
}

// proposal is a new tag's first value.
func (e *editor) proposal(tag tlv.Tag) string {
	element := emv.Lookup(tag)
	switch {
	case slices.Contains(emvprofile.AutoTags(), tag):
		return emvprofile.Auto
	case tag == emv.TagPAN:
		return e.columnOfType(list.Column{Name: "pan", Type: list.PAN})
	case tag == emv.TagExpiry:
		return e.columnOfType(list.Column{Name: "expiry", Type: list.Date})
	case element.Format.IsText():
		return "''"
	}
	return ""
}

// tagLine edits one entry: TAG=value, with any templates before the tag.
func (f *form) tagLine(entry *string) fyne.CanvasObject {
	const nameWidth, sourceWidth, boxWidth = 172, 104, 170
	place, value, _ := strings.Cut(*entry, "=")
	tag, _ := tlv.ParseTag(strings.TrimSpace(place[strings.LastIndex(place, "/")+1:])) // The loader reports a bad tag.
	source, typed := splitValue(strings.TrimSpace(value))
	write := func() { *entry = place + "=" + joinValue(source, typed) }
	box := f.entry("", typed, func(text string) {
		typed = text
		write()
	})
	room := ui.Grow(ui.Sized(boxWidth, 0, box))
	showBox := func() {
		placeholder, typing := map[string]string{asHex: "0123AB", asText: "Text", asParts: "{pan} D {expiry} 201"}[source]
		box.SetPlaceHolder(placeholder)
		ui.SetVisible(room, typing)
	}
	showBox()
	sources := append([]option{{asHex, "Hex"}, {asText, "Text"}}, f.columnOptions(func(t list.Type) bool { return t != list.PIN })...)
	if slices.Contains(emvprofile.AutoTags(), tag) {
		sources = append(sources, option{emvprofile.Auto, "Automatic"})
	}
	from := f.pick(source, append(sources, option{asParts, "Several parts"}), func(chosen string) {
		if chosen == asParts {
			box.SetText(joinValue(source, typed))
		}
		source = chosen
		write()
		showBox()
		f.place.Refresh()
	})
	name := ui.Spaced(0, ui.Body(strings.TrimPrefix(cmp.Or(emv.Lookup(tag).Name, "Proprietary tag"), "Application ")).Shortened(),
		ui.Caption(strings.TrimSpace(place+" "+abbreviation.FindString(emv.Lookup(tag).Name))).Shortened())
	return ui.Row(ui.Sized(nameWidth, 0, name), ui.Grow(ui.Sized(sourceWidth, 0, from)), room)
}

// splitValue says how a value is given, and what of it is typed.
func splitValue(value string) (source, typed string) {
	switch {
	case value == emvprofile.Auto || onlyColumn.MatchString(value):
		return value, ""
	case onlyHex.MatchString(value):
		return asHex, value
	case onlyText.MatchString(value):
		return asText, strings.ReplaceAll(value[1:len(value)-1], "''", "'")
	}
	return asParts, value
}

func joinValue(source, typed string) string {
	switch source {
	case asHex, asParts:
		return typed
	case asText:
		return "'" + strings.ReplaceAll(typed, "'", "''") + "'"
	}
	return source
}

// pickTag finds a tag by name, or takes any in hex. place is the tag after the
// templates that it lies in.
func pickTag(chosen func(place string, tag tlv.Tag)) {
	inside := ui.NewEntry("Such as 61, or BF0C/61")
	var found []emv.Element
	search("Add a tag", "Name, or any tag in hex", []string{"Tag", "Name", "Format"}, func(query string) [][]ui.Cell {
		found = slices.DeleteFunc(emv.Elements(), func(e emv.Element) bool { return !matches(query, e.Tag.String()+" "+e.Name) })
		if tag, err := tlv.ParseTag(strings.TrimSpace(query)); err == nil {
			found = slices.Insert(slices.DeleteFunc(found, func(e emv.Element) bool { return e.Tag == tag }), 0, emv.Lookup(tag))
		}
		rows := make([][]ui.Cell, len(found))
		for i, e := range found {
			rows[i] = []ui.Cell{{Text: e.Tag.String(), Mono: true}, {Text: cmp.Or(e.Name, "Proprietary tag")}, {Text: string(e.Format)}}
		}
		return rows
	}, ui.Labelled("Inside templates", "", inside), func(row int) {
		chosen(strings.TrimLeft(strings.Trim(inside.Text, " /")+"/"+found[row].Tag.String(), "/"), found[row].Tag)
	})
}
