package emvpki

import (
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"math/big"

	"samdesk/app"
	"samdesk/domain/emv/pki"
	"samdesk/storage"
)

func subjectStep() app.Step {
	return app.Step{Title: "Issuer", Fields: []app.Field{nameField("What profiles call the key, in issuer_key."), numberField(), expiryField()}}
}

func createIssuerJob() app.Job {
	return app.Job{
		Command: "emv issuer create", Title: "Create an issuer key", Screen: app.KeysScreen, Group: group, Roles: app.Administrators,
		Summary: "Generates the RSA key that signs your cards.",
		Example: "samdesk emv issuer create issuer --bin 999901 --expiry 2035-12",
		Steps: []app.Step{subjectStep(), {Title: "Key", Fields: []app.Field{
			bitsField(pki.MaxIssuerBits, "At most as long as the CA's key, and at least as long as the cards'."), exponentField(),
		}}},
		Plan: func(r *app.Run) (*app.Plan, error) {
			key, err := pki.Generate(r.Random, r.In.Int("bits"), r.In.Int("exponent"))
			if err != nil {
				return nil, err
			}
			return planIssuer(r, key, "created")
		},
	}
}

func loadIssuerJob() app.Job {
	return app.Job{
		Command: "emv issuer load", Title: "Load an existing issuer key", Screen: app.KeysScreen, Group: group, Roles: app.Administrators,
		Summary: "Takes over an RSA key that was generated elsewhere.",
		Example: "samdesk emv issuer load issuer --bin 999901 --expiry 2035-12 --key issuer.pem",
		Steps: []app.Step{subjectStep(), {Title: "Key", Fields: []app.Field{
			{Name: "key", Label: "Private key file", Help: "PEM, as PKCS #1 or #8, without a password.", Kind: app.InputFile},
		}}},
		Plan: func(r *app.Run) (*app.Plan, error) {
			data, err := readSmallFile(r.In["key"])
			if err != nil {
				return nil, err
			}
			key, err := parsePrivateKey(data)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", r.In["key"], err)
			}
			return planIssuer(r, key, "loaded")
		},
	}
}

func parsePrivateKey(data []byte) (pki.PrivateKey, error) {
	var key *rsa.PrivateKey
	if block, _ := pem.Decode(data); block != nil {
		// Which of the two formats failed would tell the operator nothing more.
		if key, _ = x509.ParsePKCS1PrivateKey(block.Bytes); key == nil {
			parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
			key, _ = parsed.(*rsa.PrivateKey)
		}
	}
	if key == nil || len(key.Primes) != 2 {
		return pki.PrivateKey{}, errors.New("it holds no RSA private key in PEM without a password")
	}
	if key.N.BitLen() > pki.MaxIssuerBits {
		return pki.PrivateKey{}, fmt.Errorf("an issuer's key has up to %d bits, not %d", pki.MaxIssuerBits, key.N.BitLen())
	}
	return pki.FromPrimes(key.Primes[0].Bytes(), key.Primes[1].Bytes(), big.NewInt(int64(key.E)).Bytes())
}

func subjectFacts(s pki.Subject) []app.Fact {
	const shown = 8
	fingerprint := sha256.Sum256(s.Key.Modulus)
	return []app.Fact{
		{Name: "Card numbers", Value: s.Number + "…"},
		{Name: "Valid until", Value: s.Expiry.Format(monthLayout)},
		{Name: "Key", Value: describeKey(s.Key)},
		{Name: "Fingerprint", Value: fmt.Sprintf("% X", fingerprint[:shown])},
	}
}

func (i issuer) facts() []app.Fact {
	facts := append([]app.Fact{{Name: "Issuer key", Value: i.Name}}, subjectFacts(i.Subject)...)
	if i.Authority != "" {
		facts = append(facts, app.Fact{Name: "Certified by", Value: i.Authority})
	}
	return facts
}

func planIssuer(r *app.Run, key pki.PrivateKey, verb string) (*app.Plan, error) {
	record := issuer{Name: r.In["name"], Subject: pki.Subject{Number: r.In["bin"], Key: key.Public()}}
	var err error
	if record.Subject.Expiry, err = parseMonth(r.In["expiry"]); err != nil {
		return nil, err
	}
	if record.Subject.Expired(r.Now()) {
		return nil, fmt.Errorf("%s has passed", r.In["expiry"])
	}
	if _, err := io.ReadFull(r.Random, record.Subject.Serial[:]); err != nil {
		return nil, fmt.Errorf("draw a serial number: %w", err)
	}
	if err := r.Vault.View(func(tx *storage.Tx) error { return unused(tx, record.Name) }); err != nil {
		return nil, err
	}
	return &app.Plan{
		Summary: "The key will be saved in the vault. It can sign cards once it has a certificate.",
		Facts:   record.facts(), Warnings: weakKeyWarnings(key.Public().Bits()), Button: "Save the key",
		Do: func() (app.Result, error) {
			entry := app.Entry{Kind: "emv.issuer-" + verb, Summary: "Issuer key " + record.Name + " " + verb, Details: record.facts()}
			result, err := commit(r, entry, func(tx *storage.Tx) error {
				return errors.Join(unused(tx, record.Name), issuerTable.Put(tx, record.Name, record), issuerSecret.Put(tx, record.Name, primesOf(key)))
			})
			name := app.Values{"name": record.Name}
			result.Next = []app.Action{
				{Label: "Certify it with your own CA", Command: "emv issuer certify", Values: name},
				{Label: "Export a request for a scheme", Command: "emv issuer request", Values: name},
			}
			return result, err
		},
	}, nil
}

func requestJob() app.Job {
	return app.Job{
		Command: "emv issuer request", Title: "Export a certificate request", Screen: app.KeysScreen, Group: group, Roles: app.Administrators,
		Summary: "Writes an issuer's public key, signed by itself, for a CA to certify.",
		Example: "samdesk emv issuer request issuer --output request.json",
		Steps:   app.Ask("Key", issuerField(), outputField("issuer-request.json")),
		Do: func(r *app.Run) (app.Result, error) {
			record, err := loadIssuer(r.Desk, r.In["name"])
			if err != nil {
				return app.Result{}, err
			}
			s := record.Subject
			key, err := privateKey(r.Desk, issuerSecret, record.Name, s.Key)
			if err != nil {
				return app.Result{}, err
			}
			own, err := pki.CertifyIssuer(key, s)
			if err != nil {
				return app.Result{}, err
			}
			return writeJSON(r, requestFile{s.Number, s.Expiry.Format(monthLayout), s.Serial[:], s.Key.Modulus, s.Key.Exponent, own.Signed}, record.facts())
		},
	}
}
