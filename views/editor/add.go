package editor

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app/emvprofile"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
	"samdesk/views/internal/ui"
)

// search asks for one row of a list that narrows as the operator types.
func search(title, label string, titles []string, find func(query string) [][]ui.Cell, more fyne.CanvasObject, chosen func(row int)) {
	const width, height = 600, 250
	table, query := ui.NewTable(titles...), ui.NewEntry("")
	query.OnChanged = func(text string) {
		table.SetRows(find(text))
		table.Select(0)
	}
	query.OnKey = func(event *fyne.KeyEvent) bool {
		step := map[fyne.KeyName]int{fyne.KeyDown: 1, fyne.KeyUp: -1}[event.Name]
		if row := table.Selected() + step; row >= 0 && row < len(table.Rows()) {
			table.Select(row)
		}
		return step != 0
	}
	take := func() {
		if row := table.Selected(); row >= 0 {
			ui.CloseDialogs()
			chosen(row)
		}
	}
	table.OnActivated = func(int) { take() }
	body := ui.Column(ui.Labelled(label, "", query), ui.Sized(0, height, ui.Surface(table)), more)
	ui.ShowDialog(title, width, body, take, ui.NewButton("Cancel", "", ui.CloseDialogs), ui.NewButton("Add", "", take).As(ui.Primary))
	query.OnChanged("")
}

// matches reports whether text has all the words of a query.
func matches(query, text string) bool {
	return !slices.ContainsFunc(strings.Fields(strings.ToLower(query)), func(word string) bool { return !strings.Contains(strings.ToLower(text), word) })
}

// pickDGI adds a DGI to the selected application, or else to the first.
func (e *editor) pickDGI() {
	if len(e.spec.Applications) == 0 {
		e.pickApplication()
		return
	}
	i := e.parts[e.outline.Selected()].application
	if i == none {
		i = 0
	}
	a := e.spec.Applications[i]
	var found []emv.Grouping
	search("Add a DGI to "+applicationTitle(a), "Name, or any identifier in hex", []string{"DGI", "Holds"}, func(query string) [][]ui.Cell {
		found = slices.DeleteFunc(missingDGIs(a), func(g emv.Grouping) bool { return !matches(query, idText(g.ID)+" "+g.Name) })
		if id, err := strconv.ParseUint(query, 16, 16); err == nil && len(query) == len(idText(0)) {
			found = []emv.Grouping{{ID: uint16(id), Name: cmp.Or(emv.GroupingName(uint16(id)), "Proprietary data")}}
		}
		rows := make([][]ui.Cell, len(found))
		for k, g := range found {
			rows[k] = []ui.Cell{{Text: idText(g.ID), Mono: true}, {Text: g.Name}}
		}
		return rows
	}, nil, func(row int) {
		at := len(a.DGIs)
		if found[row].ID == emv.DGIFiles {
			at = 0 // Files come before their records.
		}
		a.DGIs = slices.Insert(a.DGIs, at, e.newDGIs(found[row].ID)...)
		e.restructured(dgiPath(i, at))
		ui.Focus(e.outline)
	})
}

func idText(id uint16) string { return fmt.Sprintf("%04X", id) }

// missingDGIs lists the next free records, and the common DGIs that an
// application may still take.
func missingDGIs(a *emvprofile.ApplicationSpec) []emv.Grouping {
	has := func(id uint16) bool {
		return slices.ContainsFunc(a.DGIs, func(d *dgiSpec) bool { return strings.EqualFold(d.ID, idText(id)) })
	}
	var missing []emv.Grouping
	for _, id := range []uint16{0x0101, 0x0201, 0x0301} {
		for has(id) {
			id++
		}
		missing = append(missing, emv.Grouping{ID: id, Name: emv.GroupingName(id)})
	}
	// The secure channel's keys and the CPLC data are the device's to send.
	devices := []uint16{0x00CF, 0x7F01, 0x8F01, 0x9F66}
	return append(missing, slices.DeleteFunc(emv.Groupings(), func(g emv.Grouping) bool { return has(g.ID) || slices.Contains(devices, g.ID) })...)
}

