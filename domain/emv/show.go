package emv

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"samdesk/domain/tlv"
)

// The digits of a card number that may be shown.
const (
	shownFirst = 6
	shownLast  = 4
)

// Node is a line of a decoded tree. It holds nothing that may not be shown.
type Node struct {
	// Label is a tag in hex, or what else identifies the line.
	Label    string `json:"label"`
	Name     string `json:"name,omitempty"`
	Value    string `json:"value,omitempty"`
	Children []Node `json:"children,omitempty"`
}

// Line is the node without its children.
func (n Node) Line() string {
	line := strings.TrimSpace(n.Label + "  " + n.Name)
	if n.Value != "" {
		line += ": " + n.Value
	}
	return line
}

// ApplicationNode heads the tree of the application with that AID.
func ApplicationNode(aid []byte) Node {
	switch string(aid) {
	case PSE:
		return Node{Label: PSE, Name: "Payment System Environment"}
	case PPSE:
		return Node{Label: PPSE, Name: "Proximity Payment System Environment"}
	}
	return Node{Label: fmt.Sprintf("%X", aid), Name: "Application"}
}

// Lines spells a tree, each level indented by two spaces.
func Lines(nodes []Node) []string {
	var lines []string
	for _, node := range nodes {
		lines = append(lines, node.Line())
		for _, line := range Lines(node.Children) {
			lines = append(lines, "  "+line)
		}
	}
	return lines
}

// Decode names and decodes data as a tree. Card numbers are masked, and so are
// the given ones wherever else they occur. Data that is not BER-TLV becomes one
// line of hex.
func Decode(data []byte, pans ...string) []Node {
	list, err := tlv.Parse(data)
	if err != nil {
		return []Node{{Label: "Data", Name: "not BER-TLV", Value: MaskedHex(data, pans)}}
	}
	return decodeList(list, append(CardNumbers(list), pans...))
}

// CardNumbers lists the card numbers that the objects hold under their own tags.
func CardNumbers(list tlv.List) []string {
	var pans []string
	for _, object := range list {
		if Lookup(object.Tag).Sensitivity == CardNumber {
			pan, _, _ := strings.Cut(Digits(object.Value), "D")
			pans = append(pans, pan)
		}
		pans = append(pans, CardNumbers(object.Children)...)
	}
	return pans
}

func decodeList(list tlv.List, pans []string) []Node {
	nodes := make([]Node, len(list))
	for i, object := range list {
		element := Lookup(object.Tag)
		nodes[i] = Node{Label: object.Tag.String(), Name: element.Name}
		if element.Format == Template {
			nodes[i].Children = decodeList(object.Children, pans)
			continue
		}
		nodes[i].Value = element.show(object.Value, pans)
		nodes[i].Children = explain(element, object.Value)
	}
	return nodes
}

func (e Element) show(value []byte, pans []string) string {
	switch {
	case e.Sensitivity == Hidden:
		return fmt.Sprintf("[%d bytes hidden]", len(value))
	case e.Sensitivity == CardNumber:
		pan, rest, track := strings.Cut(Digits(value), "D")
		if track && len(rest) >= len("YYMMSSS") {
			return fmt.Sprintf("%s, expires %s/%s, service code %s", maskPAN(pan), rest[2:4], rest[:2], rest[4:7])
		}
		return maskPAN(pan)
	case e.Format.IsText() && all(value, isPrintable):
		return maskAll(string(value), pans)
	case e.Format == Date:
		if day, err := ParseDate(value); err == nil {
			return day.Format(time.DateOnly)
		}
	case e.Tag == TagDFName && all(value, isPrintable):
		return maskAll(string(value), pans)
	}
	return MaskedHex(value, pans)
}

// trackInHex finds track 2 data in bytes whose tags could not be read.
var trackInHex = regexp.MustCompile(`(?:5A0[6-9A]|571[0-3])([0-9]{12,19})`)

// MaskedHex spells bytes in hex, with the given card numbers masked, and any
// that follows tag 5A or 57.
func MaskedHex(value []byte, pans []string) string {
	text := maskAll(fmt.Sprintf("%X", value), pans)
	return trackInHex.ReplaceAllStringFunc(text, func(found string) string { return found[:4] + maskPAN(found[4:]) })
}

// maskAll masks card numbers that occur as digits, or as characters in hex.
func maskAll(text string, pans []string) string {
	for _, pan := range pans {
		if len(pan) > shownFirst+shownLast {
			text = strings.ReplaceAll(text, pan, maskPAN(pan))
			text = strings.ReplaceAll(text, fmt.Sprintf("%X", pan), "["+maskPAN(pan)+"]")
		}
	}
	return text
}

func maskPAN(pan string) string {
	if len(pan) <= shownFirst+shownLast {
		return strings.Repeat("*", len(pan))
	}
	return pan[:shownFirst] + strings.Repeat("*", len(pan)-shownFirst-shownLast) + pan[len(pan)-shownLast:]
}
