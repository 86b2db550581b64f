package vault

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"samdesk/app"
	"samdesk/storage"
)

// opened is the JSON result of the jobs that open a vault themselves.
type opened struct {
	Vault        string   `json:"vault"`
	Operator     string   `json:"operator"`
	Fingerprint  string   `json:"fingerprint"`
	RecoveryCode string   `json:"recovery_code,omitempty"`
	Since        []string `json:"may_have_happened_since,omitempty"`
}

func describe(v *storage.Vault, code string) opened {
	return opened{Vault: v.Path(), Operator: v.Operator(), Fingerprint: fingerprint(v.Identity().Public), RecoveryCode: code}
}

func (o opened) result(headline string) app.Result {
	result := app.Result{Headline: headline, JSON: app.JSON(o)}
	result.AddFact("Vault", o.Vault)
	result.AddFact("Operator", o.Operator)
	showRecoveryCode(&result, o.RecoveryCode)
	return result
}

func initJob() app.Job {
	return app.Job{
		Command: "vault init", Title: "Create the vault", NoVault: true,
		Summary: "Creates the vault and its first administrator, and shows the recovery code. It never overwrites a file.",
		Example: "samdesk vault init --user amina",
		Steps:   app.Ask("Choose a passphrase", newPassphraseField("passphrase", app.Passphrase)),
		Do: func(r *app.Run) (app.Result, error) {
			d, code, err := r.Create(r.User, r.In["passphrase"])
			if errors.Is(err, storage.ErrExists) {
				return app.Result{}, &app.Problem{What: "No vault was created", Err: err, Advice: "Name another file with --vault."}
			}
			if err != nil {
				return app.Result{}, err
			}
			return describe(d.Vault, code).result("The vault is ready"), d.Lock()
		},
	}
}

// operatorField stands in for --user, which the window does not have.
func operatorField(help string) app.Field {
	return app.Field{Name: "operator", Label: "Operator's name", Help: help + " If empty, \"admin\" or --user.", Optional: true}
}

func operatorOf(r *app.Run) string {
	if name := r.In["operator"]; name != "" {
		return name
	}
	return r.User
}

func recoveryCodeField() app.Field {
	return app.Field{Name: "recovery-code", Kind: app.Secret, Label: "Recovery code", Help: "The five groups of five characters that were written down."}
}

func recoverJob() app.Job {
	return app.Job{
		Command: "vault recover", Title: "Use the recovery code", NoVault: true,
		Summary: "Gives an administrator a new passphrase when none can unlock the vault.",
		Example: "samdesk vault recover --user amina --recovery-code-file code.txt",
		Steps: app.Ask("Recover the vault", recoveryCodeField(),
			operatorField("This operator becomes an administrator, and is added if need be."), newPassphraseField("passphrase", app.Passphrase)),
		Do: func(r *app.Run) (app.Result, error) {
			if r.Vault != nil {
				return app.Result{}, errUnlocked
			}
			v, code, err := storage.Recover(r.VaultPath, r.In["recovery-code"], operatorOf(r), r.In["passphrase"])
			if err != nil {
				return app.Result{}, err
			}
			d := r.With(v)
			recordAfter(r, d, app.Entry{Kind: "vault.recovered", Summary: "The recovery code made " + d.User + " an administrator with a new passphrase"})
			if err := backUpAutomatically(d, true); err != nil {
				r.Warn(err.Error())
			}
			r.Warn(oldBackupsWarning)
			return describe(v, code).result("The passphrase is set, and the old recovery code is spent"), d.Lock()
		},
	}
}

func verifyJob() app.Job {
	return app.Job{
		Command: "vault verify", Title: "Verify the vault", Screen: app.SettingsScreen, Group: auditGroup,
		Summary: "Checks every record and the history chain, and with a checkpoint that the vault is no older copy.",
		Example: "samdesk vault verify --checkpoint march.checkpoint",
		Steps: app.Ask("Verify the vault", app.Field{
			Name: "checkpoint", Kind: app.InputFile, Label: "Checkpoint", Optional: true,
			Help: "A checkpoint or a signed history that was exported earlier.",
		}),
		Do: verify,
	}
}

func verify(r *app.Run) (app.Result, error) {
	report, err := r.Vault.Verify()
	if err != nil {
		return app.Result{}, &app.Problem{What: "The vault did not pass", Err: err}
	}
	result := app.Result{Headline: "The vault is intact"}
	result.AddFact("Records", strconv.FormatUint(report.Records, 10))
	result.AddFact("History", entries(report.Entries)+", in an unbroken chain")
	signer := fingerprint(r.Vault.Identity().Public)
	result.AddFact("Desk fingerprint", signer)
	if len(report.Skipped) > 0 {
		result.Headline = "The parts of the vault that your role opens are intact"
		result.AddFact("Not checked", joinCompartments(report.Skipped)+": an administrator can check them")
	}
	if path := r.In["checkpoint"]; path != "" {
		checkpoint, err := checkAgainst(r.Desk, path)
		if err != nil {
			return app.Result{}, err
		}
		result.AddFact("Checkpoint", fmt.Sprintf("The history continues from entry %d of %s", checkpoint.Head.Seq, showTime(checkpoint.Created)))
	}
	result.JSON = app.JSON(struct {
		storage.Report
		Fingerprint string `json:"fingerprint"`
	}{report, signer})
	return result, nil
}

func joinCompartments(compartments []storage.Compartment) string {
	names := make([]string, len(compartments))
	for i, c := range compartments {
		names[i] = string(c)
	}
	return strings.Join(names, ", ")
}

func compactJob() app.Job {
	return app.Job{
		Command: "vault compact", Title: "Compact the vault", Screen: app.SettingsScreen, Group: vaultGroup, Roles: app.Administrators,
		Summary: "Rewrites the vault's file without the space, and the old bytes, of deleted records.",
		Example: "samdesk vault compact",
		Do: func(r *app.Run) (app.Result, error) {
			if err := r.Vault.Compact(); err != nil {
				return app.Result{}, err
			}
			return app.Result{Headline: "The vault was compacted and verified"}, nil
		},
	}
}
