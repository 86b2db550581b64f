package till

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/till"
	"samdesk/assets"
	"samdesk/domain/money"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

const (
	chartDays    = 14
	shownEntries = 100
)

// books is all that the Today tab shows.
type books struct {
	days           []till.Day
	latest, doubts []till.Entry
	shift          *till.Shift
}

func loadBooks(d *app.Desk) (b books, err error) {
	var errs [4]error
	b.days, errs[0] = till.Days(d, d.Now(), chartDays)
	b.latest, errs[1] = till.Latest(d, shownEntries)
	b.doubts, errs[2] = till.Doubts(d)
	b.shift, errs[3] = till.CurrentShift(d)
	return b, errors.Join(errs[:]...)
}

// currencies lists those in use, starting with the last payment's.
func (b books) currencies() []money.Currency {
	all := []money.Currency{b.latest[0].Currency}
	for _, day := range b.days {
		for _, total := range day.Totals {
			if !slices.Contains(all, total.Currency) {
				all = append(all, total.Currency)
			}
		}
	}
	return all
}

func newToday(c *screen.Context) screen.Panel {
	page := ui.Slot()
	return screen.Panel{Content: page, Shown: func(visit *ui.Bridge) {
		ui.Load(visit, func(context.Context) (books, error) { return loadBooks(c.Desk) }, func(b books, err error) {
			switch {
			case err != nil:
				ui.Fill(page, ui.Scroll(c.Problem(err)))
			case len(b.latest) == 0:
				ui.Fill(page, ui.Empty(assets.Chart, "No payments yet", "Present a card at the counter. Its payments appear here, with each day's totals."))
			default:
				ui.Fill(page, ui.Column(b.summary(), ui.Grow(b.journal(c))))
			}
		})
	}}
}

// summary is the figures and the chart, in one currency at a time.
func (b books) summary() fyne.CanvasObject {
	currencies, place := b.currencies(), ui.Slot()
	var codes []string
	for _, currency := range currencies {
		codes = append(codes, currency.Code)
	}
	var choice fyne.CanvasObject
	show := func(i int) {
		ui.Fill(place, ui.Column(b.figures(currencies[i]), chart(b.days, currencies[i])))
	}
	if len(codes) > 1 {
		choice = ui.Segments(codes, 0, show)
	}
	show(0)
	return ui.Spaced(ui.GapSmall, choice, place)
}

func (b books) figures(currency money.Currency) fyne.CanvasObject {
	figure := func(label, value string) fyne.CanvasObject {
		text := ui.NewText(value, ui.Style{Size: 18, Bold: true}).Shortened()
		return ui.Grow(ui.Surface(ui.Pad(ui.GapSmall, ui.Gap, ui.Tight(ui.Caption(label).Shortened(), text))))
	}
	topUps, debits := b.days[len(b.days)-1].Totals.Moved(currency)
	drawer := "No shift"
	if b.shift != nil {
		drawer = currency.Display(b.shift.Expected(currency))
	}
	return ui.Beside(ui.GapSmall,
		figure("Top-ups today", currency.Display(topUps)), figure("Debits today", currency.Display(debits)),
		figure("Cash in your drawer", drawer), figure("Payments in doubt", strconv.Itoa(len(b.doubts))),
	)
}

// journal lists the latest payments. Enter on one saves its receipt.
func (b books) journal(c *screen.Context) fyne.CanvasObject {
	table := ui.NewTable("Time", "Purse", "Payment", "Amount", "State", "Agent")
	tones := map[till.State]ui.Tone{till.Done: ui.Success, till.Failed: ui.Failure, till.InDoubt: ui.Warning}
	rows := make([][]ui.Cell, len(b.latest))
	for i, e := range b.latest {
		rows[i] = ui.Cells(when(c.Desk, e.Time), e.Purse, e.Kind(), e.Currency.Display(e.Amount), e.State.Label(), e.Agent)
		rows[i][4].Tone = tones[e.State]
	}
	table.SetRows(rows)
	footer := ui.Slot()
	table.OnActivated = func(row int) { c.Open(b.latest[row].Receipt()) }
	table.OnSelected = func(row int) {
		e := b.latest[row]
		note, actions := "Reference "+e.Reference.String()+".", []app.Action{e.Receipt()}
		if e.Finding != nil {
			note += " " + e.Finding.Evidence
		}
		if e.State == till.InDoubt {
			actions = append(actions, e.Decide())
		}
		buttons := ui.Row(c.Actions(actions).Objects...)
		ui.Fill(footer, ui.Row(ui.Grow(ui.Caption(note)), buttons))
	}
	table.Select(0)
	return ui.Spaced(ui.GapSmall, ui.Grow(table), footer)
}
