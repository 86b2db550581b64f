package emvprofile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"samdesk/app/list"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
	"samdesk/domain/tlv"
)

// role is one of a card's two RSA keys, with its places (CPS Table A-1).
type role struct {
	name, bitsKey                    string
	exponentDGI, modulusDGI, crtDGI  uint16
	certificate, exponent, remainder tlv.Tag
}

// The indexes of roles.
const (
	cardRole = iota
	pinRole
)

var roles = [...]role{
	cardRole: {
		"card", "card_key_bits", emv.DGICardExponent, emv.DGICardModulus, emv.DGICardCRT,
		emv.TagCardCertificate, emv.TagCardExponent, emv.TagCardRemainder,
	},
	pinRole: {
		"PIN", "pin_key_bits", emv.DGIPINExponent, emv.DGIPINModulus, emv.DGIPINCRT,
		emv.TagPINCertificate, emv.TagPINExponent, emv.TagPINRemainder,
	},
}

// AutoTags lists the tags whose value may be [Auto].
func AutoTags() []tlv.Tag {
	tags := []tlv.Tag{emv.TagCAIndex, emv.TagIssuerCertificate, emv.TagIssuerRemainder, emv.TagIssuerExponent, emv.TagSignedStaticData}
	for _, r := range roles {
		tags = append(tags, r.certificate, r.exponent, r.remainder)
	}
	return tags
}

// rsaPlan is what an application needs generated and signed.
type rsaPlan struct {
	// bits is the length of each role's key, or 0 for none.
	bits       [len(roles)]int
	generated  [len(roles)]bool
	exponent   int
	convention pki.Convention
	code       [2]byte
	// signed are the records of the static data.
	signed []emv.Location
}

func isECC(id cps.ID) bool { return uint16(id) == emv.DGIECCKey || uint16(id) == emv.DGIECCEncipherKey }

func (l *loader) loadGenerated(a *application, g *grouping, generate bool) {
	id := uint16(g.id)
	g.summary = "generated for each card"
	if isECC(g.id) && generate {
		a.eccKeys[g.id] = nil
		g.content = func(b *build) ([]byte, error) { return b.eccSecret[g.id], nil }
		return
	}
	for i, r := range roles {
		switch {
		case !generate:
			continue
		case id == r.exponentDGI:
			g.content = func(b *build) ([]byte, error) { return b.rsa[i].Exponent(), nil }
		case id == r.modulusDGI:
			g.content = func(b *build) ([]byte, error) { return b.rsa[i].Public().Modulus, nil }
		case id >= r.crtDGI && id < r.crtDGI+pki.CRTParts:
			g.content = func(b *build) ([]byte, error) { return b.rsa[i].CRT(a.rsa.convention)[id-r.crtDGI], nil }
		default:
			continue
		}
		a.rsa.generated[i] = true
		return
	}
	l.refuse(g.path+".generate", "generate = true fills DGIs 8101 to 8106, 8201 to 8205 and 8301 to 8305")
}

func (l *loader) loadSuppliedECC(a *application, g *grouping, text string) {
	path := g.path + ".ecc_key"
	column, ok := l.onlyColumn(path, text, list.Hex)
	if ok && !column.Secret {
		l.refuse(path, fmt.Sprintf("the column %s holds secret keys, so it needs secret = true", column.Name))
	}
	a.eccKeys[g.id] = &value{element: emv.Element{Format: emv.Binary}, parts: []part{{column: column}}}
	g.encryption, g.summary = cps.Secret, "from column "+column.Name
	g.content = func(b *build) ([]byte, error) { return b.eccSecret[g.id], nil }
}