// newDGIs returns a DGI with what it usually holds. The first CRT constant
// brings the other four.
func (e *editor) newDGIs(id uint16) []*dgiSpec {
	d := &dgiSpec{ID: idText(id)}
	start := func(key string) {
		all := contents()
		all[slices.IndexFunc(all, func(c content) bool { return c.value == key })].start(e, d)
	}
	_, isRecord := emv.RecordOf(id)
	switch {
	case isRecord:
		d.Template = emv.TagRecord.String()
	case id == emv.DGIFiles:
		start("files")
	case id == emv.DGICardKeys:
		start("card_keys")
	case id == emv.DGICheckValues:
		start("check_values_of")
	case id&^0x0F == emv.DGIPIN:
		start("pin_block")
	case id&^0x0F == emv.DGIPINTries:
		d.Hex = new("0303")
	case id == emv.DGISelect:
		d.Template, d.TLV = emv.TagProprietary.String(), []string{"50='NEW CARD'", "87=01"}
	case id>>8 == emv.DGIProcessing>>8:
		d.TLV = []string{"82=1800", "94=08010100"}
	case id == emv.DGICardCRT || id == emv.DGIPINCRT:
		constants := make([]*dgiSpec, pki.CRTParts)
		for k := range constants {
			constants[k] = &dgiSpec{ID: idText(id + uint16(k)), Generate: true}
		}
		return constants
	case id >= emv.DGICardExponent && id < emv.DGIPINCRT+pki.CRTParts && emv.GroupingName(id) != "":
		start("generate")
	default:
		start("hex")
	}
	return []*dgiSpec{d}
}

func (e *editor) pickApplication() {
	const width = 480
	tile := func(title, detail string, build func() *emvprofile.ApplicationSpec) fyne.CanvasObject {
		return ui.NewTile(title, detail, "", func() {
			ui.CloseDialogs()
			e.spec.Applications = append(e.spec.Applications, build())
			e.restructured(applicationPath(len(e.spec.Applications) - 1))
			ui.Focus(e.outline)
		})
	}
	ui.ShowDialog("Add an application", width, ui.Spaced(ui.GapSmall,
		tile("Payment application", "Starts with one record and the answers that a terminal needs.", e.newApplication),
		tile("Contact directory (PSE)", "Lists the payment applications that the profile has now.", func() *emvprofile.ApplicationSpec {
			return &emvprofile.ApplicationSpec{AID: emv.PSE, DGIs: []*dgiSpec{
				{ID: "0101", Template: "70", TLV: e.directoryEntries("61/")}, {ID: "9102", Template: "A5", TLV: []string{"88=01"}},
			}}
		}),
		tile("Contactless directory (PPSE)", "The same, for contactless terminals.", func() *emvprofile.ApplicationSpec {
			return &emvprofile.ApplicationSpec{AID: emv.PPSE, DGIs: []*dgiSpec{{ID: "9102", Template: "A5", TLV: e.directoryEntries("BF0C/61/")}}}
		}),
	), nil, ui.NewButton("Cancel", "", ui.CloseDialogs))
}

func (e *editor) newApplication() *emvprofile.ApplicationSpec {
	record := &dgiSpec{ID: "0101", Template: "70", TLV: []string{
		"5A=" + e.proposal(emv.TagPAN), "5F24=" + e.proposal(emv.TagExpiry), "8C=9F02069F03069F1A0295055F2A029A039C019F3704", "8D=8A029F3704",
	}}
	return &emvprofile.ApplicationSpec{DGIs: slices.Concat([]*dgiSpec{record}, e.newDGIs(emv.DGISelect), e.newDGIs(emv.DGIProcessing))}
}

// directoryEntries lists each payment application with its label and priority.
func (e *editor) directoryEntries(inside string) []string {
	var entries []string
	for _, a := range e.spec.Applications {
		if emv.IsDirectory([]byte(a.AID)) {
			continue
		}
		entries = append(entries, inside+"4F="+a.AID)
		for _, d := range a.DGIs {
			for _, entry := range d.TLV {
				if d.ID == idText(emv.DGISelect) && (strings.HasPrefix(entry, "50=") || strings.HasPrefix(entry, "87=")) {
					entries = append(entries, inside+entry)
				}
			}
		}
	}
	return entries
}
