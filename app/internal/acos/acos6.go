package acos

import (
	"errors"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/acos6"
)

type acos6Profile struct {
	KeySet  string                 `toml:"key_set"`
	Lock    bool                   `toml:"lock"`
	PIN     bool                   `toml:"pin"`
	Columns map[string]list.Column `toml:"columns"`
	Files   []fileProfile          `toml:"file"`
}

func loadACOS6(document *profile.Document) (app.Product, error) {
	var declared acos6Profile
	if err := profile.Decode(document, &declared); err != nil {
		return nil, err
	}
	columns := []list.Column{cardIDColumn}
	if declared.PIN {
		columns = append(columns, pinColumn)
	}
	p := newProduct(document, keyset.ACOS6, declared.KeySet, columns, declared.Columns)
	p.assumes = []app.Assumption{assumeRules, assumeInjection}
	if !document.Has("lock") {
		p.fault("lock", "say whether each card's fuse is blown: true for ever, or false, which lets anyone erase the card")
	}
	if declared.Lock {
		p.forEver = "Each card's fuse is blown, so that it can never be erased or issued again."
	}
	files := p.files(declared.Files)
	headers := make([]acos6.File, len(files))
	for i, f := range files {
		headers[i] = p.acos6File(f, declared.Files[i])
	}
	p.plan = func(row list.Row) keyset.Plan {
		plan := keyset.ACOS6Plan{PIN: p.pin(row), Lock: declared.Lock}
		for i, f := range files {
			plan.Files = append(plan.Files, keyset.ACOS6File{File: headers[i], Content: f.fill(row)})
		}
		return plan
	}
	return p, errors.Join(p.faults...)
}

func (p *product) acos6File(f file, declared fileProfile) acos6.File {
	types := map[string]acos6.FileType{"": acos6.LinearFixed, "fixed": acos6.LinearFixed, "variable": acos6.LinearVariable, "cyclic": acos6.Cyclic}
	if declared.Size != 0 {
		types = map[string]acos6.FileType{"": acos6.Transparent, "binary": acos6.Transparent}
	}
	rule := func(key, word string, secure bool) acos6.Condition {
		p.usesPIN(f.path+key, word == "pin")
		condition := oneOf(p, f.path+key, word, keyset.ACOS6Rules())
		if secure {
			condition |= acos6.WithEncryption
		}
		return condition
	}
	return acos6.File{
		Type: oneOf(p, f.path+".type", declared.Type, types), ID: f.id, Size: f.size, RecordSize: f.recordSize, Records: f.records,
		SAC: acos6.Sealed(rule(".read", declared.Read, f.secureRead), rule(".write", declared.Write, f.secureWrite)),
	}
}
