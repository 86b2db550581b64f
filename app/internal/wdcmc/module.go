// Package wdcmc has the jobs for WD-CMC SAMs and the NCMC cards that they
// serve: from a factory SAM to a till. docs/wd-cmc.md is its guide.
package wdcmc

import (
	_ "embed"

	"samdesk/app"
	"samdesk/domain/twin"
	"samdesk/domain/wdcmc/sim"
)

const (
	system   = "WD-CMC"
	samGroup = "WD-CMC SAMs"
	scheme   = "NCMC"
)

var (
	//go:embed samples/ncmc-card.toml
	sampleProfileText []byte
	//go:embed samples/ncmc-cards.csv
	sampleListText []byte

	sampleProfile = app.Sample{Name: "ncmc-card.toml", Data: sampleProfileText}
	sampleList    = app.Sample{Name: "ncmc-cards.csv", Data: sampleListText}
)

// Module registers the system.
func Module() app.Module {
	return app.Module{
		Name: system,
		Jobs: []app.Job{
			masterJob(), createJob(), rotateJob(), unblockJob(), changePINJob(), retireJob(), infoJob(),
			readProductJob(), updateProductJob(),
		},
		Kinds:      []app.Kind{{Name: "ncmc", Title: "NCMC card", Load: loadProduct, Samples: []app.Sample{sampleProfile, sampleList}}},
		Twins:      []twin.Kind{sim.SAMKind, sim.CardKind},
		Notices:    notices,
		Recognise:  recognise,
		Rotations:  rotations,
		SAMActions: samActions,
		Train:      train,
	}
}
