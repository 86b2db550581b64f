package list_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"

	"samdesk/app/list"
)

const sheet = "Sheet1"

// workbook has a title, a header and, in row 4, the good row as text.
func workbook(tb testing.TB, edit func(*excelize.File) error) []byte {
	tb.Helper()
	file := excelize.NewFile()
	names, cells := strings.Split(strings.TrimSpace(header), ","), strings.Split(strings.TrimSpace(goodRow), ",")
	err := errors.Join(file.SetCellStr(sheet, "A1", "Staff"), file.SetSheetRow(sheet, "A3", &names), file.SetSheetRow(sheet, "A4", &cells))
	if edit != nil {
		err = errors.Join(err, edit(file))
	}
	data, writeErr := file.WriteToBuffer()
	if err := errors.Join(err, writeErr); err != nil {
		tb.Fatal(err)
	}
	return data.Bytes()
}

func formatted[V int64 | time.Time](cell string, value V, format string) func(*excelize.File) error {
	return func(file *excelize.File) error {
		style, err := file.NewStyle(&excelize.Style{CustomNumFmt: &format})
		return errors.Join(err, file.SetCellValue(sheet, cell, value), file.SetCellStyle(sheet, cell, cell, style))
	}
}

func TestWorkbooks(t *testing.T) {
	day := func(year, day int) time.Time { return time.Date(year, time.November, day, 0, 0, 0, 0, time.UTC) }
	secondSheet := func(file *excelize.File) error {
		index, err := file.NewSheet("Copy")
		return errors.Join(err, file.CopySheet(0, index))
	}
	for name, c := range map[string]struct {
		edit  func(*excelize.File) error
		sheet string
		want  string
	}{
		"text":                      {want: wantRow},
		"a real date":               {edit: formatted("D4", day(2029, 30), "mm-dd-yy"), want: wantRow},
		"a month":                   {edit: formatted("D4", day(2029, 1), "mmm-yy"), want: wantRow},
		"11/29 taken for a day":     {edit: formatted("D4", day(2026, 29), "d-mmm"), want: "row 4, column expiry: the spreadsheet has turned a month and year into the day"},
		"a PIN with a zeros format": {edit: formatted("E4", int64(420), "0000"), want: wantRow},
		"the same, in groups":       {edit: formatted("E4", int64(420), "00-00"), want: wantRow},
		"a PIN as a number":         {edit: formatted("E4", int64(420), "General"), want: "dropped a leading zero"},
		"a PAN as a number":         {edit: formatted("A4", int64(9999010000000060), "General"), want: "keeps only 15 digits"},
		"the same, shown in full":   {edit: formatted("A4", int64(9999010000000060), "0"), want: "keeps only 15 digits"},
		"the same, as text":         {edit: func(f *excelize.File) error { return f.SetCellStr(sheet, "A4", "9999010000000060") }, want: "9999010000000060 01"},
		"11/26 typed in 2026":       {edit: formatted("D4", day(2026, 26), "d-mmm"), want: "turned a month and year into the day"},
		"a PIN taken for a date":    {edit: formatted("E4", day(2029, 30), "d-mmm"), want: "column pin: the spreadsheet holds this as a date"},
		"a PAN rounded in binary":   {edit: formatted("A4", int64(1234567890123456768), "0"), want: "keeps only 15 digits"},
		"a PAN as Excel stores it":  {edit: func(f *excelize.File) error { return f.SetCellDefault(sheet, "A4", "9.99901000000001E+15") }, want: "scientific"},
		"a merged title":            {edit: func(f *excelize.File) error { return f.MergeCell(sheet, "A1", "E2") }, want: wantRow},
		"days since 1904": {edit: func(f *excelize.File) error {
			return errors.Join(f.SetWorkbookProps(&excelize.WorkbookPropsOptions{Date1904: new(true)}), formatted("D4", int64(45990), "yyyy-mm-dd")(f))
		}, want: wantRow},
		"two sheets":         {edit: secondSheet, want: "the sheet is ambiguous"},
		"one of them chosen": {edit: secondSheet, sheet: "Copy", want: wantRow},
		"an absent sheet":    {sheet: "Copy", want: `there is no sheet "Copy"`},
	} {
		if got := outcome(string(workbook(t, c.edit)), list.Options{Sheet: c.sheet}); !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s; want %s", name, got, c.want)
		}
	}
}

func TestWorkbookThatUnpacksPastTheLimit(t *testing.T) {
	var data bytes.Buffer
	archive := zip.NewWriter(&data)
	_, err := archive.CreateRaw(&zip.FileHeader{Name: "xl/worksheets/sheet1.xml", Method: zip.Deflate, UncompressedSize64: list.MaxSize + 1})
	if err := errors.Join(err, archive.Close()); err != nil {
		t.Fatal(err)
	}
	if got := outcome(data.String(), list.Options{}); !strings.Contains(got, "size exceeds") {
		t.Errorf("got %s", got)
	}
}

func TestHexTakenForANumber(t *testing.T) {
	read, err := list.Parse(workbook(t, formatted("E4", int64(100000), "0.00E+00")), []list.Column{{Name: "pin", Type: list.Hex}}, list.Options{})
	if err != nil || len(read.Problems) != 1 || !strings.Contains(read.Problems[0].Text, "scientific") {
		t.Errorf("got %v, %v", read, err)
	}
}

func TestHiddenRowsAreAnnounced(t *testing.T) {
	read, err := list.Parse(workbook(t, func(f *excelize.File) error { return f.SetRowVisible(sheet, 4, false) }), columns, list.Options{})
	if err != nil || len(read.Rows) != 1 || !strings.Contains(strings.Join(read.Notes, " "), "has 1, the first being row 4") {
		t.Errorf("got %v, %v", read, err)
	}
}

func TestWorkbookWithAWrongChecksum(t *testing.T) {
	data := workbook(t, nil)
	// In the directory at the end, the checksum lies 30 bytes before the part's name.
	data[bytes.LastIndex(data, []byte("xl/worksheets/sheet1.xml"))-30]++
	if got := outcome(string(data), list.Options{}); !strings.Contains(got, "the workbook is damaged") {
		t.Errorf("got %s", got)
	}
}
