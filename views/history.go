package views

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/history"
	"samdesk/assets"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

const historyPage = 100

// historyScreen reads one page at a time, the newest first. The table holds
// plain text, so nothing is decrypted as it scrolls.
type historyScreen struct {
	*browser[app.Entry]
	visit   *ui.Bridge
	loading ui.Latest
	filter  app.Values
	// afters has, for each page so far, the entry after which it starts.
	afters []uint64

	card         *ui.Entry
	newer, older *ui.Button
	position     *ui.Text
}

func newHistoryScreen(c *screen.Context) screen.Panel {
	h := &historyScreen{filter: app.Values{}, afters: []uint64{0}, position: ui.Caption("")}
	h.browser = (&browser[app.Entry]{
		Context: c, titles: []string{"When", "What", "Outcome", "Operator"}, narrow: 2,
		id: func(e app.Entry) string { return strconv.FormatUint(e.Seq, 10) },
		row: func(e app.Entry) []ui.Cell {
			return []ui.Cell{{Text: moment(e.Time)}, {Text: e.Summary}, outcome(e), {Text: e.Operator}}
		},
		details: h.describe,
		empty:   ui.Empty(assets.Search, "Nothing matches", "Widen the filter. A card is found by its whole name, as its entries show it."),
	}).build()
	h.newer = ui.NewChip("Newer", assets.Back, func() { h.turn(h.afters[:len(h.afters)-1]) })
	h.older = ui.NewChip("Older", assets.Next, func() { h.turn(append(h.afters, h.records[len(h.records)-1].Seq)) })
	entries := ui.Spaced(ui.GapSmall, h.filters(), ui.Grow(h.content), ui.Row(ui.Grow(h.position), h.newer, h.older))
	tabs := []screen.Tab{{Title: "Entries", Panel: screen.Panel{Content: entries, Shown: func(visit *ui.Bridge) {
		h.visit = visit
		h.turn(h.afters)
	}}}}
	if jobs := c.Jobs(app.HistoryScreen); len(jobs) > 1 {
		tabs = append(tabs, c.JobsTab("Tasks", jobs))
	}
	export := ui.NewButton("Export as CSV", assets.Export, func() { c.Open(app.Action{Command: "history csv", Values: maps.Clone(h.filter)}) })
	return screen.Tabbed(ui.Header("History", "Everything that was done at this desk. Nothing in it can be changed.", export), tabs...)
}

func outcome(e app.Entry) ui.Cell {
	return stateCell(e.Outcome, map[string]ui.Tone{app.Done: ui.Success, app.Failed: ui.Failure, app.InDoubt: ui.Warning})
}

func (h *historyScreen) filters() fyne.CanvasObject {
	choose := func(set func(string), choices ...app.Choice) fyne.CanvasObject {
		labels := make([]string, len(choices))
		for i, choice := range choices {
			labels[i] = choice.Label
		}
		list := ui.NewSelect(labels, func(label string) { set(choices[slices.Index(labels, label)].Value) })
		list.Selected = labels[0]
		return ui.Sized(142, 0, list)
	}
	setter := func(name string) func(string) {
		return func(value string) {
			h.filter[name] = strings.TrimSpace(value)
			h.turn([]uint64{0})
		}
	}
	since := func(days string) {
		from := ""
		if n, err := strconv.Atoi(days); err == nil {
			from = h.Desk.Now().AddDate(0, 0, 1-n).Format(time.DateOnly)
		}
		setter("from")(from)
	}
	operator := ui.NewEntry("Operator")
	h.card = ui.NewEntry("Card or SAM")
	h.card.OnChanged, operator.OnChanged = setter("card"), setter("operator")
	return ui.Row(
		choose(setter("kind"), append([]app.Choice{{Label: "All kinds"}}, history.Kinds()...)...),
		choose(setter("outcome"), append([]app.Choice{{Label: "All outcomes"}}, history.Outcomes()...)...),
		choose(since, app.Choice{Label: "All days"}, app.Choice{Value: "1", Label: "Today"},
			app.Choice{Value: "7", Label: "Last 7 days"}, app.Choice{Value: "30", Label: "Last 30 days"}),
		ui.Grow(h.card), ui.Sized(120, 0, operator),
	)
}

func (h *historyScreen) turn(afters []uint64) {
	query := history.Filter(h.filter)
	query.Newest, query.After = true, afters[len(afters)-1]
	// One entry more than a page shows whether there is another.
	load := func(context.Context) ([]app.Entry, error) { return history.Page(h.Desk, query, historyPage+1) }
	ui.Load(h.loading.Next(h.visit), load, func(entries []app.Entry, err error) {
		if !slices.Equal(afters, h.afters) {
			h.table.SetRows(nil)
		}
		h.afters = afters
		ui.SetEnabled(h.newer, len(afters) > 1)
		ui.SetEnabled(h.older, len(entries) > historyPage)
		h.show(entries[:min(len(entries), historyPage)], err)
		h.position.SetText("")
		if before := (len(afters) - 1) * historyPage; len(entries) > 0 {
			h.position.SetText(fmt.Sprintf("Entries %d to %d, the newest first", before+1, before+len(h.records)))
		}
	})
}

func (h *historyScreen) describe(e app.Entry) (string, fyne.CanvasObject) {
	facts := []ui.Fact{{Name: "When", Value: e.Time.Local().Format(time.DateTime) + ", by " + e.Operator}}
	var sameCard fyne.CanvasObject
	if e.Card != "" {
		facts = append(facts, ui.Fact{Name: "Card", Value: e.Card})
		sameCard = ui.Row(ui.NewChip("This card's history", assets.Search, func() { h.card.Put(e.Card) }))
	}
	facts = append(append(facts, screen.Facts(e.Details)...), ui.Fact{Name: "Kind, as exported", Value: e.Kind})
	return fmt.Sprintf("Entry %d", e.Seq), ui.Column(stateBadge(outcome(e)), ui.Body(e.Summary), sameCard, ui.StackedFacts(facts...))
}
