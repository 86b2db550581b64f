package list

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xuri/excelize/v2"
)

// workbook reads each sheet twice over: as stored, which keeps all digits and
// tells a date's day, and as displayed, which has a format's leading zeros.
type workbook struct {
	file     *excelize.File
	date1904 bool
}

func (b *builder) readWorkbook(data []byte) (err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("the workbook is damaged")
		}
	}()
	// Equal limits keep the library from unpacking sheets, and their PINs, to temporary files.
	file, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{UnzipSizeLimit: MaxSize, UnzipXMLSizeLimit: MaxSize})
	if err != nil {
		return fmt.Errorf("this is not an xlsx workbook that can be read, or it unpacks to more than %d MiB: %w", MaxSize>>20, err)
	}
	defer func() { _ = file.Close() }()
	if err := checkArchive(data); err != nil {
		return fmt.Errorf("the workbook is damaged: %w", err)
	}
	properties, err := file.GetWorkbookProps()
	if err != nil {
		return fmt.Errorf("the workbook is damaged: %w", err)
	}
	w := workbook{file, properties.Date1904 != nil && *properties.Date1904}
	sheet, h, err := w.findSheet(b.Columns, b.options.Sheet)
	if err != nil {
		return err
	}
	if err := b.useHeader(h); err != nil {
		return err
	}
	return b.readSheet(w, sheet)
}

// checkArchive compares the checksums. The library does not, and takes the
// place where a sheet is damaged for its end.
func checkArchive(data []byte) error {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return err
	}
	for _, part := range archive.File {
		content, err := part.Open()
		if err != nil {
			return err
		}
		// The reader fails at a byte more than the part declares.
		if _, err := io.Copy(io.Discard, io.LimitReader(content, MaxSize+1)); err != nil {
			return err
		}
	}
	return nil
}

func (b *builder) readSheet(w workbook, sheet string) error {
	var hidden []int
	err := w.each(sheet, func(row sheetRow) error {
		number, stored, shown := row.number, row.stored, row.shown
		if number <= b.header.row {
			return nil
		}
		if row.hidden && slices.ContainsFunc(stored, func(cell string) bool { return cell != "" }) {
			hidden = append(hidden, number)
		}
		damaged := map[int]error{}
		for i, at := range b.header.at {
			switch {
			case at < 0 || at >= len(stored) || at >= len(shown):
			case b.Columns[i].Type != Text && w.lostDigits(sheet, number, at, stored[at]):
				damaged[at] = errors.New("the spreadsheet holds this as a number, of which it keeps only 15 digits: " + formatAsText)
			default:
				stored[at], damaged[at] = w.cell(b.Columns[i], stored[at], shown[at])
			}
		}
		return b.add(number, stored, damaged)
	})
	if len(hidden) > 0 {
		b.Notes = append(b.Notes, fmt.Sprintf("Hidden and filtered rows are issued too. The sheet has %d, the first being row %d.", len(hidden), hidden[0]))
	}
	return err
}

func (w workbook) findSheet(columns []Column, wanted string) (string, header, error) {
	sheets := w.file.GetSheetList()
	if wanted != "" {
		if !slices.Contains(sheets, wanted) {
			return "", header{}, fmt.Errorf("there is no sheet %q; the sheets are %q", wanted, sheets)
		}
		sheets = []string{wanted}
	}
	var fitting []string
	var best header
	for _, sheet := range sheets {
		err := w.each(sheet, func(row sheetRow) error {
			h := matchHeader(row.number, row.stored, columns)
			if h.complete() {
				best, fitting = h, append(fitting, sheet)
			} else if !best.complete() && h.matched > best.matched {
				best = h
			}
			if h.complete() || row.number >= maxTitleRows {
				return errEnough
			}
			return nil
		})
		if err != nil && !errors.Is(err, errEnough) {
			return "", header{}, err
		}
	}
	switch len(fitting) {
	case 0:
		return "", header{}, best.fault(columns)
	case 1:
		return fitting[0], best, nil
	}
	return "", header{}, fmt.Errorf("the sheet is ambiguous, since %q all have the columns: choose one (--sheet)", fitting)
}

