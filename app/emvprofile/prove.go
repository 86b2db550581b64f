package emvprofile

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/app/list"
	"samdesk/app/profile"
	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/emv/terminal"
	"samdesk/domain/pin"
	"samdesk/domain/tlv"
)

// The checks that skip_checks may name.
const (
	checkAuthentication = "authentication"
	checkPIN            = "pin"
	checkCryptogram     = "cryptogram"
)

// Checks lists what skip_checks may name.
func Checks() []string { return []string{checkAuthentication, checkPIN, checkCryptogram} }

// planProof refuses a profile whose cards would all fail their proof.
func (l *loader) planProof(a *application) {
	path := a.path + ".prove"
	for i, check := range a.spec.SkipChecks {
		if !slices.Contains(Checks(), check) {
			l.refuse(profile.Index(a.path+".skip_checks", i), fmt.Sprintf("%.40q is not one of %s", check, strings.Join(Checks(), ", ")))
		}
	}
	if !a.spec.Prove {
		return
	}
	if a.Instructions.LeaveOpen {
		l.refuse(path, "an application that is left open cannot be proven")
	}
	if emv.IsDirectory(a.AID) {
		return
	}
	var read []*entry
	before := len(l.faults)
	for _, location := range l.records(a, path) {
		g := a.grouping(location.DGI())
		if g.entries == nil {
			return // A record in hex may hold any tag.
		}
		read = append(read, g.entries...)
	}
	for _, tag := range a.neededTags() {
		if len(l.faults) == before && find(read, tag) == nil {
			l.refuse(path, fmt.Sprintf("a terminal needs tag %s in a record that the AFL names", emv.Lookup(tag)))
		}
	}
}

// neededTags lists what a terminal must read, given the application's AIP.
func (a *application) neededTags() []tlv.Tag {
	tags := []tlv.Tag{emv.TagPAN, emv.TagExpiry, emv.TagCDOL1, emv.TagCDOL2}
	aip := a.find(emv.TagAIP)
	if aip == nil || aip.value.fixed == nil || a.skips(checkAuthentication) {
		return tags
	}
	issuer := []tlv.Tag{emv.TagCAIndex, emv.TagIssuerCertificate, emv.TagIssuerExponent}
	if aip.value.fixed[0]&emv.SupportsSDA != 0 {
		tags = slices.Concat(tags, issuer, []tlv.Tag{emv.TagSignedStaticData})
	}
	if aip.value.fixed[0]&(emv.SupportsDDA|emv.SupportsCDA) != 0 {
		tags = slices.Concat(tags, issuer, []tlv.Tag{emv.TagCardCertificate, emv.TagCardExponent})
	}
	return tags
}

func (a *application) skips(check string) bool { return slices.Contains(a.spec.SkipChecks, check) }

// cryptogramKeys returns the set whose first key a proof checks, or nil.
func (a *application) cryptogramKeys() *keySet {
	i := slices.IndexFunc(a.keySets, func(s *keySet) bool { return uint16(s.id) == emv.DGICardKeys })
	if i < 0 || !a.spec.Prove || a.skips(checkCryptogram) {
		return nil
	}
	return a.keySets[i]
}

// Proves reports whether any application is to be proven.
func (p *Profile) Proves() bool {
	return slices.ContainsFunc(p.applications, func(a *application) bool { return a.spec.Prove })
}

// checkProvable keeps a card from being used up on a row that has expired.
func (p *Preparer) checkProvable(row list.Row) error {
	for _, a := range p.applications {
		if !a.spec.Prove || a.find(emv.TagExpiry) == nil {
			continue
		}
		source := a.find(emv.TagExpiry).value
		encoded, _ := source.bytes(&build{row: row}) // The row's own check reports a bad date.
		if day, err := emv.ParseDate(encoded); err == nil && day.Format(time.DateOnly) < p.desk.Now().Format(time.DateOnly) {
			return source.blame(errors.New("the date has passed, so the card would fail its proof"))
		}
	}
	return nil
}

// Prove acts as a terminal towards each application that asks for it, on the
// card that was personalised from row. It returns what it has shown.
func (p *Preparer) Prove(card apdu.Card, row list.Row) ([]app.Fact, error) {
	var facts []app.Fact
	for _, a := range p.applications {
		if !a.spec.Prove {
			continue
		}
		findings, err := p.prove(a, card, row)
		for _, finding := range findings {
			facts = append(facts, app.Fact{Name: finding.Check, Value: finding.Result})
		}
		if err != nil {
			return facts, fmt.Errorf("the proof of %s failed at %w", emv.ApplicationNode(a.AID).Label, err)
		}
	}
	return facts, nil
}

func (p *Preparer) prove(a *application, card apdu.Card, row list.Row) ([]terminal.Finding, error) {
	if emv.IsDirectory(a.AID) {
		return terminal.ProveDirectory(card, a.AID)
	}
	b, err := a.begin(row, nil)
	if err != nil {
		return nil, err
	}
	proof := terminal.Proof{
		AID: a.AID, PAN: b.pan, Authorities: p.authorities, SkipAuthentication: a.skips(checkAuthentication),
		Now: p.desk.Now(), Random: p.desk.Random,
	}
	if set := a.cryptogramKeys(); set != nil {
		proof.Master = p.masters[set][0]
		proof.Option = set.optionFor(proof.Master)
	}
	// An application that may have been skipped has a PIN that nobody here knows.
	if a.pinColumn != "" && !a.skips(checkPIN) && !a.Optional {
		if proof.PIN, err = pin.Parse(row.Get(a.pinColumn)); err != nil {
			return nil, err
		}
	}
	return terminal.Prove(card, proof)
}
