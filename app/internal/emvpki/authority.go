package emvpki

import (
	"bytes"
	"crypto/sha1"
	"errors"
	"fmt"
	"math/big"

	"samdesk/app"
	"samdesk/domain/emv/pki"
	"samdesk/storage"
)

func identityFields() []app.Field {
	return []app.Field{
		nameField("What this desk calls the CA key."),
		hexField("rid", "RID", "The first five bytes of the cards' AID, in hex.", pki.RIDSize, pki.RIDSize),
		hexField("index", "Key index", "One byte in hex, which cards give in tag 8F.", 1, 1),
	}
}

func createAuthorityJob() app.Job {
	return app.Job{
		Command: "emv ca create", Title: "Create a private CA", Screen: app.KeysScreen, Group: caGroup, Roles: app.Administrators,
		Summary: "Makes a certification authority for a closed loop, whose terminals you load yourself.",
		Example: "samdesk emv ca create staff-ca --rid F053414D44 --index 01",
		Steps: []app.Step{
			{Title: "Authority", Fields: identityFields()},
			{Title: "Key", Fields: []app.Field{bitsField(pki.MaxBits, "No issuer key can be longer."), exponentField()}},
		},
		Plan: func(r *app.Run) (*app.Plan, error) {
			key, err := pki.Generate(r.Random, r.In.Int("bits"), r.In.Int("exponent"))
			if err != nil {
				return nil, err
			}
			ca := authorityOf(r.In, key.Public())
			ca.Private = true
			return ca.plan(r, "created", func(tx *storage.Tx) error { return authoritySecret.Put(tx, ca.Name, primesOf(key)) })
		},
	}
}

var publishedExponents = map[string]int{"3": pki.Exponent3, "03": pki.Exponent3, "65537": pki.Exponent65537, "010001": pki.Exponent65537}

func importAuthorityJob() app.Job {
	checksum := hexField("checksum", "Checksum", "The SHA-1 that the scheme publishes with the key.", sha1.Size, sha1.Size)
	checksum.Optional = true
	exponent := app.Field{
		Name: "exponent", Label: "Public exponent", Help: "3 or 65537, which schemes also write as 03 and 010001.", Default: "3",
		Check: func(text string, _ app.Values) error { return pki.CheckShape(pki.MinBits, publishedExponents[text]) },
	}
	return app.Job{
		Command: "emv ca import", Title: "Import a scheme's CA key", Screen: app.KeysScreen, Group: group, Roles: app.Administrators,
		Summary: "Adds the public key with which a payment scheme signs issuer certificates.",
		Example: "samdesk emv ca import scheme-94 --rid A000000003 --index 94 --modulus ACD2B1… --checksum C4A3C4…",
		Steps: []app.Step{
			{Title: "Authority", Fields: identityFields()},
			{Title: "Key", Fields: []app.Field{
				hexField("modulus", "Modulus", "As the scheme publishes it, in hex.", pki.MinBits/8, pki.MaxBits/8), exponent, checksum,
			}},
		},
		Plan: planImportAuthority,
	}
}

func planImportAuthority(r *app.Run) (*app.Plan, error) {
	exponent := big.NewInt(int64(publishedExponents[r.In["exponent"]]))
	ca := authorityOf(r.In, pki.PublicKey{Modulus: hexOf(r.In, "modulus"), Exponent: exponent.Bytes()})
	if err := ca.Key.Check(); err != nil {
		return nil, err
	}
	checksum := hexOf(r.In, "checksum")
	if len(checksum) > 0 && !bytes.Equal(checksum, ca.Checksum()) {
		return nil, &app.Problem{What: "The checksum does not match", Advice: "Compare the RID, the index, the modulus and the exponent with the scheme's notice."}
	}
	plan, err := ca.plan(r, "imported", func(*storage.Tx) error { return nil })
	if err == nil && len(checksum) == 0 {
		plan.Warnings = append(plan.Warnings, "No checksum was given. Compare the one shown with the scheme's.")
	}
	return plan, err
}

func authorityOf(in app.Values, key pki.PublicKey) authority {
	return authority{Name: in["name"], Authority: pki.Authority{RID: hexOf(in, "rid"), Index: hexOf(in, "index")[0], Key: key}}
}

func (ca authority) facts() []app.Fact {
	return []app.Fact{
		{Name: "CA", Value: ca.Name},
		{Name: "RID and index", Value: fmt.Sprintf("%X %02X", ca.RID, ca.Index)},
		{Name: "Key", Value: describeKey(ca.Key)},
		{Name: "Checksum", Value: fmt.Sprintf("%X", ca.Checksum())},
	}
}

