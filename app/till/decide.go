package till

import (
	"errors"
	"fmt"

	"samdesk/app"
	"samdesk/app/report"
	"samdesk/domain/purse"
	"samdesk/storage"
)

const listedChoices = 30

func paymentField(help string, list func(*app.Desk) ([]Entry, error)) app.Field {
	return app.Field{
		Name: "payment", Label: "Payment", Help: help, Positional: true,
		Check: func(text string, _ app.Values) error {
			_, err := parseReference(text)
			return err
		},
		Choices: func(d *app.Desk, _ app.Values) ([]app.Choice, error) {
			entries, err := list(d)
			return app.ChoicesOf(entries, func(e Entry) app.Choice {
				return app.Choice{Value: e.Reference.String(), Label: clock(e.Time) + ": " + e.Title()}
			}), err
		},
	}
}

func chosenEntry(r *app.Run) (Entry, error) {
	reference, err := parseReference(r.In["payment"])
	if err != nil {
		return Entry{}, err
	}
	return view(r.Desk, func(tx *storage.Tx) (Entry, error) { return entryAt(tx, reference) })
}

func decideJob() app.Job {
	return app.Job{
		Command: "till decide", Title: "Decide a payment in doubt", Screen: app.TillScreen, Group: booksGroup, Roles: app.Administrators,
		Summary: "Settles a payment that its card can no longer prove, with your reason.",
		Example: `samdesk till decide 1A2B3C4D-17 --outcome done --reason "The holder's balance includes it"`,
		Steps: app.Ask("Decision",
			paymentField("Its reference, from `purse journal --state in-doubt`.", Doubts),
			app.Field{Name: "outcome", Label: "Outcome", Help: "What the books will say.", Kind: app.OneOf, Choices: app.Fixed(
				app.Choice{Value: string(Done), Label: "It reached the card"},
				app.Choice{Value: string(Failed), Label: "It did not reach the card"},
			)},
			app.Field{Name: "reason", Label: "Reason", Help: "Kept in the journal and in history."},
		),
		Plan: planDecision,
	}
}

func planDecision(r *app.Run) (*app.Plan, error) {
	e, err := chosenEntry(r)
	if err != nil {
		return nil, err
	}
	if e.State != InDoubt {
		return nil, fmt.Errorf("payment %s is not in doubt: it is %s", e.Reference, e.State)
	}
	verdict, words := purse.Verdict{Outcome: purse.Happened, Evidence: r.In["reason"]}, "done"
	if State(r.In["outcome"]) == Failed {
		verdict.Outcome, words = purse.NotHappened, "not done"
	}
	plan := &app.Plan{
		Summary: e.Title() + ", will be booked as " + words + ". No card is changed.", Facts: e.Facts(), Button: "Record the decision",
		Irreversible: []app.Irreversible{{What: "The decision is final, whatever the card shows later.", Implied: true}},
		Do: func() (app.Result, error) {
			decided, err := update(r.Desk, func(tx *storage.Tx) (Entry, error) {
				return settle(r.Desk, tx, e.Reference.Number, AnAdministrator, verdict)
			})
			if err != nil {
				return app.Result{}, err
			}
			if decided.Finding == nil || decided.Finding.Witness != AnAdministrator {
				return app.Result{}, errors.New("the payment has been settled meanwhile. " + decided.Outcome())
			}
			result := app.Result{Headline: e.Title() + ", is booked as " + words, Facts: decided.Facts(), JSON: app.JSON(decided.asJSON())}
			if consequence := decided.Consequence(); consequence != "" {
				result.AddFact("For the holder", consequence)
			}
			return result, nil
		},
	}
	if e.NeedsDecision() {
		plan.AddFact("The card showed", e.Finding.Evidence)
	} else {
		plan.Warnings = []string{"The card has not been asked yet. If it can still be presented at the till, let it settle this instead."}
	}
	hint, err := view(r.Desk, func(tx *storage.Tx) (purse.Verdict, error) { return askOtherDesks(tx, e) })
	if hint.Evidence != "" {
		plan.AddFact("Another desk's journal", hint.Evidence)
	}
	return plan, err
}

func pdfField(proposal string) app.Field {
	return app.Field{
		Name: "output", Label: "Save as", Help: "The PDF file to write.", Kind: app.OutputFile, Default: proposal, Extensions: []string{".pdf"},
	}
}

func receiptJob() app.Job {
	latest := func(d *app.Desk) ([]Entry, error) { return Latest(d, listedChoices) }
	return app.Job{
		Command: "till receipt", Title: "Save a receipt", Screen: app.TillScreen, Group: booksGroup, Roles: app.Agents,
		Summary: "Writes a payment's receipt as a PDF.",
		Example: "samdesk till receipt 1A2B3C4D-17 --output receipt.pdf",
		Steps:   app.Ask("Receipt", paymentField("Its reference, or just the number after the dash.", latest), pdfField("receipt.pdf")),
		Do: func(r *app.Run) (app.Result, error) {
			e, err := chosenEntry(r)
			if err == nil {
				err = r.WriteFile(r.In["output"], receipt(r.Desk, e).Write)
			}
			if err != nil {
				return app.Result{}, err
			}
			return app.Result{Headline: "Receipt saved as " + r.In["output"], Facts: e.Facts()}, nil
		},
	}
}

// receipt is a slip for the holder. It never calls a payment made unless it is done.
func receipt(d *app.Desk, e Entry) *report.PDF {
	title := map[State]string{Done: "Receipt", Failed: "Payment not made", InDoubt: "Payment in doubt"}[e.State]
	slip := report.NewPDF(d, report.Slip, title)
	slip.Heading(e.Kind())
	slip.Large(e.Currency.Display(e.Amount))
	facts := e.Facts()
	if n := len(e.Account); n > 0 {
		facts = append(facts, app.Fact{Name: "Bank account", Value: "****" + e.Account[max(n-4, n/2):]})
	}
	slip.Facts(facts...)
	if e.State == InDoubt {
		slip.Text("The card did not confirm this payment. Keep this slip, and present the card at this desk to have it settled.")
	}
	return slip
}
