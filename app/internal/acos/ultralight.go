package acos

import (
	"errors"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/acos6/ultralight"
)

type ultralightProfile struct {
	KeySet      string                 `toml:"key_set"`
	Framing     string                 `toml:"framing"`
	Protect     string                 `toml:"protect"`
	ProtectFrom int                    `toml:"protect_from"`
	Content     string                 `toml:"content"`
	Columns     map[string]list.Column `toml:"columns"`
}

func loadUltralight(document *profile.Document) (app.Product, error) {
	declared := ultralightProfile{Framing: string(ultralight.Detect), ProtectFrom: keyset.FirstDataPage}
	if err := profile.Decode(document, &declared); err != nil {
		return nil, err
	}
	p := newProduct(document, keyset.Ultralight, declared.KeySet, []list.Column{cardIDColumn}, declared.Columns)
	framings := map[string]ultralight.Framing{}
	for _, framing := range []ultralight.Framing{ultralight.Detect, ultralight.ACR122, ultralight.PCSC} {
		framings[string(framing)] = framing
	}
	if p.framing = oneOf(p, "framing", declared.Framing, framings); p.framing != ultralight.ACR122 {
		p.assumes = []app.Assumption{assumeTransparent}
	}
	reads, lowest := oneOf(p, "protect", declared.Protect, map[string]bool{"write": false, "read-write": true}), ultralight.FirstUserPage
	if reads {
		lowest = keyset.FirstDataPage // The label before it must stay readable.
	}
	p.within("protect_from", declared.ProtectFrom, lowest, ultralight.LastUserPage+1)
	content := p.template("content", declared.Content, (ultralight.LastUserPage+1-keyset.FirstDataPage)*ultralight.PageSize)
	p.plan = func(row list.Row) keyset.Plan {
		return keyset.UltralightPlan{Data: content.fill(row), ProtectFrom: byte(declared.ProtectFrom & 0xFF), ProtectReads: reads}
	}
	return p, errors.Join(p.faults...)
}
