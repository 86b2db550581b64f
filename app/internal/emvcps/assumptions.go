package emvcps

import (
	"slices"

	"samdesk/app"
	"samdesk/domain/cps"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

// What the specification leaves open. docs/emv-cps.md and docs/emv-cps-files.md
// say how to try each.
var (
	aesDiversification = app.Assumption{
		ID: "cps.aes-diversification",
		Text: "an AES card's K-ENC is taken to be derived with the constant 04 (the profile's aes_constants can say otherwise). " +
			"A card with another constant opens, and refuses its first encrypted command",
	}
	fileLayout = app.Assumption{
		ID: "cps.file",
		Text: "in a batch file the CBC counter is taken to start at 1 for each application and key, and a single security level to be one byte. " +
			"If the other system counts otherwise, the file's MAC or the card's key check fails",
	}
	runningSequence = app.Assumption{
		ID: "cps.sequence",
		Text: "STORE DATA commands are numbered on from one secure channel to the next. " +
			"A card that counts afresh refuses the second channel's first command, and needs a single security level",
	}
	extendedMAC = app.Assumption{
		ID: "cps.extended-mac",
		Text: "a long DGI goes in one command if the card offers extended lengths, and its MAC is taken to cover a length of three bytes. " +
			"A card that differs refuses that DGI, and needs short_commands = true",
	}
	cplcLayout = app.Assumption{
		ID:   "cps.cplc",
		Text: "DGI 9F66 is taken to hold the personaliser, the date and the device in 8 bytes. A card that differs refuses it",
	}
	keyGroupings = app.Assumption{
		ID: "cps.key-dgis",
		Text: "new keys go as DGIs 8F01, 7F01 and 00CF in one command, and are taken to displace a factory key set. " +
			"A card that differs refuses them, or keeps its factory keys beside them",
	}
	logHeader = app.Assumption{
		ID:   "cps.log-header",
		Text: "EMV CPS gives the log's header no form. This log starts with one byte of length and the bureau's identifier: tell whoever reads it",
	}
)

// channelAssumptions lists what deriving a card's keys rests on.
func channelAssumptions(scheme scp.Scheme, cipher keys.Algorithm) []app.Assumption {
	if cipher == keys.AES && scheme == (scp.Scheme{Diversification: scp.EMVCPS}) {
		return []app.Assumption{aesDiversification}
	}
	return nil
}

// assumeFor adds to the plan what turning a record's groupings into commands
// rests on.
func assumeFor(plan *app.Plan, channel cps.Channel, record cps.Record) {
	for _, task := range record.Tasks {
		for _, step := range task.Steps {
			assume(plan, runningSequence, len(step.Instructions.Levels) > 1)
			assume(plan, cplcLayout, step.Instructions.UpdateCPLC)
			assume(plan, extendedMAC, !channel.ShortCommands && mayNeedExtended(step))
		}
	}
}

func assume(plan *app.Plan, assumption app.Assumption, applies bool) {
	if applies && !slices.Contains(plan.Assumes, assumption) {
		plan.Assumes = append(plan.Assumes, assumption)
	}
}

// mayNeedExtended reports whether a grouping, or a group, could outgrow a short
// command at some security level.
func mayNeedExtended(step cps.Step) bool {
	const leastRoom, headerAndPadding = 223, 3 + 16
	return slices.ContainsFunc(step.DGIs, func(first cps.DGI) bool {
		size := len(first.Data) + headerAndPadding
		for _, group := range step.Instructions.Groups {
			for _, dgi := range step.DGIs {
				if len(group) > 0 && group[0] == first.ID && slices.Contains(group[1:], dgi.ID) {
					size += len(dgi.Data) + headerAndPadding
				}
			}
		}
		return size > leastRoom
	})
}
