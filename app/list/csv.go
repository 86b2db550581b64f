package list

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

var separatorLine = regexp.MustCompile(`(?i)^"?sep=(.)"?[,;\t ]*\n`)

func (b *builder) readText(data []byte) error {
	text, note, err := decodeText(data, b.options.Encoding)
	if err != nil {
		return err
	}
	if note != "" {
		b.Notes = append(b.Notes, note)
	}
	switch {
	case strings.TrimSpace(text) == "":
		return errors.New("the list is empty")
	case strings.ContainsRune(text, 0):
		return errors.New("this is not a CSV, TSV or xlsx file")
	case strings.Count(text, "\n") > 2*MaxRows:
		return errTooManyRows
	}
	lines := strings.SplitAfter(text, "\n")
	if i := slices.IndexFunc(lines, func(line string) bool { return len(line) > maxLine }); i >= 0 {
		return fmt.Errorf("row %d is longer than the %d KiB that a row may be", i+1, maxLine>>10)
	}
	separators := []rune{',', ';', '\t', '|'}
	if match := separatorLine.FindStringSubmatch(text); match != nil {
		// The line stays, empty, so that rows keep the numbers that an editor shows.
		separators, text = []rune(match[1]), text[len(match[0])-1:]
	}
	var best header
	var records *csv.Reader
	for _, separator := range separators {
		candidate := newRecords(text, separator)
		if h := findHeader(candidate, b.Columns); h.matched > best.matched || (h.complete() && h.matched == best.matched && h.width > best.width) {
			best, records = h, candidate
		}
	}
	if !best.complete() {
		return best.fault(b.Columns)
	}
	if err := b.useHeader(best); err != nil {
		return err
	}
	return b.readRecords(records, lines)
}

func newRecords(text string, separator rune) *csv.Reader {
	records := csv.NewReader(strings.NewReader(text))
	records.Comma = separator
	records.FieldsPerRecord = -1
	records.ReuseRecord = true
	// Lazy quotes let ="…" through; readRecords catches a quote left open.
	records.LazyQuotes = true
	records.TrimLeadingSpace = separator != '\t'
	return records
}

// findHeader reads up to and including the header, or returns the row most like one.
func findHeader(records *csv.Reader, columns []Column) header {
	var best header
	for range maxTitleRows {
		cells, err := records.Read()
		if err != nil {
			break
		}
		line, _ := records.FieldPos(0)
		h := matchHeader(line, cells, columns)
		if h.complete() {
			return h
		}
		if h.matched > best.matched {
			best = h
		}
	}
	return best
}

func (b *builder) readRecords(records *csv.Reader, lines []string) error {
	for {
		cells, err := records.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("read the list: %w", err)
		}
		number, _ := records.FieldPos(0)
		surplus := cells[min(len(cells), b.header.width):]
		switch {
		case swallowsRows(cells, lines[number-1:]):
			err = b.refuse(number, "a quotation mark is opened and never closed, so the rows after it cannot be told apart")
		case slices.ContainsFunc(cells, func(cell string) bool { return b.holdsRow(cell, records.Comma) }):
			err = b.refuse(number, "a cell in quotation marks has another row inside it: remove the stray quotation marks")
		case slices.ContainsFunc(surplus, func(cell string) bool { return cleanCell(cell) != "" }):
			err = b.refuse(number, fmt.Sprintf("the row has %d cells but the header has %d: put a value that contains %q in quotation marks",
				len(cells), b.header.width, records.Comma))
		default:
			err = b.add(number, cells, nil)
		}
		if err != nil {
			return err
		}
	}
}

// holdsRow reports whether a later line of a cell reads as a good row, which
// two stray quotation marks in different rows bring about.
func (b *builder) holdsRow(cell string, separator rune) bool {
	_, rest, _ := strings.Cut(cell, "\n")
	for line := range strings.Lines(rest) {
		cells := strings.Split(line, string(separator))
		trial := builder{List: &List{Columns: b.Columns}, options: b.options, header: b.header}
		if len(cells) >= b.header.width && trial.add(0, cells, nil) == nil && len(trial.Rows) > 0 {
			return true
		}
	}
	return false
}

// swallowsRows reports whether a record runs over several lines without being
// well-formed, which would hide those lines in a column that nobody checks.
func swallowsRows(cells, lines []string) bool {
	breaks := 0
	for _, cell := range cells {
		breaks += strings.Count(cell, "\n")
	}
	if breaks == 0 {
		return false
	}
	raw := strings.Join(lines[:min(breaks+1, len(lines))], "")
	return slices.ContainsFunc(cells, func(cell string) bool {
		return strings.Contains(cell, "\n") && !strings.Contains(raw, `"`+strings.ReplaceAll(cell, `"`, `""`)+`"`)
	})
}
