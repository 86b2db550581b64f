package emvprofile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
	"samdesk/domain/keys"
	"samdesk/domain/pin"
)

// MasterUsages are the usages of the keys in card_keys, in the order of CPS
// Table A-2.
func MasterUsages() []string { return []string{keyring.IMKAC, keyring.IMKSMI, keyring.IMKSMC} }

const defaultPINFormat = 1

// keySet is a DGI of card keys.
type keySet struct {
	id      cps.ID
	path    string
	masters []app.KeyRef
	// option is empty for the one that suits the master key.
	option emv.Option
}

func (s *keySet) optionFor(master keys.Key) emv.Option {
	if s.option == "" {
		return emv.OptionFor(master)
	}
	return s.option
}

func (l *loader) loadCardKeys(a *application, g *grouping, spec *DGISpec) {
	path, usages := g.path+".card_keys", MasterUsages()
	set := &keySet{id: g.id, path: g.path, option: emv.Option(spec.Option)}
	if len(spec.CardKeys) == 0 || len(spec.CardKeys) > len(usages) {
		l.refuse(path, "this takes one to three master keys, for cryptograms, script MACs and script encryption")
		return
	}
	if l.doc.Has(g.path+".option") && !slices.Contains([]emv.Option{emv.OptionA, emv.OptionB, emv.OptionC}, set.option) {
		l.refuse(g.path+".option", "this is A, B or C")
	}
	for i, name := range spec.CardKeys {
		set.masters = append(set.masters, l.useKey(profile.Index(path, i), name, usages[i], app.ForIssue|app.ForPrepare))
	}
	a.keySets, a.needsPAN = append(a.keySets, set), path
	g.encryption, g.summary = cps.KeysOrPIN, "derived from "+strings.Join(spec.CardKeys, ", ")
	g.content = func(b *build) (data []byte, _ error) {
		for _, key := range b.cardKeys[g.id] {
			data = append(data, key.Bytes()...)
		}
		return data, nil
	}
}

func (l *loader) loadCheckValues(a *application, g *grouping, text string) {
	var of cps.ID
	path := g.path + ".check_values_of"
	if l.require(path, text, &of) && !slices.ContainsFunc(a.spec.DGIs, func(d *DGISpec) bool {
		return strings.EqualFold(d.ID, text) && d.CardKeys != nil
	}) {
		l.refuse(path, fmt.Sprintf("the application has no DGI %s with card_keys", of))
	}
	g.summary = "of the keys in DGI " + of.String()
	g.content = func(b *build) (data []byte, _ error) {
		for _, key := range b.cardKeys[of] {
			kcv, err := keys.KCV(key)
			if err != nil {
				return nil, err
			}
			data = append(data, kcv...)
		}
		return data, nil
	}
}

// onlyColumn reads a value that must be one {column} of a type.
func (l *loader) onlyColumn(path, text string, kind list.Type) (list.Column, bool) {
	name, opened := strings.CutPrefix(strings.TrimSpace(text), "{")
	name, closed := strings.CutSuffix(name, "}")
	column, ok := l.column(strings.TrimSpace(name))
	if !opened || !closed || !ok || column.Type != kind {
		l.refuse(path, fmt.Sprintf("this takes a {column} that [columns] declares with type %s", kind))
		return column, false
	}
	return column, true
}

func (l *loader) loadPINBlock(a *application, g *grouping, spec *DGISpec) {
	column, _ := l.onlyColumn(g.path+".pin_block", spec.PINBlock, list.PIN)
	format := defaultPINFormat
	if spec.Format != nil {
		format = *spec.Format
	}
	switch {
	case format < 0 || format > 2:
		l.refuse(g.path+".format", "this is ISO 9564 format 0, 1 or 2")
	case format == 0:
		a.needsPAN = g.path + ".format"
	}
	if uint16(g.id) == emv.DGIPIN {
		a.pinColumn = column.Name
	}
	g.encryption, g.summary = cps.KeysOrPIN, fmt.Sprintf("column %s as an ISO 9564 format %d block", column.Name, format)
	g.needs = []*value{{parts: []part{{column: column}}}}
	g.content = func(b *build) ([]byte, error) {
		p, err := pin.Parse(b.row.Get(column.Name))
		switch {
		case err != nil:
			return nil, &list.CellError{Column: column.Name, Err: err}
		case format == 0:
			return p.Format0(b.pan)
		case format == 1:
			return p.Format1(b.random)
		}
		return p.Format2(), nil
	}
}

// deriveKeys derives the card's keys of each set.
func (p *Preparer) deriveKeys(a *application, b *build) error {
	b.cardKeys = make(map[cps.ID][]keys.Secret, len(a.keySets))
	for _, set := range a.keySets {
		derived := make([]keys.Secret, len(set.masters))
		for i, master := range p.masters[set] {
			var err error
			if derived[i], err = emv.CardKey(master, set.optionFor(master), b.pan, b.psn); err != nil {
				return err
			}
		}
		b.cardKeys[set.id] = derived
	}
	return nil
}

// openMasters fetches a set's master keys, and checks that they go together.
func (p *Preparer) openMasters(set *keySet) error {
	var faults []error
	for _, ref := range set.masters {
		master, _, err := keyring.Open(p.desk, ref.Name, ref.Usage, keyring.Current)
		if err != nil {
			faults = append(faults, p.doc.Fault(ref.Path, err))
			continue
		}
		if others := p.masters[set]; len(others) > 0 && others[0].Algorithm() != master.Algorithm() {
			faults = append(faults, p.doc.Fault(ref.Path, errors.New("one DGI cannot hold both DES and AES keys")))
		} else if err := set.optionFor(master).Check(master); err != nil {
			faults = append(faults, p.doc.Fault(set.path+".option", fmt.Errorf("key %s: %w", ref.Name, err)))
		}
		p.masters[set] = append(p.masters[set], master)
	}
	return errors.Join(faults...)
}
