package wdcmc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"samdesk/app"
	"samdesk/app/till"
	"samdesk/domain/apdu"
	"samdesk/domain/purse"
	"samdesk/domain/wdcmc"
)

var (
	_ till.Product  = (*ncmcProduct)(nil)
	_ till.Limiter  = (*tillPurse)(nil)
	_ purse.Checker = (*tillPurse)(nil)
)

// A SAM's record is brought up to date once it is this old, or its usage counter
// is off by this part of what is left. Most payments then need no commit for it.
const (
	noteEvery = time.Hour
	notePart  = 100
)

func (p *ncmcProduct) Terms() till.Terms {
	return till.Terms{
		Scheme: scheme, Currency: p.card.Currency, NeedsSAM: true, NeedsSAMPIN: true,
		Dialect: wdcmc.CardDialect(), SAMDialect: wdcmc.SAMDialect(), Assumes: []app.Assumption{assumeCard},
	}
}

// station is a SAM at work at this desk.
type station struct {
	*held
	run      *app.Run
	terminal *wdcmc.Terminal
}

// openStation returns the station with [wdcmc.ErrSAMOutOfUse] too.
func openStation(r *app.Run, card apdu.Card, digits string) (*station, error) {
	pin, err := parsePIN(digits)
	if err != nil {
		return nil, err
	}
	sam, err := identify(r, card)
	if err != nil {
		return nil, fmt.Errorf("in the SAM's reader: %w", err)
	}
	if err := sam.ready(); err != nil {
		return nil, err
	}
	s := &station{held: sam, run: r}
	if !sam.known && sam.label.Type.Trades() {
		if err := sam.noteCounter(r.Desk, nil); err != nil {
			return nil, err
		}
	}
	preferred := wdcmc.SetA
	if len(sam.rec.Usable) > 0 {
		preferred = sam.rec.Usable[0]
	}
	if s.terminal, err = wdcmc.OpenTerminal(sam.SAM, pin, preferred); err == nil || errors.Is(err, wdcmc.ErrSAMOutOfUse) {
		s.note()
	}
	return s, err
}

// note keeps the record of the usage counter close, and exact towards its end.
func (s *station) note() {
	left := new(uint32(0))
	if s.terminal != nil {
		left = s.terminal.Info().Counter
	}
	if left == nil {
		return
	}
	off := max(*left, s.rec.Left) - min(*left, s.rec.Left)
	if off <= *left/notePart && s.run.Now().Sub(s.rec.LastSeen) < noteEvery {
		return
	}
	if err := s.noteCounter(s.run.Desk, left); err != nil {
		s.run.Warn("The SAM's usage counter could not be recorded: " + err.Error())
	}
}

// trp is the terminal as which this desk speaks to the SAM. A desk that was
// restored from a backup has a new number, and keeps the SAMs of its old ones.
func (s *station) trp() (uint32, error) {
	desk, bound := s.run.Vault.Identity(), s.rec.TRP
	switch {
	case bound == 0:
		return desk.Desk, nil
	case bound == desk.Desk || slices.Contains(desk.Former, bound):
		return bound, nil
	}
	return desk.Desk, fmt.Errorf("%s is bound to terminal %s, and this desk is %s", s.name(), terminalName(bound), terminalName(desk.Desk))
}

// tillPurse adds what this vault knows of the SAM to the purse.
type tillPurse struct {
	*wdcmc.Purse
	station *station
}

// OpenPurse goes on without a SAM that has blocked itself, so that its last
// payment can still be settled.
func (p *ncmcProduct) OpenPurse(r *app.Run, slots till.Slots) (purse.Purse, error) {
	s, err := openStation(r, slots.SAM, slots.SAMPIN)
	if err != nil && !errors.Is(err, wdcmc.ErrSAMOutOfUse) {
		return nil, err
	}
	opened := &wdcmc.Purse{Card: slots.Card, Product: p.card, Terminal: s.terminal, NoTerminal: err, Now: r.Now()}
	opened.TRP, _ = s.trp() // Check refuses a payment; reading needs no TRP.
	return &tillPurse{opened, s}, nil
}

// Check finds what the SAM would refuse, before the agent takes any cash.
func (t *tillPurse) Check(direction purse.Type, order purse.Order) error {
	purpose, err := wdcmc.PurposeOf(direction, order.Source)
	if err != nil {
		return err
	}
	if most := t.ceiling(purpose); order.Amount > most.Amount {
		return errors.New(most.Why)
	}
	_, err = t.station.trp()
	return err
}

func (t *tillPurse) Ceiling(direction purse.Type) till.Ceiling {
	if direction == purse.Debit {
		return t.ceiling(wdcmc.Debit)
	}
	return t.ceiling(wdcmc.Credit)
}

// ceiling leaves the limit to the SAM if it was made at another desk.
func (t *tillPurse) ceiling(purpose wdcmc.Purpose) till.Ceiling {
	s := t.station
	if !s.label.Type.Serves(purpose) {
		return till.Ceiling{Why: fmt.Sprintf("%s has no %s key", s.name(), purpose.Title())}
	}
	limit := cmp.Or(s.rec.Limits[purpose], wdcmc.MaxAmount)
	return till.Ceiling{Amount: limit, Why: fmt.Sprintf("the largest %s that %s allows is %s", purpose.Title(), s.name(), t.Product.Currency.Display(limit))}
}

func (t *tillPurse) Credit(order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	return t.pay(purse.Credit, t.Purse.Credit, order, commit)
}

func (t *tillPurse) Debit(order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	return t.pay(purse.Debit, t.Purse.Debit, order, commit)
}

func (t *tillPurse) pay(direction purse.Type, move func(purse.Order, purse.Commit) (purse.Receipt, error), order purse.Order, commit purse.Commit) (purse.Receipt, error) {
	if err := t.Check(direction, order); err != nil {
		return purse.Receipt{}, err
	}
	s := t.station
	defer s.note()
	receipt, err := move(order, commit)
	if err == nil && s.rec.TRP == 0 {
		// A SAM that was made elsewhere has now shown which terminal it serves.
		if err := s.save(s.run.Desk, app.Entry{}, func(rec *record) { rec.TRP = t.TRP }); err != nil {
			s.run.Warn("The SAM's terminal could not be recorded: " + err.Error())
		}
	}
	return receipt, err
}
