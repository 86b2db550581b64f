package keyset

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/acos6"
	"samdesk/domain/apdu"
	"samdesk/domain/keys"
)

// Finding is one line of a SAM's check.
type Finding struct {
	// Claim is what should be true.
	Claim string `json:"claim"`
	OK    bool   `json:"ok"`
	// Seen is what the SAM did.
	Seen string `json:"seen"`
}

// Check uses every key of a SAM in service against the vault's, and tries
// what its template must refuse. With an empty PIN it leaves out what needs
// that. It changes nothing unless a rule is broken, and then only a spare key.
func (s *SAM) Check(roots Roots, pin string, random io.Reader) ([]Finding, error) {
	vault, err := newVaultSource(roots, random)
	if err != nil {
		return nil, err
	}
	c := &checker{sam: s, vault: vault, pin: pin}
	err = steps(
		func() error { return s.Serves(vault.set, Templates()...) },
		s.restart, c.asStranger, c.asOperator, c.keys, c.readOut, c.giveAway)
	if err == nil {
		err = c.err
	}
	return c.findings, err
}

type checker struct {
	sam      *SAM
	vault    *vaultSource
	pin      string
	findings []Finding
	// err is the first failure that is not the SAM's answer.
	err error
}

// try runs an action, unless the SAM has left, and returns the SAM's refusal.
func (c *checker) try(action func() error) error {
	if c.err != nil {
		return c.err
	}
	err := action()
	if _, refused := apdu.StatusOf(err); err != nil && !refused && !errors.Is(err, acos6.ErrNotGenuine) {
		c.err = err
	}
	return err
}

func (c *checker) works(claim string, action func() error) {
	finding := Finding{Claim: claim, OK: true, Seen: "it does"}
	if err := c.try(action); err != nil {
		finding.OK, finding.Seen = false, err.Error()
	}
	c.findings = append(c.findings, finding)
}

func (c *checker) refuses(what string, action func() error) {
	finding := Finding{Claim: "Refuses " + what, Seen: "it was allowed"}
	if status, refused := apdu.StatusOf(c.try(action)); refused {
		finding.OK, finding.Seen = !besideThePoint(status), "status "+status.Hex()
	}
	c.findings = append(c.findings, finding)
}

// besideThePoint is true of a status that faults a command's length, its turn
// or its secure messaging. The SAM has then not said that a rule forbids it.
func besideThePoint(status apdu.Status) bool {
	const otherLength, smMissing, smWrong = 0x6C, 0x6987, 0x6988
	return status.SW1() == otherLength || slices.Contains([]apdu.Status{apdu.WrongLength, apdu.WrongState, smMissing, smWrong}, status)
}

var probe = []byte("SD-CHECK")

// in selects a file first. Failing to is not the refusal that is looked for.
func (c *checker) in(id acos6.FileID, action func() error) func() error {
	return func() error {
		err := enter(c.sam.Chip.Card, id)
		if status, refused := apdu.StatusOf(err); refused {
			return fmt.Errorf("file %s cannot be selected (status %s)", id, status.Hex())
		}
		if err != nil {
			return err
		}
		return action()
	}
}

func (c *checker) asStranger() error {
	s := c.sam
	c.refuses("to use a key without the PIN", func() error { return s.Chip.Diversify(acos6.TargetCode, firstSpare, probe) })
	c.refuses("Generate Key without the PIN", c.generate)
	return c.err
}

func (c *checker) generate() error {
	_, err := c.sam.Chip.GenerateCode(firstSpare, probe)
	return err
}

// asOperator tries the writes that the PIN must not allow.
func (c *checker) asOperator() error {
	s := c.sam
	if c.pin != "" {
		if err := s.Unlock(c.pin); err != nil {
			return err
		}
		c.works("Works with its PIN", func() error { return s.Chip.Diversify(acos6.TargetCode, firstSpare, probe) })
	}
	junk, err := c.vault.draw(acos6.KeySize)
	if err != nil {
		return err
	}
	c.refuses("to write a key without the transport key", c.in(keyFile, func() error {
		return s.Chip.UpdateRecord(s.Template.record(secondSpare), masterRecord(secondSpare, junk))
	}))
	c.refuses("to write its label without the transport key", c.in(labelFile, func() error { return s.Chip.UpdateBinary(0, s.encode()) }))
	c.refuses("to create a file", func() error { return s.Chip.Create(acos6.File{Type: acos6.Transparent, ID: 0x5DFE, Size: 1}) })
	return c.err
}

