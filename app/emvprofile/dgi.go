package emvprofile

import (
	"fmt"
	"slices"
	"strings"

	"samdesk/app/profile"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
	"samdesk/domain/tlv"
)

const dgiChannelKeys = 0x8F01

// grouping is a compiled DGI.
type grouping struct {
	id         cps.ID
	encryption cps.Encryption
	path       string
	entries    []*entry
	// content makes the data. One that needs keys or randomness has a summary
	// to show in its place, and is left out of a row's check.
	content func(*build) ([]byte, error)
	summary string
	// needs are the values that must not be empty in a row.
	needs []*value
}

// contents are the keys that say what a DGI holds.
var contents = []string{"tlv", "hex", "card_keys", "check_values_of", "pin_block", "generate", "ecc_key", "files"}

// qualifiers are the keys that belong with one of the contents.
var qualifiers = [][2]string{{"template", "tlv"}, {"option", "card_keys"}, {"format", "pin_block"}}

// content returns the one key that says what the DGI at path holds.
func (l *loader) content(path string) string {
	given := slices.DeleteFunc(slices.Clone(contents), func(key string) bool { return !l.doc.Has(path + "." + key) })
	switch {
	case len(given) == 0 && l.doc.Has(path+".template"):
		return "tlv"
	case len(given) == 0:
		l.refuse(path, "a DGI needs one of "+strings.Join(contents, ", "))
		return ""
	case len(given) > 1:
		l.refuse(path+"."+given[1], fmt.Sprintf("a DGI takes only one of %s and %s", given[0], given[1]))
		return ""
	}
	for _, pair := range qualifiers {
		if l.doc.Has(path+"."+pair[0]) && given[0] != pair[1] {
			l.refuse(path+"."+pair[0], "this goes only with "+pair[1])
		}
	}
	return given[0]
}

func (l *loader) loadDGI(a *application, path string, spec *DGISpec) *grouping {
	g := &grouping{path: path}
	if !l.require(path+".id", spec.ID, &g.id) {
		return nil
	}
	switch id := uint16(g.id); {
	case id == emv.DGICardKeys || id&^0x0F == emv.DGIPIN || id == dgiChannelKeys:
		g.encryption = cps.KeysOrPIN
	case spec.Encrypt || g.id.AlwaysSecret():
		g.encryption = cps.Secret
	}
	if g.id.AlwaysSecret() && !spec.Encrypt && l.doc.Has(path+".encrypt") {
		l.refuse(path+".encrypt", "DGIs 8000 to 8FFF are always encrypted")
	}
	in := scope{secret: g.encryption != cps.Clear, eccKeys: a.eccIDs}
	switch l.content(path) {
	case "tlv":
		l.loadTLV(g, spec, in)
	case "hex":
		l.loadHex(g, *spec.Hex, in)
	case "files":
		l.loadFiles(g, spec.Files)
	case "card_keys":
		l.loadCardKeys(a, g, spec)
	case "check_values_of":
		l.loadCheckValues(a, g, spec.CheckValuesOf)
	case "pin_block":
		l.loadPINBlock(a, g, spec)
	case "generate":
		l.loadGenerated(a, g, spec.Generate)
	case "ecc_key":
		l.loadSuppliedECC(a, g, spec.ECCKey)
	}
	return g
}

func (l *loader) loadTLV(g *grouping, spec *DGISpec, in scope) {
	g.entries = l.entries(g.path+".tlv", spec.TLV, in)
	if len(spec.TLV) == 0 {
		l.refuse(g.path+".tlv", "this needs at least one tag")
	}
	if path := g.path + ".template"; l.doc.Has(path) {
		tag, err := tlv.ParseTag(spec.Template)
		if l.ok(path, err) && !tag.Constructed() {
			l.refuse(path, fmt.Sprintf("tag %s is not a template, as 70 and A5 are", tag))
		}
		g.entries = []*entry{{tag: tag, children: g.entries}}
	}
	g.content = func(b *build) ([]byte, error) { return encode(g.entries, b) }
}

func (l *loader) loadHex(g *grouping, text string, in scope) {
	path := g.path + ".hex"
	element := emv.Element{Format: emv.Binary, Max: cps.MaxDGISize}
	if uint16(g.id)&^0x0F == emv.DGIPINTries {
		element.Min, element.Max = 2, 2
	}
	if v := l.value(path, text, element, in); v != nil {
		g.content = v.bytes
		l.ok(path, g.check(v.fixed))
	}
}

// check reports what would stop the data from being sent.
func (g *grouping) check(data []byte) error {
	const keyUnit = 8
	switch {
	case len(data) > cps.MaxDGISize:
		return fmt.Errorf("DGI %s has %d bytes; the limit is %d", g.id, len(data), cps.MaxDGISize)
	case g.encryption == cps.KeysOrPIN && len(data)%keyUnit != 0:
		return fmt.Errorf("DGI %s holds keys or a PIN block, so its %d bytes must be a multiple of %d", g.id, len(data), keyUnit)
	}
	return nil
}

func (l *loader) loadFiles(g *grouping, specs []*CardFileSpec) {
	path := g.path + ".files"
	if uint16(g.id) != emv.DGIFiles || len(specs) == 0 {
		l.refuse(path, "files are listed in DGI 0062, at least one")
	}
	var data []byte
	for i, spec := range specs {
		fcp, err := emv.File(*spec).FCP()
		if l.ok(profile.Index(path, i), err) && slices.ContainsFunc(specs[:i], func(s *CardFileSpec) bool { return s.SFI == spec.SFI }) {
			l.refuse(profile.Index(path, i), fmt.Sprintf("file %d is listed twice", spec.SFI))
		}
		data = append(data, fcp...)
	}
	g.content = func(*build) ([]byte, error) { return data, nil }
}
