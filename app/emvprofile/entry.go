package emvprofile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/app/profile"
	"samdesk/domain/emv"
	"samdesk/domain/tlv"
)

// Auto is the value of a tag that is filled from the issuer's and the card's
// RSA keys.
const Auto = "auto"

// maxEntries is the most tlv entries in one DGI.
const maxEntries = 256

// entry is a data object of a DGI: a value, a template of more entries, or one
// that is filled automatically.
type entry struct {
	tag      tlv.Tag
	path     string
	value    *value
	children []*entry
	auto     bool
}

// entries compiles a DGI's tlv list. Neighbours with the same templates before
// their tags share those templates, until a tag repeats and so starts the next.
func (l *loader) entries(path string, texts []string, in scope) []*entry {
	root := new(entry)
	if !l.within(path, len(texts), maxEntries, "entries") {
		return nil
	}
	for i, text := range texts {
		at := profile.Index(path, i)
		tags, source, err := splitEntry(text)
		if !l.ok(at, err) {
			continue
		}
		leaf := &entry{tag: tags[len(tags)-1], path: at, auto: source == Auto}
		if leaf.auto && !slices.Contains(AutoTags(), leaf.tag) {
			l.refuse(at, fmt.Sprintf("tag %s cannot be %s; these can: %v", emv.Lookup(leaf.tag), Auto, AutoTags()))
		} else if !leaf.auto {
			leaf.value = l.value(at, source, emv.Lookup(leaf.tag), in)
		}
		root.add(tags[:len(tags)-1], leaf)
	}
	return root.children
}

func splitEntry(text string) ([]tlv.Tag, string, error) {
	names, source, ok := strings.Cut(text, "=")
	if !ok {
		return nil, "", errors.New("an entry is TAG=hex, TAG='text' or TAG={column}")
	}
	var tags []tlv.Tag
	for name := range strings.SplitSeq(names, "/") {
		if len(tags) == tlv.MaxDepth {
			return nil, "", fmt.Errorf("templates are nested more than %d deep", tlv.MaxDepth)
		}
		if len(tags) > 0 && !tags[len(tags)-1].Constructed() {
			return nil, "", fmt.Errorf("tag %s is not a template, so nothing can be inside it", tags[len(tags)-1])
		}
		tag, err := tlv.ParseTag(strings.TrimSpace(name))
		if err != nil {
			return nil, "", err
		}
		tags = append(tags, tag)
	}
	return tags, strings.TrimSpace(source), nil
}

func (e *entry) add(templates []tlv.Tag, leaf *entry) {
	if len(templates) == 0 {
		e.children = append(e.children, leaf)
		return
	}
	n := len(e.children)
	if n == 0 || e.children[n-1].tag != templates[0] || e.children[n-1].children == nil ||
		len(templates) == 1 && slices.ContainsFunc(e.children[n-1].children, func(c *entry) bool { return c.tag == leaf.tag }) {
		e.children = append(e.children, &entry{tag: templates[0]})
	}
	e.children[len(e.children)-1].add(templates[1:], leaf)
}

// find returns the first entry with the tag, at any depth, or nil.
func find(entries []*entry, tag tlv.Tag) *entry {
	for _, e := range entries {
		if e.tag == tag {
			return e
		}
		if found := find(e.children, tag); found != nil {
			return found
		}
	}
	return nil
}

// encode joins the entries. It leaves out an optional column that is empty,
// and a remainder that a key does not have.
func encode(entries []*entry, b *build) ([]byte, error) {
	var data []byte
	var faults []error
	for _, e := range entries {
		var content []byte
		var err error
		switch {
		case e.auto:
			if content = b.auto[e.tag]; len(content) == 0 {
				continue
			}
		case e.value == nil:
			content, err = encode(e.children, b)
		case e.value.absent(b):
			continue
		default:
			content, err = e.value.bytes(b)
		}
		if err != nil {
			faults = append(faults, err)
		}
		data = tlv.Append(data, e.tag, content)
	}
	return data, errors.Join(faults...)
}
