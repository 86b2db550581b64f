package pki

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"samdesk/domain/emv"
)

// RIDSize is the length of the part of an AID that names its scheme.
const RIDSize = 5

// Authority is a certification authority's public key, as terminals hold it.
type Authority struct {
	RID   []byte    `json:"rid"`
	Index byte      `json:"index"`
	Key   PublicKey `json:"key"`
}

// Checksum is the SHA-1 that schemes publish with a key (Book 2 11.2.2).
func (a Authority) Checksum() []byte {
	return digest(a.RID, [][]byte{{a.Index}, a.Key.Modulus, a.Key.Exponent})
}

// Certificate is a certified key as a card holds it, in three data elements.
type Certificate struct {
	Signed []byte `json:"signed"`
	// Remainder is the end of a modulus that does not fit in Signed.
	Remainder []byte `json:"remainder,omitempty"`
	Exponent  []byte `json:"exponent"`
}

// Issuer is all that signs an issuer's cards.
type Issuer struct {
	Key         PrivateKey
	Certificate Certificate
	// Subject is what the certificate says, and Authority who signed it.
	Subject   Subject
	Authority Authority
}

// Subject is what a certificate says.
type Subject struct {
	// Number is a card's number, or the 3 to 8 digits with which an issuer's begin.
	Number string `json:"number"`
	// Expiry is a day in the certificate's last month.
	Expiry time.Time `json:"expiry"`
	Serial [3]byte   `json:"serial"`
	Key    PublicKey `json:"key"`
}

// Expired reports whether the certificate's last month has passed on that day.
func (s Subject) Expired(day time.Time) bool { return day.Format("200601") > s.Expiry.Format("200601") }

// layout is what differs between the certificates of issuers and of cards.
type layout struct {
	name                             string
	format                           byte
	numberSize, minDigits, maxDigits int
}

var (
	issuerLayout = layout{"issuer", formatIssuerCertificate, 4, 3, 8}
	cardLayout   = layout{"card", formatCardCertificate, 10, 1, 19}
)

// CertifyIssuer signs an issuer's key (Book 2 5.1).
func CertifyIssuer(authority PrivateKey, issuer Subject) (Certificate, error) {
	return issuerLayout.certify(authority, issuer, nil)
}

// OpenIssuer checks an issuer's certificate and returns what it says (Book 2 5.3).
func OpenIssuer(authority PublicKey, certificate Certificate) (Subject, error) {
	return issuerLayout.open(authority, certificate, nil)
}

// IssuerCertificate completes the signed part of a certificate with the
// remainder and the exponent of the key that it is for.
func IssuerCertificate(signed []byte, key PublicKey) Certificate {
	inside := min(len(key.Modulus), max(0, issuerLayout.room(len(signed))))
	return Certificate{Signed: signed, Remainder: key.Modulus[inside:], Exponent: key.Exponent}
}

// CertifyCard signs a card's key with its static data (Book 2 6.1). The
// certificate of a PIN encipherment key has no static data (Book 2 7.1).
func CertifyCard(issuer PrivateKey, card Subject, static []byte) (Certificate, error) {
	return cardLayout.certify(issuer, card, static)
}

// OpenCard checks a card's certificate and returns what it says (Book 2 6.4).
func OpenCard(issuer PublicKey, certificate Certificate, static []byte) (Subject, error) {
	return cardLayout.open(issuer, certificate, static)
}

// CardRemainderSize is the length of the remainder that a card's key of
// cardBits leaves under an issuer's key of issuerBits.
func CardRemainderSize(issuerBits, cardBits int) int {
	return max(0, cardBits/8-cardLayout.room(issuerBits/8))
}

// room is how much of a modulus fits in a certificate of that size, after the
// format, the number, the expiry, the serial, two algorithms and two lengths.
func (l layout) room(size int) int { return size - frameSize - (1 + l.numberSize + 2 + 3 + 4) }

func (l layout) certify(signer PrivateKey, s Subject, static []byte) (Certificate, error) {
	if err := s.Key.Check(); err != nil {
		return Certificate{}, err
	}
	if s.Key.Bits() > signer.Public().Bits() {
		return Certificate{}, fmt.Errorf("a key of %d bits cannot be certified by a shorter one of %d", s.Key.Bits(), signer.Public().Bits())
	}
	if len(s.Number) < l.minDigits || len(s.Number) > l.maxDigits || strings.Trim(s.Number, "0123456789") != "" {
		return Certificate{}, fmt.Errorf("the %s's number must have %d to %d digits", l.name, l.minDigits, l.maxDigits)
	}
	date, err := emv.DateDigits(s.Expiry)
	if err != nil {
		return Certificate{}, err
	}
	numberAndExpiry, err := hex.DecodeString(s.Number + strings.Repeat("F", 2*l.numberSize-len(s.Number)) + date[2:4] + date[:2])
	if err != nil {
		return Certificate{}, err
	}
	modulus := s.Key.Modulus
	inside := min(len(modulus), l.room(len(signer.Public().Modulus)))
	c := Certificate{Remainder: modulus[inside:], Exponent: s.Key.Exponent}
	c.Signed, err = signer.seal(slices.Concat([]byte{l.format}, numberAndExpiry, s.Serial[:],
		[]byte{hashSHA1, algorithmRSA, byte(len(modulus)), byte(len(c.Exponent))}, modulus[:inside]),
		c.Remainder, c.Exponent, static)
	return c, err
}

func (l layout) open(signer PublicKey, c Certificate, static []byte) (Subject, error) {
	body, err := signer.open(l.format, c.Signed, c.Remainder, c.Exponent, static)
	var subject Subject
	if err == nil {
		subject, err = l.parse(body, c)
	}
	if err != nil {
		return Subject{}, fmt.Errorf("the %s's certificate is wrong: %w", l.name, err)
	}
	return subject, nil
}

func (l layout) parse(body []byte, c Certificate) (Subject, error) {
	fields := bytes.NewBuffer(body[1:])
	s := Subject{Number: emv.Digits(fields.Next(l.numberSize))}
	month := fields.Next(2)
	first, err := emv.ParseDate([]byte{month[1], month[0], 1})
	if err != nil {
		return Subject{}, errors.New("its expiry is not a month")
	}
	s.Expiry, s.Serial = first.AddDate(0, 1, -1), [3]byte(fields.Next(3))
	if !bytes.Equal(fields.Next(2), []byte{hashSHA1, algorithmRSA}) {
		return Subject{}, errors.New("it names algorithms other than SHA-1 and RSA")
	}
	size := int(fields.Next(2)[0])
	s.Key = PublicKey{Modulus: slices.Concat(fields.Next(size), c.Remainder), Exponent: c.Exponent}
	if len(s.Key.Modulus) != size {
		return Subject{}, fmt.Errorf("it announces a modulus of %d bytes, and with the remainder holds %d", size, len(s.Key.Modulus))
	}
	return s, s.Key.Check()
}
