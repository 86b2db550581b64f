package custody

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"samdesk/app"
	"samdesk/app/keyring"
	"samdesk/domain/keys"
)

const (
	generatedInHSM = "generated in the HSM"

	sourceGenerate = "generate"
	sourceExisting = "existing"

	noBytes = "A key in an HSM cannot be exported, packaged for a till or loaded into a SAM as it is, and the vault's backups do not hold it: back the HSM up with its vendor's tools."
)

// tokensIn lists the HSMs that hold keys in use.
func tokensIn(list []keyring.Info) []keyring.Token {
	var tokens []keyring.Token
	for _, key := range list {
		if key.HSM != nil && key.State != keyring.Destroyed && !slices.Contains(tokens, key.HSM.Token) {
			tokens = append(tokens, key.HSM.Token)
		}
	}
	return tokens
}

// known offers a part of each HSM in use.
func known(part func(keyring.Token) string) func(*app.Desk, app.Values) ([]app.Choice, error) {
	return func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
		list, err := keyring.List(d)
		var choices []app.Choice
		for _, token := range tokensIn(list) {
			if choice := (app.Choice{Value: part(token)}); !slices.Contains(choices, choice) {
				choices = append(choices, choice)
			}
		}
		return choices, err
	}
}

func labelOf(t keyring.Token) string   { return t.Label }
func libraryOf(t keyring.Token) string { return t.Library }

func pinField() app.Field {
	return app.Field{Name: "hsm-pin", Label: "HSM PIN", Help: "The token's user PIN. It is tried once, and not stored.", Kind: app.Secret}
}

// hsmStep asks where a key is to be, which [locationIn] returns.
func hsmStep() app.Step {
	pin := pinField()
	pin.When = func(d *app.Desk, in app.Values) bool { return tokenIn(in).NeedsPIN(d) }
	return app.Step{Title: "HSM", Fields: []app.Field{
		{
			Name: "library", Label: "PKCS#11 library", Help: "From the HSM's vendor. It runs inside Samdesk, so it must be one that you trust.",
			Kind: app.InputFile, Extensions: []string{".so", ".dll", ".dylib"}, Choices: known(libraryOf),
		},
		{Name: "token", Label: "Token", Help: "The label of the token or partition.", Choices: known(labelOf)},
		pin,
		{Name: "label", Label: "Label in the HSM", Help: "What the HSM calls the key; by default its name here.", Optional: true},
	}}
}

func tokenIn(in app.Values) keyring.Token {
	library, err := filepath.Abs(in["library"])
	if err != nil {
		library = in["library"]
	}
	return keyring.Token{Library: library, Label: in["token"]}
}

// locationIn signs in to the HSM of [hsmStep], and returns a key's place there.
func locationIn(r *app.Run, name string, generation int) (keyring.Location, error) {
	at := keyring.Location{Token: tokenIn(r.In), Object: cmp.Or(r.In["label"], objectLabel(name, generation))}
	if r.Training {
		return at, errors.New("the training desk uses no HSM, so that its keys never mix with real ones")
	}
	return at, at.SignIn(r, r.In["hsm-pin"])
}

func objectLabel(name string, generation int) string {
	if generation == 1 {
		return name
	}
	return fmt.Sprintf("%s generation %d", name, generation)
}

func hsmAddJob() app.Job {
	algorithm, size := keyring.AlgorithmField(), keyring.SizeField()
	algorithm.When, size.When = app.Is("source", sourceGenerate), app.Is("source", sourceGenerate)
	kcv := keyring.KCVField("kcv", "Expected check value")
	kcv.When = app.Is("source", sourceExisting)
	return app.Job{
		Command: "hsm add", Title: "Add a key in an HSM", Screen: app.KeysScreen, Group: hsmGroup, Roles: app.Administrators,
		Summary: "Has an HSM generate a key, or uses one that it has. The value never leaves it.",
		Example: "samdesk hsm add imk-ac --usage imk-ac --algorithm tdes --library /usr/lib/softhsm/libsofthsm2.so --token issuer",
		Steps: []app.Step{
			{Title: "Key", Fields: []app.Field{
				keyring.NameField(), keyring.UsageField(),
				{
					Name: "source", Label: "Source", Help: "A key that is there already must be sensitive and not extractable.", Kind: app.OneOf, Default: sourceGenerate,
					Choices: app.Fixed(app.Choice{Value: sourceGenerate, Label: "Generate it in the HSM"}, app.Choice{Value: sourceExisting, Label: "It is in the HSM already"}),
				},
				algorithm, size, kcv, keyring.IDField(), keyring.NextField(),
			}},
			hsmStep(),
		},
		Plan: planHSMAdd,
	}
}

