package cps

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"samdesk/domain/apdu"
	"samdesk/domain/emv"
	"samdesk/domain/tlv"
)

// Tree shows a record field by field. Secrets appear as their length, and card
// numbers and other personal data as [emv.Decode] masks them.
func (s Sealed) Tree() emv.Node {
	node := emv.Node{Label: fmt.Sprintf("Record %d", s.number), Children: []emv.Node{
		{Label: "VNL", Name: "Layout", Value: string(s.layout)},
		{Label: "CRN", Name: "Reference", Value: ShowReference(s.reference)},
		{Label: "STATUS-COLL", Name: "Collation", Value: s.collation},
	}}
	for _, profile := range s.profiles {
		node.Children = append(node.Children, emv.Node{Label: "ID-VC", Name: "Card profile", Value: fmt.Sprintf("%X", profile)})
	}
	for _, application := range s.applications {
		node.Children = append(node.Children, application.tree())
	}
	return node
}

func (a sealedApplication) tree() emv.Node {
	nodes := []emv.Node{{Label: "ID-OWNER", Name: "Specification owner", Value: fmt.Sprintf("%X", a.owner)}}
	for _, entry := range a.transport.entries {
		nodes = append(nodes, emv.Node{Label: "ID-TK", Name: "Transport key", Value: entry.describe()})
	}
	var pans []string
	for _, step := range a.steps {
		for _, dgi := range step.dgis {
			if objects, err := tlv.Parse(dgi.Data); err == nil && !a.hides(dgi, step) {
				pans = append(pans, emv.CardNumbers(objects)...)
			}
		}
	}
	for _, step := range a.steps {
		nodes = append(nodes, a.stepTree(step, pans))
	}
	mac := "none"
	if len(a.trailer) > 0 {
		mac = hidden(a.trailer)
	}
	nodes = append(nodes,
		emv.Node{Label: "LOGDATA", Name: "Data to log", Value: ShowLogData(a.logData)},
		emv.Node{Label: "MACDATA", Name: "MAC key and MAC", Value: mac})
	return emv.Node{Label: "Application", Name: fmt.Sprintf("%X", a.aid), Children: nodes}
}

func (e transportEntry) describe() string {
	text := e.id.String() + map[byte]string{codeECB: ", ECB", codeCBC: ", CBC"}[e.mode]
	if e.kind&typeMethod == typeBlind {
		text += " with RANDOM"
	}
	if e.kind&typeMACKey != 0 {
		text += ", for the MAC key"
	}
	if len(e.dgis) > 0 {
		text += ", for " + showIDs(e.dgis)
	}
	return text
}

// hides goes by the identifier too, so that a secret which a faulty file has in
// clear is not shown.
func (a sealedApplication) hides(dgi DGI, step sealedStep) bool {
	_, secret := a.transport.forDGI(dgi.ID, step.pdi)
	return secret || dgi.Encryption != Clear || dgi.ID.AlwaysSecret()
}

func (a sealedApplication) stepTree(s sealedStep, pans []string) emv.Node {
	node := emv.Node{Label: fmt.Sprintf("Step %02X", s.action), Name: "Another action", Value: "optional"}
	if s.required {
		node.Value = "required"
	}
	switch s.action {
	case actIndirect:
		node.Name, node.Children = "Data groupings", s.pdi.tree()
	case actDirect:
		node.Name = "Precomputed commands"
	}
	for _, dgi := range s.dgis {
		child := emv.Node{Label: "DGI " + dgi.ID.String(), Name: emv.GroupingName(uint16(dgi.ID))}
		switch _, err := tlv.Parse(dgi.Data); {
		case a.hides(dgi, s):
			child.Value = hidden(dgi.Data)
		case err != nil:
			child.Value = maskNumbers(fmt.Sprintf("%X", dgi.Data))
		default:
			child.Children = emv.Decode(dgi.Data, pans...)
		}
		node.Children = append(node.Children, child)
	}
	for _, command := range s.commands {
		node.Children = append(node.Children, command.tree())
	}
	return node
}

func (c Precomputed) tree() emv.Node {
	node := emv.Node{Label: fmt.Sprintf("%02X", byte(c.Kind)), Name: "Reset"}
	if len(c.APDU) > 0 {
		line := apdu.Dialect{}.Line(c.APDU, nil)
		node.Name, node.Value = line.Name, line.Command
	}
	if c.Bypass {
		node.Name += " (may fail)"
	}
	return node
}

func (p pdi) tree() (nodes []emv.Node) {
	add := func(present bool, label, name, value string) {
		if present {
			nodes = append(nodes, emv.Node{Label: label, Name: name, Value: value})
		}
	}
	for _, order := range p.Order {
		add(true, "ORDER", fmt.Sprintf("Position %02X", order.Position), showIDs(order.DGIs))
	}
	add(len(p.MayReject) > 0, "VERCNTL", "May be rejected", showIDs(p.MayReject))
	add(len(p.encrypted) > 0, "ENC", fmt.Sprintf("Under the card's %s key", p.cipher), showIDs(p.encrypted))
	add(len(p.random) > 0, "RANDOM", "Blinding", hidden(p.random))
	for _, group := range p.Groups {
		add(true, "GROUP", "In one command", showIDs(group))
	}
	for _, set := range p.Levels {
		add(true, "SECLEV", "Security level "+set.Level.String(), showIDs(set.DGIs))
	}
	add(p.LeaveOpen, "LASTSCS", "The application is left open", "")
	add(p.UpdateCPLC, "UPDATE-CPLC", "The device writes DGI 9F66", "")
	return nodes
}

func showIDs(ids []ID) string { return strings.Trim(fmt.Sprint(ids), "[]") }

func hidden(data []byte) string { return fmt.Sprintf("[%d bytes hidden]", len(data)) }

func isText(data []byte) bool {
	return !slices.ContainsFunc(data, func(b byte) bool { return b < ' ' || b > '~' })
}

// ShowReference spells a CRN as text if it is that, else in hex. Either way, a
// run of digits that could be a card number is masked.
func ShowReference(reference []byte) string {
	if isText(reference) {
		return maskNumbers(string(reference))
	}
	return maskNumbers(fmt.Sprintf("%X", reference))
}

// ShowLogData spells log data that is text, with card numbers masked. Any other
// may be a copy of the card's data (3.5), and shows as its length.
func ShowLogData(data []byte) string {
	if isText(data) {
		return maskNumbers(string(data))
	}
	return hidden(data)
}

var longNumber = regexp.MustCompile(`[0-9]{12,}`)

func maskNumbers(text string) string {
	return longNumber.ReplaceAllStringFunc(text, func(digits string) string {
		return digits[:6] + strings.Repeat("*", len(digits)-10) + digits[len(digits)-4:]
	})
}
