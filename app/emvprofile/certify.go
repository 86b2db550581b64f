package emvprofile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/big"
	"strings"
	"time"

	"samdesk/app/internal/emvpki"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
	"samdesk/domain/tlv"
)

// openIssuer fetches an application's issuer key, and checks that its cards
// could be authenticated.
func (p *Preparer) openIssuer(a *application) error {
	path := a.path + ".issuer_key"
	issuer, err := emvpki.Issuer(p.desk, a.spec.IssuerKey)
	switch {
	case err != nil:
	case !bytes.HasPrefix(a.AID, issuer.Authority.RID):
		err = fmt.Errorf("the key is certified by the CA of %X, which terminals do not use for the AID %X", issuer.Authority.RID, a.AID)
	case issuer.Subject.Expired(p.desk.Now()):
		err = fmt.Errorf("the key's certificate expired in %s", issuer.Subject.Expiry.Format(monthLayout))
	case len(issuer.Certificate.Remainder) > 0 && a.fills(emv.TagIssuerCertificate) && !a.fills(emv.TagIssuerRemainder):
		err = errors.New("the key does not fit in its certificate: add 92=auto to a record")
	}
	if err != nil {
		return p.doc.Fault(path, err)
	}
	p.issuers[a] = issuer
	var faults []error
	for i, r := range roles {
		switch bits, most := a.rsa.bits[i], issuer.Subject.Key.Bits(); {
		case bits > most:
			err = fmt.Errorf("a card's key cannot be longer than the issuer's, which has %d bits", most)
		case pki.CardRemainderSize(most, bits) > 0 && !a.fills(r.remainder):
			err = fmt.Errorf("the key does not fit in its certificate: add %s=auto to a record", r.remainder)
		default:
			continue
		}
		faults = append(faults, p.doc.Fault(a.path+"."+r.bitsKey, err))
	}
	return errors.Join(faults...)
}

const monthLayout = "01/2006"

// publish fills the automatic tags with what the issuer's key gives. Those that
// depend on the card get zeros of their length, which is all that a check needs.
func (a *application) publish(issuer pki.Issuer, b *build) {
	size := len(issuer.Subject.Key.Modulus)
	b.auto = map[tlv.Tag][]byte{
		emv.TagCAIndex:           {issuer.Authority.Index},
		emv.TagIssuerCertificate: issuer.Certificate.Signed,
		emv.TagIssuerRemainder:   issuer.Certificate.Remainder,
		emv.TagIssuerExponent:    issuer.Certificate.Exponent,
		emv.TagSignedStaticData:  make([]byte, size),
	}
	for i, r := range roles {
		b.auto[r.certificate] = make([]byte, size)
		b.auto[r.exponent] = big.NewInt(int64(a.rsa.exponent)).Bytes()
		b.auto[r.remainder] = make([]byte, pki.CardRemainderSize(8*size, a.rsa.bits[i]))
	}
}

// expiry returns the card's, if the issuer's certificate covers the card.
func (a *application) expiry(issuer pki.Subject, b *build) (time.Time, error) {
	if !strings.HasPrefix(b.pan, issuer.Number) {
		return time.Time{}, a.pan.blame(fmt.Errorf("the issuer's certificate is for card numbers that start with %s", issuer.Number))
	}
	source := a.find(emv.TagExpiry).value
	encoded, err := source.bytes(b)
	if err != nil {
		return time.Time{}, err
	}
	expiry, err := emv.ParseDate(encoded)
	if err == nil && issuer.Expired(expiry) {
		err = source.blame(fmt.Errorf("the card would outlast the issuer's certificate, which ends in %s", issuer.Expiry.Format(monthLayout)))
	}
	return expiry, err
}

// sign replaces the zeros that [application.publish] left. The remainders come
// first, since a signed record may hold them.
func (a *application) sign(issuer pki.Issuer, b *build) error {
	for i, r := range roles {
		if a.rsa.bits[i] > 0 {
			modulus := b.rsa[i].Public().Modulus
			b.auto[r.remainder] = modulus[len(modulus)-len(b.auto[r.remainder]):]
		}
	}
	static, err := a.staticData(b)
	if err != nil {
		return err
	}
	if a.fills(emv.TagSignedStaticData) {
		if b.auto[emv.TagSignedStaticData], err = pki.SignStaticData(issuer.Key, a.rsa.code, static); err != nil {
			return err
		}
	}
	card := pki.Subject{Number: b.pan}
	if card.Expiry, err = a.expiry(issuer.Subject, b); err != nil {
		return err
	}
	for i, covered := range [...][]byte{cardRole: static, pinRole: nil} {
		if a.rsa.bits[i] == 0 {
			continue
		}
		if _, err := io.ReadFull(b.random, card.Serial[:]); err != nil {
			return fmt.Errorf("draw a certificate's serial number: %w", err)
		}
		card.Key = b.rsa[i].Public()
		certificate, err := pki.CertifyCard(issuer.Key, card, covered)
		if err != nil {
			return err
		}
		b.auto[roles[i].certificate] = certificate.Signed
	}
	return nil
}

// staticData joins the signed records and, if tag 9F4A asks for it, the AIP
// (Book 3 10.3).
func (a *application) staticData(b *build) ([]byte, error) {
	var static []byte
	for _, location := range a.rsa.signed {
		g := a.grouping(location.DGI())
		if g.summary != "" {
			return nil, fmt.Errorf("DGI %s is signed, so it must be a record", g.id)
		}
		record, err := g.content(b)
		if err != nil {
			return nil, err
		}
		part, err := location.StaticPart(record)
		if err != nil {
			return nil, err
		}
		static = append(static, part...)
	}
	if a.find(emv.TagStaticTagList) == nil {
		return static, nil
	}
	aip, err := find(a.grouping(emv.DGIProcessing).entries, emv.TagAIP).value.bytes(b)
	return append(static, aip...), err
}
