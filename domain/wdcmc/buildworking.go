package wdcmc

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/money"
	"samdesk/domain/pin"
)

// Working is what a SAM other than a Master SAM is given.
type Working struct {
	// Usable lists the sets that stay unlocked.
	Usable []Set
	// Limits has the largest amount of one transaction, by purpose. A purpose
	// without one has the largest that there is.
	Limits     map[Purpose]money.Amount
	PIN1, PIN2 pin.PIN
	// Counter is the number of transactions after which the SAM blocks itself.
	Counter uint32
	// TRP is the only terminal that the SAM will serve.
	TRP uint32
	// Compare, if not nil, gets a digest of the keys that a Personalisation SAM
	// derives under a set for an imaginary card. SAMs with the same key values
	// give the same digest. The SAM moves to USAGE only if it returns nil.
	Compare func(Set, ID) error
}

// Check finds what a SAM would refuse, or would be useless with.
func (w Working) Check() error {
	problems := []error{CheckPIN(w.PIN1), CheckPIN(w.PIN2)}
	for _, limit := range w.Limits {
		problems = append(problems, checkLimit(limit))
	}
	if w.Counter == 0 || w.Counter == math.MaxUint32 {
		problems = append(problems, fmt.Errorf("the usage counter is from 1 to %d", uint32(math.MaxUint32-1)))
	}
	if w.TRP == math.MaxUint32 {
		problems = append(problems, errors.New("a TRP cannot be FFFFFFFF"))
	}
	if len(w.Usable) == 0 {
		problems = append(problems, errors.New("one key set must stay unlocked"))
	}
	return errors.Join(problems...)
}

// Working builds a Personalisation, Credit, Debit, Combo or Product SAM with
// keys from master. The keys are relayed, and the host cannot read them.
func (b *Build) Working(master *SAM, w Working) error {
	masterLabel, err := master.ReadLabel()
	if err != nil {
		return fmt.Errorf("in the Master SAM's reader: %w", err)
	}
	if err := errors.Join(w.Check(), checkPair(masterLabel, b.Label)); err != nil {
		return err
	}
	if _, err := master.GetCardInfo(); err != nil {
		return fmt.Errorf("the Master SAM: %w", err)
	}
	l := &Link{master: master, other: b.SAM, otherType: b.Label.Type}
	err = b.build(
		step{"Loading key set A", func() error { return l.load(SetA, w) }},
		step{"Loading key set B", func() error { return l.load(SetB, w) }},
		step{"Setting and proving both PINs", func() error { return l.setPINs(w, b.CardMaster) }},
		step{"Checking the keys", func() error { return l.check(w) }},
		step{"Setting the usage counter and the terminal", func() error { return l.bind(w) }},
		step{"Moving to USAGE", func() error { return l.do(func() error { return b.SAM.SetState(Usage) }) }},
	)
	if err != nil {
		return err
	}
	if err := b.SAM.VerifyPIN(PIN1, w.PIN1); err != nil {
		return err
	}
	if err := b.SAM.VerifyPIN(PIN2, w.PIN2); err != nil {
		return err
	}
	return b.finish(w.matches)
}

func (w Working) matches(info Info) error {
	switch {
	case info.Counter == nil || info.TRP == nil || len(info.Diversifications) != len(Sets()):
		return errors.New("the SAM does not show its counter, its terminal and both sets' diversification data")
	case *info.Counter != w.Counter || *info.TRP != w.TRP:
		return fmt.Errorf("the SAM shows counter %d and terminal %08X, not %d and %08X", *info.Counter, *info.TRP, w.Counter, w.TRP)
	}
	return nil
}

func (l *Link) load(set Set, w Working) error {
	purposes := l.otherType.Purposes()
	for _, purpose := range purposes {
		if err := l.transferKey(purpose.InSAM(set), w.Limits[purpose]); err != nil {
			return fmt.Errorf("load the %s key of set %s: %w", purpose.Title(), set, err)
		}
	}
	return l.transferDiversification(purposes[0].InSAM(set))
}

func (l *Link) setPINs(w Working, cardMaster keys.Key) error {
	set := func(which Credential, p pin.PIN) error {
		return l.do(func() error {
			if err := l.other.SetPIN(which, p, cardMaster); err != nil {
				return err
			}
			return l.other.VerifyPIN(which, p)
		})
	}
	if err := set(PIN1, w.PIN1); err != nil {
		return err
	}
	return set(PIN2, w.PIN2)
}

// check does all that the manual allows in PERSO. Put Key has verified each
// key's MAC; here each is found in its place and valid. Only a Personalisation
// SAM computes with its keys before USAGE. The standby keys are left locked.
func (l *Link) check(w Working) error {
	for _, set := range Sets() {
		if l.otherType == PersonalisationSAM {
			if err := l.proveValues(set, w.Compare); err != nil {
				return fmt.Errorf("check key set %s: %w", set, err)
			}
		}
		for _, purpose := range l.otherType.Purposes() {
			err := l.do(func() error { return cycleLock(l.other, purpose.InSAM(set), !slices.Contains(w.Usable, set)) })
			if err != nil {
				return fmt.Errorf("check the %s key of set %s: %w", purpose.Title(), set, err)
			}
		}
	}
	return nil
}

// proveValues derives the same card key under each key of a set. It compares
// answers only with each other, so it holds whatever the SAM's algorithm is.
func (l *Link) proveValues(set Set, compare func(Set, ID) error) error {
	var derived []keys.Secret
	digest := sha256.New()
	for _, purpose := range l.otherType.Purposes() {
		err := l.do(func() error {
			key, err := l.other.DiversifyKey(purpose.InSAM(set), CAN{}, CSN{}, KeyRef{keyFile, 1})
			if err == nil && slices.ContainsFunc(derived, key.Equal) {
				err = errors.New("it has the value of another key")
			}
			derived = append(derived, key)
			return err
		})
		if err != nil {
			return fmt.Errorf("the %s key: %w", purpose.Title(), err)
		}
		digest.Write(derived[len(derived)-1].Bytes())
	}
	if compare == nil {
		return nil
	}
	return compare(set, ID(digest.Sum(nil)))
}

// bind accepts values that an interrupted run has set. They can be read, and
// so compared, only in USAGE.
func (l *Link) bind(w Working) error {
	if _, err := l.within(apdu.WrongState, func() error { return l.other.SetCounter(w.Counter) }); err != nil {
		return err
	}
	_, err := l.within(apdu.WrongState, func() error { return l.other.SetTRP(w.TRP) })
	return err
}
