package terminal

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
	"samdesk/domain/tlv"
)

// authenticate checks each of SDA and DDA that the card offers (Book 3 10.3).
func (t *transaction) authenticate() (string, error) {
	switch {
	case t.SkipAuthentication:
		return notChecked, nil
	case !t.supports(emv.SupportsSDA | emv.SupportsDDA | emv.SupportsCDA):
		return "the card offers neither SDA nor DDA", nil
	}
	if list, ok := t.data[emv.TagStaticTagList]; ok {
		if !bytes.Equal(list, emv.TagAIP.Bytes()) {
			return "", errors.New("the static data authentication tag list may hold only tag 82")
		}
		t.static = append(t.static, t.data[emv.TagAIP]...)
	}
	if err := t.recoverIssuerKey(); err != nil {
		return "", err
	}
	shown := []string{"the issuer's certificate"}
	for _, method := range []struct {
		offered byte
		name    string
		run     func() error
	}{
		{emv.SupportsSDA, "SDA", t.checkStaticData},
		{emv.SupportsDDA | emv.SupportsCDA, "the card's certificate", t.recoverCardKey},
		{emv.SupportsDDA, "DDA", t.checkDynamicData},
	} {
		if !t.supports(method.offered) {
			continue
		}
		if err := method.run(); err != nil {
			return "", err
		}
		shown = append(shown, method.name)
	}
	return "verified " + strings.Join(shown, ", "), nil
}

// recoverIssuerKey follows Book 2 5.2 and 5.3.
func (t *transaction) recoverIssuerKey() error {
	if err := t.need(emv.TagCAIndex, emv.TagIssuerCertificate, emv.TagIssuerExponent); err != nil {
		return err
	}
	rid, index := t.AID[:min(len(t.AID), pki.RIDSize)], t.data[emv.TagCAIndex][0]
	i := slices.IndexFunc(t.Authorities, func(a pki.Authority) bool { return bytes.Equal(a.RID, rid) && a.Index == index })
	if i < 0 {
		return fmt.Errorf("the card names CA key %02X of %X, which is not in the vault", index, rid)
	}
	issuer, err := pki.OpenIssuer(t.Authorities[i].Key, t.certificate(emv.TagIssuerCertificate, emv.TagIssuerRemainder, emv.TagIssuerExponent))
	switch {
	case err != nil:
		return err
	case !strings.HasPrefix(t.pan(), issuer.Number):
		return fmt.Errorf("the issuer's certificate is for card numbers that start with %s", issuer.Number)
	case issuer.Expired(t.Now):
		return errors.New("the issuer's certificate has expired")
	}
	t.issuerKey = issuer.Key
	return nil
}

func (t *transaction) certificate(signed, remainder, exponent tlv.Tag) pki.Certificate {
	return pki.Certificate{Signed: t.data[signed], Remainder: t.data[remainder], Exponent: t.data[exponent]}
}

func (t *transaction) checkStaticData() error {
	err := t.need(emv.TagSignedStaticData)
	if err == nil {
		t.terminal[emv.TagAuthenticationCode], err = pki.VerifyStaticData(t.issuerKey, t.data[emv.TagSignedStaticData], t.static)
	}
	return err
}

func (t *transaction) recoverCardKey() (err error) {
	t.cardKey, err = t.certifiedKey(emv.TagCardCertificate, emv.TagCardRemainder, emv.TagCardExponent, t.static)
	return err
}

// certifiedKey opens a certificate that the issuer made for this card (Book 2 6.4).
func (t *transaction) certifiedKey(signed, remainder, exponent tlv.Tag, static []byte) (pki.PublicKey, error) {
	if err := t.need(signed, exponent); err != nil {
		return pki.PublicKey{}, err
	}
	card, err := pki.OpenCard(t.issuerKey, t.certificate(signed, remainder, exponent), static)
	switch {
	case err != nil:
		return pki.PublicKey{}, err
	case card.Number != t.pan():
		return pki.PublicKey{}, fmt.Errorf("tag %s is for another card number", emv.Lookup(signed))
	case card.Expired(t.Now):
		return pki.PublicKey{}, fmt.Errorf("tag %s has expired", emv.Lookup(signed))
	}
	return card.Key, nil
}

// checkDynamicData has the card sign the unpredictable number (Book 2 6.5).
func (t *transaction) checkDynamicData() error {
	challenge := t.terminal[emv.TagUnpredictable]
	if ddol, ok := t.data[emv.TagDDOL]; ok {
		list, err := emv.ParseDOL(ddol)
		if err != nil || !list.Has(emv.TagUnpredictable) {
			return errors.New("the DDOL does not ask for the unpredictable number")
		}
		challenge = list.Fill(t.terminal)
	}
	answer, err := apdu.Send(t.card, apdu.Command{INS: insInternalAuthenticate, Data: challenge, Ne: anyLength})
	var list tlv.List
	if err == nil {
		list, err = parseResponse(answer, emv.DOLEntry{Tag: emv.TagSignedDynamicData})
	}
	if err != nil {
		return fmt.Errorf("INTERNAL AUTHENTICATE: %w", err)
	}
	signature, _ := list.Find(emv.TagSignedDynamicData)
	dynamic, err := pki.VerifyDynamicData(t.cardKey, signature.Value, challenge)
	if err == nil && len(dynamic) > 0 && int(dynamic[0]) < len(dynamic) {
		t.terminal[emv.TagDynamicNumber] = dynamic[1:][:dynamic[0]]
	}
	return err
}
