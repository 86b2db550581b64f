package till

import (
	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/till"
	"samdesk/domain/purse"
	"samdesk/views/internal/screen"
	"samdesk/views/internal/ui"
)

const (
	stepWidth = 400
	// shownLog is how much of the card's log fits beside the payment.
	shownLog = 4
)

// showCard asks for a payment. Draft is one that was refused or cancelled.
func (k *counter) showCard(card till.Card, draft *till.Payment) {
	if card.Refusal != "" {
		k.showStep(card, ui.Banner(ui.Failure, "This card takes no payments", app.Sentence(card.Refusal)))
		return
	}
	form := newForm(k, card, draft)
	k.showStep(card, form.content)
	// After a wrong PIN the holder types again, and that must not land in the amount.
	if draft == nil || draft.PIN == "" || !ui.Focus(form.pinField.Container) {
		ui.Focus(form.amount)
	}
}

// showStep sets a step of the payment beside the card's balance and log.
func (k *counter) showStep(card till.Card, step fyne.CanvasObject) {
	page := ui.Spaced(ui.GapSmall)
	for _, doubt := range card.Doubts {
		page.Add(ui.Banner(ui.Warning, "", doubt.Outcome(), k.Actions([]app.Action{doubt.Decide()})))
	}
	k.step = ui.Slot(step)
	page.Add(ui.TopRow(ui.Grow(ui.Column(balance(card), k.log(card))), ui.Sized(stepWidth, 0, k.step)))
	ui.Fill(k.body, page)
}

func balance(card till.Card) fyne.CanvasObject {
	ceiling := func(label string, c till.Ceiling) fyne.CanvasObject {
		return ui.Grow(ui.Tight(ui.Caption(label), ui.Strong(card.Currency.Display(c.Amount))))
	}
	return ui.Panel("",
		ui.Tight(ui.Muted("Purse "+card.ID).Shortened(), ui.Figure(card.Currency.Display(card.Balance))),
		ui.Row(ceiling("Top up at most", card.MayCredit), ceiling("Debit at most", card.MayDebit)),
	)
}

func (k *counter) log(card till.Card) fyne.CanvasObject {
	if len(card.Log) == 0 {
		return nil
	}
	lines := ui.Spaced(ui.GapTight * 2)
	for _, entry := range card.Log[:min(len(card.Log), shownLog)] {
		kind, amount, at := "Top-up", "+"+card.Currency.Format(entry.Amount), ""
		if entry.Type == purse.Debit {
			kind, amount = "Debit", "-"+card.Currency.Format(entry.Amount)
		}
		if !entry.Time.IsZero() {
			at = when(k.Desk, entry.Time)
		}
		lines.Add(ui.Row(ui.Sized(56, 0, ui.Body(kind).Whole()), ui.Grow(ui.Muted(at).Shortened()), ui.Strong(amount).Whole()))
	}
	var more fyne.CanvasObject
	if len(card.Log) > shownLog {
		more = ui.NewChip("Show more", "", func() { ui.Tell("The card's own log", screen.Table(card.LogTable())) }).As(ui.Quiet)
	}
	return ui.Panel("", ui.Spaced(ui.GapSmall, ui.Row(ui.Grow(ui.Caption("The card's own log")), more), lines))
}
