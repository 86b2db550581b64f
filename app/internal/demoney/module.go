// Package demoney makes Demoney purses a product of the desk: their profile,
// their issuing and administration, and their place at the till.
package demoney

import (
	_ "embed"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/app/profile"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney"
	"samdesk/domain/demoney/sim"
)

var (
	//go:embed samples/canteen-purse.toml
	sampleProfile []byte
	//go:embed samples/purses.csv
	sampleList []byte

	samples = []app.Sample{{Name: "canteen-purse.toml", Data: sampleProfile}, {Name: "purses.csv", Data: sampleList}}
)

// sampleAID lets the Desk recognise the sample's cards before it is saved.
const sampleAID = "\xF0DEMONEY"

// Module is the Demoney card system.
func Module() app.Module {
	jobs := []app.Job{showJob()}
	for _, e := range []editor{limitsEditor(), bankEditor(), agentEditor(), changePINEditor(), unblockPINEditor(), rekeyEditor()} {
		jobs = append(jobs, e.job())
	}
	return app.Module{
		Name: "demoney", Jobs: append(jobs, installDataJob()), Twins: sim.Kinds(),
		Kinds:   []app.Kind{{Name: "demoney", Title: "Demoney purse", Load: load, Samples: samples}},
		Notices: notices, Recognise: recognise, Dependants: dependants, Rotations: rotations, Train: train,
	}
}

func showJob() app.Job {
	return app.Job{
		Command: "demoney show", Title: "Show a purse's settings", Screen: app.IssueScreen, Group: group,
		Summary: "Reads a card's limits, PIN tries and options. It needs no key.", Example: example("demoney show", ""),
		Steps: []app.Step{cardStep()},
		Do: func(r *app.Run) (app.Result, error) {
			_, purse, err := readPurse(r, 0)
			if err != nil {
				return app.Result{}, err
			}
			return describe(purse), nil
		},
	}
}

func describe(purse demoney.Details) app.Result {
	result := app.Result{
		Headline: fmt.Sprintf("Purse %s holds %s", purse.ID, purse.Currency.Display(purse.Balance)),
		Facts:    limitFacts(purse.Currency, purse.Limits),
	}
	agent := fmt.Sprintf("%X", purse.Agent)
	result.AddFact("Transactions made", strconv.Itoa(purse.Transactions))
	result.AddFact("PIN tries left", strconv.Itoa(purse.PINTries))
	result.AddFact("Bank account", map[bool]string{true: "set", false: "none"}[purse.BankCredit])
	switch {
	case agent == "":
		result.AddFact("Purchase agent", "none")
	case purse.NotifiesPurchases:
		result.AddFact("Purchase agent", agent)
	default:
		result.AddFact("Purchase agent", agent+", which is not on the card")
	}
	format := purse.Currency.Format
	result.JSON = app.JSON(struct {
		Purse           string          `json:"purse"`
		Variant         demoney.Variant `json:"variant"`
		Currency        string          `json:"currency"`
		Balance         string          `json:"balance"`
		MaxBalance      string          `json:"max_balance"`
		MaxDebit        string          `json:"max_debit"`
		MaxTransactions int             `json:"max_transactions"`
		Transactions    int             `json:"transactions"`
		PINTries        int             `json:"pin_tries"`
		Bank            bool            `json:"bank"`
		Agent           string          `json:"purchase_agent"`
	}{
		purse.ID.String(), purse.Variant, purse.Currency.Code, format(purse.Balance), format(purse.Limits.MaxBalance),
		format(purse.Limits.MaxDebit), purse.Limits.MaxTransactions, purse.Transactions, purse.PINTries, purse.BankCredit, agent,
	})
	return result
}

func installDataJob() app.Job {
	diversification := app.Field{
		Name: "diversification", Label: "Diversification data", Optional: true,
		Help: "For the stand-alone variant: 48 bytes in hex, which the card XORs with its bootstrap keys to get its initial keys.",
	}
	return app.Job{
		Command: "demoney install-data", Title: "Show Demoney's installation data", Screen: app.IssueScreen, Group: group, Roles: app.Issuers,
		Summary: "Gives the bytes with which a card's own loader installs the product's purse.",
		Example: "samdesk demoney install-data --profile canteen-purse.toml --diversification 00112233...",
		Steps:   []app.Step{{Title: "Product", Text: demoney.Terms, Fields: []app.Field{product.Field(product.Is[*purseProduct]), diversification}}},
		Do: func(r *app.Run) (app.Result, error) {
			p, _, err := product.OpenAs[*purseProduct](r, 0, "a Demoney purse")
			if err != nil {
				return app.Result{}, err
			}
			c := p.card
			installation := demoney.Installation{Variant: c.Variant, AID: c.AID, LogRecords: c.Platform.LogRecords, PINTries: c.PINTries}
			if c.Variant == demoney.StandAlone {
				var given profile.Hex
				if given.UnmarshalText([]byte(r.In[diversification.Name])) != nil || len(given) != len(installation.Diversification) {
					return app.Result{}, &app.FieldError{Field: diversification, Err: errors.New("the stand-alone variant needs 48 bytes in hex")}
				}
				copy(installation.Diversification[:], given)
			}
			data, err := installation.Encode()
			text := fmt.Sprintf("%X", data)
			return app.Result{Headline: "Installation data of " + p.name, Text: text, JSON: app.JSON(map[string]string{"data": text})}, err
		},
	}
}

func recognise(d *app.Desk, reader string, card apdu.Card) (*app.Sighting, error) {
	products, err := savedProducts(d)
	if err != nil {
		return nil, err
	}
	card = apdu.FollowUp(card, demoney.Dialect())
	var tried []string
	for _, p := range append(products, &purseProduct{card: demoney.Product{AID: []byte(sampleAID)}}) {
		if slices.Contains(tried, string(p.card.AID)) {
			continue
		}
		tried = append(tried, string(p.card.AID))
		status, err := demoney.Select(card, p.card.AID)
		if _, refused := apdu.StatusOf(err); refused || errors.Is(err, apdu.ErrMalformed) {
			continue
		}
		if err != nil {
			return nil, err
		}
		fitting := slices.DeleteFunc(products, func(other *purseProduct) bool {
			return !slices.Equal(other.card.AID, p.card.AID) || other.card.Variant != status.Variant ||
				(status.Personalised && other.card.Currency != status.Currency)
		})
		return sighting(card, reader, status, fitting)
	}
	return nil, nil
}

func sighting(card apdu.Card, reader string, status demoney.Status, fitting []*purseProduct) (*app.Sighting, error) {
	values := app.Values{"reader": reader}
	seen := &app.Sighting{Title: "Blank Demoney purse", Facts: []app.Fact{{Name: "Variant", Value: string(status.Variant)}}}
	if len(fitting) == 1 {
		values["profile"] = fitting[0].name
		seen.Facts = append(seen.Facts, app.Fact{Name: "Product", Value: fitting[0].name})
	}
	if !status.Personalised {
		seen.Actions = []app.Action{{Label: "Issue it", Command: "issue", Values: values}}
		return seen, nil
	}
	id, err := demoney.ReadID(card)
	seen.Title = "Demoney purse " + id.String()
	seen.Facts = append(seen.Facts, app.Fact{Name: "Balance", Value: status.Currency.Display(status.Balance)})
	seen.Actions = []app.Action{
		{Label: "Top up or debit", Screen: app.TillScreen, Values: values},
		{Label: "Show its settings", Command: "demoney show", Values: values},
		{Label: "Change its PIN", Command: "demoney change-pin", Values: values},
	}
	return seen, err
}
