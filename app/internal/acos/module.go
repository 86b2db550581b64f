// Package acos has the jobs of the ACOS6-SAM and the cards that it serves: key
// sets and their rotation, SAMs, and the products for ACOS3, ACOS6 and
// Ultralight C.
package acos

import (
	"embed"
	"io"

	"samdesk/app"
	"samdesk/domain/acos6/sim"
	"samdesk/domain/twin"
)

// system names the module, and its SAMs and cards in the fleet.
const system = "ACOS6-SAM"

// The headings under which the window lists the jobs.
const (
	samGroup      = "ACOS6-SAMs"
	rotationGroup = "ACOS6-SAM key sets"
)

// Module returns all that Samdesk does with ACOS6-SAMs.
func Module() app.Module {
	return app.Module{
		Name: system,
		Jobs: []app.Job{
			createJob(), rotateJob(), loadJob(), rekeyJob(), statusJob(), retireJob(), reinstateJob(),
			setupJob(), checkJob(), lockJob(), injectJob(), pinJob(), unblockJob(), filesJob(), clearJob(), holderPINJob(),
		},
		Kinds: []app.Kind{
			{Name: "acos3", Title: "ACOS3 card", Load: loadACOS3, Samples: samples("transit-purse.toml", "transit-purses.csv")},
			{Name: "acos6", Title: "ACOS6 card", Load: loadACOS6, Samples: samples("door-badge.toml", "door-badges.csv")},
			{Name: "ultralight-c", Title: "Ultralight C card", Load: loadUltralight, Samples: samples("day-ticket.toml", "day-tickets.csv")},
		},
		Twins: []twin.Kind{
			{Name: "acos6-sam", Title: "Blank ACOS6-SAM", New: func(random io.Reader) twin.Card { return sim.NewSAM(random) }},
			{Name: "acos6", Title: "Blank ACOS6 card", New: func(random io.Reader) twin.Card { return sim.NewACOS6(random) }},
			{Name: "acos3", Title: "Blank ACOS3 card", New: func(random io.Reader) twin.Card { return sim.NewACOS3(random, sim.ACOS3Model{}) }},
			{Name: "acos2", Title: "Blank ACOS2 card", New: func(random io.Reader) twin.Card { return sim.NewACOS3(random, sim.ACOS3Model{ACOS2: true}) }},
			{Name: "ultralight-c", Title: "Blank Ultralight C", New: func(random io.Reader) twin.Card { return sim.NewUltralight(random, sim.ACR122|sim.PCSC) }},
		},
		Notices: notices, Recognise: recognise, Dependants: dependants, Rotations: rotations, SAMActions: samActions, Train: train,
	}
}

//go:embed samples
var sampleFiles embed.FS

func samples(names ...string) []app.Sample {
	found := make([]app.Sample, len(names))
	for i, name := range names {
		data, err := sampleFiles.ReadFile("samples/" + name)
		if err != nil {
			panic(err) // The names are constants, and the files are part of the program.
		}
		found[i] = app.Sample{Name: name, Data: data}
	}
	return found
}

// What rests on no document or trace. docs/acos.md says how to try each.
var (
	assumeRules = app.Assumption{ID: "acos.rules", Text: "an ACOS6 chip reads Samdesk's access rules, key records and secure messaging as the manual " +
		"describes them; if not, the job or its check fails while the fuse is still whole, and the chip can be cleared"}
	assumeInjection = app.Assumption{ID: "acos.set-key", Text: "Set Key replaces only the value of a key record that exists; " +
		"if not, the proof of that key fails and the new generation stays marked as incomplete"}
	assumeMakerByte = app.Assumption{ID: "acos.maker-byte", Text: "byte 0 of an ACOS3's file FF01 says how records are numbered and what the " +
		"inquiry's MAC covers; if not, the card is refused, and no try is spent"}
	assumePersonalisation = app.Assumption{ID: "acos.personalisation", Text: "bit 80 of an ACOS3's file FF02 hides its keys for ever, and the " +
		"issuer code can still replace them; if not, issuing reports readable keys, or re-keying is refused"}
	assumeSessionMAC = app.Assumption{ID: "acos.session-mac", Text: "an ACOS3 binds a purse MAC to the session by encrypting its last block; " +
		"if not, each revocation costs one of the revoke key's eight tries"}
	assumeTransparent = app.Assumption{ID: "acos.pcsc-framing", Text: "a reader other than the ACR122U passes Ultralight C commands through " +
		"PC/SC part 3's transparent session; if not, the card is refused before any write"}
)
