package keyset

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/apdu"
)

// Setup is what a SAM is to become.
type Setup struct {
	Template Template
	// Roots without live generations leave the master keys to be injected.
	Roots Roots
	PIN   string
}

// MaySetUp says why the SAM cannot be set up, if it cannot.
func (s *SAM) MaySetUp() error {
	switch {
	case s.Fused:
		return fmt.Errorf("SAM %X has its fuse blown, and can never be set up again", s.Serial)
	case s.State == InService || s.State == Foreign:
		return fmt.Errorf("SAM %X is not blank", s.Serial)
	}
	return nil
}

// SetUp turns a blank SAM, or one whose set-up was cut short, into one in
// service. It leaves the fuse whole. The transport keys cross the wire in
// clear, and the master keys under SM-ENC.
func (s *SAM) SetUp(setup Setup, random io.Reader) error {
	return s.setUp(setup, setup.Template.rules(), random)
}

func (s *SAM) setUp(setup Setup, r rules, random io.Reader) error {
	pin, pinErr := encodePIN(setup.PIN)
	own, keysErr := setup.Roots.transportKeys(s.Serial)
	if err := errors.Join(s.MaySetUp(), pinErr, keysErr); err != nil {
		return err
	}
	if !slices.Contains(Templates(), setup.Template) {
		return fmt.Errorf("there is no template %q", setup.Template)
	}
	records, err := initialKeys(setup.Template, own, random)
	if err != nil {
		return err
	}
	vault, err := newVaultSource(setup.Roots, random)
	if err != nil {
		return err
	}
	chip := s.Chip.Card
	s.State, s.Template, s.Set, s.Banks = Unfinished, setup.Template, vault.set, [2]Bank{}
	err = steps(
		func() error { return erase(chip) },
		func() error { return createRoot(chip, samMark, r.flags, acos6.File{SAC: r.df, SAE: r.commands}) },
		func() error { return createInternal(chip, pinFile, pinRecordSize, r.pins, pinRecord(pin)) },
		func() error { return createInternal(chip, keyFile, keyRecordSize, r.keys, records...) },
		func() error {
			return createInternal(chip, environmentFile, seRecordSize, acos6.Sealed(acos6.Never, acos6.Never),
				acos6.PINEnvironment(byPIN, thePIN), acos6.KeyEnvironment(byManager, ownTerminalKey))
		},
		func() error {
			return chip.Create(acos6.File{Type: acos6.Transparent, ID: labelFile, Size: samLabelSize, SAC: r.label})
		},
		func() error { return s.loadTransportMasters(vault) },
		func() error { return s.follow(vault, vault.banks) },
		func() error { return writeLabelFile(chip, s.encode()) },
		func() error { return activateAll(chip, pinFile, keyFile, environmentFile, labelFile) },
	)
	if err == nil {
		s.State = InService
	}
	return err
}

func pinRecord(value []byte) []byte {
	return acos6.PINRecord(thePIN, acos6.PINAlterable, PINTries, value)
}

func masterRecord(key acos6.Reference, value []byte) []byte {
	return acos6.KeyRecord(key, acos6.KeyInternal, acos6.Unlimited, 0, value)
}

// initialKeys gives every slot a record, since Set Key only replaces values.
// Those that are not filled later keep a random one.
func initialKeys(t Template, own pair, random io.Reader) ([][]byte, error) {
	records := [][]byte{
		masterRecord(ownCardKey, own.card.Bytes()),
		acos6.KeyRecord(ownTerminalKey, acos6.KeyExternal, 0, keyTries, own.terminal.Bytes()),
	}
	for _, key := range t.slots()[len(records):] {
		value, err := draw(random, acos6.KeySize)
		if err != nil {
			return nil, err
		}
		records = append(records, masterRecord(key, value))
	}
	return records, nil
}

func (s *SAM) loadTransportMasters(vault *vaultSource) error {
	if s.Template != Master {
		return nil
	}
	masters, err := vault.roots.transportMasters()
	if err != nil {
		return err
	}
	return steps(
		func() error { return vault.open(s) },
		func() error { return vault.write(s, transportCardMaster, masters.card.Bytes()) },
		func() error { return vault.write(s, transportTerminalMaster, masters.terminal.Bytes()) },
	)
}

// ResetPIN gives the SAM a new PIN with all its tries, by the transport key.
func (s *SAM) ResetPIN(roots Roots, pin string, random io.Reader) error {
	value, err := encodePIN(pin)
	if err != nil {
		return err
	}
	vault, err := newVaultSource(roots, random)
	if err != nil {
		return err
	}
	return steps(
		func() error { return s.Serves(vault.set, Templates()...) },
		func() error { return vault.open(s) },
		func() error { return enter(s.Chip.Card, pinFile) },
		func() error { return vault.secure.UpdateRecord(acos6.First(), pinRecord(value)) },
		func() error { return s.Unlock(pin) },
	)
}

// BlowFuse locks the SAM for ever, and sees that it took.
func (s *SAM) BlowFuse() error {
	if err := blowFuse(s.Chip.Card); err != nil {
		return err
	}
	s.Fused = true
	return nil
}

func blowFuse(chip acos6.Card) error {
	if err := steps(func() error { return enter(chip, acos6.MF) }, chip.ActivateCard, chip.Reset); err != nil {
		return err
	}
	if fused, _ := chip.Fused(); !fused {
		return errors.New("the chip accepted Activate Card, but its ATR does not show the fuse as blown")
	}
	return nil
}

// Clear erases a SAM whose fuse is whole, and sees that it is blank.
func (s *SAM) Clear() error {
	if s.Fused {
		return fmt.Errorf("SAM %X has its fuse blown, and can never be cleared", s.Serial)
	}
	if err := erase(s.Chip.Card); err != nil {
		return err
	}
	s.State, s.Template, s.Set, s.Banks = Blank, "", ID{}, [2]Bank{}
	return nil
}

// erase goes by what the chip is afterwards, not by its answer: 6.20 promises
// Clear Card only once there is an MF, so a blank chip may refuse it.
func erase(chip acos6.Card) error {
	refusal := chip.Clear()
	if _, refused := apdu.StatusOf(refusal); refusal != nil && !refused {
		return refusal
	}
	if err := chip.Reset(); err != nil {
		return err
	}
	if blank, err := chip.Blank(); blank || err != nil {
		return err
	}
	return cmp.Or(refusal, errors.New("the chip accepted Clear Card, but still has its files"))
}
