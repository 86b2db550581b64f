package ui

import (
	"slices"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
)

// Flow sets objects side by side, and starts a new line when one is full.
func Flow(objects ...fyne.CanvasObject) *fyne.Container {
	return container.New(&flow{}, present(objects)...)
}

type flow struct{ width float32 }

func (f *flow) MinSize(objects []fyne.CanvasObject) fyne.Size {
	return f.arrange(objects, func(placed, fyne.Position) {})
}

func (f *flow) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	f.width = size.Width
	f.arrange(objects, func(o placed, at fyne.Position) {
		o.Move(at)
		o.Resize(o.need)
	})
}

func (f *flow) arrange(objects []fyne.CanvasObject, place func(placed, fyne.Position)) (need fyne.Size) {
	shown, _ := measure(objects)
	var at fyne.Position
	for _, o := range shown {
		if at.X > 0 && f.width > 0 && at.X+o.need.Width > f.width {
			at = fyne.NewPos(0, need.Height+GapSmall)
		}
		place(o, at)
		need = need.Max(fyne.NewSize(o.need.Width, at.Y+o.need.Height))
		at.X += o.need.Width + GapSmall
	}
	return need
}

// Tiles sets objects in as many equal columns of at least a width as fit.
func Tiles(width float32, objects ...fyne.CanvasObject) *fyne.Container {
	return container.New(&tiles{least: width, across: 1}, present(objects)...)
}

type tiles struct {
	least  float32
	across int
}

func (t *tiles) MinSize(objects []fyne.CanvasObject) (size fyne.Size) {
	shown, _ := measure(objects)
	for line := range slices.Chunk(shown, t.across) {
		var height float32
		for _, o := range line {
			height = max(height, o.need.Height)
		}
		size = fyne.NewSize(t.least, size.Height+height+GapSmall)
	}
	return fyne.NewSize(size.Width, max(0, size.Height-GapSmall))
}

func (t *tiles) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	t.across = max(1, int((size.Width+GapSmall)/(t.least+GapSmall)))
	width := float32(int((size.Width+GapSmall)/float32(t.across))) - GapSmall
	shown, _ := measure(objects)
	var y float32
	for line := range slices.Chunk(shown, t.across) {
		var height float32
		for _, o := range line {
			height = max(height, heightAt(o.CanvasObject, width))
		}
		for i, o := range line {
			o.Move(fyne.NewPos(float32(i)*(width+GapSmall), y))
			o.Resize(fyne.NewSize(width, height))
		}
		y += height + GapSmall
	}
}

// cells lays out one row of a table, whose columns would like these widths.
type cells struct {
	wanted *[]float32
}

func (c cells) MinSize(objects []fyne.CanvasObject) (size fyne.Size) {
	for _, o := range objects {
		size.Height = max(size.Height, o.MinSize().Height)
	}
	return size
}

func (c cells) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	widths := share(*c.wanted, size.Width-Gap*float32(len(*c.wanted)-1))
	var x float32
	for i, o := range objects {
		if SetVisible(o, i < len(widths)); i >= len(widths) {
			continue
		}
		o.Move(fyne.NewPos(x, 0))
		o.Resize(fyne.NewSize(widths[i], size.Height))
		x += widths[i] + Gap
	}
}

// share divides room among columns. Spare room is spread evenly, and a
// shortage is taken from the widest, so that short values are never cut.
func share(wanted []float32, room float32) []float32 {
	widths := slices.Clone(wanted)
	left := room
	for i, want := range slices.Sorted(slices.Values(wanted)) {
		if limit := left / float32(len(wanted)-i); want > limit {
			for j := range widths {
				widths[j] = float32(int(max(0, min(widths[j], limit))))
			}
			return widths
		}
		left -= want
	}
	for i := range widths {
		widths[i] += float32(int(left / float32(len(widths))))
	}
	return widths
}
