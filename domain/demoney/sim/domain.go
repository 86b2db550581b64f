package sim

import (
	"bytes"
	"maps"
	"slices"

	"samdesk/domain/apdu"
)

// The roles of INSTALL, as bits of P1.
const (
	forInstall         = 0x04
	forMakeSelectable  = 0x08
	forPersonalisation = 0x20
)

// domainCommands is as much of Open Platform's card manager as Demoney needs
// (5.4, 5.5, 5.10, 5.11).
var domainCommands = map[byte]instruction{
	insSelect: {header: header(0x04), lc: lc(0, 16), run: (*Card).selectDomain},
	0x50: {
		header: func(_, p2 byte) bool { return p2 <= 0x01 },
		lc:     lc(8, 8), le: le(28), run: (*Card).domainInitializeUpdate,
	},
	insExternalAuthenticate: {header: header(levelCMAC), lc: lc(8, 8), run: (*Card).externalAuthenticate},
	0xD8: {
		header: func(_, p2 byte) bool { return p2 == 0x81 },
		lc:     lc(67, 67), le: le(10), run: (*Card).domainPutKey,
	},
	0x24: {header: changePINHeader, lc: changePINLength, run: (*Card).changePIN},
	0xE6: {header: installHeader, lc: lc(6, 255), run: (*Card).domainInstall},
	0xE2: {absent: []Variant{OP20}, header: header(0x80), lc: lc(1, 255), run: (*Card).domainStoreData},
}

func (c *Card) selectDomain(command apdu.Command) apdu.Response {
	if len(command.Data) > 0 && string(command.Data) != domainAID {
		return refuse(apdu.NotFound)
	}
	return answer([]byte{0x6F, 0x10, 0x84, 0x08}, []byte(domainAID), []byte{0xA5, 0x04, 0x9F, 0x65, 0x01, 0xFF})
}

// defaultKeyVersion is the key set that version 00 asks for.
func (c *Card) defaultKeyVersion() byte {
	if len(c.memory.DomainKeys) == 0 {
		return 0
	}
	return slices.Min(slices.Collect(maps.Keys(c.memory.DomainKeys)))
}

// domainInitializeUpdate gives each of the domain's key sets the same rights,
// as Open Platform does.
func (c *Card) domainInitializeUpdate(command apdu.Command) apdu.Response {
	version := command.P1
	if version == 0 {
		version = c.defaultKeyVersion()
	}
	set := c.memory.DomainKeys[version]
	if set == nil {
		return refuse(apdu.DataNotFound)
	}
	return c.initializeUpdate(set, adminAccess, version, command.Data)
}

// domainPutKey replaces the key set that P1 names, or adds one if P1 is zero.
// The factory's set goes when the first is added.
func (c *Card) domainPutKey(command apdu.Command) apdu.Response {
	sets, old, version := c.memory.DomainKeys, command.P1, command.Data[0]
	switch {
	case c.session.channel == nil:
		return refuse(apdu.NotAuthorised)
	case old != 0 && sets[old] == nil:
		return refuse(apdu.DataNotFound)
	case version == 0 || version > 0x7F || (version != old && sets[version] != nil):
		return refuse(apdu.WrongData)
	}
	keyType := byte(0x81)
	if c.memory.Variant == OP21 {
		keyType = 0x80
	}
	set, checks, status := c.session.channel.readKeys(command.Data[1:], keyType)
	if status != apdu.OK {
		return refuse(status)
	}
	if old == 0 {
		old = factoryKeyVersion
	}
	replaceKeys(sets, old, version, set)
	return answer([]byte{version}, checks)
}

func installHeader(role, p2 byte) bool {
	return p2 == 0 && slices.Contains([]byte{forInstall, forMakeSelectable, forInstall | forMakeSelectable, forPersonalisation}, role)
}

// domainInstall is INSTALL, whose data are the load file, the module, the
// instance, the privileges, the parameters and a token.
func (c *Card) domainInstall(command apdu.Command) apdu.Response {
	fields, ok := splitLV(command.Data)
	switch {
	case c.session.channel == nil:
		return refuse(apdu.NotAuthorised)
	case !ok || len(fields) != 6:
		return refuse(apdu.WrongData)
	case command.P1&forInstall != 0:
		return c.installInstance(fields, command.P1&forMakeSelectable != 0)
	case c.memory.Purse == nil || !bytes.Equal(fields[2], c.memory.Purse.AID):
		return refuse(apdu.DataNotFound)
	case command.P1 == forMakeSelectable:
		c.memory.Purse.Selectable = true
	case c.memory.Variant != OP21:
		return refuse(apdu.WrongParameters)
	default:
		c.session.personalising = true
	}
	return answer([]byte{0})
}

func (c *Card) installInstance(fields [][]byte, selectable bool) apdu.Response {
	if string(fields[0]) != packageAID || string(fields[1]) != purseAID {
		return refuse(apdu.DataNotFound)
	}
	specific, tagged := bytes.CutPrefix(fields[4], []byte{0xC9, 0x01})
	if !tagged || !bytes.Equal(fields[3], []byte{0}) {
		return refuse(apdu.WrongData)
	}
	if status := c.install(fields[2], specific); status != apdu.OK {
		return refuse(status)
	}
	c.memory.Purse.Selectable = selectable
	return answer([]byte{0})
}

// domainStoreData forwards the personalisation data to the purse (5.5).
func (c *Card) domainStoreData(command apdu.Command) apdu.Response {
	switch {
	case c.session.channel == nil:
		return refuse(apdu.NotAuthorised)
	case !c.session.personalising || c.memory.Purse.personalised():
		return refuse(apdu.WrongState)
	}
	c.session.personalising = false
	return c.personalise(command.Data)
}
