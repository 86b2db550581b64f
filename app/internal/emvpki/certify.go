package emvpki

import (
	"fmt"

	"samdesk/app"
	"samdesk/storage"
)

func certifyJob() app.Job {
	expiry := expiryField()
	expiry.Optional, expiry.Help = true, "Only to change the last month, as 2035-12."
	return app.Job{
		Command: "emv issuer certify", Title: "Certify an issuer key", Screen: app.KeysScreen, Group: caGroup, Roles: app.Administrators,
		Summary: "Has your private CA sign an issuer key in this vault.",
		Example: "samdesk emv issuer certify issuer --ca staff-ca",
		Steps:   app.Ask("Keys", issuerField(), authorityField("ca", "Your private CA.", true), expiry),
		Plan: func(r *app.Run) (*app.Plan, error) {
			old, err := loadIssuer(r.Desk, r.In["name"])
			if err != nil {
				return nil, err
			}
			record := issuer{Name: old.Name, Subject: old.Subject, Authority: r.In["ca"]}
			if month := r.In["expiry"]; month != "" {
				if record.Subject.Expiry, err = parseMonth(month); err != nil {
					return nil, err
				}
			}
			if _, record.Certificate, err = certify(r, record.Authority, record.Subject); err != nil {
				return nil, err
			}
			return planCertificate(r, old, record), nil
		},
	}
}

func importCertificateJob() app.Job {
	return app.Job{
		Command: "emv issuer import", Title: "Import an issuer certificate", Screen: app.KeysScreen, Group: group, Roles: app.Administrators,
		Summary: "Checks the certificate that a scheme made for your key, and keeps it with the key.",
		Example: "samdesk emv issuer import issuer --ca scheme-94 --certificate 123456.I94",
		Steps: app.Ask("Certificate", issuerField(), authorityField("ca", "The CA key that signed it.", false),
			app.Field{Name: "certificate", Label: "Certificate file", Help: "The scheme's file as it came, or the certificate in hex.", Kind: app.InputFile}),
		Plan: planImportCertificate,
	}
}

func planImportCertificate(r *app.Run) (*app.Plan, error) {
	old, err := loadIssuer(r.Desk, r.In["name"])
	if err != nil {
		return nil, err
	}
	ca, err := loadAuthority(r.Desk, r.In["ca"])
	if err != nil {
		return nil, err
	}
	file, err := readSmallFile(r.In["certificate"])
	if err != nil {
		return nil, err
	}
	certificate, subject, found := findCertificate(file, old.Subject.Key, ca.Key)
	switch {
	case !found:
		return nil, &app.Problem{
			What:   fmt.Sprintf("%s holds no certificate that %s made for the key %s", r.In["certificate"], ca.Name, old.Name),
			Advice: "Check that it answers this key's request, and which of the scheme's key indexes signed it.",
		}
	case subject.Expired(r.Now()):
		return nil, fmt.Errorf("the certificate expired in %s", subject.Expiry.Format(monthLayout))
	}
	plan := planCertificate(r, old, issuer{Name: old.Name, Subject: subject, Authority: ca.Name, Certificate: certificate})
	if subject.Number != old.Subject.Number || !subject.Expiry.Equal(old.Subject.Expiry) {
		plan.Warnings = append(plan.Warnings, fmt.Sprintf("The key was meant for card numbers %s… until %s. The certificate says otherwise, and it counts.",
			old.Subject.Number, old.Subject.Expiry.Format(monthLayout)))
	}
	return plan, nil
}

func planCertificate(r *app.Run, old, record issuer) *app.Plan {
	plan := &app.Plan{
		Summary: "New cards will carry this certificate.", Facts: record.facts(), Button: "Save the certificate",
		Do: func() (app.Result, error) {
			entry := app.Entry{Kind: "emv.issuer-certified", Summary: "Issuer key " + record.Name + " certified", Details: record.facts()}
			return commit(r, entry, func(tx *storage.Tx) error { return issuerTable.Put(tx, record.Name, record) })
		},
	}
	if old.Authority != "" {
		plan.Confirm("The key's certificate from " + old.Authority + " is replaced. Cards already issued keep theirs.")
	}
	return plan
}
