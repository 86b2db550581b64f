package list

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// header is a row that may name the columns.
type header struct {
	row, width int
	// at is each column's position, or -1.
	at []int
	// names are the cells at those positions.
	names            []string
	matched          int
	missing, ignored []string
	repeated         string
}

func matchHeader(number int, cells []string, columns []Column) header {
	h := header{row: number, width: len(cells), at: slices.Repeat([]int{-1}, len(columns))}
	h.names = make([]string, len(columns))
	wanted := make([]string, len(columns))
	for i, column := range columns {
		wanted[i] = foldHeader(column.Name)
	}
	for position, cell := range cells {
		name := foldHeader(cell)
		i := slices.Index(wanted, name)
		switch {
		case name == "":
		case i < 0:
			h.ignored = append(h.ignored, quote(cleanCell(cell)))
		case h.at[i] >= 0:
			h.repeated = columns[i].Name
		default:
			h.at[i], h.names[i] = position, cleanCell(cell)
			h.matched++
		}
	}
	for i, column := range columns {
		if h.at[i] < 0 && column.Default == "" && !column.Optional {
			h.missing = append(h.missing, column.Name)
		}
	}
	return h
}

// isRepeatedBy reports whether a row is the header again, as where lists were joined.
func (h header) isRepeatedBy(cells []string) bool {
	for i, at := range h.at {
		if !strings.EqualFold(cellAt(cells, at), h.names[i]) {
			return false
		}
	}
	return true
}

func foldHeader(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

func (h header) complete() bool { return h.matched > 0 && len(h.missing) == 0 }

// fault explains why the best candidate is not a header.
func (h header) fault(columns []Column) error {
	if h.matched > 0 {
		return fmt.Errorf("the header in row %d lacks these columns: %s", h.row, strings.Join(h.missing, ", "))
	}
	names := make([]string, len(columns))
	for i, column := range columns {
		names[i] = column.Name
	}
	return fmt.Errorf("no header was found: one of the first %d rows must name the columns %s", maxTitleRows, strings.Join(names, ", "))
}
