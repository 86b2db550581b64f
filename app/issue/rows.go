package issue

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"samdesk/app"
	"samdesk/app/list"
)

// ListFields are --input and the flags that settle an ambiguous list, which
// [ReadList] reads.
func ListFields() []app.Field {
	return []app.Field{
		{
			Name: "input", Label: "List of cardholders", Help: "A CSV, TSV or xlsx file with one row for each card.",
			Kind: app.InputFile, Extensions: []string{".csv", ".tsv", ".txt", ".xlsx"},
		},
		{
			Name: "date-order", Label: "Dates such as 03/04/2030", Help: "Needed only when a date could be read both ways.",
			Kind: app.OneOf, Optional: true, Advanced: true,
			Choices: app.Fixed(
				app.Choice{Value: string(list.DayFirst), Label: "Day first (3 April)"},
				app.Choice{Value: string(list.MonthFirst), Label: "Month first (March 4)"},
			),
		},
		{Name: "encoding", Label: "Code page", Help: "For a list that is not Unicode, such as windows-1250.", Optional: true, Advanced: true},
		{Name: "sheet", Label: "Sheet", Help: "Needed only when several sheets have the columns.", Optional: true, Advanced: true},
	}
}

// ReadList reads the run's --input and checks every row: its cells, the
// product's own rules, and duplicates. Any fault refuses the whole list, with
// all faults in the problem's table. Transliterations become the plan's warnings.
func ReadList(r *app.Run, plan *app.Plan, product Product) ([]Item, error) {
	path := r.In["input"]
	options := list.Options{Encoding: r.In["encoding"], DateOrder: list.DateOrder(r.In["date-order"]), Sheet: r.In["sheet"]}
	read, err := list.Read(path, product.Columns(), options)
	if err != nil {
		return nil, err
	}
	problems := read.Problems
	items := make([]Item, len(read.Rows))
	first := make(map[string]int, len(read.Rows))
	for i, row := range read.Rows {
		items[i] = Item{Identity: product.Identify(row), Index: i, Number: row.Number, Row: row}
		if len(problems) >= list.MaxProblems {
			break
		}
		problems = append(problems, remarks(row.Number, product.CheckRow(row))...)
		if earlier, twice := first[items[i].ID]; twice {
			problems = append(problems, list.Remark{
				Row: row.Number, Column: identityColumn(read.Columns),
				Text: fmt.Sprintf("%s is a duplicate of row %d", items[i].Label, earlier),
			})
		} else {
			first[items[i].ID] = row.Number
		}
	}
	if len(problems) > 0 {
		return nil, listProblem(path, problems)
	}
	plan.Warnings = slices.Concat(plan.Warnings, read.Notes, changeWarnings(read.Changes))
	return items, nil
}

// identityColumn is the column to blame for a duplicate.
func identityColumn(columns []list.Column) string {
	if len(columns) == 0 {
		return ""
	}
	return columns[max(slices.IndexFunc(columns, func(c list.Column) bool { return c.Type == list.PAN }), 0)].Name
}

func remarks(row int, err error) []list.Remark {
	var joined interface{ Unwrap() []error }
	var cell *list.CellError
	switch {
	case err == nil:
		return nil
	case errors.As(err, &joined):
		var all []list.Remark
		for _, each := range joined.Unwrap() {
			all = append(all, remarks(row, each)...)
		}
		return all
	case errors.As(err, &cell):
		return []list.Remark{{Row: row, Column: cell.Column, Text: cell.Err.Error()}}
	}
	return []list.Remark{{Row: row, Text: err.Error()}}
}

func listProblem(path string, problems []list.Remark) error {
	slices.SortStableFunc(problems, func(a, b list.Remark) int { return a.Row - b.Row })
	table := &app.Table{Columns: []string{"Place", "Problem"}}
	for _, problem := range problems {
		place := "row " + strconv.Itoa(problem.Row)
		if problem.Column != "" {
			place += ", column " + problem.Column
		}
		table.Add(place, problem.Text)
	}
	return &app.Problem{
		What: fmt.Sprintf("%s has %s", path, app.Count(len(problems), "problem")), Table: table,
		Advice: "No card was touched. Correct the list and try again.",
	}
}

func changeWarnings(changes []list.Remark) []string {
	const mostShown = 20
	var warnings []string
	for _, change := range changes[:min(len(changes), mostShown)] {
		warnings = append(warnings, app.Sentence(change.String()))
	}
	if len(changes) > mostShown {
		warnings = append(warnings, fmt.Sprintf("%d more cells lose their accents. The table shows each as it will be written.", len(changes)-mostShown))
	}
	return warnings
}
