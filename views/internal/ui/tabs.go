package ui

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"

	"samdesk/assets"
)

// Fold hides content behind a button until it is asked for.
type Fold struct {
	*fyne.Container
	button  *Button
	content fyne.CanvasObject
}

// NewFold returns a closed fold. Place its Container.
func NewFold(label string, content fyne.CanvasObject) *Fold {
	f := &Fold{content: content}
	f.button = NewChip(label, "", func() { f.SetOpen(!content.Visible()) }).As(Quiet)
	f.Container = Spaced(GapSmall, Row(f.button), content)
	f.SetOpen(false)
	return f
}

// SetOpen shows or hides the content.
func (f *Fold) SetOpen(open bool) {
	f.button.glyph.Icon = assets.Next
	if open {
		f.button.glyph.Icon = assets.Down
	}
	SetVisible(f.content, open)
	f.Refresh()
}

// Tab is one page of [Tabs].
type Tab struct {
	Title   string
	Content fyne.CanvasObject
	// OnShown is called each time the operator turns to the tab.
	OnShown func()
}

// Tabs shows one of several pages, starting with the one numbered first.
// Unlike Fyne's, they can be reached by keyboard.
func Tabs(first int, tabs ...Tab) *fyne.Container {
	bar, page := Beside(4), Slot()
	buttons, marks := make([]*Button, len(tabs)), make([]*Box, len(tabs))
	turn := func(to int) {
		for i, button := range buttons {
			button.Look.Ink, marks[i].Fill = assets.ColorMuted, ""
		}
		buttons[to].Look.Ink, marks[to].Fill = theme.ColorNamePrimary, theme.ColorNamePrimary
		bar.Refresh()
		Fill(page, tabs[to].Content)
		if tabs[to].OnShown != nil {
			tabs[to].OnShown()
		}
	}
	for i, tab := range tabs {
		buttons[i] = NewButton(tab.Title, "", func() { turn(i) }).As(Quiet)
		marks[i] = NewBox(Paint{}, Sized(1, 2, Slot()))
		bar.Add(Spaced(0, buttons[i], marks[i]))
	}
	turn(first)
	return Column(Spaced(0, bar, Rule()), Grow(page))
}

// Segments is a line of small buttons of which one is picked. Picked may be -1.
func Segments(labels []string, picked int, changed func(int)) *fyne.Container {
	line := Flow()
	buttons := make([]*Button, len(labels))
	mark := func(picked int) {
		for i, button := range buttons {
			button.Look, button.glyph.Icon = Plain, ""
			if i == picked {
				button.Look, button.glyph.Icon = Picked, assets.Check
			}
		}
		line.Refresh()
	}
	for i, label := range labels {
		buttons[i] = NewChip(label, "", func() {
			mark(i)
			changed(i)
		})
		line.Add(buttons[i])
	}
	mark(picked)
	return line
}
