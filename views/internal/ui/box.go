package ui

import (
	"cmp"
	"image/color"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/canvas"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"

	"samdesk/assets"
)

// The corners of controls and of panels.
const controlRadius, panelRadius = 6, 10

// Paint is a background and an outline, in colours of the theme.
type Paint struct {
	Fill, Stroke fyne.ThemeColorName
	Radius       float32
}

// Box paints behind its content, and follows the theme.
type Box struct {
	widget.BaseWidget
	Paint
	Content fyne.CanvasObject
}

// NewBox returns content on a background.
func NewBox(paint Paint, content fyne.CanvasObject) *Box {
	b := &Box{Paint: paint, Content: content}
	b.ExtendBaseWidget(b)
	return b
}

// Rule is a thin line, across a column or down a [Beside].
func Rule() fyne.CanvasObject { return NewBox(Paint{Fill: assets.ColorBorder}, Sized(1, 1, Slot())) }

// CreateRenderer implements [fyne.Widget].
func (b *Box) CreateRenderer() fyne.WidgetRenderer {
	r := &boxRenderer{box: b, back: &canvas.Rectangle{}}
	r.paint()
	return r
}

func (b *Box) inner() fyne.CanvasObject { return b.Content }

type boxRenderer struct {
	box  *Box
	back *canvas.Rectangle
}

func (r *boxRenderer) paint() {
	r.back.FillColor, r.back.StrokeColor = colorOf(r.box.Fill), colorOf(r.box.Stroke)
	r.back.CornerRadius, r.back.StrokeWidth = r.box.Radius, 0
	if r.box.Stroke != "" {
		r.back.StrokeWidth = 1
	}
}

func (r *boxRenderer) Refresh() {
	r.paint()
	r.back.Refresh()
	r.box.Content.Refresh()
}

func (r *boxRenderer) Layout(size fyne.Size) {
	r.back.Resize(size)
	r.box.Content.Resize(size)
}

func (r *boxRenderer) MinSize() fyne.Size { return r.box.Content.MinSize() }
func (r *boxRenderer) Destroy()           {}

func (r *boxRenderer) Objects() []fyne.CanvasObject {
	return []fyne.CanvasObject{r.back, r.box.Content}
}

func colorOf(name fyne.ThemeColorName) color.Color {
	if name == "" {
		return color.Transparent
	}
	return theme.Color(name)
}

// Glyph is an icon that follows the theme. With no icon it takes no room.
type Glyph struct {
	widget.BaseWidget
	Icon  assets.Icon
	Color fyne.ThemeColorName
	side  float32
}

// NewGlyph returns an icon of a size and colour.
func NewGlyph(icon assets.Icon, side float32, color fyne.ThemeColorName) *Glyph {
	g := &Glyph{Icon: icon, Color: color, side: side}
	g.ExtendBaseWidget(g)
	return g
}

// CreateRenderer implements [fyne.Widget].
func (g *Glyph) CreateRenderer() fyne.WidgetRenderer {
	r := &glyphRenderer{glyph: g, image: &canvas.Image{FillMode: canvas.ImageFillContain}}
	r.Refresh()
	return r
}

type glyphRenderer struct {
	glyph *Glyph
	image *canvas.Image
	drawn drawing
}

type drawing struct {
	icon   assets.Icon
	ink    color.Color
	pixels int
}

func (r *glyphRenderer) Refresh() {
	g := r.glyph
	now := drawing{g.Icon, theme.Color(cmp.Or(g.Color, theme.ColorNameForeground)), int(g.side)}
	if c := window(); c != nil {
		now.pixels, _ = c.PixelCoordinateForPosition(fyne.NewPos(g.side, 0))
	}
	if now != r.drawn && g.Icon != "" {
		r.drawn, r.image.Resource = now, g.Icon.Draw(now.ink, now.pixels)
		r.image.Refresh()
	}
	r.image.Hidden = g.Icon == ""
}

func (r *glyphRenderer) Layout(size fyne.Size) {
	side := r.glyph.side
	r.image.Move(fyne.NewPos((size.Width-side)/2, (size.Height-side)/2))
	r.image.Resize(fyne.NewSquareSize(side))
}

func (r *glyphRenderer) MinSize() fyne.Size {
	if r.glyph.Icon == "" {
		return fyne.Size{}
	}
	return fyne.NewSquareSize(r.glyph.side)
}

func (r *glyphRenderer) Objects() []fyne.CanvasObject { return []fyne.CanvasObject{r.image} }
func (r *glyphRenderer) Destroy()                     {}

// Logo is the program's icon.
func Logo(side float32) fyne.CanvasObject {
	image := canvas.NewImageFromResource(assets.Logo())
	image.FillMode = canvas.ImageFillContain
	image.SetMinSize(fyne.NewSquareSize(side))
	return image
}
