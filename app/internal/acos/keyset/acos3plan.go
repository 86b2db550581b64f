package keyset

import (
	"errors"
	"fmt"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
	"samdesk/domain/money"
)

// ACOS3File is a user file with its first contents.
type ACOS3File struct {
	acos3.File
	Content Content
}

// ACOS3Plan is what an ACOS3 or ACOS2 card is to hold.
type ACOS3Plan struct {
	// Options get 3DES, and with an account the debit MAC, in any case.
	Options    acos3.Options
	EncryptPIN bool
	// PIN is random, and so of no use to anyone, if it is empty.
	PIN string
	// The purse, if the options have one. It starts empty.
	Account    uint32
	Currency   money.Currency
	MaxBalance money.Amount
	Files      []ACOS3File
}

// Kind implements [Plan].
func (ACOS3Plan) Kind() Kind { return ACOS3 }

func (p ACOS3Plan) settings() acos3.Settings {
	s := acos3.Settings{Options: p.Options | acos3.TripleDES, UserFiles: byte((1 + len(p.Files)) & 0xFF)}
	if s.Has(acos3.HasAccount) {
		s.Options |= acos3.DebitNeedsMAC
	}
	if p.EncryptPIN {
		s.Encrypted = acos3.PIN.Access()
	}
	return s
}

// issue keeps the factory code until all else is written and proved. From then
// on the card is only ever finished, never written again.
func (p ACOS3Plan) issue(j job, label Label) error {
	c, _ := j.chip.(*acos3Card)
	written := j.Label != Label{} && j.Label.stage != stageWriting
	if written {
		if j.Label.Tag != label.Tag {
			return ErrOtherRow
		}
		if err := j.sam.need(j.Label.target()); err != nil {
			return err
		}
	}
	if err := steps(func() error { return c.enter(j) }, j.begin); err != nil {
		return err
	}
	if !written {
		if err := p.write(j, c, label); err != nil {
			return err
		}
	}
	if j.Label.stage != stageDone {
		if err := c.switchCode(j); err != nil {
			return err
		}
	}
	return c.lock(j)
}

func (p ACOS3Plan) write(j job, c *acos3Card, label Label) error {
	pin, err := draw(j.random, acos6.BlockSize)
	if p.PIN != "" {
		pin, err = acos3.EncodePIN(p.PIN)
	}
	if err != nil {
		return err
	}
	// The files belong to the issuer until their contents have been read back.
	open, final := []acos3.File{acos3Label}, []acos3.File{acos3Label}
	for _, f := range p.Files {
		final = append(final, f.File)
		f.Read, f.Write = acos3.IssuerCode.Access(), acos3.IssuerCode.Access()
		open = append(open, f.File)
	}
	c.currency = uint16(p.Currency.Number & 0xFFFF)
	return steps(
		func() error { return c.WriteSettings(p.settings()) },
		func() error { return c.submit(j.sam, acos3.IssuerCode, 0) },
		func() error { return c.DefineFiles(open) },
		func() error { return j.relabel(label, c.writeLabel) },
		func() error { return c.writeKeys(j.sam, label.Next) },
		func() error { return c.WriteCode(acos3.PIN, pin) },
		func() error {
			if !c.Settings.Has(acos3.HasAccount) {
				return nil
			}
			return c.OpenAccount(p.Account, p.MaxBalance)
		},
		func() error { return p.fill(j, c) },
		func() error { return c.DefineFiles(final) },
	)
}

// fill proves the keys, then uses them to check the purse and write the files.
func (p ACOS3Plan) fill(j job, c *acos3Card) error {
	link, err := c.prove(j, j.Label.Next, 0)
	if err == nil && p.PIN != "" {
		err = link.SubmitPIN(p.PIN)
	}
	if err == nil && c.Settings.Has(acos3.HasAccount) {
		var a acos3.Account
		if a, err = link.Inquire(acos3.CertifyKey); err == nil && (a.ID != p.Account || a.Maximum != p.MaxBalance || a.Balance != 0) {
			err = fmt.Errorf("the purse: %w", errReadBack)
		}
	}
	for _, f := range p.Files {
		if err != nil {
			break
		}
		if err = f.fill(link); err != nil {
			err = fmt.Errorf("file %s: %w", f.ID, err)
		}
	}
	return err
}

func (f ACOS3File) fill(link *acos3.Link) error {
	card := link.Card
	err := card.Select(f.ID)
	if err == nil && (f.SecureRead || f.SecureWrite) {
		card, err = link.Secure()
	}
	if err != nil {
		return err
	}
	if f.Size == 0 {
		return f.Content.writeAndCompare(card.WriteRecord, card.ReadRecord)
	}
	return f.Content.writeAndCompare(
		func(_ byte, data []byte) error { return card.WriteBinary(data) },
		func(_ byte, size int) ([]byte, error) { return card.ReadBinary(size) })
}

// lock sets the personalisation bit, and sees that the keys are hidden by it.
func (c *acos3Card) lock(j job) error {
	if settings := c.Settings; !settings.Personalised {
		settings.Personalised = true
		if err := c.WriteSettings(settings); err != nil {
			return err
		}
	}
	if _, err := c.prove(j, j.Label.Generation, j.Label.Generation); err != nil {
		return err
	}
	hidden, err := c.HidesKeys()
	if err == nil && !hidden {
		return errors.New("the personalisation bit is set, but the card still lets its keys be read: do not hand it out")
	}
	j.State = InService
	return err
}
