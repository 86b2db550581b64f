package acos

import (
	"errors"
	"fmt"
	"slices"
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
	result.Tree, _ = branch(nodes, 0, ours)
	result.JSON = app.JSON(summariseFiles(nodes))
	return result, nil
}

// fileSummary is a file's header in a result's JSON. Bytes are in hex.
type fileSummary struct {
	Path       string `json:"path"`
	Type       string `json:"type"`
	Name       string `json:"name,omitempty"`
	SFI        byte   `json:"sfi"`
	Life       string `json:"life_cycle"`
	Size       uint16 `json:"size,omitempty"`
	RecordSize byte   `json:"record_size,omitempty"`
	Records    byte   `json:"records,omitempty"`
	SAC        string `json:"sac"`
	SAE        string `json:"sae,omitempty"`
}

func summariseFiles(nodes []acos6.Node) []fileSummary {
	var path []string
	files := make([]fileSummary, len(nodes))
	for i, n := range nodes {
		path = append(path[:n.Depth], n.ID.String())
		files[i] = fileSummary{
			Path: strings.Join(path, "/"), Type: n.Type.String(), Name: fmt.Sprintf("%X", n.Name), SFI: n.SFI, Life: fmt.Sprintf("%02X", byte(n.Life)),
			Size: n.Size, RecordSize: n.RecordSize, Records: n.Records, SAC: fmt.Sprintf("%X", n.SAC), SAE: fmt.Sprintf("%X", n.SAE),
		}
	}
	return files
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
	node.Children = append(describeRules(f.SAC.Describe(f.Type), ours), describeRules(f.SAE.Describe(), ours)...)
	return node
}

// ourEnvironments are the security environments of Samdesk's layout.
var ourEnvironments = strings.NewReplacer(
	"SE 1", "PIN", "SE 2", "managing key", "SE 3", "application-1 key", "SE 4", "application-2 key", "with SM-ENC", "and encryption")

// describeRules gives each condition one line, with the actions that need it.
func describeRules(rules []acos6.Rule, ours bool) []app.Node {
	var lines []app.Node
	for _, rule := range rules {
		label := rule.Condition
		if ours {
			label = ourEnvironments.Replace(label)
		}
		if label != acos6.Always.String() && label != acos6.Never.String() {
			label = "with " + label
		}
		if i := slices.IndexFunc(lines, func(n app.Node) bool { return n.Label == label }); i >= 0 {
			lines[i].Value += ", " + rule.Action
		} else {
			lines = append(lines, app.Node{Label: label, Value: rule.Action})
		}
	}
	return lines
}
