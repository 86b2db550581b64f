package custody

import (
	"fmt"
	"slices"
	"strings"

	"samdesk/app"
	"samdesk/app/report"
)

func recordJob() app.Job {
	return app.Job{
		Command: "key record", Title: "Print a ceremony's record", Screen: app.KeysScreen, Group: lifeGroup, Roles: app.Administrators,
		Summary: "Writes the record of a key's ceremony again. Component forms cannot be written again.",
		Example: "samdesk key record kmc --output kmc.pdf",
		Steps: app.Ask("Record", keyField(), generationField(), app.Field{
			Name: "output", Label: "Save as", Help: "A PDF file.", Kind: app.OutputFile, Default: "ceremony.pdf", Extensions: []string{".pdf"},
		}),
		Do: reprint,
	}
}

// reprint also serves a destroyed key, whose record an auditor may still want.
func reprint(r *app.Run) (app.Result, error) {
	all, err := historyOf(r)
	if err != nil {
		return app.Result{}, err
	}
	for _, key := range slices.Backward(all) {
		if number := r.In.Int("generation"); number != 0 && number != key.Generation {
			continue
		}
		if c, found, err := app.Load(r.Desk, ceremonies, ceremonyID(key)); err != nil {
			return app.Result{}, err
		} else if found {
			if err := r.WriteFile(r.In["output"], c.record(r.Desk).Write); err != nil {
				return app.Result{}, err
			}
			return c.result("Record saved as " + r.In["output"]), nil
		}
	}
	return app.Result{}, fmt.Errorf("no ceremony on this desk made that generation of the key %q", r.In["name"])
}

func (c ceremony) names() string {
	names := make([]string, len(c.Custodians))
	for i, each := range c.Custodians {
		names[i] = each.Name
	}
	last := len(names) - 1
	return strings.Join(names[:last], ", ") + " and " + names[last]
}

func (c custodian) source() string {
	switch {
	case c.Generated:
		return "generated"
	case c.Compared:
		return "entered; check value matched"
	}
	return "entered"
}

func (c ceremony) table() *app.Table {
	table := &app.Table{Columns: []string{"Component", "Custodian", "Source", "Check value"}}
	if c.Custodians[0].Parity != "" {
		table.Columns = append(table.Columns, "DES parity")
	}
	for i, each := range c.Custodians {
		table.Add([]string{fmt.Sprint(i + 1), each.Name, each.source(), each.KCV, each.Parity}[:len(table.Columns)]...)
	}
	return table
}

func (c ceremony) comparison() app.Fact {
	if c.Compared {
		return app.Fact{Name: "Expected check value", Value: "given, and it matched"}
	}
	return app.Fact{Name: "Expected check value", Value: "none was given"}
}

func (c ceremony) result(headline string) app.Result {
	return app.Result{Headline: headline, Facts: c.Key.Facts(), Table: c.table(), JSON: app.JSON(c)}
}

func (c ceremony) entry() app.Entry {
	entry := app.Entry{Kind: "key.ceremony", Summary: "Key " + c.Key.Name + " made by " + c.names(), Details: append(c.Key.Facts(), c.comparison())}
	for i, each := range c.Custodians {
		entry.Details = append(entry.Details, app.Fact{Name: fmt.Sprint("Component ", i+1), Value: each.Name + ", " + each.KCV + ", " + each.source()})
	}
	if c.Witness != "" {
		entry.Details = append(entry.Details, app.Fact{Name: "Witness", Value: c.Witness})
	}
	return entry
}

func (c ceremony) occasion() []app.Fact {
	return []app.Fact{
		{Name: "Held on", Value: c.Key.Created.Format("2006-01-02 15:04 -07:00")},
		{Name: "Administrator", Value: c.Key.CreatedBy},
	}
}

func (c ceremony) kcvRule() string {
	if c.Custodians[0].Parity != "" {
		return "A check value is the first three bytes of a block of zeros, encrypted with the key or component."
	}
	return "A check value is the first three bytes of a block of 01 bytes, encrypted with the key or component (EMV CPS)."
}

// record is the page that everyone signs.
func (c ceremony) record(d *app.Desk) *report.PDF {
	pdf := report.NewPDF(d, report.A4, "Key ceremony record")
	pdf.Facts(slices.Concat(c.Key.Facts(), []app.Fact{c.comparison()}, c.occasion())...)
	pdf.Heading("Components")
	pdf.Table(*c.table())
	pdf.Text("The key is the XOR of all components. " + c.kcvRule())
	if len(c.Warnings) > 0 {
		pdf.Heading("Warnings shown before the key was saved")
		pdf.Text(strings.Join(c.Warnings, "\n"))
	}
	pdf.Heading("Signatures")
	pdf.Text("We attended this ceremony. No one saw a component other than their own.")
	for i, each := range c.Custodians {
		pdf.Signature(fmt.Sprintf("%s, custodian %d", each.Name, i+1))
	}
	if c.Witness != "" {
		pdf.Signature(c.Witness + ", witness")
	}
	pdf.Signature(c.Key.CreatedBy + ", administrator")
	return pdf
}

// form is one custodian's page, the only place where their component is written.
func (c ceremony) form(d *app.Desk, i int) *report.PDF {
	const group, line = 2, 16 // bytes
	own := c.Custodians[i]
	pdf := report.NewPDF(d, report.A4, fmt.Sprintf("Key component %d of %d", i+1, len(c.Custodians)))
	pdf.Text("Secret. For " + own.Name + " alone.")
	pdf.Heading("Component")
	for row := range slices.Chunk(own.component.Bytes(), line) {
		var groups []string
		for digits := range slices.Chunk(row, group) {
			groups = append(groups, fmt.Sprintf("%X", digits))
		}
		pdf.Code(strings.Join(groups, " "))
	}
	facts := []app.Fact{{Name: "Component's check value", Value: own.KCV}}
	if own.Parity != "" {
		facts = append(facts, app.Fact{Name: "DES parity", Value: own.Parity})
	}
	pdf.Facts(facts...)
	pdf.Heading("The whole key")
	pdf.Facts(slices.Concat(c.Key.Facts(), c.occasion())...)
	pdf.Text("The key is the XOR of all components. " + c.kcvRule())
	pdf.Heading("What to do with this form")
	pdf.Text("Print it once, on a printer that keeps no copy, and erase the file. Seal the page in a tamper-evident envelope, " +
		"and keep it apart from the other components. Samdesk does not keep your component and cannot print it again.")
	pdf.Signature("Envelope number")
	pdf.Signature(own.Name + ", custodian")
	return pdf
}
