package issue

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/storage"
)

const batchGroup = "Batches"

func reasonField() app.Field {
	return app.Field{Name: "reason", Label: "Reason", Help: "Kept in history."}
}

func heldJob() app.Job {
	return app.Job{
		Command: "batch held", Title: "List held rows", Roles: app.Issuers,
		Summary: "Shows the rows whose cards failed after writing began.", Example: "samdesk batch held",
		Do: func(r *app.Run) (app.Result, error) {
			rows, err := Held(r.Desk)
			table := &app.Table{Columns: []string{"Ref", "Product", "Row", "Card", "Cause"}}
			for _, row := range rows {
				table.Add(row.Ref, row.Product, strconv.Itoa(row.Row), row.Label, row.Cause)
			}
			return app.Result{Headline: app.Count(len(rows), "held row"), Table: table, JSON: app.JSON(rows)}, err
		},
	}
}

// decision is one answer to a held row.
type decision struct {
	name, label  string
	state        rowState
	confirm, did string
}

var decisions = []decision{
	{"retry", "Issue the row again", free,
		"The spoilt card is destroyed or will be written again, so that no two cards carry this row.", "will be issued again"},
	{"issued", "The card is complete: count it as issued", issued,
		"The card has been checked and works. The row will never be issued again.", "counts as issued"},
	{"skip", "Give the row up", skipped,
		"The spoilt card is destroyed, and the row gets no other.", "is given up"},
}

func decideJob() app.Job {
	choices := app.ChoicesOf(decisions, func(d decision) app.Choice { return app.Choice{Value: d.name, Label: d.label} })
	return app.Job{
		Command: "batch decide", Title: "Decide a held row", Screen: app.IssueScreen, Group: batchGroup, Roles: app.Issuers,
		Summary: "Says what becomes of a row whose card failed after writing began.",
		Example: `samdesk batch decide 3fa9c1 --decision retry --reason "card destroyed"`,
		Steps: app.Ask("Decision",
			app.Field{
				Name: "row", Label: "Held row", Help: "Its reference, from `batch held`.", Kind: app.OneOf, Positional: true,
				Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
					rows, err := Held(d)
					return app.ChoicesOf(rows, func(row HeldRow) app.Choice { return app.Choice{Value: row.Ref, Label: row.String()} }), err
				},
			},
			app.Field{Name: "decision", Label: "Decision", Help: "What becomes of the row.", Kind: app.OneOf, Choices: app.Fixed(choices...)},
			reasonField(),
		),
		Plan: planDecide,
	}
}

var errDecided = errors.New("the row has been finished or decided meanwhile")

func planDecide(r *app.Run) (*app.Plan, error) {
	records, err := heldRecords(r.Desk)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(records, func(h heldRecord) bool { return h.Ref == r.In["row"] })
	if i < 0 {
		return nil, errDecided
	}
	row := records[i]
	choice := decisions[slices.IndexFunc(decisions, func(d decision) bool { return d.name == r.In["decision"] })]
	headline := row.String() + " " + choice.did
	return &app.Plan{
		Summary: headline + ".", Facts: append(row.facts(), app.Fact{Name: "What happened", Value: row.Cause}), Button: "Record the decision",
		Irreversible: []app.Irreversible{{What: choice.confirm, Implied: true}},
		Do: func() (app.Result, error) {
			return change(r, headline, row.Key, held, choice.state, app.Entry{Kind: "card.decided", Card: row.Label, Details: row.facts()})
		},
	}, nil
}

// change moves a row from one state to another, for the reason that the run gives.
func change(r *app.Run, headline, key string, from, to rowState, entry app.Entry) (app.Result, error) {
	entry.Summary, entry.Details = headline, append(entry.Details, app.Fact{Name: "Reason", Value: r.In["reason"]})
	result := app.Result{Headline: headline}
	err := r.Vault.Update(func(tx *storage.Tx) error {
		row, _, err := rowTable.Get(tx, key)
		if err != nil {
			return err
		}
		if _, busy := writing.Load(writingKey{r.Vault, key}); busy || row.State != from {
			return errDecided
		}
		if err := errors.Join(settle(r.Desk, tx, key, to), r.Log(tx, entry)); err != nil {
			return err
		}
		batch, _, err := batchTable.Get(tx, row.Batch)
		if batch.Unfinished() {
			result.Next = []app.Action{batch.Resume()}
		}
		return err
	})
	if err != nil {
		return app.Result{}, err
	}
	return result, nil
}

