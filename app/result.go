package app

import (
	"encoding/json"
	"fmt"
	"io"
)

// Result is what a job has to show. Both the window and the command line can
// draw each part.
type Result struct {
	// Headline is one sentence, such as "3 cards issued".
	Headline string
	Facts    []Fact
	Table    *Table
	Tree     []Node
	// Text is for copying as it is, such as a key block. The command line
	// then prints nothing else on standard output.
	Text string
	// JSON is the value for --json. Its fields are promised.
	JSON json.RawMessage
	// Stream, if set, replaces all of the above on the command line, for a
	// result too long to hold in memory.
	Stream func(w io.Writer, asJSON bool) error
	// Cancelled says that the operator stopped the job with work left, for
	// which the command line exits with 1.
	Cancelled bool
	// Next are the steps that the result page offers.
	Next []Action
}

// AddFact adds a line to the result.
func (r *Result) AddFact(name, value string) {
	r.Facts = append(r.Facts, Fact{Name: name, Value: value})
}

// Table is rows of text under headings.
type Table struct {
	Columns []string
	Rows    [][]string
}

// Add appends a row.
func (t *Table) Add(cells ...string) { t.Rows = append(t.Rows, cells) }

// Node is a line of a decoded tree.
type Node struct {
	Label    string `json:"label"`
	Value    string `json:"value,omitempty"`
	Children []Node `json:"children,omitempty"`
}

// JSON encodes a value for [Result.JSON], a nil slice as []. It panics on a
// type that JSON cannot hold, which is a mistake in the program.
func JSON[T any](value T) json.RawMessage {
	raw, err := json.Marshal(value)
	if err != nil {
		panic(fmt.Sprintf("encode a %T: %v", value, err))
	}
	if string(raw) == "null" {
		return json.RawMessage("[]")
	}
	return raw
}

// Count writes a number with its noun: "1 card", "3 cards".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