func planHSMAdd(r *app.Run) (*app.Plan, error) {
	older, err := historyOf(r)
	if err != nil && !errors.Is(err, keyring.ErrNotFound) {
		return nil, err
	}
	at, err := locationIn(r, r.In["name"], len(older)+1)
	if err != nil {
		return nil, err
	}
	planFor := planGenerated
	if r.In["source"] == sourceExisting {
		planFor = planExisting
	}
	plan, err := planFor(r, at)
	if err != nil {
		return nil, err
	}
	plan.Warnings = append(plan.Warnings, hsmWarnings(r.In["usage"])...)
	return plan, nil
}

func hsmWarnings(usage string) []string {
	if usage == keyring.Purse {
		return []string{noBytes, "Agents will need this token's PIN, which opens every key on it. Keep purse keys on a token of their own."}
	}
	return []string{noBytes}
}

func planExisting(r *app.Run, at keyring.Location) (*app.Plan, error) {
	draft, err := keyring.DraftOf(r.In, "found in the HSM", keys.Secret{}).InHSM(r.Desk, at, r.In["kcv"])
	if err != nil {
		return nil, err
	}
	plan, err := draft.Plan(r)
	if err == nil {
		plan.Summary = "The vault will keep the key's place and check value. Its value stays in the HSM."
	}
	return plan, err
}

func planGenerated(r *app.Run, at keyring.Location) (*app.Plan, error) {
	// A key of the same kind stands in for the checks, as the plan must make nothing.
	standIn, err := keys.Generate(r.Random, keys.Algorithm(r.In["algorithm"]), r.In.Int("size"))
	if err != nil {
		return nil, err
	}
	draft := keyring.DraftOf(r.In, generatedInHSM, standIn)
	info, _, err := draft.Check(r.Desk)
	if err = cmp.Or(err, at.CheckFree(r.Desk)); err != nil {
		return nil, err
	}
	info.KCV, info.HSM = "known once it is made", &at
	return &app.Plan{
		Summary: "The HSM will generate the key and never give it out.", Facts: info.Facts(), Button: "Generate the key",
		Do: func() (app.Result, error) {
			key, err := draft.GenerateInHSM(r, at)
			if err != nil {
				return app.Result{}, err
			}
			return resultFor(r, key, "key "+key.Name+" generated in the HSM")
		},
	}, nil
}

func hsmMoveJob() app.Job {
	return app.Job{
		Command: "hsm move", Title: "Move a key into an HSM", Screen: app.KeysScreen, Group: hsmGroup, Roles: app.Administrators,
		Summary: "Puts a key of the vault into an HSM, proves it there, and erases it from the vault.",
		Example: "samdesk hsm move kmc --library /usr/lib/softhsm/libsofthsm2.so --token issuer",
		Steps:   []app.Step{{Title: "Key", Fields: []app.Field{keyField(), generationField()}}, hsmStep()},
		Plan:    planMove,
	}
}

func planMove(r *app.Run) (*app.Plan, error) {
	key, all, err := chosen(r)
	if err != nil {
		return nil, err
	}
	name := title(key, all)
	switch {
	case key.HSM != nil:
		return nil, fmt.Errorf("%s is in an HSM already", name)
	case key.NotExportable:
		return nil, fmt.Errorf("%s is marked as not exportable, so it stays in the vault", name)
	}
	if _, err := keyring.Describe(r.Desk, key.Name, key.Usage, key.Generation); err != nil {
		return nil, err
	}
	to, err := locationIn(r, key.Name, key.Generation)
	if err == nil {
		err = to.CheckFree(r.Desk)
	}
	if err != nil {
		return nil, err
	}
	return &app.Plan{
		Summary:  "The key is handed to the HSM's library, checked there by its check value, and then erased from the vault.",
		Facts:    append(key.Facts(), app.Fact{Name: "Moves to", Value: to.String()}, app.Fact{Name: "Library", Value: to.Library}),
		Warnings: append(hsmWarnings(key.Usage), "Earlier backups of the vault still hold the key."), Sensitive: true, Button: "Move the key",
		Irreversible: []app.Irreversible{{What: app.Sentence(name + " can never be taken out of the HSM again"), Implied: true}},
		Do: func() (app.Result, error) {
			if err := keyring.MoveToHSM(r, key, to); err != nil {
				return app.Result{}, err
			}
			result, err := resultFor(r, key, name+" is now in the HSM")
			result.Next = pruneBackups(r)
			return result, err
		},
	}, nil
}
