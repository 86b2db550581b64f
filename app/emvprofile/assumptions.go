package emvprofile

import (
	"slices"

	"samdesk/app"
)

var cryptogramData = app.Assumption{
	ID: "emv.cryptogram-data",
	Text: "proving assumes that the card makes its cryptogram with EMV's common session key over EMV's recommended data. " +
		"A card that does otherwise fails the proof and is not harmed",
}

var fileDescriptor = app.Assumption{
	ID: "emv.file-descriptor",
	Text: "DGI 0062 describes each file with the descriptor 04 and the data coding 21. " +
		"A card that wants others refuses it, and needs its supplier's FCP in hex",
}

// Assumptions lists what the profile's data rests on and, for [app.ForIssue],
// its proof.
func (p *Profile) Assumptions(purpose app.Purpose) (all []app.Assumption) {
	some := func(match func(*application) bool) bool { return slices.ContainsFunc(p.applications, match) }
	if some((*application).createsFiles) {
		all = append(all, fileDescriptor)
	}
	if purpose&app.ForIssue != 0 && some(func(a *application) bool { return a.cryptogramKeys() != nil }) {
		all = append(all, cryptogramData)
	}
	return all
}

func (a *application) createsFiles() bool {
	return slices.ContainsFunc(a.spec.DGIs, func(d *DGISpec) bool { return len(d.Files) > 0 })
}
