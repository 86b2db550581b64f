package emvpki

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/storage"
)

// noticeMonths is how long before its end a certificate gets a notice.
const noticeMonths = 12

// Module offers the jobs for CAs and issuer keys.
func Module() app.Module {
	return app.Module{
		Name: "EMV certificates",
		Jobs: []app.Job{
			listJob(), createIssuerJob(), loadIssuerJob(), requestJob(), importAuthorityJob(), importCertificateJob(),
			createAuthorityJob(), certifyJob(), signRequestJob(), exportAuthorityJob(), destroyJob(),
		},
		Notices: notices,
		Train:   train,
	}
}

// listed is a line of `emv keys --json`.
type listed struct {
	Name string `json:"name"`
	// Kind is "private-ca", "ca" or "issuer".
	Kind        string `json:"kind"`
	Bits        int    `json:"bits"`
	Covers      string `json:"covers"`
	Expiry      string `json:"expiry,omitempty"`
	CertifiedBy string `json:"certified_by,omitempty"`
}

func list(d *app.Desk) ([]listed, error) {
	cas, caErr := authorities(d)
	keys, err := issuers(d)
	var all []listed
	for _, ca := range cas {
		line := listed{Name: ca.Name, Kind: "ca", Bits: ca.Key.Bits(), Covers: fmt.Sprintf("%X %02X", ca.RID, ca.Index)}
		if ca.Private {
			line.Kind = "private-ca"
		}
		all = append(all, line)
	}
	for _, key := range keys {
		s := key.Subject
		all = append(all, listed{key.Name, "issuer", s.Key.Bits(), s.Number, s.Expiry.Format(monthLayout), key.Authority})
	}
	return all, errors.Join(caErr, err)
}

func listJob() app.Job {
	return app.Job{
		Command: "emv keys", Title: "List RSA keys", Screen: app.KeysScreen, Group: group, Roles: app.Issuers,
		Summary: "Shows the CAs and the issuer keys, with their certificates.", Example: "samdesk emv keys --json",
		Do: func(r *app.Run) (app.Result, error) {
			all, err := list(r.Desk)
			table := &app.Table{Columns: []string{"Name", "Kind", "Bits", "Covers", "Valid until", "Certified by"}}
			for _, key := range all {
				if key.Kind == "issuer" {
					key.CertifiedBy = cmp.Or(key.CertifiedBy, "nobody yet")
				}
				table.Add(key.Name, key.Kind, fmt.Sprint(key.Bits), key.Covers, key.Expiry, key.CertifiedBy)
			}
			return app.Result{Headline: app.Count(len(all), "RSA key"), Table: table, JSON: app.JSON(all)}, err
		},
	}
}

func destroyJob() app.Job {
	return app.Job{
		Command: "emv destroy", Title: "Destroy an RSA key", Screen: app.KeysScreen, Group: group, Roles: app.Administrators,
		Summary: "Removes a CA or an issuer key for good. Cards already issued go on working.",
		Example: "samdesk emv destroy old-issuer --yes",
		Steps: app.Ask("Key", app.Field{
			Name: "name", Label: "Key", Help: "A CA or an issuer key.", Kind: app.OneOf, Positional: true,
			Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
				all, err := list(d)
				return app.ChoicesOf(all, func(key listed) app.Choice { return app.Choice{Value: key.Name} }), err
			},
		}),
		Plan: planDestroy,
	}
}

func planDestroy(r *app.Run) (*app.Plan, error) {
	name := r.In["name"]
	all, err := list(r.Desk)
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(all, func(key listed) bool { return key.CertifiedBy == name }); i >= 0 {
		return nil, fmt.Errorf("%s has certified the issuer key %s: destroy that first, or give it another certificate", name, all[i].Name)
	}
	plan := &app.Plan{Summary: "Profiles that name " + name + " will issue no more cards.", Sensitive: true, Button: "Destroy the key"}
	plan.Confirm("The key " + name + " is destroyed. Only a backup can bring it back.")
	plan.Do = func() (app.Result, error) {
		result, err := commit(r, app.Entry{Kind: "emv.key-destroyed", Summary: "RSA key " + name + " destroyed"}, func(tx *storage.Tx) error {
			return errors.Join(authorityTable.Delete(tx, name), authoritySecret.Delete(tx, name), issuerTable.Delete(tx, name), issuerSecret.Delete(tx, name))
		})
		if err != nil {
			return result, err
		}
		return result, r.Vault.Compact()
	}
	return plan, nil
}

func notices(d *app.Desk) ([]app.Notice, error) {
	if !d.May(app.Issuers) {
		return nil, nil
	}
	all, err := issuers(d)
	var found []app.Notice
	for _, key := range all {
		name := app.Values{"name": key.Name}
		switch {
		case key.Authority == "":
			found = append(found, app.Notice{
				Title: "The issuer key " + key.Name + " has no certificate", Text: "It cannot sign cards yet.",
				Actions: []app.Action{
					{Label: "Import one", Command: "emv issuer import", Values: name},
					{Label: "Certify it", Command: "emv issuer certify", Values: name},
				},
			})
		case key.Subject.Expired(d.Now().AddDate(0, noticeMonths, 0)):
			found = append(found, app.Notice{
				Severity: app.Warning, Title: "The certificate of " + key.Name + " ends in " + key.Subject.Expiry.Format(monthLayout),
				Text: "No card may outlast it.", Actions: []app.Action{{Label: "Create a new key", Command: "emv issuer create"}},
			})
		}
	}
	return found, err
}

// train makes the keys that the ready profiles name.
func train(t app.Trainer) error {
	for _, step := range []app.Action{
		{Command: "emv ca create", Values: app.Values{"name": "training-ca", "rid": "F053414D44", "index": "01", "bits": "1152"}},
		{Command: "emv issuer create", Values: app.Values{"name": "issuer", "bin": "999901", "expiry": "2049-12", "bits": "1024"}},
		{Command: "emv issuer certify", Values: app.Values{"name": "issuer", "ca": "training-ca"}},
	} {
		if _, err := t.Perform(step.Command, step.Values); err != nil {
			return err
		}
	}
	return nil
}
