package emvcps

import (
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/domain/cps"
	"samdesk/domain/emv"
)

const mostViewed = 1000

func viewJob() app.Job {
	return app.Job{
		Command: "batch view", Title: "Look inside a batch file", Screen: app.IssueScreen, Group: batchGroup, Roles: app.Issuers,
		Summary: "Shows the records of an EMV CPS file as a tree, with secrets masked, and checks their MACs.",
		Example: "samdesk batch view staff.cps --from 2 --count 1",
		Steps: app.Ask("File",
			app.Field{Name: "file", Label: "Batch file", Help: "An EMV CPS file (Table 3-8).", Kind: app.InputFile, Positional: true},
			app.Field{
				Name: "mic", Label: "Module identifier", Help: "What marks the chip data in the file.", Default: "ICC",
				Check: func(mic string, _ app.Values) error { return cps.File{MIC: mic}.Check() },
			},
			app.Field{Name: "from", Label: "First record", Help: "The first record to show.", Kind: app.Number, Min: 1, Default: "1"},
			app.Field{Name: "count", Label: "Records to show", Help: "All are checked, however many are shown.", Kind: app.Number, Min: 1, Max: mostViewed, Default: "20"},
		),
		Do: view,
	}
}

type viewed struct {
	Records  int        `json:"records"`
	Verified int        `json:"verified"`
	Tree     []app.Node `json:"tree"`
}

// view shows what it can of a file whose MACs cannot be verified, or that is
// damaged further on, since that is when someone wants to look inside. It fails
// for a fault in the file, but not for a MAC or a key that is missing.
func view(r *app.Run) (app.Result, error) {
	find, err := transportByID(r.Desk)
	if err != nil {
		return app.Result{}, err
	}
	path, from := r.In["file"], r.In.Int("from")
	seen := viewed{Tree: []app.Node{}}
	var firstFault, firstWrong error
	err = eachRecord(r, path, r.In["mic"], func(raw cps.Raw, sealed cps.Sealed) error {
		seen.Records++
		verdict := "verified"
		_, fault := cps.Opener{Find: find}.Open(sealed)
		if firstWrong == nil && !errors.Is(fault, errNoTransportKey) && !errors.Is(fault, cps.ErrNoMAC) {
			firstWrong = fault
		}
		if fault == nil {
			seen.Verified++
		} else if verdict = "not verified: " + errors.Unwrap(fault).Error(); firstFault == nil {
			firstFault = fault
		}
		if raw.Number >= from && len(seen.Tree) < r.In.Int("count") {
			node := asNode(sealed.Tree())
			node.Value = verdict
			seen.Tree = append(seen.Tree, node)
		}
		return nil
	})
	result := app.Result{
		Headline: fmt.Sprintf("%s, %d verified, %d shown", app.Count(seen.Records, "record"), seen.Verified, len(seen.Tree)),
		Tree:     seen.Tree, JSON: app.JSON(seen),
	}
	if firstFault != nil {
		result.AddFact("Not verified", firstFault.Error())
	}
	if err != nil {
		return result, fmt.Errorf("%s cannot be read: %w", path, err)
	}
	if firstWrong != nil {
		return result, fmt.Errorf("%s cannot be issued: %w", path, firstWrong)
	}
	return result, nil
}

func asNode(node emv.Node) app.Node {
	converted := app.Node{Label: emv.Node{Label: node.Label, Name: node.Name}.Line(), Value: node.Value}
	for _, child := range node.Children {
		converted.Children = append(converted.Children, asNode(child))
	}
	return converted
}
