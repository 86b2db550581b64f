package sim

import (
	"slices"

	"samdesk/domain/apdu"
)

const (
	claISO    = 0x00
	claSAM    = 0x80
	claSecure = 0x84

	insComputeCredit = 0x58
	insVerifyCredit  = 0x5A
	insComputeDebit  = 0x5B
	insVerifyDebit   = 0x5D
	insComputeUpdate = 0x8C
	insVerifyUpdate  = 0x8E
)

// row is a line of the table in "Supported Command Sets".
type row struct {
	// format checks P1, P2 and the lengths, which the manual does first.
	format func(apdu.Command) apdu.Status
	types  []samType
	// ready checks the life cycle and the application state.
	ready func(*SAM) bool
	run   func(*SAM, apdu.Command) reply
}

var (
	onlyMaster = []samType{masterSAM}
	otherSAMs  = []samType{personalisationSAM, creditSAM, debitSAM, productSAM, comboSAM}
	everySAM   = slices.Concat(onlyMaster, otherSAMs)
	crediting  = []samType{creditSAM, comboSAM}
	debiting   = []samType{debitSAM, comboSAM}
	updating   = []samType{productSAM, comboSAM}
	reading    = []samType{creditSAM, debitSAM, productSAM, comboSAM}
)

// commands is indexed by CLA and INS. The table leaves the Master SAM out of
// Put Key and Set Diversification Data, but their own sections put it in.
var commands = map[[2]byte]row{
	{claISO, 0xA4}:    {run: (*SAM).selectFile},
	{claISO, 0xB0}:    {run: (*SAM).readBinary},
	{claISO, 0xD6}:    {run: (*SAM).updateBinary},
	{claISO, 0x20}:    {run: (*SAM).verifyDirectoryPIN},
	{claISO, 0x84}:    {run: (*SAM).getChallenge},
	{claISO, 0x82}:    {run: (*SAM).externalAuthentication},
	{claSAM, 0xE0}:    {run: (*SAM).createFile},
	{claSAM, 0xD4}:    {run: (*SAM).writeKey},
	{claSecure, 0xD4}: {run: (*SAM).writeKey},

	{claSAM, 0x50}: {shape(0, blockSize), otherSAMs, (*SAM).alive, (*SAM).initializeUpdate},
	{claSAM, 0x86}: {shape(0, 2*blockSize), onlyMaster, (*SAM).alive, (*SAM).getHostCryptogram},
	{claSAM, 0x82}: {shape(0, blockSize), otherSAMs, (*SAM).alive, (*SAM).externalAuthenticate},
	{claSAM, 0x5C}: {putKeyFormat, everySAM, (*SAM).personalising, (*SAM).putKey},
	{claSAM, 0x5E}: {getKeyFormat, onlyMaster, (*SAM).serving, (*SAM).getKey},
	{claSAM, 0x62}: {changePINFormat, everySAM, (*SAM).alive, (*SAM).changePIN},
	{claSAM, 0x64}: {shape(1, 2), everySAM, (*SAM).authenticated, (*SAM).lockKey},
	{claSAM, 0x66}: {shape(1, blockSize), everySAM, (*SAM).authenticated, (*SAM).setDiversification},
	{claSAM, 0x6E}: {getDiversificationFormat, onlyMaster, (*SAM).serving, (*SAM).getDiversification},
	{claSAM, 0x68}: {format: shape(1, 1), run: (*SAM).setTypeOrState},
	{claSAM, 0x6A}: {withLe(shape(0, 0), 256), everySAM, (*SAM).inUse, (*SAM).getCardInfo},
	{claSAM, 0x6C}: {shape(1, 4), everySAM, (*SAM).alive, (*SAM).setCounterOrTRP},
	{claSAM, 0x20}: {verifyPINFormat, everySAM, (*SAM).alive, (*SAM).verifyPIN},
	{claSAM, 0x54}: {diversifyFormat, []samType{personalisationSAM}, (*SAM).authenticated, (*SAM).diversifyKey},

	{claSAM, 0x56}:             {nil, reading, (*SAM).trading, (*SAM).verifyReadPurse},
	{claSAM, insComputeCredit}: {withLe(shape(0, 0x29), 0x2A), crediting, (*SAM).trading, (*SAM).computeCredit},
	{claSAM, insVerifyCredit}:  {shape(1, receiptSize), crediting, (*SAM).finishing, (*SAM).verifyCredit},
	{claSAM, insComputeDebit}:  {withLe(shape(1, 0x26), 0x2A), debiting, (*SAM).trading, (*SAM).computeDebit},
	{claSAM, insVerifyDebit}:   {shape(1, receiptSize), debiting, (*SAM).finishing, (*SAM).verifyDebit},
	{claSAM, insComputeUpdate}: {computeUpdateFormat, updating, (*SAM).trading, (*SAM).computeUpdate},
	{claSAM, insVerifyUpdate}:  {shape(0, macSize), updating, (*SAM).finishing, (*SAM).verifyUpdate},
}

func (s *SAM) dispatch(c apdu.Command) reply {
	command, known := commands[[2]byte{c.CLA, c.INS}]
	switch {
	case c.CLA != claISO && c.CLA != claSAM && c.CLA != claSecure:
		return refuse(apdu.UnknownClass)
	case !known:
		return refuse(apdu.UnknownCommand)
	case len(c.Data) > 255:
		return refuse(apdu.WrongLength)
	}
	if command.format != nil {
		if status := command.format(c); status != apdu.OK {
			return refuse(status)
		}
	}
	if command.types != nil && (!slices.Contains(command.types, s.memory.Type) || !command.ready(s)) {
		return refuse(apdu.WrongState)
	}
	return command.run(s, c)
}

// format turns the two checks that open most sections into their status.
func format(parameters, lengths bool) apdu.Status {
	switch {
	case !parameters:
		return apdu.WrongParameters
	case !lengths:
		return apdu.WrongLength
	}
	return apdu.OK
}

// shape is a command with P1 up to maxP1, P2 00 and a fixed Lc.
func shape(maxP1 byte, lc int) func(apdu.Command) apdu.Status {
	return func(c apdu.Command) apdu.Status { return format(c.P1 <= maxP1 && c.P2 == 0, len(c.Data) == lc) }
}

func withLe(check func(apdu.Command) apdu.Status, ne int) func(apdu.Command) apdu.Status {
	return func(c apdu.Command) apdu.Status {
		if status := check(c); status != apdu.OK {
			return status
		}
		return format(true, c.Ne == ne)
	}
}

func validSFI(sfi byte) bool { return sfi >= 1 && sfi <= maxSFI }

func validNumber(n byte) bool { return n != 0 && n != 0xFF }

func (s *SAM) inUse() bool { return s.memory.LifeCycle == usage }

func (s *SAM) alive() bool { return s.memory.LifeCycle == perso || s.inUse() }

// authenticated is the state AUTHENTICATED. A Master SAM has nobody above it,
// so there External Authentication with key 00 stands in for the mutual one.
func (s *SAM) authenticated() bool {
	return s.alive() && (s.mutual || s.masterKey && s.memory.Type == masterSAM)
}

func (s *SAM) personalising() bool { return s.memory.LifeCycle == perso && s.authenticated() }

func (s *SAM) serving() bool { return s.inUse() && s.mutual }

func (s *SAM) trading() bool { return s.inUse() && s.verified[userPIN] }

// finishing lets a SAM check the receipt of the transaction that blocked it.
func (s *SAM) finishing() bool { return s.verified[userPIN] && s.purse != nil }
