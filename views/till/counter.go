package till

import (
	"cmp"
	"context"
	"slices"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/app/till"
	"samdesk/assets"
	"samdesk/domain/purse"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

// counter follows the card in the reader, and shows the step that it is at.
type counter struct {
	*screen.Context
	visit   *ui.Bridge
	content fyne.CanvasObject
	// news is what became of the last payment. It outlasts that card's stay.
	bar, news, body *fyne.Container
	// step is the part of body beside the balance, while a card is shown.
	step *fyne.Container

	setup
	loading ui.Latest
	found   []readers.Reader
	trouble error
	// watching says that found is known, and drawn that body shows the cards at.
	watching, drawn bool
	at              stay
	// busy defers the readers' changes until the work in hand has ended.
	busy bool

	// mode is the kind of payment, which stays from card to card.
	mode till.Payment
	// pending is a checked payment that waits to be confirmed.
	pending *till.Payment
}

// stay is which card and which SAM are in the till's slots. Empty is none.
type stay struct{ card, sam insertion }

type insertion struct {
	reader string
	number uint32
}

func newCounter(c *screen.Context) *counter {
	k := &counter{
		Context: c, bar: ui.Slot(), news: ui.Spaced(ui.GapSmall), body: ui.Slot(),
		mode: till.Payment{Type: purse.Credit, Source: purse.Cash},
	}
	k.content = ui.Scroll(ui.Column(k.bar, k.news, k.body))
	return k
}

func (k *counter) shown(visit *ui.Bridge) {
	k.visit, k.watching, k.drawn = visit, false, false
	ui.Fill(k.body)
	k.loadSetup(func() {
		k.WatchReaders(visit, func(found []readers.Reader, err error) {
			listed := k.watching && slices.Equal(names(found), names(k.found))
			k.found, k.trouble, k.watching = found, err, true
			if !listed {
				k.drawBar()
			}
			k.follow()
		})
	})
}

func (k *counter) unsaved() string {
	if k.pending == nil || k.visit.Context().Err() != nil {
		return ""
	}
	return "A payment has not been confirmed, and will not be made."
}

func (k *counter) in(name string) insertion {
	i := slices.IndexFunc(k.found, func(r readers.Reader) bool { return r.Name == name && r.State == readers.Present })
	if i < 0 {
		return insertion{}
	}
	return insertion{name, k.found[i].Insertion}
}

// restart shows the step anew, whether or not the cards have changed.
func (k *counter) restart() {
	k.drawn = false
	k.follow()
}

// follow takes the step that the readers' state calls for.
func (k *counter) follow() {
	if k.busy || !k.watching || k.visit.Context().Err() != nil {
		return
	}
	now := stay{k.in(k.reader), k.in(k.sam)}
	if k.drawn && now == k.at && now.card != (insertion{}) {
		return
	}
	arrived := now.card != k.at.card && now.card != insertion{}
	if now.sam != k.at.sam {
		k.samPIN = ""
	}
	k.at, k.drawn, k.step = now, true, nil
	if arrived {
		ui.Fill(k.news)
	}
	if k.pending != nil {
		ui.Fill(k.news, ui.Banner(ui.Warning, "Nothing was paid", "The payment was not confirmed."+cashAdvice(*k.pending)))
		k.pending = nil
	}
	switch {
	case len(k.products) == 0:
		ui.Fill(k.body, k.noProduct())
	case now.card == insertion{}:
		k.showWaiting()
	case arrived && len(k.products) > 1:
		k.recognise()
	default:
		k.read()
	}
}

func cashAdvice(p till.Payment) string {
	if p.Source == purse.Cash {
		return " If you have taken the cash, hand it back or start again."
	}
	return ""
}

func (k *counter) showWaiting() {
	lead := ui.Lead(ui.Info, assets.Reader, "Present a card", "Then type the amount and press Enter.")
	i := slices.IndexFunc(k.found, func(r readers.Reader) bool { return r.Name == k.reader })
	switch {
	case k.trouble != nil:
		e := app.Explain(k.trouble)
		lead = ui.Lead(ui.Warning, assets.Reader, e.What, e.Advice)
	case len(k.found) == 0:
		lead = ui.Lead(ui.Neutral, assets.Reader, "Plug in a card reader", "It will appear at the bottom of the window.")
	case i < 0:
		lead = ui.Lead(ui.Info, assets.Reader, "Choose the card reader", "Pick it above. Settings can assign it once and for all.")
	case k.found[i].State != readers.Empty:
		lead = ui.Lead(ui.Warning, assets.Card, "The reader says: "+screen.Holding(k.found[i]), "Take the card out, and present it again.")
	}
	doubts := ui.Slot()
	ui.Fill(k.body, ui.Column(ui.Panel("", lead, k.CardHelp(k.reader)), doubts, k.notice()))
	ui.Load(k.visit, func(context.Context) ([]till.Entry, error) { return till.Doubts(k.Desk) }, func(entries []till.Entry, err error) {
		ui.Fill(doubts, ui.Column(k.Problem(err), k.doubtList(entries)))
	})
}

// doubtList says which cards the till is waiting to see again.
func (k *counter) doubtList(entries []till.Entry) fyne.CanvasObject {
	const mostShown = 3
	if len(entries) == 0 {
		return nil
	}
	var lines []string
	for _, e := range entries[max(len(entries)-mostShown, 0):] {
		next := "Present that card to settle it."
		if e.NeedsDecision() {
			next = "An administrator must decide it."
		}
		lines = append(lines, e.Title()+", at "+when(k.Desk, e.Time)+". "+next)
	}
	return ui.Panel(app.Count(len(entries), "payment")+" in doubt", ui.Bullets(lines...))
}

// recognise turns to the product that the card belongs to, if its system can tell.
func (k *counter) recognise() {
	var seen *app.Sighting
	reader := k.reader
	k.wait("Reading the card…")
	k.busy = true
	k.Work(func(ctx context.Context) (err error) {
		seen, err = k.Desk.Recognise(ctx, reader)
		return err
	}, func(err error) {
		k.busy = false
		if err == nil {
			for _, action := range seen.Actions {
				if name := action.Values["profile"]; action.Screen == app.TillScreen && slices.Contains(k.products, name) {
					k.product = name
				}
			}
		}
		k.loadSetup(k.restart)
	})
}

func (k *counter) wait(text string) {
	ui.Fill(cmp.Or(k.step, k.body), ui.Panel("", ui.Lead(ui.Neutral, assets.Card, text, "Leave the card in the reader.")))
	ui.Focus(ui.Nowhere)
}

func (k *counter) read() {
	if missing := k.missing(); missing != nil {
		ui.Fill(k.body, missing)
		ui.Focus(k.body)
		return
	}
	var card till.Card
	t := k.ready()
	k.work("Reading the card…", t.Terms().Assumes, consent{}, func(r *app.Run) (err error) {
		card, err = t.Read(r)
		return err
	}, func(_ consent, err error) {
		k.tellSettled(card)
		if err != nil {
			k.distrustPIN(err)
			k.showTrouble(err)
			return
		}
		k.provenPIN = true
		k.showCard(card, nil)
	})
}

func (k *counter) showTrouble(err error) {
	k.step = nil
	again := ui.NewButton("Read the card again", assets.Refresh, k.restart).As(ui.Primary)
	ui.Fill(k.body, ui.Column(k.Problem(err), ui.Flow(again), k.CardHelp(k.reader)))
	ui.Focus(again)
}

func (k *counter) tellSettled(card till.Card) {
	var banners []fyne.CanvasObject
	for _, e := range card.Settled {
		if e.State == till.Done {
			banners = append(banners, ui.Banner(ui.Success, "Settled: the payment was made", e.Outcome(), k.Actions([]app.Action{e.Receipt()})))
		} else {
			banners = append(banners, ui.Banner(ui.Warning, "Settled: the payment was not made", e.Outcome()))
		}
	}
	if len(banners) > 0 {
		ui.Fill(k.news, banners...)
	}
}
