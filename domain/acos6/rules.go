package acos6

import (
	"fmt"
	"strings"

	"samdesk/domain/acos6/internal/wire"
	"samdesk/domain/tlv"
)

// Condition is a security condition byte (Table 17): [Always], [Never], or the
// number of a security environment with any of the other constants.
type Condition byte

// The conditions and their modifiers.
const (
	Always Condition = 0x00
	Never  Condition = 0xFF
	// All needs every PIN and key of the environment, not just one.
	All            Condition = 0x80
	WithMAC        Condition = 0x40
	WithEncryption Condition = 0x50
)

func (c Condition) String() string {
	const environment = 0x0F
	switch c {
	case Always:
		return "always"
	case Never:
		return "never"
	}
	var parts []string
	if c&environment != 0 {
		parts = append(parts, fmt.Sprintf("SE %d", c&environment))
	}
	if c&WithEncryption == WithEncryption {
		parts = append(parts, "SM-ENC")
	} else if c&WithMAC != 0 {
		parts = append(parts, "SM-MAC")
	}
	if len(parts) == 0 {
		return fmt.Sprintf("condition %02X", byte(c))
	}
	return strings.Join(parts, " with ")
}

// SAC is a file's compact security attributes (5.1.1).
type SAC []byte

// Sealed returns attributes under which a file can be neither deleted,
// terminated nor deactivated. For a DF, read and update stand for deleting a
// child and creating an EF. Activating stays free, since the manual does not
// say whether the MF's rule also binds Activate Card.
func Sealed(read, update Condition) SAC {
	const allButActivate, never = 0x6F, byte(Never)
	return SAC{allButActivate, never, never, never, never, byte(update), byte(read)}
}

// Rule is one access rule in words.
type Rule struct{ Action, Condition string }

// Describe lists the actions that have a condition, for a file of the given type.
func (s SAC) Describe(t FileType) []Rule {
	actions := []string{"read", "update", "", "deactivate", "activate", "terminate", "delete"}
	if t.IsDF() {
		copy(actions, []string{"delete child", "create EF", "create DF"})
	}
	var rules []Rule
	next := 1
	for bit := len(actions) - 1; bit >= 0 && next < len(s); bit-- {
		if s[0]&(1<<bit) == 0 {
			continue
		}
		if actions[bit] != "" {
			rules = append([]Rule{{actions[bit], Condition(s[next]).String()}}, rules...)
		}
		next++
	}
	return rules
}

// SAE is a DF's expanded security attributes (5.1.2), at most 32 bytes. The
// first rule that matches a command decides.
type SAE []byte

// The objects of Tables 18 to 20.
const (
	tagByINS      = 0x84
	tagByINSAndP2 = 0x85
	tagAllow      = 0x90
	tagNever      = 0x97
	tagCondition  = 0x9E
	tagTemplate   = 0xA4
	tagAnyOf      = 0xA0
	tagAllOf      = 0xAF
	tagSEID       = 0x80
	tagReference  = 0x83
	tagUsage      = 0x95

	usageKey = 0x80
	usagePIN = 0x08
)

// Forbid adds a rule that refuses an instruction.
func (s SAE) Forbid(ins byte) SAE {
	return tlv.Append(tlv.Append(s, tagByINS, []byte{ins}), tagNever)
}

// ForbidP2 adds a rule that refuses an instruction with one value of P2.
func (s SAE) ForbidP2(ins, p2 byte) SAE {
	return tlv.Append(tlv.Append(s, tagByINSAndP2, []byte{ins, p2}), tagNever)
}

// Require adds a rule that allows an instruction under any one of the conditions.
func (s SAE) Require(ins byte, conditions ...Condition) SAE {
	var objects []byte
	for _, condition := range conditions {
		objects = tlv.Append(objects, tagCondition, []byte{byte(condition)})
	}
	if len(conditions) > 1 {
		objects = tlv.Encode(tagAnyOf, objects)
	}
	return append(tlv.Append(s, tagByINS, []byte{ins}), objects...)
}

// Describe lists the rules.
func (s SAE) Describe() []Rule {
	objects, err := tlv.Parse(s)
	if err != nil {
		return []Rule{{fmt.Sprintf("%X", []byte(s)), "unreadable rules"}}
	}
	var rules []Rule
	for _, object := range objects {
		switch {
		case object.Tag&^0x0F == 0x80:
			rules = append(rules, Rule{Action: describeMode(object)})
		case len(rules) > 0:
			last := &rules[len(rules)-1]
			last.Condition = strings.TrimSpace(last.Condition + " " + describeCondition(object))
		}
	}
	return rules
}

func describeMode(mode tlv.Object) string {
	var parts []string
	value := mode.Value
	for i, field := range []string{"class", "instruction", "P1", "P2"} {
		if mode.Tag&(0x08>>i) == 0 || len(value) == 0 {
			continue
		}
		part := fmt.Sprintf("%s %02X", field, value[0])
		if name, known := wire.Name(value[0]); known && field == "instruction" {
			part = name
		}
		parts, value = append(parts, part), value[1:]
	}
	return strings.Join(parts, " with ")
}

func describeCondition(o tlv.Object) string {
	var inner []string
	for _, child := range o.Children {
		inner = append(inner, describeCondition(child))
	}
	switch {
	case o.Tag == tagAllow:
		return Always.String()
	case o.Tag == tagNever:
		return Never.String()
	case o.Tag == tagAnyOf:
		return strings.Join(inner, " or ")
	case o.Tag == tagAllOf:
		return strings.Join(inner, " and ")
	case o.Tag == tagTemplate:
		return strings.Join(inner, " ")
	case len(o.Value) != 1:
	case o.Tag == tagCondition:
		return Condition(o.Value[0]).String()
	case o.Tag == tagReference:
		return fmt.Sprintf("%02X", o.Value[0])
	case o.Tag == tagUsage && o.Value[0] == usagePIN:
		return "(PIN)"
	case o.Tag == tagUsage && o.Value[0] == usageKey:
		return "(key)"
	}
	return fmt.Sprintf("%s=%X", o.Tag, o.Value)
}

// PINEnvironment is a record of the SE file that a verified PIN satisfies (5.2).
func PINEnvironment(id Condition, pins ...Reference) []byte { return environment(id, usagePIN, pins) }

// KeyEnvironment is a record of the SE file that an authenticated key satisfies.
func KeyEnvironment(id Condition, keys ...Reference) []byte { return environment(id, usageKey, keys) }

func environment(id Condition, usage byte, references []Reference) []byte {
	var template []byte
	for _, reference := range references {
		template = tlv.Append(template, tagReference, []byte{byte(reference)})
	}
	return tlv.Append(tlv.Encode(tagSEID, []byte{byte(id)}), tagTemplate, template, tlv.Encode(tagUsage, []byte{usage}))
}
