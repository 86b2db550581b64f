package till

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"fyne.io/fyne/v2"

	"samdesk/app"
	"samdesk/app/till"
	"samdesk/assets"
	"samdesk/domain/money"
	"samdesk/domain/purse"
	"samdesk/views/internal/ui"
)

// form asks for a payment's kind, amount and any PIN.
type form struct {
	*counter
	card  till.Card
	modes []till.Payment

	content               fyne.CanvasObject
	kinds, quick          *fyne.Container
	amount, pin           *ui.Entry
	amountField, pinField *ui.Field
	next                  *ui.Button
}

func newForm(k *counter, card till.Card, draft *till.Payment) *form {
	f := &form{counter: k, card: card, kinds: ui.Slot(), quick: ui.Slot(), amount: ui.NewEntry(card.Currency.Format(0)), pin: ui.NewSecret()}
	for _, source := range []purse.Source{purse.Cash, purse.Bank} {
		if card.Offers(source) {
			f.modes = append(f.modes, till.Payment{Type: purse.Credit, Source: source})
		}
	}
	f.modes = append(f.modes, till.Payment{Type: purse.Debit})
	tries := ""
	if card.PINTries != nil {
		tries = fmt.Sprintf(" (tries left: %d)", *card.PINTries)
	}
	f.pin.ActionItem = ui.Slot() // The agent gets no button to reveal the holder's PIN.
	f.amountField = ui.NewField("Amount in "+card.Currency.Code, "", f.amount)
	f.pinField = ui.NewField("Holder's PIN"+tries, "", f.pin)
	f.next = ui.NewButton("", assets.Next, f.submit).As(ui.Primary)
	if draft != nil && slices.Contains(f.modes, till.Payment{Type: draft.Type, Source: draft.Source}) {
		f.amount.Put(card.Currency.Format(draft.Amount))
	}
	f.amount.OnChanged, f.amount.OnKey = func(string) { f.validate() }, f.steer
	f.content = ui.WithKeys(ui.Keys{Enter: f.submit, Escape: func() { f.amount.Put("") }}, ui.Panel("",
		f.kinds, f.amountField.Container, f.quick, f.pinField.Container, f.next, f.extras(),
		ui.Caption("Up and Down change the kind of payment."),
	))
	// A debit stays a debit from card to card, but a bank top-up is never presumed.
	if draft == nil && k.mode.Source == purse.Bank {
		k.mode.Source = purse.Cash
	}
	f.choose(max(slices.Index(f.modes, k.mode), 0))
	return f
}

func (f *form) steer(event *fyne.KeyEvent) bool {
	step, ok := map[fyne.KeyName]int{fyne.KeyUp: len(f.modes) - 1, fyne.KeyDown: 1}[event.Name]
	if ok {
		f.choose((slices.Index(f.modes, f.mode) + step) % len(f.modes))
	}
	return ok
}

func (f *form) choose(picked int) {
	f.mode = f.modes[picked]
	labels := make([]string, len(f.modes))
	for i, mode := range f.modes {
		labels[i] = till.Kind(mode.Type, mode.Source)
	}
	ui.Fill(f.kinds, ui.Segments(labels, picked, f.choose))
	ui.Fill(f.quick, f.quickAmounts())
	ui.SetVisible(f.pinField.Container, f.card.NeedsPIN(f.mode))
	f.validate()
	ui.Focus(f.amount)
}

func (f *form) quickAmounts() fyne.CanvasObject {
	wholes := []int{5, 10, 20, 50, 100}
	if f.mode.Type == purse.Debit {
		wholes = []int{1, 2, 3, 5, 10}
	}
	row := ui.Beside(ui.GapSmall)
	for _, whole := range wholes {
		if f.card.Currency.Decimals == 0 {
			whole *= 100
		}
		payment := f.mode
		payment.Amount = money.Amount(whole) * money.Amount(math.Pow10(f.card.Currency.Decimals))
		button := ui.NewButton(strconv.Itoa(whole), "", func() {
			f.amount.Put(f.card.Currency.Format(payment.Amount))
			f.submit()
		})
		_, err := f.card.Allow(payment)
		ui.SetEnabled(button, err == nil)
		row.Add(ui.Grow(button))
	}
	return row
}

// extras are the payments whose amount the agent does not choose.
func (f *form) extras() fyne.CanvasObject {
	line := ui.Flow()
	offer := func(source purse.Source, label string) {
		if payment, err := f.card.Allow(till.Payment{Type: purse.Credit, Source: source}); err == nil {
			line.Add(ui.NewChip(label+f.card.Currency.Display(payment.Amount), "", func() { f.check(f.card, payment) }))
		}
	}
	offer(purse.AutoLoad, "Auto top-up of ")
	offer(purse.Revocation, "Revoke the debit of ")
	return line
}

func (f *form) payment() (till.Payment, error) {
	payment := f.mode
	var err error
	if payment.Amount, err = f.card.Currency.Parse(f.amount.Text); err != nil {
		return payment, err
	}
	return f.card.Allow(payment)
}

// validate judges the amount as it is typed, but not what is only its beginning.
func (f *form) validate() {
	payment, err := f.payment()
	label, problem := till.Kind(f.mode.Type, f.mode.Source), ""
	if err == nil {
		label += " of " + f.card.Currency.Display(payment.Amount)
	} else if strings.Trim(f.amount.Text, "0., ") != "" {
		problem = app.Sentence(err.Error())
	}
	f.next.Set(label, assets.Next)
	f.amountField.SetProblem(problem)
}

func (f *form) submit() {
	payment, err := f.payment()
	if err != nil {
		f.amountField.SetProblem(app.Sentence(err.Error()))
		ui.Focus(f.amount)
		return
	}
	if f.card.NeedsPIN(payment) {
		if payment.PIN = f.pin.Text; payment.PIN == "" {
			ui.Focus(f.pin)
			return
		}
	}
	f.check(f.card, payment)
}
