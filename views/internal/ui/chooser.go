package ui

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"samdesk/assets"
)

// Purpose is what a path is chosen for.
type Purpose int

// The purposes of a path.
const (
	ToOpen Purpose = iota
	ToSave
	AFolder
)

// PathRequest describes a path to choose.
type PathRequest struct {
	Purpose Purpose
	// Start is the path to begin at: a folder, a file, or only a name.
	Start string
	// Extensions, such as ".csv", limit the files that are listed.
	Extensions []string
}

// ChoosePath asks for a folder and a name. It only reads folders: Fyne's save
// dialog empties the chosen file before the program can object.
func ChoosePath(bridge *Bridge, request PathRequest, chosen func(path string)) {
	c := &chooser{PathRequest: request, bridge: bridge, chosen: chosen, place: NewEntry(""), name: NewEntry(""), files: NewTable("")}
	c.place.OnSubmitted = c.open
	c.files.OnSelected = func(row int) {
		if !c.entries[row].folder {
			c.name.Put(c.entries[row].name)
		}
	}
	c.files.OnActivated = c.activate
	c.files.onTapped = func(row int) {
		if c.entries[row].folder {
			c.activate(row)
		}
	}
	c.field = NewField("File name", "", c.name)
	if c.Purpose == AFolder {
		c.field = NewField("", "", Slot())
	}
	up := NewButton("Up", assets.Up, func() { c.open(filepath.Dir(c.folder)) })
	words := [...][2]string{ToOpen: {"Choose a file", "Choose"}, ToSave: {"Choose where to save", "Choose"}, AFolder: {"Choose a folder", "Use this folder"}}[c.Purpose]
	c.dialog = ShowDialog(words[0], 620,
		Column(Labelled("Folder", "", Row(Grow(c.place), up)), Sized(0, 260, c.files), c.field.Container), c.accept,
		NewButton("Cancel", "", func() { c.dialog.Close() }), NewButton(words[1], "", c.accept).As(Primary))

	folder, name := filepath.Split(c.Start)
	if c.Purpose == AFolder {
		folder, name = c.Start, ""
	}
	c.name.Put(name)
	c.open(cmp.Or(folder, usualFolder()))
	if Focus(c.files); c.Purpose == ToSave {
		Focus(c.name)
	}
}

// lastFolder is where the operator last chose something.
var lastFolder string

// SetFolder sets where the chooser opens, until the operator chooses elsewhere.
func SetFolder(folder string) { lastFolder = folder }

func usualFolder() string {
	if lastFolder != "" {
		return lastFolder
	}
	// A program started from a desktop menu may find itself in the root folder.
	if here, err := os.Getwd(); err == nil && here != filepath.Dir(here) {
		return here
	}
	home, _ := os.UserHomeDir()
	return cmp.Or(home, ".")
}

// ProposePath puts a file's name in the usual folder, so that the operator
// sees where it will go.
func ProposePath(name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(usualFolder(), name)
}

type chooser struct {
	PathRequest
	bridge      *Bridge
	listing     Latest
	chosen      func(string)
	dialog      *Dialog
	place, name *Entry
	field       *Field
	files       *Table
	folder      string
	entries     []dirEntry
}

type dirEntry struct {
	name   string
	folder bool
}

func (c *chooser) open(folder string) {
	if absolute, err := filepath.Abs(folder); err == nil {
		folder = absolute
	}
	Load(c.listing.Next(c.bridge), func(context.Context) ([]dirEntry, error) { return c.list(folder) }, func(entries []dirEntry, err error) {
		c.field.SetProblem("")
		c.place.Put(folder)
		if err != nil {
			c.field.SetProblem("That folder cannot be opened: " + cmp.Or(errors.Unwrap(err), err).Error() + ".")
		}
		c.folder, c.entries = folder, entries
		rows := make([][]Cell, len(entries))
		for i, entry := range entries {
			rows[i] = []Cell{{Text: entry.name, Icon: assets.File}}
			if entry.folder {
				rows[i][0].Icon, rows[i][0].Bold = assets.Folder, true
			}
		}
		c.files.Select(-1)
		c.files.SetRows(rows)
	})
}

func (c *chooser) list(folder string) ([]dirEntry, error) {
	all, err := os.ReadDir(folder)
	var folders, files []dirEntry
	for _, entry := range all {
		name := entry.Name()
		switch {
		case strings.HasPrefix(name, "."):
		case entry.IsDir() || entry.Type()&fs.ModeSymlink != 0 && isFolder(filepath.Join(folder, name)):
			folders = append(folders, dirEntry{name, true})
		case c.Purpose != AFolder && (len(c.Extensions) == 0 || slices.Contains(c.Extensions, strings.ToLower(filepath.Ext(name)))):
			files = append(files, dirEntry{name, false})
		}
	}
	return append(folders, files...), err
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func (c *chooser) activate(row int) {
	if entry := c.entries[row]; entry.folder {
		c.open(filepath.Join(c.folder, entry.name))
		return
	}
	c.accept()
}

func (c *chooser) accept() {
	path := strings.TrimSpace(c.name.Text)
	if !filepath.IsAbs(path) {
		path = filepath.Join(c.place.Text, path)
	}
	info, err := os.Stat(path)
	finish := func() {
		lastFolder = filepath.Dir(path)
		c.dialog.Close()
		c.chosen(path)
	}
	switch {
	case !isFolder(filepath.Dir(path)), c.Purpose == AFolder && !isFolder(path):
		c.field.SetProblem("There is no such folder.")
	case c.Purpose == AFolder:
		finish()
	case err == nil && info.IsDir():
		c.field.SetProblem("Choose a file, or type its name.")
	case c.Purpose == ToOpen && err != nil:
		c.field.SetProblem("There is no file of that name in this folder.")
	case c.Purpose == ToSave && err == nil:
		Confirm(Question{Title: "Replace " + info.Name() + "?", Detail: "This folder already has a file of that name.", Yes: "Replace it", Risky: true}, finish)
	default:
		finish()
	}
}
