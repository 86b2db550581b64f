package demoney

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"samdesk/app"
	"samdesk/app/issue"
	"samdesk/app/list"
	"samdesk/domain/apdu"
	"samdesk/domain/demoney"
	"samdesk/domain/pin"
	"samdesk/storage"
)

const (
	idColumn      = "purse_id"
	pinColumn     = "pin"
	accountColumn = "bank_account"
)

// Columns implements [issue.Product].
func (p *purseProduct) Columns() []list.Column {
	return []list.Column{
		{Name: idColumn, Type: list.Number, Max: math.MaxUint32},
		{Name: pinColumn, Type: list.PIN},
		{Name: accountColumn, Type: list.Text, Optional: true, Secret: true},
	}
}

func (p *purseProduct) identity(id string) string { return p.scheme() + " " + id }

// Identify implements [issue.Product].
func (p *purseProduct) Identify(row list.Row) issue.Identity {
	return issue.Identity{ID: p.identity(row.Get(idColumn)), Label: row.Get(idColumn)}
}

// CheckRow implements [issue.Product].
func (p *purseProduct) CheckRow(row list.Row) error {
	if _, err := demoney.ParseAccount(row.Get(accountColumn)); err != nil {
		return &list.CellError{Column: accountColumn, Err: err}
	}
	return nil
}

func holderOf(row list.Row) (demoney.Holder, error) {
	id, idErr := demoney.ParseID(row.Get(idColumn))
	digits, pinErr := pin.Parse(row.Get(pinColumn))
	account, err := demoney.ParseAccount(row.Get(accountColumn))
	return demoney.Holder{ID: id, PIN: digits, Account: account}, errors.Join(idErr, pinErr, err)
}

// Driver implements [issue.Product].
func (p *purseProduct) Driver(r *app.Run, plan *app.Plan) (issue.Driver, error) {
	o, err := p.open(r.Desk, app.ForIssue)
	if err != nil {
		return nil, err
	}
	plan.AddFact("Card", "Demoney "+string(p.card.Variant)+" in "+p.card.Currency.Code)
	plan.Facts = append(plan.Facts, limitFacts(p.card.Currency, p.card.Limits)...)
	plan.Warnings = append(plan.Warnings, demoney.Terms)
	if p.card.Variant == demoney.OP21 {
		plan.Warnings = append(plan.Warnings, "Under OP-2.1 a till's keys also open the card's security domain, so tills must be trusted as administrators are.")
	}
	plan.Assumes = slices.Concat(plan.Assumes, p.platformAssumes(), []app.Assumption{assumedPINBlock})
	what := "Each card gets its purse number for good, and keys of its own in place of its initial keys."
	if p.card.Variant != demoney.StandAlone {
		what += " They replace the security domain's keys too, and the PIN becomes the whole card's."
	}
	plan.Irreversible = append(plan.Irreversible, app.Irreversible{What: what, Implied: true})
	return driver{o}, nil
}

// driver issues purses, and finishes those that were pulled.
type driver struct{ *opened }

// Dialect implements [issue.Driver].
func (driver) Dialect() apdu.Dialect { return demoney.Dialect() }

// FinishesHeldCards implements [issue.Finisher].
func (driver) FinishesHeldCards() {}

// Issue implements [issue.Driver].
func (d driver) Issue(held apdu.Card, turn *issue.Turn) error {
	card := d.card(turn.Run, held)
	unissued, err := card.Unissued()
	switch {
	case errors.Is(err, demoney.ErrIssued):
		return d.verify(card, turn)
	case errors.Is(err, demoney.ErrNoApplication), errors.Is(err, demoney.ErrOtherVariant), errors.Is(err, apdu.ErrMalformed):
		return issue.Unsuitable(fmt.Sprintf("This is not a blank card for %s: %v", d.name, err))
	case err != nil:
		return err
	}
	item, err := d.rowFor(unissued, turn)
	if err != nil {
		return err
	}
	holder, err := holderOf(item.Row)
	if err != nil {
		return err
	}
	return unissued.Issue(holder, func() error { return d.begin(turn, holder.ID, unissued.Serial()) })
}

// rowFor finds the held row that a card was begun with, by its keys or by its
// serial, or else takes the next. A card whose row was given up counts as blank.
func (d driver) rowFor(card *demoney.Unissued, turn *issue.Turn) (issue.Item, error) {
	unfinished, err := app.LoadAll(turn.Run.Desk, begunTable)
	if err != nil {
		return issue.Item{}, err
	}
	identity := ""
	for _, record := range unfinished {
		if begun, err := card.BegunAs(record.ID); err != nil {
			return issue.Item{}, err
		} else if begun {
			identity = d.identity(record.ID.String())
			break
		}
	}
	// The serial need only be constant (5.8). One that an issued card has too is
	// the same on all of them, and must not give this card another's row.
	serial := card.Serial()
	if last, _, err := app.Load(turn.Run.Desk, lastSerialTable, d.scheme()); err != nil {
		return issue.Item{}, err
	} else if serial == last {
		serial = ""
	}
	for _, id := range slices.Compact([]string{"", identity}) {
		if item, found, err := turn.Finish(serial, id); found || err != nil {
			return item, err
		}
	}
	return turn.Next(serial)
}

// verify ends the row of a card that was pulled after its last write.
func (d driver) verify(card *demoney.Card, turn *issue.Turn) error {
	id, _, err := card.Identify()
	if err != nil {
		return err
	}
	taken := issue.Unsuitable("This card has already been issued, as purse " + id.String())
	if _, begun, err := app.Load(turn.Run.Desk, begunTable, d.identity(id.String())); err != nil || !begun {
		return cmp.Or(err, taken)
	}
	serial, err := card.Serial(id)
	if err != nil {
		return err
	}
	item, found, err := turn.Finish(serial, d.identity(id.String()))
	if err != nil || !found {
		return cmp.Or(err, taken)
	}
	holder, err := holderOf(item.Row)
	if err == nil {
		err = d.begin(turn, id, serial)
	}
	if err != nil {
		return err
	}
	return card.Verify(holder)
}

// begin records, with the row, which masters the card is about to depend on.
func (d driver) begin(turn *issue.Turn, id demoney.ID, serial string) error {
	key := d.identity(id.String())
	turn.WithOutcome(func(tx *storage.Tx, issued bool) error {
		if !issued {
			return nil
		}
		return errors.Join(begunTable.Delete(tx, key), lastSerialTable.Put(tx, d.scheme(), serial), d.setMasters(tx, id, d.current))
	})
	return turn.Begin(func(tx *storage.Tx) error {
		return errors.Join(begunTable.Put(tx, key, cardRecord{Product: d.name, ID: id}), d.addMasters(tx, id))
	})
}
