package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"unicode"

	"samdesk/app"
)

// Results go through a buffer whose Flush reports a failed write. There is
// nowhere to report a failed write to standard error.

// plain keeps text from a file or a card from steering the terminal.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' {
			return ' '
		}
		return r
	}, text)
}

func writeLine(w io.Writer, text string) {
	if text != "" {
		_, _ = fmt.Fprintln(w, plain(text))
	}
}

func (s *session) say(text string) { writeLine(s.stderr, text) }

func (s *session) listen(event app.Event) {
	switch event.Kind {
	case app.Said:
		s.say(event.Text)
	case app.Warned:
		s.say("Warning: " + event.Text)
	case app.Prompted:
		if event.Text != "" {
			s.say(event.Reader + ": " + event.Text)
		}
	case app.Traced:
		s.say("  [" + event.Reader + "] " + event.Trace.String())
	case app.Counted:
		s.advanced = s.advanced || event.Done > 0
	}
}

func writeRows(w io.Writer, indent string, rows [][]string) {
	aligned := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = strings.ReplaceAll(plain(cell), "\n", " ")
		}
		_, _ = fmt.Fprintln(aligned, indent+strings.Join(cells, "\t"))
	}
	_ = aligned.Flush()
}

func writeFacts(w io.Writer, facts []app.Fact) {
	rows := make([][]string, len(facts))
	for i, fact := range facts {
		rows[i] = []string{fact.Name + ":", fact.Value}
	}
	writeRows(w, "  ", rows)
}

func writeTable(w io.Writer, table *app.Table) {
	if table != nil && len(table.Rows) > 0 {
		writeRows(w, "", slices.Concat([][]string{table.Columns}, table.Rows))
	}
}

func writeTree(w io.Writer, indent string, nodes []app.Node) {
	for _, node := range nodes {
		if node.Value != "" {
			node.Label += ": " + node.Value
		}
		writeLine(w, indent+node.Label)
		writeTree(w, indent+"  ", node.Children)
	}
}

func (s *session) printResult(result app.Result) error {
	out := bufio.NewWriter(s.stdout)
	var err error
	switch {
	case result.Stream != nil:
		err = result.Stream(out, s.global.JSON)
	case s.global.JSON:
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		err = encoder.Encode(resultJSON(result))
	case result.Text != "":
		writeResult(s.stderr, result)
		_, err = fmt.Fprintln(out, strings.TrimSuffix(result.Text, "\n"))
	default:
		writeResult(out, result)
	}
	return errors.Join(err, out.Flush())
}

func writeResult(w io.Writer, result app.Result) {
	writeLine(w, result.Headline)
	writeFacts(w, result.Facts)
	writeTable(w, result.Table)
	writeTree(w, "", result.Tree)
}

// resultJSON is the job's own JSON or, for a job without, what the text says.
func resultJSON(result app.Result) json.RawMessage {
	if result.JSON != nil {
		return result.JSON
	}
	general := struct {
		Result string              `json:"result"`
		Facts  map[string]string   `json:"facts,omitempty"`
		Rows   []map[string]string `json:"rows,omitempty"`
		Tree   []app.Node          `json:"tree,omitempty"`
		Text   string              `json:"text,omitempty"`
	}{Result: result.Headline, Facts: map[string]string{}, Tree: result.Tree, Text: result.Text}
	for _, fact := range result.Facts {
		general.Facts[fact.Name] = fact.Value
	}
	if table := result.Table; table != nil {
		for _, cells := range table.Rows {
			row := map[string]string{}
			for i := range min(len(cells), len(table.Columns)) {
				row[table.Columns[i]] = cells[i]
			}
			general.Rows = append(general.Rows, row)
		}
	}
	return app.JSON(general)
}

func (s *session) printError(err error) {
	var usage *usageError
	if errors.As(err, &usage) {
		s.say("samdesk: " + usage.Error())
		s.say("See `" + strings.TrimSpace("samdesk "+usage.command) + " --help`.")
		return
	}
	e := app.Explain(err)
	s.say("samdesk: " + e.What)
	s.say(e.Cause)
	if e.Table != nil {
		writeRows(s.stderr, "  ", e.Table.Rows)
	}
	s.say(e.Card.String())
	s.say(e.Advice)
	if errors.Is(err, app.ErrLastTry) {
		s.say("To spend it, add --last-try.")
	}
	if e.Status != "" {
		s.say("Status word " + e.Status)
	}
}
