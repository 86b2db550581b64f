// Package assets holds the program's icon, its line icons and its theme.
package assets

import (
	"bytes"
	"embed"
	"fmt"
	"image/color"

	"fyne.io/fyne/v2"
)

var (
	//go:embed icon.svg
	logoSVG []byte
	//go:embed icon.png
	logoPNG []byte
	//go:embed icons/*.svg
	icons embed.FS
)

// Logo is the program's icon, for drawing at any size.
func Logo() fyne.Resource { return fyne.NewStaticResource("samdesk.svg", logoSVG) }

// WindowIcon is the program's icon as the bitmap that window managers want.
func WindowIcon() fyne.Resource { return fyne.NewStaticResource("samdesk.png", logoPNG) }

// Icon names a line icon. The zero Icon is no icon.
type Icon string

// The line icons.
const (
	Add      Icon = "add"
	Back     Icon = "back"
	Bolt     Icon = "bolt"
	Card     Icon = "card"
	Chart    Icon = "chart"
	Check    Icon = "check"
	Chip     Icon = "chip"
	Chosen   Icon = "chosen"
	Close    Icon = "close"
	Copy     Icon = "copy"
	Delete   Icon = "delete"
	Desk     Icon = "desk"
	Done     Icon = "done"
	Down     Icon = "down"
	Edit     Icon = "edit"
	Eject    Icon = "eject"
	Error    Icon = "error"
	Export   Icon = "export"
	File     Icon = "file"
	Folder   Icon = "folder"
	History  Icon = "history"
	Info     Icon = "info"
	Key      Icon = "key"
	Lock     Icon = "lock"
	Next     Icon = "next"
	Person   Icon = "person"
	Play     Icon = "play"
	Reader   Icon = "reader"
	Refresh  Icon = "refresh"
	Search   Icon = "search"
	Settings Icon = "settings"
	Shield   Icon = "shield"
	Slot     Icon = "slot"
	Ticked   Icon = "ticked"
	Till     Icon = "till"
	Tools    Icon = "tools"
	Training Icon = "training"
	Unchosen Icon = "unchosen"
	Unticked Icon = "unticked"
	Up       Icon = "up"
	Warning  Icon = "warning"
)

// The icons' files are drawn on a grid of this size, with lines of this width.
const grid, line = 24, 1.8

// Draw returns the icon in a colour, for a square of so many device pixels.
// Fyne recolours only fills and does not scale strokes, so both are set here.
func (i Icon) Draw(ink color.Color, pixels int) fyne.Resource {
	svg, err := icons.ReadFile("icons/" + string(i) + ".svg")
	if err != nil {
		return nil
	}
	r, g, b, _ := ink.RGBA()
	pen := fmt.Sprintf(`stroke="#%02x%02x%02x" stroke-width="%.2f"`, r>>8, g>>8, b>>8, line*float32(pixels)/grid)
	svg = bytes.ReplaceAll(svg, []byte(`stroke="currentColor" stroke-width="1.8"`), []byte(pen))
	// Fyne caches what it has drawn by name, so the name holds the pen.
	return fyne.NewStaticResource(string(i)+" "+pen+".svg", svg)
}
