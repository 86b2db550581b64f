// Package emvpki keeps the RSA keys of EMV issuers and certification
// authorities in the vault, and offers the jobs that make and certify them.
//
// A CA's private key lies in the administrators' compartment. An issuer's lies
// in the issuing compartment, since each card is signed with it.
package emvpki

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/domain/emv/pki"
	"samdesk/storage"
)

// authority is a CA's public key.
type authority struct {
	Name string `json:"name"`
	pki.Authority
	// Private says that this vault holds the CA's private key too.
	Private bool `json:"private"`
}

// issuer is all of an issuer's key but its private half.
type issuer struct {
	Name string `json:"name"`
	// Subject is what was asked for, and once certified what the certificate says.
	Subject     pki.Subject     `json:"subject"`
	Authority   string          `json:"authority,omitempty"`
	Certificate pki.Certificate `json:"certificate,omitzero"`
}

// primes are a private key.
type primes struct {
	P []byte `json:"p"`
	Q []byte `json:"q"`
}

var (
	authorityTable  = storage.Table[authority]{In: storage.Issuing, Name: "emv-authorities"}
	authoritySecret = storage.Table[primes]{In: storage.Admin, Name: "emv-authority-keys"}
	issuerTable     = storage.Table[issuer]{In: storage.Issuing, Name: "emv-issuers"}
	issuerSecret    = storage.Table[primes]{In: storage.Issuing, Name: "emv-issuer-keys"}
)

func primesOf(key pki.PrivateKey) primes {
	p, q := key.Primes()
	return primes{p, q}
}

func load[T any](d *app.Desk, table storage.Table[T], what, name string) (T, error) {
	record, found, err := app.Load(d, table, name)
	if err == nil && !found {
		err = fmt.Errorf("the vault has no %s %q", what, name)
	}
	return record, err
}

func privateKey(d *app.Desk, table storage.Table[primes], name string, public pki.PublicKey) (pki.PrivateKey, error) {
	secret, err := load(d, table, "private key for", name)
	if err != nil {
		return pki.PrivateKey{}, err
	}
	return pki.FromPrimes(secret.P, secret.Q, public.Exponent)
}

func loadAuthority(d *app.Desk, name string) (authority, error) {
	return load(d, authorityTable, "CA", name)
}

func loadIssuer(d *app.Desk, name string) (issuer, error) {
	return load(d, issuerTable, "RSA issuer key", name)
}

func authorities(d *app.Desk) ([]authority, error) {
	all, err := app.LoadAll(d, authorityTable)
	slices.SortFunc(all, func(a, b authority) int { return cmp.Compare(a.Name, b.Name) })
	return all, err
}

func issuers(d *app.Desk) ([]issuer, error) {
	all, err := app.LoadAll(d, issuerTable)
	slices.SortFunc(all, func(a, b issuer) int { return cmp.Compare(a.Name, b.Name) })
	return all, err
}

// Issuer returns an issuer's key, if it has been certified.
func Issuer(d *app.Desk, name string) (pki.Issuer, error) {
	record, err := loadIssuer(d, name)
	if err != nil {
		return pki.Issuer{}, err
	}
	if record.Authority == "" {
		return pki.Issuer{}, fmt.Errorf("the issuer key %q has no certificate yet: certify it with your own CA, or import the scheme's", name)
	}
	ca, caErr := loadAuthority(d, record.Authority)
	key, err := privateKey(d, issuerSecret, name, record.Subject.Key)
	return pki.Issuer{Key: key, Certificate: record.Certificate, Subject: record.Subject, Authority: ca.Authority}, errors.Join(caErr, err)
}

// IssuerNames lists the issuers' keys.
func IssuerNames(d *app.Desk) ([]string, error) {
	all, err := issuers(d)
	names := make([]string, len(all))
	for i, record := range all {
		names[i] = record.Name
	}
	return names, err
}

// Authorities returns the public keys of all CAs.
func Authorities(d *app.Desk) ([]pki.Authority, error) {
	all, err := authorities(d)
	public := make([]pki.Authority, len(all))
	for i, ca := range all {
		public[i] = ca.Authority
	}
	return public, err
}

// commit makes a change with its line of history, and returns that line as the
// job's result.
func commit(r *app.Run, entry app.Entry, change func(*storage.Tx) error) (app.Result, error) {
	if err := r.Commit(entry, change); err != nil {
		return app.Result{}, err
	}
	r.NoteKeyChange()
	return app.Result{Headline: entry.Summary, Facts: entry.Details}, nil
}

// unused refuses a name that a CA or an issuer key has already.
func unused(tx *storage.Tx, name string) error {
	_, isAuthority, err := authorityTable.Get(tx, name)
	_, isIssuer, issuerErr := issuerTable.Get(tx, name)
	if isAuthority || isIssuer {
		return fmt.Errorf("there is already an RSA key named %q", name)
	}
	return errors.Join(err, issuerErr)
}
