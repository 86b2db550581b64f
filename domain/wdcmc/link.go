package wdcmc

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/money"
	"samdesk/domain/pin"
)

// Link is a Master SAM and another, between which the host only relays. It
// opens their channel when needed, and again after a refusal has closed it.
type Link struct {
	master, other *SAM
	otherType     Type
	open          bool
}

// NewLink checks by their labels that two SAMs belong together. If they did
// not, the attempt would cost the Master SAM one of its three tries.
func NewLink(master, other *SAM) (*Link, error) {
	m, err := master.ReadLabel()
	if err != nil {
		return nil, fmt.Errorf("in the Master SAM's reader: %w", err)
	}
	o, err := other.ReadLabel()
	if err == nil {
		err = checkPair(m, o)
	}
	if err == nil && o.Stage < Loading {
		err = fmt.Errorf("%s %s is unfinished", o.Type, o.Serial)
	}
	if err != nil {
		return nil, err
	}
	return &Link{master: master, other: other, otherType: o.Type}, nil
}

// checkPair says why a Master SAM cannot serve another SAM, if it cannot.
func checkPair(master, other Label) error {
	switch {
	case master.Type != MasterSAM:
		return fmt.Errorf("the Master SAM's reader holds %s %s", master.Type, master.Serial)
	case master.Stage != Finished:
		return fmt.Errorf("%s %s is unfinished", master.Type, master.Serial)
	case other.Type == MasterSAM:
		return errors.New("both readers hold a Master SAM")
	case other.Family != master.Family:
		return fmt.Errorf("%s %s was made from another Master SAM than %s", other.Type, other.Serial, master.Serial)
	}
	return nil
}

// Open runs the mutual authentication: "Initialize Update", "Get Host
// Cryptogram" and "External Authenticate".
func (l *Link) Open() error {
	challenge, err := l.master.GetChallenge()
	if err != nil {
		return fmt.Errorf("the Master SAM: %w", err)
	}
	answer, err := l.other.InitializeUpdate(challenge)
	if err != nil {
		return err
	}
	cryptogram, err := l.master.GetHostCryptogram(answer)
	if err != nil {
		return fmt.Errorf("the Master SAM: %w", err)
	}
	err = l.other.ExternalAuthenticate(cryptogram)
	l.open = err == nil
	return err
}

// within runs step in an open channel. It reports whether step met the one
// refusal that the caller expects, which is then no error.
func (l *Link) within(expected apdu.Status, step func() error) (refused bool, err error) {
	if !l.open {
		if err := l.Open(); err != nil {
			return false, err
		}
	}
	err = step()
	l.open = err == nil
	return errors.Is(err, expected), unless(expected, err)
}

func (l *Link) do(step func() error) error {
	_, err := l.within(apdu.OK, step)
	return err
}

func (l *Link) transferKey(ref KeyRef, limit money.Amount) error {
	return l.do(func() error {
		sealed, err := l.master.GetKey(ref, limit, nil)
		if err != nil {
			return err
		}
		return l.other.PutKey(ref, sealed)
	})
}

// transferDiversification accepts a block that an interrupted run has left.
func (l *Link) transferDiversification(ref KeyRef) error {
	var encrypted []byte
	err := l.do(func() (err error) {
		encrypted, err = l.master.GetDiversification(ref)
		return err
	})
	if err == nil {
		_, err = l.within(apdu.WrongData, func() error { return l.other.SetDiversification(encrypted) })
	}
	return err
}

// Unlock makes a set's keys usable, and returns those that were not. In an open
// channel, 6985 means that a key is unlocked already.
func (l *Link) Unlock(set Set) ([]Purpose, error) {
	var unlocked []Purpose
	for _, purpose := range l.otherType.Purposes() {
		already, err := l.within(apdu.WrongState, func() error { return l.other.UnlockKey(purpose.InSAM(set)) })
		if err != nil {
			return unlocked, fmt.Errorf("unlock the %s key of set %s: %w", purpose.Title(), set, err)
		}
		if !already {
			unlocked = append(unlocked, purpose)
		}
	}
	return unlocked, nil
}

// Switch puts a set in use and locks the other. It can be repeated, and leaves
// a working set wherever it is interrupted: the signature key, by which a till
// chooses its set, is the last to be unlocked and the first to be locked.
func (l *Link) Switch(to Set) error {
	if _, err := l.Unlock(to); err != nil {
		return err
	}
	for _, purpose := range slices.Backward(l.otherType.Purposes()) {
		if _, err := l.within(apdu.WrongState, func() error { return l.other.LockKey(purpose.InSAM(to.Other())) }); err != nil {
			return fmt.Errorf("lock the %s key of set %s: %w", purpose.Title(), to.Other(), err)
		}
	}
	return nil
}

// UnblockPIN gives a PIN its tries back. Its value stays.
func (l *Link) UnblockPIN(which Credential) error {
	return l.do(func() error { return l.other.UnblockPIN(which) })
}

// ChangePIN replaces a PIN that has been verified since [Link.Open], and proves
// the new one.
func (l *Link) ChangePIN(which Credential, next pin.PIN, cardMaster keys.Key) error {
	return l.do(func() error {
		if err := l.other.ChangePIN(which, next, cardMaster); err != nil {
			return err
		}
		return l.other.VerifyPIN(which, next)
	})
}

// CardKeys are one set of a card's keys.
type CardKeys map[Purpose]keys.Secret

// CardKeys has a Personalisation SAM derive a card's keys, for each set that it
// has not locked. A set that is locked in part is an error.
func (l *Link) CardKeys(layout Layout, can CAN, csn CSN) (map[Set]CardKeys, error) {
	if l.otherType != PersonalisationSAM {
		return nil, fmt.Errorf("cards are issued with a %s, not a %s", PersonalisationSAM, l.otherType)
	}
	sets := map[Set]CardKeys{}
	for _, set := range Sets() {
		derived := CardKeys{}
		for _, purpose := range CardPurposes() {
			pair := layout.pair(purpose, set)
			_, err := l.within(apdu.WrongState, func() error {
				key, err := l.other.DiversifyKey(pair.SAM, can, csn, pair.Card)
				if err == nil {
					derived[purpose] = key
				}
				return err
			})
			if err != nil {
				return nil, err
			}
		}
		if len(derived) == len(CardPurposes()) {
			sets[set] = derived
		} else if len(derived) > 0 {
			return nil, fmt.Errorf("some keys of set %s are locked in the %s: finish its rotation, or unblock its keys", set, l.otherType)
		}
	}
	if len(sets) == 0 {
		return nil, fmt.Errorf("all keys of the %s are locked", l.otherType)
	}
	return sets, nil
}
