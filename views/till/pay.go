package till

import (
	"errors"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/readers"
	"samdesk/app/till"
	"samdesk/assets"
	"samdesk/domain/apdu"
	"samdesk/domain/purse"
	"samdesk/domain/twin"
	"samdesk/views/internal/ui"
)

// check asks the card, and lets it go before the agent is asked anything.
func (k *counter) check(card till.Card, asked till.Payment) {
	var checked till.Payment
	var read till.Card
	t := k.ready()
	ui.Fill(k.news)
	k.work("Asking the card…", t.Assumes(asked), consent{}, func(r *app.Run) (err error) {
		checked, read, err = t.Check(r, asked)
		return err
	}, func(given consent, err error) {
		if read.ID != "" {
			card = read
		}
		if left, wrong := apdu.TriesLeft(err); wrong && card.NeedsPIN(asked) {
			card.PINTries = &left
		} else if wrong && k.samPIN != "" {
			k.samPIN, k.drawn = "", false
		}
		if err != nil {
			ui.Fill(k.news, k.refusal(err))
			k.showCard(card, &asked)
			return
		}
		ui.Fill(k.news)
		k.tellSettled(card)
		k.showConfirmation(t, card, checked, given)
	})
}

// refusal is a problem in few lines, so that the form stays in view below it.
func (k *counter) refusal(err error) fyne.CanvasObject {
	e := app.Explain(err)
	detail := strings.TrimSpace(e.Cause + " " + e.Card.String() + " " + e.Advice)
	if e.Status != "" {
		detail += " Status word " + e.Status + "."
	}
	return ui.Banner(ui.Failure, e.What, detail)
}

func (k *counter) showConfirmation(t *till.Till, card till.Card, payment till.Payment, given consent) {
	k.pending = &payment
	confirm := func() { k.pay(t, payment, given) }
	cancel := func() {
		k.pending = nil
		k.showCard(card, &payment)
	}
	title, label := "Confirm the "+strings.ToLower(till.Kind(payment.Type, payment.Source)), "Confirm"
	if payment.Source == purse.Cash {
		title, label = "Take the cash, then confirm", "I have the cash"
	}
	yes := ui.NewButton(label, assets.Check, confirm).As(ui.Primary)
	k.showStep(card, ui.WithKeys(ui.Keys{Enter: confirm, Escape: cancel}, ui.NewBox(ui.Picked.Paint, ui.Pad(ui.GapLarge, ui.GapLarge, ui.Column(
		ui.Tight(ui.Heading(title), ui.Figure(card.Currency.Display(payment.Amount))),
		ui.Body(card.Proposal(payment)),
		ui.Beside(ui.GapSmall, ui.Grow(yes), ui.NewButton("Cancel", "", cancel)),
		ui.Caption("Enter confirms, Escape cancels. Leave the card in the reader."),
		k.drill(t, payment, given),
	)))))
	ui.Focus(yes)
}

// drill lets a trainee lose a payment's answer. A real desk has no such button.
func (k *counter) drill(t *till.Till, payment till.Payment, given consent) fyne.CanvasObject {
	hub, virtual := k.Desk.Readers.(*readers.Virtual)
	if !k.Desk.Training || !virtual {
		return nil
	}
	given.listen = func(event app.Event) {
		if event.Kind == app.Counted {
			hub.PullAt(t.Reader, twin.Pull{Command: 1, After: true})
		}
	}
	return ui.Flow(ui.NewChip("Practise: confirm, and pull the card out", assets.Training, func() { k.pay(t, payment, given) }))
}

func (k *counter) pay(t *till.Till, payment till.Payment, given consent) {
	if k.pending == nil {
		return
	}
	k.pending = nil
	var entry *till.Entry
	k.work("Paying…", nil, given, func(r *app.Run) (err error) {
		entry, _, err = t.Pay(r, payment)
		return err
	}, func(_ consent, err error) {
		switch {
		case err == nil:
			detail := "Purse " + entry.Purse + " now holds " + entry.Currency.Display(entry.Balance) + "."
			title := entry.Kind() + " of " + entry.Currency.Display(entry.Amount) + " is done"
			ui.Fill(k.news, ui.Banner(ui.Success, title, detail, k.Actions([]app.Action{entry.Receipt()})))
			k.drawn = false
		case errors.Is(err, app.ErrInDoubt):
			// The card is not read again unasked: the agent must see this first.
			ui.Fill(k.news, ui.Banner(ui.Warning, "In doubt: "+entry.Title(),
				"The card did not confirm it. Present the card again to settle it. "+entry.Consequence(), k.Actions([]app.Action{entry.Receipt()})))
			k.showTrouble(nil)
		default:
			ui.Fill(k.news, k.refusal(err))
			k.showTrouble(nil)
		}
	})
}
