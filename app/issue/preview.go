package issue

import (
	"strconv"

	"samdesk/app"
)

func (s rowState) String() string {
	if s == free {
		return "to issue"
	}
	return string(s)
}

// preview is the rows as they will be written, with secrets masked.
func (s *source) preview() *app.Table {
	table := &app.Table{Columns: []string{"Row"}, Rows: make([][]string, len(s.items))}
	for _, column := range s.columns {
		table.Columns = append(table.Columns, column.Name)
	}
	if s.columns == nil {
		table.Columns = []string{"Record", "Card"}
	}
	table.Columns = append(table.Columns, "State")
	for i, item := range s.items {
		cells := item.Row.Masked()
		if s.columns == nil {
			cells = []string{item.Label}
		}
		table.Rows[i] = append(append([]string{strconv.Itoa(item.Number)}, cells...), s.states[i].String())
	}
	return table
}

type checkedRow struct {
	Card   string            `json:"card"`
	State  string            `json:"state"`
	Values map[string]string `json:"values"`
}

// checked is the result of --check. It leaves out where in the file each row
// stands, so that two saves of one list print the same.
func (s *source) checked() app.Result {
	rows := make([]checkedRow, len(s.items))
	for i, item := range s.items {
		rows[i] = checkedRow{Card: item.Label, State: s.states[i].String(), Values: map[string]string{}}
		for j, value := range item.Row.Masked() {
			rows[i].Values[s.columns[j].Name] = value
		}
	}
	table := s.preview()
	table.Columns = table.Columns[1:]
	for i, cells := range table.Rows {
		table.Rows[i] = cells[1:]
	}
	return app.Result{Headline: s.unit().count(len(rows)) + " checked, no problems", Table: table, JSON: app.JSON(rows)}
}
