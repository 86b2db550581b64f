package till

import (
	"fmt"

	"fyne.io/fyne/v2"
	"fyne.io/fyne/v2/container"
	"fyne.io/fyne/v2/theme"

	"samdesk/app/till"
	"samdesk/assets"
	"samdesk/domain/money"
	"samdesk/views/internal/ui"
)

const plotHeight = 84

// Top-ups are solid and debits hollow, so that colour is not what tells them apart.
var (
	topUpPaint = ui.Paint{Fill: theme.ColorNamePrimary, Radius: 2}
	debitPaint = ui.Paint{Fill: assets.ColorSunken, Stroke: theme.ColorNameForeground, Radius: 2}
)

// chart draws each day's top-ups and debits as a pair of bars.
func chart(days []till.Day, currency money.Currency) fyne.CanvasObject {
	var highest money.Amount
	for _, day := range days {
		topUps, debits := day.Totals.Moved(currency)
		highest = max(highest, topUps, debits)
	}
	top := roundUp(highest)
	plot, dates := container.NewGridWithRows(1), container.NewGridWithRows(1)
	for _, day := range days {
		topUps, debits := day.Totals.Moved(currency)
		plot.Add(container.New(bars{float32(topUps) / float32(top), float32(debits) / float32(top)}, swatch(topUpPaint, 0), swatch(debitPaint, 0)))
		dates.Add(ui.Caption(day.Date.Format("2")).Centred())
	}
	period := fmt.Sprintf("%s to %s", days[0].Date.Format("2 January"), days[len(days)-1].Date.Format("2 January"))
	legend := ui.Row(ui.Grow(ui.Strong(period)),
		swatch(topUpPaint, 12), ui.Caption("Top-ups").Whole(), swatch(debitPaint, 12), ui.Caption("Debits").Whole())
	scale := ui.Caption(currency.Display(top))
	return ui.Surface(ui.Pad(ui.GapSmall, ui.Gap, ui.Tight(legend, ui.Spaced(0, scale, ui.Rule(), plot, ui.Rule()), dates)))
}

// roundUp is the next amount that starts with 1, 2 or 5 and goes on in zeros.
func roundUp(amount money.Amount) money.Amount {
	for power := money.Amount(100); ; power *= 10 {
		for _, digit := range []money.Amount{1, 2, 5} {
			if digit*power >= amount {
				return digit * power
			}
		}
	}
}

func swatch(paint ui.Paint, side float32) fyne.CanvasObject {
	return ui.NewBox(paint, ui.Sized(side, side, ui.Slot()))
}

// bars lays two objects side by side, each as tall as its share of the room.
type bars [2]float32

// MinSize implements [fyne.Layout].
func (bars) MinSize([]fyne.CanvasObject) fyne.Size { return fyne.NewSize(12, plotHeight) }

// Layout implements [fyne.Layout].
func (b bars) Layout(objects []fyne.CanvasObject, room fyne.Size) {
	const thinnest = 3
	width := min(room.Width/3, 18)
	for i, bar := range objects {
		height := max(b[i]*room.Height, thinnest)
		bar.Resize(fyne.NewSize(width, height))
		bar.Move(fyne.NewPos(room.Width/2-width-1+float32(i)*(width+2), room.Height-height))
		ui.SetVisible(bar, b[i] > 0)
	}
}
