package editor_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/apptest"
	"samdesk/app/emvprofile"
	"samdesk/app/product"
	"samdesk/views/editor"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
	"samdesk/views/internal/uitest"
)

// bench is the editor on a desk that has the ready profiles' symmetric keys.
type bench struct {
	*uitest.Driver
	t     *testing.T
	desk  *apptest.Desk
	host  *uitest.Host
	panel screen.Panel
}

func newBench(t *testing.T, saved product.Saved) *bench {
	t.Helper()
	b := &bench{t: t, desk: apptest.New(t)}
	for _, usage := range append(emvprofile.MasterUsages(), "kmc", "transport") {
		b.desk.ImportKey(usage, usage, "tdes", apptest.TestKey)
	}
	b.desk.ImportKey("kmc-aes", "kmc", "aes", apptest.TestKey)
	b.Driver = uitest.New(t)
	b.edit(saved)
	return b
}

func (b *bench) edit(saved product.Saved) {
	b.host = b.ShowPanel(b.desk.Desk, func(c *screen.Context) screen.Panel {
		b.panel = editor.New(c, saved)
		return b.panel
	})
}

func sample(name string) app.Sample {
	all := emvprofile.Samples()
	return all[slices.IndexFunc(all, func(s app.Sample) bool { return s.Name == name })]
}

func staffCard() product.Saved {
	return product.Saved{Name: "Staff card", Text: string(sample("staff-card.toml").Data)}
}

// turnTo selects the first line of the outline that starts with title.
func (b *bench) turnTo(title string) {
	b.t.Helper()
	outline := uitest.After[*ui.Table](b.Driver, "")
	row := slices.IndexFunc(outline.Rows(), func(cells []ui.Cell) bool { return strings.HasPrefix(cells[0].Text, title) })
	if row < 0 {
		b.t.Fatalf("the outline has no %q:\n%s", title, b.Text())
	}
	outline.Select(row)
}

func (b *bench) choose(label, option string) {
	b.t.Helper()
	list := uitest.After[*ui.Select](b.Driver, label)
	if list.SetSelected(option); list.Selected != option {
		b.t.Fatalf("%s offers %q, not %q", label, list.Options, option)
	}
}

func (b *bench) add(button, query string) {
	b.t.Helper()
	b.Press(button)
	b.Type(query)
	b.Key(fyne.KeyReturn)
}

// save saves the profile, and returns the text that the vault then has.
func (b *bench) save(name string) string {
	b.t.Helper()
	b.Press("Save")
	b.Until("the editor to close", func() bool { return b.host.Popped > 0 })
	all, err := product.List(b.desk.Desk)
	i := slices.IndexFunc(all, func(s product.Saved) bool { return s.Name == name })
	if err != nil || i < 0 {
		b.t.Fatalf("%s is not among %v: %v", name, all, err)
	}
	return all[i].Text
}

func (b *bench) wants(text string, parts ...string) {
	b.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			b.t.Errorf("%q is missing from\n%s", part, text)
		}
	}
}

func TestACardIsDesignedFromNothing(t *testing.T) {
	b := newBench(t, product.Saved{})
	b.See("Ready profiles")
	b.Fits("editor-start")
	b.Press("Empty profile")
	b.See("Nothing goes on the card yet.")
	b.Fill("Name", "Gym card")
	b.turnTo("Secure channel")
	b.choose("Master key (KMC)", "kmc-aes (AES-128)")
	b.choose("Security level", "13 As 03, answers signed")
	b.turnTo("Columns")
	b.Press("Add a column")
	b.Type("member")
	b.Press("Add an application")
	b.Fits("editor-add-application")
	b.Press("Payment application")
	b.See("The application needs an AID.")
	b.Fits("editor-fault")
	b.Fill("Application identifier (AID)", "F000000001")
	b.turnTo("0101")
	b.See("8D (CDOL2)")
	b.Press("Add a tag")
	b.Type("holder name")
	b.Fits("editor-add-tag")
	b.Key(fyne.KeyReturn)
	b.choose("Cardholder Name", "Column member")
	b.See("SAMPLE/ALPHA")
	b.add("Add a tag", "DF01")
	b.choose("DF01", "Text")
	b.Fill("DF01", "O'K")
	b.See("4F274B")
	b.add("Add a DGI", "card keys")
	b.See("derived from imk-ac, imk-smi, imk-smc")
	b.add("Add a DGI", "offline pin")
	b.Press("Earlier")
	b.Press("Add an application")
	b.Press("Contactless directory (PPSE)")
	b.wants(b.save("Gym card"), `kmc = "kmc-aes"`, `security_level = "13"`, `member = { type = "text" }`, `pin = { type = "pin" }`,
		`"5F20={member}"`, `"DF01='O''K'"`, "pin_block = \"{pin}\"\n\n[[application.dgi]]\nid = \"8000\"", `"BF0C/61/4F=F000000001", "BF0C/61/50='NEW CARD'"`)
}

func TestLookingAtEveryPartChangesNothing(t *testing.T) {
	b := newBench(t, product.Saved{})
	for _, name := range []string{"staff", "sda", "dda", "aes"} {
		saved := product.Saved{Name: name, Text: string(sample(name + "-card.toml").Data)}
		b.edit(saved)
		b.See("999901******0011")
		outline := uitest.After[*ui.Table](b.Driver, "")
		for row, cells := range outline.Rows() {
			outline.Select(row)
			if name == "sda" {
				b.Fits("editor-" + strings.Fields(cells[0].Text)[0])
			}
		}
		if lost := b.panel.Unsaved(); lost != "" {
			t.Errorf("%s: %s", name, lost)
		}
	}
}

