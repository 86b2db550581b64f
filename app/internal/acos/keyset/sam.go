package keyset

import (
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/apdu"
)

// State is how far a SAM or a card has come.
type State string

// The states.
const (
	Blank State = "blank"
	// Unfinished was pulled while it was being set up or issued.
	Unfinished State = "unfinished"
	InService  State = "in service"
	// Rekeying is a card that was pulled while its keys were being changed.
	Rekeying State = "re-keying"
	// Foreign was personalised by something other than Samdesk.
	Foreign State = "foreign"
)

// Why a chip is not fit for a job.
var (
	ErrNotSAM  = errors.New("this is not an ACOS6-SAM")
	ErrNotCard = errors.New("this is not an ACOS3, ACOS6 or Ultralight C card")
	// ErrOtherSet is returned before any key is tried.
	ErrOtherSet = errors.New("it belongs to another key set")
	// ErrOtherRow is an unfinished card that is past being written again.
	ErrOtherRow = errors.New("the card was all but finished for another row, and can be finished only for that")
	// ErrOtherCode comes with the refusal of a card that is [Card.BetweenCodes].
	ErrOtherCode = errors.New("the card was pulled out while its issuer code changed, and should have the other of the two")
)

const (
	samMark      = "SD-SAM"
	cardMark     = "SD-CRD"
	labelVersion = 1
	samLabelSize = 16
)

// Bank is one of a SAM's two places for a generation.
type Bank struct {
	Generation Generation
	// Ready is false while the keys are being written or wiped.
	Ready bool

	mark [3]byte
}

// SAM is an ACOS6-SAM as it was found, with Samdesk's DF selected if it has one.
type SAM struct {
	Chip     acos6.SAM
	Serial   []byte
	Revision string
	Fused    bool
	State    State
	// The label of a SAM in service.
	Template Template
	Set      ID
	Banks    [2]Bank
}

// OpenSAM finds out what a SAM is. It needs no rights and spends no try.
func OpenSAM(card apdu.Card) (*SAM, error) {
	chip := acos6.Card{Card: card}
	fused, isACOS6 := chip.Fused()
	if !isACOS6 {
		return nil, ErrNotSAM
	}
	isSAM, err := chip.IsSAM()
	if err != nil {
		return nil, err
	}
	if !isSAM {
		return nil, fmt.Errorf("%w, but an ACOS6 client card", ErrNotSAM)
	}
	s := &SAM{Chip: acos6.SAM{Card: chip}, Fused: fused}
	if s.Serial, err = chip.Serial(); err != nil {
		return nil, err
	}
	if s.Revision, err = chip.Revision(); err != nil {
		return nil, err
	}
	var label []byte
	if s.State, label, err = survey(chip, samMark, samLabelSize); err != nil {
		return nil, err
	}
	if s.State == InService && !s.decode(label) {
		s.State = Foreign
	}
	return s, nil
}

// survey returns an ACOS6 chip's state, and its label if it is in service.
func survey(chip acos6.Card, mark string, labelSize int) (State, []byte, error) {
	blank, err := chip.Blank()
	if blank || err != nil {
		return Blank, nil, err
	}
	id, err := chip.ID()
	if err != nil || string(id) != mark {
		return Foreign, nil, err
	}
	df, err := chip.Select(applicationDF)
	if errors.Is(err, apdu.NotFound) || (err == nil && !df.Life.Activated()) {
		return Unfinished, nil, nil
	}
	if err == nil {
		err = enter(chip, labelFile)
	}
	if err != nil {
		return Foreign, nil, err
	}
	label, err := chip.ReadBinary(0, labelSize)
	return InService, label, err
}

// A SAM's label is the version, the template, the set, and for each bank its
// generation, whether it is ready, and a fingerprint of its root.
func (s *SAM) encode() []byte {
	label := append([]byte{labelVersion, byte(slices.Index(Templates(), s.Template) & 0xFF)}, s.Set[:]...)
	for _, bank := range s.Banks {
		var ready byte
		if bank.Ready {
			ready = 1
		}
		label = slices.Concat(label, []byte{byte(bank.Generation), ready}, bank.mark[:])
	}
	return label
}

