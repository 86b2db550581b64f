// Package ui is the kit from which every screen is built.
//
// Lay a screen out with [Page], [Panel], [Column] and [Row], and use the kit's
// [Text], [Button], [Entry], [Select], [Check] and [Table] in place of Fyne's.
// Its text wraps to the width that it gets, and its controls scroll into view
// when focused, count as activity for the idle lock, and pass Enter and Escape
// on to the page. Slow work goes through the [Bridge]. Everything else is
// called on the UI goroutine only.
package ui

import (
	"slices"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/layout"
)

// The size at which the window opens, and at which every screen must fit.
const (
	WindowWidth  = 1024
	WindowHeight = 700
)

// The spacing scale.
const (
	GapTight  = 2
	GapSmall  = 8
	Gap       = 12
	GapLarge  = 16
	GapMargin = 24
)

// Column stacks objects at full width. Here and in the other layouts, nil,
// hidden and empty objects take no room.
func Column(objects ...fyne.CanvasObject) *fyne.Container { return Spaced(Gap, objects...) }

// Tight is a [Column] for lines that belong together.
func Tight(objects ...fyne.CanvasObject) *fyne.Container { return Spaced(GapTight, objects...) }

// Spaced is a [Column] with a chosen gap.
func Spaced(gap float32, objects ...fyne.CanvasObject) *fyne.Container {
	return container.New(column{gap}, present(objects)...)
}

// Row sets objects side by side, centred on one line. Wrapping text in a row
// must be inside [Grow].
func Row(objects ...fyne.CanvasObject) *fyne.Container {
	return container.New(row{gap: GapSmall, align: middle}, present(objects)...)
}

// TopRow is a [Row] whose objects start at the top.
func TopRow(objects ...fyne.CanvasObject) *fyne.Container {
	return container.New(row{gap: Gap, align: top}, present(objects)...)
}

// Beside sets objects side by side, each at the full height.
func Beside(gap float32, objects ...fyne.CanvasObject) *fyne.Container {
	return container.New(row{gap: gap, align: stretch}, present(objects)...)
}

// Grow marks an object as taking the spare room of its row or column.
func Grow(object fyne.CanvasObject) *fyne.Container { return container.New(grow{}, object) }

// Spacer is empty spare room.
func Spacer() *fyne.Container { return container.New(grow{}) }

// Slot is a place whose content [Fill] replaces. The content gets all of it.
func Slot(objects ...fyne.CanvasObject) *fyne.Container {
	return container.New(inset{}, present(objects)...)
}

// Pad puts a margin around an object.
func Pad(vertical, horizontal float32, object fyne.CanvasObject) *fyne.Container {
	return container.New(inset{vertical: vertical, horizontal: horizontal}, object)
}

// Sized gives an object a least width and height. Zero leaves one as it is.
func Sized(width, height float32, object fyne.CanvasObject) *fyne.Container {
	return container.New(inset{least: fyne.NewSize(width, height)}, object)
}

// Centre puts an object of a fixed width in the middle.
func Centre(width float32, object fyne.CanvasObject) *fyne.Container {
	return Spaced(0, Spacer(), Beside(0, Spacer(), Sized(width, 0, object), Spacer()), Spacer())
}

// Fill replaces what a container holds.
func Fill(c *fyne.Container, objects ...fyne.CanvasObject) {
	c.Objects = present(objects)
	c.Refresh()
}

// SetVisible shows or hides an object.
func SetVisible(object fyne.CanvasObject, visible bool) {
	switch {
	case visible == object.Visible():
	case visible:
		object.Show()
		object.Refresh()
	default:
		object.Hide()
	}
}

// Scroll lets content that is too tall scroll.
func Scroll(content fyne.CanvasObject) *fyne.Container {
	g := &gutter{}
	g.scroll = container.NewVScroll(container.New(g, content))
	return container.New(scrolling{}, g.scroll)
}

func present(objects []fyne.CanvasObject) []fyne.CanvasObject {
	return slices.DeleteFunc(slices.Clone(objects), func(o fyne.CanvasObject) bool { return o == nil })
}

func grows(object fyne.CanvasObject) bool {
	c, ok := object.(*fyne.Container)
	return ok && c.Layout == grow{}
}