func (c *checker) keys() error {
	s := c.sam
	if err := c.vault.open(s); err != nil {
		return err
	}
	c.findings = append(c.findings, Finding{"Holds its transport keys", true, "it does"})
	if s.Template == Master {
		masters, err := c.vault.roots.transportMasters()
		if err != nil {
			return err
		}
		c.works("Holds the transport master keys", func() error {
			return errors.Join(c.holds(transportCardMaster, masters.card), c.holds(transportTerminalMaster, masters.terminal))
		})
	}
	for i, bank := range s.Banks {
		c.bank(i, bank)
	}
	for _, p := range slices.DeleteFunc(Purposes(), s.Template.Has) {
		c.refuses(fmt.Sprintf("the %s key, which it must not have", p), func() error {
			if s.Chip.Diversify(acos6.TargetCode, slot(p, 0), probe) == nil {
				return nil
			}
			return s.Chip.Diversify(acos6.TargetCode, slot(p, 1), probe)
		})
	}
	return c.err
}

func (c *checker) holds(key acos6.Reference, value keys.Secret) error {
	return c.sam.agrees(c.vault, key, func(deviation, challenge []byte) ([]byte, error) { return exercise(value, deviation, challenge) })
}

func (c *checker) bank(i int, bank Bank) {
	wanted := c.vault.banks[i]
	switch {
	case bank != wanted && wanted.Ready:
		c.findings = append(c.findings, Finding{fmt.Sprintf("Holds generation %d", wanted.Generation), false, "it needs an update"})
	case bank != wanted:
		c.findings = append(c.findings, Finding{fmt.Sprintf("Has wiped generation %d", bank.Generation), false, "it needs an update"})
	case bank.Ready:
		for _, p := range c.sam.Template.Keys() {
			c.works(fmt.Sprintf("Computes with the %s key of generation %d", p, bank.Generation),
				func() error { return c.sam.prove(c.vault, slot(p, i), p, bank.Generation) })
		}
	}
}

// readOut tries to read secrets with all the rights that there are.
func (c *checker) readOut() error {
	chip := c.sam.Chip
	if err := c.vault.open(c.sam); err != nil {
		return err
	}
	read := func(card acos6.Card) func() error {
		return func() error {
			_, err := card.ReadRecord(acos6.First(), 1)
			return err
		}
	}
	c.refuses("to read its PIN file", c.in(pinFile, read(chip.Card)))
	c.refuses("to read its key file", c.in(keyFile, read(chip.Card)))
	c.refuses("to read its key file under secure messaging", c.in(keyFile, read(c.vault.secure)))
	return c.err
}

// giveAway tries the commands that hand out keys, in a session with a card that
// the host plays, so that only the SAM's rules stand in their way.
func (c *checker) giveAway() error {
	s := c.sam
	own, err := c.vault.roots.transportKeys(s.Serial)
	if err == nil {
		own, err = own.diversified(probe)
	}
	if err != nil {
		return err
	}
	c.works("Authenticates a card", func() error {
		_, err := s.Chip.Authenticate(acos6.Impersonate(own.card, own.terminal, [acos6.BlockSize]byte(probe)), ownPair, probe)
		return errors.Join(err, s.Chip.Diversify(acos6.TargetCode, firstSpare, probe))
	})
	getKey := func(deviation []byte) func() error {
		return func() error {
			_, err := s.Chip.GetKey(firstSpare, probe, deviation)
			return err
		}
	}
	for _, command := range []struct {
		name    string
		action  func() error
		allowed []Template
	}{
		{"Generate Key", c.generate, []Template{Issuing}},
		{"Get Key for a diversified key", getKey(probe), []Template{Master, Issuing}},
		{"Get Key for a master key", getKey(nil), []Template{Master}},
		{"to encrypt a card's key", c.cipher(acos6.EncryptECB), nil},
		{"to decrypt a card's key", c.cipher(acos6.DecryptECB), nil},
	} {
		if !slices.Contains(command.allowed, s.Template) {
			c.refuses(command.name, command.action)
		} else if c.pin != "" {
			c.works("Allows "+command.name, command.action)
		}
	}
	return c.err
}

func (c *checker) cipher(op acos6.Operation) func() error {
	return func() error {
		_, err := c.sam.Chip.Cipher(op, acos6.CodeUnderSession, nil)
		return err
	}
}
