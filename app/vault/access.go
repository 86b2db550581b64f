package vault

import (
	"samdesk/app"
	"samdesk/storage"
)

func passphraseJob() app.Job {
	return app.Job{
		Command: "operator passphrase", Title: "Change my passphrase", Screen: app.SettingsScreen, Group: operatorGroup,
		Summary: "Changes your own passphrase and leaves no trace of the old one in the vault.",
		Example: "samdesk operator passphrase --user bo",
		Steps: app.Ask("Change your passphrase",
			app.Field{Name: "passphrase", Kind: app.Passphrase, Label: "Current passphrase", Help: "The one that you unlocked the vault with."},
			newPassphraseField("new-passphrase", app.Secret)),
		Do: func(r *app.Run) (app.Result, error) {
			result, err := change{"operator.passphrase", r.User + " has a new passphrase", func() (string, error) {
				return "", r.Vault.ChangePassphrase(r.In["passphrase"], r.In["new-passphrase"])
			}}.carryOut(r)()
			if err == nil {
				r.Warn(oldBackupsWarning)
				result.AddFact("If someone knew the old one", "Have another administrator reset it too, which re-keys the vault.")
			}
			return result, err
		},
	}
}

func resetJob() app.Job {
	return operatorJob(app.Job{
		Command: "operator reset", Title: "Reset an operator's passphrase",
		Summary: "Replaces a passphrase that is forgotten or known to others, and re-keys what it opened.",
		Example: "samdesk operator reset bo",
		Steps:   app.Ask("Whose passphrase?", otherOperatorField(), newPassphraseField("new-passphrase", app.Secret)),
		Plan: func(r *app.Run) (*app.Plan, error) {
			name := r.In["name"]
			role, err := roleOf(r.Desk, name)
			if err != nil {
				return nil, err
			}
			return &app.Plan{
				Summary: name + "'s present passphrase will stop working.", Button: "Reset the passphrase",
				Warnings: []string{oldBackupsWarning}, Sensitive: role == app.Administrator,
				Do: change{"operator.reset", "Reset the passphrase of " + name, func() (string, error) {
					return "", r.Vault.ResetPassphrase(name, r.In["new-passphrase"])
				}}.carryOut(r),
			}, nil
		},
	})
}

func recoveryCodeJob() app.Job {
	return operatorJob(app.Job{
		Command: "vault rekey", Title: "Replace the recovery code",
		Summary: "Re-keys the whole vault and shows a new recovery code, for when the old one is lost or has been seen.",
		Example: "samdesk vault rekey",
		Plan: func(r *app.Run) (*app.Plan, error) {
			return &app.Plan{
				Summary: "The vault gets new keys and a new recovery code. Passphrases stay as they are.", Button: "Replace the code",
				Warnings: []string{oldBackupsWarning}, Sensitive: true,
				Irreversible: []app.Irreversible{{What: "The present recovery code stops working.", Implied: true}},
				Do:           change{"vault.rekeyed", "Re-keyed the vault and replaced the recovery code", r.Vault.NewRecoveryCode}.carryOut(r),
			}, nil
		},
	})
}

const showPolicy = "show"

func policyJob() app.Job {
	return operatorJob(app.Job{
		Command: "operator policy", Title: "Require a second administrator",
		Summary: "Makes key export, key destruction, irreversible SAM steps and changes to administrators need two people.",
		Example: "samdesk operator policy --second-administrator on",
		Steps: app.Ask("Second administrator", app.Field{
			Name: "second-administrator", Kind: app.OneOf, Label: "Second administrator", Default: showPolicy,
			Help: "Turning it off again also takes two.",
			Choices: app.Fixed(
				app.Choice{Value: showPolicy, Label: "Only show how it is now"},
				app.Choice{Value: "on", Label: "Required"},
				app.Choice{Value: "off", Label: "Not required"},
			),
		}),
		Plan: planPolicy,
	})
}

func planPolicy(r *app.Run) (*app.Plan, error) {
	policy, err := r.Policy()
	if err != nil {
		return nil, err
	}
	choice := r.In["second-administrator"]
	if choice == showPolicy || (choice == "on") == policy.SecondAdministrator {
		return &app.Plan{Do: func() (app.Result, error) { return policyResult(policy), nil }}, nil
	}
	policy.SecondAdministrator = choice == "on"
	administrators, err := countAdministrators(r.Desk)
	if err != nil {
		return nil, err
	}
	if policy.SecondAdministrator && administrators < 2 {
		return nil, &app.Problem{
			What: "You are the only administrator, so nobody could approve a step", Advice: "First add a second administrator.",
			Next: []app.Action{{Label: "Add an administrator", Command: "operator add", Values: app.Values{"role": string(app.Administrator)}}},
		}
	}
	result := policyResult(policy)
	plan := &app.Plan{Summary: "From now on: " + result.Headline + ".", Button: "Change the policy", Sensitive: true}
	if policy.SecondAdministrator {
		plan.Warnings = []string{"Whoever has the recovery code or an earlier backup can still act alone. Keep both under the control of two people."}
	}
	plan.Do = func() (app.Result, error) {
		err := r.Vault.Update(func(tx *storage.Tx) error {
			if err := app.SetPolicy(tx, policy); err != nil {
				return err
			}
			return r.Log(tx, app.Entry{Kind: "operator.policy", Summary: result.Headline})
		})
		if err != nil {
			return app.Result{}, err
		}
		r.NoteKeyChange()
		return result, nil
	}
	return plan, nil
}

func policyResult(policy app.Policy) app.Result {
	result := app.Result{Headline: "One administrator may carry out any step alone", JSON: app.JSON(policy)}
	if policy.SecondAdministrator {
		result.Headline = "Sensitive steps need a second administrator"
	}
	return result
}