type sheetRow struct {
	number        int
	stored, shown []string
	hidden        bool
}

func (w workbook) each(sheet string, visit func(sheetRow) error) error {
	storedRows, storedErr := w.file.Rows(sheet)
	shownRows, shownErr := w.file.Rows(sheet)
	if err := errors.Join(storedErr, shownErr); err != nil {
		return fmt.Errorf("sheet %q: %w", sheet, err)
	}
	defer func() { _, _ = storedRows.Close(), shownRows.Close() }()
	for number := 1; storedRows.Next() && shownRows.Next(); number++ {
		if number > excelize.TotalRows {
			return errTooManyRows
		}
		stored, storedErr := storedRows.Columns(excelize.Options{RawCellValue: true})
		shown, shownErr := shownRows.Columns()
		if err := errors.Join(storedErr, shownErr); err != nil {
			return fmt.Errorf("sheet %q, row %d: %w", sheet, number, err)
		}
		if err := visit(sheetRow{number, stored, shown, storedRows.GetRowOpts().Hidden}); err != nil {
			return err
		}
	}
	return storedRows.Error()
}

// lostDigits reports whether a cell is a number whose last digits the
// spreadsheet has zeroed or, beyond 16, rounded in binary. One such card number in ten passes the Luhn check.
func (w workbook) lostDigits(sheet string, row, position int, stored string) bool {
	if len(stored) <= spreadsheetDigits || !isDigits(stored) || (len(stored) == spreadsheetDigits+1 && stored[spreadsheetDigits] != '0') {
		return false
	}
	name, _ := excelize.CoordinatesToCellName(position+1, row)
	kind, err := w.file.GetCellType(sheet, name)
	return err != nil || kind == excelize.CellTypeUnset || kind == excelize.CellTypeNumber
}

var shownAsDate = regexp.MustCompile(`^(\d{1,4}[-/]\d{1,2}[-/]\d{1,4}|\d{1,2}-[A-Z][a-z]{2}(-\d+)?|[A-Z][a-z]{2}-\d+)$`)

// cell chooses between a cell's two forms, which differ only for a number.
func (w workbook) cell(column Column, stored, shown string) (string, error) {
	number, err := strconv.ParseFloat(stored, 64)
	if err != nil || stored == shown {
		return stored, nil //nolint:nilerr // What is not a number is text, which has one form.
	}
	switch column.Type {
	case Date:
		return w.date(number, shown)
	case Text:
		return shown, nil
	case Hex:
		// 1E05 is stored as 100000, which is hex too.
		if isScientific(shown) {
			return shown, errScientific
		}
	}
	// A format such as 0000 or 00-00-00 shows the leading zeros.
	if digits := groupMarks.Replace(shown); isDigits(digits) && strings.TrimLeft(digits, "0") == strings.TrimLeft(stored, "0") {
		return digits, nil
	}
	if shownAsDate.MatchString(shown) {
		return stored, errors.New("the spreadsheet holds this as a date: " + formatAsText)
	}
	return stored, nil
}

func (w workbook) date(serial float64, shown string) (string, error) {
	day, err := excelize.ExcelDateToTime(serial, w.date1904)
	if err != nil {
		return shown, fmt.Errorf("%s is not a date", quote(shown))
	}
	parts := strings.FieldsFunc(shown, func(r rune) bool { return strings.ContainsRune("-./, ", r) })
	switch {
	case len(parts) == 2 && day.Day() == 1 && strings.HasSuffix(shown, day.Format("06")):
		// A month typed as 11/2029 is stored as its first day.
		return day.Format("2006-01"), nil
	case len(parts) == 2 && (!strings.Contains(shown, day.Format("06")) || shown == day.Format("2-Jan")):
		return shown, fmt.Errorf("the spreadsheet has turned a month and year into the day %s: %s", day.Format("2 January 2006"), formatAsText)
	}
	return day.Format(time.DateOnly), nil
}
