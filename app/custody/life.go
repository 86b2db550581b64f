package custody

import (
	"fmt"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/storage"
)

func showJob() app.Job {
	return app.Job{
		Command: "key show", Title: "Show a key's details", Screen: app.KeysScreen, Group: lifeGroup, Roles: app.Administrators,
		Summary: "Lists a key's generations, and the profiles, SAMs and cards that depend on it.",
		Example: "samdesk key show kmc --json",
		Steps:   app.Ask("Key", keyField()),
		Do:      show,
	}
}

func show(r *app.Run) (app.Result, error) {
	all, err := historyOf(r)
	if err != nil {
		return app.Result{}, err
	}
	dependants, err := r.Dependants(r.In["name"])
	newest := all.newest()
	result := app.Result{
		Headline: fmt.Sprintf("Key %s has %s and %s", newest.Name, app.Count(len(all), "generation"), app.Count(len(dependants), "dependant")),
		Facts:    newest.Facts(), Table: dependantsTable(dependants),
		JSON: app.JSON(struct {
			Generations history         `json:"generations"`
			Dependants  []app.Dependant `json:"dependants"`
		}{all, append([]app.Dependant{}, dependants...)}),
	}
	if newest.RotateBy != "" {
		result.AddFact("Rotate by", newest.RotateBy)
	}
	for _, g := range all {
		result.AddFact(fmt.Sprint("Generation ", g.Generation),
			fmt.Sprintf("%s; check value %s; %s; added by %s on %s", g.State, g.KCV, g.Origin, g.CreatedBy, g.Created.Format(time.DateOnly)))
	}
	return result, err
}

var stateMeanings = map[keyring.State]string{
	keyring.Active:     "It serves everything, new cards and SAMs included.",
	keyring.VerifyOnly: "It serves the cards and SAMs that have it, but no new ones.",
	keyring.Retired:    "It serves nothing, but is kept and can be brought back.",
}

func stateJob() app.Job {
	return app.Job{
		Command: "key state", Title: "Change a key's state", Screen: app.KeysScreen, Group: lifeGroup, Roles: app.Administrators,
		Summary: "Makes a generation active, verify-only or retired. This can be undone.",
		Example: "samdesk key state imk-ac --generation 1 --state retired",
		Steps: app.Ask("State", keyField(), generationField(), app.Field{
			Name: "state", Label: "New state", Help: "Verify-only keeps existing cards working; retired stops them too.", Kind: app.OneOf,
			Choices: app.Fixed(
				app.Choice{Value: string(keyring.Active), Label: "Active"},
				app.Choice{Value: string(keyring.VerifyOnly), Label: "Verify-only"},
				app.Choice{Value: string(keyring.Retired), Label: "Retired"},
			),
		}),
		Plan: planState,
	}
}

func planState(r *app.Run) (*app.Plan, error) {
	key, all, err := chosen(r)
	if err != nil {
		return nil, err
	}
	dependants, err := dependantsOf(r.Desk, key, all)
	if err != nil {
		return nil, err
	}
	state := keyring.State(r.In["state"])
	plan := &app.Plan{
		Summary: app.Sentence(fmt.Sprintf("%s goes from %s to %s. %s", title(key, all), key.State, state, stateMeanings[state])),
		Facts:   key.Facts(), Table: dependantsTable(dependants), Button: "Make it " + string(state),
		Do: func() (app.Result, error) {
			if err := r.Vault.Update(func(tx *storage.Tx) error { return keyring.SetState(r, tx, key.Name, key.Generation, state) }); err != nil {
				return app.Result{}, err
			}
			return resultFor(r, key, fmt.Sprintf("%s is now %s", title(key, all), state))
		},
	}
	if state == keyring.Retired && len(dependants) > 0 {
		plan.Warnings = []string{app.Count(len(dependants), "dependant") + " will stop working until the key is brought back."}
	}
	return plan, nil
}

func destroyJob() app.Job {
	return app.Job{
		Command: "key destroy", Title: "Destroy a key", Screen: app.KeysScreen, Group: lifeGroup, Roles: app.Administrators,
		Summary: "Erases a generation's value for good. Refused while anything depends on it.",
		Example: "samdesk key destroy imk-ac --generation 1",
		Steps: app.Ask("Key", keyField(), generationField(),
			app.Field{
				Name: "reason", Label: "Reason to override", Optional: true,
				Help: "Destroys the key even though something depends on it. History keeps the reason.",
			},
			app.Field{
				Name: "keep-in-hsm", Label: "Leave it in its HSM", Kind: app.Switch, Advanced: true,
				Help: "Samdesk gives the key up, but other programs can still use it there.",
			},
		),
		Plan: planDestroy,
	}
}

func planDestroy(r *app.Run) (*app.Plan, error) {
	key, all, err := chosen(r)
	if err != nil {
		return nil, err
	}
	dependants, err := dependantsOf(r.Desk, key, all)
	if err != nil {
		return nil, fmt.Errorf("find what depends on the key: %w", err)
	}
	reason, name := r.In["reason"], title(key, all)
	if len(dependants) > 0 && reason == "" {
		return nil, &app.Problem{
			What: name + " is still needed", Table: dependantsTable(dependants),
			Advice: "Nothing was destroyed. Move these to another key first, or give a reason (--reason) to destroy it all the same.",
		}
	}
	var details []app.Fact
	if reason != "" {
		details = []app.Fact{{Name: "Reason", Value: reason}, {Name: "Dependants overridden", Value: listed(dependants)}}
	}
	plan := &app.Plan{
		Summary: "The value is erased and the vault's file is written anew. The key's name and check value stay on record.",
		Facts:   append(key.Facts(), details...), Table: dependantsTable(dependants), Sensitive: true, Button: "Destroy the key",
		Irreversible: []app.Irreversible{{What: app.Sentence(name + " is destroyed, and cards that have it can never be served again"), Implied: true}},
		Warnings:     []string{"Earlier backups, till packages, component forms and exported key blocks may still hold the key. Destroy those too."},
	}
	inHSM := key.HSM != nil && !r.In.Bool("keep-in-hsm")
	if inHSM {
		plan.Summary = "The key is erased from its HSM. Its name and check value stay on record."
		if err := key.HSM.SignIn(r, ""); err != nil {
			return nil, err
		}
	} else if key.HSM != nil {
		details = append(details, app.Fact{Name: "In the HSM", Value: "left there"})
	}
	plan.Do = func() (app.Result, error) {
		if inHSM {
			if err := keyring.DestroyInHSM(r, key); err != nil {
				return app.Result{}, err
			}
		}
		if err := keyring.Destroy(r, key, details...); err != nil {
			return app.Result{}, err
		}
		result, err := resultFor(r, key, name+" is destroyed")
		result.Next = pruneBackups(r)
		return result, err
	}
	return plan, nil
}

// pruneBackups is the step after a key's value has left the vault.
func pruneBackups(r *app.Run) []app.Action {
	return r.Allowed([]app.Action{{Label: "Delete earlier automatic backups", Command: "backup prune"}})
}

// listed names the first few dependants, for history.
func listed(dependants []app.Dependant) string {
	const most = 10
	var names []string
	for _, dependant := range dependants[:min(len(dependants), most)] {
		names = append(names, dependant.Kind+" "+dependant.Name)
	}
	switch {
	case len(dependants) == 0:
		return "none"
	case len(dependants) > most:
		names = append(names, fmt.Sprintf("and %d more", len(dependants)-most))
	}
	return strings.Join(names, "; ")
}
