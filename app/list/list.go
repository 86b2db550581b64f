package list

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

// Limits on a list.
const (
	MaxRows = 1_000_000
	// MaxSize is the largest file in bytes, and the most that an xlsx may unpack to.
	MaxSize = 512 << 20
	// MaxCell is the longest cell in bytes.
	MaxCell = 4096
	// MaxProblems is how many problems are listed before reading stops.
	MaxProblems = 10_000

	maxTitleRows = 50
	// maxLine is the longest line of a text file, in bytes.
	maxLine = 256 << 10
	// mostNamed is how many unused columns a note names.
	mostNamed = 20
)

// Options settle what a file leaves ambiguous.
type Options struct {
	// Encoding names a code page, such as "windows-1250".
	Encoding  string
	DateOrder DateOrder
	// Sheet names the sheet of a workbook.
	Sheet string
}

// List is a file as understood.
type List struct {
	Columns []Column
	// Rows are those without problems.
	Rows     []Row
	Problems []Remark
	// Changes are the cells that were transliterated.
	Changes []Remark
	// Notes say what was ignored or taken for granted.
	Notes []string
}

// Remark is something about one cell, or without a Column about a row.
type Remark struct {
	Row    int    `json:"row"`
	Column string `json:"column"`
	Text   string `json:"text"`
}

func (r Remark) String() string {
	if r.Column == "" {
		return fmt.Sprintf("row %d: %s", r.Row, r.Text)
	}
	return fmt.Sprintf("row %d, column %s: %s", r.Row, r.Column, r.Text)
}

// Read reads the list in a file. It fails if the file cannot be understood at
// all; faults in single rows are the list's Problems.
func Read(path string, columns []Column, options Options) (*List, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read the list: %w", err)
	}
	defer func() { _ = file.Close() }()
	var data bytes.Buffer
	info, err := file.Stat()
	if err == nil && info.Mode()&os.ModeDevice != 0 {
		return nil, fmt.Errorf("%s is a device, not a list", path)
	}
	if err == nil && info.Size() <= MaxSize {
		data.Grow(int(info.Size()) + bytes.MinRead)
		_, err = data.ReadFrom(io.LimitReader(file, MaxSize+1))
	}
	if err != nil {
		return nil, fmt.Errorf("read the list: %w", err)
	}
	if info.Size() > MaxSize || data.Len() > MaxSize {
		return nil, fmt.Errorf("%s is larger than the %d MiB that a list may be: split it", path, MaxSize>>20)
	}
	list, err := Parse(data.Bytes(), columns, options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return list, nil
}

// Parse is [Read] for a file's bytes. The content decides the format, not the name.
func Parse(data []byte, columns []Column, options Options) (*List, error) {
	b := &builder{List: &List{Columns: columns}, options: options}
	var err error
	switch {
	case bytes.HasPrefix(data, []byte("PK\x03\x04")):
		err = b.readWorkbook(data)
	case bytes.HasPrefix(data, []byte("\xD0\xCF\x11\xE0")):
		err = errors.New("this is an old .xls workbook, or one with a password: save it as .xlsx without one, or as CSV")
	default:
		err = b.readText(data)
	}
	if err != nil && !errors.Is(err, errEnough) {
		return nil, err
	}
	if len(b.Rows)+len(b.Problems) == 0 {
		return nil, errors.New("the list has a header but no rows")
	}
	return b.List, nil
}

var (
	errEnough      = errors.New("enough problems were found")
	errTooManyRows = fmt.Errorf("the list has more than the %d rows that a list may have: split it", MaxRows)
)

// builder turns the records after the header into rows.
type builder struct {
	*List
	options Options
	header  header
	seen    int
}

func (b *builder) useHeader(h header) error {
	b.header = h
	if h.repeated != "" {
		return fmt.Errorf("row %d has two columns headed %q: remove or rename one", h.row, h.repeated)
	}
	for i, column := range b.Columns {
		if h.at[i] < 0 && column.Default != "" {
			b.Notes = append(b.Notes, fmt.Sprintf("The list has no column %s, so every row gets %s.", column.Name, column.Mask(column.Default)))
		}
	}
	if len(h.ignored) > mostNamed {
		h.ignored = append(h.ignored[:mostNamed:mostNamed], fmt.Sprintf("and %d more", len(h.ignored)-mostNamed))
	}
	if len(h.ignored) > 0 {
		b.Notes = append(b.Notes, "These columns are not used: "+strings.Join(h.ignored, ", ")+".")
	}
	return nil
}

// add checks one record. damaged holds what the file's format already knows
// against single cells, by their position.
func (b *builder) add(number int, cells []string, damaged map[int]error) error {
	for i := range cells {
		cells[i] = cleanCell(cells[i])
	}
	if !slices.ContainsFunc(cells, func(cell string) bool { return cell != "" }) || b.header.isRepeatedBy(cells) {
		return nil
	}
	if b.seen++; b.seen > MaxRows {
		return errTooManyRows
	}
	row := Row{Number: number, columns: b.Columns, values: make([]string, len(b.Columns))}
	before := len(b.Problems)
	for i, column := range b.Columns {
		at := b.header.at[i]
		cell := cellAt(cells, at)
		value, err := column.parse(cell, b.options)
		if damaged[at] != nil {
			err = damaged[at]
		}
		if err != nil {
			b.Problems = append(b.Problems, Remark{number, column.Name, err.Error()})
		} else if column.Type == Text && cell != "" && value != cell && !column.Secret {
			b.Changes = append(b.Changes, Remark{number, column.Name, fmt.Sprintf("%q is written as %q", column.Mask(cell), column.Mask(value))})
		}
		row.values[i] = value
	}
	if len(b.Problems) == before {
		b.Rows = append(b.Rows, row)
	}
	return b.stopIfEnough(number)
}

func cellAt(cells []string, position int) string {
	if position < 0 || position >= len(cells) {
		return ""
	}
	return cells[position]
}

func (b *builder) refuse(number int, text string) error {
	b.Problems = append(b.Problems, Remark{Row: number, Text: text})
	return b.stopIfEnough(number)
}

func (b *builder) stopIfEnough(number int) error {
	if len(b.Problems) < MaxProblems {
		return nil
	}
	b.Problems = append(b.Problems, Remark{Row: number, Text: "there are too many problems to list; the rest was not checked"})
	return errEnough
}
