package ui

import (
	"cmp"
	"math"
	"sort"
	"strings"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/canvas"
	"fyne.io/fyne/v2/theme"
	"fyne.io/fyne/v2/widget"

	"samdesk/assets"
)

// Fit is what text does when it is wider than its place.
type Fit int

// The ways to fit.
const (
	Wrap    Fit = iota // onto more lines
	Whole              // demand the width
	Shorten            // end in an ellipsis
)

// Style is how text looks.
type Style struct {
	Size       float32
	Bold, Mono bool
	Color      fyne.ThemeColorName
}

// Text is plain text with no margin of its own. Empty text takes no room.
type Text struct {
	widget.BaseWidget
	Text  string
	Style Style
	Fit   Fit
	Align fyne.TextAlign
}

// NewText returns wrapping text in a style.
func NewText(text string, style Style) *Text {
	t := &Text{Text: text, Style: style}
	t.ExtendBaseWidget(t)
	return t
}

// Title is a page's title.
func Title(text string) *Text { return NewText(text, Style{Size: 22, Bold: true}) }

// Heading is a panel's or a section's title.
func Heading(text string) *Text { return NewText(text, Style{Size: 16, Bold: true}) }

// Figure is the one large number of a screen.
func Figure(text string) *Text { return NewText(text, Style{Size: 40, Bold: true}) }

// Body is ordinary text.
func Body(text string) *Text { return NewText(text, Style{}) }

// Strong is text that stands out.
func Strong(text string) *Text { return NewText(text, Style{Bold: true}) }

// Muted is text that explains.
func Muted(text string) *Text { return NewText(text, Style{Color: assets.ColorMuted}) }

// Caption is small text that explains.
func Caption(text string) *Text { return NewText(text, Style{Size: 12.5, Color: assets.ColorMuted}) }

// Mono is hex and other code.
func Mono(text string) *Text { return NewText(text, Style{Size: 13, Mono: true}) }

// Whole keeps the text on one line, for use in a [Row].
func (t *Text) Whole() *Text { t.Fit = Whole; return t }

// Shortened keeps the text on one line, and cuts what does not fit.
func (t *Text) Shortened() *Text { t.Fit = Shorten; return t }

// Centred centres each line.
func (t *Text) Centred() *Text { t.Align = fyne.TextAlignCenter; return t }

// In colours the text.
func (t *Text) In(color fyne.ThemeColorName) *Text { t.Style.Color = color; return t }

// SetText changes the text.
func (t *Text) SetText(text string) {
	t.Text = text
	t.Refresh()
}

// CreateRenderer implements [fyne.Widget].
func (t *Text) CreateRenderer() fyne.WidgetRenderer {
	r := &textRenderer{text: t}
	r.Refresh()
	return r
}

func (s Style) size() float32 {
	if s.Size == 0 {
		return theme.TextSize()
	}
	return s.Size
}

func (s Style) font() fyne.TextStyle { return fyne.TextStyle{Bold: s.Bold, Monospace: s.Mono} }

func (s Style) lineHeight() float32 { return float32(math.Round(float64(max(s.size(), 13)) * 1.43)) }

func (s Style) width(text string) float32 {
	return float32(math.Ceil(float64(fyne.MeasureText(text, s.size(), s.font()).Width)))
}

// maxLine is more characters than any window shows on a line. It bounds the
// cost of measuring.
const maxLine = 400

// fitting returns how many of the runes fit in a width: at least one.
func (s Style) fitting(runes []rune, width float32) int {
	if len(runes) <= maxLine && s.width(string(runes)) <= width {
		return len(runes)
	}
	return max(1, sort.Search(min(len(runes), maxLine), func(n int) bool { return s.width(string(runes[:n+1])) > width }))
}

func (s Style) wrap(text string, width float32) (lines []string) {
	for paragraph := range strings.SplitSeq(text, "\n") {
		rest := []rune(paragraph)
		for n := s.fitting(rest, width); n < len(rest); n = s.fitting(rest, width) {
			line, skip := string(rest[:n]), 0
			if space := strings.LastIndexByte(string(rest[:n+1]), ' '); space > 0 {
				line, skip = string(rest[:n+1])[:space], 1
			}
			lines = append(lines, line)
			rest = rest[len([]rune(line))+skip:]
		}
		lines = append(lines, string(rest))
	}
	return lines
}

func (s Style) shorten(text string, width float32) string {
	runes := []rune(strings.ReplaceAll(text, "\n", " "))
	if s.fitting(runes, width) >= len(runes) {
		return string(runes)
	}
	return strings.TrimRight(string(runes[:s.fitting(runes, width-s.width("…"))]), " ") + "…"
}

// narrowest is the least width of text that wraps or is shortened.
const narrowest = 24

type textRenderer struct {
	text    *Text
	objects []fyne.CanvasObject

	// lines are the text as broken for laid.
	lines []string
	need  fyne.Size
	laid  textLayout
}

type textLayout struct {
	text  string
	style Style
	width float32
}

func (r *textRenderer) breakLines(width float32) {
	t := r.text
	now := textLayout{t.Text, t.Style, width}
	if now == r.laid {
		return
	}
	r.laid, r.need.Width = now, narrowest
	switch {
	case t.Text == "":
		r.lines, r.need.Width = nil, 0
	case t.Fit == Whole:
		r.lines, r.need.Width = []string{t.Text}, t.Style.width(t.Text)
	case width <= narrowest:
		r.lines = []string{""}
	case t.Fit == Shorten:
		r.lines = []string{t.Style.shorten(t.Text, width)}
	default:
		r.lines = t.Style.wrap(t.Text, width)
	}
	r.need.Height = float32(len(r.lines)) * t.Style.lineHeight()
}

func (r *textRenderer) Layout(size fyne.Size) {
	r.breakLines(size.Width)
	style := r.text.Style
	ink := theme.Color(cmp.Or(style.Color, theme.ColorNameForeground))
	for len(r.objects) < len(r.lines) {
		r.objects = append(r.objects, &canvas.Text{})
	}
	r.objects = r.objects[:len(r.lines)]
	for i, o := range r.objects {
		if line, ok := o.(*canvas.Text); ok {
			line.Text, line.Color, line.TextSize = r.lines[i], ink, style.size()
			line.TextStyle, line.Alignment = style.font(), r.text.Align
			line.Move(fyne.NewPos(0, float32(i)*style.lineHeight()))
			line.Resize(fyne.NewSize(size.Width, style.lineHeight()))
		}
	}
}

func (r *textRenderer) Refresh() {
	r.Layout(r.text.Size())
	canvas.Refresh(r.text)
}

func (r *textRenderer) MinSize() fyne.Size           { return r.need }
func (r *textRenderer) Objects() []fyne.CanvasObject { return r.objects }
func (r *textRenderer) Destroy()                     {}
