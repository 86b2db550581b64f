package wdcmc

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"samdesk/app"
	"samdesk/app/product"
	"samdesk/domain/apdu"
	"samdesk/domain/wdcmc"
)

func infoJob() app.Job {
	pin2 := pinField("pin2", "PIN 2", "With it the SAM also shows its terminal and its diversification algorithms.")
	pin2.Optional = true
	return app.Job{
		Command: "wdcmc info", Title: "Show a SAM's details", Screen: app.SAMsScreen, Group: samGroup,
		Summary: "Reads a WD-CMC SAM's type, state and usage counter.",
		Example: `samdesk wdcmc info --sam "SAM slot"`,
		Steps:   app.Ask("SAM", samReader("Holds the SAM."), pin2, expectedSAM()),
		Do: func(r *app.Run) (done app.Result, err error) {
			err = holdSAM(r, samField, func(sam *held) error {
				if err := sam.is(r.In[serialField]); err != nil {
					return err
				}
				done, err = describeSAM(r, sam)
				return unchanged(err)
			})
			return done, err
		},
	}
}

// samInfo is what a SAM says of itself.
type samInfo struct {
	Serial     string  `json:"serial,omitempty"`
	Type       string  `json:"type,omitempty"`
	Family     string  `json:"family,omitempty"`
	State      string  `json:"state"`
	Left       *uint32 `json:"transactions_left,omitempty"`
	Terminal   string  `json:"terminal,omitempty"`
	Algorithms []int   `json:"algorithms,omitempty"`
	// Desk is this desk's own terminal, to which its SAMs must be bound.
	Desk string `json:"desk"`
}

func describeSAM(r *app.Run, sam *held) (app.Result, error) {
	shown := samInfo{State: "blank", Desk: terminalName(r.Vault.DeskID())}
	done := app.Result{Headline: "Blank " + system + " SAM"}
	if !sam.blank() {
		shown.Serial, shown.Type, shown.Family = sam.label.Serial.String(), role(sam.label.Type), sam.label.Family.String()
		shown.State, done.Headline = "unfinished", sam.name()
	}
	if sam.label.Stage == wdcmc.Finished {
		if err := askSAM(r, sam, &shown); err != nil {
			return app.Result{}, err
		}
	}
	done.AddFact("The SAM says", shown.State)
	var known []app.Fact
	if sam.known {
		known = sam.rec.Facts()
	}
	addKnown := func(names ...string) { done.Facts = append(done.Facts, factsNamed(slices.Clone(known), names...)...) }
	addKnown("Transactions left", string(wdcmc.PIN1), string(wdcmc.PIN2), "Unfinished", "Replaced by")
	if shown.Terminal == "" {
		addKnown("Terminal")
	} else {
		done.AddFact("Terminal", shown.Terminal)
	}
	done.AddFact("This desk's terminal", shown.Desk)
	done.Facts = append(done.Facts, sam.rec.limitFacts()...)
	addKnown("Holder", "State", "Keys", "Key family")
	if len(shown.Algorithms) == len(wdcmc.Sets()) {
		done.AddFact("Diversification", fmt.Sprintf("algorithm %d in set A, %d in set B", shown.Algorithms[0], shown.Algorithms[1]))
	}
	done.JSON = app.JSON(shown)
	return done, nil
}

func askSAM(r *app.Run, sam *held, shown *samInfo) error {
	info, err := sam.GetCardInfo()
	if errors.Is(err, apdu.WrongState) {
		shown.State = "blocked"
		return sam.noteCounter(r.Desk, new(uint32(0)))
	}
	if err == nil && r.In["pin2"] != "" && info.Type != wdcmc.MasterSAM {
		if err = sam.VerifyPIN(wdcmc.PIN2, pinOf(r.In, "pin2")); err == nil {
			info, err = sam.GetCardInfo()
		}
	}
	if err != nil {
		return err
	}
	if shown.State, shown.Left = "in use", info.Counter; info.TRP != nil {
		shown.Terminal = terminalName(*info.TRP)
	}
	for _, d := range info.Diversifications {
		shown.Algorithms = append(shown.Algorithms, int(d.Algorithm))
	}
	return sam.noteCounter(r.Desk, info.Counter)
}

// noteCounter records the usage counter. A SAM that was made at another desk
// enters the fleet here, with its present counter as its start.
func (h *held) noteCounter(d *app.Desk, left *uint32) error {
	return h.save(d, app.Entry{}, func(rec *record) {
		if left != nil {
			rec.Left, rec.Counter = *left, max(rec.Counter, *left)
		}
	})
}

