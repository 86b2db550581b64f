package vault

import (
	"fmt"
	"slices"

	"samdesk/app"
	"samdesk/storage"
)

const oldBackupsWarning = "Backups made before now still open with the old passphrases and recovery code. " +
	"An administrator can delete the automatic ones (backup prune); delete other copies by hand."

var pruneAction = app.Action{Label: "Delete earlier automatic backups", Command: "backup prune"}

// operatorJob fills in what the jobs on operators have in common.
func operatorJob(job app.Job) app.Job {
	job.Screen, job.Group, job.Roles = app.SettingsScreen, operatorGroup, app.Administrators
	return job
}

func roleField() app.Field {
	return app.Field{Name: "role", Kind: app.OneOf, Label: "Role", Help: "It decides which keys their passphrase opens.", Choices: app.Fixed(
		app.Choice{Value: string(app.Agent), Label: "Agent: tops up and debits purses"},
		app.Choice{Value: string(app.Issuer), Label: "Issuer: personalises cards"},
		app.Choice{Value: string(app.Administrator), Label: "Administrator: everything, with keys, SAMs and operators"},
	)}
}

func otherOperatorField() app.Field {
	return app.Field{
		Name: "name", Kind: app.OneOf, Label: "Operator", Positional: true, Help: "Any operator but yourself.",
		Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
			operators, err := d.Vault.Operators()
			var choices []app.Choice
			for _, o := range operators {
				if o.Name != d.User {
					choices = append(choices, app.Choice{Value: o.Name, Label: fmt.Sprintf("%s (%s)", o.Name, o.Role)})
				}
			}
			return choices, err
		},
	}
}

const operatorAdded = "operator.added"

// A change is a change to the operators. It may bring a new recovery code.
type change struct {
	kind, done string
	apply      func() (recoveryCode string, err error)
}

func (c change) carryOut(r *app.Run) func() (app.Result, error) {
	return func() (app.Result, error) {
		code, err := c.apply()
		if err != nil {
			return app.Result{}, err
		}
		r.NoteKeyChange()
		recordAfter(r, r.Desk, app.Entry{Kind: c.kind, Summary: c.done})
		result := app.Result{Headline: c.done, JSON: app.JSON(struct {
			Done         string `json:"done"`
			RecoveryCode string `json:"recovery_code,omitempty"`
		}{c.done, code})}
		showRecoveryCode(&result, code)
		if c.kind != operatorAdded {
			result.Next = r.Allowed([]app.Action{pruneAction})
		}
		return result, nil
	}
}

func listOperatorsJob() app.Job {
	return operatorJob(app.Job{
		Command: "operator list", Title: "List the operators", Summary: "Shows who can unlock the vault, and in which role.",
		Example: "samdesk operator list",
		Do: func(r *app.Run) (app.Result, error) {
			operators, err := r.Vault.Operators()
			if err != nil {
				return app.Result{}, err
			}
			table := &app.Table{Columns: []string{"Name", "Role"}}
			for _, o := range operators {
				table.Add(o.Name, string(o.Role))
			}
			return app.Result{Headline: app.Count(len(operators), "operator"), Table: table, JSON: app.JSON(operators)}, nil
		},
	})
}

func addOperatorJob() app.Job {
	return operatorJob(app.Job{
		Command: "operator add", Title: "Add an operator", Summary: "Gives a person a name, a role and a passphrase of their own.",
		Example: "samdesk operator add bo --role agent",
		Steps: []app.Step{
			{Title: "Name and role", Fields: []app.Field{{
				Name: "name", Label: "Name", Positional: true, Help: "The history records this name.",
				Check: func(name string, _ app.Values) error { return storage.CheckName(name) },
			}, roleField()}},
			{Title: "Passphrase", Text: "Let the new operator type it.", Fields: []app.Field{newPassphraseField("new-passphrase", app.Secret)}},
		},
		Plan: func(r *app.Run) (*app.Plan, error) {
			name, role := r.In["name"], app.Role(r.In["role"])
			switch existing, err := roleOf(r.Desk, name); {
			case err != nil:
				return nil, err
			case existing != "":
				return nil, fmt.Errorf("there is already an operator named %q", name)
			}
			return &app.Plan{
				Summary: fmt.Sprintf("%s will be able to unlock the vault as an %s.", name, role), Button: "Add " + name,
				// One administrator who could make another could be their own second.
				Sensitive: role == app.Administrator,
				Do: change{operatorAdded, fmt.Sprintf("Added %s as an %s", name, role), func() (string, error) {
					return "", r.Vault.AddOperator(name, r.In["new-passphrase"], role)
				}}.carryOut(r),
			}, nil
		},
	})
}