func (s *SAM) decode(label []byte) bool {
	if label[0] != labelVersion || int(label[1]) >= len(Templates()) {
		return false
	}
	s.Template, s.Set = Templates()[label[1]], ID(label[2:])
	for i := range s.Banks {
		entry := label[6+5*i:]
		s.Banks[i] = Bank{Generation(entry[0]), entry[0] != 0 && entry[1] == 1, [3]byte(entry[2:])}
	}
	return true
}

// Holds reports whether the SAM can work with a generation.
func (s *SAM) Holds(g Generation) bool {
	return g != 0 && s.Banks[g.bank()].Generation == g && s.Banks[g.bank()].Ready
}

// Generations lists those that the SAM can work with, oldest first.
func (s *SAM) Generations() []Generation {
	var held []Generation
	for _, bank := range s.Banks {
		if s.Holds(bank.Generation) {
			held = append(held, bank.Generation)
		}
	}
	slices.Sort(held)
	return held
}

// MissingGenerationError means that a SAM lacks the generation that a card needs.
type MissingGenerationError struct {
	Needed Generation
	Held   []Generation
}

func (e *MissingGenerationError) Error() string {
	if len(e.Held) == 0 {
		return "the SAM holds no keys yet"
	}
	return fmt.Sprintf("the SAM does not hold key generation %d (its newest is %d)", e.Needed, slices.Max(e.Held))
}

// Older reports whether the card is behind the SAM, and not the other way round.
func (e *MissingGenerationError) Older() bool {
	return len(e.Held) > 0 && e.Needed < slices.Min(e.Held)
}

func (s *SAM) need(generations ...Generation) error {
	for _, g := range generations {
		if !s.Holds(g) {
			return &MissingGenerationError{g, s.Generations()}
		}
	}
	return nil
}

// Serves returns an error unless the SAM is in service for the set, with one
// of the templates.
func (s *SAM) Serves(set ID, templates ...Template) error {
	switch {
	case s.State != InService:
		return fmt.Errorf("SAM %X is %s, not in service", s.Serial, s.State)
	case s.Set != set:
		return fmt.Errorf("SAM %X: %w", s.Serial, ErrOtherSet)
	case !slices.Contains(templates, s.Template):
		return fmt.Errorf("SAM %X was set up as %s, and this needs the %s template", s.Serial, s.Template, templates[0])
	}
	return nil
}

// MinPIN is the fewest characters of a SAM's PIN. The most is 8.
const MinPIN = 6

func encodePIN(pin string) ([]byte, error) {
	if len(pin) < MinPIN || len(pin) > acos6.BlockSize || slices.ContainsFunc([]byte(pin), func(b byte) bool { return b <= ' ' || b > '~' }) {
		return nil, fmt.Errorf("a SAM's PIN has %d to %d digits, letters or signs, without spaces or accents", MinPIN, acos6.BlockSize)
	}
	return append([]byte(pin), make([]byte, acos6.BlockSize-len(pin))...), nil
}

// CheckPIN says whether a SAM can have this PIN.
func CheckPIN(pin string) error {
	_, err := encodePIN(pin)
	return err
}

// Unlock submits the SAM's PIN, once. A wrong one is an [acos6.DeniedError].
func (s *SAM) Unlock(pin string) error {
	value, err := encodePIN(pin)
	if err != nil {
		return err
	}
	return acos6.SAMPIN.Check(s.Chip.Verify(thePIN, value))
}

// ChangePIN replaces the PIN of an unlocked SAM.
func (s *SAM) ChangePIN(pin string) error {
	value, err := encodePIN(pin)
	if err != nil {
		return err
	}
	return s.Chip.ChangeCode(thePIN, value)
}

// restart ends all rights and sessions, and selects the DF again.
func (s *SAM) restart() error {
	if err := s.Chip.Reset(); err != nil {
		return err
	}
	return enter(s.Chip.Card, applicationDF)
}
