package keyset

import (
	"slices"

	"samdesk/domain/acos6"
)

// Template is a SAM's job, which decides its keys and its rules.
type Template string

// The templates.
const (
	// Master injects keys into other SAMs, and does nothing else.
	Master Template = "master"
	// Issuing issues and re-keys cards. It gives out diversified keys only.
	Issuing Template = "issuing"
	// TopUp credits, debits and revokes.
	TopUp Template = "top-up"
	// DebitOnly can put no money on a card.
	DebitOnly Template = "debit-only"
)

// Templates lists them in the order of their numbers on a label.
func Templates() []Template { return []Template{Master, Issuing, TopUp, DebitOnly} }

// Keys lists the master keys that the template holds of each generation.
func (t Template) Keys() []Purpose {
	switch t {
	case Master, Issuing:
		return Purposes()
	case TopUp:
		return []Purpose{CardKey, TerminalKey, DebitKey, CreditKey, CertifyKey, RevokeKey}
	case DebitOnly:
		return []Purpose{CardKey, TerminalKey, DebitKey, CertifyKey}
	}
	return nil
}

// Has reports whether the template holds a master key.
func (t Template) Has(p Purpose) bool { return slices.Contains(t.Keys(), p) }

// slots lists a SAM's keys in the order of their records.
func (t Template) slots() []acos6.Reference {
	slots := []acos6.Reference{ownCardKey, ownTerminalKey, firstSpare, secondSpare}
	if t == Master {
		slots = append(slots, transportCardMaster, transportTerminalMaster, fillerKey)
	}
	for bank := range 2 {
		for _, p := range t.Keys() {
			slots = append(slots, slot(p, bank))
		}
	}
	return slots
}

func (t Template) record(key acos6.Reference) acos6.Record {
	return acos6.Numbered(byte((slices.Index(t.slots(), key) + 1) & 0xFF))
}

// The files of a SAM, and of an ACOS6 card.
const (
	applicationDF   acos6.FileID = 0x5D00
	pinFile         acos6.FileID = 0x5D01
	keyFile         acos6.FileID = 0x5D02
	environmentFile acos6.FileID = 0x5D03
	labelFile       acos6.FileID = 0x5D04
)

// FileName says what one of Samdesk's own files holds, or is empty.
func FileName(id acos6.FileID) string {
	return map[acos6.FileID]string{
		applicationDF: "Samdesk", pinFile: "PIN", keyFile: "keys", environmentFile: "security environments", labelFile: "label",
	}[id]
}

// The security environments of a SAM, and of an ACOS6 card.
const (
	// byPIN is the operator of a SAM, or the holder of a card.
	byPIN acos6.Condition = 1 + iota
	// byManager is whoever has a SAM's transport key, or a card's manage key.
	byManager
	byApplication1
	byApplication2
)

const (
	thePIN = acos6.Local + 1
	// PINTries is how many wrong PINs block a SAM or an ACOS6 card.
	PINTries      = 5
	keyTries      = 8
	pinRecordSize = 2 + acos6.BlockSize
	keyRecordSize = 6 + acos6.KeySize
	seRecordSize  = 14
)

// rules are the part of a SAM's layout that locks it down.
type rules struct {
	flags    acos6.Flags
	commands acos6.SAE
	pins     acos6.SAC
	keys     acos6.SAC
	label    acos6.SAC
	df       acos6.SAC
}

// rules keeps keys in. Get Key shares its access rule with READ RECORD, so
// where it is allowed the read is barred by a flag or by instruction. Encrypt
// and Decrypt with P2 = 00 would give a card's key away under a session key
// that the same SAM can strip.
func (t Template) rules() rules {
	r := rules{
		flags:    acos6.InjectionOnly | acos6.ProtectMasters,
		commands: acos6.SAE{}.Require(acos6.InsDiversify, byPIN, byManager),
		pins:     acos6.Sealed(acos6.Never, byManager|acos6.WithEncryption),
		keys:     acos6.Sealed(byPIN, byManager),
		label:    acos6.Sealed(acos6.Always, byManager),
		df:       acos6.Sealed(acos6.Never, acos6.Never),
	}
	switch t {
	case Master:
		r.flags = 0
		r.commands = r.commands.Forbid(acos6.InsReadRecord).Forbid(acos6.InsGenerateKey).Forbid(acos6.InsEncrypt).Forbid(acos6.InsDecrypt)
		return r
	case Issuing:
		r.commands = r.commands.Require(acos6.InsGenerateKey, byPIN)
	case TopUp, DebitOnly:
		r.commands, r.keys = r.commands.Forbid(acos6.InsGenerateKey), acos6.Sealed(acos6.Never, byManager)
	}
	r.commands = r.commands.ForbidP2(acos6.InsEncrypt, byte(acos6.CodeUnderSession)).ForbidP2(acos6.InsDecrypt, byte(acos6.CodeUnderSession))
	return r
}

// steps runs its arguments in order, up to the first that fails.
func steps(all ...func() error) error {
	for _, step := range all {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// createRoot marks a blank chip as Samdesk's first of all, so that a job that
// is cut short can be told from another issuer's work.
func createRoot(card acos6.Card, mark string, flags acos6.Flags, df acos6.File) error {
	const countFromOne = 0xFF
	df.Type, df.ID, df.Environments = acos6.DedicatedFile, applicationDF, environmentFile
	return steps(
		func() error { return card.WriteHeader(acos6.HeaderID, []byte(mark)) },
		func() error { return card.WriteFlags(flags) },
		func() error { return card.WriteHeader(acos6.HeaderNumbering, []byte{countFromOne}) },
		func() error {
			return card.Create(acos6.File{Type: acos6.MasterFile, ID: acos6.MF, SAC: acos6.Sealed(acos6.Never, acos6.Never)})
		},
		func() error { return card.Create(df) },
	)
}

func createInternal(card acos6.Card, id acos6.FileID, recordSize byte, rules acos6.SAC, records ...[]byte) error {
	err := card.Create(acos6.File{Type: acos6.Internal, ID: id, RecordSize: recordSize, Records: byte(len(records) & 0xFF), SAC: rules})
	for _, record := range records {
		if err == nil {
			err = card.AppendRecord(record)
		}
	}
	return err
}

// activateAll ends with the DF, whose state so shows that all went before.
func activateAll(card acos6.Card, files ...acos6.FileID) error {
	for _, id := range files {
		if err := card.Activate(id); err != nil {
			return err
		}
	}
	return steps(
		func() error { return enter(card, acos6.MF) },
		func() error { return card.Activate(acos6.MF) },
		func() error { return card.Activate(applicationDF) },
		func() error { return enter(card, applicationDF) },
	)
}

func enter(card acos6.Card, id acos6.FileID) error {
	_, err := card.Select(id)
	return err
}

func writeLabelFile(card acos6.Card, label []byte) error {
	if err := enter(card, labelFile); err != nil {
		return err
	}
	return card.UpdateBinary(0, label)
}
