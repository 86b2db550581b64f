package editor

import (
	"slices"
	"strconv"

	"fyne.io/fyne/v2"

	"samdesk/app/emvprofile"
	"samdesk/app/list"
	"samdesk/views/internal/ui"
)

type dgiSpec = emvprofile.DGISpec

// content is one of the things that a DGI can hold.
type content struct {
	option
	held func(*dgiSpec) bool
	// start gives a DGI this content, with its usual values.
	start  func(*editor, *dgiSpec)
	fields func(*form, *dgiSpec) fyne.CanvasObject
}

func contents() []content {
	return []content{
		{
			option{"tlv", "Tags"}, func(d *dgiSpec) bool { return d.TLV != nil || d.Template != "" },
			func(_ *editor, d *dgiSpec) { d.TLV = []string{} }, (*form).tags,
		},
		{
			option{"hex", "Bytes in hex"}, func(d *dgiSpec) bool { return d.Hex != nil },
			func(_ *editor, d *dgiSpec) { d.Hex = new("") }, (*form).bytes,
		},
		{option{"card_keys", "Card keys"}, func(d *dgiSpec) bool { return d.CardKeys != nil }, (*editor).startCardKeys, (*form).cardKeys},
		{
			option{"check_values_of", "Key check values"}, func(d *dgiSpec) bool { return d.CheckValuesOf != "" },
			func(_ *editor, d *dgiSpec) { d.CheckValuesOf = "8000" }, (*form).checkValues,
		},
		{
			option{"pin_block", "PIN block"}, func(d *dgiSpec) bool { return d.PINBlock != "" },
			func(e *editor, d *dgiSpec) { d.PINBlock = e.columnOfType(list.Column{Name: "pin", Type: list.PIN}) }, (*form).pinBlock,
		},
		{
			option{"generate", "Generated key"}, func(d *dgiSpec) bool { return d.Generate },
			func(_ *editor, d *dgiSpec) { d.Generate = true }, (*form).generated,
		},
		{
			option{"ecc_key", "Supplied ECC key"}, func(d *dgiSpec) bool { return d.ECCKey != "" },
			func(e *editor, d *dgiSpec) {
				d.ECCKey = e.columnOfType(list.Column{Name: "ecc_key", Type: list.Hex, Secret: true})
			}, (*form).suppliedKey,
		},
		{
			option{"files", "Files to create"}, func(d *dgiSpec) bool { return d.Files != nil },
			func(_ *editor, d *dgiSpec) { d.Files = []*emvprofile.CardFileSpec{{SFI: 1, Size: 512}} }, (*form).files,
		},
	}
}

func (f *form) dgi(i, j int) fyne.CanvasObject {
	const idWidth = 64
	a := f.spec.Applications[i]
	d, all := a.DGIs[j], contents()
	now := max(0, slices.IndexFunc(all, func(c content) bool { return c.held(d) }))
	options := make([]option, len(all))
	for k, c := range all {
		options[k] = c.option
	}
	fields := ui.Slot(all[now].fields(f, d))
	// left keeps what each content held, for an operator who turns back to it.
	left := map[int]dgiSpec{}
	holds := f.pick(options[now].value, options, func(chosen string) {
		left[now] = *d
		now = slices.IndexFunc(all, func(c content) bool { return c.value == chosen })
		before, known := left[now]
		if d.SetContent(before); !known {
			all[now].start(f.editor, d)
		}
		ui.Fill(fields, all[now].fields(f, d))
	})
	return ui.Column(
		heading(f, "DGI", ui.Row(ui.Sized(idWidth, 0, f.text("0101", &d.ID)), ui.Grow(holds)), &a.DGIs, j, func(j int) string { return dgiPath(i, j) }, applicationPath(i)),
		fields,
	)
}

