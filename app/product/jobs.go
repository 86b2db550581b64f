package product

import (
	"errors"
	"io"
	"slices"
	"time"

	"samdesk/app"
	"samdesk/storage"
)

const group = "Products"

// Module offers the jobs that look after saved products.
func Module() app.Module {
	return app.Module{
		Name:       "products",
		Jobs:       []app.Job{addJob(), listJob(), exportJob(), sampleJob(), removeJob()},
		Dependants: dependants,
	}
}

func dependants(d *app.Desk, key string) ([]app.Dependant, error) {
	all, err := All(d)
	var found []app.Dependant
	for _, opened := range all {
		if slices.ContainsFunc(opened.Product.Keys(), func(ref app.KeyRef) bool { return ref.Name == key }) {
			found = append(found, app.Dependant{Kind: "profile", Name: opened.Document.Name})
		}
	}
	return found, err
}

func savedField() app.Field {
	return app.Field{
		Name: "name", Label: "Product", Help: "A saved product.", Kind: app.OneOf, Positional: true,
		Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
			saved, err := List(d)
			return app.ChoicesOf(saved, func(s Saved) app.Choice { return app.Choice{Value: s.Name} }), err
		},
	}
}

func addJob() app.Job {
	return app.Job{
		Command: "product add", Title: "Add a product", Screen: app.IssueScreen, Group: group, Roles: app.Issuers,
		Summary: "Checks a profile file and saves it, so that wizards and the till offer it.",
		Example: "samdesk product add canteen-purse.toml",
		Steps: app.Ask("Profile", app.Field{
			Name: "file", Label: "Profile file", Help: "The product's TOML file.", Kind: app.InputFile, Positional: true, Extensions: []string{".toml"},
		}),
		Plan: planAdd,
	}
}

func planAdd(r *app.Run) (*app.Plan, error) {
	opened, err := Find(r.Desk, r.In["file"])
	if err != nil {
		return nil, err
	}
	name := opened.Document.Name
	plan := &app.Plan{
		Summary: "The product will be saved in the vault.", Button: "Save the product",
		Facts: []app.Fact{{Name: "Product", Value: name}, {Name: "Kind", Value: opened.Document.Kind}},
		Do: func() (app.Result, error) {
			if err := opened.Save(r.Desk); err != nil {
				return app.Result{}, err
			}
			return app.Result{Headline: "Product " + name + " saved"}, nil
		},
	}
	for _, key := range opened.closedTillKeys(r.Desk) {
		plan.AddFact("Opened to agents", "the key "+key)
	}
	if missing := opened.CheckKeys(r.Desk, app.ForIssue|app.ForTill); missing != nil {
		plan.Warnings = append(plan.Warnings, "Add the product again once its keys are there:\n"+missing.Error())
	}
	replaces, err := opened.Replaces(r.Desk)
	if replaces {
		plan.Irreversible = []app.Irreversible{{What: "The saved profile of " + name + " is replaced.", Implied: true}}
	}
	return plan, err
}

func listJob() app.Job {
	return app.Job{
		Command: "product list", Title: "List products", Summary: "Shows the saved products.", Example: "samdesk product list",
		Do: func(r *app.Run) (app.Result, error) {
			saved, err := List(r.Desk)
			table := &app.Table{Columns: []string{"Name", "Kind", "Changed"}}
			for _, s := range saved {
				table.Add(s.Name, s.Kind, s.Changed.Local().Format(time.DateOnly))
			}
			return app.Result{Headline: app.Count(len(saved), "product"), Table: table, JSON: app.JSON(saved)}, err
		},
	}
}

func outputField(proposal string) app.Field {
	return app.Field{Name: "output", Label: "Save as", Help: "The file to write.", Kind: app.OutputFile, Default: proposal}
}

func writeText(r *app.Run, text string) (app.Result, error) {
	err := r.WriteFile(r.In["output"], func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	})
	if err != nil {
		return app.Result{}, err
	}
	return app.Result{Headline: "Saved as " + r.In["output"]}, nil
}

func exportJob() app.Job {
	return app.Job{
		Command: "product export", Title: "Export a profile", Screen: app.IssueScreen, Group: group, Roles: app.Issuers,
		Summary: "Writes a saved product's profile to a file. It names keys but holds none.",
		Example: `samdesk product export "Staff card" --output staff-card.toml`,
		Steps:   app.Ask("Product", savedField(), outputField("profile.toml")),
		Do: func(r *app.Run) (app.Result, error) {
			saved, _, err := app.Load(r.Desk, savedTable, r.In["name"])
			if err != nil {
				return app.Result{}, err
			}
			return writeText(r, saved.Text)
		},
	}
}

func samples(d *app.Desk) []app.Sample {
	var all []app.Sample
	for _, kind := range d.Catalog.Kinds() {
		all = append(all, kind.Samples...)
	}
	return all
}

func sampleJob() app.Job {
	return app.Job{
		Command: "product sample", Title: "Save a sample", Screen: app.IssueScreen, Group: group, NoVault: true,
		Summary: "Writes one of the ready profiles or lists to a file, to start from.",
		Example: "samdesk product sample staff-card.toml --output my-card.toml",
		Steps: app.Ask("Sample", app.Field{
			Name: "name", Label: "Sample", Help: "A profile or list that comes with Samdesk.", Kind: app.OneOf, Positional: true,
			Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
				var choices []app.Choice
				for _, sample := range samples(d) {
					if choice := (app.Choice{Value: sample.Name}); !slices.Contains(choices, choice) {
						choices = append(choices, choice)
					}
				}
				return choices, nil
			},
		}, outputField("sample.toml")),
		Do: func(r *app.Run) (app.Result, error) {
			all := samples(r.Desk)
			i := slices.IndexFunc(all, func(s app.Sample) bool { return s.Name == r.In["name"] })
			return writeText(r, string(all[i].Data))
		},
	}
}

func removeJob() app.Job {
	return app.Job{
		Command: "product remove", Title: "Remove a product", Screen: app.IssueScreen, Group: group, Roles: app.Issuers,
		Summary: "Takes a product off the desk. Its cards, keys and history stay.",
		Example: `samdesk product remove "Staff card"`,
		Steps:   app.Ask("Product", savedField()),
		Plan: func(r *app.Run) (*app.Plan, error) {
			name := r.In["name"]
			return &app.Plan{
				Summary: "Wizards and the till will no longer offer " + name + ".", Button: "Remove the product",
				Irreversible: []app.Irreversible{{What: "The saved profile is deleted. Export it first if you have no other copy.", Implied: true}},
				Do: func() (app.Result, error) {
					err := r.Vault.Update(func(tx *storage.Tx) error {
						return errors.Join(savedTable.Delete(tx, name), r.Log(tx, app.Entry{Kind: "product.removed", Summary: "Product " + name + " removed"}))
					})
					if err != nil {
						return app.Result{}, err
					}
					return app.Result{Headline: "Product " + name + " removed"}, nil
				},
			}, nil
		},
	}
}
