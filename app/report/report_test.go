package report_test

import (
	"bytes"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"samdesk/app"
	"samdesk/app/report"
)

func TestCSVKeepsTextFromRunning(t *testing.T) {
	var out bytes.Buffer
	file := report.NewCSV(&out, "a")
	file.Add("=1+1", " @x", "+49 30", "-cmd", "-12.50", `say "hi", then`)
	want := "\uFEFFa\r\n'=1+1,' @x,'+49 30,'-cmd,-12.50,\"say \"\"hi\"\", then\"\r\n"
	if err := file.Close(); err != nil || out.String() != want {
		t.Errorf("got %q, %v", out.String(), err)
	}
}

func TestPDFKeepsAllText(t *testing.T) {
	if _, err := exec.LookPath("pdftotext"); err != nil {
		t.Skip("pdftotext is not installed")
	}
	desk := app.NewDesk("", nil, nil)
	desk.Training = true
	doc := report.NewPDF(desk, report.Slip, "Receipt")
	doc.Facts(app.Fact{Name: "Agent", Value: `Zoë (Łódź) \) 中 😀`})
	table := app.Table{Columns: []string{"Number", "Note"}}
	for i := range 40 {
		table.Add(strconv.Itoa(i), strings.Repeat("long ", 20)+"end")
	}
	doc.Table(table)
	var pdf bytes.Buffer
	if err := doc.Write(&pdf); err != nil {
		t.Fatal(err)
	}
	read := exec.Command("pdftotext", "-", "-")
	read.Stdin = &pdf
	raw, err := read.Output()
	text := strings.Join(strings.Fields(string(raw)), " ")
	pages := bytes.Count(raw, []byte("\f"))
	if err != nil || !strings.Contains(text, `Zoë (Łódź) \) <U+4E2D> <U+1F600>`) || strings.Count(text, "long") != 800 {
		t.Errorf("%v: %s", err, text)
	}
	if pages < 2 || strings.Count(text, "TRAINING") != pages || strings.Count(text, "Number") != pages {
		t.Errorf("not each of %d pages has the header and the training mark: %s", pages, text)
	}
}
