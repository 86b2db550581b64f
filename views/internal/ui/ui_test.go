package ui_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"fyne.io/fyne/v2"

	"samdesk/assets"
	"samdesk/views/internal/ui"
	"samdesk/views/internal/uitest"
)

const sentence = "The card was pulled out before it answered, so nobody knows yet whether the payment happened. "

func TestEveryPartFitsWithLongText(t *testing.T) {
	d := uitest.New(t)
	long := strings.Repeat(sentence, 2)
	field := ui.NewField("Amount", "As 12.50 or 12,50.", ui.NewEntry("0.00"))
	field.SetProblem("That has too many decimals.")
	d.Show(ui.ScrollPage(
		ui.Header("Parts", long, ui.NewButton("Export", assets.Export, nil), ui.NewButton("Add", assets.Add, nil).As(ui.Primary)),
		ui.Banner(ui.Warning, "In doubt", long, ui.NewChip("Settle", "", nil)),
		ui.Tiles(240, ui.NewTile("Issue", sentence, assets.Card, nil), ui.NewTile("Top up", "Cash.", assets.Till, nil), ui.NewTile("Rotate", "", assets.Key, nil)),
		ui.Beside(ui.Gap,
			ui.Grow(ui.Panel("Form", field.Container, ui.NewSelect([]string{"One"}, nil), ui.NewCheck(sentence, nil))),
			ui.Grow(ui.Panel("Facts", ui.Flow(ui.Badge(ui.Success, "Active"), ui.Badge(ui.Failure, "Lost"), ui.Badge(ui.Neutral, "Retired")),
				ui.Facts(ui.Fact{Name: "Key", Value: strings.Repeat("AB", 60)}, ui.Fact{Name: "Holder", Value: "Zoë"}),
				ui.Radio([]ui.Option{{Label: "A", Detail: "First"}, {Label: "B"}}, 0, func(int) {})))),
		ui.Sheet([]string{"Row", "Problem"}, [][]ui.Cell{ui.Cells("1", long), ui.Cells("2")}),
	))
	d.Fits("parts")
}

func TestTextWrapsToItsWidth(t *testing.T) {
	d := uitest.New(t)
	text := ui.Body(strings.Repeat(sentence, 4))
	d.Show(ui.Column(text))
	wide := text.MinSize().Height
	text.Resize(fyne.NewSize(200, 0))
	if narrow := text.MinSize().Height; narrow < 3*wide {
		t.Errorf("height is %v at 1024 and %v at 200", wide, narrow)
	}
}

func TestEnterAndEscapeReachThePageAndThenTheDialog(t *testing.T) {
	d := uitest.New(t)
	var heard []string
	hear := func(what string) func() { return func() { heard = append(heard, what) } }
	check := ui.NewCheck("Blow the fuse", nil)
	page := ui.WithKeys(ui.Keys{Enter: hear("enter"), Escape: hear("escape")}, ui.Column(ui.NewEntry(""), check))
	d.Show(page)
	ui.Focus(page)
	for _, key := range []fyne.KeyName{fyne.KeyReturn, fyne.KeyEscape, fyne.KeyTab, fyne.KeyReturn} {
		d.Key(key)
	}
	ui.Confirm(ui.Question{Title: "Sure?", Yes: "Do it", Risky: true}, hear("agreed"))
	d.Key(fyne.KeyReturn)
	ui.Confirm(ui.Question{Title: "Sure?", Yes: "Do it"}, hear("agreed"))
	d.Key(fyne.KeyEscape)
	if got := strings.Join(heard, " "); got != "enter escape enter" || check.Checked || d.Shows("Sure?") {
		t.Errorf("heard %q, ticked %v, screen %q", got, check.Checked, d.Text())
	}
}

func TestFocusScrollsIntoView(t *testing.T) {
	d := uitest.New(t)
	last := ui.NewButton("Last", "", nil)
	d.Show(ui.ScrollPage(ui.NewEntry(""), ui.Sized(1, 2000, ui.Slot()), last))
	d.TabTo("Last")
	if y := d.App.Driver().AbsolutePositionForObject(last).Y; y < 0 || y+last.Size().Height > ui.WindowHeight {
		t.Errorf("the focused button is at %v", y)
	}
}

func TestTableAndTreeByKeyboard(t *testing.T) {
	d := uitest.New(t)
	table := ui.NewTable("Number", "State")
	rows := make([][]ui.Cell, 100000)
	for i := range rows {
		rows[i] = []ui.Cell{{Text: fmt.Sprint("Row ", i), Mono: true}, {Text: "Done", Tone: ui.Success}}
	}
	table.SetRows(rows)
	activated := -1
	table.OnActivated = func(row int) { activated = row }
	tree := ui.NewTree([]ui.Node{{Name: "MF", Value: "3F00", Children: []ui.Node{{Name: "Key file", Value: "never readable"}}}})
	d.Show(ui.Page(ui.Header("Rows", ""), ui.Tabs(0, ui.Tab{Title: "Both", Content: ui.Beside(ui.Gap, ui.Grow(table), ui.Grow(tree))}, ui.Tab{Title: "None"})))
	ui.Focus(table)
	for _, key := range []fyne.KeyName{fyne.KeyEnd, fyne.KeyUp, fyne.KeyReturn, fyne.KeyTab, fyne.KeyDown} {
		d.Key(key)
	}
	d.Fits("rows")
	d.Key(fyne.KeyLeft)
	if activated != len(rows)-2 || len(tree.Rows()) != 1 {
		t.Errorf("activated row %d; the folded tree has %d rows", activated, len(tree.Rows()))
	}
}

func TestChoosingWhereToSaveLeavesTheFileAlone(t *testing.T) {
	d := uitest.New(t)
	d.Show(ui.Slot())
	path := filepath.Join(t.TempDir(), "books.csv")
	if err := os.WriteFile(path, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	var chosen string
	ui.ChoosePath(d.Bridge, ui.PathRequest{Purpose: ui.ToSave, Start: path}, func(path string) { chosen = path })
	d.See("books.csv")
	d.Fits("chooser")
	d.Key(fyne.KeyReturn)
	d.Press("Replace it")
	if content, err := os.ReadFile(path); chosen != path || string(content) != "precious" {
		t.Errorf("chose %q, which holds %q (%v)", chosen, content, err)
	}
}

func TestBridgeDropsStaleResultsAndSurvivesAPanic(t *testing.T) {
	d := uitest.New(t)
	var latest ui.Latest
	var got []string
	for _, word := range []string{"stale", "fresh"} {
		latest.Next(d.Bridge).Go(func(context.Context) error { panic(word) }, func(err error) { got = append(got, err.Error()) })
	}
	d.Bridge.Wait()
	d.Until("a result", func() bool { return len(got) > 0 })
	if len(got) != 1 || !strings.HasSuffix(got[0], "fresh") {
		t.Errorf("got %q", got)
	}
}