// roleOf returns no role for a name that is no operator's.
func roleOf(d *app.Desk, name string) (app.Role, error) {
	operators, err := d.Vault.Operators()
	if i := slices.IndexFunc(operators, func(o storage.Operator) bool { return storage.SameOperator(o.Name, name) }); i >= 0 {
		return operators[i].Role, nil
	}
	return "", err
}

func countAdministrators(d *app.Desk) (int, error) {
	operators, err := d.Vault.Operators()
	return len(slices.DeleteFunc(operators, func(o storage.Operator) bool { return o.Role != app.Administrator })), err
}

// planWithdrawal begins the plan for taking a role away from an operator.
func planWithdrawal(d *app.Desk, name string, had app.Role) (*app.Plan, error) {
	plan := &app.Plan{Warnings: []string{
		"The vault's own keys change, but card keys do not. If " + name + " may have copied any, rotate them.", oldBackupsWarning,
	}}
	if had != app.Administrator {
		return plan, nil
	}
	policy, err := d.Policy()
	if err != nil {
		return nil, err
	}
	administrators, err := countAdministrators(d)
	if err != nil {
		return nil, err
	}
	if policy.SecondAdministrator && administrators <= 2 {
		return nil, &app.Problem{
			What:   "The policy needs two administrators, and this would leave one",
			Advice: "First add another administrator, or turn the policy off.",
		}
	}
	plan.Sensitive = true
	plan.AddFact("Recovery code", "Replaced, since "+name+" may have seen it. Be ready to write the new one down.")
	return plan, nil
}

func removeOperatorJob() app.Job {
	return operatorJob(app.Job{
		Command: "operator remove", Title: "Remove an operator",
		Summary: "Takes a person's access away and re-keys every part of the vault that they could open.",
		Example: "samdesk operator remove bo", Steps: app.Ask("Who is leaving?", otherOperatorField()),
		Plan: func(r *app.Run) (*app.Plan, error) {
			name := r.In["name"]
			had, err := roleOf(r.Desk, name)
			if err != nil {
				return nil, err
			}
			plan, err := planWithdrawal(r.Desk, name, had)
			if err != nil {
				return nil, err
			}
			plan.Summary, plan.Button = name+" will no longer be able to unlock the vault. Their history stays.", "Remove "+name
			plan.AddFact("Parts of the vault that get new keys", joinCompartments(had.Compartments()))
			plan.Do = change{"operator.removed", fmt.Sprintf("Removed %s, who was an %s", name, had), func() (string, error) {
				return r.Vault.RemoveOperator(name)
			}}.carryOut(r)
			return plan, nil
		},
	})
}

func roleJob() app.Job {
	return operatorJob(app.Job{
		Command: "operator role", Title: "Change an operator's role",
		Summary: "Gives a person another role and re-keys the parts of the vault that they lose.",
		Example: "samdesk operator role bo --role issuer", Steps: app.Ask("Who gets which role?", otherOperatorField(), roleField()),
		Plan: func(r *app.Run) (*app.Plan, error) {
			name, role := r.In["name"], app.Role(r.In["role"])
			had, err := roleOf(r.Desk, name)
			if err != nil {
				return nil, err
			}
			if had == role {
				return nil, fmt.Errorf("%s is already an %s", name, role)
			}
			plan := &app.Plan{Sensitive: true}
			if role != app.Administrator {
				if plan, err = planWithdrawal(r.Desk, name, had); err != nil {
					return nil, err
				}
			}
			plan.Summary, plan.Button = fmt.Sprintf("%s, now an %s, will be an %s.", name, had, role), "Change the role"
			plan.Do = change{"operator.role", fmt.Sprintf("Made %s an %s instead of an %s", name, role, had), func() (string, error) {
				return r.Vault.SetRole(name, role)
			}}.carryOut(r)
			return plan, nil
		},
	})
}
