package wdcmc

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"samdesk/domain/apdu"
)

// ID names a SAM, or a family of SAMs.
type ID [4]byte

func (id ID) String() string { return fmt.Sprintf("%X", id[:]) }

// MarshalText implements encoding.TextMarshaler.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (id *ID) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(id)) {
		return errors.New("an identifier has eight hex digits")
	}
	_, err := hex.Decode(id[:], text)
	return err
}

// Stage is how far the building of a SAM has come.
type Stage byte

// The stages.
const (
	// Labelled still holds its transport key, and can become anything.
	Labelled Stage = iota + 1
	// ChangingKey holds either its transport key or the card master key.
	ChangingKey
	// Loading holds the card master key.
	Loading
	// Finished has reached USAGE.
	Finished
)

// Label is a small file that Samdesk puts on every SAM that it builds, since
// the manual has no command that tells one SAM from another. It is no secret.
type Label struct {
	Serial ID
	// Family is shared by the SAMs that have the same card master key and keys.
	Family ID
	Type   Type
	Stage  Stage
}

const (
	labelMagic = "SDW\x01"
	labelSize  = len(labelMagic) + 2*len(ID{}) + 2
)

// Why a card has no label.
var (
	ErrNotSAM  = errors.New("this is not a WD-CMC SAM")
	ErrBlank   = errors.New("this WD-CMC SAM is blank")
	ErrForeign = errors.New("this WD-CMC SAM was personalised by another program")
)

// ReadLabel identifies a SAM. It spends no try, and is harmless to other cards.
func (s *SAM) ReadLabel() (Label, error) {
	raw, err := readBinary(s.Card, labelFile, 0, labelSize)
	if _, refused := apdu.StatusOf(err); err != nil && !refused && !errors.Is(err, apdu.ErrMalformed) {
		return Label{}, err
	}
	body, ours := bytes.CutPrefix(raw, []byte(labelMagic))
	if !ours {
		return Label{}, s.whyUnlabelled()
	}
	label := Label{Serial: ID(body), Family: ID(body[4:]), Type: Type(body[8]), Stage: Stage(body[9])}
	if typeNames[label.Type] == "" || label.Stage < Labelled || label.Stage > Finished {
		return Label{}, fmt.Errorf("%w: the SAM's label is damaged", apdu.ErrMalformed)
	}
	return label, nil
}

// whyUnlabelled knows a WD-CMC SAM by the way it answers Get Card Info: 6A86
// to a wrong P1, and otherwise its type or 6985.
func (s *SAM) whyUnlabelled() error {
	_, err := s.ask(insGetCardInfo, 1, 0, nil, 256, anyLength)
	if errors.Is(err, apdu.WrongParameters) {
		switch _, err = s.GetCardInfo(); {
		case err == nil:
			return ErrForeign
		case errors.Is(err, apdu.WrongState):
			return ErrBlank
		}
	}
	if _, refused := apdu.StatusOf(err); err == nil || refused || errors.Is(err, apdu.ErrMalformed) {
		return ErrNotSAM
	}
	return err
}

func (s *SAM) writeLabel(l Label) error {
	data := slices.Concat([]byte(labelMagic), l.Serial[:], l.Family[:], []byte{byte(l.Type), byte(l.Stage)})
	_, err := send(s.Card, apdu.Command{INS: insUpdateBinary, P1: 0x80 | labelFile, Data: data}, 0)
	return err
}
