package ui

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"

	"samdesk/assets"
)

// Meter is a bar that shows how much is done. Say the numbers beside it.
type Meter struct {
	*Box
	bar  *fyne.Container
	part *portion
}

// NewMeter returns an empty meter. Place its Box.
func NewMeter() *Meter {
	m := &Meter{part: &portion{}}
	m.bar = container.New(m.part, NewBox(Paint{Fill: theme.ColorNamePrimary, Radius: 4}, Slot()))
	m.Box = NewBox(Paint{Fill: assets.ColorSunken, Radius: 4}, Sized(1, 8, m.bar))
	return m
}

// Set shows done out of total.
func (m *Meter) Set(done, total int) {
	m.part.share = min(1, float32(done)/float32(max(1, total)))
	SetVisible(m.bar, done > 0)
	m.bar.Refresh()
}

type portion struct {
	inset
	share float32
}

func (p *portion) Layout(objects []fyne.CanvasObject, size fyne.Size) {
	p.inset.Layout(objects, fyne.NewSize(size.Width*p.share, size.Height))
}