func reissueJob() app.Job {
	return app.Job{
		Command: "batch reissue", Title: "Replace a card", Screen: app.IssueScreen, Group: batchGroup, Roles: app.Administrators,
		Summary: "Frees a row that was issued, so that its lost or broken card can be replaced.",
		Example: `samdesk batch reissue --profile staff-card.toml --input staff.csv --row 3 --reason "card broken"`,
		Steps: []app.Step{
			{Title: "List", Fields: append([]app.Field{product.Field(product.Is[Product])}, sourceFields()...)},
			{Title: "Row", Fields: []app.Field{{Name: "row", Label: "Row", Help: "Its number in the list, or the record's in a batch file.", Kind: app.Number, Min: 1}, reasonField()}},
		},
		Plan: planReissue,
	}
}

// readAgain reads a list without the product's keys. A batch file needs its own.
func readAgain(r *app.Run) (source, error) {
	if r.In["batch"] != "" {
		return openSource(r, &app.Plan{})
	}
	p, opened, err := product.OpenAs[Product](r, 0, "one that issues cards")
	if err != nil {
		return source{}, err
	}
	items, err := ReadList(r, &app.Plan{}, p)
	return source{opened: opened, file: r.In["input"], columns: p.Columns(), items: items}, err
}

func planReissue(r *app.Run) (*app.Plan, error) {
	s, err := readAgain(r)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(s.items, func(item Item) bool { return item.Number == r.In.Int("row") })
	if i < 0 {
		return nil, fmt.Errorf("%s has no card in %s %s", s.file, s.unit(), r.In["row"])
	}
	item, key := s.items[i], rowKey(s.opened.Document.Kind, s.items[i].ID)
	row, _, err := app.Load(r.Desk, rowTable, key)
	if err != nil {
		return nil, err
	}
	if row.State != issued && row.State != skipped {
		return nil, fmt.Errorf("%s %d (%s) is not issued: its state is %q", s.unit(), item.Number, item.Label, row.State)
	}
	headline := fmt.Sprintf("%s, %s %d (%s) may be issued again", s.opened.Document.Name, s.unit(), item.Number, item.Label)
	plan := &app.Plan{Summary: headline + ".", Button: "Free the " + string(s.unit()), Do: func() (app.Result, error) {
		return change(r, headline, key, row.State, free, app.Entry{Kind: "card.freed", Card: item.Label})
	}}
	plan.Confirm("The old card is destroyed. If it is only lost it still works, and the new one will have the same number and keys.")
	return plan, nil
}

func batchListJob() app.Job {
	return app.Job{
		Command: "batch list", Title: "List batches", Roles: app.Issuers,
		Summary: "Shows how far each list has been issued.", Example: "samdesk batch list",
		Do: func(r *app.Run) (app.Result, error) {
			batches, err := Batches(r.Desk)
			table := &app.Table{Columns: []string{"Ref", "Product", "Done", "File"}}
			for _, b := range batches {
				table.Add(b.Ref, b.Product, fmt.Sprintf("%d of %d", b.Settled, b.Total), b.File)
			}
			return app.Result{Headline: "Batches: " + strconv.Itoa(len(batches)), Table: table, JSON: app.JSON(batches)}, err
		},
	}
}

func closeJob() app.Job {
	return app.Job{
		Command: "batch close", Title: "Close a batch", Roles: app.Issuers,
		Summary: "Stops the Desk announcing an unfinished batch. Its rows can still be issued.", Example: "samdesk batch close 1c0ffee5",
		Steps: app.Ask("Batch", app.Field{
			Name: "batch", Label: "Batch", Help: "Its reference, from `batch list`.", Kind: app.OneOf, Positional: true,
			Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
				batches, err := Batches(d)
				var choices []app.Choice
				for _, b := range batches {
					if b.Unfinished() {
						choices = append(choices, app.Choice{Value: b.Ref, Label: b.Product + ", " + filepath.Base(b.File)})
					}
				}
				return choices, err
			},
		}),
		Do: func(r *app.Run) (app.Result, error) {
			err := r.Vault.Update(func(tx *storage.Tx) error {
				batch, _, err := batchTable.Get(tx, r.In["batch"])
				batch.Closed = true
				summary := fmt.Sprintf("Batch of %s closed after %d of %d", batch.Product, batch.Settled, batch.Total)
				return errors.Join(err, batchTable.Put(tx, batch.Ref, batch), r.Log(tx, app.Entry{Kind: "batch.closed", Summary: summary}))
			})
			if err != nil {
				return app.Result{}, err
			}
			return app.Result{Headline: "Batch closed"}, nil
		},
	}
}
