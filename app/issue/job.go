package issue

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"samdesk/app"
	"samdesk/app/list"
	"samdesk/app/product"
	"samdesk/storage"
)

func issueJob() app.Job {
	return app.Job{
		Command: "issue", Title: "Issue cards", Screen: app.IssueScreen, Roles: app.Issuers,
		Summary: "Writes the rows of a list that are not yet issued, one to each card.",
		Example: `samdesk issue --profile staff-card.toml --input staff.csv --reader "ACS ACR39U 00 00"`,
		Steps: []app.Step{
			{Title: "Product", Text: "Which kind of card are you issuing?", Fields: []app.Field{product.Field(product.Is[Product])}},
			{Title: "List", Text: "Every row is checked before the first card is touched. An EMV batch file goes under More options.", Fields: append(sourceFields(), checkField())},
			{Title: "Reader", Fields: readerFields()},
		},
		Plan: planIssue,
	}
}

func sourceFields() []app.Field {
	fields := ListFields()
	for i := range fields {
		fields[i].When = app.Is("batch", "")
	}
	// A list that is given beside a batch file stays, to be refused.
	fields[0].When = func(_ *app.Desk, in app.Values) bool { return in["batch"] == "" || in["input"] != "" }
	return slices.Insert(fields, 1,
		app.Field{
			Name: "batch", Label: "Prepared batch file", Help: "An EMV CPS file (Table 3-8) to issue from, in place of a list.",
			Kind: app.InputFile, Optional: true, Advanced: true,
			Check: func(_ string, in app.Values) error {
				if in["input"] != "" {
					return errors.New("give either a list or a batch file, not both")
				}
				return nil
			},
		},
		app.Field{
			Name: "allow-unsigned", Label: "Accept records without a MAC", Help: "Nothing then shows that such a record is unchanged.",
			Kind: app.Switch, Advanced: true, When: func(_ *app.Desk, in app.Values) bool { return in["batch"] != "" },
		},
	)
}

func checkField() app.Field {
	return app.Field{Name: "check", Label: "Only check", Help: "Print the rows as understood, and touch no card.", Kind: app.Switch, CommandOnly: true}
}

func readerFields() []app.Field {
	writes := func(_ *app.Desk, in app.Values) bool { return !in.Bool("check") }
	needs := func(need func(Needs) bool) func(*app.Desk, app.Values) bool {
		return func(d *app.Desk, in app.Values) bool {
			opened, err := product.Find(d, in["profile"])
			withSAM, ok := opened.Product.(SAMProduct)
			return err == nil && ok && writes(d, in) && need(withSAM.IssueNeeds())
		}
	}
	return []app.Field{
		{Name: "reader", Label: "Card reader", Help: "Several readers share the batch.", Kind: app.CardReader, Multiple: true, When: writes},
		{
			Name: "sam", Label: "SAM reader", Help: "Holds the SAM that derives each card's keys.", Kind: app.SAMReader,
			When: needs(func(n Needs) bool { return n.SAM }), Check: app.Apart("reader"),
		},
		{
			Name: "master-sam", Label: "Master SAM reader", Help: "Holds the Master SAM that opens the other.", Kind: app.SAMReader, Unassigned: true,
			When: needs(func(n Needs) bool { return n.MasterSAM }), Check: app.Apart("reader", "sam"),
		},
		{Name: "sam-pin", Label: "SAM PIN", Help: "The PIN of the SAM.", Kind: app.Secret, When: needs(func(n Needs) bool { return n.SAMPIN })},
		{Name: "count", Label: "Number of cards", Help: "Stop after this many; without it, all rows are issued.", Kind: app.Number, Min: 1, Optional: true, When: writes},
	}
}

// source is a checked list or batch file.
type source struct {
	opened  product.Opened
	file    string
	columns []list.Column
	items   []Item
	states  []rowState
	driver  Driver
}

func (s *source) unit() unit { return unitOf(s.columns == nil) }

func openSource(r *app.Run, plan *app.Plan) (source, error) {
	if file := r.In["batch"]; file != "" {
		p, opened, err := product.OpenAs[FileProduct](r, app.ForBatch, "one that issues from a batch file")
		if err != nil {
			return source{}, err
		}
		items, driver, err := p.OpenBatch(r, plan, file)
		if err == nil {
			err = checkRecords(file, items)
		}
		return source{opened: opened, file: file, items: items, driver: driver}, err
	}
	p, opened, err := product.OpenAs[Product](r, app.ForIssue, "one that issues cards")
	if keyed, ok := p.(KeyedProduct); ok && err == nil {
		p, err = keyed.WithKeys(r.Desk)
	}
	if err != nil {
		return source{}, err
	}
	s := source{opened: opened, file: r.In["input"], columns: p.Columns()}
	if s.items, err = ReadList(r, plan, p); err != nil || r.In.Bool("check") {
		return s, err
	}
	s.driver, err = p.Driver(r, plan)
	if reviewer, ok := s.driver.(Reviewer); ok && err == nil && len(s.items) > 0 {
		err = reviewer.Review(plan, s.items[0])
	}
	return s, err
}

