package editor

import (
	"fyne.io/fyne/v2"

	"samdesk/app/emvprofile"
	"samdesk/app/keyring"
	"samdesk/app/list"
	"samdesk/assets"
	"samdesk/views/internal/ui"
)

var levels = []option{
	{"03", "03 Encrypted and signed"}, {"01", "01 Signed"}, {"00", "00 No protection"},
	{"11", "11 Signed both ways"}, {"13", "13 As 03, answers signed"}, {"33", "33 Encrypted both ways"},
}

func (f *form) product() fyne.CanvasObject {
	return ui.Column(
		ui.Heading("Product"),
		f.field("", "Name", "What the wizards call it. Saving under a new name keeps the old product too.", f.text("", &f.spec.Name)),
		ui.Muted("Pick a part on the left to change it. A card holds applications, and each application holds data groupings (DGIs). "+
			"The preview below shows what one row of a list becomes."),
	)
}

func (f *form) channel() fyne.CanvasObject {
	c := &f.spec.Channel
	return ui.Column(
		ui.Heading("Secure channel"),
		pairs(
			f.field("kmc", "Master key (KMC)", "3DES means SCP02, and AES SCP03.", f.choice(&c.KMC, f.vault.options(keyring.KMC)...)),
			f.field("diversification", "Diversification", "The card's supplier says which.", f.choice(&c.Diversification,
				option{"emv-cps", "EMV CPS"}, option{"visa2", "VISA2"}, option{"kdf3", "KDF3"}, option{"none", "None: the master key itself"})),
			f.field("security_level", "Security level", "11, 13 and 33 need SCP03.", f.usual(&c.SecurityLevel, levels...)),
			f.field("key_version", "Key version", "00 asks for the card's default key set.", f.text("00", &c.KeyVersion)),
			f.field("scp03_size", "SCP03 variant", "", f.size(&c.SCP03Size, option{"8", "S8"}, option{"16", "S16"})),
			f.field("method", "Method", "", f.usual(&c.Method, option{"indirect", "Indirect"}, option{"direct", "Direct: commands made ahead"})),
		),
		fold("Direct method", c.KeyData+c.SequenceCounter != "", pairs(
			f.field("key_data", "Blank card's KEYDATA", "Without it, new channel keys are loaded first.", f.columnChoice(&c.KeyData, "Not known", list.Hex)),
			f.field("sequence_counter", "Blank card's sequence counter", "", f.columnChoice(&c.SequenceCounter, "Zero", list.Number, list.Hex)),
		)),
		fold("Cards and readers that differ",
			c.AESConstants+c.GetResponse+c.SecurityDomain != "" || c.CountDataOnly || c.DeclareDGIFormat || c.ShortCommands || c.Overwrite,
			pairs(
				f.field("security_domain", "Security domain", "Its AID, to personalise through it.", f.text("Not used", &c.SecurityDomain)),
				f.field("aes_constants", "AES derivation constants", "For K-ENC, K-MAC and K-DEK.", f.text("040605", &c.AESConstants)),
				f.field("get_response", "Class of GET RESPONSE", "", f.usual(&c.GetResponse, option{"00", "00"}, option{"80", "80"}, option{"same", "As the command"})),
			),
			ui.Tight(
				f.flag("Declare the DGI format in STORE DATA", &c.DeclareDGIFormat),
				f.flag("Never send extended-length commands", &c.ShortCommands),
				f.flag("The SCP03 counter skips commands without data", &c.CountDataOnly),
				f.flag("Personalise again a card that is personalised already", &c.Overwrite),
			),
		),
	)
}

// columnChoice picks a {column} of one of the types. With words for it, none
// may be picked.
func (f *form) columnChoice(value *string, nothing string, types ...list.Type) *ui.Select {
	var options []option
	if nothing != "" {
		options = []option{{"", nothing}}
	}
	for _, kind := range types {
		options = append(options, f.columnOptions(func(t list.Type) bool { return t == kind })...)
	}
	return f.choice(value, options...)
}

func (f *form) columnOptions(fits func(list.Type) bool) []option {
	var options []option
	for _, column := range f.spec.Columns {
		if fits(column.Type) {
			options = append(options, option{"{" + column.Name + "}", "Column " + column.Name})
		}
	}
	return options
}

