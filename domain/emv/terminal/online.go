package terminal

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"maps"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/keys"
	"samdesk/domain/tlv"
)

// The types of cryptogram, in GENERATE AC's P1 and in the CID.
const (
	typeMask = 0xC0
	typeTC   = 0x40
	typeARQC = 0x80
)

// ErrCryptogram means that a card's cryptogram is not the one that the issuer's
// master key gives.
var ErrCryptogram = errors.New("the card's cryptogram does not match the issuer master key")

// coveredByCryptogram are the terminal's values under a cryptogram (Book 2 8.1.1).
var coveredByCryptogram = []tlv.Tag{
	emv.TagAmount, emv.TagOtherAmount, emv.TagTerminalCountry, emv.TagTVR,
	emv.TagCurrency, emv.TagTransactionDate, emv.TagTransactionType, emv.TagUnpredictable,
}

var (
	approved = []byte("00")
	// approvingUpdate is the card status update that approves and changes nothing else.
	approvingUpdate = []byte{0x00, 0x80, 0x00, 0x00}
)

// goOnline asks for an ARQC, checks it as the issuer would, and completes the
// transaction so that the card is not left waiting (Book 3 10.8 to 10.11).
func (t *transaction) goOnline() (string, error) {
	if t.Master == nil {
		return notChecked, nil
	}
	first, err := t.generateAC(typeARQC, emv.TagCDOL1)
	if err != nil {
		return "", err
	}
	session, err := t.checkCryptogram(first)
	if err != nil {
		return "", err
	}
	if first[emv.TagCID][0]&typeMask != typeARQC {
		return "", errors.New("the card's keys are right, but it declines to go online")
	}
	answered, err := t.authenticateIssuer(session, first[emv.TagCryptogram])
	if err != nil {
		return "", err
	}
	second, err := t.generateAC(typeTC, emv.TagCDOL2)
	if err != nil {
		return "", err
	}
	if second[emv.TagCID][0]&typeMask != typeTC {
		return "", errors.New("the card declined the transaction that the issuer approved")
	}
	if answered {
		return "the ARQC matches the issuer's key, and the card accepted the ARPC", nil
	}
	return "the ARQC matches the issuer's key", nil
}

func (t *transaction) generateAC(kind byte, list tlv.Tag) (values, error) {
	data, err := t.fill(list)
	if err != nil {
		return nil, err
	}
	layout := []emv.DOLEntry{{Tag: emv.TagCID, Length: 1}, {Tag: emv.TagATC, Length: 2}, {Tag: emv.TagCryptogram, Length: 8}, {Tag: emv.TagIAD}}
	answer, err := apdu.Send(t.card, apdu.Command{CLA: classProprietary, INS: insGenerateAC, P1: kind, Data: data, Ne: anyLength})
	var objects tlv.List
	if err == nil {
		objects, err = parseResponse(answer, layout...)
	}
	if err != nil {
		return nil, fmt.Errorf("GENERATE AC: %w", err)
	}
	found := values{}
	for _, entry := range layout {
		object, _ := objects.Find(entry.Tag)
		if entry.Length > 0 && len(object.Value) != entry.Length {
			return nil, fmt.Errorf("GENERATE AC: %w: it lacks tag %s", apdu.ErrMalformed, emv.Lookup(entry.Tag))
		}
		found[entry.Tag] = object.Value
	}
	return found, nil
}

// checkCryptogram derives the session key from what the card says of itself.
// It assumes Book 2's recommended data, with or without the issuer application
// data after it; schemes are free to choose otherwise.
func (t *transaction) checkCryptogram(answer values) (keys.Secret, error) {
	psn := "00"
	if value, ok := t.data[emv.TagPSN]; ok {
		psn = fmt.Sprintf("%X", value)
	}
	cardKey, err := emv.CardKey(t.Master, t.Option, t.pan(), psn)
	if err != nil {
		return keys.Secret{}, err
	}
	session, err := emv.SessionKey(cardKey, answer[emv.TagATC])
	if err != nil {
		return keys.Secret{}, err
	}
	data := slices.Concat(t.coveredData(), t.data[emv.TagAIP], answer[emv.TagATC])
	for _, tail := range [][]byte{answer[emv.TagIAD], nil} {
		want, err := emv.Cryptogram(session, slices.Concat(data, tail))
		if err != nil || subtle.ConstantTimeCompare(want, answer[emv.TagCryptogram]) == 1 {
			return session, err
		}
	}
	return keys.Secret{}, ErrCryptogram
}

// coveredData is what the card was sent of the values under a cryptogram.
func (t *transaction) coveredData() []byte {
	cdol, _ := emv.ParseDOL(t.data[emv.TagCDOL1]) // It was checked when it was read.
	var covered emv.DOL
	for _, tag := range coveredByCryptogram {
		if i := slices.IndexFunc(cdol, func(e emv.DOLEntry) bool { return e.Tag == tag }); i >= 0 {
			covered = append(covered, cdol[i])
		}
	}
	return covered.Fill(t.terminal)
}

// authenticateIssuer gives the card an ARPC where it takes one: by EXTERNAL
// AUTHENTICATE or in CDOL2, and by method 2 if CDOL2 leaves it eight bytes.
func (t *transaction) authenticateIssuer(session keys.Secret, arqc []byte) (bool, error) {
	const method2Size = 8
	cdol, _ := emv.ParseDOL(t.data[emv.TagCDOL2]) // It was checked when it was read.
	arpc, err := emv.ARPC1(session, arqc, approved)
	proof := slices.Concat(arpc, approved)
	if slices.Contains(cdol, emv.DOLEntry{Tag: emv.TagIssuerAuthentication, Length: method2Size}) {
		arpc, err = emv.ARPC2(session, arqc, approvingUpdate, nil)
		proof = slices.Concat(arpc, approvingUpdate)
	}
	if err != nil {
		return false, err
	}
	maps.Copy(t.terminal, values{emv.TagARC: approved, emv.TagIssuerAuthentication: proof})
	if !t.supports(emv.SupportsIssuerAuthentication) {
		return cdol.Has(emv.TagIssuerAuthentication), nil
	}
	if _, err := apdu.Send(t.card, apdu.Command{INS: insExternalAuthenticate, Data: proof}); err != nil {
		return false, fmt.Errorf("the card did not accept the issuer's ARPC: %w", err)
	}
	return true, nil
}
