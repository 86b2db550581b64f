package emvprofile

import (
	"errors"
	"sync/atomic"

	"samdesk/app"
	"samdesk/app/internal/emvpki"
	"samdesk/app/list"
	"samdesk/domain/cps"
	"samdesk/domain/emv/pki"
	"samdesk/domain/keys"
)

// Preparer is a profile with its issuer keys. It is safe for concurrent use.
type Preparer struct {
	*Profile
	desk        *app.Desk
	masters     map[*keySet][]keys.Key
	issuers     map[*application]pki.Issuer
	authorities []pki.Authority
	ahead       atomic.Pointer[chan []rsaKeys]
}

// Open fetches the issuer's keys: the master keys and the RSA keys, but neither
// the KMC nor a transport key. One that is missing or unfit is an error with
// its line.
func (p *Profile) Open(desk *app.Desk) (*Preparer, error) {
	if len(p.applications) == 0 {
		return nil, p.doc.Fault("application", errors.New("the profile has no [[application]], so it can only issue batch files"))
	}
	prep := &Preparer{Profile: p, desk: desk, masters: map[*keySet][]keys.Key{}, issuers: map[*application]pki.Issuer{}}
	var faults []error
	for _, a := range p.applications {
		for _, set := range a.keySets {
			faults = append(faults, prep.openMasters(set))
		}
		if a.spec.IssuerKey != "" {
			faults = append(faults, prep.openIssuer(a))
		}
	}
	if p.Proves() {
		var err error
		prep.authorities, err = emvpki.Authorities(desk)
		faults = append(faults, err)
	}
	if err := distinct(faults); err != nil {
		return nil, err
	}
	return prep, nil
}

// CheckRow is [Profile.CheckRow], and also checks the row against the issuer's
// certificate and, for a card that will be proven, today's date.
func (p *Preparer) CheckRow(row list.Row) error {
	return distinct([]error{p.checkRow(row, p.issuers), p.checkProvable(row)})
}

// Prepare returns a row's card, its secrets in clear and unpadded. Data that is
// the same on every card is shared between them, and must not be changed.
func (p *Preparer) Prepare(row list.Row) (cps.Card, error) {
	card, err := p.blankCard(row)
	if err != nil {
		return cps.Card{}, err
	}
	generated, err := p.nextKeys()
	if err != nil {
		return cps.Card{}, err
	}
	card.Applications = make([]cps.Application, len(p.applications))
	for i, a := range p.applications {
		if card.Applications[i], err = p.prepare(a, row, generated[i]); err != nil {
			return cps.Card{}, err
		}
	}
	return card, nil
}

func (p *Preparer) prepare(a *application, row list.Row, generated rsaKeys) (cps.Application, error) {
	b, err := a.begin(row, p.desk.Random)
	if err != nil {
		return cps.Application{}, err
	}
	if err := p.deriveKeys(a, b); err != nil {
		return cps.Application{}, err
	}
	if issuer, ok := p.issuers[a]; ok {
		b.rsa = generated
		a.publish(issuer, b)
		if err := a.sign(issuer, b); err != nil {
			return cps.Application{}, err
		}
	}
	return a.finish(b)
}

// IssuerKeys lists the RSA keys that a profile's issuer_key may name.
func IssuerKeys(desk *app.Desk) ([]string, error) { return emvpki.IssuerNames(desk) }
