package keyset

import (
	"errors"
	"slices"
	"testing"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/sim"
	"samdesk/domain/apdu"
	"samdesk/domain/twin"
)

func TestEveryTemplatePassesItsCheckAndLocks(t *testing.T) {
	for _, template := range Templates() {
		d := newDesk(t)
		chip := d.newSAM(template, 1, 2)
		d.wantHidden(1, probe)
		sam, err := d.openSAM(chip)
		must(t, err, sam.BlowFuse())
		if failed := d.failures(chip, 1, 2); failed != nil || sam.Template != template {
			t.Errorf("%s: %q", template, failed)
		}
		if sam, err = d.openSAM(chip); err != nil || !sam.Fused || sam.Clear() == nil || sam.Chip.Clear() == nil || sam.MaySetUp() == nil {
			t.Errorf("%s is not locked: %v", template, err)
		}
	}
}

func TestCheckFindsEachBrokenRule(t *testing.T) {
	d := newDesk(t)
	chip := sim.NewSAM(d.random)
	sam, err := d.openSAM(chip)
	must(t, err, sam.setUp(Setup{TopUp, testRoots(1), testPIN}, rules{}, d.random))
	// It claims to be debit-only, and has a wrong debit key.
	must(t, enter(sam.Chip.Card, keyFile), sam.Chip.UpdateRecord(TopUp.record(slot(DebitKey, 0)), masterRecord(slot(DebitKey, 0), make([]byte, 16))))
	sam.Template = DebitOnly
	must(t, writeLabelFile(sam.Chip.Card, sam.encode()))
	want := []string{
		"Refuses to use a key without the PIN", "Refuses Generate Key without the PIN", "Refuses to write a key without the transport key",
		"Refuses to write its label without the transport key", "Refuses to create a file", "Computes with the debit key of generation 1",
		"Holds generation 2", "Refuses the credit key, which it must not have", "Refuses the revoke key, which it must not have",
		"Refuses to read its PIN file", "Refuses to read its key file", "Refuses to read its key file under secure messaging",
		"Refuses Generate Key", "Refuses Get Key for a diversified key", "Refuses Get Key for a master key",
		"Refuses to encrypt a card's key", "Refuses to decrypt a card's key",
	}
	if failed := d.failures(chip, 1, 2); !slices.Equal(failed, want) {
		t.Fatalf("%q", failed)
	}
}

// evasive answers one instruction with a fixed status.
type evasive struct {
	apdu.Card
	ins    byte
	status apdu.Status
}

func (e evasive) Transmit(command []byte) ([]byte, error) {
	if command[1] == e.ins {
		return apdu.Response{Status: e.status}.Encode(), nil
	}
	return e.Card.Transmit(command)
}

func TestOnlyARuleCountsAsARefusal(t *testing.T) {
	const getKey = 0xCA
	d := newDesk(t)
	chip := d.newSAM(TopUp, 1)
	for status, want := range map[apdu.Status]int{apdu.NotAuthorised: 0, apdu.WrongState: 2, apdu.WrongLength: 2} {
		if failed := d.failures(evasive{chip, getKey, status}, 1); len(failed) != want {
			t.Errorf("status %s: %q", status.Hex(), failed)
		}
	}
}

func TestPINChangeAndReset(t *testing.T) {
	d := newDesk(t)
	chip := d.newSAM(DebitOnly, 1)
	sam, err := d.unlock(chip)
	must(t, err, sam.ChangePIN("new-pin"), sam.Unlock("new-pin"))
	for left := PINTries - 1; left >= 0; left-- {
		if denied, ok := errors.AsType[*acos6.DeniedError](sam.Unlock(testPIN)); !ok || denied.Left != left {
			t.Fatal(denied)
		}
	}
	if sam.Unlock("new-pin") == nil {
		t.Fatal("the PIN is not blocked")
	}
	other := testRoots(1)
	other.Transport = other.Live[1]
	if err := sam.ResetPIN(other, testPIN, d.random); !errors.Is(err, ErrOtherSet) {
		t.Fatal(err)
	}
	must(t, sam.ResetPIN(testRoots(1), testPIN, d.random))
	_, err = d.unlock(chip)
	must(t, err)
}

func TestSetUpPulledAtEveryCommand(t *testing.T) {
	d := newDesk(t)
	chip := sim.NewSAM(d.random)
	job := func(chip, _ apdu.Card) error { return d.setUp(chip, DebitOnly, 1) }
	d.everyFault([2]twin.Card{chip, sim.NewSAM(d.random)}, pulls, job, func(err error) {
		if again := job(chip, nil); !errors.Is(err, apdu.ErrRemoved) || again != nil || d.failures(chip, 1) != nil {
			t.Error(err, again)
		}
	})
}

