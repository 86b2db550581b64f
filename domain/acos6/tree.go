package acos6

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
)

// The most that [Card.Tree] follows.
const (
	MaxTreeDepth = 8
	MaxTreeFiles = 512
)

// Node is a file and its place: the MF has depth 0.
type Node struct {
	File
	Depth int
}

// Tree lists the card's files, each DF before its children. It reads headers
// only, and so needs no rights.
func (c Card) Tree() ([]Node, error) {
	if blank, err := c.Blank(); blank || err != nil {
		return nil, err
	}
	w := walker{card: c}
	err := w.visit(nil, File{Type: MasterFile, ID: MF})
	return w.nodes, err
}

type walker struct {
	card  Card
	nodes []Node
}

func (w *walker) visit(path []FileID, listed File) error {
	if len(path) > MaxTreeDepth || len(w.nodes) >= MaxTreeFiles {
		return fmt.Errorf("the card has more than %d files, or nests them more than %d deep", MaxTreeFiles, MaxTreeDepth)
	}
	for _, id := range path {
		if _, err := w.card.Select(id); err != nil {
			return err
		}
	}
	f, err := w.card.Select(listed.ID)
	if errors.Is(err, StatusFileBlocked) {
		w.nodes = append(w.nodes, Node{listed, len(path)})
		return nil
	}
	if err != nil {
		return err
	}
	w.nodes = append(w.nodes, Node{f, len(path)})
	if !f.Type.IsDF() {
		return nil
	}
	children, err := w.card.list()
	for _, child := range children {
		if err == nil {
			err = w.visit(append(slices.Clip(path), f.ID), child)
		}
	}
	return err
}

// list describes the files in the current DF (6.18). The manual does not say
// whether they count from 0 or from 1, so both ends are asked for.
func (c Card) list() ([]File, error) {
	count, err := c.count(0x01)
	if err != nil {
		return nil, err
	}
	var files []File
	for index := 0; index <= count && len(files) < count; index++ {
		entry, err := c.info(0x02, byte(index&0xFF), BlockSize)
		if errors.Is(err, apdu.WrongData) {
			continue
		}
		if err != nil {
			return nil, err
		}
		f := File{Type: FileType(entry[0]), ID: FileID(binary.BigEndian.Uint16(entry[2:])), SFI: entry[6], Life: Life(entry[7])}
		if f.Type == Transparent {
			f.Size = binary.BigEndian.Uint16(entry[4:])
		} else if !f.Type.IsDF() {
			f.RecordSize, f.Records = entry[4], entry[5]
		}
		files = append(files, f)
	}
	return files, nil
}
