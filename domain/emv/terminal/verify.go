package terminal

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
	"samdesk/domain/tlv"
)

const notChecked = "not checked"

// VERIFY's P2 (Book 3 6.5.12).
const (
	plaintextPIN  = 0x80
	encipheredPIN = 0x88
)

// verifyPIN presents the PIN once, and never on the card's last try. It
// enciphers the PIN where the card offers that, which proves the key too.
func (t *transaction) verifyPIN() (string, error) {
	methods := emv.Verifications(t.data[emv.TagCVMList])
	plain := slices.Contains(methods, emv.PlainPIN) || slices.Contains(methods, emv.PlainPINAndSignature)
	enciphered := slices.Contains(methods, emv.EncipheredPIN) || slices.Contains(methods, emv.EncipheredPINAndSignature)
	switch {
	case !plain && !enciphered:
		return "the card offers no offline PIN", nil
	case t.PIN.IsZero(), !plain && t.issuerKey.Modulus == nil:
		return notChecked, nil
	}
	switch left, known, err := t.pinTries(); {
	case err != nil:
		return "", err
	case known && left == 0:
		return "", errors.New("the PIN is blocked")
	case known && left == 1:
		return notChecked + ": the card has only one try", nil
	}
	command, result := apdu.Command{INS: insVerify, P2: plaintextPIN, Data: t.PIN.Format2()}, "accepted in plaintext"
	if enciphered && t.issuerKey.Modulus != nil {
		block, err := t.encipher(command.Data)
		if err != nil {
			return "", err
		}
		command.P2, command.Data, result = encipheredPIN, block, "accepted enciphered"
	}
	if _, err := apdu.Send(t.card, command); err != nil {
		return "", fmt.Errorf("the card did not accept its own PIN: %w", err)
	}
	return result, nil
}

// pinTries reads the PIN try counter, which a card need not reveal.
func (t *transaction) pinTries() (left byte, known bool, err error) {
	answer, err := getData(t.card, emv.TagPINTries)
	if _, refused := apdu.StatusOf(err); refused {
		return 0, false, nil
	}
	if err != nil {
		return 0, false, err
	}
	counter, _, err := tlv.Read(answer)
	if err != nil || counter.Tag != emv.TagPINTries || len(counter.Value) != 1 {
		return 0, false, fmt.Errorf("the PIN try counter: %w", apdu.ErrMalformed)
	}
	return counter.Value[0], true, nil
}

// encipher wraps a PIN block with the card's challenge (Book 2 7.2).
func (t *transaction) encipher(block []byte) ([]byte, error) {
	const header, challengeSize = 0x7F, 8
	key, err := t.pinKey()
	if err != nil {
		return nil, err
	}
	challenge, err := apdu.Send(t.card, apdu.Command{INS: insGetChallenge, Ne: anyLength})
	if err == nil && len(challenge) != challengeSize {
		err = apdu.ErrMalformed
	}
	if err != nil {
		return nil, fmt.Errorf("GET CHALLENGE: %w", err)
	}
	data := make([]byte, len(key.Modulus))
	used := copy(data, slices.Concat([]byte{header}, block, challenge))
	if _, err := io.ReadFull(t.Random, data[used:]); err != nil {
		return nil, fmt.Errorf("pad the PIN: %w", err)
	}
	return key.Recover(data)
}

// pinKey is the card's own key for PINs, or else its DDA key (Book 2 7.1).
func (t *transaction) pinKey() (pki.PublicKey, error) {
	if _, ok := t.data[emv.TagPINCertificate]; ok {
		return t.certifiedKey(emv.TagPINCertificate, emv.TagPINRemainder, emv.TagPINExponent, nil)
	}
	return t.certifiedKey(emv.TagCardCertificate, emv.TagCardRemainder, emv.TagCardExponent, t.static)
}
