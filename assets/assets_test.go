package assets

import (
	"image/color"
	"math"
	"testing"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"
)

func luminance(c color.Color) float64 {
	linear := func(v uint32) float64 { return math.Pow((float64(v)/0xffff+0.055)/1.055, 2.4) }
	r, g, b, _ := c.RGBA()
	return 0.2126*linear(r) + 0.7152*linear(g) + 0.0722*linear(b)
}

// WCAG 2.1 asks for a contrast of 4.5 between text and its background.
func TestTextIsReadableInBothShades(t *testing.T) {
	pages := []fyne.ThemeColorName{theme.ColorNameBackground, ColorSurface, ColorSunken, ColorInfoTint, ColorSuccessTint, ColorWarningTint, ColorErrorTint}
	for ink, papers := range map[fyne.ThemeColorName][]fyne.ThemeColorName{
		theme.ColorNameForeground: pages, ColorMuted: pages, theme.ColorNamePrimary: pages,
		theme.ColorNameSuccess: pages, theme.ColorNameWarning: pages, theme.ColorNameError: pages,
		theme.ColorNameForegroundOnPrimary: {theme.ColorNamePrimary},
		theme.ColorNameForegroundOnError:   {theme.ColorNameError},
		ColorSidebarMuted:                  {ColorSidebar, ColorSidebarPick},
	} {
		for _, shade := range []Shade{Light, Dark} {
			for _, paper := range papers {
				a, b := luminance(Theme(shade).Color(ink, 0))+0.05, luminance(Theme(shade).Color(paper, 0))+0.05
				if contrast := max(a/b, b/a); contrast < 4.5 {
					t.Errorf("%s: %s on %s has a contrast of %.1f", shade, ink, paper, contrast)
				}
			}
		}
	}
}