// heightAt gives an object its width, and returns the height that it then needs.
func heightAt(object fyne.CanvasObject, width float32) float32 {
	if size := object.Size(); size.Width != width {
		object.Resize(fyne.NewSize(width, size.Height))
	}
	return object.MinSize().Height
}

type placed struct {
	fyne.CanvasObject
	need fyne.Size
}

// measure returns the objects that take room, and how many of them grow.
func measure(objects []fyne.CanvasObject) (shown []placed, growing float32) {
	for _, o := range objects {
		if !o.Visible() {
			continue
		}
		need := o.MinSize()
		if grows(o) {
			growing++
		} else if need.IsZero() {
			continue
		}
		shown = append(shown, placed{o, need})
	}
	return shown, growing
}

type column struct{ gap float32 }

func (c column) MinSize(objects []fyne.CanvasObject) (size fyne.Size) {
	shown, _ := measure(objects)
	for _, o := range shown {
		size = fyne.NewSize(max(size.Width, o.need.Width), size.Height+o.need.Height+c.gap)
	}
	return fyne.NewSize(size.Width, max(0, size.Height-c.gap))
}

func (c column) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	shown, growing := measure(objects)
	spare := size.Height + c.gap
	for i, o := range shown {
		if o.Size().Width != size.Width {
			shown[i].need.Height = heightAt(o.CanvasObject, size.Width)
		}
		spare -= shown[i].need.Height + c.gap
	}
	var y float32
	for _, o := range shown {
		height := o.need.Height
		if grows(o.CanvasObject) {
			height += float32(int(max(0, spare) / growing))
		}
		o.Move(fyne.NewPos(0, y))
		o.Resize(fyne.NewSize(size.Width, height))
		y += height + c.gap
	}
}

type alignment int

const (
	top alignment = iota
	middle
	stretch
)

type row struct {
	gap   float32
	align alignment
}

func (r row) MinSize(objects []fyne.CanvasObject) (size fyne.Size) {
	shown, _ := measure(objects)
	for _, o := range shown {
		size = fyne.NewSize(size.Width+o.need.Width+r.gap, max(size.Height, o.need.Height))
	}
	return fyne.NewSize(max(0, size.Width-r.gap), size.Height)
}

func (r row) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	shown, growing := measure(objects)
	spare := size.Width + r.gap
	for _, o := range shown {
		spare -= o.need.Width + r.gap
	}
	var x float32
	for _, o := range shown {
		width, height, y := o.need.Width, size.Height, float32(0)
		if grows(o.CanvasObject) {
			width += float32(int(max(0, spare) / growing))
		}
		if r.align != stretch {
			height = heightAt(o.CanvasObject, width)
		}
		if r.align == middle {
			y = float32(int(max(0, size.Height-height) / 2))
		}
		o.Move(fyne.NewPos(x, y))
		o.Resize(fyne.NewSize(width, height))
		x += width + r.gap
	}
}

type inset struct {
	vertical, horizontal float32
	least                fyne.Size
}

func (p inset) MinSize(objects []fyne.CanvasObject) fyne.Size {
	size := layout.NewStackLayout().MinSize(objects)
	if !size.IsZero() {
		size = size.AddWidthHeight(2*p.horizontal, 2*p.vertical)
	}
	return size.Max(p.least)
}

func (p inset) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	for _, o := range objects {
		o.Move(fyne.NewPos(p.horizontal, p.vertical))
		o.Resize(size.SubtractWidthHeight(2*p.horizontal, 2*p.vertical))
	}
}

type grow struct{ inset }

// scrolling sets the content's width first, so that the scroller sees the
// height of its text as wrapped.
type scrolling struct{ inset }

func (s scrolling) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	if scroll, ok := objects[0].(*container.Scroll); ok {
		height := heightAt(scroll.Content, size.Width)
		scroll.Content.Resize(fyne.NewSize(size.Width, max(height, size.Height)))
	}
	s.inset.Layout(objects, size)
}

// gutter keeps content clear of the scroll bar, while there is one.
type gutter struct {
	inset
	scroll *container.Scroll
}

func (g *gutter) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	if view := g.scroll.Size().Height; view > 0 && size.Height > view {
		size.Width -= Gap
	}
	g.inset.Layout(objects, size)
}
