package sim

import (
	"bytes"
	"math/bits"
	"slices"
)

// action is a bit of the access mode byte (Table 16).
type action byte

const (
	actRead        action = 0x01
	actUpdate      action = 0x02
	actDeleteChild action = 0x01
	actCreateEF    action = 0x02
	actCreateDF    action = 0x04
	actDeactivate  action = 0x08
	actActivate    action = 0x10
	actTerminate   action = 0x20
	actDelete      action = 0x40
)

// The security condition byte (Table 17).
const (
	conditionNever = 0xFF
	conditionAll   = 0x80
	conditionSM    = 0x40
	conditionENC   = 0x10
	conditionSE    = 0x0F
)

// local marks a reference to a PIN or key of the current DF, not the MF.
const local = 0x80

// allows checks a file's compact attributes (5.1.1), which bind once it has
// been activated.
func (c *ACOS6) allows(f *file, act action, cmd command) bool {
	if !f.guarded() || len(f.SAC) == 0 || f.SAC[0]&byte(act) == 0 {
		return true
	}
	position := bits.OnesCount8(f.SAC[0] & 0x7F &^ byte(act-1))
	return position < len(f.SAC) && c.meets(f.SAC[position], cmd)
}

func (c *ACOS6) meets(condition byte, cmd command) bool {
	switch {
	case condition == 0:
		return true
	case condition == conditionNever:
		return false
	case condition&conditionSM != 0 && (cmd.protection == 0 || (condition&conditionENC != 0 && cmd.protection != classSMENC)):
		return false
	case condition&conditionSE == 0:
		return condition&conditionSM != 0
	}
	template := c.environment(condition & conditionSE)
	return c.satisfies(template, condition&conditionAll != 0)
}

// environment returns the authentication template of one of the current DF's
// security environments (5.2).
func (c *ACOS6) environment(id byte) []byte {
	f := first(c.children(c.ram.df), withID(number(c.ram.df.SEFile)))
	if f == nil || f.FDB != fdbInternal {
		return nil
	}
	for _, record := range f.Records {
		objects, _ := split(record)
		if bytes.Equal(valueOf(objects, 0x80), []byte{id}) {
			return valueOf(objects, 0xA4)
		}
	}
	return nil
}

func valueOf(objects []tagged, tag byte) []byte {
	if i := slices.IndexFunc(objects, func(o tagged) bool { return o.tag == tag }); i >= 0 {
		return objects[i].value
	}
	return nil
}

// satisfies checks an authentication template (Table 20).
func (c *ACOS6) satisfies(template []byte, all bool) bool {
	const byKey, byPIN = 0x80, 0x08
	objects, _ := split(template)
	usage := number(valueOf(objects, 0x95))
	var results []bool
	for _, o := range objects {
		if o.tag == 0x83 && len(o.value) == 1 {
			reference := c.canonical(o.value[0])
			results = append(results, usage&(byKey|byPIN) != 0 &&
				(usage&byKey == 0 || c.ram.authenticated[reference]) && (usage&byPIN == 0 || c.ram.verified[reference]))
		}
	}
	return combined(results, all)
}

func combined(results []bool, all bool) bool {
	return slices.Contains(results, true) && (!all || !slices.Contains(results, false))
}

// canonical gives the MF's PINs and keys one reference each.
func (c *ACOS6) canonical(reference byte) byte {
	if c.ram.df == c.mf() {
		return reference & idMask
	}
	return reference & (local | idMask)
}

// expandedAllows checks the current DF's expanded attributes (5.1.2). The
// first access mode that matches the command decides.
func (c *ACOS6) expandedAllows(cmd command) bool {
	if c.ram.df == nil || !c.ram.df.guarded() {
		return true
	}
	isMode := func(o tagged) bool { return o.tag&0xF0 == 0x80 }
	objects, _ := split(c.ram.df.SAE)
	for i, o := range objects {
		if !isMode(o) || !describes(o, cmd) {
			continue
		}
		conditions := objects[i+1:]
		if end := slices.IndexFunc(conditions, isMode); end >= 0 {
			conditions = conditions[:end]
		}
		return c.holds(conditions, false, cmd)
	}
	return true
}

// describes matches a command against an access mode object (Table 18).
func describes(mode tagged, cmd command) bool {
	var named []byte
	for i, b := range []byte{cmd.cla, cmd.ins, cmd.p1, cmd.p2} {
		if mode.tag&(0x08>>i) != 0 {
			named = append(named, b)
		}
	}
	return bytes.Equal(named, mode.value)
}

// holds checks security condition objects (Table 19).
func (c *ACOS6) holds(conditions []tagged, all bool, cmd command) bool {
	results := make([]bool, len(conditions))
	for i, o := range conditions {
		switch o.tag {
		case 0x90:
			results[i] = true
		case 0x9E:
			results[i] = len(o.value) == 1 && c.meets(o.value[0], cmd)
		case 0xA4:
			results[i] = c.satisfies(o.value, false)
		case 0xA0, 0xAF:
			inner, _ := split(o.value)
			results[i] = c.holds(inner, o.tag == 0xAF, cmd)
		}
	}
	return combined(results, all)
}