// recognise knows SAMs by their labels, and cards by their purses.
func recognise(d *app.Desk, reader string, card apdu.Card) (*app.Sighting, error) {
	card = apdu.FollowUp(card, wdcmc.SAMDialect())
	sam := &wdcmc.SAM{Card: card}
	here := app.Values{samField: reader}
	switch label, err := sam.ReadLabel(); {
	case errors.Is(err, wdcmc.ErrBlank), err == nil && label.Stage == wdcmc.Labelled:
		return &app.Sighting{Title: "Blank " + system + " SAM", SAM: true, Actions: []app.Action{
			{Label: "Create a working SAM", Command: "wdcmc create", Values: here},
			{Label: "Create a Master SAM", Command: "wdcmc master", Values: here},
		}}, nil
	case errors.Is(err, wdcmc.ErrForeign):
		return &app.Sighting{Title: system + " SAM from another program", SAM: true}, nil
	case err == nil:
		return sightSAM(d, reader, sam, label)
	case errors.Is(err, apdu.ErrRemoved):
		return nil, err
	}
	return sightCard(d, reader, card)
}

func sightSAM(d *app.Desk, reader string, sam *wdcmc.SAM, label wdcmc.Label) (*app.Sighting, error) {
	sighting := &app.Sighting{Title: system + " " + nameOf(label), SAM: true}
	rec, known, err := record{}, false, error(nil)
	if d.Vault != nil {
		rec, known, err = findRecord(d, label.Serial.String())
	}
	state := "unfinished"
	info, refusal := sam.GetCardInfo()
	if _, refused := apdu.StatusOf(refusal); refusal != nil && !refused {
		return nil, refusal
	}
	switch {
	case label.Stage != wdcmc.Finished:
	case refusal != nil:
		state = "blocked"
	case info.Counter != nil && label.Type.Trades():
		state = "in use, with " + app.Count(int(*info.Counter), "transaction") + " left"
	default:
		state = "in use"
	}
	sighting.Facts = []app.Fact{{Name: "The SAM says", Value: state}, {Name: "Key family", Value: label.Family.String()}}
	if !known {
		return sighting, err
	}
	if sighting.Facts = append(sighting.Facts, app.Fact{Name: "State here", Value: string(rec.State)}); rec.Holder != "" {
		sighting.Facts = append(sighting.Facts, app.Fact{Name: "Holder", Value: rec.Holder})
	}
	switch {
	case !rec.InUse():
	case rec.Resume != nil:
		sighting.Actions = []app.Action{*rec.Resume}
	case label.Type == wdcmc.MasterSAM:
		sighting.Actions = []app.Action{{Label: "Create a working SAM", Command: "wdcmc create", Values: app.Values{masterField: reader}}}
	default:
		sighting.Actions = []app.Action{{Label: "Show details", Command: "wdcmc info", Values: app.Values{samField: reader}}}
	}
	return sighting, nil
}

// sightCard tries the layout of each saved NCMC product, and then the usual one.
func sightCard(d *app.Desk, reader string, card apdu.Card) (*app.Sighting, error) {
	var candidates []*ncmcProduct
	if d.Vault != nil {
		saved, err := product.All(d)
		if err != nil {
			return nil, err
		}
		for _, opened := range saved {
			if p, ok := opened.Product.(*ncmcProduct); ok {
				candidates = append(candidates, p)
			}
		}
	}
	for _, p := range append(candidates, &ncmcProduct{card: wdcmc.Product{Layout: wdcmc.DefaultLayout()}}) {
		data, err := wdcmc.Card{Card: card, Layout: p.card.Layout}.Read()
		_, garbled := wdcmc.ParseCAN(data.CAN.Digits())
		switch {
		case errors.Is(err, apdu.ErrRemoved):
			return nil, err
		case err != nil, garbled != nil:
		case !data.Enabled:
			return &app.Sighting{Title: "Blank NCMC card", Actions: []app.Action{{Label: "Issue cards", Command: "issue", Values: app.Values{"reader": reader, "profile": p.name}}}}, nil
		case p.name == "":
			return &app.Sighting{Title: "NCMC card " + data.CAN.String()}, nil
		default:
			return &app.Sighting{
				Title: "NCMC card " + data.CAN.String(), Facts: p.facts(data),
				Actions: []app.Action{{Label: "Go to the till", Screen: app.TillScreen, Values: app.Values{"profile": p.name}}},
			}, nil
		}
	}
	return nil, nil
}

func (p *ncmcProduct) facts(data wdcmc.PurseData) []app.Fact {
	return []app.Fact{
		{Name: "Balance, unverified", Value: p.card.Currency.Display(data.Balance)},
		{Name: "Expires", Value: p.card.Epoch.Date(data.Expires).Format(time.DateOnly)},
	}
}
