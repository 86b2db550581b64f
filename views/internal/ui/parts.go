package ui

import (
	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"

	"samdesk/assets"
)

// Tone is how serious something is. Each has its own icon as well as its colour.
type Tone int

// The tones.
const (
	Neutral Tone = iota
	Info
	Success
	Warning
	Failure
)

var tones = [...]struct {
	icon      assets.Icon
	ink, tint fyne.ThemeColorName
}{
	Neutral: {"", assets.ColorMuted, assets.ColorSunken},
	Info:    {assets.Info, theme.ColorNamePrimary, assets.ColorInfoTint},
	Success: {assets.Done, theme.ColorNameSuccess, assets.ColorSuccessTint},
	Warning: {assets.Warning, theme.ColorNameWarning, assets.ColorWarningTint},
	Failure: {assets.Error, theme.ColorNameError, assets.ColorErrorTint},
}

// Icon is the tone's shape.
func (t Tone) Icon() assets.Icon { return tones[t].icon }

// Ink is the tone's colour for text and icons.
func (t Tone) Ink() fyne.ThemeColorName { return tones[t].ink }

// Tint is the tone's colour for backgrounds.
func (t Tone) Tint() fyne.ThemeColorName { return tones[t].tint }

// Header is a page's title, a sentence about it, and its main actions.
func Header(title, about string, actions ...fyne.CanvasObject) *fyne.Container {
	return TopRow(Grow(Tight(Title(title), Muted(about))), Row(actions...))
}

// Page is a header above a body that gets the rest of the screen.
func Page(header, body fyne.CanvasObject) *fyne.Container {
	return Pad(GapLarge+4, GapMargin, Spaced(GapLarge, header, Grow(body)))
}

// ScrollPage is a page that is as long as its parts.
func ScrollPage(parts ...fyne.CanvasObject) *fyne.Container {
	return container.New(scrolling{}, container.NewVScroll(Pad(GapLarge+4, GapMargin, Spaced(GapLarge, parts...))))
}

// Surface puts content on a bordered card with no margin, as a table wants.
func Surface(content fyne.CanvasObject) *Box {
	return NewBox(Paint{assets.ColorSurface, assets.ColorBorder, panelRadius}, content)
}

// Panel is a bordered card with a column of parts. The title may be empty.
func Panel(title string, parts ...fyne.CanvasObject) *Box {
	return Surface(Pad(GapLarge, GapLarge, Column(append([]fyne.CanvasObject{Heading(title)}, parts...)...)))
}

// Section is a heading above a column of parts.
func Section(title string, parts ...fyne.CanvasObject) *fyne.Container {
	return Spaced(GapSmall, append([]fyne.CanvasObject{Heading(title)}, parts...)...)
}

// Banner is a message that stands out, with any actions at its end. Either
// text may be empty.
func Banner(tone Tone, title, detail string, actions ...fyne.CanvasObject) *Box {
	return Callout(tone, Row(Grow(Tight(Strong(title), Body(detail))), Row(actions...)))
}

// Callout is a [Banner] around any content.
func Callout(tone Tone, content fyne.CanvasObject) *Box {
	return NewBox(Paint{Fill: tone.Tint(), Radius: panelRadius - 2},
		Pad(Gap, Gap+2, TopRow(NewGlyph(tone.Icon(), 20, tone.Ink()), Grow(content))))
}

// Note is a small line of feedback.
func Note(tone Tone, text string) *fyne.Container {
	return Beside(6, Tight(NewGlyph(tone.Icon(), 18, tone.Ink())), Grow(Caption(text).In(tone.Ink())))
}

// Badge is a state in a word or two.
func Badge(tone Tone, text string) *Box {
	label := NewText(text, Style{Size: 12, Bold: true, Color: tone.Ink()}).Whole()
	return NewBox(Paint{Fill: tone.Tint(), Radius: 11}, Pad(2, 9, Beside(4, NewGlyph(tone.Icon(), 14, tone.Ink()), label)))
}

// Medallion is a large icon on a disc.
func Medallion(tone Tone, icon assets.Icon, side float32) *Box {
	return NewBox(Paint{Fill: tone.Tint(), Radius: side / 2}, Sized(side, side, NewGlyph(icon, side/2+2, tone.Ink())))
}

// Lead is a medallion beside a heading and a sentence.
func Lead(tone Tone, icon assets.Icon, title, detail string) *fyne.Container {
	return Beside(GapLarge, Row(Medallion(tone, icon, 52)), Grow(Row(Grow(Tight(NewText(title, Style{Size: 18, Bold: true}), Muted(detail))))))
}

// Empty fills a place that has nothing to show yet, and says what to do first.
func Empty(icon assets.Icon, title, advice string, actions ...fyne.CanvasObject) *fyne.Container {
	centred := func(o fyne.CanvasObject) fyne.CanvasObject { return Beside(0, Spacer(), o, Spacer()) }
	return Pad(GapLarge, 0, Centre(300, Column(
		centred(Medallion(Neutral, icon, 56)),
		Spaced(4, Heading(title).Centred(), Muted(advice).Centred()),
		centred(Row(actions...)),
	)))
}

// Fact is a named value.
type Fact struct{ Name, Value string }

// Facts lists values beside their names.
func Facts(facts ...Fact) *fyne.Container {
	const widestName = 190
	var width float32
	for _, fact := range facts {
		width = min(max(width, Style{}.width(fact.Name)), widestName)
	}
	list := Spaced(6)
	for _, fact := range facts {
		list.Add(Beside(GapLarge, Sized(width, 0, Muted(fact.Name)), Grow(Body(fact.Value))))
	}
	return list
}

// StackedFacts lists values below their names, for a narrow place.
func StackedFacts(facts ...Fact) *fyne.Container {
	list := Spaced(GapSmall)
	for _, fact := range facts {
		list.Add(Spaced(0, Caption(fact.Name), Body(fact.Value)))
	}
	return list
}

// Bullets lists sentences.
func Bullets(lines ...string) *fyne.Container {
	list := Spaced(4)
	for _, line := range lines {
		list.Add(Beside(GapSmall, Body("•").Whole(), Grow(Body(line))))
	}
	return list
}