// planRSA checks that the RSA settings, the generated DGIs and the automatic
// tags of an application agree.
func (l *loader) planRSA(a *application) {
	plan, spec := &a.rsa, a.spec
	plan.bits = [...]int{spec.CardKeyBits, spec.PINKeyBits}
	plan.exponent, plan.convention = cmp.Or(spec.Exponent, pki.Exponent3), cmp.Or(pki.Convention(spec.CRT), pki.QInverse)
	l.ok(a.path+".exponent", pki.CheckShape(pki.MinBits, plan.exponent))
	if plan.convention != pki.QInverse && plan.convention != pki.PInverse {
		l.refuse(a.path+".crt", fmt.Sprintf("this is %q or %q", pki.QInverse, pki.PInverse))
	}
	l.fixedHex(a.path+".authentication_code", spec.AuthenticationCode, plan.code[:])
	for i, r := range roles {
		l.planRole(a, r, plan.bits[i], plan.generated[i])
	}
	i := slices.IndexFunc(AutoTags(), a.fills)
	switch {
	case i >= 0 && spec.IssuerKey == "":
		l.refuse(a.find(AutoTags()[i]).path, "this needs the application's issuer_key")
	case i < 0 && l.doc.Has(a.path+".issuer_key"):
		l.refuse(a.path+".issuer_key", "nothing uses the key: add its tags to a record, as in 90=auto")
	case i >= 0:
		l.planCertificates(a)
	}
}

// fills reports whether the application has the tag as [Auto].
func (a *application) fills(tag tlv.Tag) bool {
	e := a.find(tag)
	return e != nil && e.auto
}

func (g *grouping) fills(tag tlv.Tag) bool {
	e := find(g.entries, tag)
	return e != nil && e.auto
}

func (l *loader) planRole(a *application, r role, bits int, generated bool) {
	path := a.path + "." + r.bitsKey
	if !generated && !l.doc.Has(path) && !slices.ContainsFunc([]tlv.Tag{r.certificate, r.exponent, r.remainder}, a.fills) {
		return
	}
	if !l.doc.Has(path) {
		l.refuse(path, fmt.Sprintf("this is required, since the application has a %s RSA key", r.name))
		return
	}
	l.ok(path, pki.CheckShape(bits, pki.Exponent3))
	has := func(first, count uint16) (n uint16) {
		for id := first; id < first+count; id++ {
			if g := a.grouping(id); g != nil && l.doc.Has(g.path+".generate") {
				n++
			}
		}
		return n
	}
	plain, crt := has(r.exponentDGI, 1)+has(r.modulusDGI, 1), has(r.crtDGI, pki.CRTParts)
	if plain != 2 && crt != pki.CRTParts || crt%pki.CRTParts != 0 {
		l.refuse(path, fmt.Sprintf("the %s key needs generate = true in DGIs %04X and %04X, or in all of %04X to %04X",
			r.name, r.exponentDGI, r.modulusDGI, r.crtDGI, r.crtDGI+pki.CRTParts-1))
	}
	if !a.fills(r.certificate) || !a.fills(r.exponent) {
		l.refuse(path, fmt.Sprintf("no terminal could use the %s key: add %s=auto and %s=auto to a record", r.name, r.certificate, r.exponent))
	}
}

func (l *loader) planCertificates(a *application) {
	path := a.path + ".issuer_key"
	if a.pan == nil || a.find(emv.TagExpiry) == nil {
		l.refuse(path, "certificates need the card's number and expiry: give the application tags 5A and 5F24")
	}
	if e := a.find(emv.TagStaticTagList); e != nil && !slices.Equal(e.value.fixed, emv.TagAIP.Bytes()) {
		l.refuse(e.path, "the static data authentication tag list may hold only tag 82")
	} else if g := a.grouping(emv.DGIProcessing); e != nil && (g == nil || find(g.entries, emv.TagAIP) == nil) {
		l.refuse(e.path, "DGI 9104 has no tag 82 to sign")
	}
	for _, location := range l.records(a, path) {
		if !location.Signed {
			continue
		}
		a.rsa.signed = append(a.rsa.signed, location)
		for _, tag := range []tlv.Tag{emv.TagSignedStaticData, emv.TagCardCertificate, emv.TagPINCertificate} {
			if e := find(a.grouping(location.DGI()).entries, tag); e != nil && e.auto {
				l.ok(e.path, errors.New("a signature cannot lie in a record that the AFL marks as signed"))
			}
		}
	}
}
