package acos

import (
	"errors"
	"fmt"
	"strings"

	"samdesk/app"
	"samdesk/app/internal/acos/keyset"
	"samdesk/domain/acos6"
	"samdesk/domain/apdu"
)

func filesJob() app.Job {
	return app.Job{
		Command: "acos files", Title: "Show a SAM's files", Screen: app.SAMsScreen, Group: samGroup, Roles: app.Issuers,
		Summary: "Decodes the files and access rules of any ACOS6-SAM or ACOS6 card, without a PIN.", Example: `samdesk acos files --sam "ACS ACR39U 00 01"`,
		Steps: app.Ask("SAM", samField("Holds the SAM or card."), expectField()),
		Do: func(r *app.Run) (result app.Result, err error) {
			err = r.Hold(r.In["sam"], acos6.SAMDialect(), func(card apdu.Card) error {
				result, err = showFiles(r, acos6.Card{Card: card})
				return err
			})
			return result, unchanged(err)
		},
	}
}

func showFiles(r *app.Run, chip acos6.Card) (app.Result, error) {
	// The ATR may be customised, so the commands themselves decide.
	serial, err := chip.Serial()
	var nodes []acos6.Node
	if err == nil {
		nodes, err = chip.Tree()
	}
	if _, refused := apdu.StatusOf(err); refused && !acos6.MatchesATR(chip.ATR()) {
		return app.Result{}, errors.New("the reader holds neither an ACOS6-SAM nor an ACOS6 card")
	}
	if err = errors.Join(err, expected(r, serial)); err != nil {
		return app.Result{}, err
	}
	result := app.Result{Headline: fmt.Sprintf("%X has %s", serial, app.Count(len(nodes), "file"))}
	sighting, ours, err := sightSAM(r.Desk, "", chip)
	if errors.Is(err, keyset.ErrNotSAM) {
		sighting, ours, err = sightCard(r.Desk, "", chip)
	}
	if err != nil && !errors.Is(err, keyset.ErrNotCard) {
		return app.Result{}, err
	}
	if err == nil {
		result.Facts = sighting.Facts
	}
	if ours {
		result.AddFact("SE 1", "the PIN")
		result.AddFact("SE 2", "a SAM's transport key, or a card's manage key")
	}
	result.Tree, _ = branch(nodes, 0, ours)
	result.JSON = app.JSON(result.Tree)
	return result, nil
}

// branch decodes the leading files of one depth, and returns the rest.
func branch(nodes []acos6.Node, depth int, ours bool) (tree []app.Node, rest []acos6.Node) {
	for len(nodes) > 0 && nodes[0].Depth == depth {
		node := describeFile(nodes[0].File, ours)
		var children []app.Node
		children, nodes = branch(nodes[1:], depth+1, ours)
		node.Children = append(node.Children, children...)
		tree = append(tree, node)
	}
	return tree, nodes
}

func describeFile(f acos6.File, ours bool) app.Node {
	node, parts := app.Node{Label: f.ID.String()}, []string{f.Type.String()}
	if name := keyset.FileName(f.ID); ours && name != "" {
		node.Label += " " + name
	}
	switch {
	case len(f.Name) > 0:
		parts = append(parts, fmt.Sprintf("named %q", f.Name))
	case f.Type == acos6.Transparent:
		parts = append(parts, app.Count(int(f.Size), "byte"))
	case !f.Type.IsDF():
		parts = append(parts, app.Count(int(f.Records), "record")+" of "+app.Count(int(f.RecordSize), "byte"))
	}
	if !f.Type.IsDF() {
		parts = append(parts, fmt.Sprintf("SFI %d", f.SFI))
	}
	node.Value = strings.Join(append(parts, f.Life.String()), ", ")
	for _, group := range []struct {
		label string
		rules []string
	}{{"Access", f.SAC.Describe(f.Type)}, {"Commands", f.SAE.Describe()}} {
		rules := app.Node{Label: group.label}
		for _, rule := range group.rules {
			action, condition, _ := strings.Cut(rule, ": ")
			rules.Children = append(rules.Children, app.Node{Label: action, Value: condition})
		}
		if len(rules.Children) > 0 {
			node.Children = append(node.Children, rules)
		}
	}
	return node
}
