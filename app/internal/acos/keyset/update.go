package keyset

import (
	"bytes"
	"fmt"
	"io"

	"samdesk/domain/acos6"
	"samdesk/domain/keys"
)

// source is where a SAM's master keys come from: the vault, or a master SAM.
type source interface {
	// open authenticates with the target's transport keys.
	open(target *SAM) error
	// put writes one master key, or with generation 0 a value that nobody knows.
	put(target *SAM, to acos6.Reference, p Purpose, g Generation) error
	// exercise does with the source's own key what [acos6.SAM.Exercise] does.
	exercise(p Purpose, g Generation, deviation, challenge []byte) ([]byte, error)
	draw(n int) ([]byte, error)
}

// Load brings a master SAM to the live generations, from the vault.
func (s *SAM) Load(roots Roots, random io.Reader) error {
	vault, err := newVaultSource(roots, random)
	if err != nil {
		return err
	}
	if err := s.Serves(vault.set, Master); err != nil {
		return err
	}
	return s.follow(vault, vault.banks)
}

// Inject brings the SAM to the generations of an unlocked master SAM. The host
// only relays, and the SAM's own PIN is not needed.
func (s *SAM) Inject(master *SAM, random io.Reader) error {
	if err := master.mayManage(s); err != nil {
		return err
	}
	for _, bank := range master.Banks {
		if bank.Generation != 0 && !bank.Ready {
			return fmt.Errorf("the update of master SAM %X is itself unfinished", master.Serial)
		}
	}
	if len(master.Generations()) == 0 {
		return &MissingGenerationError{}
	}
	return s.follow(samSource{master, random}, master.Banks)
}

func (s *SAM) mayManage(target *SAM) error {
	if err := s.Serves(s.Set, Master); err != nil {
		return err
	}
	return target.Serves(s.Set, Templates()...)
}

// follow fills banks before it empties any. It can be run again from any
// point at which either chip was pulled.
func (s *SAM) follow(from source, wanted [2]Bank) error {
	for _, filling := range []bool{true, false} {
		for i, bank := range wanted {
			if s.Banks[i] == bank || bank.Ready != filling {
				continue
			}
			if err := s.changeBank(from, i, bank); err != nil {
				return err
			}
		}
	}
	return nil
}

// changeBank marks the bank as not ready while its keys change, and as ready
// only when each has been proved.
func (s *SAM) changeBank(from source, i int, wanted Bank) error {
	relabel := func(bank Bank) error {
		s.Banks[i] = bank
		return steps(func() error { return from.open(s) }, func() error { return writeLabelFile(s.Chip.Card, s.encode()) })
	}
	if err := relabel(Bank{Generation: max(wanted.Generation, s.Banks[i].Generation)}); err != nil {
		return err
	}
	for _, p := range s.Template.Keys() {
		if err := from.put(s, slot(p, i), p, wanted.Generation); err != nil {
			return fmt.Errorf("write the %s key: %w", p, err)
		}
	}
	for _, p := range s.Template.Keys() {
		if !wanted.Ready {
			break
		}
		if err := s.prove(from, slot(p, i), p, wanted.Generation); err != nil {
			return fmt.Errorf("prove the %s key: %w", p, err)
		}
	}
	return relabel(wanted)
}

// prove has the SAM and the source each use their key on the same random input.
func (s *SAM) prove(from source, key acos6.Reference, p Purpose, g Generation) error {
	return s.agrees(from, key, func(deviation, challenge []byte) ([]byte, error) { return from.exercise(p, g, deviation, challenge) })
}

func (s *SAM) agrees(from source, key acos6.Reference, expect func(deviation, challenge []byte) ([]byte, error)) error {
	input, err := from.draw(2 * acos6.BlockSize)
	if err != nil {
		return err
	}
	deviation, challenge := input[:acos6.BlockSize], input[acos6.BlockSize:]
	want, err := expect(deviation, challenge)
	if err != nil {
		return err
	}
	got, err := s.Chip.Exercise(key, deviation, challenge)
	if err == nil && !bytes.Equal(got, want) {
		return acos6.ErrNotGenuine
	}
	return err
}

var ownPair = acos6.Pair{Card: ownCardKey, Terminal: ownTerminalKey}

type vaultSource struct {
	roots  Roots
	random io.Reader
	set    ID
	banks  [2]Bank
	secure acos6.Card
}

func newVaultSource(roots Roots, random io.Reader) (*vaultSource, error) {
	set, err := roots.ID()
	if err != nil {
		return nil, err
	}
	banks, err := roots.Banks()
	return &vaultSource{roots: roots, random: random, set: set, banks: banks}, err
}

func (v *vaultSource) draw(n int) ([]byte, error) { return draw(v.random, n) }

func (v *vaultSource) open(target *SAM) error {
	own, err := v.roots.transportKeys(target.Serial)
	if err != nil {
		return err
	}
	session, err := acos6.Authenticate(target.Chip.Partner(ownPair), own.card, own.terminal, v.random)
	if err == nil {
		v.secure = acos6.Card{Card: session.Encrypted(target.Chip)}
	}
	return err
}

func (v *vaultSource) write(target *SAM, to acos6.Reference, value []byte) error {
	if err := enter(target.Chip.Card, keyFile); err != nil {
		return err
	}
	return v.secure.UpdateRecord(target.Template.record(to), masterRecord(to, value))
}

func (v *vaultSource) put(target *SAM, to acos6.Reference, p Purpose, g Generation) error {
	key, err := keys.Generate(v.random, keys.TDES, acos6.KeySize)
	if g != 0 {
		key, err = v.roots.master(p, g)
	}
	if err != nil {
		return err
	}
	return v.write(target, to, key.Bytes())
}

func (v *vaultSource) exercise(p Purpose, g Generation, deviation, challenge []byte) ([]byte, error) {
	master, err := v.roots.master(p, g)
	if err != nil {
		return nil, err
	}
	return exercise(master, deviation, challenge)
}

func exercise(master keys.Secret, deviation, challenge []byte) ([]byte, error) {
	key, err := acos6.Derive(master, deviation)
	if err != nil {
		return nil, err
	}
	return key.Encrypt(challenge)
}

type samSource struct {
	master *SAM
	random io.Reader
}

func (m samSource) draw(n int) ([]byte, error) { return draw(m.random, n) }

func (m samSource) open(target *SAM) error {
	masters := acos6.Pair{Card: transportCardMaster, Terminal: transportTerminalMaster}
	_, err := m.master.Chip.Authenticate(target.Chip.Partner(ownPair), masters, target.Serial)
	return err
}

func (m samSource) put(target *SAM, to acos6.Reference, p Purpose, g Generation) error {
	if g != 0 {
		return m.master.Chip.Inject(slot(p, g.bank()), nil, target.Chip.Card, to)
	}
	deviation, err := m.draw(acos6.BlockSize)
	if err != nil {
		return err
	}
	return m.master.Chip.Inject(fillerKey, deviation, target.Chip.Card, to)
}

func (m samSource) exercise(p Purpose, g Generation, deviation, challenge []byte) ([]byte, error) {
	return m.master.Chip.Exercise(slot(p, g.bank()), deviation, challenge)
}
