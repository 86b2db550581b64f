package custody

import (
	"fmt"

	"samdesk/app"
	"samdesk/app/keyring"
)

func signInJob() app.Job {
	return app.Job{
		Command: "hsm sign-in", Title: "Sign in to an HSM", Screen: app.KeysScreen, Group: hsmGroup,
		Summary: "Opens an HSM's keys until the vault is locked. As a command it only checks the PIN and the keys.",
		Example: "samdesk hsm sign-in --token issuer",
		Steps: app.Ask("HSM",
			app.Field{Name: "token", Label: "Token", Help: "An HSM that holds keys of this vault.", Kind: app.OneOf, Choices: known(labelOf)},
			pinField(),
		),
		Do: signIn,
	}
}

func signIn(r *app.Run) (app.Result, error) {
	list, err := keyring.List(r.Desk)
	if err != nil {
		return app.Result{}, err
	}
	for _, token := range tokensIn(list) {
		if token.Label != r.In["token"] {
			continue
		}
		if err := token.SignIn(r, r.In["hsm-pin"]); err != nil {
			return app.Result{}, err
		}
	}
	table := &app.Table{Columns: []string{"Key", "Generation", "Check value"}}
	var proven []keyring.Info
	for _, key := range list {
		if key.HSM == nil || key.HSM.Label != r.In["token"] || key.State == keyring.Retired || key.State == keyring.Destroyed {
			continue
		}
		if _, _, err := keyring.Open(r.Desk, key.Name, key.Usage, key.Generation); err != nil {
			return app.Result{}, err
		}
		table.Add(key.Name, fmt.Sprint(key.Generation), key.KCV)
		proven = append(proven, key)
	}
	return app.Result{Headline: "Signed in, with " + app.Count(len(proven), "key") + " ready", Table: table, JSON: app.JSON(proven)}, nil
}

func signInNotices(d *app.Desk, list []keyring.Info) []app.Notice {
	var notices []app.Notice
	for _, token := range tokensIn(list) {
		if token.NeedsPIN(d) {
			notices = append(notices, app.Notice{
				Title: fmt.Sprintf("The HSM %q needs its PIN", token.Label), Text: "Jobs that use its keys cannot start until you sign in.",
				Actions: []app.Action{token.SignInAction()},
			})
		}
	}
	return notices
}
