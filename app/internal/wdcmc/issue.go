package wdcmc

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"samdesk/app"
	"samdesk/app/fleet"
	"samdesk/app/issue"
	"samdesk/app/list"
	"samdesk/domain/apdu"
	"samdesk/domain/wdcmc"
	"samdesk/storage"
)

const (
	canColumn       = "can"
	expiryColumn    = "expiry"
	autoTopUpColumn = "auto_top_up"
)

var (
	_ issue.Product    = (*ncmcProduct)(nil)
	_ issue.SAMProduct = (*ncmcProduct)(nil)
	_ issue.Finisher   = (*driver)(nil)
)

// IssueNeeds asks for the Master SAM too: Diversify Key needs the state
// AUTHENTICATED, into which only its Master SAM brings a SAM.
func (p *ncmcProduct) IssueNeeds() issue.Needs { return issue.Needs{SAM: true, MasterSAM: true} }

func (p *ncmcProduct) Columns() []list.Column {
	can := list.Column{Name: canColumn, Type: list.PAN}
	if !p.checkDigit {
		can = list.Column{Name: canColumn, Type: list.Digits, Length: 2 * len(wdcmc.CAN{}), Secret: true}
	}
	return []list.Column{can, {Name: expiryColumn, Type: list.Date}, {Name: autoTopUpColumn, Type: list.Text, Optional: true}}
}

func (p *ncmcProduct) Identify(row list.Row) issue.Identity {
	return issue.Identity{ID: row.Get(canColumn), Label: list.MaskPAN(row.Get(canColumn))}
}

func (p *ncmcProduct) CheckRow(row list.Row) error {
	_, err := p.holder(row)
	return err
}

func (p *ncmcProduct) holder(row list.Row) (holder wdcmc.Holder, err error) {
	var problems []error
	note := func(column string, err error) {
		if err != nil {
			problems = append(problems, &list.CellError{Column: column, Err: err})
		}
	}
	holder.CAN, err = wdcmc.ParseCAN(row.Get(canColumn))
	note(canColumn, err)
	expiry, err := time.Parse(time.DateOnly, row.Get(expiryColumn))
	if err == nil {
		holder.Expires, err = p.card.Epoch.Day(expiry)
	}
	note(expiryColumn, err)
	if text := row.Get(autoTopUpColumn); text != "" {
		if holder.AutoLoad, err = p.card.Currency.Parse(text); holder.AutoLoad > p.card.MaxBalance {
			err = errors.New("it is above the product's max_balance of " + p.card.Currency.Format(p.card.MaxBalance))
		}
		note(autoTopUpColumn, err)
	}
	return holder, errors.Join(problems...)
}

// driver issues cards under the keys of one Personalisation SAM.
type driver struct {
	*ncmcProduct
	serial string
	family family
	today  uint16
}

func (p *ncmcProduct) Driver(r *app.Run, plan *app.Plan) (issue.Driver, error) {
	if len(p.script.Write) == 0 {
		return nil, fmt.Errorf("the profile of %s has no [personalise] table, so it serves the till only", p.name)
	}
	sam, f, err := inspectLink(r)
	if err != nil {
		return nil, err
	}
	if sam.label.Type != wdcmc.PersonalisationSAM {
		return nil, &app.Problem{What: fmt.Sprintf("%q holds %s", r.In[samField], sam.name()), Advice: "Cards are issued with a Personalisation SAM."}
	}
	plan.AddFact("Keys from", fmt.Sprintf("%s, of key family %s", sam.name(), f.ID))
	if f.Successor != nil {
		plan.Warnings = append(plan.Warnings, fmt.Sprintf("This SAM has the old keys: key family %s has taken over from its own.", f.Successor))
	}
	plan.Assumes = append(plan.Assumes, assumeSharedKey, assumeCard, assumeScript)
	today, err := p.card.Epoch.Day(r.Now().In(p.card.Epoch.Location()))
	if err != nil {
		return nil, fmt.Errorf("today does not fit the profile's epoch: %w", err)
	}
	return &driver{ncmcProduct: p, serial: sam.label.Serial.String(), family: f, today: today}, nil
}