// free refuses a CA whose name, or whose RID and index, are taken.
func (ca authority) free(tx *storage.Tx) error {
	return errors.Join(unused(tx, ca.Name), authorityTable.Each(tx, func(_ string, other authority) error {
		if bytes.Equal(other.RID, ca.RID) && other.Index == ca.Index {
			return fmt.Errorf("key %02X of %X is in the vault already, as %q", ca.Index, ca.RID, other.Name)
		}
		return nil
	}))
}

func (ca authority) plan(r *app.Run, verb string, also func(*storage.Tx) error) (*app.Plan, error) {
	if err := r.Vault.View(ca.free); err != nil {
		return nil, err
	}
	return &app.Plan{
		Summary: "The CA key will be saved in the vault.", Facts: ca.facts(), Warnings: weakKeyWarnings(ca.Key.Bits()), Button: "Save the CA",
		Do: func() (app.Result, error) {
			entry := app.Entry{Kind: "emv.ca-" + verb, Summary: "CA " + ca.Name + " " + verb, Details: ca.facts()}
			result, err := commit(r, entry, func(tx *storage.Tx) error {
				return errors.Join(ca.free(tx), authorityTable.Put(tx, ca.Name, ca), also(tx))
			})
			result.Next = []app.Action{{Label: "Create an issuer key", Command: "emv issuer create"}}
			return result, err
		},
	}, nil
}

func exportAuthorityJob() app.Job {
	return app.Job{
		Command: "emv ca export", Title: "Export a CA's public key", Screen: app.KeysScreen, Group: caGroup, Roles: app.Issuers,
		Summary: "Writes what terminals need in order to accept a CA's cards.",
		Example: "samdesk emv ca export staff-ca --output staff-ca.json",
		Steps:   app.Ask("Authority", authorityField("name", "A CA in the vault.", false), outputField("ca-public-key.json")),
		Do: func(r *app.Run) (app.Result, error) {
			ca, err := loadAuthority(r.Desk, r.In["name"])
			if err != nil {
				return app.Result{}, err
			}
			return writeJSON(r, ca.public(), ca.facts())
		},
	}
}

func signRequestJob() app.Job {
	return app.Job{
		Command: "emv ca sign", Title: "Sign another issuer's request", Screen: app.KeysScreen, Group: caGroup, Roles: app.Administrators,
		Summary: "Has your private CA certify a key that lies in another vault.",
		Example: "samdesk emv ca sign staff-ca --request branch-request.json --output branch-certificate.json",
		Steps: app.Ask("Request", authorityField("name", "Your private CA.", true),
			app.Field{Name: "request", Label: "Request", Help: "The file that the issuer exported.", Kind: app.InputFile, Extensions: []string{".json"}},
			outputField("issuer-certificate.json")),
		Plan: planSignRequest,
	}
}

func planSignRequest(r *app.Run) (*app.Plan, error) {
	data, err := readSmallFile(r.In["request"])
	if err != nil {
		return nil, err
	}
	subject, err := parseRequest(data)
	if err != nil {
		return nil, fmt.Errorf("%s is not an issuer's request: %w", r.In["request"], err)
	}
	ca, certificate, err := certify(r, r.In["name"], subject)
	if err != nil {
		return nil, err
	}
	facts := append(subjectFacts(subject), app.Fact{Name: "Certified by", Value: ca.Name})
	plan := &app.Plan{Summary: "Compare the fingerprint with the issuer's, by another way than the file came.", Facts: facts, Button: "Sign the request"}
	plan.Confirm("Terminals that trust " + ca.Name + " will accept this issuer's cards until the certificate expires.")
	plan.Do = func() (app.Result, error) {
		if err := r.Record(app.Entry{Kind: "emv.request-signed", Summary: "Issuer " + subject.Number + " certified", Details: facts}); err != nil {
			return app.Result{}, err
		}
		return writeJSON(r, certificateFile{certificate.Signed, certificate.Remainder, certificate.Exponent, ca.public()}, facts)
	}
	return plan, nil
}

// certify has a private CA sign an issuer's key.
func certify(r *app.Run, name string, subject pki.Subject) (authority, pki.Certificate, error) {
	if subject.Expired(r.Now()) {
		return authority{}, pki.Certificate{}, fmt.Errorf("the certificate would have expired in %s", subject.Expiry.Format(monthLayout))
	}
	ca, err := loadAuthority(r.Desk, name)
	if err != nil {
		return authority{}, pki.Certificate{}, err
	}
	key, err := privateKey(r.Desk, authoritySecret, name, ca.Key)
	if err != nil {
		return authority{}, pki.Certificate{}, err
	}
	certificate, err := pki.CertifyIssuer(key, subject)
	return ca, certificate, err
}
