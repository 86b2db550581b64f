package emvprofile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"samdesk/app"
	"samdesk/app/list"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
	"samdesk/domain/emv/pki"
	"samdesk/domain/tlv"
)

// Preview decodes the card that a row would become: a node for each
// application, holding one for each DGI. It uses no key and shows no secret.
func (p *Profile) Preview(row list.Row) ([]emv.Node, error) { return p.preview(row, nil) }

// Preview is [Profile.Preview] with the lengths that the issuer's keys give.
func (p *Preparer) Preview(row list.Row) ([]emv.Node, error) { return p.preview(row, p.issuers) }

func (p *Profile) preview(row list.Row, issuers map[*application]pki.Issuer) ([]emv.Node, error) {
	if err := p.checkRow(row, issuers); err != nil {
		return nil, err
	}
	var pans []string
	for _, column := range p.columns {
		if column.Type == list.PAN {
			pans = append(pans, row.Get(column.Name))
		}
	}
	nodes := make([]emv.Node, len(p.applications))
	for i, a := range p.applications {
		made, err := a.draft(row, issuers)
		if err != nil {
			return nil, err
		}
		nodes[i] = emv.ApplicationNode(a.AID)
		_, certified := issuers[a]
		for j, g := range a.groupings {
			node := g.preview(made.DGIs[j].Data, pans)
			if !certified && slices.ContainsFunc(AutoTags(), g.fills) {
				node.Value = "incomplete without the issuer key"
			}
			nodes[i].Children = append(nodes[i].Children, node)
		}
	}
	return nodes, nil
}

func (g *grouping) preview(data []byte, pans []string) emv.Node {
	node := emv.Node{Label: g.id.String(), Name: emv.GroupingName(uint16(g.id)), Value: app.Count(len(data), "byte")}
	_, isRecord := emv.RecordOf(uint16(g.id))
	switch {
	case g.summary != "":
		node.Value = g.summary
	case g.encryption != cps.Clear:
	case g.entries != nil || isRecord:
		node.Children = g.markAutomatic(emv.Decode(data, pans...))
	default:
		node.Value = emv.MaskedHex(data, pans)
	}
	if g.encryption != cps.Clear {
		node.Value += ", encrypted"
	}
	return node
}

// markAutomatic replaces the zeros that stand in for signatures.
func (g *grouping) markAutomatic(nodes []emv.Node) []emv.Node {
	for i, node := range nodes {
		tag, _ := tlv.ParseTag(node.Label) // A line that is no tag matches no entry.
		if g.fills(tag) && (strings.Trim(node.Value, "0") == "" || emv.Lookup(tag).Sensitivity == emv.Hidden) {
			nodes[i].Value = "made for each card"
		}
		g.markAutomatic(node.Children)
	}
	return nodes
}

// SampleCell returns a made-up value that fits a column, for a preview without
// a list. year is the present one.
func SampleCell(column list.Column, year int) string {
	const validYears = 3
	sized := func(text string, usual int) string {
		size := max(usual, int(min(column.Min, list.MaxCell)))
		if column.Length > 0 {
			size = min(column.Length, list.MaxCell)
		} else if column.Max > 0 {
			size = int(min(int64(size), column.Max))
		}
		return strings.Repeat(text, max(size, 0)/len(text)+1)[:max(size, 0)]
	}
	switch {
	case column.Default != "":
		return column.Default
	case column.Type == list.PAN:
		pan := sized("9999010000000011", 16)
		for digit := 0; digit < 10 && !list.Luhn(pan); digit++ {
			pan = pan[:len(pan)-1] + strconv.Itoa(digit)
		}
		return pan
	case column.Type == list.Date:
		return fmt.Sprintf("%d-12-31", year+validYears)
	case column.Type == list.Number:
		return strconv.FormatInt(max(column.Min, 1), 10)
	case column.Type == list.Hex:
		return strings.Repeat("01", len(sized("0", 4)))
	case column.Type == list.Text:
		return sized("SAMPLE/ALPHA", len("SAMPLE/ALPHA"))
	}
	return sized("1234567890", 4)
}
