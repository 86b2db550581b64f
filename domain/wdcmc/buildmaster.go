package wdcmc

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// SuperKeys is one set of a Master SAM's keys, with the data that diversifies
// cards' keys under them.
type SuperKeys struct {
	Keys map[Purpose]keys.Secret
	// Algorithm is 1 or 2.
	Algorithm byte
	Data      [6]byte
}

// derive is Samdesk's own derivation: 24 bytes of text under 3DES-CBC. The text
// starts with what it is for, so that all three blocks depend on that.
func derive(root keys.Key, what string) ([]byte, error) {
	if root.Algorithm() != keys.TDES || root.Size() < 2*blockSize {
		return nil, errors.New("a SAM's keys derive from a triple DES key of 16 or 24 bytes")
	}
	return keys.EncryptCBC(root, nil, fmt.Appendf(nil, "%-12sSamdesk NCMC", what))
}

// DeriveSuperKey derives a purpose's key from a key that stands for a whole set.
func DeriveSuperKey(root keys.Key, purpose Purpose) (keys.Secret, error) {
	value, err := derive(root, string(purpose))
	if err != nil {
		return keys.Secret{}, err
	}
	return keys.New(keys.TDES, keys.OddParity(value))
}

// DeriveData derives diversification data from a key, so that a lost Master
// SAM can be made again from the keys alone.
func DeriveData(root keys.Key) ([6]byte, error) {
	value, err := derive(root, "data")
	if err != nil {
		return [6]byte{}, err
	}
	return [6]byte(value), nil
}

// Fingerprint is the same for two sets only if cards get the same keys under
// both.
func (s SuperKeys) Fingerprint() (ID, error) {
	hash := sha256.New()
	hash.Write(append(s.Data[:], s.Algorithm))
	for _, purpose := range MasterSAM.Purposes() {
		check, err := derive(s.Keys[purpose], "fingerprint")
		if err != nil {
			return ID{}, fmt.Errorf("the %s key: %w", purpose.Title(), err)
		}
		hash.Write(check)
	}
	return ID(hash.Sum(nil)), nil
}

// FamilyOf names the SAMs that a Master SAM with these keys makes.
func FamilyOf(cardMaster keys.Key, sets [2]SuperKeys) (ID, error) {
	check, err := derive(cardMaster, "fingerprint")
	a, errA := sets[SetA].Fingerprint()
	b, errB := sets[SetB].Fingerprint()
	sum := sha256.Sum256(fmt.Append(check, a, b))
	return ID(sum[:]), errors.Join(err, errA, errB)
}

func diversificationID(set Set) byte { return 1 + byte(set) }

// Master builds a Master SAM. Its keys travel in clear, as the manual has it.
func (b *Build) Master(sets [2]SuperKeys) error {
	if _, err := FamilyOf(b.CardMaster, sets); err != nil {
		return err
	}
	err := b.build(
		step{"Loading key set A", func() error { return b.loadSuperKeys(SetA, sets[SetA]) }},
		step{"Loading key set B", func() error { return b.loadSuperKeys(SetB, sets[SetB]) }},
		step{"Checking the keys", b.checkSuperKeys},
		step{"Moving to USAGE", func() error { return b.SAM.SetState(Usage) }},
	)
	if err != nil {
		return err
	}
	return b.finish(func(Info) error { return nil })
}

// loadSuperKeys accepts diversification data that an interrupted run has left:
// the label's family says that it is the same.
func (b *Build) loadSuperKeys(set Set, s SuperKeys) error {
	if s.Algorithm != 1 && s.Algorithm != 2 {
		return fmt.Errorf("the diversification algorithm is 1 or 2, not %d", s.Algorithm)
	}
	if err := b.authenticate(); err != nil {
		return err
	}
	for _, purpose := range MasterSAM.Purposes() {
		err := b.SAM.PutMasterKey(purpose.InSAM(set), KeyRecord{
			Allows:          Valid | DerivesSAMKeys | keyPlan[purpose].attribute,
			Diversification: diversificationID(set), Limit: MaxAmount, Value: s.Keys[purpose],
		})
		if err != nil {
			return err
		}
	}
	return unless(apdu.WrongData, b.SAM.SetMasterDiversification(Diversification{diversificationID(set), s.Algorithm, s.Data}))
}

// checkSuperKeys does all that the manual allows in PERSO, where a Master SAM
// computes nothing with its keys: it finds each one there and valid.
func (b *Build) checkSuperKeys() error {
	if err := b.authenticate(); err != nil {
		return err
	}
	for _, set := range Sets() {
		for _, purpose := range MasterSAM.Purposes() {
			if err := cycleLock(b.SAM, purpose.InSAM(set), false); err != nil {
				return fmt.Errorf("check the %s key of set %s: %w", purpose.Title(), set, err)
			}
		}
	}
	return nil
}
