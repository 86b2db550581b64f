package list_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"samdesk/app/list"
)

var columns = []list.Column{
	{Name: "pan", Type: list.PAN},
	{Name: "psn", Type: list.Digits, Length: 2, Default: "01"},
	{Name: "name", Type: list.Text, Max: 26},
	{Name: "expiry", Type: list.Date},
	{Name: "pin", Type: list.PIN},
}

const (
	header  = "pan,psn,name,expiry,pin\n"
	goodRow = "9999010000000011,01,MÜLLER/JÖRG,2029-11-30,0420\n"
	good    = header + goodRow
	wantRow = "9999010000000011 01 MULLER/JORG 2029-11-30 0420"
)

func values(row list.Row) string {
	all := make([]string, len(columns))
	for i, column := range columns {
		all[i] = row.Get(column.Name)
	}
	return strings.Join(all, " ")
}

func encoded(e encoding.Encoding, text string) string {
	out, err := e.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return out
}

// outcome is the rows, or what stood in their way.
func outcome(data string, options list.Options) string {
	read, err := list.Parse([]byte(data), columns, options)
	switch {
	case err != nil:
		return err.Error()
	case len(read.Problems) > 0:
		return fmt.Sprint(read.Problems)
	}
	rows := make([]string, len(read.Rows))
	for i, row := range read.Rows {
		rows[i] = values(row)
	}
	return strings.Join(rows, "\n")
}