func (f *form) batchFiles() fyne.CanvasObject {
	const modeWidth = 110
	file, transport := &f.spec.File, f.vault.options(keyring.Transport)
	more := growing(f, "Add a transport key", &file.TransportKeys, func(key *emvprofile.TransportKeySpec) fyne.CanvasObject {
		mode := f.choice(&key.Mode, option{"", "Usual"}, option{"ecb", "ECB"}, option{"cbc", "CBC"})
		return ui.Spaced(ui.GapTight,
			ui.Row(ui.Grow(f.choice(&key.Name, transport...)), ui.Sized(modeWidth, 0, mode), ui.Grow(f.ids(&key.DGIs))),
			f.flag("Blind the secrets with a random number", &key.Blind))
	})
	return ui.Column(
		ui.Heading("Batch files"),
		pairs(
			f.field("transport_key", "Transport key", "Needed only to prepare a batch file.", f.choice(&file.TransportKey, append([]option{{"", "None"}}, transport...)...)),
			f.field("mic", "Module identifier", "Up to 7 characters, agreed with the bureau.", f.text("ICC", &file.MIC)),
			f.field("layout", "Layout", "", f.usual(&file.Layout, plain("02.2", "02.1")...)),
			f.field("mac_size", "Length of the MAC", "", f.size(&file.MACSize,
				option{"0", "Write 8 bytes, read any"}, option{"4", "4 bytes (DES)"}, option{"8", "8 bytes"}, option{"16", "16 bytes (AES)"})),
		),
		fold("Several transport keys", len(file.TransportKeys) > 0,
			f.field("transport_keys", "Further transport keys", "Each encrypts the DGIs beside it.", more)),
		fold("Personalisation log", file.Bureau+file.DeviceID+file.Personaliser != "", pairs(
			f.field("bureau", "Bureau", "Heads the log.", f.text("", &file.Bureau)),
			f.field("device_id", "Device identifier", "Four bytes in hex.", f.text("00000000", &file.DeviceID)),
			f.field("personaliser", "Personaliser", "Two bytes in hex, for the card's CPLC data.", f.text("0000", &file.Personaliser)),
		)),
	)
}

var columnTypes = []option{
	{string(list.Text), "Text"}, {string(list.PAN), "Card number"}, {string(list.Digits), "Digits"}, {string(list.Number), "Number"},
	{string(list.Date), "Date"}, {string(list.Hex), "Hex"}, {string(list.PIN), "PIN"},
}

func (f *form) columns() fyne.CanvasObject {
	const typeWidth, boundWidth = 140, 84
	s := newSeries(f, &f.spec.Columns, func(i int) fyne.CanvasObject {
		c := f.spec.Columns[i]
		kind := f.pick(string(c.Type), columnTypes, func(chosen string) { c.Type = list.Type(chosen) })
		bound := func(label string, entry *ui.Entry) fyne.CanvasObject {
			return ui.Sized(boundWidth, 0, ui.Labelled(label, "", entry))
		}
		rules := ui.Spaced(ui.GapTight,
			ui.Row(bound("Length", number(f, "", &c.Length)), bound("At least", number(f, "", &c.Min)), bound("At most", number(f, "", &c.Max)),
				ui.Grow(ui.Labelled("Default", "", f.text("None", &c.Default)))),
			ui.Row(ui.Grow(f.flag("May be empty", &c.Optional)), ui.Grow(f.flag("Secret: never shown", &c.Secret))))
		rules.Hide()
		toggle := ui.NewChip("Rules", assets.Settings, func() {
			ui.SetVisible(rules, !rules.Visible())
			f.place.Refresh()
		}).As(ui.Quiet)
		name := f.entry("Header in the list", c.Name, func(name string) { f.rename(c, name) })
		return ui.Spaced(ui.GapTight, ui.Row(ui.Grow(name), ui.Sized(typeWidth, 0, kind), toggle), rules)
	})
	add := func() { s.add(&emvprofile.ColumnSpec{Column: list.Column{Type: list.Text}}) }
	return ui.Column(ui.Heading("Columns"), f.field("", "", "A list must have these headers, in any case and order.", s.above("Add a column", add)))
}