// columnOfType returns the first {column} like wanted, which it adds if there is none.
func (e *editor) columnOfType(wanted list.Column) string {
	for _, column := range e.spec.Columns {
		if column.Type == wanted.Type && (column.Secret || !wanted.Secret) {
			return "{" + column.Name + "}"
		}
	}
	e.spec.Columns = append(e.spec.Columns, &emvprofile.ColumnSpec{Column: wanted})
	return "{" + wanted.Name + "}"
}

func (f *form) encryption(d *dgiSpec) fyne.CanvasObject {
	return f.flag("Send it encrypted, as DGIs 8000 to 8FFF always are", &d.Encrypt)
}

func (f *form) bytes(d *dgiSpec) fyne.CanvasObject {
	return ui.Column(f.field("hex", "Bytes", "Hex, 'text' and {column}s. The profile is not secret: keep keys out of it.", f.text("None", d.Hex)), f.encryption(d))
}

func (e *editor) startCardKeys(d *dgiSpec) {
	for _, usage := range emvprofile.MasterUsages() {
		d.CardKeys = append(d.CardKeys, e.vault.first(usage))
	}
}

func (f *form) cardKeys(d *dgiSpec) fyne.CanvasObject {
	labels := []string{"Master key for cryptograms", "Master key for script MACs", "Master key for script encryption"}
	names := make([]string, len(labels))
	copy(names, d.CardKeys)
	var fields []fyne.CanvasObject
	for i, usage := range emvprofile.MasterUsages() {
		options := append([]option{{"", "None"}}, f.vault.options(usage)...)
		fields = append(fields, f.field("card_keys."+strconv.Itoa(i), labels[i], "", f.pick(names[i], options, func(name string) {
			names[i] = name
			for d.CardKeys = names; len(d.CardKeys) > 1 && d.CardKeys[len(d.CardKeys)-1] == ""; {
				d.CardKeys = d.CardKeys[:len(d.CardKeys)-1]
			}
		})))
	}
	return pairs(append(fields, f.field("option", "Derivation", "", f.choice(&d.Option,
		option{"", "As the key and number need"}, option{"A", "Option A"}, option{"B", "Option B"}, option{"C", "Option C (AES)"})))...)
}

func (f *form) checkValues(d *dgiSpec) fyne.CanvasObject {
	return f.field("check_values_of", "Of the keys in DGI", "", f.text("8000", &d.CheckValuesOf))
}

func (f *form) pinBlock(d *dgiSpec) fyne.CanvasObject {
	format := "1"
	if d.Format != nil {
		format = strconv.Itoa(*d.Format)
	}
	formats := []option{{"0", "0: bound to the card number"}, {"1", "1: random fill, as CPS advises"}, {"2", "2: as VERIFY sends it"}}
	return pairs(
		f.field("pin_block", "PIN", "", f.columnChoice(&d.PINBlock, "", list.PIN)),
		f.field("format", "ISO 9564 format", "", f.pick(format, formats, func(chosen string) { d.Format = new(int(chosen[0] - '0')) })),
	)
}

func (f *form) generated(*dgiSpec) fyne.CanvasObject {
	return f.field("generate", "Generated for each card", "",
		ui.Muted("The identifier says which part of which key this is. The application sets the length of its RSA keys."))
}

func (f *form) suppliedKey(d *dgiSpec) fyne.CanvasObject {
	return f.field("ecc_key", "P-256 secret key", "A secret column of 32 bytes in hex.", f.columnChoice(&d.ECCKey, "", list.Hex))
}

func (f *form) files(d *dgiSpec) fyne.CanvasObject {
	return f.field("files", "Files of records", "", growing(f, "Add a file", &d.Files, func(file *emvprofile.CardFileSpec) fyne.CanvasObject {
		count := func(label string, value *int) fyne.CanvasObject {
			return ui.Grow(ui.Labelled(label, "", number(f, "", value)))
		}
		return ui.Spaced(ui.GapTight,
			ui.Row(count("SFI", &file.SFI), count("Bytes in all", &file.Size), count("Records", &file.Records), count("Bytes a record", &file.RecordSize)),
			f.flag("Spell out the access rules", &file.AccessRules))
	}))
}
