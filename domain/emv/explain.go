package emv

import (
	"fmt"
	"slices"

	"samdesk/domain/tlv"
)

// bitNames lists the meanings of an element's bits, from b8 of its first byte
// on (Book 3 Annex C).
var bitNames = map[tlv.Tag][]string{
	TagAIP: {
		"XDA", "SDA", "DDA", "Cardholder verification", "Terminal risk management",
		"Issuer authentication", "Verification on the cardholder's device", "CDA",
	},
	0x9F07: {
		"Domestic cash", "International cash", "Domestic goods", "International goods",
		"Domestic services", "International services", "ATMs", "Terminals other than ATMs",
		"Domestic cashback", "International cashback",
	},
}

// The layout of a CVM list (Book 3 10.5 and C3).
const (
	cvmAmountsSize = 8
	cvmMethodMask  = 0x3F
	cvmContinue    = 0x40
)

// Verification is a cardholder verification method.
type Verification byte

// The methods in which the card checks the PIN.
const (
	PlainPIN                  Verification = 0x01
	PlainPINAndSignature      Verification = 0x03
	EncipheredPIN             Verification = 0x04
	EncipheredPINAndSignature Verification = 0x05
)

var verificationNames = map[Verification]string{
	0x00: "Fail", PlainPIN: "Plaintext offline PIN", 0x02: "Online PIN",
	PlainPINAndSignature: "Plaintext offline PIN and signature", EncipheredPIN: "Enciphered offline PIN",
	EncipheredPINAndSignature: "Enciphered offline PIN and signature", 0x1E: "Signature", 0x1F: "No verification",
}

var conditionNames = []string{
	"always", "for unattended cash", "unless for cash or cashback", "if the terminal supports it",
	"for manual cash", "for cashback", "under amount X", "over amount X", "under amount Y", "over amount Y",
}

func (v Verification) String() string {
	if name, ok := verificationNames[v]; ok {
		return name
	}
	return fmt.Sprintf("Method %02X", byte(v))
}

// Verifications lists the methods of a CVM list, in the card's order.
func Verifications(list []byte) []Verification {
	var methods []Verification
	for _, rule := range cvmRules(list) {
		methods = append(methods, Verification(rule[0]&cvmMethodMask))
	}
	return methods
}

func cvmRules(list []byte) [][]byte {
	if len(list) < cvmAmountsSize {
		return nil
	}
	return slices.Collect(slices.Chunk(list[cvmAmountsSize:len(list)&^1], 2))
}

// explain spells out a value that is a list or a set of bits.
func explain(element Element, value []byte) []Node {
	var nodes []Node
	switch {
	case element.Format == ObjectList:
		list, _ := ParseDOL(value) // A malformed list is shown in hex alone.
		for _, entry := range list {
			nodes = append(nodes, Node{Label: entry.Tag.String(), Name: Lookup(entry.Tag).Name, Value: fmt.Sprintf("length %d", entry.Length)})
		}
	case element.Tag == TagAFL:
		locations, _ := ParseAFL(value) // Likewise.
		for _, location := range locations {
			nodes = append(nodes, explainLocation(location))
		}
	case element.Tag == TagCVMList:
		for _, rule := range cvmRules(value) {
			nodes = append(nodes, explainRule(rule))
		}
	}
	for i, name := range bitNames[element.Tag] {
		if i/8 < len(value) && value[i/8]&(0x80>>(i%8)) != 0 {
			nodes = append(nodes, Node{Name: name})
		}
	}
	return nodes
}

func explainLocation(location Location) Node {
	node := Node{Name: GroupingName(location.DGI())}
	if location.Signed {
		node.Value = "signed"
	}
	return node
}

func explainRule(rule []byte) Node {
	condition := fmt.Sprintf("under condition %02X", rule[1])
	if int(rule[1]) < len(conditionNames) {
		condition = conditionNames[rule[1]]
	}
	if rule[0]&cvmContinue != 0 {
		condition += "; on failure try the next"
	}
	return Node{Name: Verification(rule[0] & cvmMethodMask).String(), Value: condition}
}
