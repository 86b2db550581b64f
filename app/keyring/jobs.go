package keyring

import (
	"strconv"

	"samdesk/app"
	"samdesk/domain/keys"
	"samdesk/domain/tr31"
)

// Module offers the jobs that add and list keys.
func Module() app.Module {
	return app.Module{Name: "keys", Jobs: []app.Job{generateJob(), importJob(), unwrapJob(), listJob()}, After: scrub, Locked: signOut}
}

func generateJob() app.Job {
	return app.Job{
		Command: "key generate", Title: "Generate a key", Screen: app.KeysScreen, Group: "Add a key", Roles: app.Administrators,
		Summary: "Makes a random key that nobody sees.",
		Example: "samdesk key generate imk-ac --usage imk-ac --algorithm tdes",
		Steps:   app.Ask("Key", NameField(), UsageField(), AlgorithmField(), SizeField(), IDField(), NextField(), NotExportableField()),
		Plan: func(r *app.Run) (*app.Plan, error) {
			key, err := keys.Generate(r.Random, keys.Algorithm(r.In["algorithm"]), r.In.Int("size"))
			if err != nil {
				return nil, err
			}
			return DraftOf(r.In, "generated", key).Plan(r)
		},
	}
}

func importJob() app.Job {
	kbpk, algorithm := kbpkField(), AlgorithmField()
	kbpk.Optional, kbpk.CommandOnly = true, true
	algorithm.When = func(_ *app.Desk, in app.Values) bool { return in["tr31"] == "" || in["algorithm"] != "" }
	return app.Job{
		Command: "key import", Title: "Import a key", Screen: app.KeysScreen, Group: "Add a key", Roles: app.Administrators,
		Summary: "Saves a key that you were given, whole or in components.",
		Example: "samdesk key import kmc --usage kmc --algorithm tdes < components.txt",
		Steps: []app.Step{
			{Title: "Key", Fields: []app.Field{NameField(), usageField(usages), kbpk, algorithm, IDField(), NextField(), NotExportableField()}},
			{Title: "Value", Fields: []app.Field{
				{Name: "value", Label: "Key in hex", Help: "The key, or its components one a line, which are XORed. With --tr31, a key block.", Kind: app.Secret, Stdin: true},
				KCVField("kcv", "Expected check value"),
			}},
		},
		Plan: planImport,
	}
}

func planImport(r *app.Run) (*app.Plan, error) {
	if r.In["tr31"] != "" {
		return planUnwrap(r)
	}
	if _, err := tr31.ParseHeader(blockIn(r.In["value"])); err == nil {
		return nil, &app.Problem{
			What: "This is a TR-31 key block, not a key in hex", Advice: "Name its protection key (--tr31).",
			Next: []app.Action{{Label: "Import a key block", Command: "key unwrap"}},
		}
	}
	components, err := parseComponents(keys.Algorithm(r.In["algorithm"]), r.In["value"])
	if err != nil {
		return nil, err
	}
	key, err := Combine(components...)
	if err != nil {
		return nil, err
	}
	if err := ExpectKCV(key, r.In["kcv"]); err != nil {
		return nil, &app.Problem{Err: err, Advice: "Nothing was saved. Look for a mistyped digit or a missing component."}
	}
	origin := "imported"
	if len(components) > 1 {
		origin = "imported from " + app.Count(len(components), "component")
	}
	return DraftOf(r.In, origin, key).Plan(r)
}

// Plan is the review and the saving of a new key.
func (draft Draft) Plan(r *app.Run) (*app.Plan, error) {
	info, warnings, err := draft.Check(r.Desk)
	if err != nil {
		return nil, err
	}
	return &app.Plan{
		Summary: "The key will be saved in the vault. From then on only its check value is shown.",
		Facts:   info.Facts(), Warnings: warnings, Button: "Save the key",
		Do: func() (app.Result, error) {
			saved, err := draft.Save(r)
			if err != nil {
				return app.Result{}, err
			}
			return app.Result{Headline: "Key " + saved.Name + " saved", Facts: saved.Facts(), JSON: app.JSON(saved)}, nil
		},
	}, nil
}

func listJob() app.Job {
	return app.Job{
		Command: "key list", Title: "List keys", Summary: "Shows each key's usage and check value.", Example: "samdesk key list --json",
		Do: func(r *app.Run) (app.Result, error) {
			list, err := List(r.Desk)
			if err != nil {
				return app.Result{}, err
			}
			table := &app.Table{Columns: []string{"Name", "Usage", "Algorithm", "KCV", "Generation", "State"}}
			for _, key := range list {
				table.Add(key.Name, key.Usage, key.Cipher(), key.KCV, strconv.Itoa(key.Generation), string(key.State))
			}
			return app.Result{Headline: app.Count(len(list), "key"), Table: table, JSON: app.JSON(list)}, nil
		},
	}
}
