package cps

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"samdesk/domain/apdu"
	"samdesk/domain/keys"
	"samdesk/domain/scp"
)

// Preparer is a data preparation system for the direct method (1.6.2).
type Preparer struct {
	Channel Channel
	KMC     keys.Key
	// KMCID begins the KEYDATA that is given to cards whose own is not known.
	KMCID [6]byte
	// CPLC is what a CPLC update writes; see [File.CPLC].
	CPLC   []byte
	Random io.Reader
}

// Direct returns the record with the card's commands precomputed. A card whose
// KEYDATA is not known first gets, in a step 0F, a key set that is derived from
// the same master key and a random card image number (4.2.2, 5.2).
func (p Preparer) Direct(card Card) (Record, error) {
	record, err := card.Indirect(p.Channel.Level)
	if err == nil {
		err = record.Check(p.KMC.Algorithm())
	}
	if err != nil {
		return Record{}, err
	}
	c := precomputer{Preparer: p, keyData: card.KeyData, opened: card.Counter}
	var load []Step
	if len(c.keyData) == 0 {
		if c.keyData, err = p.newKeyData(); err != nil {
			return Record{}, err
		}
	}
	if c.static, err = p.Channel.Scheme.Derive(p.KMC, c.keyData); err != nil {
		return Record{}, err
	}
	if len(card.KeyData) == 0 {
		step, err := newKeySet(c.static, p.Channel.KeyVersion, p.Channel.KeyVersion).step(c.keyData, p.Channel.Level)
		if err != nil {
			return Record{}, err
		}
		load = []Step{step}
	}
	for i := range record.Tasks {
		task := &record.Tasks[i]
		if load != nil {
			// Each application may have a key set of its own, so each loads one.
			c.opened, load[0].Optional = 0, task.optional()
		} else if task.optional() && i < len(record.Tasks)-1 {
			return Record{}, errors.New("with known KEYDATA only the last application can be optional: skipping one would upset the sequence counter")
		}
		step, err := c.precompute(task.AID, task.Steps[0])
		if err != nil {
			return Record{}, fmt.Errorf("application %X: %w", task.AID, err)
		}
		task.Steps = append(slices.Clone(load), step)
	}
	return record, nil
}

func (p Preparer) newKeyData() ([]byte, error) {
	if p.Channel.KeyVersion == 0 || p.Channel.KeyVersion > maxNewKeyVersion {
		return nil, errors.New("the direct method needs each card's KEYDATA, or else the version of the key set to replace (01 to 6F) as the key version")
	}
	keyData := slices.Concat(p.KMCID[:], make([]byte, 4))
	if _, err := io.ReadFull(p.Random, keyData[len(p.KMCID):]); err != nil {
		return nil, fmt.Errorf("draw a card image number: %w", err)
	}
	return keyData, nil
}

// precomputer is one card as data preparation predicts it.
type precomputer struct {
	Preparer
	keyData []byte
	static  scp.Keys
	opened  uint32
}

func (c *precomputer) precompute(aid []byte, from Step) (Step, error) {
	tape, target := &recorder{commands: []Precomputed{{Kind: Push}}}, c.Channel.target(aid)
	if _, err := apdu.Send(tape, apdu.Select(target)); err != nil {
		return Step{}, err
	}
	expected := from.expectation()
	expected.KeyData = c.keyData
	expected.PAN, expected.PSN = from.CardNumber()
	s := storer{settings: c.Channel, random: c.Random, blind: func(mayReject bool) { tape.bypass = mayReject }}
	s.open = func(level scp.Level) (*scp.Channel, error) {
		hello, channel, err := c.open(tape, target, level)
		if err != nil {
			return nil, err
		}
		expected.Cryptograms = append(expected.Cryptograms, hello.Cryptogram)
		return channel, c.Channel.route(channel, aid)
	}
	if err := s.store(from.withCPLC(c.CPLC), from.Instructions); err != nil {
		return Step{}, err
	}
	tape.commands[len(tape.commands)-1].Kind = Pull
	return Step{Optional: from.Optional, Commands: tape.commands, Expected: expected}, nil
}

func (c *precomputer) open(tape *recorder, aid []byte, level scp.Level) (hello scp.Hello, _ *scp.Channel, err error) {
	challenge, err := c.Channel.challenge(c.Random, c.KMC.Algorithm() == keys.AES)
	if err != nil {
		return hello, nil, err
	}
	if hello, err = scp.Predict(c.static, aid, c.opened, challenge); err != nil {
		return hello, nil, err
	}
	c.opened++
	if _, err := apdu.Send(tape, scp.InitializeCommand(c.Channel.KeyVersion, challenge)); err != nil {
		return hello, nil, err
	}
	options := c.Channel.options(level)
	options.RawAnswers = true
	channel, err := hello.Authenticate(tape, c.static, options)
	return hello, channel, err
}

// expectation covers the records that the finished card is sure to show.
func (s Step) expectation() (expected Expectation) {
	if s.Instructions.LeaveOpen {
		return expected
	}
	var records []DGI
	for _, dgi := range s.DGIs {
		if dgi.public() && !slices.Contains(s.Instructions.MayReject, dgi.ID) {
			records, expected.Records = append(records, dgi), append(expected.Records, dgi.ID)
		}
	}
	expected.Digest = digest(records)
	return expected
}

// recorder stands in for a card: it keeps each command and answers 9000.
type recorder struct {
	commands []Precomputed
	bypass   bool
}

func (r *recorder) Transmit(command []byte) ([]byte, error) {
	r.commands = append(r.commands, Precomputed{Kind: Push, APDU: command, Bypass: r.bypass})
	return apdu.Response{Status: apdu.OK}.Encode(), nil
}

func (r *recorder) Reset() error { return nil }
func (r *recorder) ATR() []byte  { return nil }