func TestAChangeKeepsTheRestAndItsComments(t *testing.T) {
	b := newBench(t, staffCard())
	b.turnTo("9102")
	b.Fill("Label", "CANTEEN")
	b.See("CANTEEN")
	b.choose("DGI", "Bytes in hex")
	b.choose("DGI", "Tags")
	text := b.save("Staff card")
	if want := strings.Replace(staffCard().Text, "STAFF CARD", "CANTEEN", 1); !slices.Equal(strings.Fields(text), strings.Fields(want)) {
		t.Errorf("saved as\n%s", text)
	}
}

func TestTheRarerSettingsAreWritten(t *testing.T) {
	b := newBench(t, staffCard())
	b.turnTo("Batch files")
	b.Press("Several transport keys")
	b.Press("Add a transport key")
	b.choose("Further transport keys", "transport (3DES, 16 bytes)")
	b.Fill("Further transport keys", "8010")
	b.Press("Blind the secrets with a random number")
	b.turnTo("Columns")
	b.Press("Rules")
	b.Fill("At least", "six")
	b.See("cannot be negative")
	b.Fill("At least", "4")
	b.Fits("editor-rules")
	b.turnTo("F053")
	b.Press("Act as a terminal towards each card after writing it")
	b.Press("Parts of the proof")
	b.Press("Leave out the PIN")
	b.Press("Device instructions")
	b.Press("Add a group")
	b.Type("0101, 0102")
	b.Press("Add an order")
	b.Type("first")
	b.Key(fyne.KeyTab)
	b.Type("9102")
	b.Fits("editor-instructions")
	b.turnTo("8000")
	b.choose("Master key for script encryption", "None")
	b.turnTo("8010")
	b.choose("ISO 9564 format", "0: bound to the card number")
	b.add("Add a DGI", "0062")
	b.Fill("Bytes in all", "300")
	b.wants(b.save("Staff card"), `transport_keys = [{ name = "transport", blind = true, dgis = ["8010"] }]`, `pin = { type = "pin", min = 4 }`,
		"prove = true\nskip_checks = [\"pin\"]", `order = [{ position = "first", dgis = ["9102"] }]`, `groups = [["0101", "0102"]]`,
		`card_keys = ["imk-ac", "imk-smi"]`, "format = 0 ", `files = [{ sfi = 1, size = 300 }]`)
}

func TestAFaultIsShownAtItsPlaceAndStopsSaving(t *testing.T) {
	b := newBench(t, staffCard())
	b.turnTo("0101")
	b.Fill("Issuer Country Code", "08")
	b.turnTo("Product")
	b.Press("Save")
	b.See("Correct this before saving")
	b.Press("Go there")
	b.See("Wrapped in")
	b.See("must have a length of 2")
	b.Fits("editor-bad-tag")
	b.Press("Close")
	b.Press("Keep editing")
	if all, _ := product.List(b.desk.Desk); len(all) > 0 || b.host.Popped > 0 || b.panel.Unsaved() == "" {
		t.Errorf("saved %v, closed %d times", all, b.host.Popped)
	}
	b.Press("Remove")
	b.Press("Remove")
	b.wants(b.save("Staff card"), "aid = \"F053414D4445534B01\"\n\n[[application.dgi]]\nid = \"0102\"")
}

func TestAMissingKeyWarnsButSaves(t *testing.T) {
	b := newBench(t, product.Saved{})
	b.Press("SDA card")
	b.Press("1 warning")
	b.See(`no RSA issuer key "issuer"`)
	b.Fits("editor-warnings")
	b.Press("Close")
	if text := b.save("SDA card"); text != string(sample("sda-card.toml").Data) {
		t.Errorf("an unchanged profile was saved as\n%s", text)
	}

	b.edit(product.Saved{})
	b.Press("Staff card")
	b.Fill("Name", "SDA card")
	b.Press("Save")
	b.See("Replace SDA card?")
}

func (b *bench) choosePath(path string) {
	b.t.Helper()
	b.Fill("File name", path)
	b.Key(fyne.KeyReturn)
}

func TestFilesAreOpenedPreviewedAndExported(t *testing.T) {
	b := newBench(t, product.Saved{})
	b.Press("Open a file")
	b.choosePath(b.desk.File("bad.toml", staffCard().Text+"colour = 1\n"))
	b.See(`unknown key "colour"`)
	b.Press("Open a file")
	b.choosePath(b.desk.File("good.toml", staffCard().Text))
	b.Press("Use a list")
	b.choosePath(b.desk.File("staff.csv", string(sample("staff.csv").Data)))
	b.Press("Next row")
	b.See("SAMPLE/BRAVO")
	if b.Shows("7391") || b.Shows("9999010000000029") {
		t.Errorf("a secret is on screen:\n%s", b.Text())
	}
	b.Fill("Name", "")
	b.Press("Export")
	path := filepath.Join(b.desk.Dir, "half-done.toml")
	b.choosePath(path)
	b.See("Exported as half-done.toml")
	if text, err := os.ReadFile(path); err != nil || !strings.Contains(string(text), "# ISO 9564 format") {
		t.Errorf("exported %s, %v", text, err)
	}
}

func TestARenamedColumnKeepsItsUses(t *testing.T) {
	saved := staffCard()
	saved.Text = strings.Replace(saved.Text, "'STAFF CARD'", "'{pan}'", 1)
	b := newBench(t, saved)
	b.turnTo("Columns")
	name := uitest.After[*ui.Entry](b.Driver, "Columns")
	for _, typed := range []string{"pa", "", "pin", "psn", "card ", "card number"} {
		name.SetText(typed)
	}
	b.wants(b.save("Staff card"), "5A={card number}", "5F34={psn}", `pin_block = "{pin}"`, "50='{pan}'")
}