func checkRecords(file string, items []Item) error {
	first := make(map[string]int, len(items))
	for _, item := range items {
		if earlier, twice := first[item.ID]; twice {
			return fmt.Errorf("%s: record %d (%s) is a duplicate of record %d", file, item.Number, item.Label, earlier)
		}
		first[item.ID] = item.Number
	}
	return nil
}

func (s *source) loadStates(d *app.Desk) error {
	s.states = make([]rowState, len(s.items))
	return d.Vault.View(func(tx *storage.Tx) error {
		for i, item := range s.items {
			row, _, err := rowTable.Get(tx, rowKey(s.opened.Document.Kind, item.ID))
			if err != nil {
				return err
			}
			s.states[i] = row.State
		}
		return nil
	})
}

func planIssue(r *app.Run) (*app.Plan, error) {
	plan := &app.Plan{}
	s, err := openSource(r, plan)
	if err != nil {
		return nil, err
	}
	if err := s.loadStates(r.Desk); err != nil {
		return nil, err
	}
	if r.In.Bool("check") {
		return &app.Plan{Warnings: plan.Warnings, Do: func() (app.Result, error) { return s.checked(), nil }}, nil
	}
	for _, name := range r.In.List("reader") {
		if _, err := r.Reader(name); err != nil {
			return nil, err
		}
	}
	b, err := s.newRun(r)
	if err != nil {
		return nil, err
	}
	plan.Table = s.preview()
	plan.Facts = append(b.facts(), plan.Facts...)
	_, target := b.progress()
	if target == 0 {
		return b.nothingToDo(plan)
	}
	plan.Summary = fmt.Sprintf("%s of %s will be written and read back, one after another.", app.Count(target, "card"), b.record.Product)
	plan.Button = "Issue " + app.Count(target, "card")
	if b.held > 0 {
		plan.Warnings = append(plan.Warnings, "Held, and going to no new card until you decide: "+b.unit.count(b.held)+".")
	}
	replaces, err := s.opened.Replaces(r.Desk)
	if replaces && s.columns != nil {
		plan.Warnings = append(plan.Warnings, "This profile differs from the saved product of the same name, and replaces it.")
	}
	plan.Do = func() (app.Result, error) {
		if s.columns != nil {
			if err := s.opened.Save(r.Desk); err != nil {
				return app.Result{}, err
			}
		}
		return b.issueAll(r.In.List("reader"))
	}
	return plan, err
}

func (s *source) newRun(r *app.Run) (*batchRun, error) {
	file, err := filepath.Abs(s.file)
	name := s.opened.Document.Name
	b := &batchRun{run: r, driver: s.driver, kind: s.opened.Document.Kind, unit: s.unit(), items: s.items, record: Batch{
		Ref: batchRef(name, file), Product: name, File: file, Total: len(s.items),
		Answers: app.Values{"profile": name, "input": file},
	}}
	if s.columns == nil {
		b.record.Answers = app.Values{"profile": fromAnywhere(r.In["profile"]), "batch": file}
	}
	for _, option := range []string{"date-order", "encoding", "sheet"} {
		if r.In[option] != "" {
			b.record.Answers[option] = r.In[option]
		}
	}
	for i, item := range s.items {
		switch s.states[i] {
		case free:
			b.free = append(b.free, item)
		case held:
			b.held++
		default:
			b.record.Settled++
		}
	}
	_, finishes := s.driver.(Finisher)
	b.limit, b.onlyHeld = r.In.Int("count"), finishes && len(b.free) == 0
	return b, err
}

// fromAnywhere names a profile so that it is found from another folder too. A
// saved product's name stays as it is.
func fromAnywhere(profile string) string {
	path, err := filepath.Abs(profile)
	if info, missing := os.Stat(path); err != nil || missing != nil || info.IsDir() {
		return profile
	}
	return path
}

func (b *batchRun) facts() []app.Fact {
	facts := []app.Fact{
		{Name: "Product", Value: b.record.Product},
		{Name: "File", Value: filepath.Base(b.record.File) + ", " + b.unit.count(b.record.Total)},
	}
	if b.record.Settled > 0 {
		facts = append(facts, app.Fact{Name: "Done earlier", Value: strconv.Itoa(b.record.Settled)})
	}
	return facts
}

func (b *batchRun) nothingToDo(plan *app.Plan) (*app.Plan, error) {
	if b.held > 0 {
		return nil, &app.Problem{
			What:   fmt.Sprintf("No %s is free to issue, with %s held", b.unit, b.unit.count(b.held)),
			Advice: "Decide what becomes of each (`samdesk batch held`).",
			Next:   []app.Action{{Label: "Decide held rows", Command: "batch decide"}},
		}
	}
	return &app.Plan{
		Summary: fmt.Sprintf("Every %s has been issued already. No card will be touched.", b.unit),
		Facts:   plan.Facts, Table: plan.Table, Button: "Finish",
		Do: func() (app.Result, error) {
			result := b.result()
			result.Headline = fmt.Sprintf("Nothing to issue: every %s has been issued already", b.unit)
			return result, b.recount()
		},
	}, nil
}