func TestListsAsPeopleSaveThem(t *testing.T) {
	for name, data := range map[string]string{
		"UTF-8":             good,
		"BOM and CRLF":      "\uFEFF" + strings.ReplaceAll(good, "\n", "\r\n"),
		"old Mac line ends": strings.ReplaceAll(good, "\n", "\r"),
		"UTF-16 and tabs":   encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), strings.ReplaceAll(good, ",", "\t")),
		"UTF-16BE, no mark": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), good),
		"Windows-1252":      encoded(charmap.Windows1252, good),
		"semicolons":        strings.ReplaceAll(good, ",", ";"),
		"sep line":          "sep=:\n" + strings.ReplaceAll(good, ",", ":"),
		"titles and gaps":   "Staff cards, 2029\n\n,,,,\n" + header + "\n , ,,,\n" + goodRow + ",,,,\n",
		"other headers":     "PIN, Note ,Expiry ,\"Name\",P.A.N.\n0420,\"a,\nb\",30.11.2029,MÜLLER/JÖRG,9999 0100 0000 0011",
		"formula cells":     header + `="9999010000000011",="01",MÜLLER/JÖRG,11/29,"=""0420"""`,
		"joined lists":      header + header + goodRow + strings.ToUpper(header),
		"full-width digits": strings.Replace(good, "0420", "０４２０", 1),
		"decomposed":        strings.NewReplacer("Ü", "U\u0308", "Ö", "O\u0308").Replace(good),
	} {
		if got := outcome(data, list.Options{}); got != wantRow {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestDates(t *testing.T) {
	expiry := list.Column{Type: list.Date}
	for cell, want := range map[string]string{
		"2029/11/30": "2029-11-30", "20291130": "2029-11-30", "2029-11-30 00:00:00": "2029-11-30", "03.04.2030": "2030-04-03",
		"30/11/2029": "2029-11-30", "11/30/2029": "2029-11-30", "05/05/2030": "2030-05-05", "30-Nov-29": "2029-11-30",
		"November 30, 2029": "2029-11-30", "02/28": "2028-02-29", "2/2029": "2029-02-28", "Nov-29": "2029-11-30", "2029-11": "2029-11-30",
		"03/04/2030": "ambiguous: it could be 3 April 2030 or 4 March 2030", "30/11/29": "ambiguous",
		"2029-02-30": "not a date", "13/29": "not a date", "29-Nov": "not a date", "47452": "day count", "1929-11-30": "not in the years",
	} {
		got, err := expiry.Parse(cell)
		if got != want && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: got %q, %v; want %s", cell, got, err, want)
		}
	}
	slashes := strings.Replace(good, "2029-11-30", "03/04/2030", 1)
	for order, want := range map[list.DateOrder]string{list.DayFirst: "2030-04-03", list.MonthFirst: "2030-03-04"} {
		if got := outcome(slashes, list.Options{DateOrder: order}); !strings.Contains(got, want) {
			t.Errorf("%s: %s", order, got)
		}
	}
}

func TestDamageIsRefusedWithPlaceAndCause(t *testing.T) {
	for _, c := range []struct{ old, replacement, want string }{
		{"9999010000000011", "9.99901E+15", "row 2, column pan: a spreadsheet has turned the number into scientific"},
		{"9999010000000011", "9999010000000010", "only zeros after its 15th digit, which is what a spreadsheet does"},
		{"9999010000000011", "9999010000000012", "999901******0012 fails the Luhn check"},
		{"9999010000000011", "99990100", "has 8 digits but needs 12 to 19"},
		{"0420", "420", "column pin: the PIN is too short: it needs 4 to 12 digits and has 3. A spreadsheet may have dropped a leading zero"},
		{"0420", "7391.0", "decimal or thousands mark"},
		{"9999010000000011", "9.999.010.000.000.011", "decimal or thousands mark, probably from a spreadsheet"},
		{",01,", ",1,", "column psn: the value is too short"},
		{"0420", "", "column pin: the cell is empty"},
		{"MÜLLER/JÖRG", strings.Repeat("ß", 14), "has 28 characters but needs at most 26"},
		{"MÜLLER", "ИВАНОВ", "spell the text in Latin letters"},
		{"MÜLLER", "MÃœLLER", "wrong encoding"},
		{"MÜLLER/JÖRG", "#REF!", "spreadsheet's error"},
		{"MÜLLER/", "MÜLLER,", "row 2: the row has 6 cells but the header has 5"},
		{"pin\n", "pin,note\n" + strings.TrimSpace(goodRow) + `,"5 inch` + "\n", "row 2: a quotation mark is opened and never closed"},
		{good, "pan,psn,name,expiry,pin,note\n" + strings.Repeat(strings.TrimSpace(goodRow)+",\"\n", 2), "row 2: a cell in quotation marks has another row inside it"},
		{"MÜLLER/JÖRG", "9.99901E+15", "column name: a spreadsheet has turned the value into scientific"},
		{goodRow, goodRow + "Total,1", "row 3, column pan"},
		{goodRow, strings.Repeat(",", 1_000_000), "row 2 is longer than the 256 KiB"},
		{"expiry", "expires", "the header in row 1 lacks these columns: expiry"},
		{"psn", "PAN", `two columns headed "pan"`},
		{header, "", "no header was found"},
		{goodRow, "", "no rows"},
		{good, " \n", "empty"},
		{good, "\xD0\xCF\x11\xE0", "save it as .xlsx"},
		{goodRow, strings.Repeat("x\n", 2*list.MaxRows), "more than the 1000000 rows"},
	} {
		got := outcome(strings.Replace(good, c.old, c.replacement, 1), list.Options{})
		if !strings.Contains(got, c.want) {
			t.Errorf("%.30q: got %s; want %s", c.replacement, got, c.want)
		}
		if strings.Contains(got, "420") || strings.Contains(got, "7391") || strings.Contains(got, "99990100000") {
			t.Errorf("%.30q: the message shows a secret: %s", c.replacement, got)
		}
	}
}

func TestOtherCodePagesAreNamedNotGuessed(t *testing.T) {
	data := encoded(charmap.Windows1250, strings.Replace(good, "MÜLLER/JÖRG", "WAŁĘSA/LECH", 1))
	if got := outcome(data, list.Options{}); !strings.Contains(got, "row 2: the code page is ambiguous") {
		t.Errorf("without an encoding: %s", got)
	}
	if got := outcome(data, list.Options{Encoding: "windows-1250"}); !strings.Contains(got, "WALESA/LECH") {
		t.Errorf("with it: %s", got)
	}
}

func TestChangesAreShownAndSecretsMasked(t *testing.T) {
	read, err := list.Parse([]byte(encoded(charmap.Windows1252, "pan,name,expiry,pin,desk\n9999010000000011,Groß/Zoë,11/29,0420,7")), columns, list.Options{})
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprint(read.Rows, read.Changes, read.Notes)
	for _, want := range []string{"999901******0011, 01, Gross/Zoe, 2029-11-30, ****", `"Groß/Zoë" is written as "Gross/Zoe"`, "Windows-1252", "no column psn", `not used: "desk"`} {
		if !strings.Contains(got, want) {
			t.Errorf("%s lacks %s", got, want)
		}
	}
}

func TestSecretsStayHiddenInAnyColumn(t *testing.T) {
	for _, c := range []struct {
		kind        list.Type
		value, want string
	}{
		{list.Text, "CARD 9999 0100 0000 0011", "CARD 999901******0011"},
		{list.Hex, "9999010000000011D2911201", "999901******0011D2911201"},
		{list.Text, "ORDER 9999010000000012", "ORDER 9999010000000012"},
	} {
		if got := (list.Column{Type: c.kind}).Mask(c.value); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
	if _, err := (list.Column{Type: list.Date, Secret: true}).Parse("03/04/1980"); err == nil || strings.Contains(err.Error(), "1980") {
		t.Errorf("a secret date: %v", err)
	}
}

func TestDeviceIsRefusedUnread(t *testing.T) {
	if _, err := list.Read(os.DevNull, columns, list.Options{}); err == nil || !strings.Contains(err.Error(), "is a device") {
		t.Errorf("got %v", err)
	}
}

func FuzzList(f *testing.F) {
	f.Add([]byte(good))
	f.Add([]byte("sep=;\ntitle\nPAN;name;expiry;pin\n=\"9999 0100 0000 0011\";\"a\nb\";30.11.29;0420"))
	f.Add(workbook(f, nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		read, err := list.Parse(data, columns, list.Options{})
		if err != nil {
			return
		}
		for _, row := range read.Rows {
			for _, column := range columns {
				if again, err := column.Parse(row.Get(column.Name)); column.Type != list.Text && (err != nil || again != row.Get(column.Name)) {
					t.Fatalf("column %s was accepted as %q, which is not its form: %v", column.Name, row.Get(column.Name), err)
				}
			}
		}
	})
}
