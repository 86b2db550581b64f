package emvprofile

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/app/list"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
	"samdesk/domain/keys"
	"samdesk/domain/tlv"
)

const noPSN = "00"

// build is one application of one card in the making. Without random it is
// only being checked, and has no keys.
type build struct {
	row      list.Row
	random   io.Reader
	pan, psn string

	cardKeys             map[cps.ID][]keys.Secret
	rsa                  rsaKeys
	eccSecret, eccPublic map[cps.ID][]byte
	auto                 map[tlv.Tag][]byte
}

// begin reads from a row what several DGIs share.
func (a *application) begin(row list.Row, random io.Reader) (*build, error) {
	b := &build{row: row, random: random, psn: noPSN}
	if a.pan != nil && (a.needsPAN != "" || !a.pan.absent(b)) {
		pan, err := a.pan.bytes(b)
		if err != nil {
			return nil, err
		}
		b.pan = emv.Digits(pan)
	}
	if a.psn != nil && !a.psn.absent(b) {
		psn, err := a.psn.bytes(b)
		if err != nil {
			return nil, err
		}
		b.psn = emv.Digits(psn)
	}
	if len(a.eccIDs) > 0 {
		b.eccSecret, b.eccPublic = map[cps.ID][]byte{}, map[cps.ID][]byte{}
	}
	for _, id := range a.eccIDs {
		if err := b.addECCKey(id, a.eccKeys[id]); err != nil {
			return nil, err
		}
	}
	return b, nil
}

func (b *build) addECCKey(id cps.ID, supplied *value) (err error) {
	const publicKeySize = 64
	switch {
	case supplied != nil:
		b.eccSecret[id], err = supplied.bytes(b)
	case b.random != nil:
		b.eccSecret[id], err = pki.GenerateECC(b.random)
	default:
		b.eccPublic[id] = make([]byte, publicKeySize)
		return nil
	}
	if err != nil {
		return err
	}
	if b.eccPublic[id], err = pki.ECCPublicKey(b.eccSecret[id]); err != nil && supplied != nil {
		return supplied.blame(err)
	}
	return err
}

// finish makes the application's DGIs, and reports all their faults. In a
// check, those that need keys stay empty.
func (a *application) finish(b *build) (cps.Application, error) {
	made := a.Application
	made.DGIs = make([]cps.DGI, len(a.groupings))
	var faults []error
	for i, g := range a.groupings {
		data, err := a.make(g, b)
		if err != nil {
			faults = append(faults, err)
		}
		made.DGIs[i] = cps.DGI{ID: g.id, Data: data, Encryption: g.encryption}
	}
	made.LogData = []byte(list.MaskPAN(b.pan))
	if a.log != nil {
		var err error
		made.LogData, err = a.log.bytes(b)
		faults = append(faults, err)
	}
	return made, errors.Join(faults...)
}

func (a *application) make(g *grouping, b *build) ([]byte, error) {
	for _, needed := range g.needs {
		if needed.absent(b) {
			return nil, needed.blame(fmt.Errorf("the cell is empty, and DGI %s needs it", g.id))
		}
	}
	if g.summary != "" && b.random == nil {
		return nil, nil
	}
	data, err := g.content(b)
	if err != nil {
		return nil, err
	}
	_, isRecord := emv.RecordOf(uint16(g.id))
	if isRecord && len(data) > emv.MaxRecordSize && (a.spec.Prove || a.spec.IssuerKey != "") {
		return nil, fmt.Errorf("DGI %s has %d bytes, and terminals read records of up to %d: move a tag to another record", g.id, len(data), emv.MaxRecordSize)
	}
	return data, g.check(data)
}

// CheckRow reports all that would stop a row from being prepared, as far as
// that is known without keys. A fault in one cell is a [list.CellError].
func (p *Profile) CheckRow(row list.Row) error { return p.checkRow(row, nil) }

func (p *Profile) checkRow(row list.Row, issuers map[*application]pki.Issuer) error {
	_, err := p.blankCard(row)
	faults := []error{err}
	for _, a := range p.applications {
		_, err := a.draft(row, issuers)
		faults = append(faults, err)
	}
	return distinct(faults)
}

// draft makes an application without keys.
func (a *application) draft(row list.Row, issuers map[*application]pki.Issuer) (cps.Application, error) {
	b, err := a.begin(row, nil)
	if err != nil {
		return cps.Application{}, err
	}
	if issuer, ok := issuers[a]; ok {
		a.publish(issuer, b)
		_, err = a.expiry(issuer.Subject, b)
	}
	made, finishErr := a.finish(b)
	if err = errors.Join(err, finishErr); err == nil && len(a.rsa.signed) > 0 {
		_, err = a.staticData(b)
	}
	return made, err
}

// blankCard says what the direct method expects the card to answer.
func (p *Profile) blankCard(row list.Row) (card cps.Card, err error) {
	b := &build{row: row}
	if p.keyData != nil && !p.keyData.absent(b) {
		card.KeyData, err = p.keyData.bytes(b)
	}
	if err == nil && p.counter != nil && !p.counter.absent(b) {
		var counter []byte
		counter, err = p.counter.bytes(b)
		for _, digit := range counter {
			card.Counter = card.Counter<<8 | uint32(digit)
		}
	}
	return card, err
}

// distinct joins faults in one flat list, each once: several DGIs and
// applications may use the same cell.
func distinct(faults []error) error {
	seen := map[string]bool{}
	return errors.Join(slices.DeleteFunc(Faults(errors.Join(faults...)), func(fault error) bool {
		repeated := seen[fault.Error()]
		seen[fault.Error()] = true
		return repeated
	})...)
}

// Faults lists the single faults in an error of this package.
func Faults(err error) []error {
	joined, ok := err.(interface{ Unwrap() []error })
	switch {
	case err == nil:
		return nil
	case !ok:
		return []error{err}
	}
	var faults []error
	for _, inner := range joined.Unwrap() {
		faults = append(faults, Faults(inner)...)
	}
	return faults
}

// Identity returns the card number and sequence number of the first application
// that has them. No two rows of a list may share both.
func (p *Profile) Identity(row list.Row) (pan, psn string) {
	for _, a := range p.applications {
		if b, err := a.begin(row, nil); err == nil && b.pan != "" {
			return b.pan, b.psn
		}
	}
	return "", ""
}
