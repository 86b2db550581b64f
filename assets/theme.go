package assets

import (
	"image/color"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/theme"
)

// The colours that the theme adds to Fyne's.
const (
	ColorSurface      fyne.ThemeColorName = "surface"
	ColorSunken       fyne.ThemeColorName = "sunken"
	ColorBorder       fyne.ThemeColorName = "border"
	ColorMuted        fyne.ThemeColorName = "muted"
	ColorInfoTint     fyne.ThemeColorName = "infoTint"
	ColorSuccessTint  fyne.ThemeColorName = "successTint"
	ColorWarningTint  fyne.ThemeColorName = "warningTint"
	ColorErrorTint    fyne.ThemeColorName = "errorTint"
	ColorSidebar      fyne.ThemeColorName = "sidebar"
	ColorSidebarPick  fyne.ThemeColorName = "sidebarPick"
	ColorSidebarText  fyne.ThemeColorName = "sidebarText"
	ColorSidebarMuted fyne.ThemeColorName = "sidebarMuted"
	ColorScrim        fyne.ThemeColorName = "scrim"
)

// palette gives each colour as 0xRRGGBBAA, in light and in dark.
var palette = map[fyne.ThemeColorName]struct{ light, dark uint32 }{
	ColorSurface:      {0xffffffff, 0x1b212bff},
	ColorSunken:       {0xeceff3ff, 0x252d39ff},
	ColorBorder:       {0xdde2e9ff, 0x303a48ff},
	ColorMuted:        {0x566273ff, 0x9faabaff},
	ColorInfoTint:     {0xe8f0fdff, 0x1a2a45ff},
	ColorSuccessTint:  {0xe4f5ebff, 0x15302aff},
	ColorWarningTint:  {0xfdf2d9ff, 0x372c16ff},
	ColorErrorTint:    {0xfdebeaff, 0x3b1f24ff},
	ColorSidebar:      {0x14213bff, 0x0c1017ff},
	ColorSidebarPick:  {0x2a3f69ff, 0x212d43ff},
	ColorSidebarText:  {0xffffffff, 0xf1f4f8ff},
	ColorSidebarMuted: {0xb4c0d6ff, 0xa3aebfff},
	ColorScrim:        {0x0f172a80, 0x000000a8},

	theme.ColorNameBackground:          {0xf5f6f9ff, 0x13171eff},
	theme.ColorNameForeground:          {0x1a2330ff, 0xe6eaf0ff},
	theme.ColorNamePrimary:             {0x1f5fd0ff, 0x7aabffff},
	theme.ColorNameHyperlink:           {0x1f5fd0ff, 0x7aabffff},
	theme.ColorNameSuccess:             {0x14713fff, 0x5fd39aff},
	theme.ColorNameWarning:             {0x8a5600ff, 0xf2bf5eff},
	theme.ColorNameError:               {0xb8261fff, 0xff8f88ff},
	theme.ColorNameForegroundOnPrimary: {0xffffffff, 0x0c1526ff},
	theme.ColorNameForegroundOnSuccess: {0xffffffff, 0x0c1526ff},
	theme.ColorNameForegroundOnWarning: {0xffffffff, 0x0c1526ff},
	theme.ColorNameForegroundOnError:   {0xffffffff, 0x0c1526ff},
	theme.ColorNameButton:              {0xeceff3ff, 0x252d39ff},
	theme.ColorNameDisabledButton:      {0xeceff3ff, 0x1f2630ff},
	theme.ColorNameDisabled:            {0x8791a0ff, 0x6b7686ff},
	theme.ColorNamePlaceHolder:         {0x6d7888ff, 0x8792a2ff},
	theme.ColorNameInputBackground:     {0xffffffff, 0x151a22ff},
	theme.ColorNameInputBorder:         {0xb9c1cdff, 0x495566ff},
	theme.ColorNameHeaderBackground:    {0xeceff3ff, 0x252d39ff},
	theme.ColorNameMenuBackground:      {0xffffffff, 0x252d39ff},
	theme.ColorNameOverlayBackground:   {0xffffffff, 0x1b212bff},
	theme.ColorNameSeparator:           {0xe8ebf0ff, 0x28303cff},
	theme.ColorNameHover:               {0x64789a1c, 0x9db4dc1c},
	theme.ColorNameFocus:               {0x1f5fd038, 0x7aabff48},
	theme.ColorNameSelection:           {0x1f5fd028, 0x7aabff30},
	theme.ColorNameScrollBar:           {0x56627388, 0x9faaba88},
	theme.ColorNameScrollBarBackground: {0x56627314, 0x9faaba14},
	theme.ColorNameShadow:              {0x0f172a24, 0x00000060},
}

var sizes = map[fyne.ThemeSizeName]float32{
	theme.SizeNameText:            14,
	theme.SizeNameCaptionText:     12,
	theme.SizeNameSubHeadingText:  16,
	theme.SizeNameHeadingText:     22,
	theme.SizeNameInputRadius:     6,
	theme.SizeNameSelectionRadius: 4,
	theme.SizeNameScrollBar:       10,
	theme.SizeNameScrollBarSmall:  4,
}

// Shade chooses between the light and the dark theme.
type Shade string

// The shades. Any other value follows the system.
const (
	System Shade = "system"
	Light  Shade = "light"
	Dark   Shade = "dark"
)

// Theme returns the program's theme in a shade.
func Theme(shade Shade) fyne.Theme { return look{Theme: theme.DefaultTheme(), shade: shade} }

type look struct {
	fyne.Theme
	shade Shade
}

func (l look) Color(name fyne.ThemeColorName, variant fyne.ThemeVariant) color.Color {
	if l.shade == Dark || l.shade != Light && variant == theme.VariantDark {
		variant = theme.VariantDark
	} else {
		variant = theme.VariantLight
	}
	pair, ok := palette[name]
	if !ok {
		return l.Theme.Color(name, variant)
	}
	rgba := pair.light
	if variant == theme.VariantDark {
		rgba = pair.dark
	}
	return color.NRGBA{R: uint8(rgba >> 24 & 0xff), G: uint8(rgba >> 16 & 0xff), B: uint8(rgba >> 8 & 0xff), A: uint8(rgba & 0xff)}
}

func (l look) Size(name fyne.ThemeSizeName) float32 {
	if size, ok := sizes[name]; ok {
		return size
	}
	return l.Theme.Size(name)
}
