package keyset

import (
	"errors"
	"fmt"

	"samdesk/domain/acos6"
	"samdesk/domain/acos6/acos3"
)

// ACOS6Rules returns the conditions that a file of an [ACOS6Plan] can have, by name.
func ACOS6Rules() map[string]acos6.Condition {
	return map[string]acos6.Condition{
		"free": acos6.Always, "never": acos6.Never, "pin": byPIN, "issuer": byManager,
		string(Application1): byApplication1, string(Application2): byApplication2,
	}
}

// ACOS6File is a working EF with its first contents.
type ACOS6File struct {
	acos6.File
	Content Content
}

// ACOS6Plan is what an ACOS6 card is to hold, all in one DF.
type ACOS6Plan struct {
	// PIN may be empty: the card then has none.
	PIN   string
	Files []ACOS6File
	// Lock blows the fuse. Without it anyone can erase the card.
	Lock bool
}

// Kind implements [Plan].
func (ACOS6Plan) Kind() Kind { return ACOS6 }

// issue starts an unfinished card afresh: its fuse is blown last of all.
func (p ACOS6Plan) issue(j job, label Label) error {
	c, _ := j.chip.(*acos6Card)
	work := []func() error{j.begin, func() error { return erase(c.Card) }, func() error { return p.write(j, c, label) }}
	switch {
	case j.State == InService:
		g := j.Label.Generation
		work = []func() error{func() error { return j.sam.need(g) }, func() error { return c.proveAll(j.sam, g) }, j.begin}
	case c.fused:
		return errors.New("the card's fuse is blown, so it cannot be prepared")
	}
	if p.Lock && !c.fused {
		work = append(work, func() error { return blowFuse(c.Card) })
	}
	return steps(work...)
}

// write opens the card with a pair of keys for this occasion only, and
// injects the lasting ones, which so never pass the host.
func (p ACOS6Plan) write(j job, c *acos6Card, label Label) error {
	g := label.Next
	occasion, err := draw(j.random, acos6.BlockSize)
	if err != nil {
		return err
	}
	records, err := cardKeyRecords(j, managers(g), occasion)
	if err != nil {
		return err
	}
	sealed := acos6.Sealed(acos6.Never, acos6.Never)
	err = steps(
		func() error { return createRoot(c.Card, cardMark, acos6.InjectionOnly, acos6.File{SAC: sealed}) },
		func() error {
			return createInternal(c.Card, keyFile, keyRecordSize, acos6.Sealed(acos6.Never, byManager), records...)
		},
		func() error {
			return createInternal(c.Card, environmentFile, seRecordSize, sealed,
				acos6.PINEnvironment(byPIN, thePIN), acos6.KeyEnvironment(byManager, mainPair.Terminal, standbyPair.Terminal),
				acos6.KeyEnvironment(byApplication1, application1Key), acos6.KeyEnvironment(byApplication2, application2Key))
		},
		func() error {
			return c.Create(acos6.File{Type: acos6.Transparent, ID: labelFile, Size: cardLabelSize, SAC: acos6.Sealed(acos6.Always, byManager)})
		},
		func() error { return j.relabel(label, c.writeLabel) },
	)
	if err != nil {
		return err
	}
	files, err := p.createFiles(c.Card)
	if err != nil {
		return err
	}
	return steps(
		func() error { return activateAll(c.Card, append(files, keyFile, environmentFile, labelFile)...) },
		func() error {
			_, err := j.sam.Chip.Authenticate(c.Partner(mainPair), managers(g), occasion)
			return err
		},
		func() error { return c.injectStandby(j.sam, g) },
		func() error { return c.injectRest(j.sam, g) },
		func() error { return j.relabel(label.finished(), c.writeLabel) },
	)
}

func cardKeyRecords(j job, masters acos6.Pair, occasion []byte) ([][]byte, error) {
	var records [][]byte
	for _, key := range []acos6.Reference{
		mainPair.Card, mainPair.Terminal, standbyPair.Card, standbyPair.Terminal, firstSpare, secondSpare, application1Key, application2Key,
	} {
		value, err := draw(j.random, acos6.KeySize)
		if master, opens := map[acos6.Reference]acos6.Reference{mainPair.Card: masters.Card, mainPair.Terminal: masters.Terminal}[key]; opens {
			derived, failure := j.sam.Chip.GenerateKey(master, occasion)
			value, err = derived.Bytes(), failure
		}
		if err != nil {
			return nil, err
		}
		kind := acos6.KeyInternal | acos6.KeyExternal
		if key == mainPair.Card || key == standbyPair.Card {
			kind = acos6.KeyInternal
		}
		records = append(records, acos6.KeyRecord(key, kind, acos6.Unlimited, keyTries, value))
	}
	return records, nil
}

// createFiles makes the PIN file and the plan's own, and returns their identifiers.
func (p ACOS6Plan) createFiles(card acos6.Card) ([]acos6.FileID, error) {
	var created []acos6.FileID
	if p.PIN != "" {
		pin, err := acos3.EncodePIN(p.PIN)
		if err != nil {
			return nil, err
		}
		err = steps(
			func() error {
				return createInternal(card, pinFile, pinRecordSize, acos6.Sealed(acos6.Never, byManager), pinRecord(pin))
			},
			func() error { return acos6.HolderPIN.Check(card.Verify(thePIN, pin)) })
		if err != nil {
			return nil, err
		}
		created = append(created, pinFile)
	}
	for i, f := range p.Files {
		// The card would take the identifier's low bits, which may be the PIN file's.
		const firstFreeSFI = 5
		f.SFI = byte((firstFreeSFI + i) & 0xFF)
		if err := steps(func() error { return card.Create(f.File) }, func() error { return f.fill(card) }); err != nil {
			return nil, fmt.Errorf("file %s: %w", f.ID, err)
		}
		created = append(created, f.ID)
	}
	return created, nil
}

func (f ACOS6File) fill(card acos6.Card) error {
	if f.Type == acos6.Transparent {
		return f.Content.writeAndCompare(
			func(_ byte, data []byte) error { return card.UpdateBinary(0, data) },
			func(_ byte, size int) ([]byte, error) { return card.ReadBinary(0, size) })
	}
	written, read := func(i byte) acos6.Record { return acos6.Numbered(i + 1) }, func(i byte) acos6.Record { return acos6.Numbered(i + 1) }
	if f.Type == acos6.Cyclic {
		written, read = func(byte) acos6.Record { return acos6.Next() }, func(byte) acos6.Record { return acos6.First() }
	}
	return f.Content.writeAndCompare(
		func(i byte, data []byte) error { return card.UpdateRecord(written(i), data) },
		func(i byte, size int) ([]byte, error) { return card.ReadRecord(read(i), size) })
}
