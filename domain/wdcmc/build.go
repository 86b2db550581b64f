package wdcmc

import (
	"errors"
	"fmt"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// FactoryKey is the transport key of the manual's application example, with
// which the virtual SAM leaves the factory.
func FactoryKey() keys.Secret { return keys.Must(keys.TDES, []byte("WATCHDATATimeCOS")) }

// Build takes a SAM from the factory to USAGE. Every step can be repeated, so
// an interrupted build goes on when it is run again with the same values.
type Build struct {
	SAM *SAM
	// Label is what the SAM is to be. Its Stage is ignored.
	Label Label
	// CardMaster replaces Transport as key 00. Both have 16 bytes.
	Transport, CardMaster keys.Secret
	// TransportFirst says which key to present to a SAM that left while its key
	// was being changed. A run sets it to the one that the SAM is known to hold,
	// or else the likelier: keep it for the next run.
	TransportFirst bool
	// Begin, if not nil, is called when the SAM has its label and before
	// anything that cannot be undone. The build goes on only if it returns nil.
	Begin func() error
	// Step, if not nil, is told of each step as it begins.
	Step func(title string)
}

// ErrOtherKey settles a key change that was in doubt, at the cost of one try:
// the SAM refused one of the two keys, so it holds the other.
var ErrOtherKey = errors.New("the SAM was pulled out while its key was being changed, and holds the other of the two keys")

const key00 = 0x00

type step struct {
	title string
	run   func() error
}

func (b *Build) run(steps ...step) error {
	for _, s := range steps {
		if b.Step != nil {
			b.Step(s.title)
		}
		if err := s.run(); err != nil {
			return err
		}
	}
	return nil
}

// CheckKey00 reports whether a key can be a transport or card master key.
func CheckKey00(key keys.Key) error {
	if key.Algorithm() != keys.TDES || key.Size() != 2*blockSize {
		return errors.New("a transport or card master key is a triple DES key of 16 bytes")
	}
	return nil
}

// build runs load between the steps that all types share, unless an earlier
// run got as far as USAGE.
func (b *Build) build(load ...step) error {
	if err := errors.Join(CheckKey00(b.Transport), CheckKey00(b.CardMaster)); err != nil {
		return err
	}
	if err := b.run(step{"Replacing the transport key", b.takeOver}); err != nil {
		return err
	}
	switch _, err := b.SAM.GetCardInfo(); {
	case err == nil:
		return nil
	case !errors.Is(err, apdu.WrongState):
		return err
	}
	return b.run(append([]step{{"Creating the files and setting the type", b.prepare}}, load...)...)
}

func (b *Build) mark(stage Stage) error {
	label := b.Label
	label.Stage = stage
	return b.SAM.writeLabel(label)
}

func (b *Build) authenticate() error { return b.SAM.Authenticate(key00, b.CardMaster) }

// takeOver leaves the SAM with its label and the card master key.
func (b *Build) takeOver() error {
	found, err := b.SAM.ReadLabel()
	switch {
	case errors.Is(err, ErrBlank), err == nil && found.Stage == Labelled:
		return b.replaceKey()
	case err != nil:
		return err
	case found.Serial != b.Label.Serial || found.Family != b.Label.Family || found.Type != b.Label.Type:
		return fmt.Errorf("this is already %s %s", found.Type, found.Serial)
	case found.Stage == ChangingKey:
		return b.settleKey()
	}
	return b.authenticate()
}

func (b *Build) settleKey() error {
	var err error
	if b.TransportFirst {
		err = b.replaceKey()
	} else if err = b.authenticate(); err == nil {
		err = b.mark(Loading)
	}
	if _, wrong := apdu.TriesLeft(err); wrong {
		b.TransportFirst = !b.TransportFirst
		return fmt.Errorf("%w: %w", ErrOtherKey, err)
	}
	return err
}

func (b *Build) replaceKey() error {
	if err := b.SAM.Authenticate(key00, b.Transport); err != nil {
		return fmt.Errorf("present the transport key: %w", err)
	}
	if err := b.create(labelFile, BinaryFCI(uint16(labelSize), Always, AfterAuthenticated)); err != nil {
		return err
	}
	if err := b.mark(Labelled); err != nil {
		return err
	}
	if b.Begin != nil {
		if err := b.Begin(); err != nil {
			return err
		}
	}
	if err := b.changeKey(); err != nil {
		return err
	}
	if err := b.authenticate(); err != nil {
		return fmt.Errorf("prove the card master key: %w", err)
	}
	return b.mark(Loading)
}

// changeKey leaves the key in doubt only if Write Key itself gets no answer.
func (b *Build) changeKey() error {
	b.TransportFirst = true
	if err := b.mark(ChangingKey); err != nil {
		return err
	}
	command, err := b.SAM.renewal(key00, b.CardMaster, b.Transport)
	if err != nil {
		return err
	}
	_, err = send(b.SAM.Card, command, 0)
	if _, b.TransportFirst = apdu.StatusOf(err); b.TransportFirst {
		return errors.Join(err, b.mark(Labelled))
	}
	return err
}

func (b *Build) create(id uint16, fci FCI) error {
	return unless(apdu.WrongParameters, b.SAM.CreateFile(id, fci))
}

// prepare accepts a type that is set already, since the label, which was
// written first, says what it was set to. finish checks it.
func (b *Build) prepare() error {
	keyCount := byte(len(Sets()) * len(b.Label.Type.Purposes()))
	if err := b.create(pinFile, RecordFCI(2, pinRecordSize, Never, Never)); err != nil {
		return err
	}
	if err := b.create(keyFile, RecordFCI(keyCount, keyRecordSize, Never, Never)); err != nil {
		return err
	}
	if err := b.authenticate(); err != nil {
		return err
	}
	if err := b.SAM.SetState(Perso); err != nil {
		return err
	}
	return unless(apdu.WrongState, b.SAM.SetType(b.Label.Type))
}

// cycleLock proves that an unlocked key is there by locking it.
func cycleLock(sam *SAM, ref KeyRef, leaveLocked bool) error {
	if err := sam.LockKey(ref); err != nil || leaveLocked {
		return err
	}
	return sam.UnlockKey(ref)
}

// finish has check look at what a SAM in USAGE says of itself, and labels it.
func (b *Build) finish(check func(Info) error) error {
	info, err := b.SAM.GetCardInfo()
	if err != nil {
		return err
	}
	if info.Type != b.Label.Type {
		return fmt.Errorf("the SAM says that it is a %s, not a %s", info.Type, b.Label.Type)
	}
	if err := check(info); err != nil {
		return err
	}
	return b.mark(Finished)
}

// Block ends a SAM's life.
func (s *SAM) Block(cardMaster keys.Key) error {
	if err := s.Authenticate(key00, cardMaster); err != nil {
		return err
	}
	return s.SetState(Blocked)
}
