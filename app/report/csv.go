// Package report writes the CSV and PDF files that people take away.
package report

import (
	"encoding/csv"
	"io"
	"regexp"
	"strings"
)

// CSV writes rows that a spreadsheet opens as UTF-8 and never runs.
type CSV struct {
	out *csv.Writer
	err error
}

// NewCSV starts a file with its header row.
func NewCSV(w io.Writer, columns ...string) *CSV {
	c := &CSV{out: csv.NewWriter(w)}
	c.out.UseCRLF = true
	// Without the byte-order mark Excel takes the file for a code page.
	_, c.err = io.WriteString(w, "\uFEFF")
	c.Add(columns...)
	return c
}

var signedNumber = regexp.MustCompile(`^-\d+(\.\d+)?$`)

// Add writes a row. Text that would start a formula gets a leading apostrophe.
func (c *CSV) Add(cells ...string) {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = cell
		if trimmed := strings.TrimLeft(cell, " \t\r\n"); trimmed != "" && strings.ContainsAny(trimmed[:1], "=+-@") && !signedNumber.MatchString(cell) {
			safe[i] = "'" + cell
		}
	}
	if c.err == nil {
		c.err = c.out.Write(safe)
	}
}

// Close finishes the file and returns the first error in writing it.
func (c *CSV) Close() error {
	c.out.Flush()
	if c.err != nil {
		return c.err
	}
	return c.out.Error()
}