func TestRotationByInjectionPulledAtEveryCommand(t *testing.T) {
	for name, c := range map[string]struct{ before, after []Generation }{
		"first keys": {nil, []Generation{1}}, "new generation": {[]Generation{1}, []Generation{1, 2}},
		"retirement": {[]Generation{1, 2}, []Generation{2}}, "missed a rotation": {[]Generation{1}, []Generation{2, 3}},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDesk(t)
			master, till := d.newSAM(Master, c.after...), d.newSAM(DebitOnly, c.before...)
			d.everyFault([2]twin.Card{master, till}, pulls, d.inject, func(err error) {
				torn, failure := d.openSAM(till)
				must(t, failure)
				for _, g := range c.before {
					if slices.Contains(c.after, g) && !torn.Holds(g) {
						t.Errorf("generation %d was lost", g)
					}
				}
				if again := d.inject(master, till); !errors.Is(err, apdu.ErrRemoved) || again != nil || d.failures(till, c.after...) != nil {
					t.Error(err, again)
				}
			})
			d.wantHidden(c.after[0], probe)
		})
	}
}

func TestLoadingAMasterPulledAtEveryCommand(t *testing.T) {
	d := newDesk(t)
	master := d.newSAM(Master, 1)
	load := func(chip, _ apdu.Card) error {
		sam, err := d.openSAM(chip)
		if err != nil {
			return err
		}
		return sam.Load(testRoots(1, 2), d.random)
	}
	d.everyFault([2]twin.Card{master, sim.NewSAM(d.random)}, pulls, load, func(err error) {
		if again := load(master, nil); !errors.Is(err, apdu.ErrRemoved) || again != nil || d.failures(master, 1, 2) != nil {
			t.Error(err, again)
		}
	})
	d.wantHidden(2, probe)
}

func TestRetiredKeysAreGone(t *testing.T) {
	d := newDesk(t)
	master, till := d.newSAM(Master, 1, 2), d.newSAM(TopUp, 1, 2)
	sam, err := d.openSAM(master)
	must(t, err, sam.Load(testRoots(2), d.random), d.inject(master, till))
	old, err := newVaultSource(testRoots(1), d.random)
	must(t, err)
	for _, chip := range []apdu.Card{master, till} {
		sam, err := d.unlock(chip)
		must(t, err)
		for _, p := range sam.Template.Keys() {
			if err := sam.prove(old, slot(p, 0), p, 1); !errors.Is(err, acos6.ErrNotGenuine) {
				t.Errorf("%s, %s: %v", sam.Template, p, err)
			}
		}
	}
}

func TestSpareKeys(t *testing.T) {
	d := newDesk(t)
	master, till, card := d.newSAM(Master, 1), d.newSAM(DebitOnly, 1), sim.NewACOS6(d.random)
	must(t, d.issue(d.newSAM(Issuing, 1), card, ACOS6Plan{}))
	intoSAM := func(from, to apdu.Card, in Injection) error {
		source, err := d.unlock(from)
		if err != nil {
			return err
		}
		target, err := d.openSAM(to)
		if err != nil {
			return err
		}
		return target.InjectSpare(source, in, d.random)
	}
	intoCard := func(from, to apdu.Card, in Injection) error {
		return d.with(from, to, func(s *SAM, c *Card) error { return c.InjectSpare(s, in, testRoots(1), d.random) })
	}
	for target, inject := range map[twin.Card]func(from, to apdu.Card, in Injection) error{till: intoSAM, card: intoCard} {
		for _, in := range []Injection{{Application1, 1, false, 6}, {CreditKey, 1, true, 7}} {
			d.everyFault([2]twin.Card{master, target}, pulls, func(a, b apdu.Card) error { return inject(a, b, in) }, func(err error) {
				if again := inject(master, target, in); !errors.Is(err, apdu.ErrRemoved) || again != nil {
					t.Error(err, again)
				}
			})
			d.wantHidden(1, probe)
		}
		for _, in := range []Injection{{CreditKey, 1, false, 6}, {Application1, 1, false, 2}, {Application1, 2, false, 6}, {"other", 1, true, 6}} {
			if inject(master, target, in) == nil {
				t.Errorf("%+v was injected", in)
			}
		}
	}
}