// Start refuses a list with a card that would be born expired.
func (d *driver) Start(rows []issue.Item) (func(), error) {
	for _, item := range rows {
		if holder, err := d.holder(item.Row); err == nil && holder.Expires < d.today {
			return nil, &app.Problem{What: fmt.Sprintf("Row %d, column expiry: %s has passed", item.Number, item.Row.Get(expiryColumn)), Advice: "No card was written."}
		}
	}
	return func() {}, nil
}

func (d *driver) Dialect() apdu.Dialect { return wdcmc.CardDialect() }

// FinishesHeldCards holds because a card that is not yet enabled takes the
// whole script again, and one that is has had all of it.
func (d *driver) FinishesHeldCards() {}

func (d *driver) Issue(card apdu.Card, turn *issue.Turn) error {
	csn, err := d.script.ReadCSN(card, d.card)
	if errors.Is(err, wdcmc.ErrNotCard) {
		return issue.Unsuitable(err.Error())
	}
	if err != nil {
		return err
	}
	// A blank card may well refuse to be read.
	present, err := wdcmc.Card{Card: card, Layout: d.card.Layout}.Read()
	if err != nil && !errors.Is(err, wdcmc.ErrNotCard) {
		return err
	}
	item, resumed, err := turn.Finish(csn.String(), "")
	switch {
	case err != nil:
		return err
	case present.Enabled && (!resumed || present.CAN.Digits() != item.ID):
		return issue.Unsuitable("This card is already issued, as " + present.CAN.String())
	case !resumed:
		if item, err = turn.Next(csn.String()); err != nil {
			return err
		}
	}
	holder, err := d.holder(item.Row)
	if err != nil {
		return err
	}
	holder.Created = d.today
	sets, err := d.deriveKeys(turn, holder.CAN, csn)
	if err != nil {
		return err
	}
	d.account(turn, item, sets)
	if err := turn.Begin(); err != nil {
		return err
	}
	if present.Enabled {
		return holder.Check(present, csn)
	}
	return d.script.Personalise(card, d.card, holder, csn, sets)
}

// deriveKeys turns a SAM's trouble into words only, since the engine would take
// a removal for the card's, and ask for another card.
func (d *driver) deriveKeys(turn *issue.Turn, can wdcmc.CAN, csn wdcmc.CSN) (sets map[wdcmc.Set]wdcmc.CardKeys, err error) {
	err = holdLink(turn.Run, d.serial, func(_ *held, link *wdcmc.Link) error {
		sets, err = link.CardKeys(d.card.Layout, can, csn)
		return err
	})
	if err == nil || errors.Is(err, app.ErrLastTry) {
		return sets, err
	}
	e := app.Explain(err)
	return nil, &app.Problem{
		What: "The SAMs gave no keys for the card", Card: app.Unchanged, Advice: "Check both SAMs, and start the batch again.",
		Err: errors.New(strings.TrimSpace(e.What + " " + e.Cause)),
	}
}

// account records with the outcome which keys the card depends on.
func (d *driver) account(turn *issue.Turn, item issue.Item, sets map[wdcmc.Set]wdcmc.CardKeys) {
	card := fleet.Card{System: scheme, ID: item.ID, Label: item.Label, Product: d.name}
	loaded := slices.Sorted(maps.Keys(sets))
	for _, set := range loaded {
		card.Keys = append(card.Keys, d.family.setHoldings(set, wdcmc.PersonalisationSAM, "")...)
	}
	turn.Note("Keys", fmt.Sprintf("%s of key family %s, from SAM %s", setNames(loaded), d.family.ID, d.serial))
	turn.WithOutcome(func(tx *storage.Tx, issued bool) error {
		if !issued {
			return nil
		}
		return fleet.PutCard(tx, card)
	})
}
