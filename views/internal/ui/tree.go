package ui

import (
	"fyne.io/fyne/v2"

	"samdesk/assets"
)

// Node is one line of a [Tree].
type Node struct {
	Name, Value string
	Children    []Node
}

// Tree is a table whose rows fold. It starts unfolded; a click, Space, Left and
// Right fold and unfold a row.
type Tree struct {
	Table
	roots  []Node
	folded map[*Node]bool
	lines  []*Node
}

// NewTree returns a tree of nodes.
func NewTree(roots []Node) *Tree {
	t := &Tree{}
	t.init([]string{"", ""})
	t.ExtendBaseWidget(t)
	t.onKey = t.typed
	t.onTapped = func(row int) {
		if node := t.lines[row]; len(node.Children) > 0 {
			t.fold(node, !t.folded[node])
			// A list reports no click on the row that is already selected.
			t.Select(-1)
		}
	}
	t.SetNodes(roots)
	return t
}

// TreeSheet is a tree for a page that scrolls, above its selected line in full.
func TreeSheet(roots []Node) fyne.CanvasObject {
	tree := NewTree(roots)
	return tree.withDetail(tree, 330)
}

// SetNodes replaces the tree's nodes.
func (t *Tree) SetNodes(roots []Node) {
	t.roots, t.folded = roots, map[*Node]bool{}
	t.fold(nil, false)
}

// Node returns the node in a row.
func (t *Tree) Node(row int) Node { return *t.lines[row] }

func (t *Tree) fold(node *Node, folded bool) {
	t.folded[node], t.lines = folded, nil
	t.SetRows(t.flatten(nil, t.roots, 0))
}

func (t *Tree) flatten(rows [][]Cell, nodes []Node, level int) [][]Cell {
	for i := range nodes {
		node := &nodes[i]
		name := Cell{Text: node.Name, Indent: level + 1}
		if len(node.Children) > 0 {
			name = Cell{Text: node.Name, Indent: level, Bold: true, Icon: assets.Down}
		}
		if t.folded[node] {
			name.Icon = assets.Next
		}
		t.lines = append(t.lines, node)
		rows = append(rows, []Cell{name, {Text: node.Value}})
		if !t.folded[node] {
			rows = t.flatten(rows, node.Children, level+1)
		}
	}
	return rows
}

func (t *Tree) typed(event *fyne.KeyEvent) bool {
	if t.selected < 0 || len(t.lines[t.selected].Children) == 0 {
		return false
	}
	node := t.lines[t.selected]
	folded, ok := map[fyne.KeyName]bool{fyne.KeyLeft: true, fyne.KeyRight: false, fyne.KeySpace: !t.folded[node]}[event.Name]
	if ok {
		t.fold(node, folded)
	}
	return ok
}
